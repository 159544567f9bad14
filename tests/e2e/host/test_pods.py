"""Pods and containers are known by their cgroups, and named from the kubelet's directories."""

import contextlib
import json
import os
import re
import time
import urllib.request

import pytest

from cgroups import cgroup_below_ours
from harness import BUILD, accepts_connections, free_port, wait_until
from puppets import Puppet

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can make a cgroup")

POLICY = """
[pod shop/cache-*]
release_delay_ms = 1s
[container redis]
huge_pages = off
"""


class Node:
    """A tcmd that sees directories of this test's own as /var/log and /var/lib."""

    def __init__(self, host, stack):
        self.host, self.stack, self.port = host, stack, free_port()
        self.var = host.directory / "var"
        for name in ("log/containers", "log/pods", "lib/containers/storage/overlay-containers"):
            (self.var / name).mkdir(parents=True)
        self.start_tcmd(POLICY)

    def start_tcmd(self, policy):
        path = self.host.directory / "policy"
        path.write_text(policy)
        self.tcmd = self.host.spawn(
            "unshare", "--mount", "sh", "-c", f'mount --bind {self.var} /var && exec "$@"', "-",
            BUILD / "tcmd", "--config", path, "--metrics", f"127.0.0.1:{self.port}", preload=False)
        wait_until(lambda: accepts_connections(self.host.socket), "tcmd to listen")

    def restart_tcmd(self, policy):
        self.tcmd.kill()
        self.tcmd.wait()
        self.start_tcmd(policy)

    def start(self, path, **options):
        cgroup = self.stack.enter_context(cgroup_below_ours(path))
        return Puppet(self.host, preexec_fn=lambda: (cgroup / "cgroup.procs").write_text("0"),
                      **options)

    def series(self):
        time.sleep(0.1)  # tcmd serves ten scrapes a second
        with urllib.request.urlopen(f"http://127.0.0.1:{self.port}/metrics") as page:
            return set(re.findall(r"^tcm_slow_paths_total{(.*)}", page.read().decode(), re.M))


@pytest.fixture
def node(host):
    with contextlib.ExitStack() as stack:
        yield Node(host, stack)


def ids(number):
    return f"{number:08x}-0000-0000-0000-{os.getpid():012x}", f"{number:032x}{os.getpid():032x}"


def test_a_pod_is_named_and_matched_and_keeps_its_series_through_a_restart(host, node):
    uid, _ = ids(1)
    labels = 'name="puppet",unit="",namespace="shop",pod="cache-0",container="redis"'
    for restart_count in range(2):
        _, container = ids(2 + restart_count)
        puppet = node.start(f"pod{uid}/{container}")
        # The kubelet makes this link only once the container runs.
        (node.var / f"log/containers/cache-0_shop_redis-{container}.log").symlink_to("/nowhere")
        wait_until(lambda: host.tunable(puppet.pid, "huge_pages") == ("off", "policy"))
        stats = host.stats(puppet.pid)
        assert [stats[key] for key in ("namespace", "pod", "container", "container_id")] == [
            "shop", "cache-0", "redis", container]
        assert stats["tunables"]["release_delay_ms"]["source"] == "policy"
        assert node.series() == {'name="(other)",unit=""', labels}
        assert "shop/cache-0/redis" in host.tcmctl("list").stdout
        assert "container shop/cache-0/redis" in host.tcmctl("stats", puppet.pid).stdout
        for option in ("--pod=shop/*", "--pod=cache-0", f"--container={container[:12]}"):
            assert len(host.json("release", option)["processes"]) == 1
        host.tcmctl("release", "--pod=other/*", status=1)
        puppet.process.kill()
        wait_until(lambda: not host.pids())


def test_a_pod_never_gets_the_limit_that_its_own_section_overrides(host, node):
    policy = "[default]\nhard_limit_bytes = 64M\n[pod shop/*]\nhard_limit_bytes = 1G\n"
    (uid, container), (_, nameless) = ids(1), ids(2)
    (node.var / f"log/containers/cache-0_shop_redis-{container}.log").symlink_to("/nowhere")
    named, other = (node.start(path, env={"TCM_AGENT": "on"}).pid
                    for path in (f"pod{uid}/{container}", nameless))
    for expected in ["hard_limit_bytes: 0 -> 1G"], []:
        node.restart_tcmd(policy)
        for pid in named, other:
            host.wait_for(pid)
        wait_until(lambda: host.stats(named)["pod"], "the pod's name")
        wait_until(lambda: host.tunable(named, "hard_limit_bytes") == (1 << 30, "policy"))
        wait_until(lambda: host.tunable(other, "hard_limit_bytes") == (64 << 20, "policy"))
        changes = [event["change"] for event in host.json("events", named)["events"]]
        assert [change for change in changes if "hard_limit" in change] == expected


def test_what_is_known_without_the_kubelets_links(host, node):
    (named_uid, first), (unnamed_uid, second), (_, third), (_, fourth) = map(ids, range(1, 5))
    (node.var / f"log/pods/shop_cache-1_{named_uid}").mkdir()
    (node.var / "lib/containers/storage/overlay-containers/containers.json").write_text(
        json.dumps([{"id": third, "names": ["redis"]}, {"id": 7}, "damaged"]))
    # Anybody can learn an id. Outside a pod's cgroup it does not lend the pod's name.
    (node.var / f"log/containers/cache-9_shop_redis-{fourth}.log").touch()
    paths = [f"pod{named_uid}/{first}", f"pod{unnamed_uid}/{second}", f"libpod-{third}", fourth]
    pids = [node.start(path).pid for path in paths]
    wait_until(lambda: node.series() == {
        'name="(other)",unit=""',
        'name="puppet",unit="",namespace="shop",pod="cache-1"',
        f'name="puppet",unit="",namespace="",pod="{unnamed_uid}"',
        'name="puppet",unit="",container="redis"',
        'name="puppet",unit=""',
    }, "the series")
    assert [host.stats(pid)["place"] for pid in pids] == [
        f"shop/cache-1/{first[:12]}", second[:12], "redis", fourth[:12]]
    assert [host.tunable(pid, "huge_pages")[0] for pid in pids] == ["auto", "auto", "off", "auto"]
