"""The shipped rules and dashboard, in a real Prometheus that scrapes a real fleet."""

import http.client
import json
import re
import string
import subprocess
import urllib.parse
from pathlib import Path

from etcd import free_ports
from harness import MIB, ROOT, wait_until

RULES = ROOT / "deploy/tcm.rules.yml"
DASHBOARD = ROOT / "deploy/tcm.dashboard.json"


def fetch(port, path):
    """The page, or "" until the server is ready."""
    connection = http.client.HTTPConnection("127.0.0.1", port)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.read().decode() if response.status == 200 else ""
    except ConnectionError:
        return ""
    finally:
        connection.close()


def start_prometheus(fleet, web, ports):
    """Returns a function that evaluates an expression."""
    config = fleet.write(json.dumps({
        "global": {"scrape_interval": "250ms", "evaluation_interval": "250ms"},
        "rule_files": [str(RULES)],
        "scrape_configs": [{"job_name": "tcm", "static_configs": [
            {"targets": [f"127.0.0.1:{port}" for port in ports]}]}]}))
    fleet.operator.spawn("prometheus", f"--config.file={config}",
                         f"--web.listen-address=127.0.0.1:{web}",
                         f"--storage.tsdb.path={fleet.directory}/tsdb",
                         preload=False, stderr=subprocess.DEVNULL)

    def query(expression):
        page = fetch(web, "/api/v1/query?" + urllib.parse.urlencode({"query": expression}))
        return json.loads(page)["data"]["result"] if page else []

    return query


def test_the_rules_pass_their_unit_tests(host):
    host.run("promtool", "check", "rules", RULES, preload=False)
    host.run("promtool", "test", "rules", Path(__file__).with_name("rules_test.yml"), preload=False)


def test_prometheus_and_status_agree_on_the_fleets_totals(fleet, etcd, cable):
    web, *ports = free_ports(4)
    for i, port in enumerate(ports):
        far = fleet.add(f"h{i}", "--metrics", f"127.0.0.1:{port}", client=(8 * (i + 1),),
                        *(["--etcd", cable.url] if port == ports[-1] else []))
    far.add_client(16)
    query = start_prometheus(fleet, web, ports)
    fleet.apply(10)
    fleet.expect(10)
    fleet.operator.run("promtool", "check", "metrics", input=fetch(ports[0], "/metrics"),
                       preload=False)

    def agreed():
        totals = fleet.json("status")["totals"]
        expected = {f"{name}_bytes": totals["bytes"][name] for name in ("idle", "in_use", "rss")}
        expected["processes"] = totals["processes"]
        return (totals["processes"] == 4 and totals["bytes"]["idle"] >= 64 * MIB and all(
            [int(sample["value"][1]) for sample in query(f"job:tcm_{name}:sum")] == [value]
            for name, value in expected.items()))

    wait_until(agreed, "the totals to agree")

    cable.is_cut = True
    far.expect_log("keeps trying")
    fleet.apply(20, "--canary", "h0")
    wait_until(lambda: [alert["metric"]["instance"]
                        for alert in query('ALERTS{alertname="TcmHostBehindOnPolicy"}')]
               == [f"127.0.0.1:{ports[-1]}"], "an alert for the host that is cut off, and no other")

    assert query('ALERTS{alertname="TcmDaemonDown"}') == []
    far.tcmd.kill()
    wait_until(lambda: [alert["metric"]["instance"]
                        for alert in query('ALERTS{alertname="TcmDaemonDown"}')]
               == [f"127.0.0.1:{ports[-1]}"], "an alert for the dead tcmd, and no other")


def test_every_query_of_the_dashboard_returns_data(fleet):
    web, *ports = free_ports(3)
    for i, port in enumerate(ports):
        member = fleet.add(f"h{i}", "--metrics", f"127.0.0.1:{port}", client=(8,))
    member.expect(None)
    member.host.tcmctl("set", member.client.pid, "hard_limit_bytes=1G")
    query = start_prometheus(fleet, web, ports)
    fleet.apply(10)
    dashboard = json.loads(DASHBOARD.read_text())

    # As Grafana does, each variable takes a value that its own query offers.
    values = {"__range": "1m", "__rate_interval": "1m"}
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            found = wait_until(lambda: query(string.Template(series).substitute(values)), series)
            values[variable["name"]] = found[0]["metric"][label]
    values["instance"] = f"127.0.0.1:{ports[-1]}"
    everything = {variable["name"]: variable["allValue"]
                  for variable in dashboard["templating"]["list"] if "allValue" in variable}

    targets = [target for panel in dashboard["panels"] for target in panel["targets"]]
    assert len(targets) >= len(dashboard["panels"]) > 10
    for chosen in values, values | everything:
        for target in targets:
            expression = string.Template(target["expr"]).substitute(chosen)
            series = wait_until(lambda: query(expression), expression)
            # A unit is empty outside systemd, and Prometheus drops an empty label.
            named = set(re.findall(r"{{(\w+)}}", target["legendFormat"])) - {"unit"}
            assert all(named <= set(each["metric"]) for each in series), expression
