"""The first release's libtcm, tcmd and tcmctl, built from their commit, in each mix with today's.

A host is upgraded piece by piece, and a process keeps its libtcm until it ends.
"""

import functools
import itertools
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

from harness import BUILD, DEADLINE_S, MIB, rss_bytes, thread_count, wait_until
from installation import make
from puppets import Puppet

OLD_RELEASE = "0.1.0"
FOLDERS = {"old": BUILD / "releases" / OLD_RELEASE, "new": BUILD}
BUDGET = "max_total_thread_cache_bytes"
# Any growth takes a slow path, where a process with no thread obeys.
NUDGE = "hold 1"


@pytest.fixture(scope="module", autouse=True)
def old_programs():
    make(FOLDERS["old"] / "tcmd")


def start_tcmd(tcmd, age):
    tcmd.start(executable=FOLDERS[age] / "tcmd")


def use_tcmctl(host, age):
    host.tcmctl = functools.partial(host.tcmctl, executable=FOLDERS[age] / "tcmctl")


def start_puppet(host, age, **env):
    env = {"LD_PRELOAD": str(FOLDERS[age] / "libtcm.so"), **env}
    return Puppet(host, registers=False, env=env)


def check_measuring(host, puppet, is_old):
    puppet.do("hold 20", "hold_small 10")
    stats = host.stats(puppet.pid, "--classes", "--threads")
    assert "read_from" not in stats
    assert (stats["release"] == OLD_RELEASE) == is_old
    assert stats["bytes"]["in_use"] == pytest.approx(30 * MIB, abs=MIB)
    (small,) = [row for row in stats["size_classes"] if row["object_bytes"] == 256]
    # A window may lag by 512 KiB, and by what the thread cache has served since.
    assert small["in_use_count"] == pytest.approx(10 * MIB / 256, abs=(512 + 32) * 1024 / 256)
    assert puppet.pid in [thread["tid"] for thread in stats["threads"]]
    (listed,) = host.json("list")["processes"]
    assert (listed["pid"], listed["name"]) == (puppet.pid, "puppet")
    assert listed["bytes"]["in_use"] == pytest.approx(30 * MIB, abs=MIB)


def check_setting(host, puppet):
    """A limit, because the process shows that it has it. tcmd also shows one that is waiting."""
    shown = host.tcmctl("set", puppet.pid, "hard_limit_bytes=40M").stdout
    assert "hard_limit_bytes = 40M (operator" in shown
    assert host.tunable(puppet.pid, "hard_limit_bytes") == (40 * MIB, "operator")
    assert puppet.ask("hold 20") == "failed"
    host.tcmctl("unset", puppet.pid, "hard_limit_bytes")
    assert host.tunable(puppet.pid, "hard_limit_bytes")[1] == "default"
    puppet.do("hold 5")


def check_policy(host, tcmd, puppet):
    tcmd.reload("[name puppet]\nhard_limit_bytes = 60M\n")
    wait_until(lambda: host.tunable(puppet.pid, "hard_limit_bytes") == (60 * MIB, "policy"))
    assert puppet.ask("hold 30") == "failed"
    tcmd.reload("")
    wait_until(lambda: host.tunable(puppet.pid, "hard_limit_bytes")[1] == "default")
    puppet.do("hold 5")


def check_release(host, puppet):
    """Frees too little to earn a thread."""
    puppet.do("hold 6", "drop")
    before = rss_bytes(puppet.pid)
    host.tcmctl("release", puppet.pid)
    puppet.do(NUDGE)
    assert rss_bytes(puppet.pid) < before - 3 * MIB
    assert host.stats(puppet.pid)["counts"]["released_bytes"] > 5 * MIB
    puppet.do("drop")


def check_profile(host, puppet, age):
    profile = host.spawn(FOLDERS[age] / "tcmctl", "profile", puppet.pid, "--seconds", 60,
                         preload=False, stderr=subprocess.PIPE)
    notice = profile.stderr.readline()
    puppet.do("hold_small 50")
    profile.send_signal(signal.SIGINT)
    shown, complaints = profile.communicate(timeout=DEADLINE_S)
    assert re.search(r"\d MiB.*(hold_objects|obey|main)", shown), notice + complaints
    assert profile.returncode == 0


MIXES = [
    pytest.param(*ages, is_threaded, id="{}_libtcm-{}_tcmd-{}_tcmctl-".format(*ages) + shape)
    for ages in itertools.product(FOLDERS, repeat=3)
    for is_threaded, shape in enumerate(("alone", "threaded"))
    # An old tcmd cannot see that one. It has a test of its own.
    if is_threaded or ages[:2] != ("new", "old")
]


@pytest.mark.parametrize("library, daemon, command, is_threaded", MIXES)
def test_a_mix_does_everything(host, unstarted_tcmd, library, daemon, command, is_threaded):
    start_tcmd(unstarted_tcmd, daemon)
    use_tcmctl(host, command)
    puppet = start_puppet(host, library, TCM_RELEASE_DELAY_MS="-1")
    if is_threaded:
        puppet.do("fill_caches 2")
    host.wait_for(puppet.pid)

    check_release(host, puppet)
    check_measuring(host, puppet, is_old=library == "old")
    check_setting(host, puppet)
    check_policy(host, unstarted_tcmd, puppet)
    assert (thread_count(puppet.pid) == 1) == (library == "new" and not is_threaded)
    check_profile(host, puppet, command)
    assert "closed the" not in unstarted_tcmd.log()


@pytest.mark.parametrize("command", FOLDERS)
def test_an_old_tcmd_sees_a_new_process_once_it_earns_a_thread(host, unstarted_tcmd, command):
    unstarted_tcmd.config.write_text("[name puppet]\nhard_limit_bytes = 60M\n")
    start_tcmd(unstarted_tcmd, "old")
    use_tcmctl(host, command)
    puppet = start_puppet(host, "new", TCM_RELEASE_DELAY_MS="-1").do("hold 40")
    assert (host.pids(), thread_count(puppet.pid)) == ([], 1)
    assert str(puppet.pid) in host.tcmctl("set", puppet.pid, f"{BUDGET}=4M", status=1).stderr

    puppet.do("drop")
    host.wait_for(puppet.pid)
    wait_until(lambda: host.tunable(puppet.pid, "hard_limit_bytes") == (60 * MIB, "policy"))
    host.tcmctl("set", puppet.pid, "release_delay_ms=100")
    wait_until(lambda: thread_count(puppet.pid) == 1 and host.pids() == [], "the thread to end")
    assert rss_bytes(puppet.pid) < 10 * MIB
    assert puppet.ask("hold 70") == "failed"


def test_windows_cost_an_old_tcmd_no_descriptor_and_no_line_of_its_log(host, unstarted_tcmd):
    start_tcmd(unstarted_tcmd, "old")
    log = unstarted_tcmd.log
    descriptors = functools.partial(os.listdir, f"/proc/{unstarted_tcmd.process.pid}/fd")
    witness = start_puppet(host, "old")
    host.wait_for(witness.pid)
    log_before, count_before = log(), len(descriptors())

    puppets = [start_puppet(host, "new").do(NUDGE) for _ in range(20)]
    host.run("sh", "-c", "for i in $(seq 300); do ls /; done")
    for puppet in puppets:
        assert "tcm-window" in Path(f"/proc/{puppet.pid}/maps").read_text()
        assert len(os.listdir(f"/proc/{puppet.pid}/fd")) == 3
    assert host.pids() == [witness.pid]
    wait_until(lambda: len(descriptors()) <= count_before, "tcmd to close what it was sent")
    assert log() == log_before


@pytest.mark.parametrize("first, second", [("old", "new"), ("new", "old")],
                         ids=["upgrade", "downgrade"])
def test_processes_keep_their_settings_when_tcmd_is_replaced(host, unstarted_tcmd, first, second):
    start_tcmd(unstarted_tcmd, first)
    talkers = [start_puppet(host, "old"), start_puppet(host, "new").do("fill_caches 1")]
    alone = start_puppet(host, "new").do(NUDGE)
    for puppet in talkers:
        host.wait_for(puppet.pid)
        host.tcmctl("set", puppet.pid, f"{BUDGET}=4M")

    unstarted_tcmd.stop()
    start_tcmd(unstarted_tcmd, second)
    expected = {puppet.pid for puppet in talkers + [alone] * (second == "new")}
    wait_until(lambda: alone.do(NUDGE, "drop", "hold 2") and set(host.pids()) == expected)
    for puppet in talkers:
        assert host.tunable(puppet.pid, BUDGET) == (4 * MIB, "operator")
