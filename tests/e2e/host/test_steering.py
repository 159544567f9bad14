"""The tuner and the relief of pressure, on real processes."""

import os
import signal
import time

import pytest

from cgroups import limited_cgroup
from harness import MIB, wait_until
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


def peak_in_turn(host, enter, registers):
    """Returns the processes, each of which has needed 60% of the limit for a moment."""
    puppets = [Puppet(host, registers=registers, preexec_fn=enter) for _ in range(3)]
    for puppet in 2 * puppets:
        puppet.ask("hold 240")
        time.sleep(0.2)  # the pace of the workload
        puppet.ask("drop")
        time.sleep(0.3)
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
