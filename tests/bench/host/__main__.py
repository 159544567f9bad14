"""Measures tcmd on real processes: what its tuner gains, and what a crowd of clients costs it."""

import argparse
import os
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from runner.allocators import BenchError
from runner.results import MIB

from . import neighbours, recorder
from .site import Site, cpu_seconds

BUSY_COUNT, QUIET_COUNT = 2, 14
THREADS, OBJECTS, QUIET_PAUSE_MS = 2, 1500, 2000
BUDGET = 48 * MIB
SHARE = BUDGET // (BUSY_COUNT + QUIET_COUNT)
WINDOW_S = 12
CHANNELS = {"auto": "windows", "on": "agents"}
SHORT_COUNT = 10_000


class Regime(NamedTuple):
    policy: str
    warm_up_s: int


# The equal split holds each process to its share with the same means that the tuner has.
REGIMES = {
    "defaults": Regime("[daemon]\ntuner = off\n", 6),
    "equal split": Regime(
        f"[daemon]\ntuner = off\n[default]\nmax_total_thread_cache_bytes = {SHARE * 2 // 3}\n"
        f"transfer_cache_bytes = {SHARE // 3}\nrelease_delay_ms = 100\n", 6),
    "tuner": Regime(f"[daemon]\nidle_budget = {BUDGET}\n", 30),
}


class Result(NamedTuple):
    requests_per_s: float
    idle_bytes: float
    rss_bytes: float
    busy_share: float  # of the CPU time of all the processes and tcmd; the machine's pace cancels


def run_regime(build: Path, regime: Regime) -> Result:
    with Site.open(build, regime.policy) as site:
        others = [site.tcmd.pid, *site.start(QUIET_COUNT, THREADS, OBJECTS, QUIET_PAUSE_MS)]
        busy = site.start(BUSY_COUNT, THREADS, OBJECTS, 0)
        time.sleep(regime.warm_up_s)
        before = {pid: cpu_seconds(pid) for pid in others + busy}
        start, first_count = time.monotonic(), site.request_count()
        samples = []
        for _ in range(WINDOW_S):
            time.sleep(1)
            samples.append(site.json("stats")["bytes"])
        used = {pid: cpu_seconds(pid) - seconds for pid, seconds in before.items()}
        return Result((site.request_count() - first_count) / (time.monotonic() - start),
                      statistics.mean(sample["idle"] for sample in samples),
                      statistics.mean(sample["rss"] for sample in samples),
                      sum(used[pid] for pid in busy) / sum(used.values()))


def compare_regimes(build: Path, round_count: int) -> None:
    print(f"{BUSY_COUNT} busy and {QUIET_COUNT} quiet processes; the budget is {BUDGET // MIB} MiB")
    rounds = []
    for _ in range(round_count):
        rounds.append({name: run_regime(build, regime) for name, regime in REGIMES.items()})
        for name, result in rounds[-1].items():
            print(f"  {name:12}{result.requests_per_s:8.0f} requests/s"
                  f"{result.idle_bytes / MIB:6.0f} MiB idle{result.rss_bytes / MIB:6.0f} MiB RSS")

    for field, other, goal in (("requests_per_s", "equal split", "at least 1.2"),
                               ("requests_per_s", "defaults", "at least 0.97"),
                               ("busy_share", "defaults", "at least 0.97"),
                               ("idle_bytes", "defaults", "at most 0.4")):
        ratios = [getattr(each["tuner"], field) / getattr(each[other], field) for each in rounds]
        print(f"{field}, tuner / {other}: {statistics.median(ratios):.3f}, from {min(ratios):.3f} "
              f"to {max(ratios):.3f} (the goal is {goal})")


def measure_crowd(build: Path, count: int, idle: bool, agent: str) -> None:
    """Unless they are idle, the clients' figures change all the time, so each reports as often as
    it may. Two cores cannot run 5,000 of those."""
    with Site.open(build, "") as site:
        site.start(count, threads=1, objects=1, pause_ms=3_600_000 if idle else 900, agent=agent)
        time.sleep(15 if idle else 3)
        before = cpu_seconds(site.tcmd.pid)
        time.sleep(WINDOW_S)
        core_share = (cpu_seconds(site.tcmd.pid) - before) / WINDOW_S

        times = []
        for turn in range(5):
            start = time.monotonic()
            output = site.tcmctl("set", "--all", f"max_free_list_length={1000 + turn}")
            times.append(time.monotonic() - start)
            assert len(re.findall(rb"max_free_list_length", output)) >= count
        status = Path(f"/proc/{site.tcmd.pid}/status").read_text()
    (peak_kib,) = re.findall(r"VmHWM:\s*(\d+)", status)
    print(f"{count} {'idle ' if idle else ''}clients with {CHANNELS[agent]}: "
          f"set --all takes {statistics.median(times):.2f} s, "
          f"at worst {max(times):.2f} s; tcmd uses {100 * core_share:.2f}% of a core, "
          f"and at most {int(peak_kib) / 1024:.1f} MiB")


def descriptor_count(pid: int) -> int:
    return len(os.listdir(f"/proc/{pid}/fd"))


def measure_short_processes(build: Path) -> None:
    """A shell on each core runs a small command again and again. A service starts meanwhile."""
    core_count = len(os.sched_getaffinity(0))
    loop = f"for i in $(seq {SHORT_COUNT // core_count}); do /usr/bin/basename x; done"
    with Site.open(build, "") as site:
        site.start(1, threads=1, objects=1, pause_ms=900)
        descriptors_before = descriptor_count(site.tcmd.pid)
        start, before = time.monotonic(), cpu_seconds(site.tcmd.pid)
        shells = [subprocess.Popen(["/bin/sh", "-c", loop], env=site.client_environment(),
                                   stdout=subprocess.DEVNULL) for _ in range(core_count)]
        time.sleep(1)
        listed_after_s = site.start_one()
        for shell in shells:
            shell.wait()
        seconds = time.monotonic() - start
        core_share = (cpu_seconds(site.tcmd.pid) - before) / seconds
        time.sleep(3)
        # The second service accounts for one of each.
        left_descriptors = descriptor_count(site.tcmd.pid) - descriptors_before - 1
        left_processes = site.json("stats")["process_count"] - 2
    print(f"{SHORT_COUNT} short processes in {seconds:.1f} s: tcmd uses {100 * core_share:.1f}% of "
          f"a core, and lists a new service after {listed_after_s:.2f} s; {left_processes} "
          f"processes and {left_descriptors} descriptors are left behind")


def main() -> None:
    parser = argparse.ArgumentParser(prog="make bench-host", description=__doc__)
    parser.add_argument("--build", type=Path, required=True)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("parts", nargs="*",
                        default=["tuner", "1000", "5000-idle", "short", "pods", "neighbour",
                                 "day", "recorder"],
                        help="'tuner', 'short', 'pods', 'neighbour', 'day', 'recorder', "
                             "'recorder:PROGRAM,...', or a number of clients, with "
                             "'-idle' if they only sleep")
    options = parser.parse_args()
    for part in options.parts:
        if part == "tuner":
            compare_regimes(options.build.resolve(), options.rounds)
        elif part == "short":
            measure_short_processes(options.build.resolve())
        elif part == "pods":
            neighbours.measure_pods(options.build.resolve())
        elif part == "neighbour":
            neighbours.measure_stalling_neighbour(options.build.resolve(), options.rounds)
        elif part == "day":
            recorder.measure_day(options.build.resolve())
        elif part.split(":")[0] == "recorder":
            recorder.measure_programs(options.build.resolve(), options.rounds,
                                      re.split("[:,]", part)[1:])
        elif (count := part.removesuffix("-idle")).isdigit():
            for agent in CHANNELS:
                measure_crowd(options.build.resolve(), int(count), count != part, agent)
        else:
            parser.error(f"'{part}' is no part; --help names them")


try:
    main()
except BenchError as error:
    sys.exit(f"bench-host: {error}")
