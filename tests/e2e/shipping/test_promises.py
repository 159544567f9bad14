"""promised/ lists what has been released, and none of it may go or change. Additions pass;
`make promises` adds them to the lists, and never removes a line."""

import json
import os
import re
from pathlib import Path

import pytest

import interface
from harness import BUILD, free_port, wait_until
from puppets import Puppet

PROMISED = Path(__file__).with_name("promised")
IS_RECORDING = bool(os.environ.get("TCM_TEST_RECORD"))


def promised(name, present):
    path = PROMISED / f"{name}.txt"
    if IS_RECORDING:
        lines = present | set(path.read_text().splitlines() if path.exists() else ())
        path.write_text("".join(f"{line}\n" for line in sorted(lines)))
    return set(path.read_text().splitlines())


def keep(name, present, recorded=None):
    broken = promised(name, present if recorded is None else recorded) - present
    assert not broken, f"promised in {name}.txt, but gone or changed:\n" + "\n".join(sorted(broken))


@pytest.mark.parametrize("library, soname", [
    ("libtcm.so", "libtcm.so.1"),
    ("compat/libtcmalloc.so.4", "libtcmalloc.so.4"),
    ("compat/libtcmalloc_minimal.so.4", "libtcmalloc_minimal.so.4"),
])
def test_shared_symbols(host, library, soname):
    assert interface.soname(host, BUILD / library) == soname
    keep("symbols", interface.symbols(host, BUILD / library))


def test_the_archive_lacks_only_the_symbols_that_it_never_had(host):
    lacking = promised("symbols", set()) - interface.symbols(host, BUILD / "libtcm.a")
    assert not [line for line in lacking if not re.match(r"_Zn[wa]m|_Fork |dlopen ", line)]


def test_prototypes(host):
    keep("prototypes", interface.prototypes(host))


def test_flags(host):
    flags = interface.flags(host)
    keep("flags", flags)
    # tcmctl's help comes from the table that it parses by, but tcmd's is written apart.
    for _, option, *value in (line.split() for line in flags if line.startswith("tcmd ")):
        said = host.run(BUILD / "tcmd", option + "=" * (not value), preload=False, status=2).stderr
        assert ("requires an argument" if value else "allow an argument") in said


def test_tunables(host):
    keep("tunables", interface.tunables(host))
    settings = promised("tunable-values", interface.tunable_values(host))
    policy = host.directory / "policy.conf"
    policy.write_text("".join(f"[default]\n{setting}\n" for setting in settings))
    host.run(BUILD / "tcmd", "--config", policy, "--check", preload=False)


def test_protocol():
    keep("protocol", interface.protocol() | interface.numbers())


def test_metrics(fleet):
    port = free_port()
    member = fleet.add("web", "--metrics", f"127.0.0.1:{port}")
    fleet.apply(10)
    fleet.expect(10)
    member.host.stats(member.client.pid)
    keep("metrics", interface.metrics(port))


class Answers:
    """Gathers the JSON keys of tcmctl's answers, each under a name for its kind of question."""

    def __init__(self, asker):
        self.asker = asker
        self.keys = set()

    def ask(self, kind, *arguments):
        self.keys |= interface.json_keys(self.asker.json(*arguments), f"{kind}: ")

    def keep(self, name):
        """A key that leads to a longer line needs no line of its own."""
        implied = {line[:end.start()] for line in self.keys for end in re.finditer(r"[ .[]", line)}
        keep(name, self.keys, self.keys - implied)


def test_json_of_the_host(host, tcmd):
    puppet = Puppet(host, env={"TCM_SAMPLE_INTERVAL_BYTES": "64K"}).do("hold 8", "fill_caches 2")
    answers, pid = Answers(host), puppet.pid
    answers.ask("stats PID", "stats", pid, "--classes", "--threads")
    answers.ask("set", "set", pid, "huge_pages=off")
    answers.ask("unset", "unset", pid, "huge_pages")
    answers.ask("release", "release", pid)
    answers.ask("profile", "profile", pid, "-o", host.directory / "heap.svg")
    for command in ("list", "stats", "events", "tunables"):
        answers.ask(command, command)
    answers.keep("json-host")


def test_json_of_the_heap(host):
    process = host.spawn(BUILD / "tests/e2e/heap/known_heap")
    facts, answers = json.loads(process.stdout.readline()), Answers(host)
    for verb in ("summary", "types", "top", "leaks", "threads"):
        answers.ask(verb, "heap", verb, process.pid)
    answers.ask("types", "heap", "types", process.pid, "--type", "shop::Article")
    for verb in ("find", "refs", "path"):
        for address in ("article", "leaf", "on_stack", "in_mapping", "lost"):
            answers.ask(verb, "heap", verb, process.pid, facts[address])
    for address in ("freed", "code", "stack_slot"):
        answers.ask("find", "heap", "find", process.pid, facts[address])
    answers.ask("stats", "stats", process.pid)
    answers.keep("json-heap")


def test_json_of_the_fleet(fleet):
    answers = Answers(fleet)
    members = [fleet.add(name, "--host-label", f"zone={name}") for name in ("a", "b")]
    fleet.apply(10)
    wait_until(lambda: fleet.settle()["totals"]["processes"] == len(members))
    policy = fleet.write("[default]\nhuge_pages = off\n")
    answers.ask("apply", "apply", policy, "--canary", "a", "--wait", "-m", "why")
    for verb in ("status", "promote", "rollback", "history"):
        answers.ask(verb, verb)
    answers.ask("history REVISION", "history", 1)
    answers.keep("json-fleet")
