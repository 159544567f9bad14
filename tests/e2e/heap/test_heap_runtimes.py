"""Lua, the JVM and Redis, each held against its own account of its heap."""

import re
from collections import Counter
from pathlib import Path

import pytest
from dumps import LARGE, gcore, kernel_core, start, type_counts
from harness import Host, wait_until

HERE = Path(__file__).parent
LUA_OBJECTS = {
    "lua table": 3000,
    "lua string": 2500,
    "lua closure": 700,
    "lua C closure": 60,
    "lua thread": 40,
    "lua userdata FILE*": 25,
    "lua state": 0,
}


@pytest.mark.parametrize(
    "version, size", [("5.1", {}), ("5.2", {}), ("5.3", {}), ("5.4", {}), ("5.4", LARGE)]
)
def test_lua_counts_match_the_script(host, version, size):
    lua = start(host, f"lua{version}", HERE / "objects.lua", env=size)
    before = type_counts(host, lua.pid)
    print(file=lua.stdin, flush=True)
    lua.stdout.readline()

    for source in (lua.pid, gcore(host, lua)):
        after = type_counts(host, source)
        assert {name: after[name] - before.get(name, 0) for name in LUA_OBJECTS} == LUA_OBJECTS
        assert after["lua state"] == 1
        assert host.json("heap", "leaks", source)["objects"] == 0

    closures = host.json("heap", "types", lua.pid, "--type", "lua closure", "--limit", 0)
    places = Counter(Path(row["detail"]).name for row in closures["instances"])
    assert places["objects.lua:18"] == 700
    # The collector's lists would lead from each object to the next.
    strings = host.json("heap", "types", lua.pid, "--type", "lua string", "--limit", 0)
    (short,) = [row for row in strings["instances"] if row["detail"] == '"short 1000"']
    path = host.json("heap", "path", lua.pid, short["start"])["path"]
    assert [step["type"] for step in path[-3:]] == ["lua table", "lua array part", "lua string"]
    tables = host.json("heap", "top", lua.pid, "--type", "lua table")["objects"]
    assert tables[0]["retained_objects"] > sum(LUA_OBJECTS.values())
    assert tables[-1]["retained_objects"] < 100


@pytest.fixture(scope="module")
def classes(tmp_path_factory):
    directory = tmp_path_factory.mktemp("classes")
    Host(directory).run("javac", "-J-Xmx256m", "-d", directory, HERE / "Holder.java", preload=False)
    return directory


def start_java(host, classes, *flags):
    small = ("-Xmx128m", "-XX:ReservedCodeCacheSize=16m", "-XX:CompressedClassSpaceSize=16m")
    return start(host, "java", *small, *flags, "-cp", classes, "Holder")


def histogram(host, java):
    text = host.run("jcmd", "-J-Xmx64m", java.pid, "GC.class_histogram", preload=False).stdout
    rows = Counter()
    for objects, size, name in re.findall(r"^ *\d+: +(\d+) +(\d+) +(\S+)", text, re.M):
        rows.update({(name, "objects"): int(objects), (name, "bytes"): int(size)})
    return rows


def java_rows(host, source):
    result = host.json("heap", "types", source)
    assert result["warnings"] == []
    rows = Counter()
    for row in result["types"]:
        if row["heap"] == "java":
            rows.update({(row["name"], key): row[key] for key in ("objects", "bytes")})
    return rows


@pytest.mark.parametrize(
    "flags",
    [
        "-XX:+UseG1GC",
        "-XX:+UseG1GC -Xms128m -XX:+AlwaysPreTouch",  # and so copied to a file
        "-XX:+UseParallelGC",
        "-XX:+UseSerialGC -XX:-UseCompressedOops -XX:-UseCompressedClassPointers",
    ],
)
def test_java_counts_match_jcmd(host, classes, flags):
    java = start_java(host, classes, *flags.split())
    # Before any collection, the threads' allocation buffers leave gaps in the heap.
    assert java_rows(host, java.pid)["Holder$Order", "objects"] == 12345
    # The first collection leaves references for the JVM's threads to clean up.
    histogram(host, java)
    wait_until(lambda: histogram(host, java) == java_rows(host, java.pid), "equal counts", 20)
    assert java_rows(host, java.pid)["[LHolder$Order;", "objects"] == 77


def test_direct_buffers_lead_to_their_java_objects_in_a_core(host, classes):
    java = start_java(host, classes, "-XX:+UseG1GC")
    core = kernel_core(host, java)
    assert java_rows(host, core)["Holder$Order", "objects"] == 12345
    orders = host.json("heap", "types", core, "--type", "Holder$Order")["instances"]
    assert host.json("heap", "find", core, orders[0]["start"])["type"] == "Holder$Order"

    held = "native memory of java.nio.DirectByteBuffer"
    buffers = host.json("heap", "types", core, "--type", held, "--limit", 0)["instances"]
    buffers = [row for row in buffers if row["size"] == 512 << 10]
    assert len(buffers) == 30
    holders = host.json("heap", "refs", core, buffers[0]["start"])["incoming"]
    assert "java.nio.DirectByteBuffer" in [row.get("type") for row in holders]
    assert held not in [group["type"] for group in host.json("heap", "leaks", core)["groups"]]


def test_another_collector_is_named_as_the_limit(host, classes):
    java = start_java(host, classes, "-XX:+UseShenandoahGC")
    assert "G1, Parallel or Serial" in host.tcmctl("heap", "types", java.pid).stderr


def test_summary_of_a_loaded_redis_agrees_with_its_agent(host, tcmd):
    socket = host.directory / "redis.sock"
    redis = host.spawn(
        *("redis-server", "--port", 0, "--unixsocket", socket, "--save", "", "--hz", 1),
        *("--enable-debug-command", "yes", "--logfile", host.directory / "redis.log"),
        env={"TCM_RELEASE_DELAY_MS": "-1", "TCM_AGENT": "on"},
    )
    wait_until(socket.exists, "Redis to listen")
    host.run("redis-cli", "-s", socket, "debug", "populate", 300000, "key", 100, preload=False)
    host.wait_for(redis.pid)

    def agrees():
        stats, summary = host.stats(redis.pid), host.json("heap", "summary", redis.pid)
        assert "read_from" not in stats and summary["corruption"] == []
        assert summary["objects"] > 3 * 300000
        figures = {tier: row["bytes"] for tier, row in summary["free"].items()}
        figures.update(in_use=summary["bytes"], metadata=summary["metadata_bytes"])
        return all(
            abs(figure - stats["bytes"][tier]) <= (4096 if tier == "metadata" else 0)
            for tier, figure in figures.items()
        )

    wait_until(agrees, "the two to agree to the byte")
