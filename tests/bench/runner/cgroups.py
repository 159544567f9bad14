"""Memory cgroups below the caller's own, in either version of the interface."""

import contextlib
import errno
import os
import re
import time
from collections.abc import Iterator
from pathlib import Path

from .allocators import BenchError
from .harness import WAIT_TIMEOUT_SECONDS, read_text


def _remove(directory: Path) -> None:
    """A process that has been reaped may stay a member for a moment."""
    deadline = time.monotonic() + WAIT_TIMEOUT_SECONDS
    while True:
        try:
            return directory.rmdir()
        except OSError as error:
            if error.errno != errno.EBUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


class Cgroup:
    """One cgroup, without swap. It is removed on leaving `with`."""

    def __init__(self, directory: Path, is_v1: bool, limit_bytes: int) -> None:
        self._directory = directory
        self._is_v1 = is_v1
        self._highest_seen_bytes = 0
        directory.mkdir()
        self._file("limit_in_bytes", "max").write_text(str(limit_bytes))
        if (swap := self._file("swappiness", "swap.max")).exists():
            swap.write_text("0")

    def __enter__(self) -> "Cgroup":
        return self

    def __exit__(self, *_: object) -> None:
        _remove(self._directory)

    def _file(self, v1: str, v2: str) -> Path:
        return self._directory / f"memory.{v1 if self._is_v1 else v2}"

    def launcher(self) -> list[str]:
        """Like `env`, but it moves into the cgroup first."""
        return ["sh", "-c", 'echo 0 >"$0" && exec env "$@"', str(self._directory / "cgroup.procs")]

    def charge_bytes(self) -> int:
        charge = int(self._file("usage_in_bytes", "current").read_text())
        self._highest_seen_bytes = max(self._highest_seen_bytes, charge)
        return charge

    def peak_bytes(self) -> int:
        """Before Linux 5.19, v2 keeps no peak, and the highest reading has to do."""
        peak = self._file("max_usage_in_bytes", "peak")
        return int(peak.read_text()) if peak.exists() else self._highest_seen_bytes

    def page_cache_bytes(self) -> int:
        return int(read_text(str(self._file("stat", "stat")), r"^(?:cache|file) (\d+)"))

    def has_killed(self) -> bool:
        return bool(read_text(str(self._file("oom_control", "events")), r"^oom_kill ([1-9])"))


class Parent:
    """The caller's own cgroup."""

    def __init__(self) -> None:
        memberships = Path("/proc/self/cgroup").read_text()
        v1 = re.search(r"^\d+:memory:(.*)", memberships, re.M)
        v2 = re.search(r"^0::(.*)", memberships, re.M)
        self._is_v1 = bool(v1)
        own = f"/memory{v1[1]}" if v1 else v2[1] if v2 else ""
        self._directory = Path("/sys/fs/cgroup" + own)
        self._made_count = 0

    def child(self, limit_bytes: int) -> Cgroup:
        self._made_count += 1
        name = f"tcm-bench-{os.getpid()}-{self._made_count}"
        return Cgroup(self._directory / name, self._is_v1, limit_bytes)

    def _hand_memory_down(self, stack: contextlib.ExitStack) -> None:
        """In v2, a cgroup hands its controllers down only while it holds no process itself."""
        def move_all(source: Path, target: Path) -> None:
            for pid in (source / "cgroup.procs").read_text().split():
                with contextlib.suppress(ProcessLookupError):
                    (target / "cgroup.procs").write_text(pid)

        control = self._directory / "cgroup.subtree_control"
        if self._is_v1 or "memory" in control.read_text().split():
            return
        aside = self._directory / f"tcm-aside-{os.getpid()}"
        aside.mkdir()
        stack.callback(_remove, aside)
        stack.callback(move_all, aside, self._directory)
        move_all(self._directory, aside)
        control.write_text("+memory")
        stack.callback(control.write_text, "-memory")

    @contextlib.contextmanager
    def ready(self) -> Iterator["Parent"]:
        """Raises Unavailable unless children can be made."""
        with contextlib.ExitStack() as stack:
            try:
                self._hand_memory_down(stack)
                with self.child(1 << 30) as trial:
                    trial.charge_bytes()
            except OSError as error:
                raise Unavailable(
                    f"no memory cgroup can be made in {self._directory}: {error.strerror}. Run as "
                    "root, or under `systemd-run --user --scope -p Delegate=yes`") from error
            yield self


class Unavailable(BenchError):
    """This user or this machine cannot make a memory cgroup."""
