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


def test_a_row_is_a_tie_unless_its_paired_rounds_agree(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tests/bench")
    from runner import paired

    def outcome(own, other):
        rounds = [[{"seconds": seconds} for seconds in runs] for runs in (own, other)]
        return paired.estimate([paired.ratios(*rounds)]).outcome

    drifting = [1, 3, 2, 5, 1, 4, 2]
    assert outcome([1.02 * seconds for seconds in drifting], drifting) == "loss"
    assert outcome([0.98 * seconds for seconds in drifting], drifting) == "win"
    assert outcome([1.3, 1.2, 0.9, 1.4, 0.8, 1.1, 0.95], [1] * 7) == "tie"
    assert outcome([2] * 4, [1] * 4) == "tie"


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


def check_layers(directory, files):
    """Writes the files, compiles those that are sources, and runs the check on all."""
    for name, text in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_text(text)
    for source in (name for name in files if name.endswith(".c")):
        kind = "pic" if source.startswith("libclient/") else "obj"
        output = (directory / "build" / kind / source).with_suffix(".o")
        output.parent.mkdir(parents=True, exist_ok=True)
        assert run("cc", "-I.", "-c", source, "-o", output, cwd=directory).returncode == 0
    return run(sys.executable, "-B", ROOT / "tools/lint/layers.py", "build", *files, cwd=directory)


@pytest.mark.parametrize("source, header, allowed", [
    ("libclient/heap/a.h", "libclient/os/b.h", True),
    ("libclient/heap/a.h", "proto/b.h", True),
    ("libclient/os/a.h", "tcm.h", True),
    ("tests/unit/a.h", "daemon/b.h", True),
    ("daemon/roles/a.h", "daemon/transport/b.h", True),
    ("libclient/heap/a.h", "libclient/agent/b.h", False),
    ("libclient/heap/a.h", "../agent/b.h", False),
    ("libclient/heap/a.h", "../os/b.h", False),
    ("libclient/os/a.h", "libclient/unplaced/b.h", False),
    ("libclient/api/a.h", "common/b.h", False),
    ("proto/a.h", "daemon/b.h", False),
    ("daemon/steering/a.h", "daemon/daemon.h", False),
    ("daemon/host/a.h", "daemon/transport/b.h", False),
    ("tools/tcmctl/a.h", "libclient/heap/b.h", False),
    ("tools/tcmctl/shared/a.h", "tools/tcmctl/commands/b.h", False),
])
def test_includes_point_one_way(tmp_path, source, header, allowed):
    result = check_layers(tmp_path, {source: f'#include "{header}"\n'})
    assert result.returncode == (0 if allowed else 1)
    assert result.stdout.startswith(f"{source}:1: ") != allowed


def calls(name, callee):
    return f"void {callee}(void);\nvoid {name}(void) {{ {callee}(); }}\n"


@pytest.mark.parametrize("files, finding", [
    ({"libclient/unplaced/a.h": ""}, "libclient/unplaced/ is in no layer"),
    ({"common/a.c": '#include "common/b.h"\n', "common/a.h": "",
      "common/b.h": '#include "common/a.h"\n'}, "a circle: "),
    ({"tests/a.h": '#include "b.h"\n', "tests/b.h": '#include "tests/a.h"\n'}, "a circle: "),
    # No include shows the rest.
    ({"common/a.c": calls("a", "b"), "common/b.c": calls("b", "c"), "common/c.c": calls("c", "a")},
     "common/c.c: refers to a in common/a.c"),
    ({"daemon/state/a.c": calls("a", "b"), "daemon/roles/b.c": calls("b", "abort")},
     "daemon/roles/ is not below daemon/state/"),
    ({"common/a.c": calls("a", "b"), "daemon/b.c": calls("b", "abort")},
     "daemon/ is not below common/"),
    ({"daemon/roles/a.c": calls("a", "b"), "daemon/state/b.c": calls("b", "c"),
      "tools/tcmctl/c.c": calls("c", "a")}, None),
])
def test_layers_have_no_circle_and_no_call_upward(tmp_path, files, finding):
    result = check_layers(tmp_path, files)
    assert result.returncode == (1 if finding else 0), result.stderr
    assert finding in result.stdout if finding else result.stdout == ""


def test_layers_are_not_passed_for_want_of_an_object(tmp_path):
    (tmp_path / "common").mkdir()
    (tmp_path / "common/a.c").touch()
    result = run(sys.executable, "-B", ROOT / "tools/lint/layers.py", "build", "common/a.c",
                 cwd=tmp_path)
    assert result.returncode == 1 and "add the source to the build" in result.stderr
