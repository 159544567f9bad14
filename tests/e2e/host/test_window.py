"""A process with no thread is listed, measured, tuned, limited and profiled through its window."""

import os
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest

from harness import BUILD, MIB, descriptor_count, rss_bytes, thread_count, wait_until
from puppets import PUPPET, Puppet

BUDGET = "max_total_thread_cache_bytes"
# Any growth takes a slow path.
NUDGE = "hold 1"

pytestmark = pytest.mark.usefixtures("tcmd")


def tunable(host, pid, name):
    shown = host.stats(pid)["tunables"][name]
    return shown["text"], shown["source"], shown["waiting"]


def reason(host, pid):
    return host.stats(pid)["agent"]["reason"]


def holdings(pid):
    return descriptor_count(pid), Path(f"/proc/{pid}/maps").read_text().count("memfd")


def test_it_is_measured_while_it_sleeps(host):
    puppet = Puppet(host).do("hold 30", "hold_small 20")
    stats = host.stats(puppet.pid, "--classes", "--threads")
    assert "read_from" not in stats and not stats["agent"]["thread"]
    assert stats["bytes"]["in_use"] == pytest.approx(50 * MIB, abs=MIB)
    assert stats["bytes"]["rss"] == pytest.approx(rss_bytes(puppet.pid), abs=MIB)
    (small,) = [row for row in stats["size_classes"] if row["object_bytes"] == 256]
    assert small["in_use_count"] == pytest.approx(20 * MIB / 256, rel=0.05)
    assert [thread["tid"] for thread in stats["threads"]] == [puppet.pid]
    assert "No agent thread" in host.tcmctl("stats", puppet.pid).stdout
    assert thread_count(puppet.pid) == 1 and len(os.listdir(f"/proc/{puppet.pid}/fd")) == 3


def test_a_setting_waits_for_the_next_slow_path(host):
    puppet = Puppet(host, env={"TCM_MAX_TOTAL_THREAD_CACHE_BYTES": "2M"})
    assert "from when its heap next" in host.tcmctl("set", puppet.pid, f"{BUDGET}=4M").stdout
    host.tcmctl("set", puppet.pid, "huge_pages=off")
    assert host.stats(puppet.pid)["tunables"][BUDGET]["text_until_then"] == "2M"
    screen = host.tcmctl("stats", puppet.pid).stdout
    assert f"{BUDGET}=4M (operator, waiting)" in screen and "Some settings wait" in screen
    puppet.do(NUDGE)
    assert tunable(host, puppet.pid, BUDGET) == ("4M", "operator", False)
    assert tunable(host, puppet.pid, "huge_pages") == ("off", "operator", False)

    host.tcmctl("unset", puppet.pid, BUDGET)
    assert tunable(host, puppet.pid, BUDGET) == ("2M", "env", True)
    puppet.do(NUDGE)
    assert tunable(host, puppet.pid, BUDGET) == ("2M", "env", False)
    assert [(event["actor"], event["change"]) for event in host.json("events")["events"]] == [
        ("operator", f"{BUDGET}: 2M -> 4M"), ("operator", "huge_pages: auto -> off"),
        ("operator", f"{BUDGET}: 4M -> 2M")]
    assert thread_count(puppet.pid) == 1


@pytest.mark.parametrize("pause_us", [0, 2000])
def test_a_loop_that_its_cache_serves_completely_obeys_and_can_be_profiled(host, pause_us):
    puppet = Puppet(host).do(f"steady {pause_us}")
    time.sleep(1)  # past the first timed work, which would send it down a slow path anyway
    host.tcmctl("set", puppet.pid, f"{BUDGET}=4M")
    wait_until(lambda: tunable(host, puppet.pid, BUDGET) == ("4M", "operator", False))
    assert thread_count(puppet.pid) == 1
    host.tcmctl("profile", puppet.pid, "--seconds", "1")


@pytest.mark.parametrize("mebibytes", [10, 40])
def test_starting_the_thread_for_a_burst_does_not_release_it(host, mebibytes):
    puppet = Puppet(host, env={"TCM_RELEASE_DELAY_MS": "60s"}).do(f"hold {mebibytes}", "drop 0")
    wait_until(lambda: thread_count(puppet.pid) == 2)
    assert host.stats(puppet.pid)["counts"]["released_bytes"] < MIB


def test_a_limit_holds_for_the_very_next_allocation(host, tcmd):
    tcmd.reload("[name limited]\nhard_limit_bytes = 5M\n")
    limited, other = Puppet(host, "limited"), Puppet(host)
    assert tunable(host, limited.pid, "hard_limit_bytes") == ("5M", "policy", True)
    assert (limited.ask("hold 6"), other.ask("hold 6")) == ("failed", "done")
    assert host.stats(limited.pid)["counts"]["failed_allocations"] == 1
    tcmd.reload("")
    assert limited.ask("hold 6") == "done"


def test_a_release_waits_too(host):
    puppet = Puppet(host, env={"TCM_RELEASE_DELAY_MS": "-1"}).do("hold 6", "drop")
    (entry,) = host.json("release", puppet.pid)["processes"]
    assert entry["waiting"] and entry["released_bytes"] == 0 and entry["bytes"]["idle"] > 5 * MIB
    assert "A release waits" in host.tcmctl("stats", puppet.pid).stdout
    puppet.do(NUDGE)
    stats = host.stats(puppet.pid)
    assert stats["counts"]["released_bytes"] > 5 * MIB and not stats["agent"]["release_waiting"]


def test_the_thread_comes_and_goes_and_the_process_stays(host):
    puppet = Puppet(host)
    host.tcmctl("set", puppet.pid, "release_delay_ms=-1")
    puppet.do("hold_small 40", "drop")
    assert (reason(host, puppet.pid), thread_count(puppet.pid)) == ("idle_memory", 2)
    (changed,) = host.json("set", puppet.pid, "release_delay_ms=100")["processes"]
    assert not changed["tunables"]["release_delay_ms"]["waiting"]
    wait_until(lambda: host.pids() == [puppet.pid] and reason(host, puppet.pid) == "none")
    wait_until(lambda: thread_count(puppet.pid) == 1)
    assert host.stats(puppet.pid)["bytes"]["idle"] < MIB and rss_bytes(puppet.pid) < 6 * MIB

    # The older order in the window must not come back with the next.
    host.tcmctl("set", puppet.pid, "huge_pages=off")
    puppet.do(NUDGE, "fill_caches 2")
    assert tunable(host, puppet.pid, "release_delay_ms") == ("100ms", "operator", False)
    assert reason(host, puppet.pid) == "threads"


def test_a_profile_earns_the_thread_for_its_time(host):
    puppet = Puppet(host)
    profile = host.spawn(BUILD / "tcmctl", "profile", puppet.pid, "--seconds", 60, preload=False,
                         stderr=subprocess.PIPE)
    profile.stderr.readline()
    puppet.do("hold_small 50")
    assert reason(host, puppet.pid) == "sampling"
    profile.send_signal(signal.SIGINT)
    assert re.search(r"\d MiB.*(hold_objects|obey|main)", profile.communicate(timeout=30)[0])
    wait_until(lambda: thread_count(puppet.pid) == 1)

    notes = host.json("profile", puppet.pid, "--seconds", "0.1")["notes"]
    assert "has taken no samples" in notes[-1]
    assert {event["actor"] for event in host.json("events")["events"]} == {"operator"}
    puppet.do(NUDGE)
    assert (reason(host, puppet.pid), thread_count(puppet.pid)) == ("none", 1)


@pytest.mark.parametrize("is_killed", [False, True], ids=["stopped", "killed"])
def test_a_new_tcmd_is_found_by_the_next_slow_paths(host, tcmd, is_killed):
    puppet = Puppet(host)
    host.tcmctl("set", puppet.pid, f"{BUDGET}=4M")
    tcmd.kill() if is_killed else tcmd.stop()
    tcmd.start()
    wait_until(lambda: puppet.do(NUDGE, "drop", "hold 2") and puppet.pid in host.pids())
    assert tunable(host, puppet.pid, BUDGET) == ("4M", "operator", False)
    assert holdings(puppet.pid) == (3, 1)


def test_exec_and_exit_end_a_listing(host, tcmd):
    before = holdings(tcmd.process.pid)
    shell = host.spawn("bash", "-c", f"read -r; exec env -u LD_PRELOAD {PUPPET}")
    puppet = Puppet(host)
    host.wait_for(shell.pid)
    print(file=shell.stdin, flush=True)
    wait_until(lambda: host.pids() == [puppet.pid], "the shell to go from the list")
    assert shell.poll() is None
    puppet.process.kill()
    wait_until(lambda: holdings(tcmd.process.pid) <= before, "tcmd to let go of both")


def test_short_processes_leave_nothing_and_crowd_out_no_service(host, tcmd):
    """An ordinary user may connect 5,000 times at once, and 500 times a second."""
    library = host.directory / "libtcm.so"
    library.write_bytes((BUILD / "libtcm.so").read_bytes())
    user = {"user": 65534} if os.geteuid() == 0 else {}
    before = holdings(tcmd.process.pid)
    storm = host.spawn("perl", "-e", "for (1..12000) { fork or do { $x = 'x' x 3e5; kill 9, $$ }; "
                       "wait } exec 'cat'", env={"LD_PRELOAD": str(library)}, **user)
    wait_until(lambda: Path(f"/proc/{storm.pid}/comm").read_text() == "cat\n", timeout=120)
    wait_until(lambda: [each["name"] for each in host.json("list")["processes"]] == ["cat"])
    wait_until(lambda: holdings(tcmd.process.pid) <= (before[0] + 1, 1))
    assert "closed the" not in tcmd.log()
