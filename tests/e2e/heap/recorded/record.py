#!/usr/bin/python3
"""Records a core dump of specimen.c, which every later tcmctl must read.

Usage, from the project's root: tests/e2e/heap/recorded/record.py build/libtcm.a RELEASE
Do it for each release that changes the layout descriptor, and never replace an older dump.
"""

import lzma
import os
import re
import resource
import struct
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
EXECUTABLE = 1
ENVIRONMENT = {
    "TCM_AGENT": "off",
    "TCM_MAX_FREE_LIST_LENGTH": "64",
    "TCM_SAMPLE_INTERVAL_BYTES": "128K",
}


def scrub(core: bytes) -> bytes:
    """Blanks what tells of this machine: the kernel's vDSO, and text read from /proc."""
    data = bytearray(core)
    (table,), (count,) = struct.unpack_from("<Q", data, 32), struct.unpack_from("<H", data, 56)
    for index in range(count):
        _, flags, offset, _, _, size = struct.unpack_from("<IIQQQQ", data, table + 56 * index)
        if flags & EXECUTABLE:
            data[offset:offset + size] = bytes(size)
    return re.sub(rb"(?:[ -~]*[\t\n]){6,}[ -~]*", lambda text: bytes(len(text[0])), bytes(data))


def main(archive: str, release: str) -> None:
    resource.setrlimit(resource.RLIMIT_CORE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))
    with tempfile.TemporaryDirectory() as directory:
        program = Path(directory, "specimen")
        flags = ["-O1", "-fno-builtin", "-static", "-s", "-pthread", "-Wl,--eh-frame-hdr"]
        subprocess.run(["cc", *flags, HERE / "specimen.c", archive, "-o", program], check=True)
        # Run from memory, so that the dump holds no path.
        fd = os.memfd_create("specimen")
        os.write(fd, program.read_bytes())
        if os.fork() == 0:
            os.chdir(directory)
            os.execve(fd, ["specimen"], ENVIRONMENT)
        os.wait()
        (core,) = Path(directory).glob("core*")
        with (HERE / f"{release}.core.xz").open("xb") as packed:
            packed.write(lzma.compress(scrub(core.read_bytes())))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
