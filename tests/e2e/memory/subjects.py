"""Runs a case of this folder's programs at all its sizes, side by side."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import BUILD
from kinds import DEFAULT

# Enough for all the runs of a kind to wait together.
RUNS_AT_ONCE = 20


def start(host, kind, run, env=None, **options):
    delay = {} if kind.release_delay == DEFAULT else {"TCM_RELEASE_DELAY_MS": kind.release_delay}
    return host.spawn(BUILD / "tests/e2e/memory" / kind.program, kind.case, *run,
                      env=delay | (env or {}), stderr=subprocess.PIPE, **options)


def finish(process):
    _, errors = process.communicate(timeout=120)
    assert process.returncode == 0, errors.strip() or f"status {process.returncode}"


def check_all(runs, check):
    """Names every run that fails, since the sizes tell where the fault lies."""
    def failure(run):
        try:
            check(run)
        except AssertionError as error:
            return f"{' '.join(map(str, run))}: {str(error).splitlines()[0]}"

    assert runs
    with ThreadPoolExecutor(RUNS_AT_ONCE) as pool:
        failures = list(filter(None, pool.map(failure, runs)))
    if failures:
        pytest.fail("\n".join([f"{len(failures)} of {len(runs)} runs", *failures]), pytrace=False)
