"""What tcmctl says at the moment of a mistake: names, unlisted processes, and risky settings."""

import contextlib
import fcntl
import os
import pty
import re
import shutil
import signal
import struct
import subprocess
import termios
import uuid

import pytest

from harness import BUILD, MIB, ROOT, wait_until

WAITER = BUILD / "tests/e2e/command/waiter"
PUPPET = BUILD / "tests/e2e/host/puppet"
GO_PROGRAM = """package main
import "os"
func main() { os.Stdout.WriteString("ready\\n"); os.Stdin.Read(make([]byte, 1)) }
"""


def start(host, *argv, **options):
    process = host.spawn(*argv, **options)
    assert process.stdout.readline() == "ready\n"
    return process


def renamed(host, suffix=""):
    """A copy of the waiter, under a name that no other test's process has."""
    return shutil.copy(WAITER, host.directory / f"w{uuid.uuid4().hex[:9]}{suffix}")


def refusal(host, *arguments, **options):
    return host.tcmctl(*arguments, status=1, **options).stderr


def stats_text(host, target):
    result = host.tcmctl("stats", target, status=None)
    return " ".join((result.stdout + result.stderr).split())


@pytest.mark.parametrize("suffix", ["", "-longer-than-the-kernel-keeps"])
def test_a_name_stands_for_a_pid(host, tcmd, suffix):
    program = renamed(host, suffix)
    pid, name = start(host, program).pid, program.name
    host.wait_for(pid)
    # The program itself lies in this directory, under that name.
    assert host.json("stats", name, cwd=host.directory)["pid"] == pid
    for verb, *rest in ("set", "huge_pages=off"), ("unset", "huge_pages"), ("release",):
        assert [process["pid"] for process in host.json(verb, name, *rest)["processes"]] == [pid]
    assert [event["pid"] for event in host.json("events", name)["events"]][:2] == [pid, pid]


def test_a_name_of_several_processes_or_of_none_changes_nothing(host, tcmd):
    program = renamed(host)
    pids = [start(host, program).pid for _ in range(2)]
    for pid in pids:
        host.wait_for(pid)
    message = refusal(host, "set", program.name, "huge_pages=off")
    assert "2 processes are named" in message and all(f" {pid}  " in message for pid in pids)
    assert all(host.tunable(pid, "huge_pages")[1] == "default" for pid in pids)
    assert f"did you mean {program.name}?" in refusal(host, "stats", program.name + "x")
    assert "no process has that name" in refusal(host, "stats", "no-such-thing")


def test_a_file_that_could_be_a_core_comes_before_a_name(host, tcmd):
    program = renamed(host)
    host.wait_for(start(host, program).pid)
    (host.directory / "cores").mkdir()
    (host.directory / "cores" / program.name).write_text("not a core, but long enough " * 10)
    assert "core" in refusal(host, "stats", program.name, cwd=host.directory / "cores")


def test_stats_without_tcmd_says_so_and_does_not_reassure(host):
    program = renamed(host)
    start(host, program)
    text = stats_text(host, program.name)
    assert f"no history: cannot reach tcmd at {host.socket}" in text
    assert "Leak? Cannot tell" in text and "little" not in text


@pytest.mark.parametrize("kind, words, reason", [
    ("static", "is statically linked", "is statically linked"),
    ("own_malloc", "has a malloc built in", "the malloc of waiter_own_malloc comes before"),
    ("go", "is a Go program", "is a Go program"),
])
def test_a_program_that_no_preload_reaches(host, tcmd, kind, words, reason):
    program = f"{WAITER}_{kind}"
    if kind == "go":
        (host.directory / "main.go").write_text(GO_PROGRAM)
        program = host.directory / "go-waiter"
        host.run("go", "build", "-o", program, "main.go", cwd=host.directory, preload=False,
                 env={"GOCACHE": str(BUILD / "go-cache"), "GOFLAGS": ""}, timeout=200)
    process = start(host, BUILD / "tcmctl", "run", program, preload=False, stderr=subprocess.PIPE)
    for message in refusal(host, "release", process.pid), stats_text(host, process.pid):
        assert reason in message and "tcmctl run" not in message
    _, warning = process.communicate()
    assert f"warning: {program} {words}" in warning and process.returncode == 0


def test_a_set_id_program(host, tcmd):
    program = renamed(host)
    others = [group for group in os.getgroups() if group != os.getgid()]
    if os.geteuid() != 0 and not others:
        pytest.skip("it takes root, or a second group, to make a set-gid program")
    os.chown(program, -1, others[0] if others else 1)
    program.chmod(0o2755)
    process = start(host, BUILD / "tcmctl", "run", program, preload=False, stderr=subprocess.PIPE)
    if os.geteuid() == 0:
        assert "is set-id" in refusal(host, "release", process.pid)
    assert "is set-id" in process.communicate()[1]


@pytest.mark.parametrize("program", [WAITER, f"{WAITER}_archive"])
def test_run_is_silent_about_a_program_that_libtcm_serves(host, tcmd, program):
    process = start(host, BUILD / "tcmctl", "run", program, preload=False, stderr=subprocess.PIPE)
    host.wait_for(process.pid)
    assert process.communicate()[1] == ""


@pytest.mark.parametrize("env, words", [
    ({"LD_PRELOAD": f"libjemalloc.so.2:{BUILD}/libtcm.so"}, "the malloc of libjemalloc.so.2 comes"),
    ({"LD_PRELOAD": "/no/such/libtcm.so"}, "LD_PRELOAD=/no/such/libtcm.so, but has not loaded"),
    ({"LD_PRELOAD": ""}, "start it with 'tcmctl run"),
    ({"TCM_AGENT": "off"}, "started with TCM_AGENT=off"),
    ({"TCM_AGENT": "off", "LD_PRELOAD": f"{BUILD}/libtcm.so libjemalloc.so.2"}, "TCM_AGENT=off"),
    ({"TCM_SOCKET": "/no/such.sock"}, "started with TCM_SOCKET=/no/such.sock"),
])
def test_an_environment_that_keeps_a_process_unlisted(host, tcmd, env, words):
    pid = start(host, WAITER, env=env, stderr=subprocess.DEVNULL).pid
    assert words in refusal(host, "release", pid)
    assert words in stats_text(host, pid)


def test_a_thread_and_a_zombie(host, tcmd):
    process = start(host, WAITER)
    thread = max(set(map(int, os.listdir(f"/proc/{process.pid}/task"))) - {process.pid})
    assert f"{thread} is a thread of process {process.pid}" in refusal(host, "stats", thread)
    process.send_signal(signal.SIGKILL)
    os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
    wait_until(lambda: "has ended" in host.tcmctl("release", process.pid, status=None).stderr)


def test_a_process_that_is_older_than_tcmd(host, unstarted_tcmd):
    process = host.spawn("cat")
    print("ready", file=process.stdin, flush=True)
    assert process.stdout.readline() == "ready\n"
    assert "cannot reach tcmd" in refusal(host, "release", process.pid)

    def start_ticks(pid):
        return open(f"/proc/{pid}/stat").read().rsplit(")")[-1].split()[19]

    born = start_ticks(process.pid)
    wait_until(lambda: start_ticks(host.spawn("true", preload=False).pid) != born, "a later tick")
    unstarted_tcmd.start()
    assert "began before tcmd did" in refusal(host, "release", process.pid)


def test_a_limit_below_the_heap_gets_a_warning(host, tcmd):
    process = host.spawn(PUPPET)
    print("hold 20", file=process.stdin, flush=True)
    assert process.stdout.readline() == "done\n"
    host.wait_for(process.pid)
    wait_until(lambda: host.stats(process.pid)["bytes"]["in_use"] > 19 * MIB)

    def warning(setting):
        return host.tcmctl("set", process.pid, setting).stderr

    assert warning("hard_limit_bytes=512M") == warning("hard_limit_bytes=0") == ""
    assert "keep no free memory" in warning("soft_limit_bytes=10M")
    assert re.search(r"is now 512 B, .* will fail\. Is a unit .* 'tcmctl unset",
                     warning("hard_limit_bytes=512"))
    (entry,) = host.json("set", process.pid, "hard_limit_bytes=8M")["processes"]
    assert "unit" not in entry["warnings"][0]


@pytest.mark.parametrize("name, meant", [
    ("TCM_RELEASE_DELAY", "TCM_RELEASE_DELAY_MS"), ("TCM_HARD_LIMT_BYTES", "TCM_HARD_LIMIT_BYTES"),
    ("TCM_AGNET", "TCM_AGENT"), ("TCM_ENABLE", None), ("TCM_VERSION", None), ("TCM_LIST", None),
])
def test_a_variable_that_is_nearly_ours_gets_a_warning(host, name, meant):
    errors = host.run("true", env={name: "1"}).stderr
    assert errors == (f"tcm: ignoring {name}; did you mean {meant}?\n" if meant else "")


def test_help_for_a_command(host):
    assert host.tcmctl("help", "stats").stdout == host.tcmctl("stats", "--help").stdout
    assert host.tcmctl("help", "help").stdout == host.tcmctl("--help").stdout
    assert "did you mean 'stats'?" in host.tcmctl("help", "stat", status=2).stderr


def test_completion_does_not_repeat_a_name(host):
    def candidates(partial):
        script = ROOT / "tools/completion/complete.sh"
        return host.run(script, BUILD / "tcmctl", "set", "1", partial, preload=False).stdout

    assert "huge_pages=" in candidates("huge") and candidates("huge_pages=") == ""


@pytest.mark.parametrize("column, heading", [("unit", "UNIT"), ("slow", "REFILLS/S")])
def test_top_shows_the_column_that_it_sorts_by(host, tcmd, column, heading):
    master, slave = pty.openpty()
    fcntl.ioctl(master, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    os.set_blocking(master, False)
    host.spawn(BUILD / "tcmctl", "top", "--sort", column, preload=False, stdin=slave, stdout=slave,
               env={"TERM": "vt100", "COLUMNS": "80"})
    seen = bytearray()

    def is_drawn():
        with contextlib.suppress(BlockingIOError):
            seen.extend(os.read(master, 65536))
        return b"q: quit" in seen

    wait_until(is_drawn, "the first screen")
    os.close(master)
    os.close(slave)
    assert re.search(f"PID.*NAME.*FRAGMENTED.*{heading}", seen.decode())
