"""Real tcmds that share an etcd, each with a real client, and the operator who commands them."""

import itertools
import tempfile
from pathlib import Path

from harness import BUILD, MIB, Host, Tcmd, wait_until

CACHE = "max_total_thread_cache_bytes"
UNSET = None
_numbers = itertools.count()


def policy(cache_mib):
    return f"[default]\n{CACHE} = {cache_mib}M\n"


class Member:
    def __init__(self, directory, name, arguments):
        directory.mkdir()
        self.name = name
        self.host = Host(directory)
        self.tcmd = Tcmd(self.host)
        self.arguments = ["--host-name", name, *arguments]
        self.saved = directory / f"fleet-{name}.json"
        self.client = None

    def start(self, **options):
        self.tcmd.start(*self.arguments, **options)

    def add_client(self, *arguments, program=BUILD / "tests/e2e/fleet/client"):
        env = {"TCM_AGENT": "on", "TCM_RELEASE_DELAY_MS": "-1"}
        self.client = self.host.spawn(program, *(arguments or [0]), env=env)

    def cache_mib(self):
        """What the policy has set in the client, as the client itself answers."""
        self.host.wait_for(self.client.pid)
        value, source = self.host.tunable(self.client.pid, CACHE)
        return value // MIB if source == "policy" else UNSET

    def expect(self, cache_mib):
        wait_until(lambda: self.cache_mib() == cache_mib, f"{cache_mib} MiB on {self.name}")

    def expect_log(self, text):
        wait_until(lambda: text in self.tcmd.log(), f"'{text}' in {self.tcmd.log_path}")


class Fleet:
    """It has a key prefix of its own, so that fleets can share an etcd."""

    def __init__(self, etcd, options=(), interval="500ms"):
        self._directory = tempfile.TemporaryDirectory(prefix="tcm-")
        self.directory = Path(self._directory.name)
        self.etcd = etcd
        self.prefix = f"/fleet{next(_numbers)}"
        self.keys = f"{self.prefix}/v1/"
        self.options = [f"--etcd={','.join(etcd.urls)}", f"--etcd-prefix={self.prefix}", *options]
        self.interval = interval
        self.operator = Host(self.directory)
        self.members = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            for member in self.members:
                member.tcmd.stop()
        finally:
            for host in (self.operator, *(member.host for member in self.members)):
                host.close()
            self._directory.cleanup()

    def add(self, name, *arguments, client=(), **options):
        arguments = [*self.options, "--etcd-interval", self.interval, *arguments]
        member = Member(self.directory / f"host{len(self.members)}", name, arguments)
        self.members.append(member)
        member.start(**options)
        if client is not None:
            member.add_client(*client)
        return member

    def run(self, *arguments, **options):
        return self.operator.tcmctl("fleet", *self.options, *arguments, **options)

    def json(self, *arguments, **options):
        return self.operator.json("fleet", *self.options, *arguments, **options)

    def write(self, text):
        path = self.directory / f"policy{next(_numbers)}.conf"
        path.write_text(text)
        return path

    def apply(self, cache_mib, *arguments, **options):
        return self.json("apply", self.write(policy(cache_mib)), *arguments, **options)

    def hosts(self):
        return {host["name"]: host for host in self.json("status")["hosts"]}

    def settle(self):
        """Waits until every member is listed and up to date, and returns the status."""
        def settled():
            status = self.json("status")
            return len(status["hosts"]) == len(self.members) and not status["stragglers"] and status

        return wait_until(settled, "every host to be up to date")

    def expect(self, cache_mib, canaries=(), canary_mib=None):
        self.settle()
        for member in self.members:
            member.expect(canary_mib if member.name in canaries else cache_mib)
