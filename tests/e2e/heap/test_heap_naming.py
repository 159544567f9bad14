"""The names of objects that have no class: by debug information, owner, contents and samples."""

import re
import shutil
from collections import Counter

import pytest
from dumps import BOTH_SIZES, PROGRAMS, SAMPLING, gcore, snapshot, start, start_case, type_counts
from harness import MIB

ORDER = r"shop::Order at \+%d( \(\w+\))?"
# For each purpose in named_heap.cc, the names that are true of it.
TRUE_NAMES = {
    "order": "shop::Order",
    "note": "std::string buffer of " + ORDER % 8,
    "amounts": "std::vector buffer of " + ORDER % 40,
    "addresses": "std::map node of " + ORDER % 64,
    "address": "std::string buffer under " + ORDER % 64,
    "history": "std::list node of " + ORDER % 112,
    "stock": "std::unordered_map (node|buckets) of " + ORDER % 136,
    "receipt": "buffer of " + ORDER % 192,
    "basket": r"std::_Sp_\w+<shop::Basket.*|std::string buffer of shop::Basket at \+0",
    "entry": "Entry|32 B object under TABLE",
    "key": r"buffer of Entry at \+8 \(key\)|text under TABLE",
    "picture": r"memory from (lose_pictures|stripped\+0x\w+)",
    "sound": r"memory from (lose_sounds|stripped\+0x\w+)",
}


def rows_by_name(host, source, *options):
    return {row["name"]: row for row in host.json("heap", "types", source, *options)["types"]}


def names_by_address(host, source):
    """Of the types that have more than a few objects. Any other name is sure to be wrong."""
    names = {}
    for name, row in rows_by_name(host, source).items():
        if row["objects"] >= 100:
            found = host.json("heap", "types", source, "--type", name, "--limit", 0)["instances"]
            names.update({instance["start"]: name for instance in found})
    return names


@pytest.mark.parametrize("is_stripped", [False, True], ids=["debug-info", "stripped"])
def test_under_one_name_in_a_hundred_is_wrong(host, is_stripped):
    program = PROGRAMS / "named_heap"
    if is_stripped:
        host.run("strip", program, "-o", host.directory / "stripped", preload=False)
        program = host.directory / "stripped"
    source = snapshot(host, start(host, program, env=SAMPLING))
    names = names_by_address(host, source)
    log = [line.split() for line in (host.directory / "truth").read_text().splitlines()]
    truth = {address: purpose for address, purpose in log if address in names}

    table = r"the global (table|stripped\+0x\w+)"
    right, wrong = Counter(), Counter()
    for address, purpose in truth.items():
        if re.fullmatch(TRUE_NAMES.get(purpose, "").replace("TABLE", table), names[address]):
            right[purpose] += 1
        else:
            wrong[purpose, names[address]] += 1
    object_count = host.json("heap", "summary", source)["objects"]
    print(f"{object_count - right.total()} of {object_count} are not named rightly: {wrong}")
    assert set(right) == set(TRUE_NAMES) and right.total() > 0.99 * object_count


@pytest.mark.parametrize("size", BOTH_SIZES)
def test_a_global_gives_its_type_to_plain_structures(host, size):
    process = start(host, PROGRAMS / "growing", env=size)
    for source in (process.pid, gcore(host, process)):
        rows = rows_by_name(host, source)
        assert (rows["struct page"]["objects"], rows["struct visit"]["objects"]) == (20000, 10000)
        assert rows["struct page"]["evidence"] == "debug_info"
        bodies = rows["buffer of struct page at +8 (body)"]
        assert (bodies["objects"], bodies["evidence"]) == (20000, "owner")
        assert bodies["contents"] == "text"


def test_an_array_in_a_structure_is_one_member(host):
    counts = type_counts(host, start(host, PROGRAMS / "inner_arrays").pid)
    assert {name: count for name, count in counts.items() if "struct " in name} == {
        "struct flexible": 1,
        "struct item": 400,
        "struct stretched": 1,
        "buffer of struct stretched at +8 (blobs)": 400,
        "struct fixed": 1,
        "buffer of struct fixed at +8 (pairs)": 400,
        "buffer of struct fixed at +16 (pairs)": 800,
    }


def test_a_full_buffer_of_data_is_no_string(host):
    counts = type_counts(host, start(host, PROGRAMS / "sized_buffers").pid)
    assert counts["buffer of Picture at +8"] == 100
    assert counts["std::string buffer of Picture at +32"] == 100


def test_groups_are_labelled_by_their_sampled_stacks(host):
    process = start(host, PROGRAMS / "growing", "lose", env=SAMPLING)
    bodies = "buffer of struct page at +8 (body)"
    for verb in ("types", "top"):
        (row,) = [r for r in host.json("heap", verb, process.pid)["types"] if r["name"] == bodies]
        site = row["allocated_by"][0]
        assert (site["function"], site["stack"][0]["file"][-9:]) == ("replace_page", "growing.c")
        assert site["bytes"] == pytest.approx(row["bytes"], rel=0.35)
        text = host.tcmctl("heap", verb, process.pid).stdout
        assert "allocated by replace_page (growing.c:" in text


@pytest.mark.parametrize("size", BOTH_SIZES)
def test_a_leak_is_one_group_with_its_sampled_twins(host, size):
    process = start(host, PROGRAMS / "growing", "lose", env={**SAMPLING, **size})
    group = host.json("heap", "leaks", process.pid)["groups"][0]
    assert (group["type"], group["evidence"]) == ("memory from lose_reply", "allocation")
    assert group["objects"] > 9900 and group["allocation"][0]["function"] == "lose_reply"


def test_twins_from_two_functions_are_named_after_neither(host):
    process = start_case(host, "leaking_from_two_places", env=SAMPLING)
    group = host.json("heap", "leaks", process.pid)["groups"][0]
    assert group["type"] == "untyped 1024 B" and group["bytes"] > 15 * MIB
    assert [site["function"] for site in group["allocated_by"]] == ["lose_many", "lose_fewer"]


@pytest.mark.parametrize("is_kept", [True, False])
def test_an_unloaded_plug_in_keeps_the_blame(host, is_kept):
    guilty = shutil.copy(PROGRAMS / "plugin", host.directory / "guilty.so")
    innocent = PROGRAMS / "plugin-innocent"
    process = start_case(host, "replacing_a_plug_in", guilty, innocent, env=SAMPLING)
    if not is_kept:
        guilty.unlink()
        shutil.copy(innocent, guilty)
    for source in (process.pid, gcore(host, process)):
        text = host.tcmctl("heap", "leaks", source).stdout
        assert ("guilty_leaks+" if is_kept else "guilty.so+0x") in text
        assert "innocent" not in text and "never_called" not in text


def test_contents_are_shown_only_when_asked_for_and_stay_text(host):
    process = start(host, PROGRAMS / "growing")
    source, body = snapshot(host, process), process.facts["body"]
    listing = ("types", source, "--type", "buffer of struct page at +8 (body)")
    for question in (("types", source), listing, ("find", source, body), ("path", source, body)):
        assert "hunter2" not in host.tcmctl("heap", *question, "--json").stdout
        text = host.tcmctl("heap", *question, "--contents").stdout
        assert '"password=hunter2 \\x1b[2J"' in text


def test_show(host):
    process = start(host, PROGRAMS / "growing")
    page, body = process.facts["page"], process.facts["body"]
    shown = host.json("heap", "show", process.pid, page)
    assert shown["place"]["type"] == "struct page"
    assert int.from_bytes(bytes.fromhex(shown["hex"][16:]), "little") == int(body, 16)
    assert [pointer["start"] for pointer in shown["pointers"]] == [body]

    assert host.json("heap", "show", process.pid, body)["text"] == "password=hunter2 \x1b[2J"
    text = host.tcmctl("heap", "show", process.pid, body, "--limit", 2).stdout
    assert "70 61 73 73" in text and "more bytes" in text and "\x1b" not in text
    assert "unmapped" in host.tcmctl("heap", "show", process.pid, "0x10", status=1).stderr
