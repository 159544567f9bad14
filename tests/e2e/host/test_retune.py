"""The main job: see where a real program's memory is, and retune it while it runs."""

import re
import signal

import pytest

from harness import BUILD, KIB, MIB, ROOT, accepts_connections, rss_bytes, wait_until
from puppets import Puppet

BUDGET = "max_total_thread_cache_bytes"
ALWAYS = {"TCM_AGENT": "on"}
KEEP_ALL = {"TCM_RELEASE_DELAY_MS": "-1"}
TIERS = ("in_use", "thread_cache", "transfer_cache", "central_cache", "page_heap_free")


def test_redis(host, tcmd):
    socket = host.directory / "redis.sock"
    redis = host.spawn(
        BUILD / "tcmctl", "run", "--", "redis-server", "--port", 0, "--unixsocket", socket,
        "--dir", host.directory, "--logfile", "log", "--enable-debug-command", "yes", preload=False,
    )

    def ask(*command):
        return host.run("redis-cli", "-s", socket, *command, preload=False).stdout.strip()

    def info(key):
        return re.search(rf"^{key}:(\S+)", ask("info"), re.M)[1]

    wait_until(lambda: accepts_connections(socket), "Redis to listen")
    host.wait_for(redis.pid)
    assert ask("debug", "populate", 500_000, "key", 300) == "OK"
    stats = host.stats(redis.pid)["bytes"]
    assert stats["in_use"] > 150 * MIB
    assert stats["in_use"] == pytest.approx(int(info("used_memory")), rel=0.05)
    assert stats["heap"] == sum(stats[tier] for tier in TIERS)

    ask("bgsave")
    wait_until(lambda: info("rdb_bgsave_in_progress") == "0", "BGSAVE to end")
    assert info("rdb_last_bgsave_status") == "ok"
    check = host.run("redis-check-rdb", host.directory / "dump.rdb", preload=False)
    assert "500000 keys read" in check.stdout

    assert ask("flushall") == "OK"
    host.tcmctl("release", redis.pid)
    assert rss_bytes(redis.pid) < 30 * MIB
    assert ask("ping") == "PONG"


def test_sleeping_threads_obey_and_the_setting_outlives_tcmd(host, tcmd):
    puppet = Puppet(host, env=KEEP_ALL).do("fill_caches 16")
    assert host.stats(puppet.pid)["bytes"]["thread_cache"] > 8 * MIB
    host.tcmctl("set", puppet.pid, f"{BUDGET}=512K")
    assert host.stats(puppet.pid)["bytes"]["thread_cache"] <= 512 * KIB

    tcmd.kill()
    puppet.do("hold 20", "drop")
    tcmd.start()
    host.wait_for(puppet.pid)
    assert host.tunable(puppet.pid, BUDGET) == (512 * KIB, "operator")


def test_a_stopped_tcmd_stalls_no_client(host, tcmd):
    puppet = Puppet(host).do("churn 2")
    tcmd.process.send_signal(signal.SIGSTOP)
    puppet.do("hold 50", "drop")
    wait_until(lambda: rss_bytes(puppet.pid) < 30 * MIB, "the timed release")
    Puppet(host, registers=False).do("hold 20")


def test_sources_stack_and_unset_uncovers_the_next(host, tcmd):
    env = ALWAYS | {"TCM_MAX_TOTAL_THREAD_CACHE_BYTES": "2M"}
    puppet = Puppet(host, env=env).do(f"set {BUDGET} 3M")
    output = host.tcmctl("set", puppet.pid, "MAX-TOTAL-THREAD-CACHE-BYTES=4 mb").stdout
    assert output == f"puppet ({puppet.pid}): {BUDGET} = 4M (operator)\n"
    assert host.stats(puppet.pid)["tunables"][BUDGET]["overridden_sources"] == ["env", "program"]
    (changed,) = host.json("unset", puppet.pid, BUDGET)["processes"]
    assert changed["tunables"][BUDGET]["text"] == "3M"
    assert host.tunable(puppet.pid, BUDGET) == (3 * MIB, "program")


def test_stats_tells_cache_from_fragmentation_on_one_screen(host, tcmd):
    puppet = Puppet(host, env=KEEP_ALL).do("hold_small 64")
    assert host.stats(puppet.pid)["diagnosis"]["verdict"] == "in_use"
    puppet.do("drop 10")
    assert host.stats(puppet.pid)["diagnosis"]["verdict"] == "fragmentation"
    puppet.do("drop")
    assert host.stats(puppet.pid)["diagnosis"]["verdict"] == "cache"

    screen = host.tcmctl("stats", puppet.pid).stdout.splitlines()
    assert len(screen) <= 24 and max(map(len, screen)) <= 80
    (released,) = host.json("release", puppet.pid)["processes"]
    assert released["released_bytes"] > 60 * MIB > released["bytes"]["rss"]


def test_stats_sees_a_leak(host, tcmd):
    puppet = Puppet(host).do("leak")
    wait_until(lambda: host.stats(puppet.pid)["diagnosis"]["verdict"] == "leak", "the verdict")
    assert "Leak? Possibly." in host.tcmctl("stats", puppet.pid).stdout


def test_stats_shows_classes_and_threads(host, tcmd):
    puppet = Puppet(host, env=KEEP_ALL).do("fill_caches 3", "hold_small 8")
    stats = host.stats(puppet.pid, "--classes", "--threads")
    by_size = {row["object_bytes"]: row for row in stats["size_classes"]}
    assert by_size[256]["in_use_count"] == pytest.approx(8 * MIB // 256, abs=10)
    assert sum(row["cached_bytes"] for row in stats["threads"]) == stats["bytes"]["thread_cache"]
    text = host.tcmctl("stats", puppet.pid, "--classes", "--threads").stdout
    assert re.search(rf"^ *{puppet.pid} ", text, re.M)
    assert re.search(r"^ *256 +8\.\d MiB", text, re.M)


def test_host_totals(host, tcmd):
    assert host.json("stats")["bytes"]["heap"] == 0
    for mebibytes in (10, 30):
        host.stats(Puppet(host).do(f"hold {mebibytes}").pid)
    totals = host.json("stats")
    assert totals["process_count"] == 2
    assert totals["bytes"]["in_use"] == pytest.approx(40 * MIB, abs=MIB)
    assert sum(unit["bytes"]["in_use"] for unit in totals["units"]) == totals["bytes"]["in_use"]
    assert "2 processes" in host.tcmctl("stats").stdout


def test_set_by_name_and_for_all_reports_those_that_do_not_answer(host, tcmd):
    first, second, other = (Puppet(host, name, env=ALWAYS) for name in ("web-1", "web-2", "db"))
    changed = host.json("set", "--name", "web-*", f"{BUDGET}=2M")["processes"]
    assert [entry["pid"] for entry in changed] == sorted([first.pid, second.pid])
    assert host.tunable(other.pid, BUDGET)[1] == "default"
    assert "no process matches" in host.tcmctl("release", "--unit", "no-such", status=1).stderr

    second.process.send_signal(signal.SIGSTOP)
    result = host.tcmctl("set", "--all", f"{BUDGET}=3M", status=1)
    assert len(result.stdout.splitlines()) == 2
    assert f"web-2 ({second.pid}): process {second.pid} did not answer" in result.stderr
    second.process.send_signal(signal.SIGCONT)
    assert host.tunable(second.pid, BUDGET) == (3 * MIB, "operator")
    assert host.json("events", second.pid)["events"][-1]["actor"] == "operator"


def test_events_say_who_changed_what(host, tcmd):
    puppet = Puppet(host, env=ALWAYS).do("set release_delay_ms 9s")
    wait_until(lambda: host.json("events")["events"], "the program's own change")
    host.tcmctl("set", puppet.pid, "huge_pages=off")
    host.tcmctl("release", puppet.pid)
    own, operators, release = host.json("events", puppet.pid)["events"]
    assert (own["actor"], own["change"]) == ("program", "release_delay_ms: 4s -> 9s")
    assert (operators["actor"], operators["change"]) == ("operator", "huge_pages: auto -> off")
    assert operators["user"] == host.stats(puppet.pid)["user"]
    assert release["change"].startswith("released ")
    assert "huge_pages: auto -> off" in tcmd.log()


def test_limits_hold(host, tcmd):
    puppet = Puppet(host, env=KEEP_ALL).do("hold 80", "drop")
    host.tcmctl("set", puppet.pid, "soft_limit_bytes=20M", "hard_limit_bytes=50M")
    assert host.stats(puppet.pid)["bytes"]["heap"] <= 20 * MIB
    assert puppet.ask("hold 60") == "failed"
    assert 45 * MIB < host.stats(puppet.pid)["bytes"]["heap"] <= 50 * MIB
    assert "Allocation has failed" in host.tcmctl("stats", puppet.pid).stdout
    puppet.do("drop")
    wait_until(lambda: rss_bytes(puppet.pid) < 28 * MIB, "the soft limit")


def test_the_demo_gets_the_memory_back(host):
    output = host.run(ROOT / "tools/demo/demo.sh", BUILD, preload=False).stdout
    before, after = map(int, re.search(r"RSS fell from (\d+) MiB to (\d+) MiB", output).groups())
    assert before > 100 and after < 40
