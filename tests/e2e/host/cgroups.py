"""Cgroups that are made below our own, and removed afterwards."""

import contextlib
import functools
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
def cgroup_below_ours(path):
    """Yields its directory. Whatever is inside at the end is killed."""
    own, _ = _own_cgroup()
    directory = own / path
    made = [each for each in (directory, *directory.parents) if not each.exists()]
    directory.mkdir(parents=True)
    try:
        yield directory
    finally:
        for pid in _members(directory):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        wait_until(lambda: not _members(directory), "the cgroup to empty")
        for each in made:
            each.rmdir()


@contextlib.contextmanager
def limited_cgroups(limit_bytes, count):
    """Yields, for each, a function that moves its caller in."""
    own, is_v1 = _own_cgroup()
    limit, swap = (
        ("memory.limit_in_bytes", "memory.swappiness") if is_v1
        else ("memory.max", "memory.swap.max")
    )
    with contextlib.ExitStack() as stack:
        if not is_v1:
            stack.enter_context(_memory_enabled_below(own))
        directories = [stack.enter_context(cgroup_below_ours(f"tcm-test-{os.getpid()}-{number}"))
                       for number in range(count)]
        for directory in directories:
            (directory / limit).write_text(str(limit_bytes))
            if (directory / swap).exists():
                (directory / swap).write_text("0")
        yield [functools.partial((directory / "cgroup.procs").write_text, "0")
               for directory in directories]


@contextlib.contextmanager
def limited_cgroup(limit_bytes):
    with limited_cgroups(limit_bytes, 1) as (enter,):
        yield enter
