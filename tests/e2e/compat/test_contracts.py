"""The malloc family and the C++ operators behave as glibc's and libstdc++'s do."""

import pytest
from cases import cases, program

CONTRACTS = cases("compat/malloc_family.c", "compat/operators.cc", "compat/replaced_operators.cc")


@pytest.mark.parametrize("preload", [True, False], ids=["libtcm", "glibc"])
@pytest.mark.parametrize("case", CONTRACTS)
def test_contract(host, case, preload):
    assert host.run(*case, preload=preload).stderr == ""


@pytest.mark.parametrize("case", cases("compat/late_runtime.c"))
def test_late_cxx_runtime(host, case):
    host.run(*case, program("compat/late_runtime_plugin.cc"))
