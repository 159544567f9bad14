"""tcmd keeps windows in systemd's descriptor store. Here the test plays systemd; tests/system has
the same under the real one."""

import fcntl
import os
import re
import socket
import struct
import threading

import pytest

from harness import BUILD, MIB, ROOT, wait_until
from puppets import PUPPET, Puppet


class Systemd:
    """Owns tcmd's socket and its store, by the rules of sd_notify(3) and sd_listen_fds(3)."""

    def __init__(self, host, tcmd):
        self.host, self.tcmd = host, tcmd
        self.store = []  # of (name, descriptor); names may repeat
        self.listener = socket.create_server(str(host.socket), family=socket.AF_UNIX)
        self.notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.notices.bind(str(host.directory / "notify"))
        self.ready, self.caught_up = threading.Event(), threading.Event()
        # tcmd would block on a full queue.
        self.reader = threading.Thread(target=self._read_notices)
        self.reader.start()

    def _read_notices(self):
        while (notice := socket.recv_fds(self.notices, 4096, 16))[0]:
            fields = dict(line.split("=", 1) for line in notice[0].decode().splitlines())
            name = fields.get("FDNAME", "stored")
            if fields.get("FDSTOREREMOVE") == "1":
                self._remove(name)
            elif fields.get("FDSTORE") == "1":
                self.store += [(name, fd) for fd in notice[1]]
            if fields.get("READY") == "1":
                self.ready.set()
            if "X_MARK" in fields:
                self.caught_up.set()

    def _remove(self, name):
        for entry in [entry for entry in self.store if entry[0] == name]:
            self.store.remove(entry)
            os.close(entry[1])

    def names(self):
        """What is stored, once all that tcmd has sent so far has been read."""
        self.caught_up.clear()
        self.notices.sendto(b"X_MARK=1", self.notices.getsockname())
        wait_until(self.caught_up.is_set)
        return [name for name, _ in self.store]

    def start(self, socket_is_last=False):
        self.names()
        listener = [("tcmd.socket", self.listener.fileno())]
        passed = self.store + listener if socket_is_last else listener + self.store
        copies = [fcntl.fcntl(fd, fcntl.F_DUPFD_CLOEXEC, 3 + len(passed)) for _, fd in passed]
        moves = " ".join(f"{3 + i}<&{fd}-" for i, fd in enumerate(copies))
        env = {"NOTIFY_SOCKET": self.notices.getsockname(), "LISTEN_FDS": str(len(passed)),
               "LISTEN_FDNAMES": ":".join(name for name, _ in passed)}
        self.ready.clear()
        with self.tcmd.log_path.open("a") as log:
            self.tcmd.process = self.host.spawn(
                "bash", "-c", f'LISTEN_PID=$$ exec "$@" {moves}', "-", BUILD / "tcmd", "--config",
                self.tcmd.config, env=env, preload=False, pass_fds=copies, stderr=log)
        for fd in copies:
            os.close(fd)
        wait_until(lambda: self.ready.is_set() or self.tcmd.process.poll() is not None)
        assert self.tcmd.process.poll() is None, self.tcmd.log()

    def close(self):
        self.notices.sendto(b"", self.notices.getsockname())
        self.reader.join()
        for _, fd in self.store:
            os.close(fd)
        self.notices.close()
        self.listener.close()


@pytest.fixture
def systemd(host, unstarted_tcmd):
    manager = Systemd(host, unstarted_tcmd)
    try:
        manager.start()
        yield manager
    finally:
        manager.close()


def test_the_socket_keeps_the_credentials_of_systemd(host, systemd):
    """Clients trust the last caller of listen(), which must be root and not tcmd's own user."""
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(host.socket))
        credentials = client.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    assert struct.unpack("3i", credentials)[0] == os.getpid()


@pytest.mark.parametrize("ending, socket_is_last", [("kill", False), ("stop", True)])
def test_a_sleeping_process_outlasts_tcmd(host, systemd, ending, socket_is_last):
    puppets = [Puppet(host).do(f"hold {size}") for size in (10, 20)]
    host.tcmctl("set", puppets[1].pid, "hard_limit_bytes=25M")
    stored = systemd.names()
    assert len(set(stored)) == 2

    for _ in range(2):
        getattr(systemd.tcmd, ending)()
        systemd.start(socket_is_last)
        assert {each["pid"]: round(each["bytes"]["in_use"] / MIB)
                for each in host.json("list")["processes"]
                } == {puppets[0].pid: 10, puppets[1].pid: 20}
        assert systemd.names() == stored
    assert [puppet.ask("hold 10") for puppet in puppets] == ["done", "failed"]


def test_a_policy_that_changed_meanwhile_reaches_a_stored_window(host, systemd):
    systemd.tcmd.reload("[default]\nhard_limit_bytes = 5M\n")
    freed, limited = Puppet(host, "freed").do("hold 1"), Puppet(host, "limited").do("hold 1")
    assert freed.ask("hold 10") == "failed"
    systemd.tcmd.kill()
    systemd.tcmd.config.write_text("[name limited]\nhard_limit_bytes = 3M\n")
    systemd.start()
    assert host.tunable(limited.pid, "hard_limit_bytes") == (3 * MIB, "policy")
    assert (freed.ask("hold 10"), limited.ask("hold 3")) == ("done", "failed")


def test_the_store_empties_as_processes_end(host, systemd):
    early, unseen, late = (Puppet(host) for _ in range(3))
    early.process.kill()
    wait_until(lambda: len(systemd.names()) == 2, "the first window to go")
    systemd.tcmd.kill()
    unseen.process.kill()
    unseen.process.wait()
    systemd.start()
    assert (host.pids(), len(systemd.names())) == ([late.pid], 1)
    late.process.kill()
    wait_until(lambda: systemd.names() == [], "the last window to go")


@pytest.mark.parametrize("is_seen", [True, False], ids=["seen", "unseen"])
def test_an_exec_replaces_the_stored_window(host, systemd, is_seen):
    """Both have one name, and systemd removes by name."""
    shell = host.spawn("bash", "-c", f"read -r; exec {PUPPET}")
    host.wait_for(shell.pid)
    if not is_seen:
        systemd.tcmd.kill()
    print("\nhold 10", file=shell.stdin, flush=True)
    assert shell.stdout.readline() == "done\n"
    if not is_seen:
        systemd.start()

    def shows_the_puppet():
        return [each["bytes"]["in_use"] // MIB for each in host.json("list")["processes"]] == [10]

    wait_until(shows_the_puppet)
    systemd.tcmd.kill()
    systemd.start()
    assert shows_the_puppet() and len(systemd.names()) == 1


def test_a_window_is_not_given_to_a_later_process_with_its_pid(host, systemd):
    Puppet(host)
    systemd.tcmd.kill()
    (name,) = systemd.names()
    owner, start_ticks = name.rsplit(".", 1)
    systemd.store[0] = f"{owner}.{int(start_ticks, 16) - 1:x}", systemd.store[0][1]
    systemd.start()
    assert (host.pids(), systemd.names()) == ([], [])


def test_a_damaged_window_leaves_the_store_and_the_others_stay(host, systemd):
    damaged, sound = Puppet(host), Puppet(host)
    systemd.tcmd.kill()
    systemd.names()
    os.pwrite(systemd.store[0][1], b"nonsense", 0)
    systemd.start()
    assert (host.pids(), len(systemd.names())) == ([sound.pid], 1)
    assert re.search(rf"{damaged.pid}.*does not begin as a window does", systemd.tcmd.log())


def test_the_unit_has_room_for_all_that_tcmd_stores():
    """systemd drops the rest without a word to tcmd."""
    unit = (ROOT / "systemd/tcmd.service.in").read_text()
    header = (ROOT / "daemon/host/fd_store.h").read_text()
    assert (re.findall(r"^FileDescriptorStoreMax=(\d+)", unit, re.M)
            == [re.search(r"FD_STORE_MAX_COUNT = (\d+)", header)[1]])
