"""Misuse ends in one line on stderr and an abort, or does the heap no harm."""

import re
import signal

import pytest
from cases import program
from harness import BUILD

MISUSE = program("compat/misuse.cc")
CHECKING = {"LD_PRELOAD": str(BUILD / "libtcm-checking.so")}
SIZES = [40, 5000, 300000]

ALWAYS_CAUGHT = {
    "free_twice_in_a_row": "double free",
    "free_twice_and_release": "double free",
    "free_inside": "invalid pointer",
    "free_misaligned": "invalid pointer",
    "realloc_inside": "invalid pointer",
    "size_inside": "invalid pointer",
    "free_on_stack": "not from this heap",
    "free_unmapped": "not from this heap",
    "free_beyond_address_space": "not from this heap",
}
CAUGHT_BY_CHECKING = {
    "free_twice_far_apart": "double free",
    "free_twice_in_two_threads": "double free",
    "realloc_after_free": "use of a freed allocation",
    "write_before_start": "write before the start",
    "write_past_end": "write past the end",
    "write_after_free": "write after free",
    "delete_with_wrong_size": "wrong size",
}


def assert_aborts(host, finding, *argv, **options):
    result = host.run(*argv, status=-signal.SIGABRT, cwd=host.directory, **options)
    assert re.fullmatch(rf"tcm: .*{finding}.* at 0x[0-9a-f]+\n", result.stderr)


@pytest.mark.parametrize("case", ALWAYS_CAUGHT)
def test_always_caught(host, case):
    for size in SIZES:
        assert_aborts(host, ALWAYS_CAUGHT[case], MISUSE, case, size)


@pytest.mark.parametrize("case", ["write_after_free", "delete_with_wrong_size"])
def test_harmless_to_the_heap(host, case):
    for size in SIZES:
        host.run(MISUSE, case, size)


@pytest.mark.parametrize("case", ALWAYS_CAUGHT | CAUGHT_BY_CHECKING)
def test_caught_by_the_checking_variant(host, case):
    finding = (ALWAYS_CAUGHT | CAUGHT_BY_CHECKING)[case]
    for size in SIZES:
        assert_aborts(host, finding, MISUSE, case, size, env=CHECKING)


def test_checking_variant_finds_nothing_in_python(host):
    script = "import json; print(len(json.loads(json.dumps([{str(i): i} for i in range(50000)]))))"
    result = host.run("/usr/bin/python3", "-c", script, env={**CHECKING, "PYTHONMALLOC": "malloc"})
    assert (result.stdout, result.stderr) == ("50000\n", "")


DEEPBIND = program("compat/deepbind.c")
PLUGIN = program("compat/deepbind_plugin.c")


@pytest.mark.parametrize("env", [{}, CHECKING], ids=["libtcm", "checking"])
def test_pointers_from_glibc_go_back_to_it(host, env):
    host.run(DEEPBIND, "its_pointers_are_freed", PLUGIN, env=env)


@pytest.mark.parametrize("memory", ["readable", "unreadable"])
def test_wild_pointer_aborts_beside_glibcs_heap(host, memory):
    assert_aborts(host, "not from this heap", DEEPBIND, "a_wild_pointer_is_freed", PLUGIN, memory)


@pytest.mark.parametrize("env", [{}, CHECKING], ids=["libtcm", "checking"])
def test_deepbind_plugin_frees_our_pointers(host, env):
    host.run(DEEPBIND, "it_frees_our_pointers", PLUGIN, env=env)


def test_two_deepbind_loads_at_once(host):
    host.run(DEEPBIND, "two_threads_load_it_at_once", PLUGIN)


def test_dlopen_keeps_its_caller(host):
    host.run(DEEPBIND, "dlopen_keeps_its_caller")
