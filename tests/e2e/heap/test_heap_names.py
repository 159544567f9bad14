"""`heap` finds symbols wherever `profile` does. Only a symbol can name the class Quiet."""

import os
import re
import shutil

import pytest
from dumps import BOTH_SIZES, PROGRAMS, start, type_counts
from harness import BUILD

SUBJECT = PROGRAMS / "without_rtti"


@pytest.mark.parametrize("size", BOTH_SIZES)
def test_heap_names_in_a_binary_replaced_since_the_start(host, size):
    binary = shutil.copy(SUBJECT, host.directory / "shop")
    process = start(host, binary, env=size)
    os.unlink(binary)
    shutil.copy("/bin/sh", binary)
    assert type_counts(host, process.pid).get("Quiet") == 33
    first = host.json("heap", "types", process.pid, "--type", "Quiet")["instances"][0]["start"]
    root = host.json("heap", "path", process.pid, first)["root"]["text"]
    assert re.fullmatch(r"the global quiet\S* \(shop\)", root)


@pytest.mark.parametrize("size", BOTH_SIZES)
def test_heap_names_from_a_debug_file_in_a_container(host, size):
    """The debug file's link is absolute, so it leads there only from the process's own root."""
    inside = host.directory / "inside"
    inside.mkdir()
    script = f"""
        mount -t tmpfs none {inside} && cd {inside} &&
        objcopy --only-keep-debug {SUBJECT} symbols && ln -s {inside}/symbols shop.debug &&
        objcopy --strip-all --add-gnu-debuglink=shop.debug {SUBJECT} shop &&
        LD_PRELOAD='{size.get("LD_PRELOAD", BUILD / "libtcm.so")}' exec ./shop"""
    as_root = [] if os.geteuid() == 0 else ["--map-current-user", "--keep-caps"]
    process = start(host, "unshare", "--mount", *as_root, "sh", "-c", script, preload=False)
    assert list(inside.iterdir()) == []
    assert type_counts(host, process.pid).get("Quiet") == 33
