"""Debian's own programs under LD_PRELOAD: they work, and tcmctl lists their lasting processes."""

import hashlib
import os
import pwd
import re
import shutil
import signal
import socket
import subprocess
import sys
import textwrap
import urllib.request
from pathlib import Path

import pytest

from harness import BUILD, MIB, ROOT, free_port, wait_until

pytestmark = pytest.mark.usefixtures("tcmd")


def children_of(pid):
    files = Path(f"/proc/{pid}/task").glob("*/children")
    return {int(child) for file in files for child in file.read_text().split()}


def wait_for_all(host, pids):
    wait_until(lambda: set(pids) <= set(host.pids()), f"processes {pids} to register")


def wait_for_port(port):
    def accepts():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    wait_until(accepts, f"port {port} to open")


def check_that_it_is_tunable(host, pid):
    host.wait_for(pid)
    host.tcmctl("set", pid, "release_delay_ms=1234")
    assert host.tunable(pid, "release_delay_ms") == (1234, "operator")
    assert host.stats(pid)["bytes"]["in_use"] > 0


def check_that_it_obeys_without_a_thread(host, pid, work):
    """The policy sets max_free_list_length. `work` makes the process allocate."""
    def obeys():
        work()
        shown = host.stats(pid)["tunables"]["max_free_list_length"]
        return (shown["value"], shown["source"], shown["waiting"]) == (333, "policy", False)

    wait_until(obeys, f"process {pid} to obey the policy")
    assert len(os.listdir(f"/proc/{pid}/task")) == 1


def finish(process):
    output, _ = process.communicate("\n", timeout=60)
    assert process.returncode == 0
    return output


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_python_with_multiprocessing(host, method):
    script = host.directory / "pool.py"
    script.write_text(textwrap.dedent("""
        import multiprocessing, os, sys

        def work(count):
            return sum(map(len, ["x" * i for i in range(count)]))

        def meet(barrier):
            barrier.wait()
            return os.getpid()

        if __name__ == "__main__":
            context = multiprocessing.get_context(sys.argv[1])
            with context.Manager() as manager, context.Pool(3) as pool:
                print(sum(pool.map(work, [3000] * 30)))
                print(*pool.map(meet, [manager.Barrier(3)] * 3, chunksize=1), flush=True)
                input()
    """))
    python = host.spawn(sys.executable, script, method, env={"PYTHONMALLOC": "malloc"})
    assert int(python.stdout.readline()) == 30 * sum(range(3000))
    workers = [int(pid) for pid in python.stdout.readline().split()]
    assert len(set(workers)) == 3
    wait_for_all(host, [python.pid, *workers])
    check_that_it_is_tunable(host, workers[0])
    finish(python)


def test_git(host):
    origin, clone = host.directory / "origin", host.directory / "clone"
    shutil.copytree(ROOT / "libclient", origin)

    def git(*arguments, cwd=origin):
        identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        env = {"GIT_CONFIG_GLOBAL": "/dev/null", "GIT_CONFIG_NOSYSTEM": "1"}
        return host.run("git", *identity, *arguments, cwd=cwd, env=env).stdout

    git("init")
    for step in range(3):
        for source in origin.glob("*/*.c"):
            source.write_text(f"{source.read_text()}/* {step} */\n")
        git("add", ".")
        git("commit", "-m", str(step))
    git("repack", "-adf", "--threads=4")
    git("clone", "--no-local", origin, clone)
    git("fsck", "--full", "--strict", cwd=clone)
    assert git("log", "--format=%s", cwd=clone).split() == ["2", "1", "0"]
    assert (clone / "api/malloc.c").read_text() == (origin / "api/malloc.c").read_text()

    batch = host.spawn("git", "cat-file", "--batch", cwd=clone)
    check_that_it_is_tunable(host, batch.pid)


def test_own_build(host):
    """make, the compiler and the linker, all on libtcm, build a libtcm that works."""
    build = host.directory / "build"
    host.run("make", "-j2", "-C", ROOT, f"BUILD={build}", "CFLAGS=-O1", build / "libtcm.so",
             env={"MAKEFLAGS": ""}, timeout=300)
    sleeper = host.spawn("cat", env={"LD_PRELOAD": str(build / "libtcm.so")})
    check_that_it_is_tunable(host, sleeper.pid)


def test_bash(host):
    bash = host.spawn("bash", "-c", """
        for i in $(seq 50); do total=$((total + $(echo $i | cat))); done
        exec 3>&1 4>&1 5>&1 6>&1 7>&1 8>&1 9>&1
        (read -r < <(sleep 600)) &
        echo $total $!; read -r; kill $!; wait $!; echo $?
    """, stderr=subprocess.DEVNULL)
    total, subshell = map(int, bash.stdout.readline().split())
    assert total == sum(range(51))
    wait_for_all(host, [bash.pid, subshell])
    check_that_it_is_tunable(host, subshell)
    print(file=bash.stdin, flush=True)
    assert int(bash.stdout.readline()) == 128 + signal.SIGTERM


@pytest.mark.parametrize("flags", ["-U", "-Ur", "-Urmn", "-Urpf"])
def test_unshare(host, flags):
    shell = host.spawn("unshare", flags, "bash", "-c", "readlink /proc/self/ns/user; read -r")
    assert shell.stdout.readline().strip() not in ("", os.readlink("/proc/self/ns/user"))
    (pid,) = children_of(shell.pid) if "f" in flags else [shell.pid]
    check_that_it_is_tunable(host, pid)
    host.run("nsenter", "-t", pid, "-U", "--preserve-credentials", "true")
    finish(shell)


def test_memcached(host):
    port = free_port()
    user = ["-u", "nobody"] if os.geteuid() == 0 else []
    server = host.spawn("memcached", "-l", "127.0.0.1", "-p", port, "-m", "128", *user)
    wait_for_port(port)
    with socket.create_connection(("127.0.0.1", port)) as link, link.makefile("rwb") as stream:
        values = {key: b"%d." % key * (key % 5000 + 1) for key in range(0, 20000, 11)}
        for key, value in values.items():
            stream.write(b"set %d 0 0 %d noreply\r\n%s\r\n" % (key, len(value), value))
        check_that_it_is_tunable(host, server.pid)
        for key, value in values.items():
            stream.write(b"get %d\r\n" % key)
            stream.flush()
            assert [stream.readline() for _ in range(3)][1] == value + b"\r\n"
    assert host.stats(server.pid)["bytes"]["in_use"] > 16 * MIB
    server.terminate()
    assert server.wait(30) == 0


def test_nginx_with_workers(host, tcmd):
    tcmd.reload("[name nginx]\nmax_free_list_length = 333\n")
    port, prefix = free_port(), host.directory
    page = os.urandom(300_000)
    (prefix / "page").write_bytes(page)
    kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
    (prefix / "nginx.conf").write_text(f"""
        daemon off; worker_processes 3; pid nginx.pid; events {{}}
        http {{
            access_log off; {" ".join(f"{kind}_temp_path {kind};" for kind in kinds)}
            server {{ listen 127.0.0.1:{port}; root {prefix}; }}
        }}
    """)
    master = host.spawn("/usr/sbin/nginx", "-p", prefix, "-c", "nginx.conf", "-e", "error.log")
    wait_for_port(port)
    client = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def check_workers(earlier):
        wait_until(lambda: len(pids := children_of(master.pid)) == 3 and not pids & earlier)
        workers = children_of(master.pid)
        wait_for_all(host, [master.pid, *workers])
        check_that_it_is_tunable(host, min(workers))
        for _ in range(50):
            assert client.open(f"http://127.0.0.1:{port}/page").read() == page
        # The kernel chooses which worker gets a request, so some may have had none.
        busiest = max(workers, key=lambda pid: host.stats(pid)["counts"]["slow_paths"])
        check_that_it_obeys_without_a_thread(
            host, busiest, lambda: client.open(f"http://127.0.0.1:{port}/page").read())
        return workers

    first = check_workers(set())
    master.send_signal(signal.SIGHUP)
    check_workers(first)
    master.send_signal(signal.SIGQUIT)
    assert master.wait(30) == 0
    assert "[alert]" not in (prefix / "error.log").read_text()


def test_postgresql_under_pgbench(host, tcmd):
    tcmd.reload("[name postgres]\nmax_free_list_length = 333\n")
    binaries = max(Path("/usr/lib/postgresql").glob("*/bin"))
    home = host.directory / "postgres"
    home.mkdir()
    # It refuses to run as root, and another user may be unable to read the build directory.
    options = {"cwd": home, "env": {"LD_PRELOAD": shutil.copy(BUILD / "libtcm.so", home)}}
    options["env"] |= {"PGHOST": str(home), "PGDATA": str(home / "data"), "PGDATABASE": "postgres"}
    if os.geteuid() == 0:
        nobody = pwd.getpwnam("nobody")
        os.chown(home, nobody.pw_uid, nobody.pw_gid)
        options |= {"user": nobody.pw_uid, "group": nobody.pw_gid}

    host.run(binaries / "initdb", "--no-sync", "--locale=C", **options)
    server = host.spawn(binaries / "postgres", "-k", home, "-h", "", "-F", **options)
    wait_until(lambda: host.run(binaries / "pg_isready", status=None, **options).returncode == 0)
    host.run(binaries / "pgbench", "-i", **options)
    report = host.run(binaries / "pgbench", "-c4", "-j2", "-t300", **options).stdout
    assert "processed: 1200/1200" in report

    session = host.spawn(binaries / "psql", "-XAt", **options)
    print("select pg_backend_pid(), (select sum(abalance) from pgbench_accounts)"
          " = (select sum(delta) from pgbench_history);", file=session.stdin, flush=True)
    backend, is_balanced = session.stdout.readline().strip().split("|")
    assert is_balanced == "t"
    wait_until(lambda: {server.pid, *children_of(server.pid)} <= set(host.pids()))

    def ask(query):
        print(query, file=session.stdin, flush=True)
        return session.stdout.readline().strip()

    def anonymous_bytes():
        status = Path(f"/proc/{backend}/status").read_text()
        return int(re.search(r"RssAnon:\s*(\d+)", status)[1]) << 10

    check_that_it_obeys_without_a_thread(
        host, backend, lambda: ask("select repeat('x', 999999) > '';"))
    assert ask("set jit = off;") == "SET"  # loading LLVM takes 8 MiB that are not the heap's
    assert ask("set work_mem = '1GB';") == "SET"
    assert ask("select count(*) from (select repeat(g::text, 30) from generate_series(1, 800000) g"
               " order by 1) sorted;") == "800000"
    status = Path(f"/proc/{backend}/status").read_text()
    assert int(re.search(r"VmHWM:\s*(\d+)", status)[1]) > 200_000
    wait_until(lambda: anonymous_bytes() < 16 * MIB, "the idle backend to give its memory back")
    check_that_it_is_tunable(host, int(backend))
    finish(session)
    server.send_signal(signal.SIGINT)
    assert server.wait(30) == 0


def test_jvm(host):
    source = host.directory / "Main.java"
    source.write_text("""
        import java.nio.ByteBuffer;
        import java.util.stream.IntStream;
        public class Main {
            public static void main(String[] arguments) throws Exception {
                int sum = IntStream.range(0, 2000).parallel()
                    .map(i -> ByteBuffer.allocateDirect(1000 + 50 * i).putInt(0, i).getInt(0))
                    .sum();
                System.out.println(sum + " " + new ProcessBuilder("true").start().waitFor());
                System.in.read();
            }
        }
    """)
    java = host.spawn("java", "-Xmx128m", "-XX:MaxDirectMemorySize=256m", "-XX:-UsePerfData",
                      source)
    assert java.stdout.readline().split() == [str(sum(range(2000))), "0"]
    check_that_it_is_tunable(host, java.pid)
    finish(java)


def test_node(host):
    node = host.spawn("node", "-e", """
        const zlib = require("zlib"), { Worker } = require("worker_threads");
        const text = Buffer.from("libtcm ".repeat(1e6));
        zlib.gzip(text, (error, packed) => {
            const copy = require("child_process").execFileSync(
                "gzip", ["-d"], { input: packed, maxBuffer: 1e8 });
            new Worker("Buffer.alloc(5e7, 1)", { eval: true }).on("exit", () => {
                console.log(require("crypto").createHash("sha256").update(copy).digest("hex"));
                process.stdin.resume();
            });
        });
    """)
    assert node.stdout.readline().strip() == hashlib.sha256(b"libtcm " * 10**6).hexdigest()
    check_that_it_is_tunable(host, node.pid)
    finish(node)
