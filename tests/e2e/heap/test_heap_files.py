"""Core files as they are met: compressed, cut short, damaged, old, new, and not cores at all."""

import random
import shutil

import pytest
from dumps import ADDRESS_VERBS, PROGRAMS, VERBS, Core, gcore, kernel_core, start, start_case
from dumps import type_counts
from harness import BUILD, ROOT


@pytest.fixture
def subject(host):
    return start(host, shutil.copy(PROGRAMS / "known_heap", host.directory))


@pytest.fixture
def core(host, subject):
    return kernel_core(host, subject)


def refusal(host, source, verb="summary"):
    result = host.tcmctl("heap", verb, source, status=1)
    assert result.stdout == ""
    return result.stderr


def cut(path, size):
    short = path.with_name("short")
    short.write_bytes(path.read_bytes()[:size])
    return short


@pytest.mark.parametrize("compressor", ["zstd", "xz", "lz4"])
def test_compressed(host, core, compressor):
    packed = host.directory / "packed"
    packed.write_bytes(host.run(compressor, "-1", "-c", core, preload=False, text=False).stdout)
    assert host.json("heap", "leaks", packed) == host.json("heap", "leaks", core)
    assert host.stats(packed)["bytes"] == host.stats(core)["bytes"]
    nowhere = host.tcmctl("heap", "top", packed, "--scratch", host.directory / "absent", status=1)
    assert "give --scratch a directory" in nowhere.stderr
    half = cut(packed, packed.stat().st_size // 2)
    assert any(word in refusal(host, half, "leaks") for word in ("truncated", "cut short"))


@pytest.mark.parametrize("compressor, start", [("gzip", b"\x1f\x8b\x08"), ("bzip2", b"BZh9")])
def test_another_compression_is_named(host, compressor, start):
    packed = host.directory / "packed"
    packed.write_bytes(start + bytes(100))
    assert f"unpack it with '{compressor} -d'" in refusal(host, packed)


def test_a_core_without_its_last_pages_gives_all_but_leaks(host, core):
    short = cut(core, -100000)
    result = host.tcmctl("heap", "summary", short)
    assert "is truncated: the last 97.7 KiB of" in result.stderr and "ulimit -c" in result.stderr
    assert host.stats(short)["bytes"] == host.stats(core)["bytes"]
    assert type_counts(host, short)["Tree"] == 1023
    assert "leaks cannot be told" in refusal(host, short, "leaks")


def test_a_core_without_the_allocator_s_records_gives_threads_and_places(host, subject, core):
    short = cut(core, 1 << 20)
    assert "only 'tcmctl heap threads' and 'find'" in refusal(host, short)
    threads = host.json("heap", "threads", short)["threads"]
    assert {thread["tid"] for thread in threads} == {subject.pid, subject.facts["holder"]}
    assert host.json("heap", "find", short, subject.facts["tree_owner_slot"])["kind"] == "global"
    assert "truncated before the end of its table" in refusal(host, cut(core, 200))


def test_a_gcore_without_its_notes_still_has_its_heap(host, subject):
    core = gcore(host, subject)
    notes = next(segment[2] for segment in Core(core).segments if segment[0] == 4)
    summary = host.json("heap", "summary", cut(core, notes))
    assert summary["objects"] == host.json("heap", "summary", core)["objects"]
    assert "its threads and file names" in summary["warnings"][0]


def test_a_binary_that_does_not_match(host, core):
    binary, elsewhere = host.directory / "known_heap", host.directory / "elsewhere"
    elsewhere.mkdir()
    binary.rename(elsewhere / binary.name)
    assert f"{binary} cannot be read" in host.tcmctl("heap", "types", core).stderr

    shutil.copy(PROGRAMS / "without_rtti", binary)
    result = host.tcmctl("heap", "types", core)
    assert f"{binary} does not match" in result.stderr and "--sysroot" in result.stderr
    assert "Tree" not in result.stdout and "vtable at known_heap+0x" in result.stdout
    result = host.tcmctl("heap", "types", core, "--sysroot", elsewhere)
    assert "Tree" in result.stdout and result.stderr == ""


def test_a_live_process_needs_no_binary(host, subject):
    (host.directory / "known_heap").unlink()
    assert type_counts(host, subject.pid)["Tree"] == 1023


def test_what_is_no_core_of_libtcm(host):
    (host.directory / "empty").touch()
    assert "is not a core dump; give a pid" in refusal(host, host.directory / "empty")
    assert "is not a core dump; give a pid" in refusal(host, ROOT / "Makefile")
    assert "is a program or a library" in refusal(host, BUILD / "libtcm.so")
    assert "is not a file" in refusal(host, host.directory)
    assert "cannot open ./absent: No such file" in refusal(host, "./absent")
    plain = kernel_core(host, start_case(host, "idle", preload=False))
    assert "was not on libtcm" in refusal(host, plain)


def test_later_layouts(host, core):
    dump = Core(core)
    dump.patch("<H", dump.descriptor() + 24, 9)
    dump.patch("35s", dump.entry("page_pools"), b"not_invented_yet")
    compatible = dump.save(host.directory / "compatible")
    groups = host.json("heap", "leaks", core)["groups"]
    assert host.json("heap", "leaks", compatible)["groups"] == groups

    dump.patch("<H", dump.descriptor() + 26, 9)
    message = refusal(host, dump.save(host.directory / "newer"))
    assert "newer heap layout, version 9" in message and "use tcmctl" in message


def test_damaged_records_are_reported(host, core):
    dump = Core(core)
    cache = dump.word(dump.value("first_cache"))
    dump.patch("<Q", dump.offset_of(cache + dump.value("cache_next")), cache)
    chunk = dump.word(dump.value("spans") + dump.value("pool_newest_chunk"))
    span = chunk + dump.value("chunk_header_bytes")
    dump.patch("B", dump.offset_of(span + dump.value("span_state")), 99)
    summary = host.json("heap", "summary", dump.save(host.directory / "damaged"))
    found = {row["text"] for row in summary["corruption"]}
    assert found >= {"a list of records loops", "a span has an unknown state"}

    dump.patch("35s", dump.entry("span_start"), b"")
    assert "it lacks span_start" in refusal(host, dump.save(host.directory / "damaged"))


def test_random_damage_never_crashes(host, subject, core):
    dump, generator = Core(core), random.Random(1)
    chunk = dump.offset_of(dump.word(dump.value("spans") + dump.value("pool_newest_chunk")))
    areas = (0, dump.descriptor(), chunk, dump.offset_of(dump.word(dump.value("first_cache"))))
    damaged = dump.save(host.directory / "damaged")
    with damaged.open("r+b", buffering=0) as file:
        for _ in range(120):
            offset = generator.choice(areas) + generator.randrange(4096)
            file.seek(offset)
            file.write(generator.randbytes(2))
            verb = generator.choice(VERBS + ADDRESS_VERBS)
            address = (subject.facts["leaf"],) if verb in ADDRESS_VERBS else ()
            assert host.tcmctl("heap", verb, damaged, *address, status=None).returncode in (0, 1)
            file.seek(offset)
            file.write(dump.data[offset:offset + 2])


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("leeks 1", "did you mean 'heap leaks'"),
        ("find 1", "takes PID|CORE ADDRESS"),
        ("top 1 0x10", "takes PID|CORE alone"),
        ("find 1 here", "'here' is not an address"),
        ("top 1 --limit -1", "--limit takes a number"),
        ("leaks 1 --type Tree", "--type is for"),
        ("snapshot 1", "takes PID -o FILE"),
        ("top 1 -o file", "-o is for"),
        ("diff 1", "takes OLD NEW"),
        ("top 1 --sysroot /absent", "--sysroot takes a directory"),
    ],
)
def test_wrong_usage(host, arguments, message):
    assert message in host.tcmctl("heap", *arguments.split(), status=2).stderr
