"""`heap` finds symbols wherever `profile` does. Only a symbol can name the class Quiet."""

import os
import shutil

from dumps import PROGRAMS, start, type_counts
from harness import BUILD

SUBJECT = PROGRAMS / "without_rtti"


def test_heap_names_in_a_binary_replaced_since_the_start(host):
    binary = shutil.copy(SUBJECT, host.directory / "shop")
    process = start(host, binary)
    os.unlink(binary)
    shutil.copy("/bin/sh", binary)
    assert type_counts(host, process.pid).get("Quiet") == 33


def test_heap_names_from_a_debug_file_in_a_container(host):
    """The debug file's link is absolute, so it leads there only from the process's own root."""
    inside = host.directory / "inside"
    inside.mkdir()
    script = f"""
        mount -t tmpfs none {inside} && cd {inside} &&
        objcopy --only-keep-debug {SUBJECT} symbols && ln -s {inside}/symbols shop.debug &&
        objcopy --strip-all --add-gnu-debuglink=shop.debug {SUBJECT} shop &&
        LD_PRELOAD={BUILD}/libtcm.so exec ./shop"""
    as_root = [] if os.geteuid() == 0 else ["--map-current-user", "--keep-caps"]
    process = start(host, "unshare", "--mount", *as_root, "sh", "-c", script, preload=False)
    assert list(inside.iterdir()) == []
    assert type_counts(host, process.pid).get("Quiet") == 33
