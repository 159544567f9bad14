"""What `make install` lays down works from there, and `make uninstall` takes it all away."""

import contextlib
import os
import pty
import re
import shutil

import pytest

import interface
from harness import BUILD, ROOT, wait_until
from installation import environment_of, make
from puppets import Puppet

PROBES = (ROOT / "tools/setup/check-dependencies.sh").read_text()


def test_uninstall_leaves_only_the_standard_directories(tmp_path):
    variables = f"DESTDIR={tmp_path}", "PREFIX=/usr/local"
    make("install", *variables)
    assert (tmp_path / "etc/tcm/tcmd.conf").exists()
    for path in filter(os.path.isfile, tmp_path.rglob("*")):
        assert bytes(tmp_path) not in path.read_bytes(), f"{path} names DESTDIR"
    make("uninstall", *variables)
    assert {str(path.relative_to(tmp_path)).removeprefix("usr/local/")
            for path in tmp_path.rglob("*")} == {
        "etc", "usr", "usr/local", "bin", "include", "lib", "share", "share/man"}


def test_the_gperftools_replacements_shadow_nothing_until_asked(host, prefix):
    def libraries(directory):
        return host.run("ldd", BUILD / "tests/e2e/compat/gperftools", preload=False,
                        env={"LD_LIBRARY_PATH": directory}).stdout

    private = host.run("pkg-config", "--variable=gperftoolsdir", "tcm", preload=False,
                       env=environment_of(prefix)).stdout.strip()
    assert str(prefix) not in libraries(f"{prefix}/lib")
    assert f"{prefix}/lib/tcm/libtcmalloc.so.4" in libraries(private)


def test_installing_again_leaves_a_running_client_working(host, tcmd, prefix):
    library = prefix / "lib/libtcm.so.1"
    puppet = Puppet(host, env={"LD_PRELOAD": str(library)})
    make("install", f"PREFIX={prefix}")
    assert f"{library} (deleted)" in open(f"/proc/{puppet.pid}/maps").read()
    host.tcmctl("release", puppet.do("hold 4", "drop").pid)


def test_man_pages_are_well_formed_and_complete(host, prefix):
    def read(page):
        path = prefix / f"share/man/man{page[-1]}/{page}"
        return host.run("mandoc", "-Wwarning", "-Tutf8", "-Owidth=500", path, preload=False).stdout

    pages = {path.stem: re.sub(".\b", "", read(path.stem))
             for path in (ROOT / "docs/man").glob("*.md")}
    for page, text in pages.items():
        assert not re.search(r"`|\w\*\*|\]\(|^ *@\w|\|---", text, re.M), f"{page} shows Markdown"
    for line in interface.flags(host):
        program, *words = line.split()
        page = pages["tcmd.8" if program == "tcmd" else "tcmctl.1"]
        assert all(word in page for word in words if word != "VALUE"), line
    for line in interface.prototypes(host):
        name = re.search(r"tcm_\w+", line)[0]
        assert f"{name}(" in pages["tcm.3"] and (prefix / f"share/man/man3/{name}.3").exists()
    assert "idle_budget" in pages["tcmd.conf.5"] and "refaulted_bytes" in pages["tcm-tunables.7"]


@pytest.mark.parametrize("shell", ["bash", "zsh"])
def test_completion_in_a_real_shell(host, tcmd, prefix, shell):
    pid = Puppet(host).pid
    (host.directory / "some.core").touch()
    argv, setup = {
        "bash": (["--norc"], f"BASH_COMPLETION_USER_DIR={prefix}/share/bash-completion; "
                             ". /usr/share/bash-completion/bash_completion"),
        "zsh": (["-f"], f"fpath+=({prefix}/share/zsh/site-functions); "
                        "autoload compinit; compinit -Du"),
    }[shell]
    expected = {
        "tcmctl he\tsumm\tsom\t": "tcmctl heap summary some.core",
        "tcmctl set \trelease_d\t1s": f"tcmctl set {pid} release_delay_ms=1s",
        "tcmctl unset --na\tx hu\t": "tcmctl unset --name x huge_pages",
        "tcmctl run --set hu\toff -- pkg-confi\t": "tcmctl run --set huge_pages=off -- pkg-config",
        "tcmd --conf\tsom\t": "tcmd --config some.core",
    }
    terminal, slave = pty.openpty()
    os.set_blocking(terminal, False)
    host.spawn("setsid", "-cw", shutil.which(shell), *argv, "-i", preload=False, cwd=host.directory,
               stdin=slave, stdout=slave, stderr=slave,
               env={**environment_of(prefix), "HOME": str(host.directory), "TERM": "xterm"})
    lines = host.directory / "lines"

    def enter(keys):
        def has_run():
            with contextlib.suppress(BlockingIOError):
                os.read(terminal, 1 << 16)
            return lines.exists() and lines.read_text().strip()

        lines.unlink(missing_ok=True)
        os.write(terminal, keys.encode() + b" >lines\n")
        return wait_until(has_run, repr(keys))

    enter(f"{setup}; {'bindkey -e; ' * (shell == 'zsh')}echo ready")
    # Ctrl-A and Ctrl-E put `echo` before the completed line.
    assert {keys: enter(f"{keys}\x01echo \x05") for keys in expected} == expected
    os.close(terminal)
    os.close(slave)


def test_the_packaging_agrees_with_the_build(host):
    release = host.tcmctl("--version").stdout.split()[1]
    assert (ROOT / "debian/changelog").read_text().startswith(f"tcm ({release}) ")
    needed = set((ROOT / "tools/setup/packages/build.txt").read_text().split())
    declared = set(re.findall(r"^ (\S+),$", (ROOT / "debian/control").read_text(), re.M))
    assert needed - declared == {"binutils", "gcc", "libc6-dev", "make"}, "build-essential's alone"
    probed = set(re.findall(r"\b\S+-dev\b", PROBES))
    assert probed == {name for name in needed if name.endswith("-dev")}


def test_the_rpm_spec_agrees_with_the_build(host):
    spec = (ROOT / "deploy/tcm.spec").read_text()
    release = host.tcmctl("--version").stdout.split()[1]
    assert re.search(r"^Version: +(.*)", spec, re.M)[1] == release
    probed = re.findall(r"\b\S+-devel\b", PROBES)
    assert set(probed) == set(re.findall(r"^BuildRequires: +(\S+-devel)", spec, re.M))
