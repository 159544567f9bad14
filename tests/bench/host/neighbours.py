"""tcmd on a shared host: beside many pods, and beside a neighbour that stalls at its own limit."""

import contextlib
import os
import re
import statistics
import sys
import tempfile
import time
from pathlib import Path

from runner.cgroups import Parent
from runner.results import MIB

from .site import Process, Site, cpu_seconds

POD_COUNT = 110
RUN_COUNT = 20
WINDOW_S = 8
STALL_PERCENT = 15
# Reads a file that does not fit in its cgroup. The kernel counts waiting for a page as a stall
# only if that page has been in repeated use, so it reads each piece three times.
THRASH = """import os, random, sys
file = os.open(sys.argv[1], os.O_RDONLY)
while True:
    offset = random.randrange(os.fstat(file).st_size >> 16) << 16
    for _ in range(3):
        os.pread(file, 1 << 16, offset)
"""


def _obeys(puppet: Process, command: str) -> bool:
    assert puppet.stdin and puppet.stdout
    try:
        os.write(puppet.stdin.fileno(), command.encode() + b"\n")
    except BrokenPipeError:
        return False
    return puppet.stdout.readline() == b"done\n"


def _survives_turns(build: Path, site: Site, parent: Parent) -> bool:
    """Three processes in a new cgroup each need 60% of its limit for a moment, twice."""
    with parent.child(400 * MIB) as cgroup, contextlib.ExitStack() as stack:
        puppets = [site.spawn([build / "tests/e2e/host/puppet"], cgroup) for _ in range(3)]
        for puppet in puppets:
            stack.callback(site.end, puppet)
        site.wait_for_all()
        for puppet in 2 * puppets:
            for command, pause_s in ("hold 240", 0.2), ("drop", 0.3):
                if not _obeys(puppet, command):
                    return False
                time.sleep(pause_s)
        has_killed = cgroup.has_killed()
    return not has_killed


def measure_pods(build: Path) -> None:
    for pressure, run_count in ("off", 1), ("on", RUN_COUNT):
        with Parent().ready() as parent, contextlib.ExitStack() as stack:
            pods = [stack.enter_context(parent.child(400 * MIB)) for _ in range(POD_COUNT)]
            site = stack.enter_context(Site.open(build, f"[daemon]\npressure = {pressure}\n"))
            for pod in pods:
                site.spawn(["sleep", "infinity"], pod)
            site.wait_for_all()
            start, before = time.monotonic(), cpu_seconds(site.tcmd.pid)
            survived_count = sum(_survives_turns(build, site, parent) for _ in range(run_count))
            core_share = (cpu_seconds(site.tcmd.pid) - before) / (time.monotonic() - start)
        print(f"pressure {pressure}, beside {POD_COUNT} pods: {survived_count} of {run_count} runs "
              f"survive, and tcmd uses {100 * core_share:.2f}% of a core")


def _host_stall_percent() -> float:
    return float(re.findall(r"some avg10=(\S+)", Path("/proc/pressure/memory").read_text())[0])


def _cost_ratio(build: Path) -> float:
    """Two like services share a core, so that the machine's noise falls on both. Each has a tcmd of
    its own, and one of those ignores pressure."""
    with Site.open(build, "") as watched, Site.open(build, "[daemon]\npressure = off\n") as spared:
        sites = {site: site.start_pinned(objects=1500) for site in (watched, spared)}
        time.sleep(2)
        before = {site: (cpu_seconds(pid), site.request_count()) for site, pid in sites.items()}
        time.sleep(WINDOW_S)
        costs = [(cpu_seconds(pid) - before[site][0]) / (site.request_count() - before[site][1])
                 for site, pid in sites.items()]
    return costs[0] / costs[1]


def measure_stalling_neighbour(build: Path, round_count: int) -> None:
    with (Parent().ready() as parent, parent.child(30 * MIB) as cgroup,
          tempfile.NamedTemporaryFile(dir=build) as file, Site.open(build, "") as site):
        file.write(b"x" * 40 * MIB)
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        site.spawn([sys.executable, "-S", "-c", THRASH, file.name], cgroup)
        deadline = time.monotonic() + 20
        while _host_stall_percent() < STALL_PERCENT:
            if time.monotonic() > deadline:
                sys.exit(f"the neighbour did not make the host stall {STALL_PERCENT}% of the time")
            time.sleep(0.5)
        ratio = statistics.median(_cost_ratio(build) for _ in range(round_count))
        print(f"while a neighbour stalls the host {_host_stall_percent():.0f}% of the time, a "
              f"request takes {ratio:.3f} times the CPU that it does with pressure off")
