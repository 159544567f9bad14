"""TLS, and the roles that docs/fleet.md prescribes, run as that page spells them."""

import pytest

from etcd import Authority, Cable, Etcd, documented_commands
from fleet import UNSET, Fleet, policy


@pytest.fixture(scope="module")
def etcd(tmp_path_factory):
    directory = tmp_path_factory.mktemp("etcd")
    secure = Etcd(directory, size=1, authority=Authority(directory, "ours"))
    secure.stranger = Authority(directory, "theirs")
    try:
        secure.start()
        for command in documented_commands():
            secure.ctl(*command)
        yield secure
    finally:
        secure.kill()


@pytest.fixture
def fleet(etcd):
    with Fleet(etcd, [*etcd.authority.options("tcm-operator"), "--etcd-prefix=/tcm"]) as hosts:
        hosts.as_host = etcd.authority.options("tcm-host")
        yield hosts
    etcd.ctl("del", "--prefix", "/tcm/")


def test_a_fleet_runs_over_tls_within_its_roles(fleet):
    member = fleet.add("a", *fleet.as_host)
    fleet.add("b", *fleet.as_host)
    fleet.apply(10)
    fleet.expect(10)
    fleet.apply(20, "--canary", "a", "--wait")
    fleet.expect(10, ["a"], 20)
    fleet.run("rollback", 1)
    fleet.expect(10)
    assert "keeps trying" not in member.tcmd.log()
    member.tcmd.stop()
    assert list(fleet.hosts()) == ["b"]
    assert "permission denied" in fleet.run("rollback", *fleet.as_host, status=1).stderr


def test_the_largest_policy_passes_as_both_stable_and_canary(fleet):
    fleet.add("a", *fleet.as_host)
    fleet.settle()
    bulk = f"[name {'x' * 250}]\nhuge_pages = off\n" * 945
    fleet.run("apply", fleet.write(bulk + policy(10)))
    fleet.run("apply", fleet.write(bulk + policy(20)), "--canary", "a")
    fleet.expect(20)
    assert len(fleet.json("history", 2)["policy"]) > 254 << 10


def test_a_host_that_may_not_write_still_follows_the_policy(fleet, etcd):
    etcd.ctl("user", "add", "reader", "--no-password")
    etcd.ctl("role", "add", "reader")
    etcd.ctl("role", "grant-permission", "reader", "read", "/tcm/v1/rollout")
    etcd.ctl("user", "grant-role", "reader", "reader")
    member = fleet.add("a", *etcd.authority.options("reader"))
    member.expect_log("needs a role")
    fleet.apply(10)
    member.expect(10)


def test_a_connection_goes_silent(fleet, etcd):
    cable = Cable(etcd.urls[0])
    member = fleet.add("a", *fleet.as_host, "--etcd", cable.url)
    fleet.settle()
    cable.silence()
    fleet.apply(10)
    fleet.expect(10)
    member.expect_log("did not answer in time")
    cable.close()


@pytest.mark.parametrize("spoil, message", [
    (lambda etcd: [f"--etcd-cacert={etcd.stranger.cert}"], "its certificate is not trusted"),
    (lambda etcd: ["--etcd", etcd.urls[0].replace("127.0.0.1", "localhost")], "name that address"),
    (lambda etcd: etcd.stranger.options("tcm-host")[1:], "refused the client certificate"),
    (lambda etcd: [f"--etcd-key={etcd.stranger.key}"], "a certificate and its unencrypted key"),
    (lambda etcd: [f"--etcd-cacert={etcd.stranger.key}"], "must be a certificate in PEM"),
])
def test_a_wrong_certificate_is_refused_with_its_cause(fleet, etcd, spoil, message):
    fleet.apply(10)
    assert message in fleet.run("apply", fleet.write(policy(20)), *spoil(etcd), status=1).stderr
    member = fleet.add("a", *fleet.as_host, *spoil(etcd))
    member.expect_log(message)
    assert member.cache_mib() is UNSET
    assert fleet.json("status")["revision"] == 1 and fleet.hosts() == {}


def test_a_missing_certificate_and_a_missing_https_are_named(host, etcd):
    def complaint(*options):
        return host.tcmctl("fleet", "status", *options, status=1).stderr

    assert "need a client certificate" in complaint(
        "--etcd", etcd.urls[0], "--etcd-cacert", etcd.authority.cert)
    assert "need https://" in complaint("--etcd", etcd.urls[0].replace("https", "http"))
