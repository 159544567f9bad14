"""tcmctl profile."""

import json
import os
import re
import shutil
import signal
import subprocess
import threading
from xml.etree import ElementTree

import pytest
import wire
from harness import BUILD, KIB, MIB, wait_until
from profiling import INTERVAL, SITES, Sites, about, folded, own_bytes, pprof, pprof_flat_bytes

STOCK = "shop::Shelf<shop::Tin>::stock"
SAMPLING = {"TCM_SAMPLE_INTERVAL_BYTES": "64K"}


def tool(host, *argv):
    return host.run(*argv, preload=False).stdout


def test_switched_on_live_and_read_by_pprof(host, tcmd):
    binary = shutil.copy(SITES, host.directory / "shop")
    build_id = re.search(r"Build ID: (\w+)", tool(host, "readelf", "-n", binary))[1]
    sites = Sites(host, binary, env={"TCM_SAMPLE_INTERVAL_BYTES": "0"})
    sites.do(small=50)
    host.tcmctl("set", sites.pid, f"{INTERVAL}=64K")
    sites.do(small=40, large=30, grown=20, aligned=10, churn=500)
    path = host.directory / "heap.pb.gz"
    result = host.json("profile", sites.pid, "-o", path)
    assert result["predating_bytes"] == about(50) and result["bytes"] == about(100)
    assert result["dropped_samples"] == 0

    sites.child.kill()
    os.unlink(binary)
    live = pprof_flat_bytes(host, path)
    assert live[STOCK] == about(40) and live["shop::keep_large"] == about(30)
    assert live["shop::keep_grown"] == about(20) and live["shop::keep_aligned"] == about(10)
    assert live.get("shop::churn", 0) == 0 and live["main"] < MIB
    assert live[STOCK] == own_bytes(result)[STOCK]
    assert pprof_flat_bytes(host, "-sample_index=alloc_space", path)["shop::churn"] == about(500)
    assert f"{binary} {build_id}" in pprof(host, "-raw", path)


def test_text_and_allocations(host, tcmd):
    sites = Sites(host, env=SAMPLING)
    sites.do(large=30, churn=200)
    text = host.tcmctl("profile", sites.pid).stdout
    assert re.search(r"FUNCTION\n +30(\.0)? MiB +(99|100)% +30 .* shop::keep_large\n", text)
    assert "About 0% of" in text or "About 1% of" in text
    assert "churn" not in text
    allocated = own_bytes(host.json("profile", sites.pid, "--allocations"))
    assert allocated["shop::churn"] == about(200) and allocated["shop::keep_large"] == about(30)


@pytest.mark.parametrize("binary", [SITES, f"{SITES}-static"], ids=["dynamic", "static"])
def test_whole_stacks_in_threads(host, tcmd, binary):
    sites = Sites(host, binary, env=SAMPLING)
    sites.do(small=10, thread=20)
    # With libtcm.a, operator new is the C++ runtime's, and so a frame like any other.
    found = folded(host, sites.pid).items()
    stacks = {stack[:stack.index(STOCK) + 1]: size for stack, size in found if STOCK in stack[-2:]}
    in_main, in_thread = sorted(stacks, key=stacks.get)
    assert in_main[0] == "_start" and in_main[-2] == "main"
    assert re.search("clone|libc.so", in_thread[0]) and "shop::keep_in_thread" in in_thread[-2]
    assert 5 <= len(in_thread) <= 12 and stacks[in_thread] == about(20)  # with inlined calls


def test_redis(host, tcmd):
    socket = host.directory / "redis.sock"
    # Debian's Redis has jemalloc's malloc linked in, which the preloaded one overrides.
    server = host.spawn("redis-server", "--port", 0, "--unixsocket", socket, "--save", "",
                        "--enable-debug-command", "yes", cwd=host.directory)
    wait_until(socket.exists, "Redis")
    host.wait_for(server.pid)
    host.tcmctl("set", server.pid, f"{INTERVAL}=512K")
    assert tool(host, "redis-cli", "-s", socket, "debug", "populate", 400000, "key", 200) == "OK\n"
    stacks = folded(host, server.pid)
    assert sum(stacks.values()) > 70 * MIB
    assert all(stack[0] == "_start" and "main" in stack for stack in stacks)
    heaviest = max(stacks, key=stacks.get)
    chain = ["aeMain", "readQueryFromClient", "processCommand", "call", "debugCommand"]
    assert [name for name in heaviest if name in chain] == chain


def test_many_stacks_arrive_in_pages(host, tcmd):
    sites = Sites(host, env={"TCM_SAMPLE_INTERVAL_BYTES": "1"})
    sites.do(stacks=4000)
    assert own_bytes(host.json("profile", sites.pid))["shop::branch"] == 4000 * 100


def test_a_full_store_says_so(host, tcmd):
    sites = Sites(host, env={"TCM_SAMPLE_INTERVAL_BYTES": "1"})
    sites.do(small=4)
    assert host.stats(sites.pid)["bytes"]["rss"] < 150 * MIB
    assert host.json("profile", sites.pid)["dropped_samples"] > 10000
    assert "dropped for lack of room" in " ".join(host.tcmctl("profile", sites.pid).stdout.split())
    assert own_bytes(host.json("profile", sites.pid, "--allocations"))[STOCK] == 4 * MIB


def start_window(host, pid, *options):
    window = host.spawn(BUILD / "tcmctl", "profile", pid, "--seconds", 600, *options,
                        preload=False, stderr=subprocess.PIPE)
    assert "Sampling" in window.stderr.readline()
    return window


def finish_window(window):
    window.send_signal(signal.SIGINT)
    output = window.stdout.read()
    assert window.wait() == 0
    return json.loads(output)


@pytest.mark.parametrize("before", [None, 0, 64 * KIB])
def test_seconds_covers_its_window_and_restores(host, tcmd, before):
    sites = Sites(host)
    if before is not None:
        host.tcmctl("set", sites.pid, f"{INTERVAL}={before}")
    setting = host.tunable(sites.pid, INTERVAL)
    sites.do(large=70, churn=300)
    live = start_window(host, sites.pid, "--json")
    allocated = start_window(host, sites.pid, "--json", "--allocations")
    assert host.tunable(sites.pid, INTERVAL) == (before or 512 * KIB, "operator")
    sites.do(grown=200)
    result = finish_window(live)
    assert own_bytes(result)["shop::keep_grown"] == about(200, 512 * KIB)
    assert "shop::keep_large" not in own_bytes(result)
    assert result["predating_bytes"] > 20 * MIB

    sites.do(churn=1000)
    assert own_bytes(finish_window(allocated))["shop::churn"] == about(1000, 512 * KIB)
    assert host.tunable(sites.pid, INTERVAL) == setting


def test_seconds_ends_by_itself(host, tcmd):
    sites = Sites(host)
    result = host.json("profile", sites.pid, "--seconds", "0.3", "-o", host.directory / "empty.svg")
    assert (result["duration_ms"], result["functions"]) == (300, [])
    ElementTree.parse(host.directory / "empty.svg")
    assert host.tunable(sites.pid, INTERVAL) == (0, "default")


@pytest.mark.parametrize("victim", ["tcmctl", "tcmd"])
def test_setting_is_restored_after_a_kill_and_in_a_child(host, tcmd, victim):
    sites = Sites(host)
    window = start_window(host, sites.pid)
    print("fork 0", file=sites.child.stdin, flush=True)
    child_pid = int(min(sites.child.stdout.readline() for _ in range(2)))
    if victim == "tcmd":
        tcmd.kill()
        assert window.wait(30) == 1
        tcmd.start()
    window.kill()
    for pid in sites.pid, child_pid:
        host.wait_for(pid)
        wait_until(lambda: host.tunable(pid, INTERVAL) == (0, "default"), "the old setting")


def test_a_setting_made_meanwhile_stays(host, tcmd):
    sites = Sites(host)
    window = start_window(host, sites.pid, "--json")
    host.tcmctl("set", sites.pid, f"{INTERVAL}=1M")
    finish_window(window)
    assert host.tunable(sites.pid, INTERVAL) == (MIB, "operator")


def test_errors_name_the_fix(host, tcmd):
    pid = Sites(host).pid
    assert f"tcmctl set {pid} {INTERVAL}=512K" in host.tcmctl("profile", pid, status=1).stderr
    for wrong in ["--seconds", "0"], ["--seconds", "soon"], ["--format", "svg"], ["extra"]:
        host.tcmctl("profile", pid, *wrong, status=2)
    for path in host.directory / "missing/heap.svg", host.directory:
        result = host.tcmctl("profile", pid, "--seconds", 600, "-o", path, status=1)
        assert f"cannot write {path}" in result.stderr
    full = host.tcmctl("profile", pid, "--seconds", "0.1", "-o", "/dev/full", status=1)
    assert "No space left" in full.stderr
    assert "not on libtcm" in host.tcmctl("profile", os.getpid(), status=1).stderr


def test_odd_names_stay_text(host, tcmd):
    name = "</text><script>alert(1)</script>&;\x1b[2J\"'"
    binary = host.directory / "odd"
    tool(host, "objcopy", "--redefine-sym", f"odd_name={name}", SITES, binary)
    sites = Sites(host, binary, env=SAMPLING)
    sites.do(odd=20, large=10)
    shown = name.replace("\x1b", "\\x1b")
    assert shown in host.tcmctl("profile", sites.pid).stdout
    assert shown.replace(";", ":") in {stack[-1] for stack in folded(host, sites.pid)}

    path = host.directory / "heap.svg"
    host.tcmctl("profile", sites.pid, "-o", path)
    graph = ElementTree.parse(path).getroot()
    assert len(graph.findall(".//{*}script")) == 1
    frames = graph.findall("{*}svg")
    widths = {frame[0].text.split("\n")[0]: float(frame.get("width")[:-1]) for frame in frames}
    assert widths["all"] == 100 and widths[shown] == pytest.approx(66.7, abs=1)


def test_stripped_then_with_a_debug_file(host, tcmd):
    binary, debug = host.directory / "stripped", host.directory / "stripped.debug"
    tool(host, "objcopy", "--only-keep-debug", SITES, debug)
    tool(host, "objcopy", "--strip-all", f"--add-gnu-debuglink={debug}", SITES, binary)
    sites = Sites(host, binary, env=SAMPLING)
    sites.do(large=10)
    assert host.json("profile", sites.pid)["functions"][0]["name"] == "shop::keep_large"
    debug.unlink()
    name = host.json("profile", sites.pid)["functions"][0]["name"]
    assert "shop::keep_large" in tool(host, "addr2line", "-Cfe", SITES, name.split("stripped+")[1])


def test_binary_replaced_since_the_start(host, tcmd):
    binary = shutil.copy(SITES, host.directory / "shop")
    sites = Sites(host, binary, env=SAMPLING)
    sites.do(large=10)
    os.unlink(binary)
    shutil.copy("/bin/sh", binary)
    assert host.json("profile", sites.pid)["functions"][0]["name"] == "shop::keep_large"


def test_process_in_a_container(host, tcmd):
    """Its binary and its debug file exist only in its own mount namespace."""
    inside = host.directory / "inside"
    inside.mkdir()
    script = f"""
        mount -t tmpfs none {inside} && cd {inside} &&
        objcopy --only-keep-debug {SITES} shop.debug &&
        objcopy --strip-all --add-gnu-debuglink=shop.debug {SITES} shop &&
        LD_PRELOAD={BUILD}/libtcm.so exec ./shop"""
    as_root = [] if os.geteuid() == 0 else ["--map-current-user", "--keep-caps"]
    sites = Sites(host, "unshare", "--mount", *as_root, "sh", "-c", script, env=SAMPLING,
                  preload=False)
    sites.do(large=10)
    assert list(inside.iterdir()) == []
    assert host.json("profile", sites.pid)["functions"][0]["name"] == "shop::keep_large"


@pytest.mark.parametrize(
    "page, status",
    [
        ({"more": True}, 1),
        ({"stacks": [{"id": 5}, {"id": 5}]}, 1),
        ({"mappings": [{"start": 5}, {"start": 4}]}, 1),
        (
            {
                "stacks": [
                    {"id": id, "frames": [0, 9, 2**64 - 1] * id, "live_bytes": 2**64 - 1}
                    for id in (1, 2, 999)
                ],
                "mappings": [{"start": 1, "end": 2**64 - 1, "path": "/dev/zero"}, {"start": 2}],
            },
            0,
        ),
    ],
    ids=["endless", "stacks out of order", "mappings out of order", "absurd"],
)
def test_an_agent_that_lies(host, tcmd, page, status):
    link = wire.Link.connect(host.socket, wire.AGENT)
    link.send(report=wire.report())
    host.wait_for(os.getpid())

    def answer():
        while request := link.receive():
            is_profile = request.HasField("profile_request")
            body = {"profile": {"interval_bytes": 1, **page}} if is_profile else {"report": {}}
            link.send(reply_to=request.request_id, **body)

    agent = threading.Thread(target=answer)
    agent.start()
    try:
        result = host.tcmctl("profile", os.getpid(), "-o", host.directory / "a.svg", status=status)
        assert status == 0 or "out of order or has no end" in result.stderr
    finally:
        tcmd.stop()
        agent.join()
        link.close()
