#!/usr/bin/python3
"""Records a core dump or a snapshot of specimen.c, which every later tcmctl must read.

Usage, from the project's root: tests/e2e/heap/recorded/record.py build RELEASE[+NOTE].core|snapshot
Do it for each release that changes the layout descriptor or the snapshot's format, and never
replace an older file.
"""

import lzma
import os
import re
import resource
import signal
import struct
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path

HERE = Path(__file__).resolve().parent
EXECUTABLE = 1
ENVIRONMENT = {
    "TCM_AGENT": "off",
    "TCM_MAX_FREE_LIST_LENGTH": "64",
    "TCM_SAMPLE_INTERVAL_BYTES": "128K",
}


def blank_code(core: bytearray) -> None:
    """A core's only code is the kernel's vDSO."""
    (table,), (count,) = struct.unpack_from("<Q", core, 32), struct.unpack_from("<H", core, 56)
    for index in range(count):
        _, flags, offset, _, _, size = struct.unpack_from("<IIQQQQ", core, table + 56 * index)
        if flags & EXECUTABLE:
            core[offset:offset + size] = bytes(size)


def blank_text(data: bytes) -> bytearray:
    """What was read from /proc tells of this machine."""
    return bytearray(re.sub(rb"(?:[ -~]*[\t\n]){6,}[ -~]*", lambda text: bytes(len(text[0])), data))


def dump_core(pid: int, directory: Path) -> bytes:
    os.kill(pid, signal.SIGCONT)
    os.wait()
    (core,) = directory.glob("core*")
    data = blank_text(core.read_bytes())
    blank_code(data)
    return data


def take_snapshot(pid: int, build: Path, program: Path) -> bytes:
    path = program.with_name("snapshot")
    subprocess.run([build / "tcmctl", "heap", "snapshot", str(pid), "-o", path], check=True)
    os.kill(pid, signal.SIGKILL)
    data = blank_text(path.read_bytes())
    # It ends with the program's file, which is mostly the C library. The headers will do.
    body_bytes = program.stat().st_size - 4096
    data[-body_bytes:] = bytes(body_bytes)
    struct.pack_into("<Q", data, 16, zlib.crc32(data[24:]))
    return data


def main(build: Path, name: str) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
    with tempfile.TemporaryDirectory() as directory:
        program = Path(directory, "specimen")
        flags = ["-O1", "-fno-builtin", "-static", "-s", "-pthread", "-Wl,--eh-frame-hdr"]
        archive = build / "libtcm.a"
        subprocess.run(["cc", *flags, HERE / "specimen.c", archive, "-o", program], check=True)
        # Run from memory, so that the dump holds no path.
        fd = os.memfd_create("specimen")
        os.write(fd, program.read_bytes())
        if (pid := os.fork()) == 0:
            os.chdir(directory)
            os.execve(fd, ["specimen"], ENVIRONMENT)
        os.waitpid(pid, os.WUNTRACED)
        is_core = name.endswith(".core")
        data = dump_core(pid, Path(directory)) if is_core else take_snapshot(pid, build, program)
        with (HERE / f"{name}.xz").open("xb") as packed:
            packed.write(lzma.compress(data))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2])
