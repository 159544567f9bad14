"""What may stand between tcm and etcd: etcd's own gRPC proxy, and nginx."""

import time

import pytest

from etcd import Authority, free_ports, is_listening
from fleet import Fleet
from harness import wait_until


@pytest.fixture
def nginx(host):
    """Starts it with those directives in its one server, and gives the URL."""
    def start(listen, directives):
        (port,) = free_ports(1)
        temporary = "".join(f"{kind}_temp_path {host.directory}/{kind};"
                            for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        config = host.directory / "nginx.conf"
        config.write_text(
            f"daemon off; master_process off; pid {host.directory}/nginx.pid; events {{}}"
            f"http {{ access_log off; {temporary}"
            f"server {{ listen 127.0.0.1:{port} {listen}; {directives} }} }}")
        host.spawn("nginx", "-e", "stderr", "-c", config, preload=False)
        wait_until(lambda: is_listening(port), "nginx")
        return f"{'https' if 'ssl' in listen else 'http'}://127.0.0.1:{port}"

    return start


def test_a_fleet_runs_through_etcds_grpc_proxy(etcd):
    with etcd.proxy() as url, Fleet(etcd, ["--etcd", url]) as fleet:
        members = [fleet.add("a"), fleet.add("b")]
        fleet.settle()
        fleet.apply(10, "--wait")
        fleet.apply(20, "--canary", "b", "--wait")
        fleet.expect(10, ["b"], 20)

        lease = f"{etcd.json('get', fleet.keys + 'hosts/a')['kvs'][0]['lease']:x}"
        since = time.monotonic()
        wait_until(lambda: time.monotonic() - since > 3
                   and etcd.json("lease", "timetolive", lease)["ttl"] >= 4,
                   "the lease of 6 s to be renewed")
        etcd.ctl("lease", "revoke", lease)
        fleet.settle()
        for member in members:
            assert "keeps trying" not in member.tcmd.log()
        members[0].tcmd.stop()
        assert list(fleet.hosts()) == ["b"]


def test_etcd_restarts_behind_its_proxy(etcd):
    with etcd.proxy() as url, Fleet(etcd) as fleet:
        member = fleet.add("a", "--etcd", url)
        fleet.apply(10)
        fleet.expect(10)
        etcd.kill()
        member.expect_log("keeps trying")
        etcd.start()
        fleet.apply(20)
        fleet.expect(20)


def test_a_fleet_runs_through_a_proxy_that_retires_its_connections(etcd, nginx):
    target = etcd.urls[0].replace("http", "grpc")
    url = nginx("http2", f"keepalive_requests 4; location / {{ grpc_pass {target}; }}")
    with Fleet(etcd, ["--etcd", url]) as fleet:
        fleet.add("a")
        fleet.settle()
        for mib in (10, 20):
            fleet.apply(mib, "--wait")
            fleet.expect(mib)


@pytest.mark.parametrize("listen, answer, message", [
    ("http2", "return 403", "HTTP status 403"),
    ("http2 ssl", "return 404", "HTTP status 404"),
    ("http2", "return 502", "HTTP status 502"),
    ("http2", "default_type text/html; return 200 '<p>Please log in'", "text/html, not with gRPC"),
    ("", "return 503", "HTTP/1.1 400 Bad Request"),
    ("ssl", "return 503", "HTTP/1.1 400 Bad Request"),
])
def test_an_http_error_is_reported_as_one(fleet, etcd, nginx, listen, answer, message):
    authority = Authority(fleet.directory, "proxy")
    cert, key = authority.issue("server")
    url = nginx(listen, f"ssl_certificate {cert}; ssl_certificate_key {key};"
                        f"location / {{ {answer}; }}")
    options = ["--etcd", url, *([f"--etcd-cacert={authority.cert}"] if "ssl" in listen else [])]
    member = fleet.add("a", *options, client=None)
    member.expect_log(message)
    assert "proxy" in member.tcmd.log()
    if "502" in answer:  # which tcmctl would sit out, so give it another way
        fleet.run("status", "--etcd", f"{url},{etcd.urls[0]}")
    else:
        assert message in fleet.run("status", *options, status=1).stderr
