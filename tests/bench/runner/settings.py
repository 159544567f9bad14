"""libtcm against itself: what its agent, its daemon, its tunables and its sampling cost."""

import os
from statistics import geometric_mean
from typing import cast

from . import allocators, rows
from .allocators import Allocator
from .harness import Harness, show_progress
from .results import Rounds, Section, Verdict
from .rows import PROGRAMS, ROWS, SINGLE, THREADED, Row, synthetic

DAEMON_LIMIT = 0.01
GLIBC_LIMIT = 1.05
SAMPLING_LIMIT = 1.01

# These pay for a second thread whether or not it runs.
LONELY_ROWS = [
    synthetic("stdio", "text count=1M"),
    Row("shared-pointers", SINGLE, "{bin}/containers sharing 1000000"),
    synthetic("seteuid", "identity count=256K"),
]
ONE_THREAD_ROWS = [rows.by_name("churn-cached"), rows.by_name("lua"), *LONELY_ROWS]
# Seconds long, so that it registers and sends several reports.
LONG_ROW = synthetic("long", "churn threads=1 slots=1K min=16 max=512 count=512M")

SWEEP_ROWS = [rows.by_name("handoff-1to1-fixed"), rows.by_name("handoff-1to1-mixed")]
SWEEPS = {
    "transfer_batch_objects": ["8", "32", "128", "1024"],
    "max_free_list_length": ["16", "64", "256", "8192"],
    "max_thread_cache_bytes": ["64K", "256K", "1M", "16M"],
}

LOCK_COUNTERS = {"slow_paths": "Slow paths", "transfer_cache_locks": "Transfer cache",
                 "central_list_locks": "Central lists", "page_heap_locks": "Page heap"}


def _subject(harness: Harness) -> Allocator:
    assert harness.subject
    return harness.subject


def _against_first(harness: Harness, section: Section, caption: str, compared: list[Row],
                   variants: list[Allocator]) -> dict[str, float]:
    """Tabulates each variant's time over the first one's, and returns the geometric means."""
    names = [variant.name for variant in variants]
    table = section.table(caption, "Row", "Reference", *names)
    ratios: dict[str, list[float]] = {name: [] for name in names}
    for row in compared:
        section.data[row.name] = measured = harness.compare(row, variants)
        reference = measured[names[0]].median()
        table.add(row.name, f"{reference * 1000:.0f} ms",
                  *(rounds.ratio_text(reference) for rounds in measured.values()))
        for name in names:
            ratios[name].append(measured[name].median() / reference)
    means = {name: geometric_mean(ratios[name]) for name in names}
    table.add("Geometric mean", "", *(f"{mean:.3f}" for mean in means.values()))
    return means


def _agent_cost(harness: Harness, section: Section, with_agent: Allocator) -> Verdict:
    """Wall time rarely resolves 1%, so the agent's CPU time is taken directly."""
    with harness.spawn(LONG_ROW, with_agent) as process:
        harness.wait_until_registered(process)
        section.data[LONG_ROW.name] = sample = process.sample()
    own_seconds = sample["main_thread_cpu_seconds"]
    agent_seconds = sample["process_cpu_seconds"] - own_seconds
    table = section.table("CPU time in a busy process with TCM_AGENT=on and tcmd", "Thread", "ms")
    table.add("The program's", f"{own_seconds * 1000:.1f}")
    table.add("The agent", f"{agent_seconds * 1000:.1f}")
    return Verdict("CPU time of an attached agent, over the program's",
                   agent_seconds / own_seconds, DAEMON_LIMIT)


def daemon(harness: Harness) -> Section:
    section = Section("The window and the agent thread")
    libtcm = _subject(harness)
    with_agent = libtcm.variant("agent on", {"TCM_AGENT": "on"})
    variants = [allocators.by_name("glibc", harness.build),
                libtcm.variant("agent off", {"TCM_AGENT": "off"}, attached=False),
                libtcm.variant("default"), with_agent]
    _against_first(harness, section, "Time of one thread, over that on glibc", ONE_THREAD_ROWS,
                   variants)
    if not libtcm.attached:
        return section

    for row in LONELY_ROWS:
        measured = cast(dict[str, Rounds], section.data[row.name])
        section.verdicts.append(
            Verdict(f"Time of {row.name} with tcmd, over that on glibc",
                    measured["default"].median() / measured["glibc"].median(), GLIBC_LIMIT))
    with harness.spawn(LONG_ROW, libtcm) as process:
        harness.wait_until_registered(process)
        section.verdicts.append(Verdict("Threads of a registered process that starts none",
                                        len(os.listdir(f"/proc/{process.pid}/task")), 1))
    section.verdicts.append(_agent_cost(harness, section, with_agent))
    return section


def sweep(harness: Harness) -> Section:
    section = Section("Tunables on producer/consumer")
    libtcm = _subject(harness)
    variants = [libtcm.variant("defaults")] + [
        libtcm.variant(f"{tunable}={value}", {f"TCM_{tunable.upper()}": value})
        for tunable, values in SWEEPS.items() for value in values]
    table = section.table("Time, over that with the defaults", "Setting",
                          *(row.name for row in SWEEP_ROWS), label_width=30)
    measured = {row.name: harness.compare(row, variants) for row in SWEEP_ROWS}
    section.data.update(measured)
    for variant in variants:
        table.add(variant.name, *(group[variant.name].ratio_text(group["defaults"].median())
                                  for group in measured.values()))
    return section


def locks(harness: Harness) -> Section:
    section = Section("Shared locks")
    table = section.table("Slow paths and takings of each lock, per million allocations", "Row",
                          *LOCK_COUNTERS.values())
    for row in ROWS:
        if row.group == THREADED:
            show_progress(f"locks: {row.name}")
            section.data[row.name] = sample = harness.run(row, _subject(harness))
            show_progress("")
            table.add(row.name, *(f"{sample[counter] / sample['allocations'] * 1e6:,.0f}"
                                  for counter in LOCK_COUNTERS))
    return section


def sampling(harness: Harness) -> Section:
    section = Section("Heap sampling")
    libtcm = _subject(harness)
    variants = [libtcm.variant("off", {"TCM_SAMPLE_INTERVAL_BYTES": "0"}),
                libtcm.variant("default", {}),
                libtcm.variant("512 KiB", {"TCM_SAMPLE_INTERVAL_BYTES": "512K"})]
    means = _against_first(harness, section, "Time, over that with sampling off",
                           [row for row in ROWS if row.group == PROGRAMS], variants)
    section.verdicts = [Verdict("Mean time of the real programs sampled at 512 KiB, over unsampled",
                                means["512 KiB"], SAMPLING_LIMIT)]
    return section
