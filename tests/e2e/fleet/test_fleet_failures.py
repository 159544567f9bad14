"""Whatever befalls etcd or the way to it, no setting is lost, and every host catches up."""

import pytest

from fleet import UNSET, policy
from harness import BUILD, wait_until


@pytest.fixture
def member(fleet):
    host = fleet.add("a")
    fleet.apply(10)
    fleet.expect(10)
    return host


def changes(member):
    """What tcmd has changed in the client since tcmd started."""
    return [event["change"] for event in member.host.json("events", member.client.pid)["events"]]


def rollout(revision, text):
    return {"format": 1, "stable": {"revision": revision, "policy": text}}


def error_of(fleet, name):
    return wait_until(lambda: fleet.hosts().get(name, {}).get("error"), "an error")


def test_the_leader_is_killed(fleet, etcd):
    leader = etcd.leader()
    others = [url for i, url in enumerate(etcd.urls) if i != leader]
    fleet.add("follower", "--etcd", others[0])
    for i in range(8):
        fleet.add(f"h{i}", "--etcd", f"{etcd.urls[leader]},{others[i % 2]}")
    fleet.apply(10)
    fleet.expect(10)
    etcd.kill(leader)
    fleet.apply(20)
    fleet.expect(20)
    assert [len(changes(member)) for member in fleet.members] == [2] * 9


def test_a_host_is_cut_off_until_its_lease_has_expired_and_etcd_is_compacted(fleet, etcd, cable):
    far = fleet.add("far", "--etcd", cable.url)
    fleet.apply(10)
    fleet.expect(10)
    cable.is_cut = True
    far.expect_log("keeps trying")
    fleet.apply(20)
    fleet.apply(30)
    wait_until(lambda: fleet.hosts() == {}, "the lease to expire")
    etcd.compact()
    assert far.cache_mib() == 10
    cable.is_cut = False
    fleet.expect(30)
    assert len(changes(far)) == 2
    assert far.tcmd.log().count("keeps trying") <= 3, "an outage does not flood the log"


def test_a_watch_goes_silent(fleet, cable):
    far = fleet.add("far", "--etcd", cable.url)
    fleet.apply(10)
    fleet.expect(10)
    cable.silence()
    fleet.apply(20)
    fleet.expect(20)
    far.expect_log("keeps trying")


def test_answers_may_come_in_any_pieces(fleet, cable):
    cable.trickles = True
    far = fleet.add("far", "--etcd", cable.url)
    fleet.apply(10, "--etcd", cable.url)
    fleet.expect(10)
    assert "keeps trying" not in far.tcmd.log()


def test_an_endpoint_is_found_by_name_and_its_loss_is_reported(fleet, cable):
    far = fleet.add("far", "--etcd", cable.url.replace("127.0.0.1", "localhost"))
    far.expect_log("in the fleet")
    cable.is_cut = True
    far.expect_log("it ended the connection")


def test_all_of_etcd_is_lost_and_tcmd_restarts(fleet, etcd, member):
    wait_until(member.saved.exists)
    etcd.kill()
    member.tcmd.kill()
    member.start()
    member.expect_log("cannot connect")
    assert member.cache_mib() == 10 and not any("unset" in line for line in changes(member))
    member.add_client()
    member.expect(10)
    assert fleet.run("status", status=1).stderr.count("cannot connect") == 3
    etcd.start()
    fleet.apply(20)
    fleet.expect(20)


def test_etcd_comes_back_empty(fleet, etcd, member):
    other = fleet.add("b")
    fleet.expect(10)
    etcd.wipe()
    etcd.start()
    assert "apply it again" in error_of(fleet, "a") + error_of(fleet, "b")
    refused = fleet.run("apply", fleet.write(policy(20)), "--canary", "b", status=1)
    assert "a keeps a policy that etcd has lost" in refused.stderr
    assert member.cache_mib() == other.cache_mib() == 10
    assert fleet.apply(20, "--wait")["revision"] == 1
    fleet.expect(20)


def test_a_revoked_lease_and_a_deleted_record_are_replaced(fleet, etcd, member):
    key = fleet.keys + "hosts/a"
    etcd.ctl("lease", "revoke", f"{etcd.json('get', key)['kvs'][0]['lease']:x}")
    fleet.settle()
    etcd.ctl("del", key)
    fleet.settle()


def test_a_tcmd_that_stops_withdraws_its_record(fleet):
    fleet.interval = "1h"
    member = fleet.add("a")
    member.expect_log("in the fleet")
    member.tcmd.stop()
    assert fleet.hosts() == {}


@pytest.mark.parametrize("value, cause", [
    (rollout(2, policy(20) + "huge_pages = often\n"), "revision 2:3: 'often'"),
    ({**rollout(2, policy(20)), "format": 2}, "upgrade tcm"),
    ({"format": 1, "stable": []}, "not in tcm's format"),
    ("[default]", "not in tcm's format"),
    (None, "apply it again"),
])
def test_a_policy_that_cannot_be_read_is_refused(fleet, etcd, member, value, cause):
    key = fleet.keys + "rollout"
    etcd.put(key, value) if value else etcd.ctl("del", key)
    wait_until(lambda: cause in etcd.values(fleet.keys + "hosts/")["a"].get("error", ""), cause)
    member.tcmd.stop()
    member.start()
    assert member.cache_mib() == 10
    if cause == "upgrade tcm":
        assert cause in fleet.run("apply", fleet.write(policy(30)), status=1).stderr
    else:
        assert fleet.apply(30, "--wait")["revision"] > 1
        fleet.expect(30)


def test_a_newer_tunable_is_passed_over_and_reported(fleet, etcd, member):
    etcd.put(fleet.keys + "rollout", rollout(2, policy(20) + "warp_factor = 9\n"))
    fleet.expect(20)
    assert "a: revision 2:3: passed over 'warp_factor'" in fleet.run("status").stdout


def test_a_policy_that_cannot_be_saved_is_in_force_and_is_saved_later(fleet):
    state = fleet.directory / "missing" / "state"
    member = fleet.add("a", "--state-dir", state)
    fleet.apply(10)
    fleet.expect(10)
    wait_until(lambda: "cannot save" in str(fleet.hosts()["a"]["warnings"]))
    state.parent.mkdir()
    wait_until(lambda: not fleet.hosts()["a"]["warnings"])
    assert [path.name for path in state.iterdir()] == [member.saved.name]


@pytest.mark.parametrize("spoil, cause", [
    (lambda path: path.write_text('{"format": 1, "sta'), "not in tcm's format"),
    (lambda path: path.chmod(0o666), "another user could have written it"),
])
def test_a_spoilt_saved_policy_is_not_used(fleet, cable, spoil, cause):
    member = fleet.add("a", "--etcd", cable.url)
    fleet.apply(10)
    fleet.expect(10)
    member.tcmd.stop()
    spoil(member.saved)
    cable.is_cut = True
    member.start()
    member.expect_log(cause)
    member.expect(UNSET)
    cable.is_cut = False
    fleet.expect(10)


def test_two_hosts_with_one_name_are_reported(fleet):
    fleet.add("twin")
    fleet.add("twin")
    wait_until(lambda: "twin: two hosts have this name" in fleet.run("status").stdout)


def test_a_name_that_never_resolves_does_not_hold_tcmd_up(fleet, etcd):
    by_name = etcd.urls[0].replace("127.0.0.1", "stuck.invalid")
    member = fleet.add("a", "--etcd", by_name,
                       env={"LD_PRELOAD": str(BUILD / "tests/e2e/fleet/stuck_resolver")})
    member.expect_log("resolver stuck")
    assert member.cache_mib() is UNSET
    member.expect_log("did not answer in time")
    assert member.cache_mib() is UNSET


@pytest.mark.parametrize("arguments, message", [
    (["--host-name", "a/b"], "--host-name takes"),
    (["--host-label", "zone"], "takes KEY=VALUE"),
    (["--etcd-interval", "15"], "from 500ms to 1h"),
    (["--etcd", "127.0.0.1"], "write it as https://HOST:PORT"),
])
def test_tcmd_refuses_a_bad_option(host, unstarted_tcmd, arguments, message):
    result = host.run(BUILD / "tcmd", "--config", unstarted_tcmd.config, *arguments,
                      preload=False, status=None)
    assert result.returncode != 0 and message in result.stderr
