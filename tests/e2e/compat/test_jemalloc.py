"""Programs that are linked with jemalloc run on libtcm, and get the answers that it would give."""

import json
import re

import pytest
from cases import cases, program
from harness import BUILD, KIB, MIB

CALLS = program("compat/jemalloc_calls.c")
OWN = program("compat/jemalloc_libtcm.c")
ALLOCATORS = {
    "libtcm": {},
    "jemalloc": {"LD_PRELOAD": ""},
    "sampling": {"TCM_SAMPLE_INTERVAL_BYTES": "16K"},
    "checking": {"LD_PRELOAD": str(BUILD / "libtcm-checking.so")},
}
both = pytest.mark.parametrize("allocator", ["libtcm", "jemalloc"])


def complaints(result):
    """The jemalloc that the program links is loaded too, and has its own say."""
    return re.findall(r"^tcm: (.*)", result.stderr, re.M)


@both
@pytest.mark.parametrize("case", cases("compat/jemalloc_calls.c"))
def test_what_the_manual_promises(host, case, allocator):
    assert host.run(*case, env=ALLOCATORS[allocator]).stderr == ""


@pytest.mark.parametrize("allocator", ["sampling", "checking"])
def test_random_calls_in_other_settings(host, allocator):
    host.run(CALLS, "random_calls_with_every_flag", env=ALLOCATORS[allocator])


def test_behind_another_allocator(host):
    host.run(CALLS, "pointers_pass_both_ways",
             env={"LD_PRELOAD": f"libtcmalloc_minimal.so.4:{BUILD}/libtcm.so"})


def test_under_valgrind(host):
    host.run("valgrind", "-q", "--error-exitcode=1", CALLS, "pointers_pass_both_ways")


def test_every_name_has_jemallocs_size_access_and_errors(host):
    ours, theirs = (host.run(program("compat/jemalloc_names.c"), preload=preload,
                             env={"MALLOC_CONF": "prof:true"}).stdout.splitlines()
                    for preload in (True, False))
    assert len(ours) == len(theirs) > 500
    assert [pair for pair in zip(ours, theirs) if pair[0] != pair[1]] == []


@pytest.mark.parametrize("case", cases("compat/jemalloc_libtcm.c", "compat/jemalloc_front.c"))
def test_libtcms_own_side(host, case):
    assert complaints(host.run(*case, cwd=host.directory, input="")) == []


def statistics(host, allocator, options):
    env = {**ALLOCATORS[allocator], "MALLOC_CONF": "prof:true,prof_active:false"}
    return host.run(CALLS, "statistics_are_printed", options, env=env).stdout


@both
def test_statistics_as_text(host, allocator):
    text = statistics(host, allocator, "")
    lines = text.splitlines()
    assert "Begin jemalloc statistics" in lines[0] and "End jemalloc statistics" in lines[-1]
    allocated = re.search(r"^Allocated: (\d+), active: \d+, metadata: \d+ \(n_thp 0\), resident: "
                          r"\d+, mapped: \d+, retained: \d+$", text, re.M)
    assert 16 * MIB <= int(allocated[1]) < 17 * MIB
    for letters, part in (("g", "opt.narenas"), ("b", "curregs"), ("ma", "\nbins:")):
        assert part in text and part not in statistics(host, allocator, f"{letters}?")


@pytest.mark.parametrize("options", ["J", "Jg", "Jmb", "Jgma"])
def test_statistics_as_json_have_jemallocs_keys(host, options):
    def paths(node):
        if isinstance(node, list):
            return {("[]", *path) for path in paths(node[0])}
        if isinstance(node, dict):
            return {(key, *path) for key, value in node.items() for path in paths(value)}
        return {(type(node),)}

    ours, theirs = (json.loads(statistics(host, name, options))["jemalloc"]
                    for name in ("libtcm", "jemalloc"))
    assert 16 * MIB <= ours["stats"]["allocated"] < 17 * MIB
    assert ours.keys() == theirs.keys()
    # jemalloc leaves this option out, and the merged arena unless it has several.
    assert {path for path in paths(ours) - paths(theirs)
            if not {"max_background_threads", "merged"} & set(path)} == set()
    assert ("merged" in ours["stats.arenas"]) == ("m" not in options)


def tunables_under(host, options, **env):
    child = host.spawn(OWN, "holds_and_waits", env={"MALLOC_CONF": options, **env})
    host.wait_for(child.pid)
    return {name: tunable["value"] for name, tunable in host.stats(child.pid)["tunables"].items()
            if tunable["source"] == "env"}


@pytest.mark.parametrize("options, expected", [
    ("background_thread:true,narenas:2,metadata_thp:auto,lg_tcache_max:13,junk:false", {}),
    ("dirty_decay_ms:1,dirty_decay_ms:0x100", {"release_delay_ms": 256}),
    ('" dirty_decay_ms: -1 , thp:never,"\r', {"release_delay_ms": -1, "huge_pages": "off"}),
    ("tcache:false", {"max_thread_cache_bytes": 16 * KIB}),
    ("prof:true", {"sample_interval_bytes": 64 * KIB}),
    ("prof:true,lg_prof_sample:20", {"sample_interval_bytes": MIB}),
    ("prof:true,prof_active:false", {}),
])
def test_options_become_tunables(host, tcmd, options, expected):
    assert tunables_under(host, options) == expected


def test_a_tcm_variable_wins(host, tcmd):
    assert tunables_under(host, "dirty_decay_ms:5", TCM_RELEASE_DELAY_MS="9") == {
        "release_delay_ms": 9}


@pytest.mark.parametrize("option, cause", [
    ("dirty_decay_ms:10s", "it takes a number of milliseconds, or -1"),
    ("dirty_decay_ms:", "it takes a number of milliseconds, or -1"),
    ("dirty_decay_ms=10", "an option is written KEY:VALUE"),
    ("dirty_decay:10", "there is no such option"),
    ("prof_activ:true", "there is no such option"),
    ("lg_prof_sampel:3", "there is no such option"),
    ("tcache_maxx:4096", "there is no such option"),
    ("narenas:1;dirty_decay_ms:5", "options are separated by commas"),
    ("narenas:1 dirty_decay_ms:5", "options are separated by commas"),
    ("prof_accum:true", "libtcm does not do that"),
    ("prof:yes", "it takes true or false"),
    ("lg_prof_sample:64", "it takes 0 to 63"),
    ("zero:true", "libtcm does not do that"),
    pytest.param("prof_prefix:" + "x" * 960, "it is longer than 959 bytes", id="long"),
])
def test_a_bad_option_is_named_and_the_rest_count(host, option, cause):
    result = host.run("true", env={"MALLOC_CONF": f"{option},stats_print:true,stats_print_opts:g"})
    (complaint,) = complaints(result)
    assert complaint.startswith(f"ignoring '{option[:20]}") and complaint.endswith(cause)
    assert "Allocated: " in result.stderr and "Version" not in result.stderr


def test_every_option_that_jemalloc_prints_is_known(host):
    printed = json.loads(statistics(host, "jemalloc", "Jmdablxe"))["jemalloc"]["opt"]
    assert len(printed) > 40
    options = ",".join(f"{name}:{json.dumps(value)}" for name, value in printed.items())
    result = host.run("true", env={"MALLOC_CONF": f"{options},bin_shards:1-160:4|200-300:2"})
    assert complaints(result) == []


def held_mib(host, dump):
    report = host.run("perl", "/usr/bin/jeprof", "--text", OWN, dump, preload=False).stdout
    return float(re.search(r"^ *([\d.]+) .* hold\b", report, re.M)[1])


def test_jeprof_reads_the_dumps(host):
    host.run(OWN, "the_profiler_is_switched_on_late", cwd=host.directory)
    (by_prefix,) = host.directory.glob("chosen.*.1.m0.heap")
    assert by_prefix.read_text().startswith("heap_v2/32768\n")
    for dump in (by_prefix, host.directory / "named.heap"):
        assert 25 < held_mib(host, dump) < 38


def test_samples_at_several_intervals_add_up(host):
    host.run(OWN, "the_profiler_joins_sampling_that_has_armed_itself", cwd=host.directory)
    assert 160 < held_mib(host, host.directory / "named.heap") < 400


def test_automatic_dumps(host):
    options = f"prof:true,prof_final:true,lg_prof_interval:23,prof_prefix:{host.directory}/p"
    host.run(OWN, "holds_and_waits", env={"MALLOC_CONF": options}, input="")
    assert list(host.directory.glob("p.*.1.i0.heap"))
    assert 14 < held_mib(host, max(host.directory.glob("p.*.f.heap"))) < 26


@pytest.mark.parametrize("lg_sample, count", [(0, 1), (19, 0)])
def test_dumps_say_once_that_samples_were_dropped(host, lg_sample, count):
    options = (f"prof:true,lg_prof_sample:{lg_sample},prof_final:true,lg_prof_interval:22,"
               f"prof_prefix:{host.directory}/p")
    result = host.run("perl", "-e", "push @held, 'x' x 500 for 1 .. 20000",
                      env={"MALLOC_CONF": options})
    assert ["show too little" in line for line in complaints(result)] == [True] * count
