#!/usr/bin/python3
"""Times `tcmctl heap` on 1 GiB in ten million objects, and on a tenth of that.

Each command runs on the live process and on its core dump, which is in the page cache. Memory is
the command's peak RSS, which leaves out the page cache.
The exit status is 1 if a target is missed.
"""

import argparse
import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

MIB = 1 << 20
FULL_COUNT = 10_000_000
TARGET_SECONDS = {"summary": 2, "top": 7}
# Ten times the objects fit the CPU's caches less well.
MAX_GROWTH = 20
MAX_MEMORY_SHARE = 0.6
MAX_STOP_S_PER_GIB = 0.5


@dataclass
class Run:
    count: int
    verb: str
    source: str
    seconds: float
    peak_bytes: int
    stopped_ms: int


def measure(build: Path, count: int, verb: str, source: str, *arguments: str) -> tuple[Run, int]:
    """Returns the run, and the bytes of heap that it accounted for."""
    began = time.monotonic()
    argv = [str(build / "tcmctl"), "heap", verb, *arguments, "--json"]
    with subprocess.Popen(argv, stdout=subprocess.PIPE) as tcmctl:
        assert tcmctl.stdout
        result = json.load(tcmctl.stdout)
        usage = os.wait4(tcmctl.pid, 0)[2]
    seconds = time.monotonic() - began
    seen = result.get("reachable", result)
    if not count <= seen["objects"] < count + 100:
        sys.exit(f"{verb} saw {seen['objects']} objects of {count}")
    stopped_ms = result["source"]["stopped_ms"]
    return Run(count, verb, source, seconds, usage.ru_maxrss << 10, stopped_ms), seen["bytes"]


def measure_heap(build: Path, count: int, directory: Path) -> list[tuple[Run, int]]:
    with subprocess.Popen(
        [build / "tests/bench/heap/subject", str(count)],
        env={"LD_PRELOAD": str(build / "libtcm.so"), "TCM_AGENT": "off"},
        cwd=directory,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as subject:
        assert subject.stdout
        subject.stdout.readline()
        pid = str(subject.pid)
        runs = [measure(build, count, verb, "live", pid) for verb in TARGET_SECONDS]
        subject.send_signal(signal.SIGABRT)
    cores = list(directory.glob("core*"))
    if not cores:
        sys.exit("no core dump was written here; set kernel.core_pattern to 'core'")
    runs += [measure(build, count, verb, "core", str(cores[0])) for verb in TARGET_SECONDS]
    cores[0].unlink()
    return runs


def misses(run: Run, tenth: Run, heap_bytes: int) -> list[str]:
    missed = []
    if run.seconds >= TARGET_SECONDS[run.verb]:
        missed.append("time")
    if run.seconds > MAX_GROWTH * tenth.seconds:
        missed.append("growth")
    if run.stopped_ms / 1000 >= MAX_STOP_S_PER_GIB * heap_bytes / (1024 * MIB):
        missed.append("stop")
    if run.peak_bytes >= MAX_MEMORY_SHARE * heap_bytes:
        missed.append("memory")
    return missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default=Path("build"))
    parser.add_argument("--objects", type=int, default=FULL_COUNT, help="in the larger heap")
    options = parser.parse_args()
    build = options.build.resolve()
    resource.setrlimit(resource.RLIMIT_CORE, (resource.getrlimit(resource.RLIMIT_CORE)[1],) * 2)
    with tempfile.TemporaryDirectory(dir=build) as directory:
        tenths = measure_heap(build, options.objects // 10, Path(directory))
        wholes = measure_heap(build, options.objects, Path(directory))

    print(f"{options.objects} objects, {wholes[0][1] // MIB} MiB")
    print("verb     source      a tenth    all  growth  peak RSS  stopped  missed")
    has_missed = False
    for (tenth, _), (run, heap_bytes) in zip(tenths, wholes):
        missed = misses(run, tenth, heap_bytes)
        has_missed |= bool(missed)
        print(
            f"{run.verb:8} {run.source:10} {tenth.seconds:6.2f} s {run.seconds:5.2f} s"
            f" {run.seconds / tenth.seconds:5.1f}x {run.peak_bytes // MIB:5} MiB"
            f" {run.stopped_ms:5} ms  {', '.join(missed) or '-'}"
        )
    return int(has_missed)


if __name__ == "__main__":
    sys.exit(main())
