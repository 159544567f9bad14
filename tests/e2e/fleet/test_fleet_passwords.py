"""etcd's password login, with the roles that docs/fleet.md prescribes."""

import subprocess

import pytest

from etcd import Etcd, documented_commands
from fleet import UNSET, Fleet, policy
from harness import BUILD, wait_until

SECRET = "s3cret with spaces"


@pytest.fixture
def etcd(tmp_path, request):
    """Its authentication is not yet on. With "jwt", a token lasts 2 s however much it is used."""
    flags = ["--unsafe-no-fsync", "--bcrypt-cost=4"]
    if getattr(request, "param", None) == "jwt":
        key = tmp_path / "jwt.key"
        subprocess.run(["openssl", "genrsa", "-out", key], check=True, capture_output=True)
        flags.append(f"--auth-token=jwt,priv-key={key},sign-method=RS256,ttl=2s")
    server = Etcd(tmp_path, size=1, flags=flags)
    try:
        server.start()
        for command in documented_commands():
            if command != ["auth", "enable"]:
                server.ctl(*(f"--new-user-password={SECRET}" if word == "--no-password" else word
                             for word in command))
        server.ctl_flags = [f"--user=root:{SECRET}"]
        yield server
    finally:
        server.kill()


@pytest.fixture
def password(tmp_path):
    path = tmp_path / "password"
    path.write_text(SECRET + "\n")
    return path


@pytest.fixture
def fleet(etcd, password):
    with Fleet(etcd, ["--etcd-prefix=/tcm", "--etcd-user=tcm-operator",
                      f"--etcd-password-file={password}"]) as hosts:
        yield hosts


def count_logins(etcd):
    return etcd.count_calls("Authenticate", "OK")


@pytest.mark.parametrize("etcd", ["simple", "jwt"], indirect=True)
def test_a_host_logs_in_again_whenever_its_token_stops_working(fleet, etcd):
    member = fleet.add("a", "--etcd-user=tcm-host")
    fleet.settle()
    for mib, commands in [(10, ["auth enable"]), (20, ["role add other"]),
                          (30, ["auth disable", "auth enable"])]:
        assert "keeps trying" not in member.tcmd.log()
        for command in commands:
            etcd.ctl(*command.split())
        fleet.apply(mib, "--wait")
        member.expect(mib)
    assert "permission denied" in fleet.run("rollback", "--etcd-user=tcm-host", status=1).stderr
    member.tcmd.stop()
    assert fleet.hosts() == {}
    # In the last round, a login may find authentication off an instant before it is on again.
    assert all("user name is empty" in line
               for line in member.tcmd.log().splitlines() if "keeps trying" in line)
    assert SECRET not in member.tcmd.log()


@pytest.mark.parametrize("etcd", ["jwt"], indirect=True)
def test_tokens_that_expire_are_renewed_in_tcmd_and_in_a_long_wait(fleet, etcd):
    etcd.ctl("auth", "enable")
    member = fleet.add("a", "--etcd-user=tcm-host")
    fleet.settle()
    before = count_logins(etcd)
    wait_until(lambda: count_logins(etcd) >= before + 2, "two more logins")
    etcd.put("/tcm/v1/hosts/stuck", {"format": 1, "revision": 0})
    late = fleet.run("apply", fleet.write(policy(10)), "--timeout", "4s", status=1)
    assert "stuck has not taken it" in late.stderr and "1 of 2 hosts lack it" in late.stderr
    assert "keeps trying" not in member.tcmd.log()


def test_a_host_logs_in_once_through_etcds_proxy(fleet, etcd):
    etcd.ctl("auth", "enable")
    with etcd.proxy() as url:
        before = count_logins(etcd), etcd.count_calls("Txn", "OK")
        member = fleet.add("a", "--etcd-user=tcm-host", "--etcd", url)
        wait_until(lambda: etcd.count_calls("Txn", "OK") >= before[1] + 3, "three reports")
        assert count_logins(etcd) == before[0] + 1
        fleet.apply(10, "--wait", "--etcd", url)
        member.expect(10)
        assert "keeps trying" not in member.tcmd.log()


def test_a_wrong_password_is_named_and_a_new_one_needs_no_restart(fleet, etcd, password):
    etcd.ctl("auth", "enable")
    fleet.apply(10)
    password.write_text("mistaken")
    refused = fleet.run("status", status=1).stderr
    member = fleet.add("a", "--etcd-user=tcm-host")
    member.expect_log("check --etcd-user and the password")
    assert "check --etcd-user and the password" in refused and member.cache_mib() is UNSET
    assert "mistaken" not in refused + member.tcmd.log()
    password.write_text(SECRET + "\r\n")
    fleet.expect(10)


def test_tcmctl_takes_the_login_from_variables_and_a_pipe(host, etcd):
    etcd.ctl("auth", "enable")
    env = {"TCMCTL_ETCD": etcd.urls[0]}
    assert "give --etcd-user" in host.tcmctl("fleet", "status", env=env, status=1).stderr
    env.update(TCMCTL_ETCD_USER="tcm-operator", TCMCTL_ETCD_PASSWORD_FILE="/dev/stdin")
    assert host.json("fleet", "status", env=env, input=SECRET)["revision"] == 0


@pytest.mark.parametrize("program", [["tcmctl", "fleet", "status"],
                                     ["tcmd", "--check", "--config=/dev/null"]])
@pytest.mark.parametrize("options, message", [
    (["--etcd-user=me"], "give both"),
    (["--etcd-user=me:s3cret"], "takes only a name"),
    (["--etcd-user=me", "--etcd-password=s3cret"], "No such file"),
    (["--etcd-user=me", "--etcd-password-file=/dev/null"], "is empty"),
    (["--etcd=http://me:s3cret@127.0.0.1:1"], "takes no user or password"),
    (["--etcd=http://me:s3cret,x@127.0.0.1:1"], "takes no user or password"),
])
def test_a_password_in_the_wrong_place_is_refused_and_not_repeated(host, program, options, message):
    result = host.run(BUILD / program[0], *program[1:], "--etcd=127.0.0.1:1", *options,
                      preload=False, status=None)
    assert result.returncode != 0 and message in result.stderr and "s3cret" not in result.stderr
