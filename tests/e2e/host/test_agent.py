"""The agent from outside: who is listed, and what a process notices of tcmd."""

import os
import re
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from cases import program
from harness import BUILD, ROOT, thread_count, wait_until

SERVING = program("host/serving.c")
LAUNCHER = program("host/launcher.c")
ALWAYS = {"TCM_AGENT": "on"}
CONNECTS = ALWAYS | {"FIELD_AGENT": "connects"}


def next_pid(process):
    return int(process.stdout.readline())


def check_that_it_works(process):
    for _ in range(20):
        print(file=process.stdin, flush=True)
        assert process.stdout.readline() == "\n"


def check_that_it_is_tunable(host, pid, delay_ms=777):
    host.wait_for(pid)
    host.tcmctl("set", pid, f"release_delay_ms={delay_ms}")
    assert host.tunable(pid, "release_delay_ms") == (delay_ms, "operator")


def test_a_small_process_without_tcmd_has_no_thread(host):
    process = host.spawn(SERVING, "plain")
    pid = next_pid(process)
    check_that_it_works(process)
    assert thread_count(pid) == 1


def test_agent_off_means_no_thread(host, tcmd):
    assert thread_count(next_pid(host.spawn(SERVING, "plain", env={"TCM_AGENT": "off"}))) == 1


def test_daemonized_and_preforked_children_are_listed(host, tcmd):
    relative = {"TCM_SOCKET": host.socket.name}
    process = host.spawn(SERVING, "daemonized_with_workers", env=relative, cwd=host.directory)
    pids = [int(line) for line in process.stdout]
    assert len(set(pids)) == 4
    for pid in pids:
        check_that_it_is_tunable(host, pid, pid)
    assert sorted(host.pids()) == sorted(pids)


def test_tcmd_is_killed_and_comes_back(host, tcmd):
    process = host.spawn(SERVING, "plain", env=ALWAYS)
    pid = next_pid(process)
    check_that_it_is_tunable(host, pid)
    tcmd.kill()
    check_that_it_works(process)
    tcmd.start()
    host.wait_for(pid)
    assert host.tunable(pid, "release_delay_ms") == (777, "operator")


def test_a_stopped_tcmd_stalls_nobody(host, tcmd):
    process = host.spawn(SERVING, "plain")
    pid = next_pid(process)
    host.wait_for(pid)
    tcmd.process.send_signal(signal.SIGSTOP)
    check_that_it_works(process)
    host.run(program("host/isolation.c"), "unshare_user_namespace", env=CONNECTS)
    tcmd.process.send_signal(signal.SIGCONT)
    check_that_it_is_tunable(host, pid)


def test_two_containers_each_have_a_pid_1(host, tcmd):
    pids = [next_pid(host.spawn("unshare", "-Urpf", SERVING, "plain")) for _ in range(2)]
    for pid in pids:
        assert f"NSpid:\t{pid}\t1\n" in Path(f"/proc/{pid}/status").read_text()
        check_that_it_is_tunable(host, pid, pid)
    assert [host.tunable(pid, "release_delay_ms")[0] for pid in pids] == pids


def test_a_pid_is_reused(host):
    """In a pid namespace of their own, where the next pid can be chosen."""
    result = host.run("unshare", "-Urpf", "--mount-proc", "bash", "-ec", """
        $0/tcmd & until $0/tcmctl list >/dev/null; do sleep 0.02; done
        for name in first second; do
            echo 29999 >/proc/sys/kernel/ns_last_pid
            LD_PRELOAD=$0/libtcm.so sleep 600 &
            until $0/tcmctl list | grep -w 30000 >/dev/null; do sleep 0.02; done
            $0/tcmctl stats 30000 --json >stats.json
            echo $! $(grep -c '"operator"' stats.json)
            $0/tcmctl set 30000 release_delay_ms=777 >/dev/null
            kill $!; wait $! || true
        done
    """, BUILD, preload=False, cwd=host.directory)
    assert result.stdout == "30000 0\n30000 0\n"


def test_a_process_that_enters_a_jail_at_once_is_listed(host, tcmd):
    process = host.spawn("unshare", "-Ur", SERVING, "jailed", cwd=host.directory)
    check_that_it_is_tunable(host, next_pid(process))
    check_that_it_works(process)
    assert host.stats(process.pid)["bytes"]["rss"] > 0


def test_a_process_without_proc_is_listed(host, tcmd):
    process = host.spawn("unshare", "-Urm", "sh", "-ec", "mount -t tmpfs none /proc; exec cat")
    wait_until(lambda: Path(f"/proc/{process.pid}/comm").read_text() == "cat\n")
    check_that_it_is_tunable(host, process.pid)


def launch(host, kind, **env):
    """The filter goes in before exec. Returns whether there was an agent after some work."""
    is_contained = "container" in kind or "pid_1" in kind
    container = ["unshare", "-Urpf", "--mount-proc"] if is_contained else []
    for name in ("SYSTEMD_EXEC_PID", "KUBERNETES_SERVICE_HOST"):
        host.env.pop(name, None)
    process = host.spawn(*container, LAUNCHER, kind, BUILD / "libtcm.so", preload=False,
                         env={"TCM_RELEASE_DELAY_MS": "-1", "INVOCATION_ID": "1", **env})
    return {"agent\n": True, "no agent\n": False}[process.stdout.readline()]


ALLOWING = ["service", "script_of_a_service", "service_without_memfd", "container",
            "container_by_root", "closed_container", "pod_as_pid_1"]
FORBIDDING = ["sandbox", "socketless", "sandbox_of_a_service", "service_without_sockets",
              "sandbox_as_pid_1", "container_that_kills"]


@pytest.mark.parametrize("kind", ALLOWING + FORBIDDING)
@pytest.mark.parametrize("has_tcmd", [False, True], ids=["alone", "tcmd"])
def test_inherited_filter(host, unstarted_tcmd, kind, has_tcmd):
    if has_tcmd:
        unstarted_tcmd.start()
    has_agent = launch(host, kind)
    assert has_agent == (kind in ALLOWING)
    if has_tcmd and has_agent:
        wait_until(lambda: len(host.pids()) == 1)


def test_the_operator_vouches_for_an_inherited_filter(host):
    assert launch(host, "socketless", TCM_AGENT="on")


def test_an_agent_that_shares_descriptors_opens_none(host, tcmd):
    assert launch(host, "closed_container", TCM_AGENT="on")
    assert host.pids() == []


def test_forks_without_handlers_while_the_agent_is_busy(host, tcmd):
    process = host.spawn(program("host/forking.c"), "fork_without_handlers", 900,
                         env=CONNECTS, stderr=subprocess.STDOUT)
    for _ in range(3):
        host.spawn("sh", "-c", 'while :; do "$0" release --all; done', BUILD / "tcmctl",
                   preload=False, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    assert (process.communicate(timeout=90)[0], process.returncode) == ("", 0)


def test_a_short_release_delay_keeps_the_agent_from_dozing_long(host):
    """An agent that dozed as it does by default would not wake this often in a minute."""
    env = {"TCM_AGENT": "on", "TCM_RELEASE_DELAY_MS": "0"}
    pid = next_pid(host.spawn(SERVING, "plain", env=env))
    (agent,) = set(os.listdir(f"/proc/{pid}/task")) - {str(pid)}
    status = Path(f"/proc/{pid}/task/{agent}/status")
    wait_until(lambda: int(re.search(r"\nvoluntary\w+:\s(\d+)", status.read_text())[1]) > 50)


@pytest.mark.parametrize("kind", ["pipe", "socket"])
def test_an_abort_on_the_agent_reaches_the_programs_stderr(host, kind):
    ours, theirs = os.pipe() if kind == "pipe" else (end.detach() for end in socket.socketpair())
    process = host.spawn(program("host/background.c"), "aborts", preload=False, stderr=theirs)
    os.close(theirs)
    with open(ours) as errors:
        assert errors.read() == "tcm: a finding at 0x10\n"
    assert process.wait() == -signal.SIGABRT


def test_every_system_call_is_documented_and_checked_against_filters(host, tcmd):
    def calls(*options):
        trace = host.directory / "trace"
        host.run("strace", "-fo", trace, *options, program("host/background.c"), "does_everything",
                 preload=False)
        return set(re.findall(r"^\d+ +(\w+)\(", trace.read_text(), re.M))

    made = calls("-E", f"LD_PRELOAD={BUILD}/libtcm.so") - calls()
    checked = set(re.findall(r"\{SYS_(\w+)", (ROOT / "libclient/os/filter.c").read_text()))
    documented = set(re.findall(r"`(\w+)", (ROOT / "docs/host-programs.md").read_text()))
    assert {"connect", "membarrier", "tgkill"} <= made <= checked <= documented
