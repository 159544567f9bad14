"""Snapshots, and what grew between two. test_heap_known.py has every verb read one."""

import os
import resource
import shutil
import struct
import zlib

import pytest
from dumps import BOTH_SIZES, PROGRAMS, gcore, grow, snapshot, start, start_case, type_counts
from harness import BUILD, GIB, MIB


def diff_of_growth(host, process):
    old = snapshot(host, process)
    grow(process)
    return old, snapshot(host, process)


def first_row(host, process):
    rows = host.json("heap", "diff", *diff_of_growth(host, process))["types"]
    assert rows == sorted(rows, key=lambda row: -row["bytes"])
    return rows[0]


def without(host, program, what):
    host.run("strip", what, PROGRAMS / program, "-o", host.directory / program, preload=False)
    return host.directory / program


@pytest.mark.parametrize("size", BOTH_SIZES)
def test_diff_finds_a_c_list_that_grows(host, size):
    row = first_row(host, start(host, PROGRAMS / "growing", env=size))
    assert (row["name"], row["objects"]) == ("struct visit", 10000)
    assert [holder["chain"] for holder in row["holders"]] == [["the global visits"]]


def test_diff_finds_it_with_symbols_alone(host):
    row = first_row(host, start(host, without(host, "growing", "--strip-debug")))
    assert (row["name"], row["objects"]) == ("linked node of the global visits", 10000)


def test_diff_finds_lost_c_buffers_with_default_sampling(host):
    row = first_row(host, start(host, without(host, "growing", "--strip-debug"), "lose"))
    assert row["name"] == "memory from lose_reply" and row["objects"] > 5000
    assert row["holders"][0]["name"] == "nothing (leaked)"
    assert row["allocated_by"][0]["function"] == "lose_reply"


def test_diff_finds_cxx_sessions_and_their_bus(host):
    old, new = diff_of_growth(host, start(host, PROGRAMS / "subscribing"))
    row = host.json("heap", "diff", old, new)["types"][0]
    assert row["name"].startswith("std::string buffer of Session at +8") and row["objects"] == 5000
    assert "Bus" in row["holders"][0]["chain"]
    assert host.json("heap", "path", new, row["holders"][0]["example"])["reachable"]
    assert "held by Session < " in host.tcmctl("heap", "diff", old, new).stdout

    backwards = host.json("heap", "diff", new, old)
    last = backwards["types"][-1]
    assert (last["name"], last["bytes"]) == (row["name"], -row["bytes"])
    assert "give the older one first" in backwards["warnings"][0]
    assert host.json("heap", "diff", old, old)["types"] == []


def test_a_snapshot_is_its_owner_s_alone_and_replaces_a_file_whole(host):
    process, path = start_case(host, "idle"), host.directory / "taken"
    path.write_text("readable by all")
    path.chmod(0o666)
    command = ("heap", "snapshot", process.pid, "-o", path)
    result = host.tcmctl(*command, preexec_fn=lambda: os.umask(0))
    assert "was stopped for" in result.stdout and path.stat().st_mode & 0o777 == 0o600
    source = host.json("heap", "summary", path)["source"]
    assert (source["kind"], source["pid"], source["name"]) == ("snapshot", process.pid, "subjects")
    assert host.stats(path)["bytes"]["in_use"] >= 1000

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3 * MIB, 3 * MIB))

    before = path.read_bytes()
    failed = host.tcmctl(*command, status=1, preexec_fn=limit_files)
    assert "File too large" in failed.stderr
    assert path.read_bytes() == before and list(host.directory.iterdir()) == [path]


def test_a_snapshot_has_names_without_the_program_and_compressed(host):
    binary = shutil.copy(PROGRAMS / "without_rtti", host.directory)
    process = start(host, binary)
    path = snapshot(host, process)
    process.kill()
    os.unlink(binary)
    host.run("zstd", "-q", "-1", path, "-o", host.directory / "packed", preload=False)
    for source in (path, host.directory / "packed"):
        assert type_counts(host, source)["Quiet"] == 33
        assert host.json("heap", "top", source)["warnings"] == []


@pytest.mark.parametrize("case", [("reserving", 8 * GIB), ("sharing", 64 * MIB)])
def test_a_snapshot_leaves_out_what_is_not_the_process_s_own(host, case):
    process = start_case(host, *case)
    path = snapshot(host, process)
    assert path.stat().st_size < 32 * MIB
    assert host.json("heap", "path", path, process.facts["address"])["root"]["kind"] == "mapping"


def test_damaged_and_foreign_snapshots_are_refused(host):
    data = snapshot(host, start_case(host, "idle")).read_bytes()

    def refusal(content):
        (host.directory / "bad").write_bytes(content)
        result = host.tcmctl("heap", "types", host.directory / "bad", status=1)
        assert result.stdout == ""
        return result.stderr

    def patched(offset, form, value, with_checksum=True):
        copy = bytearray(data)
        struct.pack_into(form, copy, offset, value)
        if with_checksum:
            struct.pack_into("<Q", copy, 16, zlib.crc32(copy[24:]))
        return copy

    assert "truncated in its header" in refusal(data[:30])
    assert "it is truncated, and the last 4.0 KiB" in refusal(data[:-4096])
    assert "checksum is wrong" in refusal(data + b"more")
    for offset in (16, 24, 100, len(data) // 2, len(data) - 1):
        assert "checksum is wrong" in refusal(patched(offset, "B", data[offset] ^ 4, False))
    assert "index makes no sense" in refusal(patched(40, "<Q", 200))
    assert "reads up to version 1" in refusal(patched(28, "<I", 2))
    assert "is not a core dump; give a pid, a snapshot" in refusal(b"JAVA PROFILE 1.0.2" + data)
    (host.directory / "later").write_bytes(patched(24, "<I", 2))
    assert host.json("heap", "summary", host.directory / "later")["objects"] > 0


def test_refusals_come_before_the_stop(host):
    process = start_case(host, "idle")
    for path in (host.directory / "missing/file", host.directory, "/dev/null", ""):
        result = host.tcmctl("heap", "snapshot", 2147483647, "-o", path, status=1)
        assert f"cannot write {path}" in result.stderr
    core = gcore(host, process)
    assert "takes a process" in host.tcmctl("heap", "snapshot", core, "-o", "x", status=2).stderr
    assert "is a program" in host.tcmctl("heap", "diff", BUILD / "tcmd", core, status=1).stderr


def test_a_dash_is_not_taken_for_the_name_of_a_file(host):
    process = start(host, PROGRAMS / "inner_arrays")
    result = host.tcmctl("heap", "snapshot", process.pid, "-o", "-", status=2, cwd=host.directory)
    assert "standard output" in result.stderr and not (host.directory / "-").exists()
