"""How allocators and in-process agents break their hosts: each program's cases, in each setting."""

import subprocess

import pytest

from cases import cases

# These hold under glibc's malloc too, which shows that they ask no more than a program may.
AS_UNDER_GLIBC = cases("host/forking.c", "host/threads.c", "host/isolation.c",
                       "host/privileges.c", "host/filtered.c")
BEYOND_GLIBC = cases("host/memory.c", "host/kernel.c")
AGENT_ON = {"TCM_AGENT": "on", "FIELD_AGENT": "runs"}


@pytest.fixture(params=["alone", "tcmd"])
def setting(request):
    """The environment without tcmd, and with it."""
    env = {"TCM_RELEASE_DELAY_MS": "100"}
    if request.param == "tcmd":
        request.getfixturevalue("tcmd")
        env |= {"FIELD_AGENT": "connects"}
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
    program, name = case
    check(host, f"{program}_{linking}", name, preload=False, env=AGENT_ON)
