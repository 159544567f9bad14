"""Programs that were built for gperftools run unchanged."""

import re
import socket
from pathlib import Path

import pytest
from cases import cases, program
from harness import BUILD, GIB, KIB, MIB, free_port, wait_until

GPERFTOOLS = program("compat/gperftools.cc")
COMPAT = {"LD_LIBRARY_PATH": str(BUILD / "compat"), "LD_PRELOAD": ""}
WAYS = {
    "soname": COMPAT,
    "preloaded": {},
    "both": {**COMPAT, "LD_PRELOAD": str(BUILD / "libtcm.so")},
    "sampling": {**COMPAT, "TCMALLOC_SAMPLE_PARAMETER": "4096"},
    "gperftools": {"LD_PRELOAD": ""},
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("case", cases("compat/gperftools.cc"))
def test_interface(host, case, way):
    host.run(*case, env=WAYS[way], input="")


@pytest.mark.parametrize("way", ["soname", "preloaded", "both"])
def test_own_setting_shows_as_the_programs(host, tcmd, way):
    child = host.spawn(GPERFTOOLS, "set_the_budget_and_pause", env=WAYS[way])
    assert child.stdout.readline() == "ready\n"
    host.wait_for(child.pid)
    assert host.tunable(child.pid, "max_total_thread_cache_bytes") == (128 * MIB, "program")
    assert Path(f"/proc/{child.pid}/maps").read_text().count("tcm-window") == 1


def exported(host, library):
    lines = host.run("nm", "-D", "--defined-only", library, preload=False).stdout.splitlines()
    return {line.split()[2] for line in lines}


@pytest.mark.parametrize("soname", ["libtcmalloc_minimal.so.4", "libtcmalloc.so.4"])
def test_sonames_and_exports(host, soname):
    ours = BUILD / "compat" / soname
    assert f"soname: [{soname}]" in host.run("readelf", "-d", ours, preload=False).stdout
    theirs = host.run("gcc", f"-print-file-name={soname}", preload=False).stdout.strip()
    public = r"tc_|nallocx|MallocExtension_|_ZN15MallocExtension|MallocHook_(Add|Remove|Set|Get)"
    public += r"|_Z[nd][wal]|__libc_|(Is|Get)?HeapProfile"
    wanted = {name for name in exported(host, theirs) if re.match(public, name)}
    assert len(wanted) > 140
    assert wanted - exported(host, ours) == set()
    assert exported(host, ours) == exported(host, BUILD / "libtcm.so")


def settings(host, **env):
    result = host.run(program("compat/c_api.c"), "print_settings", env=env, preload=False)
    rows = map(str.split, result.stdout.splitlines())
    return {name: int(value) for name, value, source in rows if source == "env"}, result.stderr


@pytest.mark.parametrize(
    "variable, text, tunable, value",
    [
        ("MAX_TOTAL_THREAD_CACHE_BYTES", "134217728", "max_total_thread_cache_bytes", 128 * MIB),
        ("MAX_TOTAL_THREAD_CACHE_BYTES", "1", "max_total_thread_cache_bytes", 512 * KIB),
        ("MAX_TOTAL_THREAD_CACHE_BYTES", "9999999999", "max_total_thread_cache_bytes", GIB),
        ("HEAP_LIMIT_MB", "300", "hard_limit_bytes", 300 * MIB),
        ("AGGRESSIVE_DECOMMIT", "true", "release_delay_ms", 0),
        ("AGGRESSIVE_DECOMMIT", "", "release_delay_ms", 0),
        ("DISABLE_MEMORY_RELEASE", "Y", "release_delay_ms", -1),
        ("RELEASE_RATE", "0", "release_delay_ms", -1),
        ("RELEASE_RATE", "2.5", "release_delay_ms", 1600),
        ("SAMPLE_PARAMETER", "524288", "sample_interval_bytes", 512 * KIB),
        ("TRANSFER_NUM_OBJ", "64", "transfer_batch_objects", 64),
    ],
)
def test_variable(host, variable, text, tunable, value):
    assert settings(host, **{f"TCMALLOC_{variable}": text}) == ({tunable: value}, "")


def test_false_bad_and_overridden_variables(host):
    assert settings(host, TCMALLOC_AGGRESSIVE_DECOMMIT="false") == ({}, "")
    found, complaint = settings(host, TCMALLOC_HEAP_LIMIT_MB="lots")
    assert found == {} and "ignoring TCMALLOC_HEAP_LIMIT_MB" in complaint and "lots" in complaint
    found, _ = settings(host, TCMALLOC_HEAP_LIMIT_MB="300", TCM_HARD_LIMIT_BYTES="1G")
    assert found == {"hard_limit_bytes": GIB}


def test_swi_prolog(host, tcmd):
    goal = """
        findall(X-A, (between(1, 200000, X), atom_number(A, X)), Pairs),
        forall(member(K-V, Pairs), assertz(fact(K, V))),
        malloc_property('generic.current_allocated_bytes'(Bytes)),
        aggregate_all(count, malloc_property(_), Count),
        set_malloc('tcmalloc.max_total_thread_cache_bytes'(67108864)),
        thread_create(thread_idle(true, long), Thread), thread_join(Thread),
        trim_heap,
        format('~d ~d~n', [Bytes, Count]), flush_output, get_char(_)
    """
    child = host.spawn("swipl", "-q", "-g", goal, "-t", "halt", env=COMPAT)
    allocated_bytes, property_count = map(int, child.stdout.readline().split())
    assert allocated_bytes > 20 * MIB and property_count == 9
    host.wait_for(child.pid)
    assert host.tunable(child.pid, "max_total_thread_cache_bytes") == (64 * MIB, "program")
    assert host.stats(child.pid)["bytes"]["in_use"] == pytest.approx(allocated_bytes, rel=0.05)
    child.stdin.close()
    assert child.wait(30) == 0


def connect(port):
    try:
        return socket.create_connection(("127.0.0.1", port))
    except ConnectionRefusedError:
        return None


def test_yrmcds(host, tcmd):
    port = free_port()
    config = host.directory / "yrmcds.conf"
    config.write_text(
        f"virtual_ip = 127.0.0.1\nbind_ip = 127.0.0.2\nport = {port}\nrepl_port = {free_port()}\n"
        f"temp_dir = {host.directory}\nworkers = 2\nbuckets = 1000\nmemory_limit = 256M\n"
    )
    server = host.spawn("/usr/sbin/yrmcdsd", "-f", config, env=COMPAT)
    value = b"v" * 10000

    def workers_sleep():
        """One that is given a job before it has first run spins for ever, under any malloc."""
        states = [task.read_text() for task in Path(f"/proc/{server.pid}/task").glob("*/stat")]
        return sum("(yrmcdsd) S " in state for state in states) >= 3

    wait_until(workers_sleep, "its workers")
    with wait_until(lambda: connect(port), "yrmcds") as client, client.makefile("rb") as replies:
        client.settimeout(30)
        for key in range(2000):
            client.sendall(b"set k%d 0 0 %d\r\n%s\r\n" % (key, len(value), value))
            assert replies.readline() == b"STORED\r\n"
        client.sendall(b"get k7\r\n")
        assert [replies.readline() for _ in range(3)][1:] == [value + b"\r\n", b"END\r\n"]
    host.wait_for(server.pid)
    assert host.stats(server.pid)["bytes"]["in_use"] > 2000 * len(value)
    server.terminate()
    assert server.wait(30) == 0
