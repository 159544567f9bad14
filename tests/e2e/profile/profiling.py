"""What the profiler's tests share."""

import pytest
from cases import program
from harness import KIB, MIB

SITES = program("profile/sites.cc")
INTERVAL = "sample_interval_bytes"


def about(mebibytes, interval=64 * KIB):
    """An estimate of that much, to five standard deviations."""
    return pytest.approx(mebibytes * MIB, abs=5 * (mebibytes * MIB * interval) ** 0.5)


class Sites:
    """sites.cc, running and known to tcmd."""

    def __init__(self, host, *argv, **options):
        self.child = host.spawn(*(argv or [SITES]), **options)
        self.pid = self.child.pid
        host.wait_for(self.pid)

    def do(self, **amounts):
        for command, number in amounts.items():
            print(command, number, file=self.child.stdin, flush=True)
            assert self.child.stdout.readline() == f"{command}\n"


def own_bytes(profile):
    return {row["name"]: row["bytes"] for row in profile["functions"]}


def folded(host, pid, *options):
    """{stack as a tuple, outermost first: bytes}"""
    path = host.directory / "stacks.folded"
    host.tcmctl("profile", pid, "-o", path, *options)
    lines = (line.rsplit(" ", 1) for line in path.read_text().splitlines())
    return {tuple(stack.split(";")): int(size) for stack, size in lines}


def pprof(host, *arguments):
    env = {"HOME": str(host.directory), "GOTOOLCHAIN": "local"}
    return host.run("go", "tool", "pprof", *arguments, preload=False, env=env).stdout


def pprof_flat_bytes(host, *arguments):
    lines = pprof(host, "-top", "-unit=B", "-nodefraction=0", *arguments).splitlines()
    rows = [line.split(None, 5) for line in lines]
    rows = rows[[row[0] for row in rows].index("flat") + 1:]
    return {row[5]: int(row[0].rstrip("B")) for row in rows}
