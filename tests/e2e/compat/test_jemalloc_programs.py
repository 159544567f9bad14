"""Debian's servers that are linked with jemalloc, under a plain preload."""

import re
import subprocess
import urllib.request

from harness import MIB, free_port, rss_bytes, wait_until


def serve(host, *argv):
    with (host.directory / "server.log").open("w") as log:
        return host.spawn(*argv, cwd=host.directory, stdout=log, stderr=subprocess.STDOUT)


def in_use(host, pid):
    host.wait_for(pid)
    return host.stats(pid)["bytes"]["in_use"]


def test_redis_sees_the_heap_and_purges_it(host, tcmd):
    def redis(*words):
        return host.run("redis-cli", "-s", host.directory / "redis.sock", *words, preload=False,
                        status=None).stdout

    def memory(key):
        return int(re.search(rf"^{key}:(\d+)", redis("INFO", "memory"), re.M)[1])

    server = serve(host, "env", "TCM_RELEASE_DELAY_MS=-1", "redis-server", "--port", 0,
                   "--save", "", "--unixsocket", "redis.sock", "--enable-debug-command", "yes")
    wait_until(lambda: "PONG" in redis("PING"), "Redis to listen")
    assert redis("DEBUG", "POPULATE", 200000, "key", 300) == "OK\n"
    # Redis takes the allocator's figures on a timer.
    wait_until(lambda: abs(memory("allocator_allocated") / memory("used_memory") - 1) < 0.1)
    assert memory("allocator_allocated") <= memory("allocator_active") < 1.2 * rss_bytes(server.pid)
    allocated = re.search(r"^Allocated: (\d+)", redis("MEMORY", "MALLOC-STATS"), re.M)
    assert abs(int(allocated[1]) / in_use(host, server.pid) - 1) < 0.1

    redis("EVAL", "for i = 0, 199999 do redis.call('DEL', 'key:' .. i) end", 0)
    before = rss_bytes(server.pid)
    assert redis("MEMORY", "PURGE") == "OK\n"
    assert rss_bytes(server.pid) < before - 50 * MIB


def test_bind_answers_from_libtcms_heap(host, tcmd):
    port = free_port()
    (host.directory / "named.conf").write_text(f"""
        options {{ listen-on port {port} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }}; recursion no;
                   notify no; dnssec-validation no; pid-file none; session-keyfile none; }};
        controls {{ }};
        zone "test" {{ type primary; file "zone"; }};""")
    (host.directory / "zone").write_text(
        "$TTL 60\n@ SOA ns root 1 60 60 60 60\n@ NS ns\nns A 127.0.0.1\n" +
        "".join(f'name{i} TXT "{i:0200}"\n' for i in range(50000)))
    server = serve(host, "/usr/sbin/named", "-g", "-n", 2, "-c", host.directory / "named.conf")

    def answers(*flags):
        return f"{49999:0200}" in host.run("dig", "@127.0.0.1", "-p", port, "+short", "+time=1",
                                           "name49999.test", "TXT", *flags, status=None).stdout

    wait_until(answers, "an answer over UDP")
    wait_until(lambda: answers("+tcp"), "an answer over TCP")
    wait_until(lambda: in_use(host, server.pid) > 10 * MIB, "the zone to be in the heap")
    # BIND switches decay off for some arenas of its own.
    assert host.tunable(server.pid, "release_delay_ms")[1] == "default"
    server.terminate()
    assert server.wait(60) == 0


def test_varnish_serves(host, tcmd):
    port = free_port()
    (host.directory / "answer.vcl").write_text(
        'vcl 4.1; backend default none; sub vcl_recv { return (synth(200, "from Varnish")); }')
    server = serve(host, "/usr/sbin/varnishd", "-F", "-j", "none", "-a", f"127.0.0.1:{port}", "-T",
                   "none", "-n", host.directory / "state", "-f", host.directory / "answer.vcl")
    wait_until(lambda: "Child starts" in (host.directory / "server.log").read_text(), "Varnish")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert b"from Varnish" in direct.open(f"http://127.0.0.1:{port}/", timeout=60).read()
    assert in_use(host, server.pid) > 0
