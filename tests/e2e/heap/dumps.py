"""Starts the programs whose heaps are analysed, and makes core dumps of them."""

import json
import resource
import signal
import struct
from pathlib import Path

import pytest
from harness import BUILD

PROGRAMS = BUILD / "tests/e2e/heap"
VERBS = ("summary", "types", "top", "leaks", "threads")
ADDRESS_VERBS = ("find", "refs", "path", "show")
SAMPLING = {"TCM_SAMPLE_INTERVAL_BYTES": "64K"}
# With this environment, a live process is copied to a file and not to memory.
LARGE = {"LD_PRELOAD": f"{BUILD}/libtcm.so {PROGRAMS}/ballast"}
BOTH_SIZES = [pytest.param({}, id="small"), pytest.param(LARGE, id="large")]


def allow_cores():
    _, most = resource.getrlimit(resource.RLIMIT_CORE)
    resource.setrlimit(resource.RLIMIT_CORE, (most, most))


def start(host, *argv, **options):
    """Returns the process, once it has printed a line of JSON, which becomes its `facts`."""
    process = host.spawn(*argv, cwd=host.directory, preexec_fn=allow_cores, **options)
    process.facts = json.loads(process.stdout.readline())
    return process


def start_case(host, *case, **options):
    return start(host, PROGRAMS / "subjects", *case, **options)


def answers(process):
    process.stdin.write("\n")
    process.stdin.flush()
    return process.stdout.readline() == "\n"


def grow(process):
    print(file=process.stdin, flush=True)
    process.facts = json.loads(process.stdout.readline())


def kernel_core(host, process):
    """Ends the process."""
    process.send_signal(signal.SIGABRT)
    process.wait()
    for name in ("core", f"core.{process.pid}"):
        if (host.directory / name).exists():
            return (host.directory / name).rename(host.directory / f"kernel.{process.pid}")
    # Where the kernel hands its dumps to systemd.
    core = host.directory / f"kernel.{process.pid}"
    host.run("coredumpctl", "dump", process.pid, "-o", core, preload=False)
    return core


def gcore(host, process):
    host.run("gcore", "-o", host.directory / "gcore", process.pid, preload=False)
    return host.directory / f"gcore.{process.pid}"


def snapshot(host, process):
    path = host.directory / f"{len(list(host.directory.glob('*.snapshot')))}.snapshot"
    host.tcmctl("heap", "snapshot", process.pid, "-o", path)
    return path


def type_counts(host, source, *options, heap="native"):
    counts = {}
    for row in host.json("heap", "types", source, *options)["types"]:
        if row["heap"] == heap:
            counts[row["name"]] = counts.get(row["name"], 0) + row["objects"]
    return counts


class Core:
    """A core's bytes, to be altered."""

    def __init__(self, path):
        self.data = bytearray(Path(path).read_bytes())
        (table,), (count,) = self.unpack("<Q", 32), self.unpack("<H", 56)
        # Each is (type, flags, offset, address, unused, bytes stored, bytes mapped, alignment).
        self.segments = [self.unpack("<IIQQQQQQ", table + 56 * i) for i in range(count)]

    def unpack(self, form, offset):
        return struct.unpack_from(form, self.data, offset)

    def offset_of(self, address):
        return next(s[2] + address - s[3] for s in self.segments if 0 <= address - s[3] < s[5])

    def descriptor(self):
        return self.data.index(b"\x7ftcm heap layout")

    def entry(self, name):
        """The offset of an entry of the layout descriptor."""
        return self.data.index(name.encode().ljust(35, b"\0"), self.descriptor())

    def value(self, name):
        return self.unpack("<Q", self.entry(name) + 40)[0]

    def word(self, address):
        return self.unpack("<Q", self.offset_of(address))[0]

    def patch(self, form, offset, *values):
        struct.pack_into(form, self.data, offset, *values)

    def save(self, path):
        path.write_bytes(self.data)
        return path
