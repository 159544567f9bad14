"""The sampler inside a process, and gperftools' ways to read it."""

import os
import re

import pytest
from cases import program
from harness import BUILD, KIB, MIB, wait_until
from profiling import about, pprof_flat_bytes

PROFILER = program("profile/heap_profiler.cc")
PLUGINS = [program("profile/frame_plugin.c"), f"{program('profile/frame_plugin.c')}-wide"]
COMPAT = {"LD_LIBRARY_PATH": str(BUILD / "compat"), "LD_PRELOAD": ""}
HEADING = r"heap profile: +\d+: +(\d+) \[ *\d+: +\d+\] @ "


def test_every_allocation_sampled_under_stress(host, tcmd):
    seconds = int(os.environ.get("TCM_TEST_STRESS_SECONDS", 3))
    stress = program("profile/sampling_stress.cc")
    assert host.run(stress, seconds, *PLUGINS, timeout=seconds + 60).stderr == ""


def test_a_library_in_the_place_of_another(host):
    env = {**COMPAT, "TCMALLOC_SAMPLE_PARAMETER": "524288"}
    lines = host.run(PROFILER, "load_plugins_in_turn", *PLUGINS, env=env).stdout.splitlines()
    assert lines[0] == lines[1]
    assert len([line for line in lines if line.startswith(f"2: {2 * 77777777} ")]) == 1


def live_bytes(text, kind="heapprofile"):
    assert "\n\nMAPPED_LIBRARIES:\n" in text and str(PROFILER) in text
    return int(re.match(f"{HEADING}{kind}\n", text)[1])


@pytest.mark.parametrize("env", [COMPAT, {}, {"LD_PRELOAD": ""}], ids=["soname", "preload", "real"])
def test_heap_profiler_calls(host, env):
    result = host.run(PROFILER, "start_dump_and_stop", host.directory / "own", env=env)
    (dump,) = host.directory.glob("own*")
    assert dump.name == "own.0001.heap"
    assert live_bytes(result.stdout) == about(60) and live_bytes(dump.read_text()) == about(60)
    if env is COMPAT:
        assert pprof_flat_bytes(host, PROFILER, dump)["keep"] == about(60)


@pytest.mark.parametrize("env", [COMPAT, {}], ids=["soname", "preload"])
def test_heapprofile_variable(host, env):
    prefix = host.directory / "run"
    for number in range(1, 6):
        prefix.with_suffix(f".{number:04}.heap").write_text("of an earlier run")
    host.run(PROFILER, "grow_and_run_a_child", env={**env, "HEAPPROFILE": str(prefix)})
    sizes = [live_bytes(dump.read_text()) for dump in sorted(host.directory.glob("run.*"))]
    # Behind a preloaded libtcm, the real gperftools asks for a dump at exit too.
    assert sizes == [about(100), about(200)] + [about(250)] * (1 if env is COMPAT else 2)
    (of_child,) = host.directory.glob("run_*.0001.heap")
    assert live_bytes(of_child.read_text()) == about(60)


def test_dump_on_a_signal(host):
    env = {**COMPAT, "HEAPPROFILE": f"{host.directory}/s", "HEAPPROFILESIGNAL": "12"}
    child = host.spawn(PROFILER, "wait_for_a_signal", env=env)
    assert child.stdout.readline() == "ready\n"
    child.send_signal(12)
    wait_until((host.directory / "s.0001.heap").exists, "the dump")
    assert child.poll() is None


def test_unwritable_prefix_is_reported(host):
    result = host.run(PROFILER, "print_sample", env={**COMPAT, "HEAPPROFILE": "/dev/null/heap"})
    assert "cannot write the heap profile /dev/null/heap.0001.heap" in result.stderr


def test_get_heap_sample(host):
    env = {**COMPAT, "TCMALLOC_SAMPLE_PARAMETER": str(64 * KIB)}
    path = host.directory / "sample.heap"
    path.write_text(host.run(PROFILER, "print_sample", env=env).stdout)
    assert live_bytes(path.read_text(), "heap_v2/65536") < 2 * MIB
    assert pprof_flat_bytes(host, PROFILER, path)["keep"] == about(60)
