"""The project's own instruments must be able to fail: the benchmark runner and the layer check."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).resolve().parents[2]


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def bench(build, output, *arguments):
    return run(sys.executable, "-B", ROOT / "tests/bench/run.py", "--build", build,
               "--output", output, "--rounds", "1", *arguments)


def test_bench_judges_libtcm_from_the_runs_that_it_records(build, tmp_path):
    result = bench(build, tmp_path, "--allocators", "glibc,libtcm", "pair-16")
    assert result.returncode == 0, result.stderr

    report = json.loads((tmp_path / "results.json").read_text())
    runs = report["sections"]["table"]["pair-16"]
    (glibc,), (libtcm,) = runs["glibc"], runs["libtcm"]
    assert report["conditions"]["tcmd"] == "attached"
    assert "slow_paths" in libtcm and "slow_paths" not in glibc
    (verdict,) = [v for v in report["verdicts"] if "small pair" in v["target"]]
    assert verdict["figure"] == pytest.approx(libtcm["seconds"] / glibc["seconds"])
    assert "glibc only" in verdict["target"]
    # The runner itself takes more than this, and must not pass its own peak on.
    assert glibc["peak_rss_bytes"] < 6 << 20
    assert "libtcm" in ElementTree.parse(tmp_path / "summary.svg").getroot().itertext()


def test_bench_judges_memory_and_time_against_glibc_and_another_build(build, tmp_path):
    other = shutil.copy(build / "libtcm.so", tmp_path)
    result = bench(build, tmp_path, "--allocators", "glibc,libtcm", "--also", f"old={other}",
                   "--also", "flat=TCM_HUGE_PAGES=off", "pair-16")
    assert result.returncode == 0, result.stderr

    report = json.loads((tmp_path / "results.json").read_text())
    runs = {name: sample for name, (sample,) in report["sections"]["table"]["pair-16"].items()}
    ours, glibc = runs["libtcm"]["peak_rss_bytes"], runs["glibc"]["peak_rss_bytes"]
    for words, figure in (("RSS, over glibc's", ours / glibc),
                          ("times the least", ours / (1.5 * glibc + (2 << 20))),
                          ("of the build", runs["libtcm"]["seconds"] / runs["old"]["seconds"])):
        (verdict,) = [v for v in report["verdicts"] if words in v["target"]]
        assert verdict["figure"] == pytest.approx(figure)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can be sure of making a cgroup")
def test_bench_reads_the_charge_of_each_run_alone(build, tmp_path):
    result = bench(build, tmp_path, "--allocators", "glibc,libtcm", "survivors-trim")
    assert result.returncode == 0, result.stderr

    report = json.loads((tmp_path / "results.json").read_text())
    runs = report["sections"]["charge"]["survivors-trim"]
    # The row fills 200 MiB, as does the run beside it, and then trims most of that away.
    assert 200 << 20 < runs["glibc"]["peak_charge_bytes"] < 300 << 20
    assert runs["glibc"]["final_charge_bytes"] < runs["glibc"]["peak_charge_bytes"]
    (verdict,) = report["verdicts"]
    assert verdict["figure"] == pytest.approx(max(
        runs["libtcm"][charge] / (1.1 * runs["glibc"][charge] + (8 << 20))
        for charge in ("peak_charge_bytes", "final_charge_bytes")))


def test_the_timed_build_sees_waits_for_locks(build):
    """With no cache to speak of, a watcher shares its locks with the thread that allocates."""
    env = {"LD_PRELOAD": str(build / "tests/bench/libtcm-timed.so"), "TCM_AGENT": "off",
           "TCM_MAX_FREE_LIST_LENGTH": "1", "TCM_TRANSFER_CACHE_BYTES": "0"}

    def longest_wait_ns():
        result = run(build / "tests/bench/workload", "stall_allocate", "bytes=64M", "size=256",
                     env=env, check=True)
        figures = [json.loads(line) for line in result.stdout.splitlines()]
        return max(value for line in figures for name, value in line.items() if "lock_ns" in name)

    assert any(longest_wait_ns() > 0 for _ in range(30))


def test_bench_refuses_a_library_that_does_not_serve_malloc(build, tmp_path):
    library = run("cc", "-print-file-name=libm.so.6").stdout.strip()
    result = bench(build, tmp_path, "--allocators=", "--also", f"maths={library}", "--no-daemon",
                   "pair-16")
    assert result.returncode == 1
    assert "takes malloc from" in result.stderr


@pytest.mark.parametrize("source, header, allowed", [
    ("libclient/heap/a.c", "libclient/os/b.h", True),
    ("libclient/heap/a.c", "proto/b.h", True),
    ("libclient/os/a.c", "tcm.h", True),
    ("tests/unit/a.c", "daemon/b.h", True),
    ("libclient/heap/a.c", "libclient/agent/b.h", False),
    ("libclient/heap/a.c", "../agent/b.h", False),
    ("libclient/unplaced/a.c", "libclient/os/b.h", False),
    ("proto/a.c", "daemon/b.h", False),
    ("tools/tcmctl/a.c", "libclient/heap/b.h", False),
])
def test_includes_point_one_way(tmp_path, source, header, allowed):
    (tmp_path / source).parent.mkdir(parents=True)
    (tmp_path / source).write_text(f'#include "{header}"\n')
    result = run("awk", "-f", ROOT / "tools/lint/includes.awk", source, cwd=tmp_path)
    assert result.returncode == (0 if allowed else 1)
    assert result.stdout.startswith(f"{source}:1: ") != allowed
