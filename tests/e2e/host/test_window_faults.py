"""A spoilt window costs its process the listing and harms nothing else, and nobody gets another's.

The process with the window is this test's own, and a real one on libtcm is its neighbour.
"""

import contextlib
import fcntl
import mmap
import os
import re
import signal
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

import pytest

import wire
from harness import BUILD, MIB, descriptor_count, wait_until
from puppets import Puppet

ME = os.getpid()
SEALS = fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW
WINDOW_BYTES, MAX_BYTES = 8192, 4 * MIB
# Offsets in proto/window.h.
MAGIC, OLDEST_READER, RELEASE, STAT_COUNT, TUNABLE_COUNT = 0, 12, 16, 40, 44
SETTINGS_SEQUENCE, ORDERS_SEQUENCE, FIGURES, STATS = 48, 56, 72, 88
NAME, SOURCE_MASK, ORDERS, DETAILS = 608, 728, 3168, 4096


def u32(number):
    return struct.pack("=I", number)


def u64(number):
    return struct.pack("=Q", number)


SOUND = {
    MAGIC: b"tcwindow" + u32(1) + u32(1) + b"test",
    STAT_COUNT: u32(len(wire.STATS)) + u32(1),
    STATS: u64(100 * MIB),
    NAME: struct.pack("=40s3q", b"huge_pages", 0, 1, 1),
    SOURCE_MASK: u64(1),
}


def write(fd, parts):
    for offset, content in parts.items():
        os.pwrite(fd, content, offset)


def holdings(pid):
    """The descriptors, and the mapped windows."""
    return descriptor_count(pid), len(window_inodes(pid))


def window_inodes(pid):
    return re.findall(r"(\d+) +/memfd:", Path(f"/proc/{pid}/maps").read_text())


class Scene:
    def __init__(self, host, tcmd, stack):
        self.host, self.tcmd, self.stack = host, tcmd, stack
        empty = holdings(tcmd.process.pid)[0]
        self.neighbour = Puppet(host)
        # The count may still include the connection that saw tcmd listen.
        wait_until(lambda: holdings(tcmd.process.pid) <= (empty + 1, 1))
        time.sleep(0.1)
        self.before = holdings(tcmd.process.pid)

    def keep(self, fd):
        self.stack.callback(os.close, fd)
        return fd

    def window(self, changes=None, size=WINDOW_BYTES, seals=SEALS):
        fd = self.keep(os.memfd_create("window", os.MFD_CLOEXEC | os.MFD_ALLOW_SEALING))
        write(fd, SOUND)
        write(fd, changes or {})
        os.ftruncate(fd, size)
        fcntl.fcntl(fd, fcntl.F_ADD_SEALS, seals)
        return fd

    def connect(self):
        return self.stack.enter_context(contextlib.closing(wire.Link.connect(self.host.socket)))

    def offer(self, *fds):
        link = self.connect()
        socket.send_fds(link.socket, [b"win"], fds)
        assert socket.recv_fds(link.socket, 100, 8)[:2] == (b"", []), "an offer gets no answer"

    def listed_window(self, changes=None):
        fd = self.window(changes)
        self.offer(fd)
        self.host.wait_for(ME)
        return fd

    def wait_for_complaint(self, reason, pid=ME):
        wait_until(lambda: f"closed the window of pid {pid}," in self.tcmd.log(), "a complaint")
        assert f"pid {pid}, uid {os.geteuid()}: {reason}" in self.tcmd.log()

    def check_neighbour(self):
        self.host.tcmctl("set", self.neighbour.pid, "hard_limit_bytes=5M")
        assert self.neighbour.ask("hold 6") == "failed"

    def check_only_neighbour_is_left(self):
        wait_until(lambda: self.host.pids() == [self.neighbour.pid], "the listing to go")
        self.check_neighbour()
        wait_until(lambda: holdings(self.tcmd.process.pid) == self.before, "tcmd to let go")

    def check_dropped(self, reason):
        self.wait_for_complaint(reason)
        self.check_only_neighbour_is_left()


@pytest.fixture
def scene(host, tcmd):
    with contextlib.ExitStack() as stack:
        yield Scene(host, tcmd, stack)


@pytest.mark.parametrize("size", [WINDOW_BYTES, MAX_BYTES])
def test_the_window_that_the_other_tests_spoil_is_sound(host, tcmd, scene, size):
    fd = scene.window(size=size)
    scene.offer(fd)
    assert host.stats(ME)["bytes"]["in_use"] == 100 * MIB
    host.tcmctl("set", ME, "huge_pages=off")
    assert os.pread(fd, 8, ORDERS_SEQUENCE) == u64(2)
    assert "closed the" not in tcmd.log()


@pytest.mark.parametrize("options, reason", [
    ({"size": 0}, "it is truncated"),
    ({"size": WINDOW_BYTES - 1}, "it is truncated"),
    ({"size": MAX_BYTES + 1}, "it is over the size limit"),
    ({"size": 1 << 60}, "it is over the size limit"),
    ({"seals": 0}, "it is not sealed"),
    ({"seals": fcntl.F_SEAL_GROW}, "it is not sealed"),
    ({"seals": fcntl.F_SEAL_SHRINK}, "it is not sealed"),
    ({"seals": SEALS | fcntl.F_SEAL_WRITE}, "it cannot be mapped for writing"),
], ids=str)
def test_a_bad_size_or_seal(scene, options, reason):
    scene.offer(scene.window(**options))
    scene.check_dropped(reason)


@pytest.mark.parametrize("kind", ["file", "directory", "pipe", "socket", "device"])
def test_what_is_no_memfd(host, scene, kind):
    path = host.directory / "file"
    path.write_bytes(os.pread(scene.window(), WINDOW_BYTES, 0))
    fds = {
        "file": lambda: [os.open(path, os.O_RDWR)],
        "directory": lambda: [os.open(host.directory, os.O_RDONLY)],
        "pipe": os.pipe,
        "socket": lambda: [socket.socket(socket.AF_UNIX).detach()],
        "device": lambda: [os.open("/dev/zero", os.O_RDWR)],
    }[kind]()
    scene.offer([scene.keep(fd) for fd in fds][0])
    # A file on a tmpfs is like a memfd that cannot be sealed.
    scene.check_dropped("it is not " if kind == "file" else "it is not a plain memfd")


def test_tcmd_writes_nowhere_that_the_process_could_not(scene):
    fd = scene.window()
    before = os.pread(fd, WINDOW_BYTES, 0)
    scene.offer(scene.keep(os.open(f"/proc/self/fd/{fd}", os.O_RDONLY)))
    scene.check_dropped("it is not open for writing")
    assert os.pread(fd, WINDOW_BYTES, 0) == before


BAD_HEADERS = {
    "magic": ({MAGIC: b"T"}, "it does not begin as a window does"),
    "version": ({OLDEST_READER: u32(2)}, "its format is too new"),
    "stat_count": ({STAT_COUNT: u32(65)}, "its header is damaged"),
    "tunable_count": ({TUNABLE_COUNT: u32(21)}, "its header is damaged"),
    "huge_counts": ({STAT_COUNT: b"\xff" * 8}, "its header is damaged"),
    "endless_release": ({RELEASE: b"x" * 24}, "its header is damaged"),
}
BAD_TUNABLES = {
    "empty_name": {NAME: b"\0"},
    "endless_name": {NAME: b"x" * 40},
    "escape_in_name": {NAME: b"\x1b[2J\n"},
    "no_source": {SOURCE_MASK: u64(0)},
    "unknown_source": {SOURCE_MASK: u64(1 << 8)},
    "garbage": {FIGURES: b"\xa5" * (WINDOW_BYTES - FIGURES)},
}


@pytest.mark.parametrize("fault", BAD_HEADERS)
def test_a_bad_header(scene, fault):
    changes, reason = BAD_HEADERS[fault]
    scene.offer(scene.window(changes))
    scene.check_dropped(reason)


@pytest.mark.parametrize("fault", BAD_TUNABLES)
def test_a_bad_tunable(scene, fault):
    scene.offer(scene.window(BAD_TUNABLES[fault]))
    scene.check_dropped("its tunables are damaged")


@pytest.mark.parametrize("changes, reason", [
    ({STAT_COUNT: b"\xff" * 8}, "its header was rewritten"),
    ({MAGIC: bytes(WINDOW_BYTES)}, "its header was rewritten"),
    ({**BAD_TUNABLES["garbage"], SETTINGS_SEQUENCE: u64(2)}, "its tunables are damaged"),
], ids=["counts", "zeros", "garbage"])
def test_a_window_that_is_spoilt_later(scene, changes, reason):
    write(scene.listed_window(), changes)
    scene.check_dropped(reason)


def test_a_request_ends_with_the_window_that_it_waits_for(host, scene):
    fd = scene.listed_window()
    write(fd, {SETTINGS_SEQUENCE: u64(1)})
    waiting = host.spawn(BUILD / "tcmctl", "set", ME, "huge_pages=off", preload=False,
                         stderr=subprocess.STDOUT)
    with pytest.raises(subprocess.TimeoutExpired):
        waiting.wait(0.5)
    write(fd, {MAGIC: b"T"})
    assert "is not on libtcm" in waiting.stdout.read() and waiting.wait() == 1
    scene.check_dropped("its header was rewritten")


@pytest.mark.parametrize("is_listed", [False, True], ids=["from_the_start", "later"])
def test_a_write_that_never_ends(scene, is_listed):
    fd = scene.listed_window() if is_listed else scene.window()
    write(fd, {SETTINGS_SEQUENCE: u64(1)})
    if not is_listed:
        scene.offer(fd)
    scene.check_dropped("it was rewritten while it was read")


def test_a_write_that_pauses_is_no_fault(host, tcmd, scene):
    fd = scene.listed_window()
    for sequence in (1, 3, 5):
        write(fd, {SETTINGS_SEQUENCE: u64(sequence)})
        resumes = time.monotonic() + 1.2
        while time.monotonic() < resumes:
            assert ME in host.pids()
            time.sleep(0.1)
        write(fd, {SETTINGS_SEQUENCE: u64(sequence + 1)})
        assert host.tunable(ME, "huge_pages") == ("auto", "default")
    assert "closed the" not in tcmd.log()


def test_a_sequence_that_never_rests(tcmd, scene):
    """It stays odd, since tcmd could read between two writes that ended, and would be right to."""
    with mmap.mmap(scene.listed_window(), WINDOW_BYTES) as window, \
            memoryview(window).cast("Q") as words:
        words[SETTINGS_SEQUENCE // 8] = 1

        def scribble():
            for _ in range(100000):
                words[SETTINGS_SEQUENCE // 8] += 2
            return "closed the" in tcmd.log()

        wait_until(scribble, "a complaint")
    scene.check_dropped("it was rewritten while it was read")


def test_any_figures_details_and_orders_can_be_shown(host, scene):
    fd = scene.listed_window()
    for byte in (b"\xff", b"\x7f", b"\x80"):
        write(fd, {FIGURES: byte * (NAME - FIGURES), ORDERS: byte * (WINDOW_BYTES - ORDERS),
                   ORDERS_SEQUENCE: byte * 8})
        assert len(host.stats(ME, "--classes", "--threads")["threads"]) == 12
        host.tcmctl("stats", ME, "--classes", "--threads")
        host.tcmctl("set", ME, "huge_pages=off")
        assert sorted(host.pids()) == sorted([ME, scene.neighbour.pid])
    scene.check_neighbour()


def test_text_stays_text(host, tcmd, scene):
    scene.listed_window({RELEASE: b'\x1b[2J\n"\\\xff%n%s'})
    tcmd.reload("[default]\nrelease_delay_ms = 1s\n")
    assert '\x1b[2J\n"\\\\xff%n%s' in host.stats(ME).values()
    refusal = host.tcmctl("set", ME, "release_delay_ms=2s", status=1).stderr
    assert "\\x1b[2J\\x0a" in refusal and refusal.count("\n") == 1
    screens = [host.tcmctl(*command).stdout for command in (["stats", ME], ["list"], ["events"])]
    for text in (refusal, tcmd.log(), *screens):
        assert text.replace("\n", "").isprintable()
    assert all(line.startswith("tcmd: ") for line in tcmd.log().splitlines())


OFFERER = """
import os, socket, sys
fd = int(sys.argv[1])
link = socket.socket(socket.AF_UNIX)
link.connect(os.environ["TCM_SOCKET"])
socket.send_fds(link, [b"win"], [os.open(f"/proc/self/fd/{fd}", os.O_RDWR) if sys.argv[2] else fd])
link.recv(1)
print(flush=True)
sys.stdin.read()
"""


@pytest.mark.parametrize("reopens", ["", "yes"], ids=["inherited", "reopened"])
def test_a_window_serves_only_the_process_that_offered_it_first(host, scene, reopens):
    fd = scene.listed_window()
    other = host.spawn(sys.executable, "-c", OFFERER, fd, reopens, preload=False, pass_fds=[fd])
    other.stdout.readline()
    host.tcmctl("set", other.pid, "huge_pages=off", status=1)
    scene.wait_for_complaint("it has been offered before", other.pid)
    assert os.pread(fd, 8, ORDERS_SEQUENCE) == u64(0)
    assert sorted(host.pids()) == sorted([ME, scene.neighbour.pid])
    assert host.tunable(ME, "huge_pages") == ("auto", "default")


def test_a_new_window_replaces_the_old(host, tcmd, scene):
    old = scene.listed_window()
    for size in range(1, 20):
        scene.offer(scene.window({STATS: u64(size * MIB)}))
    assert host.stats(ME)["bytes"]["in_use"] == 19 * MIB
    host.tcmctl("set", ME, "huge_pages=off")
    assert os.pread(old, 8, ORDERS_SEQUENCE) == u64(0)
    wait_until(lambda: holdings(tcmd.process.pid) == (scene.before[0] + 1, 2))


# 57 is fork on x86-64, and 220 is clone on AArch64. Neither runs the fork handlers.
BARE_FORK = {"x86_64": "syscall(57)", "aarch64": "syscall(220, 17, 0, 0, 0, 0)"}


@pytest.mark.parametrize("fork", ["fork", BARE_FORK[os.uname().machine]], ids=["fork", "bare"])
def test_a_child_does_not_get_its_parents_window(host, scene, fork):
    parent = host.spawn("perl", "-e", f"""$| = 1; <STDIN>; $pid = {fork};
        if ($pid) {{ print "$pid\\n"; sleep 600 }}
        while (<STDIN>) {{ push @held, 'x' x (6e6 + $.); print "done\\n" }}""")
    host.wait_for(parent.pid)
    print(file=parent.stdin, flush=True)
    child = int(parent.stdout.readline())
    host.tcmctl("set", parent.pid, "hard_limit_bytes=5M")
    print(file=parent.stdin, flush=True)
    assert parent.stdout.readline() == "done\n"
    (inode,) = window_inodes(parent.pid)
    assert inode not in window_inodes(child)
    stats = host.stats(parent.pid)
    assert stats["tunables"]["hard_limit_bytes"]["waiting"] and stats["bytes"]["in_use"] < 5 * MIB


def test_further_descriptors_in_an_offer_are_closed(scene):
    reader, writer = os.pipe()
    scene.offer(scene.window(size=0), *[writer] * 100)
    os.close(writer)
    scene.check_dropped("it is truncated")
    os.set_blocking(scene.keep(reader), False)
    assert os.read(reader, 1) == b""


@pytest.mark.parametrize("role", [wire.CONTROL, wire.AGENT], ids=["tcmctl", "agent"])
def test_a_client_neither_gets_a_descriptor_nor_leaves_one(scene, role):
    link = scene.connect()

    def ask(fds, **fields):
        socket.send_fds(link.socket, [wire.pack(request_id=7, **fields)], fds)
        while True:
            header, passed, flags, _ = socket.recv_fds(link.socket, 4, 8)
            assert not passed and not flags & socket.MSG_CTRUNC
            body = link.socket.recv(struct.unpack(">I", header)[0], socket.MSG_WAITALL)
            if (frame := wire.Frame.FromString(body)).reply_to == 7:
                return frame.WhichOneof("body")

    assert ask([], hello={"version": 1, "oldest_version": 1, "role": role}) == "hello"
    fds, pid = [scene.window()] * 3, scene.neighbour.pid
    answers = [ask(fds, list_request={}), ask(fds, pid=pid, report_request={"threads": True}),
               ask(fds, pid=pid, release={}), ask(fds, pid=pid, profile_request={})]
    granted = ["process_list", "process", "process", "profile"]
    assert answers == (granted if role == wire.CONTROL else ["error"] * 4)
    link.close()
    scene.check_only_neighbour_is_left()


def lingering_socket(stack):
    """One whose last close waits for a minute, since its peer reads nothing."""
    server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
    sender = socket.create_connection(server.getsockname())
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 60))
    sender.setblocking(False)
    with contextlib.suppress(BlockingIOError):
        while True:
            sender.send(bytes(MIB))
    return sender


@pytest.mark.parametrize("before", [b"", b"\0", b"\xff" * 20000], ids=["first", "late", "unread"])
def test_sockets_that_linger_do_not_hold_tcmd_up(tcmd, scene, before):
    tcmd.process.send_signal(signal.SIGSTOP)
    link = scene.connect()
    link.socket.sendall(before)
    with lingering_socket(scene.stack) as first, lingering_socket(scene.stack) as second:
        socket.send_fds(link.socket, [b"win"], [first.fileno(), second.fileno()])
    link.close()
    tcmd.process.send_signal(signal.SIGCONT)
    scene.check_only_neighbour_is_left()
