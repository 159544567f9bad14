"""Starts puppet.c, and tells it what to do."""

import shutil

from harness import BUILD

PUPPET = BUILD / "tests/e2e/host/puppet"


class Puppet:
    def __init__(self, host, name=None, registers=True, **options):
        program = shutil.copy(PUPPET, host.directory / name) if name else PUPPET
        self.process = host.spawn(program, errors="surrogateescape", **options)
        self.pid = self.process.pid
        if registers:
            host.wait_for(self.pid)

    def ask(self, command):
        """Returns "done", "failed", or "" if it has died."""
        try:
            print(command, file=self.process.stdin, flush=True)
        except BrokenPipeError:
            return ""
        return self.process.stdout.readline().strip()

    def do(self, *commands):
        for command in commands:
            assert self.ask(command) == "done", command
        return self
