"""The policy file, in a running tcmd."""

import os
import socket

import pytest

from harness import BUILD, MIB, wait_until
from puppets import Puppet

BUDGET = "max_total_thread_cache_bytes"


def wait_for_value(host, pid, name, value, source):
    wait_until(lambda: host.tunable(pid, name) == (value, source), f"{name} to be {value}")


def test_sections_and_drop_ins_apply_at_registration(host, unstarted_tcmd):
    unstarted_tcmd.config.write_text(
        f"[default]\n{BUDGET} = 2M\nhuge_pages = off\n[name web-*]\n{BUDGET} = 3M\n"
        f"[user {os.geteuid()}]\nmax_free_list_length = 77\n[unit none]\nmax_free_list_length = 1\n"
    )
    drop_ins = host.directory / "tcmd.conf.d"
    drop_ins.mkdir()
    (drop_ins / "20-late.conf").write_text(f"[name web-2]\n{BUDGET} = 5M", encoding="utf-16")
    (drop_ins / "10-early.conf").write_text(f"[name web-2]\n{BUDGET} = 4M")
    (drop_ins / "30-old.conf.bak").write_text("not a policy")
    unstarted_tcmd.start()

    for name, mebibytes in (("db", 2), ("web-1", 3), ("web-2", 5)):
        pid = Puppet(host, name).pid
        assert host.tunable(pid, BUDGET) == (mebibytes * MIB, "policy")
        assert host.tunable(pid, "huge_pages") == ("off", "policy")
        assert host.tunable(pid, "max_free_list_length") == (77, "policy")
    assert "[name web-2] at " in host.json("events", pid)["events"][0]["reason"]


def test_reload_replaces_values_and_a_bad_one_keeps_them(host, tcmd):
    pid = Puppet(host).pid
    tcmd.reload(f"[default]\n{BUDGET} = 2M\nhuge_pages = off\n")
    assert host.tunable(pid, BUDGET) == (2 * MIB, "policy")

    tcmd.reload(f"[default]\n{BUDGET} = 3M\nrelease_dleay_ms = 1s\n")
    assert f"{tcmd.config}:3: there is no key 'release_dleay_ms'; did you mean " in tcmd.log()
    assert host.tunable(pid, BUDGET) == (2 * MIB, "policy")
    assert host.tunable(Puppet(host).pid, BUDGET) == (2 * MIB, "policy")

    tcmd.reload(f"[default]\n{BUDGET} = 3M\n")
    assert host.tunable(pid, BUDGET) == (3 * MIB, "policy")
    assert host.tunable(pid, "huge_pages") == ("auto", "default")


def test_a_restarted_tcmd_withdraws_what_its_policy_no_longer_says(host, tcmd):
    tcmd.reload(f"[default]\n{BUDGET} = 2M\n")
    pid = Puppet(host, env={"TCM_AGENT": "on"}).pid
    wait_for_value(host, pid, BUDGET, 2 * MIB, "policy")
    tcmd.kill()
    tcmd.config.write_text("")
    tcmd.start()
    host.wait_for(pid)
    assert host.tunable(pid, BUDGET)[1] == "default"


def test_a_process_that_renames_itself_is_matched_again(host, tcmd):
    tcmd.reload(f"[name worker]\n{BUDGET} = 2M\n")
    puppet = Puppet(host).do("name worker")
    wait_until(lambda: host.json("list")["processes"][0]["name"] == "worker")
    wait_for_value(host, puppet.pid, BUDGET, 2 * MIB, "policy")


def test_check_names_every_error_and_a_bad_policy_stops_the_start(host, unstarted_tcmd):
    config = unstarted_tcmd.config
    config.write_text(f"[default]\n{BUDGET} = 1\n\n[daemon]\ntunr = off\n")
    for arguments in (["--check"], []):
        result = host.run(BUILD / "tcmd", "--config", config, *arguments, preload=False, status=1)
        first, second = result.stderr.splitlines()
        assert f"{config}:2: '1' is out of range" in first and "from 512K to 1G" in first
        assert f"{config}:5: there is no key 'tunr'; did you mean tuner?" in second
    config.unlink()
    result = host.run(BUILD / "tcmd", "--config", config, "--check", preload=False, status=1)
    assert f"{config}: cannot read it: No such file" in result.stderr


def test_tcmd_notifies_its_supervisor(host, unstarted_tcmd):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as supervisor:
        supervisor.bind(str(host.directory / "notify"))
        supervisor.settimeout(30)
        env = {"NOTIFY_SOCKET": supervisor.getsockname(), "WATCHDOG_USEC": "300000"}
        unstarted_tcmd.start(env=env)
        assert [supervisor.recv(99) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]


def test_a_swapped_link_takes_effect_with_no_signal(host, unstarted_tcmd):
    def publish(version, text):
        """As the kubelet updates a ConfigMap."""
        (host.directory / version).mkdir()
        (host.directory / version / "tcmd.conf").write_text(text)
        (host.directory / "..new").symlink_to(version)
        (host.directory / "..new").rename(host.directory / "..data")

    publish("..1", "[default]\nrelease_delay_ms = 1s\n")
    unstarted_tcmd.config.unlink()
    unstarted_tcmd.config.symlink_to("..data/tcmd.conf")
    unstarted_tcmd.start()
    pid = Puppet(host).pid
    publish("..2", "[default]\nrelease_delay_ms = soon\n")
    wait_until(lambda: "kept the old policy" in unstarted_tcmd.log())
    assert host.tunable(pid, "release_delay_ms") == (1000, "policy")
    publish("..3", "[default]\nrelease_delay_ms = 3s\n")
    wait_until(lambda: host.tunable(pid, "release_delay_ms") == (3000, "policy"))


@pytest.mark.parametrize("options", [[], ["--stay-up"]], ids=["systemd", "stay-up"])
def test_supervised_it_starts_despite_errors_and_waits_for_the_mend(host, unstarted_tcmd, options):
    unstarted_tcmd.config.write_text("[default]\nrelease_delay_ms = 1s\n")
    unstarted_tcmd.start()
    pid = Puppet(host, env={"TCM_AGENT": "on"}).pid
    wait_until(lambda: host.tunable(pid, "release_delay_ms") == (1000, "policy"))
    unstarted_tcmd.kill()
    unstarted_tcmd.config.write_text("[default]\nrelease_dleay_ms = 2s\n")
    unstarted_tcmd.start(*options, env={} if options else {"NOTIFY_SOCKET": "/no/such/socket"})
    host.wait_for(pid)
    assert "until the file is mended" in unstarted_tcmd.log()
    assert host.tunable(pid, "release_delay_ms") == (1000, "policy")
    unstarted_tcmd.config.write_text("[default]\nrelease_delay_ms = 2s\n")
    wait_until(lambda: host.tunable(pid, "release_delay_ms") == (2000, "policy"))


def test_a_look_up_that_hangs_stops_nothing_else(host, unstarted_tcmd):
    """The user database is a pipe that nobody writes to."""
    os.mkfifo(host.directory / "passwd")
    unstarted_tcmd.config.write_text("[user shop]\nhuge_pages = off\n")
    unstarted_tcmd.start(env={"LD_PRELOAD": "libnss_wrapper.so", "NSS_WRAPPER_GROUP": "/etc/group",
                              "NSS_WRAPPER_PASSWD": str(host.directory / "passwd")})
    pid = Puppet(host).pid
    unstarted_tcmd.reload("[user shop]\nhuge_pages = off\n[name puppet]\nrelease_delay_ms = 1s\n")
    assert host.tunable(pid, "release_delay_ms") == (1000, "policy")
    unstarted_tcmd.kill()


def test_a_user_that_is_added_later_is_found(host, unstarted_tcmd):
    passwd = host.directory / "passwd"
    passwd.write_text("other:x:7:7::/:/bin/sh\n")
    os.utime(passwd, (0, 0))
    policy = "[user shop]\nhuge_pages = off\n"
    unstarted_tcmd.config.write_text(policy)
    unstarted_tcmd.start(env={"LD_PRELOAD": "libnss_wrapper.so", "NSS_WRAPPER_GROUP": "/etc/group",
                              "NSS_WRAPPER_PASSWD": str(passwd)})
    pid = Puppet(host).pid
    wait_until(lambda: "there is no user 'shop'" in unstarted_tcmd.log())
    passwd.write_text(f"shop:x:{os.geteuid()}:7::/:/bin/sh\n")
    unstarted_tcmd.reload(policy)
    wait_until(lambda: host.tunable(pid, "huge_pages") == ("off", "policy"))


def test_a_pipe_that_nobody_writes_is_no_empty_policy(host):
    os.mkfifo(host.directory / "pipe")
    refusal = host.run(BUILD / "tcmd", "--check", "--config", host.directory / "pipe",
                       preload=False, status=1)
    assert "cannot read it: No data" in refusal.stderr


def test_an_event_names_the_section_that_gave_the_value(host, tcmd):
    pid = Puppet(host).pid
    tcmd.reload("[default]\nrelease_delay_ms = 1s\n[name puppet]\nhuge_pages = off\n")
    events = wait_until(lambda: host.json("events", pid)["events"])
    assert {event["change"].split(":")[0]: event["reason"] for event in events} == {
        "release_delay_ms": f"[default] at {tcmd.config}:1",
        "huge_pages": f"[name puppet] at {tcmd.config}:3"}


def test_a_default_that_undoes_an_earlier_section_gets_a_warning(host, unstarted_tcmd):
    def warnings(policy):
        unstarted_tcmd.config.write_text(policy)
        return host.run(BUILD / "tcmd", "--config", unstarted_tcmd.config, "--check",
                        preload=False).stderr

    named, default = "[name a]\nhuge_pages = off\n", "[default]\nhuge_pages = auto\n"
    assert ":3: this [default] overrides the huge_pages of [name a]" in warnings(named + default)
    assert warnings(default + named) == warnings(named + "[default]\nrelease_delay_ms = 1\n") == ""


def test_check_refuses_a_socket_path_that_is_a_file(host, unstarted_tcmd):
    path = unstarted_tcmd.config
    result = host.run(BUILD / "tcmd", "--config", path, "--socket", path, "--check", preload=False,
                      status=1)
    assert "is not a socket" in result.stderr
