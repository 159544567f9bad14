"""Reading a live process: whatever state it is in, it is read rightly and runs on unharmed."""

import os
import pty
import re
import select
import shutil
import signal
import time
from pathlib import Path

import pytest
from dumps import BOTH_SIZES, SAMPLING, answers, gcore, kernel_core, start_case
from harness import BUILD, MIB, wait_until


def status(pid, key):
    return re.search(rf"^{key}:\t(\S+)", Path(f"/proc/{pid}/status").read_text(), re.M)[1]


def assert_sound(host, source):
    summary = host.json("heap", "summary", source)
    assert summary["corruption"] == [] and summary["objects"] > 0
    assert host.json("heap", "leaks", source)["groups"] == []


def test_heavy_allocation_shows_no_corruption_and_no_leak(host):
    process = start_case(host, "churning", env={"TCM_AGENT": "on"})
    for _ in range(10):
        assert_sound(host, process.pid)
    assert answers(process)
    assert_sound(host, gcore(host, process))
    assert_sound(host, kernel_core(host, process))


def test_threads_that_come_and_go(host):
    process = start_case(host, "spawning")
    for _ in range(10):
        assert len(host.json("heap", "threads", process.pid)["threads"]) >= 3
    assert answers(process)


def test_the_main_thread_may_have_ended(host):
    process = start_case(host, "main_thread_ended")
    wait_until(lambda: status(process.pid, "State") == "Z", "the main thread to end")
    assert host.json("heap", "path", process.pid, process.facts["address"])["reachable"]


def test_a_thread_that_cannot_be_stopped_keeps_its_objects(host):
    process = start_case(host, "stuck_thread")
    path = host.json("heap", "path", process.pid, process.facts["address"])
    assert path["root"]["kind"] == "stack" and "stuck in the kernel" in path["warnings"][0]
    assert answers(process)


def test_the_process_runs_on_when_tcmctl_is_killed(host):
    process = start_case(host, "large")

    def killed_while_tracing():
        argv = (BUILD / "tcmctl", "heap", "top", process.pid, "--scratch", host.directory)
        tcmctl = host.spawn(*argv, preload=False)
        while tcmctl.poll() is None and status(process.pid, "State") != "t":
            pass
        tcmctl.kill()
        return tcmctl.wait() == -signal.SIGKILL

    wait_until(killed_while_tracing, "a kill during the stop")
    assert answers(process) and status(process.pid, "TracerPid") == "0"
    assert list(host.directory.iterdir()) == []


def test_no_signal_is_lost(host):
    process = start_case(host, "counting_signals")
    sent = 0
    for _ in range(20):
        tcmctl = host.spawn(BUILD / "tcmctl", "heap", "summary", process.pid, preload=False)
        for _ in range(1000):
            os.kill(process.pid, signal.SIGRTMIN)
            sent += 1
        assert tcmctl.wait() == 0
        print("?", end="", file=process.stdin, flush=True)
        assert int(process.stdout.readline()) == sent


def test_a_stopped_process_is_read_and_stays_stopped(host, tcmd):
    process = start_case(host, "large", env={"TCM_AGENT": "on"})
    host.wait_for(process.pid)
    host.tcmctl("set", process.pid, "release_delay_ms=-1")
    from_agent = host.stats(process.pid, "--classes")
    process.send_signal(signal.SIGSTOP)
    wait_until(lambda: status(process.pid, "State") == "T", "the stop")

    stats = host.stats(process.pid, "--classes", "--threads")
    assert stats["read_from"] == "memory" and stats["bytes"]["rss"] > 200 * MIB
    assert stats["bytes"]["in_use"] == from_agent["bytes"]["in_use"]
    assert stats["tunables"] == from_agent["tunables"]
    assert stats["size_classes"] == from_agent["size_classes"]
    assert [thread["tid"] for thread in stats["threads"]] == [process.pid]
    assert host.json("heap", "top", process.pid)["objects"][0]["size"] == 200 * MIB
    wait_until(lambda: status(process.pid, "State") == "T", "the stop to hold")
    process.send_signal(signal.SIGCONT)
    assert answers(process)


@pytest.mark.parametrize("has_daemon", [False, True])
def test_stats_needs_no_agent(host, unstarted_tcmd, has_daemon):
    if has_daemon:
        unstarted_tcmd.start()
    process = start_case(host, "idle", env={"TCM_AGENT": "off", "TCM_HARD_LIMIT_BYTES": "1G"})
    for source in (process.pid, gcore(host, process)):
        stats = host.stats(source)
        assert (stats["pid"], stats["name"]) == (process.pid, "subjects")
        assert 1000 <= stats["bytes"]["in_use"] < 20000
        limit = stats["tunables"]["hard_limit_bytes"]
        assert (limit["value"], limit["source"]) == (1 << 30, "env")
        assert "tcmctl heap leaks" in host.tcmctl("stats", source).stdout.replace("\n", " ")


def test_a_double_free_is_found(host):
    process = start_case(host, "freed_twice")
    address = process.facts["address"]
    found = host.json("heap", "summary", process.pid)["corruption"]
    assert found == [{"address": address, "text": "an object was freed twice"}]
    dangling = host.json("heap", "refs", process.pid, address)["incoming"]
    assert any("kept" in row["text"] for row in dangling)


@pytest.mark.parametrize("size", BOTH_SIZES)
def test_a_sampled_leak_has_its_allocation_stack(host, size):
    process = start_case(host, "leaking", env={**SAMPLING, **size})
    for source in (process.pid, gcore(host, process)):
        groups = host.json("heap", "leaks", source)["groups"]
        assert 95 <= sum(group["objects"] for group in groups) <= 100
        assert groups[0]["allocation"][0]["text"].startswith("lose_a_buffer+")
        assert host.json("heap", "find", source, groups[0]["sampled"])["requested_size"] == 102400


def test_a_list_millions_deep(host):
    process = start_case(host, "long_list")
    path = host.json("heap", "path", process.pid, process.facts["address"], "--limit", 4)
    assert [step["step"] for step in path["path"]] == [1, 2, 2999999, 3000000]
    assert host.json("heap", "top", process.pid)["objects"][0]["retained_objects"] == 3000000


def test_progress_shows_on_a_terminal_only(host):
    process = start_case(host, "long_list")
    assert host.tcmctl("heap", "top", process.pid).stderr == ""
    master, terminal = pty.openpty()
    argv = (BUILD / "tcmctl", "heap", "top", process.pid)
    tcmctl = host.spawn(*argv, preload=False, stderr=terminal)
    # Slowed down, so that the work is long on any machine.
    while tcmctl.poll() is None and not select.select([master], [], [], 0)[0]:
        tcmctl.send_signal(signal.SIGSTOP)
        time.sleep(0.25)
        tcmctl.send_signal(signal.SIGCONT)
        time.sleep(0.02)
    assert tcmctl.wait() == 0
    os.close(terminal)
    shown = os.read(master, 65536).decode()
    os.close(master)
    assert re.search(r"\r[A-Z][a-z ]+: \d+%", shown) and shown.endswith("\r\033[K")


def test_refusals_name_the_cause_and_the_fix(host):
    def refusal(pid):
        return host.tcmctl("heap", "summary", pid, status=1).stderr

    plain = start_case(host, "idle", preload=False)
    assert "is not on libtcm; start it with 'tcmctl run" in refusal(plain.pid)
    assert "there is no process 2147483647" in refusal(2147483647)

    traced = start_case(host, "idle")
    gdb = host.spawn("gdb", "-q", "-nx", "-readnever", "-p", traced.pid, preload=False)
    wait_until(lambda: status(traced.pid, "State") == "t", "gdb to attach")
    assert f"traced by process {gdb.pid}; detach" in refusal(traced.pid)
    assert host.stats(traced.pid)["bytes"]["in_use"] >= 1000


def test_a_missing_permission(host):
    process = start_case(host, "undumpable")
    tcmctl = shutil.copy(BUILD / "tcmctl", host.directory)
    nobody = {"user": 65534, "group": 65534, "extra_groups": []} if os.geteuid() == 0 else {}
    result = host.run(tcmctl, "heap", "top", process.pid, preload=False, status=1, **nobody)
    assert f"no permission to read process {process.pid}; run as root" in result.stderr
