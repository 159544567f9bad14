"""tcmd and tcmctl against a scripted agent, which is this test's own process."""

import contextlib
import os
import resource
import socket
import struct
import subprocess

import pytest

import wire
from harness import BUILD, MIB, wait_until
from puppets import Puppet
from wire import Link

ME = os.getpid()


@pytest.fixture
def agent(host, tcmd):
    link = Link.connect(host.socket, wire.AGENT)
    link.send(report=wire.report(in_use=100 * MIB, thread_cache=60 * MIB))
    host.wait_for(ME)
    yield link
    link.close()


def start_tcmctl(host, *arguments):
    return host.spawn(BUILD / "tcmctl", *arguments, preload=False, stderr=subprocess.STDOUT)


def test_identity_comes_from_the_kernel(host, agent):
    agent.send(pid=1, process={"pid": 1, "name": "init"})
    (process,) = host.json("list")["processes"]
    assert (process["pid"], process["uid"]) == (ME, os.geteuid())
    assert process["name"] == open("/proc/self/comm").read().strip()
    assert process["bytes"]["heap"] == 160 * MIB
    assert process["bytes"]["rss"] > MIB, "tcmd reads RSS for a process that cannot"


def test_a_process_that_leaves_is_forgotten(host, agent):
    agent.close()
    wait_until(lambda: host.pids() == [])


def test_stats_asks_the_process(host, agent):
    stats = start_tcmctl(host, "stats", ME)
    request = agent.receive("report_request")
    agent.send(reply_to=request.request_id, report=wire.report(in_use=MIB, page_heap_free=9 * MIB))
    assert "Cache? Yes. 9.0 MiB, 90% of the heap" in stats.stdout.read()


def test_an_agents_refusal_and_its_leaving_reach_tcmctl(host, agent):
    refused = start_tcmctl(host, "set", ME, "huge_pages=off")
    while (request := agent.receive("apply")).apply.source != wire.OPERATOR:
        pass
    agent.send(reply_to=request.request_id, error={"code": wire.INVALID, "message": "no\x1b[2J"})
    assert (refused.stdout.read(), refused.wait()) == ("tcmctl: no\\x1b[2J\n", 1)

    abandoned = start_tcmctl(host, "release", ME)
    agent.receive("release")
    agent.close()
    assert abandoned.wait() == 1


def test_an_agent_cannot_answer_as_another_process(host, agent):
    release = start_tcmctl(host, "release", ME)
    agent.send(reply_to=agent.receive("release").request_id, process={"pid": 1, "name": "init"})
    assert "only tcmd may state" in release.stdout.read()


def test_tcmctl_cannot_pose_as_the_policy(host, agent):
    control = Link.connect(host.socket, wire.CONTROL)
    control.send(request_id=1, pid=ME, apply={"source": wire.POLICY, "settings": [{"name": "x"}]})
    while not (request := agent.receive("apply")).apply.settings:
        pass
    assert request.apply.source == wire.OPERATOR


def test_a_newer_agent_is_understood(host, agent):
    newer = wire.report([{"name": "novelty", "value": 7, "source": 9}], in_use=5 * MIB)
    newer["stats"] += [1, 2, 3]
    body = wire.Frame(report=newer).SerializeToString() + b"\xf8\x7f\x01"  # an unknown field
    agent.socket.sendall(struct.pack(">I", len(body)) + body)
    agent.send(request_id=5)
    assert agent.receive("error").error.code == wire.UNSUPPORTED
    (process,) = host.json("list")["processes"]
    assert process["bytes"]["in_use"] == 5 * MIB
    assert process["tunables"]["novelty"]["source"] == "unknown"


def test_absurd_figures_stay_numbers(host, agent):
    agent.send(request_id=5, report={"stats": [2**64 - 1] * 500, "tunables": [{}] * 5000})
    wait_until(lambda: host.json("stats")["bytes"]["in_use"] == 2**47)
    assert host.json("stats")["bytes"]["heap"] == 5 * 2**47
    host.tcmctl("list")


def test_the_same_pid_may_connect_again(host, agent):
    again = Link.connect(host.socket, wire.AGENT)
    again.send(report=wire.report(in_use=MIB))
    agent.wait_for_close()
    (process,) = wait_until(lambda: host.json("list")["processes"])
    assert process["bytes"]["in_use"] == MIB


def test_tcmd_names_both_versions_on_a_mismatch(host, tcmd):
    link = Link.connect(host.socket)
    link.send(hello={"version": 9, "oldest_version": 8, "role": wire.AGENT})
    error = link.receive().error
    assert error.code == wire.VERSION and "1 to 1" in error.message and "8 to 9" in error.message
    assert link.receive() is None


@pytest.mark.parametrize("answer, message", [
    (wire.pack(hello={"version": 9, "oldest_version": 8}), "8 to 9, and tcmctl speaks 1 to 1"),
    (b"HTTP/1.1 400 Bad Request", "not in tcmd's protocol"),
    (b"", "tcmd closed the connection"),
], ids=["newer", "alien", "mute"])
def test_tcmctl_explains_a_strange_daemon(host, answer, message):
    with socket.create_server(str(host.socket), family=socket.AF_UNIX) as server:
        listing = start_tcmctl(host, "list")
        link = Link(server.accept()[0])
        link.receive()
        link.socket.sendall(answer)
        link.close()
        assert message in listing.stdout.read()


@pytest.mark.parametrize("sent, fault", [
    (struct.pack(">I", 65537), "over the size limit"),
    (struct.pack(">I", 3) + b"\xff\xff\xff", "cannot be decoded"),
    (struct.pack(">I", 5) + b"\x2a\x03\x80\0\0", "cannot be decoded"),
    (wire.pack(list_request={}), "did not begin with a hello"),
    (b"\0\0", "no hello in time"),
], ids=["long", "garbage", "field_zero", "rude", "slow"])
def test_a_bad_stream_is_closed(host, tcmd, sent, fault):
    link = Link.connect(host.socket)
    link.socket.sendall(sent)
    link.wait_for_close()
    assert fault in tcmd.log()


def test_a_flooding_agent_is_closed(host, tcmd, agent):
    with contextlib.suppress(OSError):
        agent.socket.sendall(wire.pack(report=wire.report(in_use=1)) * 10000)
    agent.wait_for_close()
    assert "too many frames" in tcmd.log()


def test_a_tcmctl_that_never_reads_is_closed(host, tcmd):
    bystander = Puppet(host)
    control = Link.connect(host.socket, wire.CONTROL)
    with contextlib.suppress(OSError):
        control.socket.sendall(wire.pack(request_id=1, list_request={}) * 20000)
    wait_until(lambda: "does not read its answers" in tcmd.log())
    host.stats(bystander.pid)


def test_requests_to_a_silent_agent_are_bounded(host, agent):
    control = Link.connect(host.socket, wire.CONTROL)
    for request_id in range(1, 41):
        control.send(request_id=request_id, pid=ME, report_request={})
    answers = [control.receive() for _ in range(40)]
    assert "earlier requests" in answers[0].error.message
    assert sorted(answer.reply_to for answer in answers) == list(range(1, 41))


def test_running_out_of_descriptors_harms_nobody(host, unstarted_tcmd):
    unstarted_tcmd.start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (58, 58)))
    puppets = [Puppet(host, registers=False) for _ in range(30)]
    wait_until(lambda: "raise its limit" in unstarted_tcmd.log())
    registered = wait_until(host.pids)
    assert len(registered) <= 10
    for puppet in puppets:
        puppet.do("hold 1")
        if puppet.pid in registered:
            puppet.process.kill()
    wait_until(lambda: set(host.pids()) - set(registered), "others to take their places")


def test_a_long_list_comes_in_pages(host, tcmd):
    pids = sorted(host.spawn("cat").pid for _ in range(200))
    wait_until(lambda: host.pids() == pids, "all to register")
    assert len(host.json("set", "--all", "huge_pages=off")["processes"]) == 200
    assert len(host.json("events")["events"]) == 200
