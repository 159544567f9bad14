"""What the recorder costs: the programs that it samples, and tcmd with a day of history."""

import os
import re
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from .site import Site, cpu_seconds

SOURCE = Path(__file__).parents[1]
# Shorter than in `make bench`, since valgrind counts the instructions.
PROGRAMS: dict[str, tuple[str, dict[str, str]]] = {
    "lua": ("lua5.4 programs/records.lua 1", {}),
    "perl": ("perl programs/index.pl 1", {"PERL_HASH_SEED": "1"}),
    "python": ("/usr/bin/python3 -s programs/documents.py 1",
               {"PYTHONMALLOC": "malloc", "PYTHONHASHSEED": "1"}),
    "php": ("php -n -d memory_limit=1G programs/sessions.php 60000", {"USE_ZEND_ALLOC": "0"}),
    "ruby": ("ruby programs/sessions.rb 30000", {}),
    "compile": ("clang++ -std=gnu++17 -fsyntax-only workloads/containers.cc", {}),
}
SETTINGS: tuple[dict[str, str], ...] = ({}, {"TCM_SAMPLE_INTERVAL_BYTES": "0"})
CROWD_COUNT = 1000
WINDOW_S = 12


def _count_instructions(command: list[str], env: dict[str, str]) -> float:
    """With no window. Its upkeep goes by the clock, which under valgrind swamps all else, and
    valgrind cannot map the ledger."""
    valgrind = "valgrind --tool=cachegrind --cache-sim=no --cachegrind-out-file=/dev/null".split()
    log = subprocess.run(valgrind + command, env=env | {"TCM_AGENT": "off"}, cwd=SOURCE, check=True,
                         text=True, capture_output=True).stderr
    return int(re.findall(r"I\s+refs:\s+([\d,]+)", log)[-1].replace(",", ""))


def _peak_mib(command: list[str], env: dict[str, str]) -> float:
    with subprocess.Popen(command, env=env, cwd=SOURCE, stdout=subprocess.DEVNULL) as child:
        _, child.returncode, usage = os.wait4(child.pid, 0)
    assert child.returncode == 0, command
    return float(usage.ru_maxrss) / 1024


def measure_programs(build: Path, round_count: int, names: list[str]) -> None:
    print("With automatic sampling, over that with none. The goals are at most 1.01 and 1.02.")
    with Site.open(build, "[daemon]\ntuner = off\n") as site:
        for name in names or PROGRAMS:
            line, variables = PROGRAMS[name]
            envs = [{"PATH": os.defpath, **site.client_environment(), **variables, **setting}
                    for setting in SETTINGS]
            counts = [_count_instructions(line.split(), env) for env in envs]
            rounds = [[_peak_mib(line.split(), env) for env in envs] for _ in range(round_count)]
            sampled, plain = (statistics.median(each[i] for each in rounds) for i in (0, 1))
            print(f"  {name:8} instructions {counts[0] / counts[1]:.4f}, "
                  f"peak RSS {sampled / plain:.3f} of {plain:.0f} MiB")


def measure_day(build: Path) -> None:
    """tcmd's clock leaps an hour at a time, which fills every step of every history."""
    with tempfile.NamedTemporaryFile() as lead:
        lead.write(bytes(8))
        lead.flush()
        clock = {"LD_PRELOAD": str(build / "tests/bench/leaping_clock.so"), "CLOCK_LEAD": lead.name}
        with Site.open(build, "", clock) as site:
            (pid, *_) = site.start(CROWD_COUNT, threads=1, objects=1, pause_ms=900)
            for hour in range(1, 26):
                os.pwrite(lead.fileno(), (hour * 3600).to_bytes(8, "little"), 0)
                site.tcmctl("stats", str(pid))
            time.sleep(2)
            assert "last 24 h" in site.json("stats", str(pid))["diagnosis"]["leak"]["text"]
            before = cpu_seconds(site.tcmd.pid)
            time.sleep(WINDOW_S)
            core_share = (cpu_seconds(site.tcmd.pid) - before) / WINDOW_S
            assert site.json("stats")["process_count"] == CROWD_COUNT
            status = Path(f"/proc/{site.tcmd.pid}/status").read_text()
    (peak_kib,) = re.findall(r"VmHWM:\s*(\d+)", status)
    print(f"{CROWD_COUNT} clients with a day of history: {core_share:.1%} of a core and "
          f"{int(peak_kib) / 1024:.0f} MiB (the goals are at most 2% and 48 MiB)")
