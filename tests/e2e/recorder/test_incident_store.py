"""Where incidents are kept, and who may see them."""

import json
import os
import shutil
from pathlib import Path

import pytest
from harness import BUILD, MIB, wait_until
from recording import FILLER, Filler, crash, held_by, incident_of, incidents, needs_root

SAMPLES = Path(__file__).parents[1] / "shipping/samples"
ALICE, BOB = 12001, 12002


def file_of(host, number):
    return host.directory / f"incidents/{number}.incident"


def test_they_survive_a_restart_and_open_without_tcmd(host, tcmd):
    before = crash(host)
    tcmd.kill()
    assert host.json("incidents", file_of(host, before["id"])) == before
    (host.directory / "incidents/.draft-abcdef").touch()
    tcmd.start()
    assert host.json("incidents", before["id"]) == before
    assert crash(host)["id"] == before["id"] + 1
    assert sorted(os.listdir(host.directory / "incidents")) == ["1.incident", "2.incident"]
    assert "no incident 3" in host.tcmctl("incidents", 3, status=1).stderr


def test_the_first_format_still_opens(host, unstarted_tcmd):
    (host.directory / "incidents").mkdir()
    shutil.copyfile(SAMPLES / "incident-1.bin", file_of(host, 7))
    file_of(host, 7).chmod(0o600)
    unstarted_tcmd.start()
    incident = host.json("incidents", 7)
    expected = json.loads((SAMPLES / "incident-1.json").read_text())
    assert {key: incident[key] for key in expected} == expected
    assert incident["profile"]["bytes"] > 300 * MIB and len(incident["history"]["moments"]) > 3


def test_a_crash_loop_keeps_its_first_and_its_latest(host, tcmd):
    other = crash(host, binary=shutil.copy(FILLER, host.directory / "other"))["pid"]
    pids = [crash(host)["pid"] for _ in range(11)]
    assert [each["pid"] for each in incidents(host)] == [other, pids[0], *pids[-7:]]
    wait_until(lambda: len(os.listdir(host.directory / "incidents")) == 9, "the files to go")


@pytest.mark.parametrize("damage, cause", [
    (lambda content: content[:-9], "its end is missing"),
    (lambda content: content[:99] + bytes([content[99] ^ 1]) + content[100:], "checksum"),
    (lambda content: content + bytes(3 * MIB), "too large"),
    (lambda content: content.replace(b"incident 1", b"incident 2", 1), "newer release"),
    (lambda content: b"", "does not begin as"),
], ids=["cut", "flipped", "oversized", "newer", "empty"])
def test_a_damaged_file_gets_a_clear_error(host, tcmd, damage, cause):
    path = file_of(host, crash(host)["id"])
    path.write_bytes(damage(path.read_bytes()))
    for source in 1, path:
        assert cause in host.tcmctl("incidents", source, status=1).stderr
    tcmd.stop()
    tcmd.start()
    assert cause in host.tcmctl("incidents", 1, status=1).stderr
    assert "Incident 1 cannot be read" in host.tcmctl("incidents").stdout
    assert crash(host)["id"] == 2


@needs_root
def test_a_full_disk_loses_the_incident_and_says_so(host, unstarted_tcmd):
    disk = host.directory / "disk"
    disk.mkdir()
    script = (f"mount -t tmpfs -o size=64k none {disk} && head -c 64k /dev/zero >{disk}/ballast && "
              f"exec {BUILD}/tcmd --config {unstarted_tcmd.config} --state-dir {disk}")
    with unstarted_tcmd.log_path.open("w") as log:
        daemon = host.spawn("unshare", "--mount", "sh", "-c", script, preload=False, stderr=log)
    wait_until(lambda: host.tcmctl("list", status=None).returncode == 0, "tcmd")
    Filler(host).do(innocent=80).seen().kill()
    wait_until(lambda: host.json("incidents")["lost_count"] == 1, "the loss")
    assert "No space left" in host.tcmctl("incidents").stdout
    assert "the incident is lost" in unstarted_tcmd.log()
    inside = Path(f"/proc/{daemon.pid}/root{disk}")
    assert not os.listdir(inside / "incidents")
    (inside / "ballast").unlink()
    assert crash(host)["id"] == 1


@needs_root
def test_a_user_sees_only_their_own(host, tcmd):
    files = (BUILD / "tcmctl", BUILD / "libtcm.so", FILLER)
    tcmctl, library, binary = (shutil.copy(path, host.directory) for path in files)

    def start(uid):
        return Filler(host, binary=binary, user=uid, group=uid, extra_groups=[],
                      env={"LD_PRELOAD": library}).do(innocent=80).seen()

    def ask(uid, *arguments, status=0):
        return host.run(tcmctl, "incidents", *arguments, "--json", user=uid, group=uid,
                        extra_groups=[], preload=False, status=status)

    own, foreign = start(ALICE), start(BOB)
    incident = incident_of(host, start(ALICE).kill().pid)
    assert {other["pid"] for other in incident["cgroup"]["neighbours"]} == {own.pid, foreign.pid}
    for _ in "before", "after a restart":
        seen = json.loads(ask(ALICE, incident["id"]).stdout)
        assert [other["pid"] for other in seen["cgroup"]["neighbours"]] == [own.pid]
        assert held_by(seen, "innocent") > 40 * MIB
        assert json.loads(ask(BOB).stdout)["incidents"] == []
        assert "no incident 1 that you may see" in ask(BOB, incident["id"], status=1).stderr
        assert "Permission denied" in ask(BOB, file_of(host, 1), status=1).stderr
        tcmd.stop()
        tcmd.start()


@needs_root
def test_a_pid_namespace_sees_only_its_own(host, tcmd):
    outside = crash(host)
    unshare = ("unshare", "--pid", "--fork", "--mount-proc", "--kill-child")
    shell = host.spawn(*unshare, "sh", preload=False)

    def inside(command):
        print(f"{command} | tr -d '\\n'; echo", file=shell.stdin, flush=True)
        return shell.stdout.readline()

    said = host.directory / "said"
    os.mkfifo(never := host.directory / "never")
    inner_pid = int(inside(
        f"{{ LD_PRELOAD={BUILD}/libtcm.so {FILLER} innocent=80 <>{never} >{said} & "
        f"until grep -qs innocent {said} && {BUILD}/tcmctl stats $! >/dev/null 2>&1; "
        "do sleep .02; done; kill -9 $!; wait; echo $!; }"))
    (_, theirs) = wait_until(lambda: len(found := incidents(host)) == 2 and found, "the incident")
    assert theirs["pid"] != inner_pid
    (seen,) = json.loads(inside(f"{BUILD}/tcmctl incidents --json"))["incidents"]
    assert (seen["id"], seen["pid"]) == (theirs["id"], inner_pid)
    assert json.loads(inside(f"{BUILD}/tcmctl incidents {seen['id']} --json"))["pid"] == inner_pid
    assert "no incident" in inside(f"{BUILD}/tcmctl incidents {outside['id']} 2>&1")
    stranger = host.run(*unshare, BUILD / "tcmctl", "incidents", "--json", preload=False)
    assert json.loads(stranger.stdout)["incidents"] == []
