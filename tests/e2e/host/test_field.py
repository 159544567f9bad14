"""How allocators and in-process agents break their hosts: each program's cases, in each setting."""

import subprocess

import pytest

from cases import cases, program

# These hold under glibc's malloc too, which shows that they ask no more than a program may.
AS_UNDER_GLIBC = cases("host/forking.c", "host/threads.c", "host/isolation.c",
                       "host/privileges.c", "host/filtered.c")
# Only a program that links libtcm.a can make it see another page size.
LARGE_PAGES = "pages_of_64_kib"
BEYOND_GLIBC = [case for case in cases("host/memory.c", "host/kernel.c") if case.id != LARGE_PAGES]
AGENT_ON = {"TCM_AGENT": "on", "FIELD_AGENT": "runs"}


@pytest.fixture(params=["alone", "window", "earned", "always"])
def setting(request):
    """Without tcmd; and with it, with no thread, with one that sampling earns, and with one from
    load."""
    env = {"TCM_RELEASE_DELAY_MS": "100"}
    if request.param != "alone":
        request.getfixturevalue("tcmd")
    if request.param == "earned":
        env |= {"TCM_SAMPLE_INTERVAL_BYTES": "1T", "FIELD_AGENT": "connects"}
    if request.param == "always":
        env |= {"TCM_AGENT": "on", "FIELD_AGENT": "connects"}
    return env


def check(host, *argv, **options):
    process = host.spawn(*argv, cwd=host.directory, stderr=subprocess.PIPE, **options)
    _, errors = process.communicate(timeout=90)
    assert (process.returncode, errors) == (0, "")


@pytest.mark.parametrize("case", AS_UNDER_GLIBC + BEYOND_GLIBC)
def test_field_failure(host, setting, case):
    check(host, *case, env=setting)


@pytest.mark.parametrize("case", AS_UNDER_GLIBC)
def test_glibc_agrees(host, case):
    check(host, *case, preload=False)


@pytest.mark.parametrize("case", cases("host/loader.c"))
def test_loaded_by_a_plugin(host, setting, case):
    check(host, *case, env=setting, preload=False)


@pytest.mark.parametrize("case", cases("host/filtered.c"))
def test_filter_after_an_agent_without_tcmd(host, case):
    check(host, *case, env={"TCM_RELEASE_DELAY_MS": "100", "TCM_SAMPLE_INTERVAL_BYTES": "1M",
                            **AGENT_ON})


@pytest.mark.parametrize("linking", ["archive", "static"])
@pytest.mark.parametrize("case", cases("host/isolation.c", "host/privileges.c"))
def test_linked_with_the_archive(host, linking, case):
    dynamic, name = case
    check(host, f"{dynamic}_{linking}", name, preload=False, env=AGENT_ON)


def test_large_kernel_pages(host, setting):
    check(host, f"{program('host/kernel.c')}_archive", LARGE_PAGES, preload=False, env=setting)
