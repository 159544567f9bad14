"""Profiles and verdicts for which nobody has switched anything on."""

import json
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from harness import BUILD, MIB, thread_count, wait_until
from recording import FILLER, Filler, held_by, needs_root, sampled


def window_count(pid):
    return Path(f"/proc/{pid}/maps").read_text().count("tcm-window")


def test_a_small_heap_takes_no_samples(host, tcmd):
    filler = Filler(host).do(guilty=12).seen()
    assert window_count(filler.pid) == 1
    assert "smaller than 16" in host.tcmctl("profile", filler.pid, status=1).stderr


@pytest.mark.parametrize("start", ["free", "thread"])
def test_a_large_heap_answers_at_once(host, tcmd, start):
    filler = Filler(host).do(**{start: 0, "guilty": 200}).seen()
    profile = host.json("profile", filler.pid)
    assert held_by(profile, "guilty") == sampled(200) and profile["automatic"]
    assert profile["predating_bytes"] <= 18 * MIB
    assert re.search(r"At most \d% of|Between \d% and \d%|About \d% of", " ".join(profile["notes"]))
    assert host.tunable(filler.pid, "sample_interval_bytes") == (0, "default")
    assert start == "thread" or thread_count(filler.pid) == 1
    assert "--seconds" in host.tcmctl("profile", filler.pid, "--allocations", status=1).stderr


def test_sampling_opens_no_file_under_a_filter_that_came_unseen(host, tcmd):
    filler = Filler(host).seen().do(confine=0, guilty=60)
    assert held_by(host.json("profile", filler.pid), "guilty") == sampled(60)


def test_a_program_with_no_build_id_is_named_while_it_lives(host, tcmd):
    binary = host.directory / "nameless"
    host.run("objcopy", "--remove-section=.note.gnu.build-id", FILLER, binary, preload=False)
    filler = Filler(host, binary=binary).do(guilty=60).seen()
    assert held_by(host.json("profile", filler.pid), "guilty") == sampled(60)


def test_a_core_dump_holds_the_samples(host):
    def dump(filler):
        host.run("gcore", filler.pid, cwd=host.directory, preload=False)
        return host.directory / f"core.{filler.pid}"

    core = dump(Filler(host).do(guilty=60))
    assert held_by(host.json("profile", core), "guilty") == sampled(60)
    host.tcmctl("profile", core, "--seconds", 1, status=2)
    assert "sampling was off" in host.tcmctl("profile", dump(Filler(host)), status=1).stderr


def test_the_samples_move_to_a_new_window(host, tcmd):
    filler = Filler(host).do(guilty=100).seen()
    tcmd.stop()
    tcmd.start()
    wait_until(lambda: filler.do(innocent=1).pid in host.pids(), "a new window")
    assert held_by(host.json("profile", filler.pid), "guilty") == sampled(100)
    assert window_count(filler.pid) == 2


def test_appending_is_not_slowed_by_sampling(host):
    def move_count(interval):
        filler = Filler(host, env=interval).do(innocent=20, append=2)
        return int(filler.answer.split()[0])

    assert move_count({}) <= move_count({"TCM_SAMPLE_INTERVAL_BYTES": "0"}) + 10


def start_period(host, pid):
    period = host.spawn(BUILD / "tcmctl", "profile", pid, "--seconds", 600, "--json",
                        preload=False, stderr=subprocess.PIPE)
    assert "Sampling" in period.stderr.readline()
    return period


def test_noise_is_not_called_older_memory(host, tcmd):
    filler = Filler(host).seen()
    period = start_period(host, filler.pid)
    filler.do(guilty=20)
    period.send_signal(signal.SIGINT)
    profile = json.loads(period.stdout.read())
    assert profile["predating_error_bytes"] > 2 * MIB
    assert re.search(r"(At most|Between \d+% and) \d+% of", " ".join(profile["notes"]))


def test_a_process_that_ends_meanwhile(host, tcmd):
    filler = Filler(host).seen()
    period = start_period(host, filler.pid)
    filler.do(innocent=30)

    def read_count():
        return int(re.search(r"voluntary_ctxt_switches:\s+(\d+)",
                             Path(f"/proc/{period.pid}/status").read_text())[1])

    # tcmctl sleeps a few times for each capture.
    before = read_count()
    wait_until(lambda: read_count() > before + 20, "another capture")
    filler.tell(exit=0)
    profile = json.loads(period.stdout.read())
    assert period.wait() == 0 and profile["has_ended"] and held_by(profile, "innocent") > 15 * MIB


def peak_of(host, *command, status=0):
    path = host.directory / "peak.folded"
    result = host.tcmctl("run", "--profile", path, "--", *command, status=status, input="")
    assert "at its peak" in result.stderr and "peak" not in result.stdout
    lines = (line.rsplit(" ", 1) for line in path.read_text().splitlines())
    return {stack.split(";")[-1]: int(size) for stack, size in lines}


@pytest.mark.parametrize("ending, status", [("exit=3", 3), ("raise=9", 137)])
def test_run_gives_the_peak(host, ending, status):
    peak = peak_of(host, FILLER, "innocent=5", "guilty=40", "free=0", "innocent=20", ending,
                   status=status)
    assert peak["guilty"] == pytest.approx(40 * MIB, rel=0.2)
    assert peak["innocent"] == pytest.approx(5 * MIB, rel=0.01)


def test_run_takes_the_largest_process(host):
    script = f"{FILLER} innocent=9; {FILLER} guilty=30; {FILLER} innocent=9"
    peak = peak_of(host, "sh", "-c", script)
    assert peak["guilty"] == pytest.approx(30 * MIB, rel=0.25) and "innocent" not in peak


@needs_root
def test_run_follows_a_change_of_user(host):
    library, binary = (shutil.copy(path, host.directory) for path in (BUILD / "libtcm.so", FILLER))
    peak = peak_of(host, "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "env",
                   f"LD_PRELOAD={library}", "sh", "-c", f"sleep 1 | {binary} innocent=9")
    assert peak["innocent"] == pytest.approx(9 * MIB, rel=0.01)


def test_run_passes_a_signal_on_and_names_its_faults(host):
    path = host.directory / "peak.pb.gz"
    running = host.spawn(BUILD / "tcmctl", "run", "--profile", path, "--", FILLER, "innocent=3",
                         preload=False)
    assert running.stdout.readline() == "innocent\n"
    running.terminate()
    assert running.wait() == 128 + signal.SIGTERM and path.exists()
    assert "cannot write" in host.tcmctl("run", "--profile", path / "x", "true", status=1).stderr
    assert "cannot run" in host.tcmctl("run", "--profile", path, "no-such", status=127).stderr


def test_growth_outside_the_heap(host, tcmd):
    filler = Filler(host).seen()

    def is_told():
        diagnosis = host.stats(filler.do(map=1).pid)["diagnosis"]
        return "growing" in diagnosis["outside_heap"]["text"] and diagnosis

    diagnosis = wait_until(is_told, "the verdict", timeout=60)
    assert diagnosis["verdict"] == "outside_heap"
    assert "outside the heap" in diagnosis["leak"]["text"]
