"""What makes an incident, and what one tells."""

import os
import re
import shutil
import signal
import struct
import sys
import urllib.request
from pathlib import Path

import pytest
from harness import BUILD, MIB, accepts_connections, free_port, wait_until
from recording import (FILLER, KILLED, TELLS_STATUS, Filler, crash, held_by, incident_of, incidents,
                       needs_root, sampled, settle)

sys.path.append(str(Path(__file__).parents[1] / "host"))
from cgroups import limited_cgroup  # noqa: E402

LIMIT = 400 * MIB
NOBODY = 65534
pytestmark = pytest.mark.usefixtures("tcmd")


def report(name, found, true):
    print(f"{name}: {found / MIB:.0f} MiB of a true {true / MIB:.0f} MiB")
    assert found == pytest.approx(true, rel=0.2)


@needs_root
@pytest.mark.parametrize("start", ["free=0", "thread=0"])
@pytest.mark.parametrize("rate", [400, 100000], ids=["in_a_second", "at_once"])
def test_a_kill_at_the_limit_names_the_guilty_function(host, tcmd, start, rate):
    truth = host.directory / "truth"
    truth.write_bytes(bytes(8))
    with limited_cgroup(LIMIT) as enter:
        filler = host.spawn(FILLER, start, f"flood={rate}", env={"FILLER_TRUTH": str(truth)},
                            preexec_fn=enter)
        assert filler.wait() == -signal.SIGKILL
    incident = incident_of(host, filler.pid, {"oom_kill"})
    (true_bytes,) = struct.unpack("Q", truth.read_bytes())
    report("guilty", held_by(incident, "guilty"), true_bytes)
    assert incident["bytes"]["in_use"] == pytest.approx(true_bytes, rel=0.1)
    assert incident["name"] == "filler"
    assert f"incident {incident['id']}: filler ({filler.pid}) was killed by" in tcmd.log()


@needs_root
def test_the_story_of_a_kill(host):
    with limited_cgroup(LIMIT) as enter:
        neighbour = Filler(host, preexec_fn=enter).do(innocent=30).seen()
        filler = Filler(host, preexec_fn=enter).do(innocent=100).seen()
        host.tcmctl("set", filler.pid, "release_delay_ms=1s")
        wait_until(lambda: len(host.stats(filler.pid)["history"]["in_use_floors"]) > 3)
        filler.tell(flood=1000)
        incident = incident_of(host, filler.pid, {"oom_kill"})
        # Its cgroup's count of kills has been accounted for.
        assert incident_of(host, neighbour.do(innocent=50).seen().kill().pid)["kind"] in KILLED
    assert incident["cgroup"]["limit_bytes"] == LIMIT
    assert [other["pid"] for other in incident["cgroup"]["neighbours"]] == [neighbour.pid]
    assert incident["tunables"]["release_delay_ms"]["text"] == "1s"
    assert "release_delay_ms" in incident["events"][-1]["change"]
    moments = incident["history"]["moments"]
    assert moments[0]["in_use"] < 110 * MIB and moments[-1]["in_use"] > 300 * MIB
    assert held_by(incident, "guilty", "grown_bytes") == held_by(incident, "guilty") > 200 * MIB

    screen = host.tcmctl("incidents", incident["id"]).stdout
    print(screen)
    assert len(screen.splitlines()) <= 24
    for words in ("for lack of memory", "limit of 400 MiB", f"filler ({neighbour.pid})",
                  "guilty < flood <", "GREW IN"):
        assert words in " ".join(screen.split())
    assert re.search(rf"\n *{incident['id']} .* oom_kill +{filler.pid} .* filler",
                     host.tcmctl("incidents").stdout)


@needs_root
def test_redis_with_no_maxmemory(host):
    socket = host.directory / "redis.sock"
    with limited_cgroup(LIMIT) as enter:
        server = host.spawn("redis-server", "--port", 0, "--unixsocket", socket, "--save", "",
                            cwd=host.directory, preexec_fn=enter)
        wait_until(socket.exists, "Redis")
        commands = "".join(f"SETRANGE key:{number} 3999 x\r\n" for number in range(120000))
        replies = host.run("redis-cli", "-s", socket, "--pipe", input=commands, preload=False,
                           status=None)
        assert server.wait() == -signal.SIGKILL, replies
    incident = incident_of(host, server.pid, {"oom_kill"})
    # The values are all but a few percent of what filled the cgroup.
    report("setrangeCommand", held_by(incident, "setrangeCommand", "total_bytes"), LIMIT * 0.94)


@needs_root
def test_a_bystander_is_not_taken_for_the_victim(host):
    with limited_cgroup(LIMIT) as enter:
        bystander = Filler(host, preexec_fn=enter).do(innocent=70).seen()
        victim = host.spawn(FILLER, "flood=100000", preload=False, preexec_fn=enter)
        assert victim.wait() == -signal.SIGKILL
        # A failure is noticed at tcmd's next round, which also sees who has survived.
        incident_of(host, Filler(host).seen().do(greedy=1 << 30).pid)
        assert incident_of(host, bystander.kill().pid)["kind"] in KILLED


@needs_root
def test_a_critical_cgroup(host):
    with limited_cgroup(LIMIT) as enter:
        Filler(host, preexec_fn=enter).do(innocent=4)
        filler = Filler(host, preexec_fn=enter).do(innocent=380)
        incident = incident_of(host, filler.pid)
        assert (incident["kind"], incident["has_ended"]) == ("pressure", False)
        assert held_by(incident, "innocent") > 300 * MIB and len(incidents(host)) == 1


@pytest.mark.parametrize("ending, kinds", [
    ({"raise": signal.SIGSEGV}, KILLED),
    ({"raise": signal.SIGTERM}, KILLED),
    ({"_exit": 3}, {"ended"}),
], ids=["segv", "term", "_exit"])
def test_an_end_without_exit(host, ending, kinds):
    filler = Filler(host, "prlimit", "--core=0").do(thread=0, guilty=100).seen()
    filler.tell(**ending)
    filler.child.wait()
    incident = incident_of(host, filler.pid)
    assert incident["kind"] in kinds and held_by(incident, "guilty") == sampled(100)
    if TELLS_STATUS:
        assert incident["signal"] == ending.get("raise")
        assert incident["exit_status"] == ending.get("_exit")


@needs_root
@pytest.mark.parametrize("start, env", [("thread", {}), ("free", {"TCM_AGENT": "on"})],
                         ids=["threads", "no_window"])
def test_a_kill_as_an_unprivileged_tcmd_sees_it(host, tcmd, start, env):
    tcmd.stop()
    os.chown(host.directory, NOBODY, NOBODY)
    host.spawn(shutil.copy(BUILD / "tcmd", host.directory), "--config", tcmd.config, preload=False,
               user=NOBODY, group=NOBODY, extra_groups=[])
    wait_until(lambda: accepts_connections(host.socket), "tcmd")
    with limited_cgroup(LIMIT) as enter:
        filler = Filler(host, env=env, preexec_fn=enter).do(**{start: 0, "guilty": 100})
        filler.seen().tell(flood=2000)
        incident = incident_of(host, filler.pid, {"oom_kill"})
    assert bool(incident["functions"]) == (not env)


def test_a_process_that_has_gone_before_tcmd_looks(host, tcmd):
    tcmd.process.send_signal(signal.SIGSTOP)
    filler = host.spawn(FILLER, "innocent=90", "raise=9")
    filler.wait()
    tcmd.process.send_signal(signal.SIGCONT)
    incident = incident_of(host, filler.pid)
    assert incident["name"] == "filler" and held_by(incident, "innocent") > 50 * MIB


def test_what_is_no_incident(host):
    def large():
        return Filler(host).do(innocent=80).seen()

    small, leaving, sleeping, brief, parent = (Filler(host).do(guilty=40).seen(), *(
        large() for _ in range(4)))
    small.kill()
    leaving.tell(exit=1)
    sleeping.tell(exec=1)
    if TELLS_STATUS:
        brief.tell(exec=0)
        brief.child.wait()
    child_pid = int(parent.do(fork=0).answer.split()[0])
    parent.do(innocent=20)
    host.wait_for(child_pid)
    parent.tell(_exit=1)
    pids = [small.pid, leaving.pid, sleeping.pid, child_pid] + [brief.pid] * TELLS_STATUS
    settle(host, *pids)
    assert not [each for each in incidents(host) if each["pid"] in pids]


def test_an_exec_of_a_program_that_soon_fails(host):
    filler = Filler(host).do(innocent=80).seen()
    filler.tell(shell=3)
    assert filler.child.wait() == 3
    settle(host, filler.pid)
    assert not incidents(host, filler.pid)


def test_a_first_allocation_that_fails(host):
    filler = host.spawn(FILLER, f"greedy={1 << 26}")
    assert incident_of(host, filler.pid)["failed_bytes"] == 1 << 46
    print("guilty=8", file=filler.stdin, flush=True)
    assert [filler.stdout.readline() for _ in range(2)] == ["greedy\n", "guilty\n"]
    assert "smaller than" in host.tcmctl("profile", filler.pid, status=1).stderr


def test_a_forked_child_has_a_ledger_of_its_own(host):
    parent = Filler(host).do(guilty=100).seen()
    child_pid = int(parent.do(fork=0).answer.split()[0])
    parent.do(innocent=80).tell(_exit=1)
    incident = incident_of(host, child_pid)
    assert held_by(incident, "guilty") == sampled(100)
    assert held_by(incident, "guilty", "grown_bytes") == 0
    assert held_by(incident, "innocent", "grown_bytes") > 50 * MIB
    assert held_by(host.json("profile", parent.pid), "innocent") == 0


@pytest.mark.parametrize("sequel", [{"free": 0}, {"exit": 1}, {"raise": signal.SIGTERM}], ids=str)
def test_a_failed_allocation(host, sequel):
    """The profile is that of the failure, whatever the program has freed since."""
    filler = Filler(host, env={"TCM_HARD_LIMIT_BYTES": "150M"}).do(guilty=100)
    filler.tell(greedy=70, **sequel)
    incident = incident_of(host, filler.pid)
    assert (incident["kind"], incident["failed_bytes"]) == ("allocation_failed", 70 * MIB)
    assert incident["failed_stack"][0] == "greedy" and held_by(incident, "guilty") == sampled(100)
    assert "hard_limit_bytes was 150 MiB" in " ".join(incident["story"])


def test_a_small_process_that_fails_again_and_again(host):
    filler = Filler(host).do(greedy=1 << 30)
    assert incident_of(host, filler.pid)["failed_stack"][0] == "greedy"
    filler.do(greedy=1 << 30).tell(exit=0)
    settle(host, filler.pid)
    assert len(incidents(host, filler.pid)) == 1


def test_no_sampling_means_no_profile(host):
    incident = crash(host, env={"TCM_SAMPLE_INTERVAL_BYTES": "0"})
    assert (incident["functions"], incident["profile"]) == ([], None)
    assert incident["bytes"]["in_use"] >= 80 * MIB and "switched off" in incident["story"][-1]
    refusal = host.tcmctl("incidents", incident["id"], "-o", host.directory / "a.svg", status=1)
    assert "no profile" in refusal.stderr


def test_the_policy_turns_it_off(host, tcmd):
    tcmd.reload("[daemon]\nrecorder = off\n")
    filler = Filler(host).seen().do(guilty=100).seen()
    assert "sampling is off" in host.tcmctl("profile", filler.pid, status=1).stderr
    filler.kill()
    wait_until(lambda: filler.pid not in host.pids())
    tcmd.reload("[daemon]\nrecorder = on\n")
    settle(host)
    assert not incidents(host, filler.pid)


def test_names_come_only_from_the_file_that_ran(host):
    binary = Path(shutil.copy(FILLER, host.directory / "shop"))
    number = crash(host, binary=binary)["id"]
    folded = host.tcmctl("incidents", number, "-o", "-", "--format", "folded").stdout
    assert re.search(r";main;(.*;)?innocent \d+\n", folded)

    root = host.directory / "root"
    (root / binary.parent.relative_to("/")).mkdir(parents=True)
    binary.rename(root / binary.relative_to("/"))
    host.run("objcopy", "--remove-section=.note.gnu.build-id", FILLER, binary, preload=False)
    assert host.json("incidents", number)["functions"][0]["name"].startswith("shop+0x")
    assert held_by(host.json("incidents", number, "--sysroot", root), "innocent") > 40 * MIB
    assert "--sysroot" in host.tcmctl("incidents", number, "--sysroot", binary, status=1).stderr


def test_the_counter(host, tcmd):
    tcmd.stop()
    port = free_port()
    tcmd.start("--metrics", f"127.0.0.1:{port}")

    def counts():
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as page:
            text = page.read().decode()
        return dict(re.findall(r'tcm_incidents_total{kind="(\w+)"} (\d+)', text))

    kind = crash(host)["kind"]
    after = counts()
    assert "oom_kill" in after and after.pop(kind) == "1" and set(after.values()) == {"0"}


def test_growth_that_goes_on(host, tcmd):
    """For tcmd, each round takes a minute."""
    lead = host.directory / "lead"
    lead.write_bytes(bytes(8))
    tcmd.stop()
    tcmd.start(env={"LD_PRELOAD": str(BUILD / "tests/bench/leaping_clock.so"),
                    "CLOCK_LEAD": str(lead)})
    steady, growing = Filler(host).do(innocent=200).seen(), Filler(host).seen()
    with lead.open("r+b", buffering=0) as clock:
        for minute in range(1, 31):
            growing.do(innocent=6).seen()
            os.pwrite(clock.fileno(), struct.pack("q", 60 * minute), 0)
            steady.seen()
    incident = incident_of(host, growing.pid)
    assert incident["kind"] == "growth" and "grew steadily" in incident["text"]
    assert held_by(incident, "innocent") > 30 * MIB and not incidents(host, steady.pid)
    times = [moment["unix_time_ms"] for moment in incident["history"]["moments"]]
    assert times == sorted(times) and times[-1] - times[0] > 9 * 60000
