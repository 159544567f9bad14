"""Today's programs against what earlier releases wrote and said.

The samples of the other stored formats are beside their tests, in ../fleet and ../heap.
"""

import fcntl
import json
import os
import shutil
import socket
from pathlib import Path

import pytest

import wire
from harness import BUILD, DEADLINE_S, MIB, wait_until
from puppets import Puppet
from wire import Link

SAMPLES = Path(__file__).with_name("samples")
EXCHANGE = [line.split() for line in (SAMPLES / "exchange-0.1.txt").read_text().splitlines()
            if not line.startswith("#")]

WINDOW_BYTES = 8192
# Those of the policy come before, and each new tcmd gives them again.
OPERATOR_ORDERS = slice(0xdb0, 0xe98)


def recorded(connection, sender, kind=None):
    return [bytes.fromhex(row[3]) for row in EXCHANGE
            if row[:2] == [connection, sender] and kind in (None, row[2])]


def readdressed(frame, **fields):
    """Keeps the recorded bytes, and overrides fields by repeating them after those."""
    body = frame[4:] + wire.Frame(**fields).SerializeToString()
    return len(body).to_bytes(4, "big") + body


@pytest.fixture
def accept(host):
    """Listens in tcmd's place."""
    with socket.create_server(str(host.socket), family=socket.AF_UNIX) as server:
        server.settimeout(DEADLINE_S)
        yield lambda: Link(server.accept()[0])


def recorded_window():
    window = bytearray(WINDOW_BYTES)
    for line in (SAMPLES / "window-1.txt").read_text().splitlines():
        if not line.startswith("#"):
            offset, row = int(line[:4], 16), bytes.fromhex(line[5:])
            window[offset:offset + len(row)] = row
    return window


@pytest.fixture
def offer(host, tcmd):
    """Offers those bytes as this process's window, under the policy of the recording."""
    tcmd.reload(tcmd.config.read_text() + "[default]\nhuge_pages = off\n")
    fd = os.memfd_create("recorded", os.MFD_ALLOW_SEALING)

    def send(window):
        os.write(fd, window)
        fcntl.fcntl(fd, fcntl.F_ADD_SEALS, fcntl.F_SEAL_SHRINK | fcntl.F_SEAL_GROW)
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(str(host.socket))
            socket.send_fds(connection, [b"win"], [fd])
        host.wait_for(os.getpid())
        return fd

    yield send
    os.close(fd)


def known_part(answer, known):
    """Leaves out the keys that later releases have added."""
    if isinstance(known, dict):
        return {key: known_part(answer[key], known[key]) for key in known}
    if isinstance(known, list) and len(answer) == len(known):
        return list(map(known_part, answer, known))
    return answer


def test_tcmd_reads_all_of_the_recorded_window(host, offer):
    offer(recorded_window())
    shown_then = json.loads((SAMPLES / "window-1.json").read_text())
    assert known_part(host.stats(os.getpid(), "--classes", "--threads"), shown_then) == shown_then


def test_tcmd_writes_the_recorded_orders(host, offer):
    window = recorded_window()
    orders = window[OPERATOR_ORDERS]
    window[OPERATOR_ORDERS] = bytes(len(orders))
    fd = offer(window)
    host.tcmctl("set", os.getpid(), "max_total_thread_cache_bytes=4M")
    host.tcmctl("unset", os.getpid(), "hard_limit_bytes")
    host.tcmctl("release", os.getpid())
    assert os.pread(fd, WINDOW_BYTES, 0)[OPERATOR_ORDERS] == orders


def test_the_recorded_policy_means_the_same(host, unstarted_tcmd):
    policy = shutil.copy(SAMPLES / "policy-0.1.conf", unstarted_tcmd.config)
    understood = host.run(BUILD / "tcmd", "--check", "--config", policy, preload=False)
    assert {"idle_budget = 2.5%", "tuner = advise", "pressure = off", '[unit "my app.service"]',
            "soft_limit_bytes = 1536M", "release_delay_ms = -1", "[user nobody]", "[user 33]",
            "hard_limit_bytes = 4G", "sample_interval_bytes = 512K", "release_delay_ms = 5min",
            } <= set(understood.stdout.splitlines())

    unstarted_tcmd.start()
    pid = Puppet(host).pid
    expected = {"release_delay_ms": 10000, "max_thread_cache_bytes": 2 * MIB,
                "max_free_list_length": 128, "max_total_thread_cache_bytes": 64 * MIB,
                "transfer_batch_objects": 256, "transfer_cache_bytes": MIB, "huge_pages": "off"}
    for name, value in expected.items():
        wait_until(lambda: host.tunable(pid, name) == (value, "policy"), name)


def test_tcmd_understands_the_recorded_agent(host, tcmd):
    agent = Link.connect(host.socket)
    agent.socket.sendall(b"".join(recorded("agent", "client")[:2]))
    host.wait_for(os.getpid())
    (process,) = host.json("list")["processes"]
    assert process["bytes"]["in_use"] // MIB == 8
    assert process["tunables"]["release_delay_ms"]["value"] == 4000

    setter = host.spawn(BUILD / "tcmctl", "set", os.getpid(), "release_delay_ms=750", preload=False)
    while (request := agent.receive("apply")).apply.source != wire.OPERATOR:
        pass
    assert request.apply == wire.Frame.FromString(recorded("agent", "tcmd", "apply")[1][4:]).apply
    answer = recorded("agent", "client", "report")[2]
    agent.socket.sendall(readdressed(answer, reply_to=request.request_id))
    assert "release_delay_ms = 750ms (operator)" in setter.stdout.read()
    agent.close()


def test_the_agent_obeys_the_recorded_tcmd(host, accept):
    Puppet(host, registers=False, env={"TCM_AGENT": "on"}).do("hold 8")
    agent = accept()
    agent.socket.sendall(b"".join(recorded("agent", "tcmd")))
    assert agent.receive().hello.oldest_version == 1
    while (answer := agent.receive()).reply_to != 4:
        assert not answer.HasField("error")
    assert answer.report.stats[0] // MIB == 8
    assert {(each.name, each.value, each.source) for each in answer.report.tunables} >= {
        ("huge_pages", 0, wire.POLICY), ("release_delay_ms", 750, wire.OPERATOR)}


def test_tcmd_serves_the_recorded_tcmctl(host, tcmd):
    pid = Puppet(host).pid
    for connection in ("set", "stats", "release", "list", "events"):
        link = Link.connect(host.socket)
        hello, request = recorded(connection, "client")
        is_relayed = wire.Frame.FromString(request[4:]).HasField("pid")
        link.socket.sendall(hello + (readdressed(request, pid=pid) if is_relayed else request))
        assert [link.receive().WhichOneof("body") for _ in range(2)] == [
            row[2] for row in EXCHANGE if row[:2] == [connection, "tcmd"]]
        link.close()
    assert host.tunable(pid, "release_delay_ms") == (750, "operator")


@pytest.mark.parametrize("arguments, shown", [
    ("set 13083 release_delay_ms=750ms", "release_delay_ms = 750ms (operator)"),
    ("stats 13083", "Cache? No. 2.0 MiB, 20% of the heap"),
    ("release 13083", "released 2.0 MiB"),
    ("list", "python3  9.9 MiB  8.0 MiB"),
    ("events", "huge_pages: auto -> off"),
])
def test_tcmctl_understands_the_recorded_tcmd(host, accept, arguments, shown):
    tcmctl = host.spawn(BUILD / "tcmctl", *arguments.split(), preload=False)
    link = accept()
    hello, answer = recorded(arguments.split()[0], "tcmd")
    assert link.receive().hello.oldest_version == 1
    link.socket.sendall(hello)
    link.socket.sendall(readdressed(answer, reply_to=link.receive().request_id))
    assert shown in tcmctl.stdout.read()
    assert tcmctl.wait() == 0
