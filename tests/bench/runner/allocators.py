"""The allocators under test, and the check that one of them really serves a program."""

import dataclasses
import functools
import re
import subprocess
import sysconfig
from collections.abc import Iterable
from pathlib import Path

# glibc is preloaded like the rest, which puts it ahead of an allocator that the program links:
# Debian's redis-server links jemalloc.
PEER_LIBRARIES = {
    "glibc": "libc.so.6",
    "gperftools": "libtcmalloc_minimal.so.4",
    "jemalloc": "libjemalloc.so.2",
    "mimalloc": "libmimalloc.so.2",
    "mimalloc3": "libmimalloc.so.3",
}
NAMES = (*PEER_LIBRARIES, "libtcm")

BINDING = re.compile(r" to (.+) \[\d+\]: normal symbol `(malloc|calloc|realloc|free)'")


class BenchError(Exception):
    """A failure whose message is meant for the user."""


@dataclasses.dataclass(frozen=True)
class Allocator:
    name: str
    library: Path
    variables: dict[str, str] = dataclasses.field(default_factory=dict)
    is_libtcm: bool = False
    attached: bool = False  # whether it is told where the private tcmd listens

    def variant(self, name: str, variables: dict[str, str] | None = None,
                attached: bool | None = None) -> "Allocator":
        return dataclasses.replace(self, name=name, variables=self.variables | (variables or {}),
                                   attached=self.attached if attached is None else attached)


def _existing(library: Path, fix: str) -> Path:
    if not library.is_file():
        raise BenchError(f"{library} does not exist: {fix}")
    return library.resolve()


def by_name(name: str, build: Path) -> Allocator:
    if name not in NAMES:
        raise BenchError(f"'{name}' is not an allocator: choose from {', '.join(NAMES)}")
    fix = "run make bench, or leave it out with --allocators"
    if name == "libtcm":
        return Allocator(name, _existing(build / "libtcm.so", fix), is_libtcm=True)
    installed = Path("/usr/lib", sysconfig.get_config_var("MULTIARCH"), PEER_LIBRARIES[name])
    unpacked = build / "tests/bench" / PEER_LIBRARIES[name]
    return Allocator(name, _existing(unpacked if unpacked.exists() else installed, fix))


def parse_variables(assignments: Iterable[str]) -> dict[str, str]:
    variables = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not name.isidentifier() or not equals:
            raise BenchError(f"'{assignment}' is not VARIABLE=VALUE")
        variables[name] = value
    return variables


def from_description(description: str, build: Path) -> Allocator:
    """Reads NAME=[LIBRARY,]VARIABLE=VALUE,..."""
    name, _, rest = description.partition("=")
    if not name or not rest:
        raise BenchError(f"'{description}' is not NAME=LIBRARY or NAME=VARIABLE=VALUE")
    parts = rest.split(",")
    library = build / "libtcm.so" if "=" in parts[0] else Path(parts.pop(0))
    return Allocator(name, _existing(library, "name a build of libtcm.so"), parse_variables(parts),
                     is_libtcm=True)


@functools.cache
def verify(library: Path, program: str) -> None:
    """Has the dynamic linker bind the program without running it, as `ldd -r` does."""
    trace = subprocess.run(
        [program], capture_output=True, text=True, stdin=subprocess.DEVNULL, check=False,
        env={"LD_PRELOAD": str(library), "LD_TRACE_LOADED_OBJECTS": "1", "LD_WARN": "1",
             "LD_BIND_NOW": "1", "LD_DEBUG": "bindings"}).stderr
    bindings = {(Path(path).resolve(), symbol) for path, symbol in BINDING.findall(trace)}
    # A program that is not position-independent stands in for a function whose address it takes,
    # and then passes the call on to a library.
    own = Path(program).resolve()
    passed_on = {symbol for line in trace.splitlines() if f" file {program} [" in line
                 for path, symbol in BINDING.findall(line) if Path(path).resolve() != own}
    providers = {path for path, symbol in bindings if path != own or symbol not in passed_on}
    if providers != {library}:
        found = ", ".join(sorted(map(str, providers))) or "no shared library"
        raise BenchError(f"{program} takes malloc from {found}, and not from {library} alone")
