"""An operator can see what scattered survivors cost, and cure it."""

import os

import pytest

from cgroups import limited_cgroup
from harness import KIB, MIB, rss_bytes
from kinds import NEVER, SURVIVORS, Kind
from puppets import Puppet
from subjects import check_all, finish, start

RELEASED = Kind("survivors", "survivors_are_released_from_outside", SURVIVORS, NEVER)
LIMITED = Kind("survivors", "survivors_are_limited_from_outside", SURVIVORS, NEVER)
PRESSED = Kind("survivors", "survivors_come_under_pressure", (), NEVER)
FREE_TIERS = ("thread_cache", "transfer_cache", "page_heap_free")
TIERS = ("in_use", "central_cache", *FREE_TIERS)


def check_each_paused(host, kind, act, env=None):
    """Calls act(pid, size) while the survivors lie scattered. The program checks the outcome."""
    def check(run):
        process = start(host, kind, run, env)
        assert process.stdout.readline() == "ready\n", process.stderr.read()
        host.wait_for(process.pid)
        act(process.pid, run[1])
        finish(process)

    check_all(kind.runs(), check)


def test_release_reaches_between_survivors(host, tcmd):
    check_each_paused(host, RELEASED, lambda pid, _: host.tcmctl("release", pid))


def test_the_soft_limit_reaches_between_survivors(host, tcmd):
    check_each_paused(host, LIMITED, lambda pid, _: host.tcmctl("set", pid, "soft_limit_bytes=1M"))


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can make a cgroup")
@pytest.mark.parametrize("company, size", [("alone", 200), ("threaded", 3000)])
def test_pressure_reaches_between_survivors(host, tcmd, company, size):
    limit_bytes = 400 * MIB
    tcmd.reload("[daemon]\ntuner = off\n")
    with limited_cgroup(limit_bytes) as enter:
        process = start(host, PRESSED, (company, size), preexec_fn=enter)
        assert process.stdout.readline() == "ready\n", process.stderr.read()
        host.wait_for(process.pid)
        # Pressure is critical from 95% of the limit, and only then does tcmd ask for a release.
        ballast_mib = (limit_bytes * 98 // 100 - rss_bytes(process.pid)) // MIB
        Puppet(host, registers=False, preload=False, preexec_fn=enter).do(f"hold {ballast_mib}")
        finish(process)


def test_releasable_predicts_what_release_returns(host, tcmd):
    def act(pid, size):
        before, rss_before = host.stats(pid)["bytes"], rss_bytes(pid)
        assert "releasable" in before
        (outcome,) = host.json("release", pid)["processes"]
        after, rss_after = host.stats(pid)["bytes"], rss_bytes(pid)

        for stats in before, after:
            assert sum(stats[tier] for tier in TIERS) == stats["heap"]
            assert stats["releasable"] <= stats["central_cache"]
        # Larger objects may have a span each, which leaves nothing in the central lists.
        assert size > 3 * KIB or before["releasable"] > 4 * MIB
        assert after["releasable"] < MIB
        assert after["in_use"] == pytest.approx(before["in_use"], abs=64 * KIB)

        predicted = before["releasable"] + sum(before[tier] for tier in FREE_TIERS)
        assert outcome["released_bytes"] == pytest.approx(predicted, abs=2 * MIB)
        assert before["heap"] - after["heap"] == pytest.approx(predicted, abs=2 * MIB)
        # The heap counts the ends of spans that were never touched, and RSS counts metadata.
        assert rss_before - rss_after == pytest.approx(predicted, rel=0.15, abs=4 * MIB)

    # A cached object pins its page until release flushes it, which no figure can foresee.
    small_caches = {"TCM_TRANSFER_CACHE_BYTES": "0", "TCM_MAX_THREAD_CACHE_BYTES": "16K"}
    check_each_paused(host, RELEASED, act, small_caches)
