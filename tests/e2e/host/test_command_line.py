"""Usage, mistakes and their messages; `run` and `top`; and the installed tree."""

import contextlib
import fcntl
import os
import pty
import re
import struct
import termios

import pytest

from harness import BUILD, ROOT, wait_until
from puppets import Puppet


@pytest.mark.parametrize("arguments, message", [
    ("", "Usage: tcmctl"),
    ("stat 1", "did you mean 'stats'?"),
    ("--json list", "the command comes before its options"),
    ("list --jsno", "did you mean --json?"),
    ("list extra", "unexpected argument 'extra'"),
    ("stats --classes", "need a PID"),
    ("set 1", "at least one NAME=VALUE"),
    ("set huge_pages=off", "is not a pid"),
    ("set 4294967297 huge_pages=off", "is not a pid"),
    ("set --all 1 huge_pages=off", "but not both"),
    ("set --name", "--name needs its GLOB"),
    ("set 1 release_delay=1s", "did you mean release_delay_ms?"),
    ("set 1 release_delay_ms 1s", "write NAME=VALUE"),
    ("set 1 max_total_thread_cache_bytes=1K", "out of range: max_total_thread_cache_bytes takes a "
                                              "size from 512K to 1G"),
    ("set 1 huge_pages=on", "takes off or auto"),
    ("unset 1 huge_pages=off", "give only the name"),
    ("run", "too few arguments"),
    ("run --set colour=red true", "there is no tunable 'colour'"),
    ("top --sort colour", "there is no column 'colour'"),
])
def test_wrong_usage_needs_no_daemon(host, arguments, message):
    result = host.tcmctl(*arguments.split(), status=2)
    assert message in result.stderr and result.stdout == ""


def test_every_command_has_help(host):
    commands = re.findall(r"^  (\w+)  ", host.tcmctl("--help").stdout, re.M)
    assert {"list", "stats", "set", "run"} <= set(commands)
    for command in commands:
        text = host.tcmctl(command, "--help").stdout
        assert text.startswith(f"Usage: tcmctl {command}")
        assert ("--json" in text) == (command not in ("top", "run"))
    assert re.fullmatch(r"tcmctl [\d.]+\n", host.tcmctl("--version").stdout)


def test_tunables_lists_what_a_process_has(host, tcmd):
    names = [spec["name"] for spec in host.json("tunables")["tunables"]]
    assert names == list(host.stats(Puppet(host).pid)["tunables"])


def test_a_missing_daemon_is_explained(host):
    message = host.tcmctl("list", status=1).stderr
    assert f"cannot reach tcmd at {host.socket}" in message and "start it" in message


def test_a_wrong_pid_is_explained(host, tcmd):
    plain = host.spawn("cat", preload=False)
    assert "is not on libtcm" in host.tcmctl("release", plain.pid, status=1).stderr
    aloof = Puppet(host, registers=False, env={"TCM_AGENT": "off"}).do("drop")
    assert "not connected to tcmd" in host.tcmctl("release", aloof.pid, status=1).stderr
    plain.kill()
    plain.wait()
    assert "there is no process" in host.tcmctl("release", plain.pid, status=1).stderr


def test_one_bad_value_changes_nothing(host, tcmd):
    pid = Puppet(host).pid
    host.tcmctl("set", pid, "huge_pages=off", "release_delay_ms=soon", status=2)
    assert host.tunable(pid, "huge_pages") == ("auto", "default")


def test_run_passes_settings_arguments_and_status(host):
    script = 'echo "$TCM_RELEASE_DELAY_MS $1"; grep -c libtcm /proc/$$/maps; exit 7'
    result = host.tcmctl(
        "run", "--set", "release_delay_ms=1.5 s", "sh", "-c", script, "sh", "--help", status=7
    )
    assert re.fullmatch(r"1500ms --help\n[1-9]\n", result.stdout)
    assert "cannot run no-such" in host.tcmctl("run", "--", "no-such", status=127).stderr


def test_tcmd_guards_its_socket(host, tcmd):
    def second(*arguments):
        argv = (BUILD / "tcmd", "--config", os.devnull, *arguments)
        return host.run(*argv, preload=False, status=1).stderr

    assert "another tcmd is running there" in second()
    assert "something other than a socket" in second("--socket", tcmd.config)
    assert tcmd.config.is_file()
    assert "longer than 107 bytes" in second("--socket", host.directory / ("x" * 120))
    assert "--metrics takes HOST:PORT" in second("--metrics", "9464")
    tcmd.stop()
    assert not host.socket.exists()


def test_top_shows_sorts_and_quits(host, tcmd):
    assert "needs a terminal" in host.tcmctl("top", status=1).stderr
    host.stats(Puppet(host, "zebra").do("hold 40").pid)
    Puppet(host, "aardvark")
    master, slave = pty.openpty()
    fcntl.ioctl(master, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    os.set_blocking(master, False)
    top = host.spawn(
        BUILD / "tcmctl", "top", preload=False, stdin=slave, stdout=slave, env={"TERM": "vt100"}
    )
    seen = bytearray()

    def shows(pattern):
        with contextlib.suppress(BlockingIOError):
            seen.extend(os.read(master, 65536))
        return re.search(pattern, seen, re.S)

    wait_until(lambda: shows(rb"zebra.*(39|40)\.\d MiB.*aardvark"), "the largest first")
    seen.clear()
    os.write(master, b"<")
    wait_until(lambda: shows(rb"aardvark.*zebra"), "the order of names")
    tcmd.kill()
    wait_until(lambda: shows(rb"These figures are old"), "word of the lost daemon")
    os.write(master, b"q")
    assert top.wait(30) == 0
    os.close(master)
    os.close(slave)


def test_install_and_uninstall(host):
    tree = host.directory / "tree"
    libdir = "/usr/lib/" + host.run("cc", "-print-multiarch", preload=False).stdout.strip()

    def make(target):
        host.run("make", "-C", ROOT, "-o", "all", target, f"BUILD={BUILD}", f"DESTDIR={tree}",
                 "PREFIX=/usr", f"LIBDIR={libdir}", preload=False, env={"MAKEFLAGS": ""})

    make("install")
    maps = host.run(tree / "usr/bin/tcmctl", "run", "cat", "/proc/self/maps", preload=False).stdout
    assert f"{tree}{libdir}/libtcm.so.1" in maps
    assert f"LD_PRELOAD={libdir}/libtcm.so.1\n" in (tree / "usr/share/tcm/libtcm.conf").read_text()
    unit = tree / "usr/lib/systemd/system/tcmd.service"
    assert "ExecStart=/usr/bin/tcmd" in unit.read_text()
    host.run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit, preload=False)

    policy = tree / "etc/tcm/tcmd.conf"
    edited = re.sub(r"^#(?=\S)", "", policy.read_text(), flags=re.M)
    policy.write_text(edited)
    checked = host.run(tree / "usr/bin/tcmd", "--config", policy, "--check", preload=False)
    assert "[name redis-*]" in checked.stdout, "the examples are valid"
    make("install")
    make("uninstall")
    assert [path for path in tree.rglob("*") if not path.is_dir()] == [policy]
    assert policy.read_text() == edited
