"""The malloc family and the C++ operators behave as glibc's and libstdc++'s do."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from cases import cases, program
from harness import BUILD, MIB

CONTRACTS = cases("compat/malloc_family.c", "compat/operators.cc", "compat/replaced_operators.cc")
INSPECTION = cases("compat/inspection.c")
C_API = program("compat/c_api.c")
ALLOCATORS = {
    "libtcm": {},
    "glibc": {"LD_PRELOAD": ""},
    "checking": {"LD_PRELOAD": str(BUILD / "libtcm-checking.so")},
    "sampling": {"TCM_SAMPLE_INTERVAL_BYTES": "2K"},
}


@pytest.mark.parametrize("allocator", ALLOCATORS)
@pytest.mark.parametrize("case", CONTRACTS)
def test_contract(host, case, allocator):
    assert host.run(*case, env=ALLOCATORS[allocator]).stderr == ""


@pytest.mark.parametrize("linking", ["archive", "static"])
@pytest.mark.parametrize("case", CONTRACTS + INSPECTION)
def test_linked_with_the_archive(host, case, linking):
    # Only libtcm obeys the variable, which shows that it is the one that was linked.
    result = host.run(f"{case[0]}-{linking}", case[1], preload=False, env={"MALLOCSTATS": "1"})
    assert re.search(r"MALLOC: += +[1-9]\d* .* Virtual address space used", result.stderr)


@pytest.mark.parametrize("case", cases("compat/operators.cc"))
def test_linked_with_the_archive_and_preloaded_too(host, case):
    host.run(f"{case[0]}-archive", case[1])


@pytest.mark.parametrize("case", cases("compat/late_runtime.c"))
def test_a_second_copy_hands_over_what_it_is_to_delete(host, case):
    host.run(f"{case[0]}-archive", case[1], program("compat/late_runtime_plugin.cc"))


def test_two_copies_start_one_agent(host, tcmd):
    child = host.spawn(f"{C_API}-archive", "wait_to_be_seen", env={"TCM_AGENT": "on"})
    host.wait_for(child.pid)
    names = [path.read_text() for path in Path(f"/proc/{child.pid}/task").glob("*/comm")]
    assert names.count("tcm-agent\n") == 1


def test_static_program_registers(host, tcmd):
    child = host.spawn(f"{C_API}-static", "wait_to_be_seen", preload=False)
    host.wait_for(child.pid)


@pytest.mark.parametrize("case", cases("compat/late_runtime.c"))
def test_late_cxx_runtime(host, case):
    host.run(*case, program("compat/late_runtime_plugin.cc"))


@pytest.mark.parametrize("preload", [True, False], ids=["libtcm", "glibc"])
@pytest.mark.parametrize("case", INSPECTION)
def test_inspection(host, case, preload):
    host.run(*case, preload=preload)


@pytest.mark.parametrize("preload", [True, False], ids=["libtcm", "glibc"])
def test_reports_have_true_figures(host, preload):
    result = host.run(program("compat/inspection.c"), "reports", preload=preload)
    info = ElementTree.fromstring(result.stdout)
    size = {(node.tag, node.get("type")): int(node.get("size", 0)) for node in info}
    free_bytes = size["total", "fast"] + size["total", "rest"]
    in_use_bytes = size["system", "current"] - free_bytes
    assert 19 * MIB < in_use_bytes < 21 * MIB and 19 * MIB < free_bytes < 24 * MIB
    assert size["system", "max"] >= size["system", "current"]

    total = r"Total \(incl. mmap\):\nsystem bytes     = +(\d+)\nin use bytes     = +(\d+)\nmax mmap"
    system_bytes, printed_bytes = map(int, re.search(total, result.stderr).groups())
    assert 19 * MIB < printed_bytes < 21 * MIB and 39 * MIB < system_bytes < 45 * MIB


@pytest.mark.parametrize("case", cases("compat/c_api.c"))
def test_c_api(host, case):
    host.run(*case, preload=False, input="")
