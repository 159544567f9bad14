#!/usr/bin/python3
"""Usage: layers.py BUILD FILE...

Checks that dependencies point one way: no module uses itself in a circle, and no folder uses one
that layers.txt does not put below it. Files are named from the project's root.

A module is NAME.c with NAME.h. It uses what it includes, and what its object in BUILD refers to, so
an extern declaration or a shared header hides nothing. Tests may include any folder.
"""

import graphlib
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# libtcm exports these, and calls them on purpose to reach another definition that comes before its
# own: the program's operator new and delete, or another allocator.
REPLACEABLE = {"_Znwm", "_ZdlPv", "__libc_malloc", "__libc_free"}
# It takes the addresses of the process's malloc family, whoever defines that, and calls none.
REDIRECTOR = "libclient/guest/deepbind.c"
INCLUDE = re.compile(r'\s*#\s*include\s*["<]([^">]+)')


class Use(NamedTuple):
    user: str
    used: str
    account: str  # "FILE:LINE: includes HEADER"


def top_of(file: str) -> str:
    return file.split("/")[0]


def module_of(file: str) -> str:
    return os.path.splitext(file)[0]


def read_layers() -> dict[str, set[str]]:
    """Each folder with all that it may use. Raises CycleError if the order is none."""
    lines = Path(__file__).with_suffix(".txt").read_text().splitlines()
    rows = (line.split(":") for line in lines if line and not line.startswith("#"))
    direct = {folder: below.split() for folder, below in rows}
    layers: dict[str, set[str]] = {}
    for folder in graphlib.TopologicalSorter(direct).static_order():
        layers[folder] = {folder}.union(*(layers[below] for below in direct[folder]))
    return layers


def includes(files: list[str], tops: set[str]) -> Iterator[Use]:
    for file in files:
        for number, line in enumerate(Path(file).read_text().splitlines(), 1):
            if not (match := INCLUDE.match(line)):
                continue
            # The compiler also looks beside the file.
            beside = os.path.normpath(Path(file).parent / match[1])
            is_relative = match[1].startswith(".") or ('"' in match[0] and os.path.exists(beside))
            if is_relative or top_of(match[1]) in tops:
                yield Use(file, beside if is_relative else match[1],
                          f"{file}:{number}: includes {match[1]}")


def are_linked(user: str, used: str) -> bool:
    """The three programs may each have a symbol of one name."""
    tops = {top_of(user), top_of(used)}
    return len(tops) == 1 or "proto" in tops or ("common" in tops and "libclient" not in tops)


def references(build: str, sources: list[str]) -> Iterator[Use]:
    source_of = {f"{build}/{'pic' if top_of(source) == 'libclient' else 'obj'}/{source[:-2]}.o":
                 source for source in sources}
    listing = subprocess.run(["nm", "-APg", *source_of], stdout=subprocess.PIPE, text=True,
                             check=True).stdout if sources else ""
    definers: dict[str, list[str]] = {}
    wanted = []
    for line in listing.splitlines():
        path, entry = line.split(": ")
        name, kind = entry.split()[:2]
        if kind in "Uvw":
            wanted.append((source_of[path], name))
        elif name not in REPLACEABLE:
            definers.setdefault(name, []).append(source_of[path])
    for user, name in wanted:
        for used in definers.get(name, []):
            if user == REDIRECTOR and used.startswith("libclient/api/"):
                continue
            if are_linked(user, used):
                yield Use(user, used, f"{user}: refers to {name} in {used}")


def order_faults(files: list[str], uses: list[Use], layers: dict[str, set[str]]) -> Iterator[str]:
    for folder in sorted({os.path.dirname(file) for file in files} - set(layers)):
        if top_of(folder) != "tests":
            yield f"{folder}/ is in no layer; give it a line in tools/lint/layers.txt"
    for use in uses:
        folder, other = os.path.dirname(use.user), os.path.dirname(use.used)
        if folder in layers and other not in layers[folder]:
            yield f"{use.account}, but {other}/ is not below {folder}/ in tools/lint/layers.txt"
        elif folder in layers and not use.account.endswith(use.used):
            yield f"{use.account}, but includes are spelt from the project's root"


def circles(uses: list[Use]) -> Iterator[str]:
    graph: dict[str, dict[str, str]] = {}
    for use in uses:
        if module_of(use.user) != module_of(use.used):
            graph.setdefault(module_of(use.user), {}).setdefault(module_of(use.used), use.account)
    while True:
        try:
            graphlib.TopologicalSorter(graph).prepare()
            return
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            steps = [graph[user].pop(used) for user, used in zip(circle, circle[1:])]
            yield "\n    ".join([f"a circle: {' -> '.join(circle)}", *steps])


def main() -> int:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    build, *files = sys.argv[1:]
    layers = read_layers()
    sources = [file for file in files if file.endswith(".c") and top_of(file) != "tests"]
    try:
        uses = [*includes(files, {"tests", *map(top_of, layers)}), *references(build, sources)]
    except subprocess.CalledProcessError:
        sys.exit("lint: cannot read every source's object; add the source to the build")
    faults = [*order_faults(files, uses, layers), *circles(uses)]
    for fault in faults:
        print(fault)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
