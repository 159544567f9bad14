"""A cgroup with a memory limit, made below our own and removed afterwards."""

import contextlib
import os
import re
import signal
from pathlib import Path

from harness import wait_until


def _own_cgroup():
    """Returns its directory, and whether that is in v1."""
    memberships = Path("/proc/self/cgroup").read_text()
    if v1 := re.search(r"^\d+:memory:(.*)", memberships, re.M):
        return Path("/sys/fs/cgroup/memory" + v1[1]), True
    return Path("/sys/fs/cgroup" + re.search(r"^0::(.*)", memberships, re.M)[1]), False


def _members(directory):
    return [int(pid) for pid in (directory / "cgroup.procs").read_text().split()]


@contextlib.contextmanager
def _memory_enabled_below(own):
    """In v2, a cgroup hands its controllers down only while it holds no process itself."""
    if "memory" in (own / "cgroup.subtree_control").read_text().split():
        yield
        return

    def move_all(source, target):
        for pid in _members(source):
            with contextlib.suppress(ProcessLookupError):
                (target / "cgroup.procs").write_text(str(pid))

    aside = own / f"tcm-aside-{os.getpid()}"
    aside.mkdir()
    try:
        move_all(own, aside)
        (own / "cgroup.subtree_control").write_text("+memory")
        yield
    finally:
        (own / "cgroup.subtree_control").write_text("-memory")
        move_all(aside, own)
        aside.rmdir()


@contextlib.contextmanager
def limited_cgroup(limit_bytes):
    """Yields a function that moves its caller in. Whatever is inside at the end is killed."""
    own, is_v1 = _own_cgroup()
    directory = own / f"tcm-test-{os.getpid()}"
    limit, swap = (
        ("memory.limit_in_bytes", "memory.swappiness") if is_v1
        else ("memory.max", "memory.swap.max")
    )
    with contextlib.nullcontext() if is_v1 else _memory_enabled_below(own):
        directory.mkdir()
        try:
            (directory / limit).write_text(str(limit_bytes))
            if (directory / swap).exists():
                (directory / swap).write_text("0")
            yield lambda: (directory / "cgroup.procs").write_text("0")
        finally:
            for pid in _members(directory):
                os.kill(pid, signal.SIGKILL)
            wait_until(lambda: not _members(directory), "the cgroup to empty")
            directory.rmdir()
