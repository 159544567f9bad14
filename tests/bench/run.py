#!/usr/bin/python3
"""Measures libtcm beside glibc, gperftools, jemalloc, and mimalloc 2 and 3.

Every allocator is loaded by LD_PRELOAD into the same binaries, with its default settings and an
empty environment; libtcm has a private tcmd. The dynamic linker confirms, for each program, that
malloc is bound to the intended library. In each round of a row every allocator runs once, and the
order rotates, so that drift in the machine falls on all alike.

Time is the wall time of the whole process (for a server, of its client), and memory is the
process's peak RSS. In the main table each run is divided by the same round's run of the row's best
peer, so lower is better. A figure is the median of those ratios, with a 95% confidence interval;
a row whose interval holds 1 is a tie. Elsewhere a figure is the median over the rounds, and the
spread is half their range over that.

The exit status is 0 if everything ran, whatever the verdicts, 1 if not, and 2 for wrong usage.
"""

import argparse
import fnmatch
import shlex
import signal
import sys
from collections.abc import Callable
from pathlib import Path

from runner import allocators, callgrind, charge, costs, memory, results, settings, stalls, table
from runner.allocators import Allocator, BenchError
from runner.charge_rows import CHARGE_ROWS
from runner.harness import Harness
from runner.rows import ROWS, Row

EXAMPLES = """examples:
  run.py table                         the main table alone
  run.py -r 3 'handoff-*' single       some rows: a pattern matches names and groups
  run.py -a mimalloc,libtcm --also old=/tmp/libtcm.so --also flat=TCM_HUGE_PAGES=off 'churn-*'
  perf record $(run.py --command -a libtcm pair-16)
"""

SECTIONS: dict[str, Callable[[Harness], results.Section]] = {
    "memory": memory.over_time,
    "latency": costs.latency,
    "stalls": stalls.stalls,
    "startup": costs.startup,
    "scaling": costs.scaling,
    "instructions": callgrind.instructions,
    "daemon": settings.daemon,
    "sweep": settings.sweep,
    "locks": settings.locks,
    "sampling": settings.sampling,
}
LIBTCM_SECTIONS = ("daemon", "sweep", "locks", "sampling")


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=EXAMPLES, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("patterns", nargs="*", metavar="GLOB", help="rows, groups and sections (default: all)")
    add("-l", "--list", action="store_true", help="name the selected rows and sections, and stop")
    add("-r", "--rounds", type=int, default=7, help="runs of each allocator (default: 7)")
    add("-a", "--allocators", default=",".join(allocators.NAMES), metavar="NAME,...",
        help="default: %(default)s")
    add("--also", action="append", default=[], metavar="NAME=[LIBRARY,]VARIABLE=VALUE,...",
        help="one more libtcm to compare: another build, other variables, or both")
    add("-e", "--env", action="append", default=[], metavar="VARIABLE=VALUE",
        help="a variable for every run")
    add("--no-daemon", action="store_true", help="run libtcm without tcmd")
    add("--command", action="store_true",
        help="print each row's bare command, without tcmd, for a profiler, and stop")
    add("--build", type=Path, default=Path(__file__).resolve().parents[2] / "build", metavar="DIR",
        help="where make put its products (default: build)")
    add("-o", "--output", type=Path, metavar="DIR",
        help="where results.json, results.md and the SVG charts go (default: bench under --build)")
    return parser


def select(patterns: list[str]) -> tuple[list[Row], list[str]]:
    labels = {row.name: [row.name, row.group, "table"] for row in ROWS}
    labels.update({row.name: [row.name, row.group] for row in CHARGE_ROWS})
    labels.update({name: [name] for name in SECTIONS})
    chosen: set[str] = set()
    for pattern in patterns or ["*"]:
        matches = {name for name in labels if fnmatch.filter(labels[name], pattern)}
        if not matches:
            raise BenchError(f"no row, group or section matches '{pattern}'; --list names them")
        chosen |= matches
    return ([row for row in ROWS + CHARGE_ROWS if row.name in chosen],
            [name for name in SECTIONS if name in chosen])


def choose_allocators(options: argparse.Namespace) -> list[Allocator]:
    names = options.allocators.replace(",", " ").split()
    chosen = [allocators.by_name(name, options.build) for name in names]
    chosen += [allocators.from_description(text, options.build) for text in options.also]
    if not chosen or len({allocator.name for allocator in chosen}) < len(chosen):
        raise BenchError("name at least one allocator, and each only once")
    variables = allocators.parse_variables(options.env)
    return [
        allocator.variant(allocator.name, variables | allocator.variables,
                          attached=allocator.is_libtcm and not options.no_daemon)
        for allocator in chosen
    ]


def print_commands(harness: Harness, rows: list[Row]) -> None:
    for row in rows:
        for allocator in harness.allocators:
            variables = harness.variables(row, allocator.variant(allocator.name, attached=False))
            print(shlex.join(["env", *variables, *harness.expand(row.command)]))
        if row.client:
            print("load it with:", harness.expand_text(row.client), file=sys.stderr)


def measure(harness: Harness, rows: list[Row], sections: list[str], output: Path) -> None:
    report = results.Report(output, harness.describe())
    if timed := [row for row in rows if row in ROWS]:
        report.add("table", table.main_table(harness, timed))
    if charged := [row for row in rows if row in CHARGE_ROWS]:
        report.add("charge", charge.charge(harness, charged))
    for name in sections:
        if name in LIBTCM_SECTIONS and not harness.subject:
            print(f"\nThe section '{name}' is left out: it is about libtcm alone.")
        else:
            report.add(name, SECTIONS[name](harness))
    report.print_summary()


def main() -> None:
    parser = make_parser()
    options = parser.parse_intermixed_args()
    options.build = options.build.resolve()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    try:
        rows, sections = select(options.patterns)
        if options.list:
            print("\n".join([f"{row.group:9} {row.name}" for row in rows]
                            + [f"section   {name}" for name in sections]))
            return
        chosen = choose_allocators(options)
    except BenchError as error:
        parser.error(str(error))

    # Unwind on SIGTERM too, so that tcmd and the scratch directory go.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if options.command:
            print_commands(Harness(options.build, options.build / "bench", chosen, 1), rows)
            return
        with Harness.start(options.build, chosen, options.rounds) as harness:
            measure(harness, rows, sections, options.output or options.build / "bench")
    except (BenchError, OSError) as error:
        sys.exit(f"\nbench: {error}")
    except KeyboardInterrupt:
        sys.exit("\nbench: interrupted")


if __name__ == "__main__":
    main()
