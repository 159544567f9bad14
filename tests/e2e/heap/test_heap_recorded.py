"""Core dumps and snapshots that released versions left. Every later tcmctl must read them alike."""

import re
from pathlib import Path

import pytest
from harness import ROOT

RECORDED = sorted((Path(__file__).parent / "recorded").glob("*.xz"))


@pytest.mark.parametrize("core", RECORDED, ids=lambda core: core.name)
def test_a_recorded_core_reads_as_its_program_says(host, core):
    summary = host.json("heap", "summary", core)
    assert summary["source"]["release"] == re.match(r"\d+\.\d+\.\d+", core.name)[0]
    assert (summary["corruption"], summary["warnings"]) == ([], [])
    classes = {row["object_bytes"]: row for row in summary["size_classes"]}
    assert (classes[80]["objects"], summary["blocks"]["objects"]) == (120, 2)
    assert classes[32]["thread_cache_count"] > 0 and classes[32]["transfer_cache_count"] > 0

    groups = host.json("heap", "leaks", core)["groups"]
    assert [(g["leader_count"], g["bytes"]) for g in groups] == [(1, 1 << 20), (5, 20 * 80)]
    assert groups[0]["allocation"]
    (first,) = host.json("heap", "top", core, "--type", "untyped 80 B", "--limit", 1)["objects"]
    assert first["retained_bytes"] == 100 * 80
    assert host.json("heap", "path", core, first["start"])["root"]["kind"] == "global"

    threads = host.json("heap", "threads", core)
    assert (len(threads["threads"]), len(threads["dead_stacks"])) == (2, 1)
    length = host.stats(core)["tunables"]["max_free_list_length"]
    assert (length["value"], length["source"]) == (64, "env")


def test_every_entry_is_written_and_documented():
    def names(path, pattern):
        return set(re.findall(pattern, (ROOT / path).read_text()))

    read = names("proto/layout.h", r"X\((\w+), [A-Z]+, ")
    written = names("libclient/api/layout.c", r"\n +(?:NUMBER|FIELD|GLOBAL|POOL)\((\w+),")
    assert RECORDED and read and read <= written <= names("docs/layout-descriptor.md", r"`(\w+)`")
