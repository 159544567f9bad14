"""What the recorder's tests share."""

import os
import signal

import pytest
from cases import program
from harness import MIB, wait_until

FILLER = program("recorder/filler.c")
# Before Linux 6.15, tcmd seldom learns a process's status.
TELLS_STATUS = tuple(map(int, os.uname().release.split(".")[:2])) >= (6, 15)
KILLED = {"killed"} if TELLS_STATUS else {"killed", "ended"}
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


class Filler:
    """filler.c, running and known to tcmd."""

    def __init__(self, host, *wrapper, binary=FILLER, **options):
        self.host = host
        self.child = host.spawn(*wrapper, binary, **options)
        self.pid = self.child.pid
        self.do(free=0)

    def tell(self, **commands):
        for command, number in commands.items():
            print(f"{command}={number}", file=self.child.stdin, flush=True)

    def do(self, **commands):
        for command, number in commands.items():
            self.tell(**{command: number})
            self.answer = self.child.stdout.readline()
            assert self.answer.endswith(f"{command}\n")
        return self

    def seen(self):
        """Once tcmd has looked at it as it is now."""
        self.host.wait_for(self.pid)
        self.host.stats(self.pid)
        return self

    def kill(self):
        self.child.send_signal(signal.SIGKILL)
        self.child.wait()
        return self


def incidents(host, pid=None, **options):
    listed = host.json("incidents", **options)["incidents"]
    return [each for each in listed if pid in (None, each["pid"])]


def incident_of(host, pid, kinds=None):
    """Waits for it, and returns the whole of it."""
    def find():
        return [each for each in incidents(host, pid) if not kinds or each["kind"] in kinds]

    try:
        return host.json("incidents", wait_until(find, f"an incident of process {pid}")[0]["id"])
    except AssertionError:
        print(host.tcmctl("incidents").stdout)
        raise


def crash(host, *wrapper, **options):
    """Returns the incident of a process that is killed with 80 MiB."""
    return incident_of(host, Filler(host, *wrapper, **options).do(innocent=80).seen().kill().pid)


def settle(host, *pids):
    """Returns once tcmd has judged the ends of these processes."""
    wait_until(lambda: not set(pids) & set(host.pids()), "the processes to leave")
    crash(host)


def held_by(profile, function, key="bytes"):
    return sum(row[key] for row in profile["functions"] if row["name"] == function)


def sampled(mebibytes):
    """What automatic sampling finds of a heap of small objects, to five standard deviations."""
    return pytest.approx((mebibytes - 16) * MIB, abs=(5 * (mebibytes / 2) ** 0.5 + 2) * MIB)
