"""layout-v1.json holds the keys and the saved file that release 0.1.0 wrote. Every later release
must read them, and still write every member of them. Never record it again."""

import json
from pathlib import Path

import pytest

SAMPLE = json.loads(Path(__file__).with_name("layout-v1.json").read_text())


@pytest.fixture
def recorded(fleet, etcd):
    for key, value in SAMPLE["keys"].items():
        etcd.put(fleet.keys + key, value)
    return fleet


def test_tcmctl_reads_the_recorded_keys(recorded):
    status = recorded.json("status")
    assert (status["revision"], status["stable_revision"], status["stragglers"]) == (4, 3, [])
    assert {host["name"]: (host["canary"], host["revision"]) for host in status["hosts"]} == {
        "web-1": (False, 3), "web-2": (True, 4)}
    assert status["totals"]["bytes"]["idle"] == 12904704
    history = recorded.json("history")["history"]
    assert [(entry["action"], entry["canary"]) for entry in history] == [
        ("apply", None), ("apply", "zone=eu-*"), ("promote", None), ("apply", "50%")]
    recorded.run("rollback")
    assert recorded.json("rollback")["difference"] == [
        " [default]", "-max_total_thread_cache_bytes = 20M", "+max_total_thread_cache_bytes = 10M"]


def test_tcmd_reads_the_recorded_rollout(recorded):
    recorded.add("web-1")
    recorded.add("web-2")
    recorded.expect(20, ["web-2"], 30)


def test_tcmd_reads_the_recorded_file(fleet, cable):
    cable.is_cut = True
    state = fleet.directory / "state"
    state.mkdir()
    (state / "fleet-web-1.json").write_text(json.dumps(SAMPLE["saved"]))
    (state / "fleet-web-1.json").chmod(0o600)
    fleet.add("web-1", "--etcd", cable.url, "--state-dir", state).expect(20)


def members(value):
    """The path and the type of each. What is under these two is named by the host."""
    if not isinstance(value, dict):
        return {((), type(value))}
    return {((name, *path), kind) for name, inner in value.items()
            for path, kind in members({} if name in ("labels", "services") else inner)}


def test_every_recorded_member_is_still_written(fleet, etcd):
    fleet.add("web-1")
    fleet.apply(10)
    fleet.settle()
    fleet.apply(30, "--canary", "50%", "-m", "why")
    written = etcd.values(fleet.keys)
    for key, sample in [("rollout", "rollout"), ("hosts/web-1", "hosts/web-1"),
                        ("history/0000000002", "history/0000000004")]:
        assert members(written[key]) >= members(SAMPLE["keys"][sample])
