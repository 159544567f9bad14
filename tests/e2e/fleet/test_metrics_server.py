"""The HTTP side of --metrics: its addresses, its methods, and its limits."""

import contextlib
import os
import re
import resource
import socket
import subprocess
import time
from pathlib import Path

import pytest

from harness import BUILD, free_port, wait_until

GET = b"GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n"


def ask(port, request=GET, address="127.0.0.1"):
    with socket.create_connection((address, port), timeout=5) as client:
        client.sendall(request)
        return client.makefile("rb").read()


def descriptors(tcmd):
    return len(os.listdir(f"/proc/{tcmd.process.pid}/fd"))


def cpu_s(tcmd):
    fields = Path(f"/proc/{tcmd.process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


@pytest.fixture
def served(unstarted_tcmd):
    unstarted_tcmd.port = free_port()
    return unstarted_tcmd.start("--metrics", f"127.0.0.1:{unstarted_tcmd.port}")


@pytest.mark.parametrize("request_line, status, has_page", [
    ("GET /metrics HTTP/1.0", 200, True),
    ("GET /metrics?x=1 HTTP/1.1", 200, True),
    ("GET http://tcmd/metrics HTTP/1.1", 200, True),
    ("HEAD /metrics HTTP/1.1", 200, False),
    ("GET /metrics2 HTTP/1.1", 404, False),
    ("POST /metrics HTTP/1.1\r\nContent-Length: 0", 501, False),
    ("GET /metrics HTTP/1.1\r\nContent-Length: 99999999", 413, False),
    ("GET", 400, False),
])
def test_each_request_gets_its_status(served, request_line, status, has_page):
    answer = ask(served.port, f"{request_line}\r\nHost: tcmd\r\n\r\n".encode())
    assert (int(answer.split()[1]), b"tcm_build_info" in answer) == (status, has_page)


def test_scrapes_are_limited(served):
    statuses = [int(ask(served.port).split()[1]) for _ in range(400)]
    assert set(statuses[:100]) == {200} and 429 in statuses


@pytest.mark.parametrize("opening", [
    b"GET /", b"GET /metrics HTTP/1.1\r\nX: ", GET,
    b"GET /metrics HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n"])
def test_an_endless_request_is_cut_off(served, opening):
    def peak_kib():
        status = Path(f"/proc/{served.process.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+)", status)[1])

    ask(served.port)
    before = peak_kib()
    with socket.create_connection(("127.0.0.1", served.port), timeout=5) as client:
        with pytest.raises(ConnectionError):
            client.sendall(opening + b"0" * (64 << 20))
    assert b"tcm_build_info" in ask(served.port) and peak_kib() < before + 4096


def test_a_crowd_holds_few_descriptors_and_none_for_long(served):
    served.host.tcmctl("list")
    before = descriptors(served)
    with contextlib.ExitStack() as stack:
        for i in range(300):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", served.port)))
            client.sendall(GET[:i % (len(GET) + 1)])
            assert descriptors(served) <= before + 18
        assert ask(served.port).startswith(b"HTTP/1.1 200")
        wait_until(lambda: descriptors(served) <= before, "the idle connections to be closed")


def test_a_slow_request_outlasts_any_number_of_finished_ones(served):
    with socket.create_connection(("127.0.0.1", served.port), timeout=5) as slow:
        slow.sendall(GET[:-2])
        for _ in range(20):
            ask(served.port)
        slow.sendall(GET[-2:])
        assert slow.recv(100).startswith(b"HTTP/1.1 200")


def test_with_no_descriptors_left_it_rests_and_then_serves(served):
    pid = served.process.pid
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    with socket.create_connection(("127.0.0.1", served.port), timeout=5) as client:
        client.sendall(GET)
        before = cpu_s(served)
        time.sleep(1)
        assert cpu_s(served) - before < 0.2
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
        assert client.recv(100).startswith(b"HTTP/1.1 200")


def test_a_port_that_is_taken_is_served_once_it_is_free(host, unstarted_tcmd):
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        port = squatter.getsockname()[1]
        tcmd = unstarted_tcmd.start("--metrics", f"127.0.0.1:{port}")
        assert "Address already in use; tcmd keeps trying" in tcmd.log()
        host.tcmctl("list")
    wait_until(lambda: "serving metrics" in tcmd.log())
    assert b"tcm_build_info" in ask(port)


def test_a_name_is_looked_up_and_a_stuck_lookup_holds_nothing_up(host, unstarted_tcmd):
    port = free_port()
    tcmd = unstarted_tcmd.start("--metrics", f"localhost:{port}",
                                env={"LD_PRELOAD": str(BUILD / "tests/e2e/fleet/stuck_resolver")})
    wait_until(lambda: "resolver stuck" in tcmd.log())
    host.tcmctl("list")
    tcmd.stop()
    tcmd.start("--metrics", f"localhost:{port}")
    wait_until(lambda: "serving metrics" in tcmd.log())
    assert b"tcm_build_info" in ask(port, address="localhost")


@pytest.mark.parametrize("address, reachable", [
    ("192.0.2.1:9464", ["192.0.2.1"]), (":9464", ["127.0.0.1", "192.0.2.1"])])
def test_an_address_may_appear_late(host, unstarted_tcmd, address, reachable):
    """In a network namespace of its own, which has only loopback."""
    isolate = ("unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"',
               "sh")
    if host.run(*isolate, "true", preload=False, status=None).returncode != 0:
        pytest.skip("needs a network namespace")
    tcmd = host.spawn(*isolate, BUILD / "tcmd", "--config", unstarted_tcmd.config,
                      "--metrics", address, preload=False, stderr=subprocess.PIPE)
    assert ("keeps trying" if address[0] != ":" else "serving") in tcmd.stderr.readline()
    inside = ("nsenter", "--preserve-credentials", "--user", "--net", "--target", tcmd.pid)
    host.run(*inside, "ip", "address", "add", "192.0.2.1/32", "dev", "lo", preload=False)
    scrape = "exec 3<>/dev/tcp/$0/9464 && printf 'GET /metrics HTTP/1.0\\r\\n\\r\\n' >&3 && cat <&3"
    for each in reachable:
        wait_until(lambda: "tcm_build_info" in host.run(
            *inside, "bash", "-c", scrape, each, preload=False, status=None).stdout, "the page")
