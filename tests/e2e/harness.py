"""What every end-to-end test uses: a private tcmd, tcmctl, and programs on libtcm.

The fixtures in conftest.py hand these out, and end whatever a test started.
"""

import contextlib
import json
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("TCM_TEST_BUILD", ROOT / "build"))
KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
DEADLINE_S = 30


def wait_until(condition, what="the condition", timeout=DEADLINE_S):
    """Returns the first true result of condition()."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.02)
    return result


def rss_bytes(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")


def thread_count(pid):
    return len(os.listdir(f"/proc/{pid}/task"))


def descriptor_count(pid):
    """Without those that tcmd has for a job, or for a cgroup with a limit that we run in."""
    count = 0
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            count += not os.readlink(link).startswith(("anon_inode:[eventfd]", "/sys/fs/cgroup/"))
    return count


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def accepts_connections(path):
    with socket.socket(socket.AF_UNIX) as probe:
        return probe.connect_ex(str(path)) == 0


class Host:
    """A private directory and socket, and the programs that use them. It starts no tcmd."""

    def __init__(self, directory):
        self.directory = directory
        self.socket = directory / "tcmd.sock"
        self.env = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith("TCM_") and name not in ("LD_PRELOAD", "NOTIFY_SOCKET")
        }
        self.env["TCM_SOCKET"] = str(self.socket)
        self._children = []

    def _env(self, env, preload):
        library = {"LD_PRELOAD": str(BUILD / "libtcm.so")} if preload else {}
        return {**self.env, **library, **(env or {})}

    def spawn(self, *argv, env=None, preload=True, **options):
        """Starts a program, on libtcm unless told not to, with text pipes for stdin and stdout."""
        options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, **options}
        child = subprocess.Popen(
            list(map(str, argv)), env=self._env(env, preload), start_new_session=True, **options
        )
        self._children.append(child)
        return child

    def run(self, *argv, env=None, preload=True, status=0, timeout=60, **options):
        """Runs a program to its end, and checks its exit status unless that is given as None."""
        options = {"capture_output": True, "text": True, "timeout": timeout, **options}
        result = subprocess.run(list(map(str, argv)), env=self._env(env, preload), **options)
        assert status in (None, result.returncode), f"{argv}: {result}"
        return result

    def tcmctl(self, *arguments, **options):
        return self.run(BUILD / "tcmctl", *arguments, preload=False, **options)

    def json(self, *arguments, **options):
        return json.loads(self.tcmctl(*arguments, "--json", **options).stdout)

    def stats(self, pid, *flags):
        return self.json("stats", pid, *flags)

    def tunable(self, pid, name):
        """Returns (value, source)."""
        tunable = self.stats(pid)["tunables"][name]
        return tunable["value"], tunable["source"]

    def pids(self):
        return [process["pid"] for process in self.json("list")["processes"]]

    def wait_for(self, pid):
        wait_until(lambda: pid in self.pids(), f"process {pid} to register")

    def close(self):
        for child in self._children:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
        for child in self._children:
            child.wait()
            for pipe in filter(None, (child.stdin, child.stdout, child.stderr)):
                with contextlib.suppress(BrokenPipeError):
                    pipe.close()


class Tcmd:
    """A tcmd on a host's socket. It can be killed and started again."""

    def __init__(self, host):
        self.host = host
        self.log_path = host.directory / "tcmd.log"
        self.config = host.directory / "tcmd.conf"
        # So that no test meets a value that it did not set. Write the file to change that.
        self.config.write_text("[daemon]\ntuner = off\npressure = off\n")
        self.process = None

    def start(self, *arguments, **options):
        with self.log_path.open("a") as log:
            argv = (BUILD / "tcmd", "--config", self.config, *arguments)
            self.process = self.host.spawn(*argv, preload=False, stderr=log, **options)
        wait_until(
            lambda: self.process.poll() is not None or accepts_connections(self.host.socket),
            "tcmd to listen",
        )
        assert self.process.poll() is None, self.log()
        return self

    def reload(self, policy):
        """Replaces the policy file, and waits until tcmd has taken or refused it."""
        def outcomes():
            return self.log().count("(policy: " + str(self.config))

        before = outcomes()
        self.config.write_text(policy)
        self.process.send_signal(signal.SIGHUP)
        wait_until(lambda: outcomes() > before, "the reload")

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        """Ends it in good order, and checks that it had not crashed."""
        if self.process and self.process.returncode != -signal.SIGKILL:
            self.process.send_signal(signal.SIGCONT)
            self.process.terminate()
            assert self.process.wait(DEADLINE_S) == 0, self.log()

    def log(self):
        return self.log_path.read_text()
