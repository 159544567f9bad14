"""A real etcd on private loopback ports, its certificates, and a cable to it that can fail."""

import base64
import contextlib
import http.client
import json
import os
import re
import select
import shlex
import shutil
import socket
import subprocess
import threading
import time

from harness import ROOT, wait_until


def free_ports(count):
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0)))
                   for _ in range(count)]
        return [server.getsockname()[1] for server in servers]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def documented_commands():
    """The arguments of each etcdctl command with which docs/fleet.md sets up users and roles."""
    lines = re.findall(r"^etcdctl (.*)", (ROOT / "docs/fleet.md").read_text(), re.M)
    assert "auth enable" in lines
    return [shlex.split(line) for line in lines]


class Authority:
    """A certificate authority of its own."""

    def __init__(self, directory, name):
        self.directory = directory / name
        self.directory.mkdir()
        self.cert, self.key = self._make(name)

    def _make(self, name, *arguments):
        cert, key = self.directory / f"{name}.crt", self.directory / f"{name}.key"
        subprocess.run(
            ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
             "-nodes", "-subj", f"/CN={name}", "-out", cert, "-keyout", key, *arguments],
            check=True, capture_output=True)
        return cert, key

    def issue(self, name, address="127.0.0.1"):
        return self._make(name, "-CA", self.cert, "-CAkey", self.key,
                          "-addext", "basicConstraints=CA:false",
                          "-addext", f"subjectAltName=IP:{address}")

    def options(self, name, prefix="--etcd-"):
        """The command line of a client with a new certificate of that name."""
        cert, key = self.issue(name)
        return [f"{prefix}cacert={self.cert}", f"{prefix}cert={cert}", f"{prefix}key={key}"]


class Etcd:
    """With an authority, it speaks only TLS and demands client certificates."""

    def __init__(self, directory, size=3, authority=None, flags=("--unsafe-no-fsync",)):
        self.directory = directory
        self.authority = authority
        ports = free_ports(2 * size)
        scheme = "https" if authority else "http"
        self.urls = [f"{scheme}://127.0.0.1:{port}" for port in ports[:size]]
        self.peers = [f"http://127.0.0.1:{port}" for port in ports[size:]]
        self.members = [None] * size
        self.flags, self.ctl_flags = list(flags), []
        self.env = {k: v for k, v in os.environ.items() if not k.startswith("ETCD")}
        if authority:
            cert, key = authority.issue("server")
            self.flags += [f"--cert-file={cert}", f"--key-file={key}", "--client-cert-auth",
                           f"--trusted-ca-file={authority.cert}"]
            self.ctl_flags = authority.options("root", prefix="--")

    def start(self):
        """Starts every member that is not running."""
        if all(self.members):
            return self
        cluster = ",".join(f"m{i}={peer}" for i, peer in enumerate(self.peers))
        for i, (url, peer) in enumerate(zip(self.urls, self.peers)):
            if self.members[i] is None:
                with (self.directory / f"m{i}.log").open("a") as log:
                    self.members[i] = subprocess.Popen(
                        ["etcd", f"--name=m{i}", f"--data-dir={self.directory}/m{i}",
                         f"--listen-client-urls={url}", f"--advertise-client-urls={url}",
                         f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}",
                         f"--initial-cluster={cluster}", *self.flags], stderr=log, env=self.env)
        wait_until(lambda: self.ctl("endpoint", "health", check=False).returncode == 0, "etcd")
        return self

    def kill(self, *indexes):
        """Those members, or all."""
        for i in indexes or range(len(self.members)):
            if self.members[i]:
                self.members[i].kill()
                self.members[i].wait()
                self.members[i] = None

    def wipe(self):
        self.kill()
        for i in range(len(self.members)):
            shutil.rmtree(self.directory / f"m{i}")

    def ctl(self, *arguments, check=True, **options):
        running = ",".join(url for url, member in zip(self.urls, self.members) if member)
        result = subprocess.run(["etcdctl", f"--endpoints={running}", *self.ctl_flags, *arguments],
                                capture_output=True, text=True, env=self.env, **options)
        assert not check or result.returncode == 0, result
        return result

    def json(self, *arguments):
        return json.loads(self.ctl("-w", "json", *arguments).stdout)

    def put(self, key, value):
        self.ctl("put", key, input=value if isinstance(value, str) else json.dumps(value))

    def values(self, prefix):
        """{the rest of the key: its value} of every key with that prefix."""
        return {base64.b64decode(found["key"]).decode()[len(prefix):]:
                json.loads(base64.b64decode(found["value"]))
                for found in self.json("get", "--prefix", prefix).get("kvs", [])}

    def leader(self):
        states = [member["Status"] for member in self.json("endpoint", "status")]
        return [state["header"]["member_id"] == state["leader"] for state in states].index(True)

    def count_calls(self, method, code):
        """How many the first member has answered with that code."""
        with contextlib.closing(http.client.HTTPConnection(self.urls[0].split("/")[-1])) as web:
            web.request("GET", "/metrics")
            page = web.getresponse().read().decode()
        series = f'grpc_server_handled_total{{grpc_code="{code}",grpc_method="{method}"'
        return int(re.search(rf"^{series}.* (\d+)$", page, re.M)[1])

    @contextlib.contextmanager
    def proxy(self):
        """Runs `etcd grpc-proxy` in front of the members, and gives its URL."""
        (port,) = free_ports(1)
        endpoints = ",".join(url.split("/")[-1] for url in self.urls)
        with (self.directory / "proxy.log").open("a") as log, subprocess.Popen(
                ["etcd", "grpc-proxy", "start", f"--endpoints={endpoints}",
                 f"--listen-addr=127.0.0.1:{port}", f"--data-dir={self.directory}/proxy"],
                stderr=log, env=self.env) as process:
            try:
                wait_until(lambda: is_listening(port), "etcd's proxy")
                yield f"http://127.0.0.1:{port}"
            finally:
                process.kill()

    def compact(self):
        self.ctl("compact", "--physical", str(self.json("get", "any")["header"]["revision"]))


class Cable:
    """Passes connections on to one member, until it is told otherwise."""

    def __init__(self, url):
        scheme, _, port = url.split(":")
        self._target = ("127.0.0.1", int(port))
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"{scheme}://127.0.0.1:{self._server.getsockname()[1]}"
        self.is_cut = False  # closes every connection, old and new
        self.trickles = False  # passes answers on a byte at a time
        self.on_request = None  # sees the client's bytes first; returns True to lose the answer
        self._peers, self._silent, self._is_closed = {}, set(), False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._clients = set()
        self._thread.start()

    def silence(self):
        """The present connections stay open, and carry nothing more."""
        self._silent |= set(self._peers.copy())

    def close(self):
        self._is_closed = True
        self._thread.join()

    def _drop(self, end):
        for each in (end, self._peers[end]):
            del self._peers[each]
            each.close()

    def _accept(self):
        client = self._server.accept()[0]
        if self.is_cut:
            client.close()
            return
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        server = socket.create_connection(self._target)
        self._peers.update({client: server, server: client})
        self._clients.add(client)

    def _pass_on(self, end):
        with contextlib.suppress(OSError):
            is_slow = self.trickles and end not in self._clients
            time.sleep(0.001 * is_slow)
            if data := end.recv(1 if is_slow else 1 << 16):
                if end in self._clients and self.on_request and self.on_request(data):
                    self._silent.add(self._peers[end])
                if end not in self._silent:
                    self._peers[end].sendall(data)
                return
        self._drop(end)

    def _run(self):
        while not self._is_closed:
            for end in select.select([self._server, *self._peers], [], [], 0.02)[0]:
                if end is self._server:
                    self._accept()
                elif end in self._peers:
                    self._pass_on(end)
            while self._peers and (self.is_cut or self._is_closed):
                self._drop(next(iter(self._peers)))
        self._server.close()
