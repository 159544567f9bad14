"""The tuner and the relief of pressure, on real processes."""

import os
import signal
import subprocess
import sys
import time

import pytest

from cgroups import limited_cgroup, limited_cgroups
from harness import BUILD, MIB, accepts_connections, wait_until
from puppets import Puppet

BUDGET = "max_total_thread_cache_bytes"
DELAY = "release_delay_ms"


def events_of(host, actor):
    return [event for event in host.json("events")["events"] if event["actor"] == actor]


def test_the_tuner_keeps_to_its_budget_and_off_set_values(host, tcmd):
    tcmd.reload("[daemon]\nidle_budget = 8M\npressure = off\n")
    tuned = Puppet(host, env={"TCM_RELEASE_DELAY_MS": "-1"}).do("fill_caches 16")
    pinned = Puppet(host, env={"TCM_RELEASE_DELAY_MS": "-1"}).do(f"set {BUDGET} 30M")
    pinned.do("fill_caches 16")
    wait_until(lambda: host.stats(tuned.pid)["bytes"]["thread_cache"] <= 4 * MIB, "the cut")
    assert host.tunable(tuned.pid, BUDGET)[1] == "auto"
    assert "the budget of 8.0 MiB is short" in events_of(host, "tuner")[0]["reason"]
    tunables = host.stats(pinned.pid)["tunables"].values()
    assert not any("auto" in [each["source"], *each["overridden_sources"]] for each in tunables)

    tcmd.reload("[daemon]\ntuner = off\npressure = off\n")
    wait_until(lambda: host.tunable(tuned.pid, BUDGET)[1] == "default", "the limit to be lifted")


def test_advice_changes_nothing(host, tcmd):
    tcmd.reload("[daemon]\nidle_budget = 2M\ntuner = advise\npressure = off\n")
    puppet = Puppet(host).do("churn 4")
    assert wait_until(lambda: events_of(host, "tuner"))[0]["change"].startswith("advice: set ")
    assert {each["source"] for each in host.stats(puppet.pid)["tunables"].values()} == {"default"}


def test_a_restarted_tcmd_clears_old_auto_values(host, tcmd):
    tcmd.reload("[daemon]\nidle_budget = 2M\npressure = off\n")
    puppet = Puppet(host).do("churn 4")
    wait_until(lambda: host.tunable(puppet.pid, BUDGET)[1] == "auto", "the cut")
    tcmd.kill()
    tcmd.config.write_text("[daemon]\ntuner = off\npressure = off\n")
    tcmd.start()
    host.wait_for(puppet.pid)
    assert host.tunable(puppet.pid, BUDGET)[1] == "default"


def take_turns(puppets):
    """Each needs 60% of the limit for a moment."""
    for puppet in 2 * puppets:
        puppet.ask("hold 240")
        time.sleep(0.2)  # the pace of the workload
        puppet.ask("drop")
        time.sleep(0.3)


def peak_in_turn(host, enter, registers):
    puppets = [Puppet(host, registers=registers, preexec_fn=enter) for _ in range(3)]
    take_turns(puppets)
    return puppets


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can make a cgroup")
def test_processes_that_peak_in_turn_survive_only_with_tcmd(host, unstarted_tcmd):
    with limited_cgroup(400 * MIB) as enter:
        statuses = [puppet.process.poll() for puppet in peak_in_turn(host, enter, False)]
    assert -signal.SIGKILL in statuses

    unstarted_tcmd.config.write_text("")
    unstarted_tcmd.start()
    with limited_cgroup(400 * MIB) as enter:
        puppets = peak_in_turn(host, enter, True)
        assert [puppet.process.poll() for puppet in puppets] == [None] * 3
        assert "of its 400 MiB" in events_of(host, "pressure")[0]["reason"]
        assert host.tunable(puppets[0].pid, DELAY)[1] == "auto"
        wait_until(lambda: host.tunable(puppets[0].pid, DELAY)[1] == "default", "it to relax", 60)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can make a cgroup")
def test_at_the_limit_even_a_hoarder_releases(host, tcmd):
    tcmd.reload("")
    with limited_cgroup(400 * MIB) as enter:
        hoarder = Puppet(host, preexec_fn=enter, env={"TCM_RELEASE_DELAY_MS": "-1"})
        hoarder.do("hold 100", "drop")
        grower = Puppet(host, preexec_fn=enter, env={"TCM_HUGE_PAGES": "off"})
        for _ in range(170):
            grower.do("hold 2")
            time.sleep(0.02)
        assert hoarder.process.poll() is None
        assert host.tunable(hoarder.pid, DELAY) == (-1, "env")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can make a cgroup")
def test_a_crowd_of_quiet_cgroups_does_not_delay_the_one_that_grows(host, tcmd):
    tcmd.reload("")
    with limited_cgroups(400 * MIB, 221) as (enter, *others):
        for other in others:
            Puppet(host, registers=False, preexec_fn=other)
        puppets = [Puppet(host, preexec_fn=enter) for _ in range(3)]
        wait_until(lambda: len(host.pids()) == 223)
        take_turns(puppets)
        assert [puppet.process.poll() for puppet in puppets] == [None] * 3


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can make a cgroup")
def test_dentries_do_not_count_as_used(host, tcmd):
    tcmd.reload("")
    look_for_absent_files = ("import os\nprefix = f'/usr/absent-{os.getpid()}-'\n"
                             "for number in range(600_000): os.path.exists(f'{prefix}{number}')")
    with limited_cgroup(100 * MIB) as enter:
        puppet = Puppet(host, preexec_fn=enter)
        subprocess.run([sys.executable, "-S", "-c", look_for_absent_files], preexec_fn=enter,
                       check=True)
        time.sleep(1.5)  # more than the longest time between two looks
        assert host.tunable(puppet.pid, DELAY)[1] == "default"
        puppet.do("hold 88")
        wait_until(lambda: host.tunable(puppet.pid, DELAY)[1] == "auto", "the pressure")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can make a cgroup")
def test_a_steady_service_is_let_off_until_its_cgroup_grows(host, tcmd):
    tcmd.reload("")
    with limited_cgroup(400 * MIB) as enter:
        service = Puppet(host, preexec_fn=enter).do("hold 320", "serve 20")
        wait_until(lambda: host.tunable(service.pid, DELAY)[1] == "auto", "the pressure")
        wait_until(lambda: host.tunable(service.pid, DELAY)[1] == "default", "its reprieve")
        assert "it takes back what it releases" in events_of(host, "pressure")[-1]["reason"]
        Puppet(host, preexec_fn=enter).do("hold 20")
        wait_until(lambda: host.tunable(service.pid, DELAY)[1] == "auto", "the pressure again")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can make a cgroup")
@pytest.mark.parametrize("has_mount", [True, False])
def test_tcmd_in_a_cgroup_namespace_sees_the_limits_or_says_so(host, has_mount):
    hide = "" if has_mount else "umount -R /sys/fs/cgroup &&"
    with limited_cgroups(200 * MIB, 2) as (enter_own, enter):
        daemon = host.spawn("unshare", "--cgroup", "--mount", "sh", "-c", f'{hide} exec "$0" "$@"',
                            BUILD / "tcmd", "--config", os.devnull, preload=False,
                            preexec_fn=enter_own, stderr=subprocess.PIPE)
        wait_until(lambda: accepts_connections(host.socket), "tcmd to listen")
        puppet = Puppet(host, preexec_fn=enter).do("hold 175")
        if has_mount:
            wait_until(lambda: host.tunable(puppet.pid, DELAY)[1] == "auto", "the pressure")
        daemon.terminate()
        assert ("its limits are not watched" in daemon.stderr.read()) != has_mount
