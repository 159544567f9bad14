"""Programs that run on glibc's malloc run on libtcm: in signal handlers, under libc's own locks,
beside other libraries' wrappers, and behind another malloc."""

import re
import struct
import subprocess

import pytest

from cases import cases, program
from harness import BUILD

LIBTCM = BUILD / "libtcm.so"
QUICK = {"TCM_RELEASE_DELAY_MS": "100"}
SETTINGS = {
    "default": QUICK,
    "agent": QUICK | {"TCM_AGENT": "on", "FIELD_AGENT": "runs"},
    "sampling": QUICK | {"TCM_SAMPLE_INTERVAL_BYTES": "256K"},
}

pytestmark = pytest.mark.usefixtures("tcmd")


def check(host, *argv, **options):
    process = host.spawn(*argv, cwd=host.directory, stderr=subprocess.PIPE, **options)
    output, errors = process.communicate(timeout=60)
    assert (process.returncode, errors) == (0, "")
    return output


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("case", cases("guest/signals.c", "guest/libc_locks.c"))
def test_signals_and_libcs_locks(host, case, setting):
    check(host, *case, env=SETTINGS[setting])


@pytest.mark.parametrize("case", cases("guest/alone.c"))
def test_when_there_is_a_thread(host, case):
    check(host, *case, env=QUICK)


@pytest.mark.parametrize("is_first", [False, True], ids=["behind", "in_front"])
@pytest.mark.parametrize("case", cases("host/threads.c")[1:2] + cases("host/forking.c")[:1])
def test_wrappers_of_libc_that_allocate(host, case, is_first):
    libraries = [str(LIBTCM), str(program("guest/wrappers_plugin.c"))]
    preload = ":".join(reversed(libraries) if is_first else libraries)
    check(host, *case, env=SETTINGS["sampling"] | {"LD_PRELOAD": preload})


def test_the_archive_reads_no_wrapped_clock(host):
    check(host, f"{program('host/isolation.c')}_archive", "unshare_pid_namespace",
          env={"LD_PRELOAD": str(program("guest/clock_plugin.c"))})


def test_faketime(host):
    assert check(host, "faketime", "2020-06-01", "date", "+%F") == "2020-06-01\n"


@pytest.mark.parametrize("preload", [True, False], ids=["libtcm", "glibc"])
@pytest.mark.parametrize("case", cases("guest/first_malloc.cc"))
def test_the_programs_own_malloc_comes_first(host, case, preload):
    check(host, *case, preload=preload)


@pytest.mark.parametrize("command", [["ls", "-l", "/usr/bin"], ["gdb", "-batch", "-ex", "p 1"]])
def test_jemalloc_comes_first(host, command):
    assert check(host, *command, env={"LD_PRELOAD": f"libjemalloc.so.2:{LIBTCM}"})


def test_valgrind_comes_first(host):
    assert check(host, "valgrind", "-q", "--error-exitcode=1", "ls", "/usr/bin")


@pytest.mark.parametrize("flags", [[], ["--unshare-pid"], ["--unshare-pid", "--as-pid-1"]])
@pytest.mark.parametrize("killed", ["socket", "clone", "memfd_create"])
def test_bubblewrap(host, flags, killed):
    number = host.run("scmp_sys_resolver", killed, preload=False).stdout
    load, equals, answer, kill, allow = 0x20, 0x15, 0x06, 0x80000000, 0x7FFF0000
    steps = [(load, 0, 0, 0), (equals, 0, 1, int(number)), (answer, 0, 0, kill),
             (answer, 0, 0, allow)]
    path = host.directory / "filter"
    path.write_bytes(b"".join(struct.pack("HBBI", *step) for step in steps))
    with path.open() as rules:
        check(host, "bwrap", *flags, "--ro-bind", "/", "/", "--proc", "/proc",
              "--seccomp", rules.fileno(), "sleep", "0", pass_fds=[rules.fileno()],
              env={"INVOCATION_ID": "1"})


def test_a_debugger_can_checkpoint(host):
    output = host.run("gdb", "-batch", "-ex", f"set environment LD_PRELOAD {LIBTCM}",
                      "-ex", "catch syscall clock_nanosleep", "-ex", "run", "-ex", "delete",
                      "-ex", "stepi", "-ex", "checkpoint", "-ex", "info checkpoints",
                      "--args", "sleep", "0.01", preload=False).stdout
    assert re.search(r"^ +1 process \d+ at", output, re.M)


def without(host, name):
    """A copy of libtcm in which that function has another name."""
    image = bytearray(LIBTCM.read_bytes())
    symbols = host.run("readelf", "-W", "--dyn-syms", "-S", LIBTCM, preload=False).stdout
    rows = [line.replace("[ ", "[").split() for line in symbols.splitlines()]
    (table,) = [int(row[4], 16) for row in rows if row[1:2] == [".dynsym"]]
    (index,) = [int(row[0][:-1]) for row in rows if row[-1:] == [name] and "UND" not in row]
    struct.pack_into("I", image, table + 24 * index, 0)
    (host.directory / "libtcm.so").write_bytes(image)
    return str(host.directory / "libtcm.so")


INTERPOSED = cases("guest/interposed.c")


@pytest.mark.parametrize("case", INTERPOSED)
@pytest.mark.parametrize("is_there", [True, False], ids=["with", "without"])
def test_each_interposer_is_needed(host, case, is_there):
    library = str(LIBTCM) if is_there else without(host, case[1].removeprefix("of_"))
    result = host.run("unshare", "-Urm", "env", f"LD_PRELOAD={library}", *case, preload=False,
                      env={"TCM_AGENT": "on", "TCM_RELEASE_DELAY_MS": "400"}, cwd=host.directory,
                      status=None)
    assert (result.returncode == 0) == is_there, result


def test_no_interposer_lacks_a_case(host):
    def functions(library):
        lines = host.run("nm", "-D", "--defined-only", library, preload=False).stdout.splitlines()
        return {line.split()[2].partition("@")[0] for line in lines}

    libc = host.run("cc", "-print-file-name=libc.so.6", preload=False).stdout.strip()
    both = functions(LIBTCM) & functions(libc)
    allocators = ("alloc", "free", "memalign", "mall")
    assert {f"of_{name}" for name in both if not any(part in name for part in allocators)} == {
        case.id for case in INTERPOSED}
