"""A private tcmd with a policy, and services on libtcm around it."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from runner.cgroups import Cgroup

PATIENCE_S = 60

Process = subprocess.Popen[bytes]


def cpu_seconds(pid: int) -> float:
    """Of all its threads."""
    return sum(int(path.read_text().split()[0])
               for path in Path(f"/proc/{pid}/task").glob("*/schedstat")) / 1e9


class Site:
    def __init__(self, build: Path, scratch: Path, policy: str, tcmd_env: dict[str, str]) -> None:
        self._build = build
        self._env = {"TCM_SOCKET": str(scratch / "tcmd.sock")}
        self._counter = scratch / "requests"
        self._counter.write_bytes(bytes(8))
        (scratch / "tcmd.conf").write_text(policy)
        self.tcmd = subprocess.Popen([build / "tcmd", "--config", scratch / "tcmd.conf"],
                                     env=self._env | tcmd_env, stderr=subprocess.DEVNULL)
        self._children = [self.tcmd]

    @classmethod
    @contextlib.contextmanager
    def open(cls, build: Path, policy: str,
             tcmd_env: dict[str, str] | None = None) -> Iterator["Site"]:
        with tempfile.TemporaryDirectory(prefix="tcm-bench-") as scratch:
            site = cls(build, Path(scratch), policy, tcmd_env or {})
            try:
                yield site
            finally:
                for child in site._children:
                    child.kill()
                for child in site._children:
                    child.wait()

    def client_environment(self, agent: str = "auto") -> dict[str, str]:
        return {**self._env, "LD_PRELOAD": str(self._build / "libtcm.so"), "TCM_AGENT": agent}

    def spawn(self, command: Sequence[object], cgroup: Cgroup | None = None,
              agent: str = "auto") -> Process:
        """Starts a program on libtcm, with pipes for its input and output if it has a cgroup."""
        launcher, pipe = (cgroup.launcher(), subprocess.PIPE) if cgroup else (["env"], None)
        variables = [f"{name}={value}" for name, value in self.client_environment(agent).items()]
        self._children.append(subprocess.Popen([*launcher, *variables, *map(str, command)],
                                               env={"PATH": os.defpath}, stdin=pipe, stdout=pipe))
        return self._children[-1]

    def end(self, child: Process) -> None:
        child.kill()
        child.communicate()
        self._children.remove(child)

    def _spawn(self, threads: int, objects: int, pause_ms: int, agent: str) -> int:
        command = [self._build / "tests/bench/service", self._counter, threads, objects, pause_ms]
        return self.spawn(command, agent=agent).pid

    def start(self, count: int, threads: int, objects: int, pause_ms: int,
              agent: str = "auto") -> list[int]:
        """Returns their pids once they have all registered."""
        pids = [self._spawn(threads, objects, pause_ms, agent) for _ in range(count)]
        self.wait_for_all()
        return pids

    def wait_for_all(self) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            time.sleep(0.5)
            if self.json("stats")["process_count"] == len(self._children) - 1:
                return
        sys.exit("not every service registered with tcmd; is its limit of open files too low?")

    def start_pinned(self, objects: int) -> int:
        """Starts a service with one thread that never pauses, on the first CPU."""
        pid = self._spawn(threads=1, objects=objects, pause_ms=0, agent="auto")
        os.sched_setaffinity(pid, [min(os.sched_getaffinity(0))])
        self.wait_for_all()
        return pid

    def start_one(self) -> float:
        """Starts a service that sleeps, and returns how many seconds passed until it was listed."""
        start = time.monotonic()
        pid = self._spawn(threads=1, objects=1, pause_ms=3_600_000, agent="auto")
        while all(entry["pid"] != pid for entry in self.json("list")["processes"]):
            if time.monotonic() > start + PATIENCE_S:
                sys.exit("a service did not register with tcmd")
            time.sleep(0.05)
        return time.monotonic() - start

    def tcmctl(self, *arguments: str) -> bytes:
        return subprocess.check_output([str(self._build / "tcmctl"), *arguments], env=self._env)

    def json(self, *arguments: str) -> Any:
        return json.loads(self.tcmctl(*arguments, "--json"))

    def request_count(self) -> int:
        return int.from_bytes(self._counter.read_bytes(), sys.byteorder)
