"""A stripped C++ program with a known heap, read in every way that there is to read it."""

import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from dumps import ADDRESS_VERBS, LARGE, PROGRAMS, VERBS, gcore, kernel_core, snapshot, start
from dumps import type_counts
from harness import BUILD, Host, wait_until

CLASSES = {
    "shop::Box<int, 3>": 1000,
    "shop::Box<double, 100>": 70,
    "shop::Article": 300,
    "shop::Diamond": 40,
    "(anonymous namespace)::Link": 5000,
    "Tree": 1023,
    "Owner": 4,
    "Buffer": 50,
    "Neighbour": 50,
    "Lost": 400,
    "LostChild": 400,
    "LostInCycle": 100,
    "LostByThread": 20,
    "OnStack": 1,
    "InTls": 1,
    "InMapping": 1,
    "Result": 1,
    "Element[]": 1,
    "std::_Sp_counted_ptr_inplace<Shared, std::allocator<void>, (__gnu_cxx::_Lock_policy)2>": 1,
}
LEAKS = {name: count for name, count in CLASSES.items() if name.startswith("Lost")}
NO_PRELOAD = {"LD_PRELOAD": ""}
GPERFTOOLS_SONAME = {"LD_PRELOAD": str(BUILD / "compat/libtcmalloc_minimal.so.4")}


def live(_, process):
    return process.pid


def has_agent(host, process):
    return any(thread["agent"] for thread in host.json("heap", "threads", process.pid)["threads"])


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(("known_heap", {}, live, False), id="live"),
        pytest.param(("known_heap", LARGE, live, False), id="live-large"),
        pytest.param(("known_heap", {}, live, True), id="live-on-disk"),
        pytest.param(("known_heap", {}, kernel_core, False), id="core"),
        pytest.param(("known_heap", {}, snapshot, False), id="snapshot"),
        pytest.param(("known_heap", LARGE, snapshot, False), id="snapshot-large"),
        pytest.param(("known_heap", {}, gcore, False), id="gcore"),
        pytest.param(("known_heap", GPERFTOOLS_SONAME, kernel_core, False), id="gperftools-core"),
        pytest.param(("known_heap-static", NO_PRELOAD, live, False), id="static-live"),
        pytest.param(("known_heap-static", NO_PRELOAD, kernel_core, False), id="static-core"),
    ],
)
def known(request):
    program, env, take, on_disk = request.param
    with tempfile.TemporaryDirectory(prefix="tcm-") as directory:
        host = Host(Path(directory))
        env = {"TCM_AGENT": "on", "TCM_RELEASE_DELAY_MS": "-1", **env}
        process = start(host, PROGRAMS / program, env=env)
        wait_until(lambda: has_agent(host, process), "the agent's thread to be scheduled")
        source = take(host, process)
        scratch = ("--scratch", directory) if on_disk else ()

        def ask(verb, *more):
            result = host.json("heap", verb, source, *more, *scratch)
            assert result["warnings"] == []
            return result

        yield SimpleNamespace(host=host, source=source, ask=ask, **process.facts)
        host.close()


def test_type_counts_are_exact(known):
    rows = known.ask("types")["types"]
    assert {row["name"]: row["objects"] for row in rows if row["evidence"] == "vtable"} == CLASSES


def test_summary_adds_up(known):
    summary, types = known.ask("summary"), known.ask("types")["types"]
    assert summary["objects"] == sum(row["objects"] for row in types)
    assert summary["bytes"] == sum(row["bytes"] for row in types)
    assert summary["blocks"] == {"objects": 1, "bytes": 3 << 20}
    assert summary["free"]["thread_cache"]["objects"] > 0
    assert summary["corruption"] == []


def test_retained_sizes_are_exact(known):
    top = known.ask("top", "--type", "Owner")
    owners = {row["start"]: row for row in top["objects"]}
    assert owners[known.tree_owner]["retained_bytes"] == known.owner_bytes + known.tree_bytes
    assert owners[known.tree_owner]["retained_objects"] == 1 + 1023 + 1
    assert owners[known.ring_owner]["retained_bytes"] == known.owner_bytes + known.ring_bytes
    assert owners[known.sharer]["retained_bytes"] == known.owner_bytes

    top = known.ask("top")
    assert [row["start"] for row in top["objects"][:2]] == [known.block, known.ring_owner]
    types = {row["name"]: row for row in top["types"]}
    assert types["Tree"]["retained_bytes"] == known.tree_bytes
    assert types["(anonymous namespace)::Link"]["retained_bytes"] == known.ring_bytes
    assert types["Buffer"]["retained_objects"] == 2 * 50


def test_leaks_are_found_and_nothing_else(known):
    leaks = known.ask("leaks")
    groups = {group["type"]: group for group in leaks["groups"]}
    under = {member["type"] for group in groups.values() for member in group["under"]}
    assert set(groups) | under == set(LEAKS)
    assert 0.99 * sum(LEAKS.values()) <= leaks["objects"] <= sum(LEAKS.values())
    assert [member["type"] for member in groups["Lost"]["under"]] == ["LostChild"]
    assert groups["LostInCycle"]["objects"] == 2 * groups["LostInCycle"]["leader_count"]


def test_find(known):
    found = known.ask("find", hex(int(known.article, 16) + 20))
    assert (found["start"], found["size"], found["offset"]) == (known.article, 32, 20)
    assert (found["state"], found["type"]) == ("live", "shop::Article")
    assert known.ask("find", hex(int(known.block, 16) + (2 << 20)))["start"] == known.block

    freed = known.ask("find", known.freed)
    assert (freed["start"], freed["state"], freed["type"]) == (known.freed, "free", None)
    assert known.ask("find", known.stack_slot)["tid"] == known.holder
    assert known.ask("find", known.tree_owner_slot)["kind"] == "global"
    assert "known_heap" in known.ask("find", known.code)["module"]
    assert known.ask("find", "0x10")["kind"] == "unmapped"


def test_refs(known):
    def kinds(address):
        return {row["kind"] for row in known.ask("refs", address)["incoming"]}

    assert "stack" in kinds(known.on_stack)
    assert "tls" in kinds(known.in_tls)
    assert "mapping" in kinds(known.in_mapping)
    (holder,) = known.ask("refs", known.article)["incoming"]
    assert (holder["kind"], holder["at"]) == ("global", known.article_slot)
    assert int(holder["value"], 16) == int(known.article, 16) + 16

    common = known.ask("refs", known.common, "--limit", 0)
    assert sum(row.get("type") == "Tree" for row in common["incoming"]) == 1023
    outgoing = known.ask("refs", known.sharer)["outgoing"]
    assert [row["start"] for row in outgoing if row["kind"] == "object"] == [known.contested]


def test_path(known):
    path = known.ask("path", known.leaf)
    assert path["root"]["at"] == known.tree_owner_slot
    assert [step["type"] for step in path["path"]] == ["Owner"] + ["Tree"] * 10
    assert (path["path"][-1]["start"], path["path"][0]["offset"]) == (known.leaf, 8)
    assert known.ask("path", known.common)["length"] == 3
    assert not known.ask("path", known.lost)["reachable"]
    refusal = known.host.tcmctl("heap", "path", known.source, known.freed, status=1)
    assert "free object" in refusal.stderr


def test_threads(known):
    result = known.ask("threads", "--limit", 0)
    own = {thread["tid"]: thread for thread in result["threads"] if not thread["agent"]}
    assert set(own) == {known.pid, known.holder} and len(result["threads"]) == 3
    assert own[known.pid]["cache"]["objects"] > 0
    assert own[known.holder]["stack"]["points_to"]["objects"] >= 2

    dead = {stack["state"]: stack["objects"] for stack in result["dead_stacks"]}
    assert set(dead) == {"cached", "not_joined"}
    assert sum(o["type"] == "LostByThread" and o["leaked"] for o in dead["cached"]) == 20
    assert [o["leaked"] for o in dead["not_joined"] if o["type"] == "Result"] == [False]


def test_instances_of_a_type(known):
    listed = known.ask("types", "--type", "Owner", "--limit", 3)
    assert (len(listed["instances"]), listed["types"][0]["objects"]) == (3, 4)
    assert known.tree_owner in [row["start"] for row in listed["instances"]]
    refusal = known.host.tcmctl("heap", "types", known.source, "--type", "Ownr", status=1)
    assert "did you mean 'Owner'" in refusal.stderr


def test_text_has_the_answer(known):
    expected = {
        "summary": "No corruption",
        "types": "shop::Box<double, 100>",
        "top": known.ring_owner,
        "leaks": "x LostChild",
        "threads": "LostByThread (leaked)",
        "find": "Tree",
        "refs": known.common,
        "path": known.tree_owner,
        "show": "Tree at ",
    }
    for verb in VERBS + ADDRESS_VERBS:
        more = (known.leaf,) if verb in ADDRESS_VERBS else ()
        more += ("--limit", 100) if verb == "threads" else ()
        assert expected[verb] in known.host.tcmctl("heap", verb, known.source, *more).stdout


def test_a_class_without_rtti_is_named_by_its_symbol_or_its_place(host):
    assert type_counts(host, start(host, PROGRAMS / "without_rtti").pid)["Quiet"] == 33
    host.run("strip", PROGRAMS / "without_rtti", "-o", host.directory / "bare", preload=False)
    counts = type_counts(host, start(host, host.directory / "bare").pid)
    assert [n for name, n in counts.items() if name.startswith("vtable at bare+0x")] == [33]


def test_the_walk_through_of_the_manual(host):
    pid = start(host, PROGRAMS / "chat").pid
    assert host.json("heap", "leaks", pid)["objects"] == 0
    assert host.json("heap", "top", pid)["types"][0]["name"] == "chat::Bus"
    sessions = host.json("heap", "types", pid, "--type", "chat::Session", "--limit", 2)
    assert sessions["types"][0]["objects"] == 20000
    path = host.json("heap", "path", pid, sessions["instances"][1]["start"])
    assert (path["root"]["kind"], path["path"][0]["type"]) == ("global", "chat::Bus")
