"""A caller sees and changes only its own pid namespace and those below, by the pids in there."""

import contextlib
import json
import os
import shutil
from pathlib import Path

import pytest

from cgroups import cgroup_below_ours
from harness import BUILD, accepts_connections, wait_until
from puppets import PUPPET

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can make a pid namespace")

DAEMON_UID = 60020
UNSHARE = ("unshare", "--pid", "--fork", "--mount-proc")


@pytest.fixture(params=["root", "unprivileged"])
def daemon(request, host):
    """Only root's can read which namespace a process is in. The other goes by ancestry."""
    os.chown(host.directory, DAEMON_UID, 0)
    user = {} if request.param == "root" else {"user": DAEMON_UID, "group": DAEMON_UID}
    host.spawn(shutil.copy(BUILD / "tcmd", host.directory), "--config", os.devnull, preload=False,
               **user)
    wait_until(lambda: accepts_connections(host.socket), "tcmd to listen")
    return request.param


class Shell:
    """A shell that is not on libtcm itself."""

    def __init__(self, host, *launcher, **options):
        self.host = host
        self.process = host.spawn(*launcher, "sh", preload=False, **options)
        self.run("true")

    def run(self, command):
        print(f"{command} 2>&1; echo \"status $?\"", file=self.process.stdin, flush=True)
        lines = []
        while not (line := self.process.stdout.readline()).startswith("status "):
            assert line, lines
            lines.append(line)
        return int(line.split()[1]), "".join(lines)

    def json(self, arguments):
        status, output = self.run(f"{BUILD}/tcmctl {arguments} --json")
        assert status == 0, output
        return json.loads(output)

    def listed(self):
        return [(each["pid"], each["name"]) for each in self.json("list")["processes"]]

    def start(self, name, launcher=""):
        """Returns the pid of the launcher in here, and that of the program on the host."""
        program = shutil.copy(PUPPET, self.host.directory / name)
        command = f"sleep 999 | {launcher} env LD_PRELOAD={BUILD}/libtcm.so {program} & echo $!"
        pid = int(self.run(command)[1])
        found = wait_until(lambda: [each["pid"] for each in self.host.json("list")["processes"]
                                    if each["name"] == name], f"{name} to register")
        return pid, found[0]


def test_containers_are_kept_apart_and_use_their_own_pids(host, daemon):
    outside, first, second = Shell(host), Shell(host, *UNSHARE), Shell(host, *UNSHARE)
    _, on_host = outside.start("outside")
    (pid, first_on_host), (same_pid, second_on_host) = first.start("first"), second.start("second")
    assert pid == same_pid
    assert (first.listed(), second.listed()) == ([(pid, "first")], [(pid, "second")])
    assert host.pids() == sorted([on_host, first_on_host, second_on_host])

    assert first.json(f"set {pid} huge_pages=off")["processes"][0]["pid"] == pid
    first.json("set --all hard_limit_bytes=1M")
    assert host.tunable(first_on_host, "hard_limit_bytes")[1] == "operator"
    for other in (on_host, second_on_host):
        assert {each["source"] for each in host.stats(other)["tunables"].values()} == {"default"}
    for verb in ("stats", "release", "profile --seconds 0.1", "set huge_pages=off"):
        name, _, rest = verb.partition(" ")
        for target in (on_host, first_on_host, second_on_host):
            assert first.run(f"{BUILD}/tcmctl {name} {target} {rest}")[0] == 1

    host.tcmctl("set", "--all", "release_delay_ms=1s")
    assert first.json(f"stats {pid}")["pid"] == pid
    assert first.json("stats")["process_count"] == 1
    assert [(each["pid"], each["name"]) for each in second.json("events")["events"]] == [
        (pid, "second")]


def test_a_container_sees_those_nested_in_it(host, daemon):
    outer = Shell(host, *UNSHARE)
    _, on_host = outer.start("nested", " ".join(UNSHARE))
    pids = Path(f"/proc/{on_host}/status").read_text().split("NSpid:")[1].split()[:3]
    assert outer.listed() == [(int(pids[1]), "nested")]
    outer.start("above")
    _, output = outer.run(f"{' '.join(UNSHARE)} {BUILD}/tcmctl list --json")
    assert json.loads(output)["processes"] == []


def test_many_groups_do_not_hide_the_namespace(host, daemon):
    Shell(host).start("outside")
    assert Shell(host, *UNSHARE, extra_groups=range(100000, 130000)).listed() == []


@pytest.mark.parametrize("by_runtime", [True, False])
def test_a_caller_that_entered_later(host, daemon, by_runtime):
    with contextlib.ExitStack() as stack:
        cgroup = stack.enter_context(cgroup_below_ours(f"libpod-{os.getpid():064x}"))
        # As a runtime does: the parent stays outside the container's cgroup.
        join = ("sh", "-c", f'echo 0 >{cgroup}/cgroup.procs && exec "$0"') if by_runtime else ()
        inside, neighbour = Shell(host, *UNSHARE, *join), Shell(host, *UNSHARE, *join)
        pid, on_host = inside.start("inside")
        assert neighbour.listed() == []
        visitor = Shell(host, "nsenter", "-t", on_host, "--pid", "--mount", *join)
        own_pid, _ = visitor.start("visitors")
        is_known = by_runtime or daemon == "root"
        assert visitor.listed() == [(pid, "inside")] * is_known + [(own_pid, "visitors")]


def test_a_caller_outside_tcmds_namespace_is_told_so(host):
    host.spawn(*UNSHARE, BUILD / "tcmd", "--config", os.devnull, preload=False)
    wait_until(lambda: accepts_connections(host.socket), "tcmd to listen")
    assert "outside tcmd's pid namespace" in host.tcmctl("list", status=1).stderr


def test_threads_have_the_ids_that_the_caller_sees(host, tcmd):
    _, on_host = Shell(host, *UNSHARE).start("inner", launcher="env TCM_AGENT=on")
    threads = wait_until(lambda: host.stats(on_host, "--threads").get("threads"))
    assert [thread["tid"] for thread in threads] == [on_host]
