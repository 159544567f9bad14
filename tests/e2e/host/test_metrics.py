"""Prometheus metrics, and names that try to be more than text."""

import json
import re
import socket
import urllib.error
import urllib.parse
import urllib.request

import pytest

from harness import MIB, free_port, wait_until
from puppets import Puppet

NASTY = 'a"b\\|\x1b[2J\udcff\u009b'  # the puppet reads | as a newline
SHOWN = r'a"b\\x0a\x1b[2J\xff\xc2\x9b'


def get(port, path="/metrics"):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}{path}", timeout=30) as response:
        return response.read().decode()


def total(page, selector):
    return sum(map(float, re.findall(rf"^{selector}.* (\S+)$", page, re.M)))


@pytest.fixture
def port(unstarted_tcmd):
    chosen = free_port()
    unstarted_tcmd.start("--metrics", f"127.0.0.1:{chosen}")
    return chosen


def test_promtool_and_prometheus_read_the_page(host, port):
    host.stats(Puppet(host).do("hold 32", f"name {NASTY}").pid)
    checked = host.run("promtool", "check", "metrics", input=get(port), preload=False)
    assert checked.stdout + checked.stderr == ""

    config = host.directory / "prometheus.yml"
    job = {"job_name": "tcm", "static_configs": [{"targets": [f"127.0.0.1:{port}"]}]}
    config.write_text(json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}))
    web_port = free_port()
    with (host.directory / "prometheus.log").open("w") as log:
        host.spawn("prometheus", f"--config.file={config}", f"--storage.tsdb.path={host.directory}",
                   f"--web.listen-address=127.0.0.1:{web_port}", preload=False, stderr=log)

    def query():
        path = "/api/v1/query?query=" + urllib.parse.quote('tcm_heap_bytes{tier="in_use"}')
        try:
            return json.loads(get(web_port, path))["data"]["result"]
        except OSError:
            return None

    (series,) = wait_until(query, "the first scrape", 60)
    assert series["metric"]["name"] == SHOWN
    assert float(series["value"][1]) == pytest.approx(32 * MIB, abs=MIB)


def test_a_name_stays_text_in_tcmctl_and_the_log(host, tcmd):
    pid = Puppet(host).do(f"name {NASTY}").pid
    assert host.stats(pid)["name"] == 'a"b\\\n\x1b[2J\\xff\u009b'
    assert host.tcmctl("list", "--json").stdout.isascii()
    commands = (f"set {pid} huge_pages=off", f"release {pid}", "list", f"stats {pid}", "events")
    for text in [host.tcmctl(*command.split()).stdout for command in commands] + [tcmd.log()]:
        assert SHOWN in text and "\x1b" not in text


def test_counters_outlive_their_process(host, port):
    puppet = Puppet(host).do("hold_small 16")
    host.stats(puppet.pid)
    before = total(get(port), "tcm_slow_paths_total")
    assert before > 0
    puppet.process.kill()
    wait_until(lambda: host.pids() == [])
    page = get(port)
    assert total(page, "tcm_slow_paths_total") >= before
    assert total(page, "tcm_heap_bytes") == 0


def test_idle_and_rude_connections_do_not_keep_a_scrape_out(host, port):
    idlers = [socket.create_connection(("127.0.0.1", port)) for _ in range(40)]
    idlers[-1].sendall(b"GET /" + b"x" * 9000)
    idlers[-2].sendall(b"\n\n")
    assert "tcm_build_info" in get(port)
    assert idlers[0].recv(1) == b""
    with pytest.raises(urllib.error.HTTPError, match="404"):
        get(port, "/other")
    for idler in idlers:
        idler.close()
