"""What the README and docs/ show must work: commands, policies, C examples, links and tables."""

import json
import re

import pytest

import interface
from harness import BUILD, ROOT
from installation import environment_of

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.M | re.S)
# Other programs, such as systemctl and apt, would change the machine.
RUNNABLE = re.compile(r"(\w+=\S+ )*(tcmctl|tcmd|cc|pkg-config|go tool pprof) ")


def blocks(page, *languages):
    return [text for language, text in FENCE.findall(page.read_text()) if language in languages]


def commands(page):
    for language, text in FENCE.findall(page.read_text()):
        lines = re.sub(r"\\\n *", "", text).splitlines()
        if language not in ("sh", "bash"):
            lines = [line[2:] for line in lines if line.startswith("$ ")]
        for line in lines:
            line = re.sub(r"(^|\s)#.*|\bsudo |\bbuild/(?=tcm)", "", line)
            yield from filter(None, (part.strip() for part in re.split(r"&&|&(?= |$)", line)))


class Stage:
    """A real process, core dump, policy and fleet, to stand in for those that the examples name."""

    def __init__(self, fleet, prefix):
        member = fleet.add("web-1", client=None)
        fleet.add("web-2", "--host-label", "zone=eu-1")
        fleet.apply(10)
        fleet.settle()
        self.host = member.host
        process = self.host.spawn(BUILD / "tests/e2e/heap/known_heap",
                                  env={"TCM_SAMPLE_INTERVAL_BYTES": "512K"})
        self.facts = json.loads(process.stdout.readline())
        self.host.wait_for(process.pid)
        self.policy = fleet.write("[default]\nhuge_pages = off\n")
        self.env = {**environment_of(prefix), "TCMCTL_ETCD": ",".join(fleet.etcd.urls),
                    "TCMCTL_ETCD_PREFIX": fleet.prefix}
        for name, target in (("build", BUILD), ("libclient", ROOT / "libclient")):
            (self.host.directory / name).symlink_to(target)
        (self.host.directory / "example.c").write_text(blocks(ROOT / "docs/c-api.md", "c")[0])

    def core(self, _):
        core = self.host.directory / f"core.{self.facts['pid']}"
        if not core.exists():
            self.host.run("gcore", self.facts["pid"], cwd=self.host.directory, preload=False)
        return str(core)

    def adapt(self, command):
        pid = str(self.facts["pid"])
        for pattern, stand_in in (
            (r"(?<= )(\d{3,}|PID|\$\(p(idof|grep) [^)]*\)|\$!|\$pid)(?= |$)", pid),
            (r"(?<= )(CORE|\S*\bcore\b\S*)", self.core),
            (r"(?<= )(0x[0-9a-f]+|ADDRESS)", self.facts["leaf"]),
            (r"(?<=--type )('[^']*'|\S+)", "shop::Article"),
            (r"--(unit|name) \S+", "--name known_heap"),
            (r"(?<=--seconds )\d+", "1"),
            (r"(?<=--sysroot )\S+|(?<=--scratch )\S+", "."),
            (r"\S+\.conf\b", str(self.policy)),
            (r"(?<=--etcd )\S+", self.env["TCMCTL_ETCD"]),
            (r"(tcmctl run .*?-- ).*", r"\1true"),
            # These two would not end, so they only read their options.
            (r"^tcmctl top.*", r"\g<0> --help"),
            (r"^tcmd( .*)?$", rf"tcmd --config {self.policy}\1 --check"),
        ):
            command = re.sub(pattern, stand_in, command)
        return command

    def run(self, command):
        self.host.run("bash", "-c", f"{self.adapt(command)}; exit $((PIPESTATUS % 141))",
                      cwd=self.host.directory, env=self.env, preload=False)


def runnable(page):
    if page.name == "tutorial.md":  # it has a program of its own: see command/test_tutorial.py
        return []
    return [command for command in commands(page)
            if RUNNABLE.match(command + " ") or command.startswith("./example")]


@pytest.mark.parametrize("page", filter(runnable, PAGES), ids=lambda page: page.name)
def test_the_commands_run(fleet, prefix, page):
    stage = Stage(fleet, prefix)
    for command in runnable(page):
        stage.run(command)


def test_every_command_option_and_target_that_is_mentioned_exists(host):
    flags = {line.removesuffix(" VALUE") for line in interface.flags(host)}
    rules = (ROOT / "Makefile", *ROOT.glob("[a-z]*/*.mk"), *ROOT.glob("t*/*/**/*.mk"))
    makefiles = "".join(path.read_text() for path in rules)
    targets = set(" ".join(re.findall(r"^\.PHONY:(.*)", makefiles, re.M)).split())
    assert set(re.findall(r"^  make (\S+)", (ROOT / "tools/manual/targets.txt").read_text(),
                          re.M)) <= targets
    mentioned = set()
    for page in PAGES:
        for text in (*commands(page), *re.findall(r"`([^`]+)`", FENCE.sub("", page.read_text()))):
            if target := re.match(r"make (?:-\S+ )*([a-z][a-z0-9-]*)", text):
                assert target[1] in targets, f"{page.name}: {text}"
            elif program := re.match(r"tcmd |tcmctl [a-z]+", text):
                options = re.findall(r" (--[a-z][a-z-]*)", text.split(" -- ")[0])
                mentioned |= {f"{program[0].strip()} {option}".strip() for option in ("", *options)}
    assert mentioned and mentioned - flags <= {"tcmd", "tcmctl help"}


def test_the_policies_are_valid(host):
    policies = [text for page in PAGES for text in blocks(page, "ini")
                if not re.search(r"^\[[A-Z]", text, re.M)]  # systemd's sections have capitals
    assert policies
    for text in policies:
        (host.directory / "policy.conf").write_text(text)
        host.run(BUILD / "tcmd", "--check", "--config", "policy.conf", cwd=host.directory,
                 preload=False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    prose = FENCE.sub("", page.read_text())
    for name, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


def test_the_generated_tables_are_up_to_date(host):
    page = (ROOT / "docs/tunables.md").read_text()
    rewritten = host.run(BUILD / "manual/tables", input=page, preload=False).stdout
    assert rewritten == page, "run `make docs`"
    assert "| `in_use` |" in page and "| `huge_pages` |" in page
