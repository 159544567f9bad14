"""What a fleet costs, and how fast it is. docs/fleet.md has the method and the figures."""

import contextlib
import http.client
import http.server
import importlib
import json
import os
import re
import resource
import ssl
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

# The end-to-end tests' helpers, which carry no annotations.
harness, etcds, fleets = map(importlib.import_module, ("harness", "etcd", "fleet"))

MIB = 1 << 20
PROGRAMS = harness.BUILD / "tests/bench/fleet"
SERVICES = 10
INTERVAL_S = 15
REACH_TARGET_MS = 1000
TCMD_TARGET_MIB = 32


def show(name: str, value: float, unit: str, most: float = float("inf")) -> bool:
    verdict = "met" if value <= most else "MISSED"
    target = "" if most == float("inf") else f" (at most {most}: {verdict})"
    print(f"  {name:<48}{value:>10.1f} {unit}{target}", flush=True)
    return value <= most


def cpu_s(*pids: int) -> float:
    tasks = (task for pid in pids for task in Path(f"/proc/{pid}/task").iterdir())
    return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9


def rss_mib(*pids: int) -> float:
    return float(sum(map(harness.rss_bytes, pids)) / MIB)


def fetch(connection: http.client.HTTPConnection) -> str:
    with contextlib.closing(connection):
        connection.request("GET", "/metrics")
        return connection.getresponse().read().decode()


def total(page: str, metric: str) -> float:
    return sum(map(float, re.findall(rf"^{metric}(?:{{.*}})? (\S+)$", page, re.M)))


@contextlib.contextmanager
def secure_fleet() -> Iterator[Any]:
    """Three members that sync to disk and demand certificates, and tcmd's default interval."""
    with tempfile.TemporaryDirectory(prefix="tcm-") as name:
        authority = etcds.Authority(Path(name), "authority")
        etcd = etcds.Etcd(Path(name), authority=authority, flags=())
        try:
            with fleets.Fleet(etcd.start(), authority.options("tcm"), f"{INTERVAL_S}s") as fleet:
                yield fleet
        finally:
            etcd.kill()


def add_typical_host(fleet: Any, client_count: int) -> tuple[Any, str, str]:
    """A real host with its clients spread over SERVICES names; its record; its metrics."""
    port = harness.free_port()
    member = fleet.add("typical", "--metrics", f"127.0.0.1:{port}", "--host-label", "zone=eu-1",
                       client=None)
    member.tcmd.reload("")
    for i in range(client_count):
        program = fleet.directory / f"service-name-{i % SERVICES}"
        if not program.exists():
            program.symlink_to("/bin/cat")
        member.add_client("-", program=program)

    def complete_record() -> Any:
        record = fleet.etcd.values(fleet.keys + "hosts/").get("typical", {})
        has_services = len(record.get("services", {})) == 8
        return has_services and record["processes"] == client_count and record

    record = json.dumps(harness.wait_until(complete_record, timeout=60), separators=(",", ":"))
    return member, record, fetch(http.client.HTTPConnection("127.0.0.1", port))


def reach() -> bool:
    """From starting `tcmctl fleet apply` until the last of 50 hosts' clients has the value."""
    with secure_fleet() as fleet:
        for i in range(50):
            fleet.add(f"web-{i}", client=None).add_client(program=PROGRAMS / "follower")
        fleet.expect(fleets.UNSET)
        times = []
        for mib in range(1, 21):
            start_ms = time.monotonic() * 1000
            fleet.apply(mib)
            times.append(max(
                next(int(line.split()[1]) for line in member.client.stdout
                     if int(line.split()[0]) == mib * MIB)
                for member in fleet.members) - start_ms)
            fleet.settle()
    show("median of 20", statistics.median(times), "ms")
    return show("worst", max(times), "ms", REACH_TARGET_MS)


def host() -> bool:
    """One tcmd with 1,000 clients, the tuner, metrics and TLS to etcd."""
    with secure_fleet() as fleet:
        member, record, page = add_typical_host(fleet, 1000)
        fleet.apply(10, "--wait")
        pid = member.tcmd.process.pid
        before = cpu_s(pid)
        time.sleep(INTERVAL_S)
        show("tcmd's processor time", (cpu_s(pid) - before) / INTERVAL_S * 100, "% of a core")
        show("its record", len(record), "bytes")
        show(f"its series, for {SERVICES} services", len(re.findall("^tcm", page, re.M)), "")
        return show("its resident memory", rss_mib(pid), "MiB", TCMD_TARGET_MIB)


def etcd_counters(etcd: Any) -> dict[str, float]:
    context = ssl.create_default_context(cafile=etcd.authority.cert)
    context.load_cert_chain(*etcd.authority.issue("observer"))
    addresses = (url.removeprefix("https://") for url in etcd.urls)
    pages = "".join(fetch(http.client.HTTPSConnection(each, context=context)) for each in addresses)
    return {
        "calls/s": total(pages, "grpc_server_started_total"),
        "writes/s": total(pages, "etcd_mvcc_put_total") / len(etcd.urls),
        "KiB/s from hosts": total(pages, "etcd_network_client_grpc_received_bytes_total") / 1024,
        "KiB/s of database": (
            total(pages, "etcd_mvcc_db_total_size_in_use_in_bytes") / len(etcd.urls) / 1024),
        "% of a core, all members": 100 * cpu_s(*(member.pid for member in etcd.members)),
    }


def timed_ms(action: Callable[[], object]) -> float:
    start = time.monotonic()
    action()
    return (time.monotonic() - start) * 1000


def crowd() -> bool:
    """What 1,000 simulated hosts ask of etcd."""
    count, window_s = 1000, 2 * INTERVAL_S
    with secure_fleet() as fleet:
        record = add_typical_host(fleet, SERVICES)[1]
        pids = [member.pid for member in fleet.etcd.members]
        empty_mib = rss_mib(*pids)
        log = fleet.directory / "crowd.log"
        with log.open("w") as output:
            fleet.operator.spawn(PROGRAMS / "crowd", count, record, *fleet.options, preload=False,
                                 stderr=output)
        harness.wait_until(lambda: log.read_text().count("in the fleet") >= count)
        time.sleep(INTERVAL_S)  # a new host's first beats come faster
        before = etcd_counters(fleet.etcd)
        time.sleep(window_s)
        for unit, value in etcd_counters(fleet.etcd).items():
            show("steady load", (value - before[unit]) / window_s, unit)
        show("memory added, all members", rss_mib(*pids) - empty_mib, "MiB")
        show("apply --wait", timed_ms(lambda: fleet.apply(10, "--wait")), "ms")
        show("status", timed_ms(lambda: fleet.run("status")), "ms")
        show("hosts that lost their session", log.read_text().count("keeps trying"), "")
        return show("hosts missing", count + 1 - len(fleet.hosts()), "", 0)


def paging() -> bool:
    """`tcmctl fleet status` over 10,000 records."""
    with secure_fleet() as fleet:
        quoted = json.dumps(add_typical_host(fleet, SERVICES)[1])
        for batch in range(100):
            puts = "".join(f"put {fleet.keys}hosts/h{batch}-{i} {quoted}\n" for i in range(100))
            fleet.etcd.ctl("txn", input=f"\n{puts}\n\n")
        show("status", timed_ms(lambda: fleet.run("status")), "ms")
        return show("hosts missing", 10001 - len(fleet.hosts()), "", 0)


def prometheus() -> bool:
    """A Prometheus with the shipped rules that scrapes 1,000 copies of a real host's page."""
    count, window_s = 1000, 2 * INTERVAL_S
    with secure_fleet() as fleet:
        page = add_typical_host(fleet, SERVICES)[2].encode()
        fleet.etcd.kill()

        class Copies(http.server.BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + page)

        server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Copies)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        config = fleet.write(json.dumps({
            "global": dict.fromkeys(("scrape_interval", "evaluation_interval"), f"{INTERVAL_S}s"),
            "rule_files": [str(harness.ROOT / "deploy/tcm.rules.yml")],
            "scrape_configs": [{"job_name": "tcm", "static_configs": [
                {"targets": [f"127.0.0.1:{server.server_port}"], "labels": {"instance": f"h{i}"}}
                for i in range(count)]}]}))
        port = harness.free_port()
        pid = fleet.operator.spawn(
            "prometheus", f"--config.file={config}", f"--web.listen-address=127.0.0.1:{port}",
            f"--storage.tsdb.path={fleet.directory}/tsdb", preload=False,
            stderr=subprocess.DEVNULL).pid
        time.sleep(2.5 * INTERVAL_S)  # until every target is scraped, and every rule has run
        before = cpu_s(pid)
        time.sleep(window_s)
        show("processor time", (cpu_s(pid) - before) / window_s * 100, "% of a core")
        show("resident memory", rss_mib(pid), "MiB")
        own = fetch(http.client.HTTPConnection("127.0.0.1", port))
        show("series", total(own, "prometheus_tsdb_head_series"), "")
        server.shutdown()
        return show("rules that failed", total(own, "prometheus_rule_evaluation_failures_total"),
                    "", 0)


def main() -> int:
    measurements = {each.__name__: each for each in (reach, host, crowd, paging, prometheus)}
    if unknown := set(sys.argv[1:]) - set(measurements):
        sys.exit(f"'{unknown.pop()}' is no measurement; choose from {', '.join(measurements)}")
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    print(f"{os.cpu_count()} processors, shared by everything measured")
    results = []
    for name in sys.argv[1:] or measurements:
        print(f"{name}: {measurements[name].__doc__}", flush=True)
        results.append(measurements[name]())
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
