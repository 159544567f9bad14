"""Costs that the main table does not show: the slowest operations, start-up, and growth."""

import contextlib
import statistics
import time

from .harness import Harness, read_text
from .results import Section, Verdict
from .rows import Row, synthetic

TINY_RSS_LIMIT_MIB = 1.0
# Long enough for libtcm's agent to start and to register.
TINY_SETTLE_SECONDS = 1.5

LATENCY_CASES = {
    "Undisturbed": "disturb=0 slots=20K",
    "Retune and release": "disturb=1 slots=20K",
    "The same, 10× heap": "disturb=1 slots=200K",
}

# Churn with a place for the quantity that grows, and that quantity's smaller value.
SCALING_CASES = {
    "Small blocks": ("churn threads=1 slots={} min=16 max=512 count=1M", 100_000),
    "Threads": ("churn threads={} slots=1K min=16 max=1K count=8M", 16),
    "Large blocks": ("churn threads=1 slots={} min=260K max=512K count=10K", 100),
}


def _names(harness: Harness) -> list[str]:
    return [allocator.name for allocator in harness.allocators]


def latency(harness: Harness) -> Section:
    section = Section("Latency")
    table = section.table("One free and malloc, in µs, with a reading of the clock", "Case",
                          *_names(harness), label_width=33)
    for case, arguments in LATENCY_CASES.items():
        row = synthetic(case, f"latency milliseconds=300 min=16 max=4K {arguments}")
        section.data[case] = measured = harness.compare(row)
        figures = [("p99.9", "p999_ns", 2), ("maximum", "max_ns", 0)]
        if "disturb=1" in arguments:
            figures.append(("in a release", "release_max_ns", 0))
        for label, quantity, digits in figures:
            table.add(f"{case}: {label}",
                      *(f"{r.median(quantity) / 1000:.{digits}f}" for r in measured.values()))
    return section


def _tiny_rss_kib(harness: Harness) -> dict[str, float]:
    """Reads smaps_rollup, since the kernel's cheaper counters are off by more than we measure."""
    row = Row("tiny", "", "sleep 60")
    with contextlib.ExitStack() as stack:
        processes = {a.name: [stack.enter_context(harness.spawn(row, a))
                              for _ in range(harness.rounds)] for a in harness.allocators}
        time.sleep(TINY_SETTLE_SECONDS)
        for process in sum(processes.values(), []):
            if not process.running():
                raise process.failure("ended early")
        rss_kib = {name: [int(read_text(f"/proc/{process.pid}/smaps_rollup", r"^Rss: +(\d+)"))
                          for process in group] for name, group in processes.items()}
    return {name: statistics.median(values) for name, values in rss_kib.items()}


def startup(harness: Harness) -> Section:
    section = Section("Start-up")
    table = section.table("A process that does nothing", "Cost", *_names(harness))
    # Unlike true, sleep allocates, and so pays for a heap and for libtcm's agent.
    times = {command: harness.compare(Row("startup", "", command, runs=100))
             for command in ("true", "sleep 0")}
    for command, measured in times.items():
        table.add(f"/bin/{command}, µs", *(f"{rounds.median() * 1e6:.0f}{rounds.spread_text()}"
                                           for rounds in measured.values()))
    rss_kib = _tiny_rss_kib(harness)
    table.add("RSS of sleep, KiB", *(f"{kib:.0f}" for kib in rss_kib.values()))
    section.data = {**times, "sleep_rss_kib": rss_kib}

    if not harness.subject:
        return section
    name = harness.subject.name
    for command, measured in times.items():
        if preloaded := [measured[peer].median() for peer in harness.peers if peer != "glibc"]:
            section.verdicts.append(Verdict(f"Time of {command}, over the fastest preloaded peer's",
                                            measured[name].median() / min(preloaded), 1.0))
    if "glibc" in rss_kib:
        section.verdicts.append(Verdict("A tiny process's RSS above that under glibc, in MiB",
                                        (rss_kib[name] - rss_kib["glibc"]) / 1024,
                                        TINY_RSS_LIMIT_MIB))
    return section


def scaling(harness: Harness) -> Section:
    """These times include the CPU's cache misses; callgrind.py judges growth without them."""
    section = Section("At ten times the size")
    table = section.table("Steady churn, in ns for a free and a malloc", "Case", *_names(harness),
                          label_width=24)
    for case, (arguments, base) in SCALING_CASES.items():
        for amount in base, 10 * base:
            row = synthetic(f"{case}: {amount:,}", arguments.format(amount))
            section.data[row.name] = measured = harness.compare(row)
            table.add(row.name, *(f"{rounds.median('steady_ns_per_allocation'):.1f}"
                                  for rounds in measured.values()))
    return section
