"""An unchanged Redis image on libtcm, under podman's default seccomp profile."""

import json
import os
import shutil
import sys

import pytest
import yaml

from harness import BUILD, MIB, ROOT, wait_until
from podman import BASE_IMAGE, REDIS_IMAGE, TCM_IMAGE, podman

pytestmark = pytest.mark.usefixtures("images")

PREFIX = f"tcm-test-{os.getpid()}"


@pytest.fixture
def run(host):
    """Starts a container that sees the host's socket, and returns its name."""
    names = []

    def start(name, *arguments):
        names.append(f"{PREFIX}-{name}")
        podman("run", "--detach", "--name", names[-1], "--network=none", "--memory=256m",
               "--volume", f"{host.directory}:/run/tcm:ro", *arguments)
        return names[-1]

    yield start
    for name in reversed(names):
        podman("rm", "--force", "--time=0", name, status=None)


def test_the_host_sees_redis_and_a_neighbour_does_not(host, tcmd, run):
    tcmd.reload(f"[container {PREFIX}-redis]\nrelease_delay_ms = 1s\n")
    redis = run("redis", "--volume", f"{BUILD}/libtcm.so:/libtcm.so:ro",
                "--env", "LD_PRELOAD=/libtcm.so", REDIS_IMAGE)
    (listed,) = wait_until(lambda: [each for each in host.json("list")["processes"]
                                    if each["container"] == redis], "Redis to be named")
    pid = listed["pid"]
    assert listed["name"] == "redis-server" and redis in host.tcmctl("list").stdout
    assert "Seccomp:\t2" in podman("exec", redis, "cat", "/proc/1/status")
    wait_until(lambda: host.tunable(pid, "release_delay_ms") == (1000, "policy"))

    host.tcmctl("set", pid, "sample_interval_bytes=64K")
    podman("exec", redis, "env", "-u", "LD_PRELOAD", "redis-benchmark", "-q", "-t", "set",
           "-n", 20000, "-r", 1000000, "-d", 1000)
    profile = host.json("profile", pid)
    assert profile["bytes"] > 10 * MIB
    assert "readQueryFromClient" in [each["name"] for each in profile["functions"]]

    neighbour = run("neighbour", TCM_IMAGE, "sleep", "infinity")
    assert json.loads(podman("exec", neighbour, "tcmctl", "list", "--json"))["processes"] == []
    assert json.loads(podman("exec", neighbour, "tcmctl", "events", "--json"))["events"] == []
    for target in (pid, 1, "--all"):
        podman("exec", neighbour, "tcmctl", "set", target, "hard_limit_bytes=1M", status=1)
    assert host.tunable(pid, "hard_limit_bytes") == (0, "default")

    # One that shares its pid namespace, as a debugging container does, knows it as pid 1.
    debugger = run("debugger", f"--pid=container:{redis}", TCM_IMAGE, "sleep", "infinity")
    stats = json.loads(podman("exec", debugger, "tcmctl", "stats", 1, "--json"))
    assert stats["container"] == redis


def test_a_container_that_has_been_removed(host, tcmd, run):
    """The names come from a copy of its files, as from its image."""
    root = host.directory / "root"
    (root / "opt").mkdir(parents=True)
    shutil.copy(BUILD / "tests/e2e/recorder/filler", root / "opt")
    truth = host.directory / "truth"
    truth.write_bytes(bytes(8))
    name = run("filler", "--rm", "--memory=400m", "--memory-swap=400m",
               "--volume", f"{BUILD}/libtcm.so:/libtcm.so:ro", "--env", "LD_PRELOAD=/libtcm.so",
               "--volume", f"{truth}:/truth", "--env", "FILLER_TRUTH=/truth",
               "--volume", f"{root}/opt:/opt:ro", BASE_IMAGE, "/opt/filler", "flood=400")
    (listed,) = wait_until(lambda: host.json("incidents")["incidents"], "the incident")
    wait_until(lambda: name not in podman("ps", "--all"), "the container to be removed")
    incident = host.json("incidents", listed["id"], "--sysroot", root)
    assert incident["kind"] == "oom_kill" and incident["container_id"]
    guilty, true_bytes = incident["functions"][0], int.from_bytes(truth.read_bytes(), sys.byteorder)
    print(f"guilty: {guilty['bytes'] / MIB:.0f} MiB of a true {true_bytes / MIB:.0f} MiB")
    assert (guilty["name"], guilty["bytes"]) == ("guilty", pytest.approx(true_bytes, rel=0.2))


def manifests(host):
    """deploy/'s, with our images, and our own directories in place of the host's."""
    text = "\n---\n".join((ROOT / "deploy" / name).read_text()
                          for name in ("tcmd.yaml", "example-pod.yaml"))
    for old, new in {"localhost/tcm:0.2.0": TCM_IMAGE, "redis:7-bookworm": REDIS_IMAGE,
                     "path: /run/tcm": f"path: {host.directory}",
                     "path: /var/lib/tcm": f"path: {host.directory}/state",
                     "path: /var/log/containers": f"path: {host.directory}/names"}.items():
        assert old in text
        text = text.replace(old, new)
    policy, daemon_set, pod = yaml.safe_load_all(text)
    daemon_set["metadata"]["name"] = f"{PREFIX}-tcmd"
    del daemon_set["spec"]["template"]["spec"]["containers"][0]["ports"]  # it gets no network
    pod["metadata"]["name"] = f"{PREFIX}-cache"
    policy["data"]["tcmd.conf"] += "[name redis-server]\nhuge_pages = off\n"
    return yaml.safe_dump_all([policy, daemon_set, pod])


def test_the_manifests_pods_run(host):
    def inside(*arguments):
        return json.loads(podman("exec", f"{PREFIX}-tcmd-pod-tcmd", "tcmctl", *arguments, "--json"))

    (host.directory / "pods.yaml").write_text(manifests(host))
    try:
        podman("kube", "play", "--network=none", host.directory / "pods.yaml")
        (redis,) = wait_until(lambda: inside("list")["processes"], "Redis to be listed")
        assert redis["name"] == "redis-server" and redis["container_id"]
        wait_until(lambda: inside("stats", redis["pid"])["tunables"]["huge_pages"]["text"] == "off")
    finally:
        podman("kube", "down", "--force", host.directory / "pods.yaml", status=None)
