"""Runs a row under an allocator, and owns what that needs: a scratch directory and a tcmd."""

import contextlib
import json
import os
import platform
import re
import select
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from . import allocators, inputs
from .allocators import Allocator, BenchError
from .results import Rounds, Sample
from .rows import Row

SOURCE = Path(__file__).resolve().parents[1]
# Nothing of the caller's environment gets through, so that no allocator is tuned by accident.
BASE_ENVIRONMENT = {"PATH": "/usr/bin:/bin:/usr/sbin", "LC_ALL": "C"}
RUN_TIMEOUT_SECONDS = 300
WAIT_TIMEOUT_SECONDS = 20


def show_progress(text: str) -> None:
    """Writes a line that the next output replaces."""
    if sys.stdout.isatty():
        print(f"\033[K{text}\r", end="", flush=True)


def read_text(path: str, pattern: str) -> str:
    """The pattern's first group in the file, or "" if either is missing."""
    try:
        match = re.search(pattern, Path(path).read_text(), re.MULTILINE)
    except FileNotFoundError:
        return ""
    return match[1] if match else ""


class Process:
    """A running command, killed on leaving `with`. Its output goes to a file, and never blocks."""

    def __init__(self, command: Sequence[str]) -> None:
        self.command = command
        self._output = tempfile.TemporaryFile()
        self._popen = subprocess.Popen(command, env=BASE_ENVIRONMENT, stdin=subprocess.DEVNULL,
                                       stdout=self._output, stderr=subprocess.STDOUT)
        self.pid = self._popen.pid

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        self._popen.kill()
        self._popen.wait()
        self._output.close()

    def running(self) -> bool:
        return self._popen.poll() is None

    def _text(self) -> str:
        # The command shares the file's offset, and may still be writing.
        descriptor = self._output.fileno()
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode(errors="replace")

    def has_printed(self, text: str) -> bool:
        return text in self._text()

    def failure(self, what: str) -> BenchError:
        return BenchError(f"this command {what}:\n  {shlex.join(self.command)}\n"
                          + self._text()[-2000:])

    def wait_for(self, what: str, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + WAIT_TIMEOUT_SECONDS
        while not condition():
            if not self.running() or time.monotonic() > deadline:
                raise self.failure(f"did not {what}")
            time.sleep(0.01)

    def output(self) -> str:
        """Waits for success."""
        if self.running():
            # Popen.wait polls when it is given a timeout, which would blur a client's time.
            with open(os.pidfd_open(self.pid), "rb") as ended:
                if not select.select([ended], [], [], RUN_TIMEOUT_SECONDS)[0]:
                    raise self.failure(f"did not end within {RUN_TIMEOUT_SECONDS} s")
        if self._popen.wait() != 0:
            raise self.failure("failed")
        return self._text()

    def sample(self) -> Sample:
        """Waits for success, and merges the lines of JSON that the command printed."""
        return {name: value for line in self.output().splitlines() if line.startswith('{"')
                for name, value in json.loads(line).items()}


def _accepts(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0


class Harness:
    def __init__(self, build: Path, scratch: Path, chosen: list[Allocator], rounds: int) -> None:
        self.build = build
        self.scratch = scratch
        self.allocators = chosen
        self.rounds = rounds
        self.peers = [allocator.name for allocator in chosen if not allocator.is_libtcm]
        # The libtcm that the verdicts are about.
        self.subject = next((allocator for allocator in chosen if allocator.is_libtcm), None)
        self._daemon: Process | None = None
        if not (build / "tests/bench/launch").exists():
            raise BenchError(f"the workloads are not in {build}: run make bench-programs")

    @classmethod
    @contextlib.contextmanager
    def start(cls, build: Path, chosen: list[Allocator], rounds: int) -> Iterator["Harness"]:
        with contextlib.ExitStack() as stack:
            # In memory if possible, so that no row waits for a disk.
            parent = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
            scratch = stack.enter_context(tempfile.TemporaryDirectory("", "tcm-bench-", parent))
            harness = cls(build, Path(scratch), chosen, rounds)
            if harness.subject and harness.subject.attached:
                harness._start_daemon(stack, harness.subject)
            yield harness

    def _start_daemon(self, stack: contextlib.ExitStack, client: Allocator) -> None:
        tcmd, path = self.build / "tcmd", self.scratch / "tcmd.sock"
        if not tcmd.exists():
            raise BenchError(f"{tcmd} does not exist: run make, or pass --no-daemon")
        argv = [str(tcmd), "--socket", str(path), "--config", os.devnull]
        self._daemon = stack.enter_context(Process(argv))
        self._daemon.wait_for("listen", lambda: _accepts(path))
        probe = Row("probe", "", "sleep 60", {"TCM_AGENT": "auto"})
        with self.spawn(probe, client) as process:
            self.wait_until_registered(process)

    def wait_until_registered(self, process: Process) -> None:
        def registered() -> bool:
            with Process(["env", f"TCM_SOCKET={self.scratch}/tcmd.sock", f"{self.build}/tcmctl",
                          "list", "--json"]) as tcmctl:
                listed = json.loads(tcmctl.output())["processes"]
            return any(entry["pid"] == process.pid for entry in listed)

        process.wait_for("register with tcmd", registered)

    def describe(self) -> dict[str, object]:
        return {
            "cpu": read_text("/proc/cpuinfo", r"^model name\s*: (.*)") or platform.machine(),
            "cores": len(os.sched_getaffinity(0)),
            "kernel": ".".join(platform.release().split(".")[:2]),
            "transparent_huge_pages":
                read_text("/sys/kernel/mm/transparent_hugepage/enabled", r"\[(.*)\]") or "absent",
            "rounds": self.rounds,
            "tcmd": "attached" if self._daemon else "absent",
            "allocators": {allocator.name: {"library": allocator.library.name}
                           | allocator.variables for allocator in self.allocators},
        }

    def expand_text(self, template: str) -> str:
        places = {"bin": self.build / "tests/bench", "source": SOURCE, "scratch": self.scratch,
                  "inputs": self.build / "bench/inputs"}
        if "{inputs}" in template:
            inputs.generate(places["inputs"])
        return template.format(**{name: shlex.quote(str(path)) for name, path in places.items()})

    def expand(self, template: str) -> list[str]:
        name, *arguments = shlex.split(self.expand_text(template))
        program = shutil.which(name, path=BASE_ENVIRONMENT["PATH"])
        if not program:
            raise BenchError(f"{name} is missing: make bench installs and builds what it needs")
        return [program, *arguments]

    def variables(self, row: Row, allocator: Allocator) -> list[str]:
        # Without a socket of its own, libtcm would look for the host's tcmd.
        path = self.scratch / ("tcmd.sock" if allocator.attached else "absent.sock")
        variables = {"LD_PRELOAD": str(allocator.library), "TCM_SOCKET": str(path)}
        return [f"{name}={value}"
                for name, value in (variables | allocator.variables | row.variables).items()]

    def spawn(self, row: Row, allocator: Allocator, launcher: Sequence[str] = ("env",),
              tool: Sequence[str] = ()) -> Process:
        """Starts LAUNCHER VARIABLES... TOOL COMMAND. With the defaults, the pid is the row's."""
        if self._daemon and not self._daemon.running():
            raise self._daemon.failure("ended during the benchmark")
        command = self.expand(row.command)
        allocators.verify(allocator.library, command[0])
        return Process([*launcher, *self.variables(row, allocator), *tool, *command])

    def client(self, row: Row) -> list[str]:
        return ["sh", "-c", self.expand_text(row.client)]

    def wait_until_serving(self, server: Process, socket_name: str = "server.sock") -> None:
        server.wait_for("listen", lambda: _accepts(self.scratch / socket_name))

    def run(self, row: Row, allocator: Allocator) -> Sample:
        client = self.client(row)
        launcher = [str(self.build / "tests/bench/launch"), str(row.runs)]
        with self.spawn(row, allocator, launcher) as process:
            if not row.client:
                return process.sample()
            self.wait_until_serving(process)
            start = time.perf_counter()
            with Process(client) as load:
                load.output()
            seconds = time.perf_counter() - start
            return process.sample() | {"seconds": seconds}

    def compare(self, row: Row, contenders: Sequence[Allocator] = ()) -> dict[str, Rounds]:
        """Runs the contenders, or all allocators, in turn for every round."""
        order = list(contenders or self.allocators)
        measured = {allocator.name: Rounds() for allocator in order}
        for number in range(1, self.rounds + 1):
            for allocator in order:
                show_progress(f"{row.name}: round {number} of {self.rounds}, {allocator.name}")
                measured[allocator.name].append(self.run(row, allocator))
            order.append(order.pop(0))
        show_progress("")
        return measured
