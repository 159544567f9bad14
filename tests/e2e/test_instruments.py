"""The project's own instruments must be able to fail: the benchmark runner and the layer check."""

import json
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
