"""Users are kept apart, and each is held to its limits."""

import contextlib
import os
import resource
import shutil

import pytest

import wire
from harness import BUILD, wait_until
from puppets import Puppet
from wire import Link

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as other users")

ALICE, BOB, TCM_GID = 60001, 60002, 60010


def as_user(uid, groups=()):
    return {"user": uid, "group": uid, "extra_groups": list(groups), "preload": False}


@pytest.fixture(autouse=True)
def public_programs(host):
    """The build directory may be closed to other users."""
    for name in ("tcmd", "tcmctl", "libtcm.so"):
        shutil.copy(BUILD / name, host.directory)


def tcmctl(host, uid, *arguments, groups=(), status=0):
    return host.run(host.directory / "tcmctl", *arguments, status=status, **as_user(uid, groups))


def start_as(host, uid):
    process = host.spawn(host.directory / "tcmctl", "run", "cat", **as_user(uid))
    host.wait_for(process.pid)
    return process.pid


@contextlib.contextmanager
def acting_as(uid):
    os.seteuid(uid)
    try:
        yield
    finally:
        os.seteuid(0)


def test_one_user_can_neither_see_nor_retune_anothers_process(host, tcmd):
    hers, his = start_as(host, ALICE), start_as(host, BOB)
    tcmctl(host, ALICE, "set", hers, "huge_pages=off")
    for command in (["stats"], ["release"], ["unset", "huge_pages"], ["set", "huge_pages=auto"]):
        assert tcmctl(host, BOB, command[0], hers, *command[1:], status=1).stdout == ""
    tcmctl(host, BOB, "set", "--all", "huge_pages=auto")
    assert host.tunable(hers, "huge_pages") == ("off", "operator")

    for command in ("list", "events"):
        text = tcmctl(host, BOB, command, "--json").stdout
        assert f'"pid": {his}' in text and f'"pid": {hers}' not in text
    assert "1 process on" in tcmctl(host, BOB, "stats").stdout
    assert host.pids() == sorted([hers, his])


def test_the_group_tcm_sees_everything(host, unstarted_tcmd):
    groups = host.directory / "group"
    groups.write_text(f"tcm:x:{TCM_GID}:\n")
    unstarted_tcmd.start(env={
        "LD_PRELOAD": "libnss_wrapper.so",
        "NSS_WRAPPER_GROUP": str(groups),
        "NSS_WRAPPER_PASSWD": "/etc/passwd",
    })
    hers = start_as(host, ALICE)
    tcmctl(host, BOB, "release", hers, status=1)
    tcmctl(host, BOB, "release", hers, groups=[1234, TCM_GID])


def test_ownership_follows_a_change_of_user(host, tcmd):
    dropped = Puppet(host).do(f"setuid {ALICE}")
    halfway = Puppet(host).do(f"setruid {ALICE}")
    set_gid = Puppet(host).do(f"setegid {TCM_GID}", f"setuid {ALICE}")
    for puppet in (dropped, halfway, set_gid):
        wait_until(lambda: [ALICE] == [
            each["uid"] for each in host.json("list")["processes"] if each["pid"] == puppet.pid
        ])
    tcmctl(host, ALICE, "release", dropped.pid)
    tcmctl(host, ALICE, "release", halfway.pid, status=1)  # it can become root again
    tcmctl(host, ALICE, "release", set_gid.pid, status=1)


def test_an_ordinary_user_runs_it_all_with_no_configuration(host):
    runtime = host.directory / "runtime"
    runtime.mkdir()
    os.chown(runtime, ALICE, ALICE)
    host.env["TCM_SOCKET"] = str(runtime / "tcm/tcmd.sock")
    host.spawn(host.directory / "tcmd", "--config", os.devnull, **as_user(ALICE))
    wait_until(lambda: tcmctl(host, ALICE, "list", status=None).returncode == 0)
    tcmctl(host, ALICE, "release", start_as(host, ALICE))

    (runtime / "tcm").chmod(0o777)
    assert "a tcmd that you trust" in tcmctl(host, BOB, "list", status=1).stderr


def test_a_user_has_a_share_of_the_connections(host, unstarted_tcmd):
    unstarted_tcmd.start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128)))
    with acting_as(ALICE):
        links = [Link.connect(host.socket, wire.CONTROL) for _ in range(20)]
    assert "too many connections" in tcmctl(host, ALICE, "list", status=1).stderr
    tcmctl(host, BOB, "list")
    links.pop().close()
    wait_until(lambda: tcmctl(host, ALICE, "list", status=None).returncode == 0)


def test_a_user_that_floods_is_cut_off(host, tcmd):
    with acting_as(ALICE):
        link = Link.connect(host.socket, wire.CONTROL)
    with contextlib.suppress(OSError):
        link.socket.sendall(wire.pack(list_request={}) * 50000)
    wait_until(lambda: "too many requests" in tcmd.log())
    tcmctl(host, BOB, "list")
