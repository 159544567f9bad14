"""tcmd and tcmctl against a scripted agent, which is this test's own process."""

import os

import pytest

import wire
from harness import BUILD, MIB, wait_until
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
    return host.spawn(BUILD / "tcmctl", *arguments, preload=False, stderr=-2)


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
