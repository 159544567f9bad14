"""What one thread's gigabyte costs the others, and how many mappings giant blocks take."""

import dataclasses

from .allocators import Allocator
from .harness import Harness, read_text, show_progress
from .results import Rounds, Section, Verdict
from .rows import Row, synthetic

LOCK_LIMIT_MS = 1.0
# Each run faults in a gigabyte, so only the build with timed locks is repeated, and not often.
MOST_ROUNDS = 3
CASES = [synthetic(f"{action.capitalize()}, {pieces}", f"stall_{action} bytes=1G size={size}")
         for action in ("allocate", "grow", "release")
         for pieces, size in (("one block", "1G"), ("8 MiB blocks", "8M"), ("objects", "1K"))]
WATCHERS = {"old": "long-lived", "new": "new"}

GIANT_COUNT = 400
MAP_COUNT_SHARE_LIMIT = 0.1


def _run(harness: Harness, case: Row, allocator: Allocator, round_count: int = 1) -> Rounds:
    show_progress(f"stalls: {case.name}, {allocator.name}")
    rounds = Rounds(harness.run(case, allocator) for _ in range(round_count))
    show_progress("")
    return rounds


def _ms(nanoseconds: float) -> str:
    return f"{nanoseconds / 1e6:.2f}"


def _slowest(harness: Harness, section: Section) -> None:
    table = section.table("The slowest small malloc in ms: in a long-lived thread / in new threads",
                          "Another thread's 1 GiB", *(a.name for a in harness.allocators))
    for case in CASES:
        measured = {a.name: _run(harness, case, a) for a in harness.allocators}
        section.data[case.name] = measured
        table.add(case.name, *(" / ".join(_ms(r.median(f"{w}_slowest_ns")) for w in WATCHERS)
                               for r in measured.values()))


def _locks(harness: Harness, section: Section, subject: Allocator) -> None:
    timed = dataclasses.replace(subject, library=harness.build / "tests/bench/libtcm-timed.so")
    table = section.table(
        "With timed locks, in ms: where the slowest malloc's time went, and the longest that any "
        "malloc waited on libtcm's locks", "Case and thread", "Slowest", "Our locks", "Run queue",
        "On the CPU", "Asleep", "Longest wait", "Any round", label_width=36)
    longest_ns = {}
    for case in CASES:
        rounds = _run(harness, case, timed, min(harness.rounds, MOST_ROUNDS))
        section.data[f"{case.name}, timed locks"] = rounds
        for watcher, title in WATCHERS.items():
            # The parts must be those of one malloc, so they come from the middle round.
            middle = sorted(rounds, key=lambda s: s[f"{watcher}_slowest_ns"])[len(rounds) // 2]
            total = middle[f"{watcher}_slowest_ns"]
            parts = [min(total, middle[f"{watcher}_slowest_{part}_ns"])
                     for part in ("lock", "queued", "cpu")]
            label, wait = f"{case.name}: {title}", f"{watcher}_longest_lock_ns"
            longest_ns[label] = rounds.median(wait)
            table.add(label, *map(_ms, [total, *parts, max(0, total - sum(parts)),
                                        longest_ns[label], max(s[wait] for s in rounds)]))
    worst = max(longest_ns, key=longest_ns.__getitem__)
    section.verdicts.append(Verdict(f"Longest wait of a small malloc on our locks, in ms ({worst})",
                                    longest_ns[worst] / 1e6, LOCK_LIMIT_MS))


def _mappings(harness: Harness, section: Section) -> None:
    limit = int(read_text("/proc/sys/vm/max_map_count", r"(\d+)"))
    table = section.table(f"Mappings of the process; vm.max_map_count is {limit:,}",
                          "Blocks of 33 MiB", *(a.name for a in harness.allocators))
    for count in GIANT_COUNT, 10 * GIANT_COUNT:
        row = synthetic(f"{count:,}", f"giants slots={count} size=33M")
        mappings = {a.name: _run(harness, row, a).median("mappings") for a in harness.allocators}
        section.data[f"mappings with {count} giant blocks"] = mappings
        table.add(row.name, *(f"{figure:,.0f}" for figure in mappings.values()))
    if harness.subject:
        section.verdicts.append(
            Verdict(f"Mappings with {row.name} giant blocks, over vm.max_map_count",
                    mappings[harness.subject.name] / limit, MAP_COUNT_SHARE_LIMIT))


def stalls(harness: Harness) -> Section:
    section = Section("Stalls and mappings")
    _slowest(harness, section)
    # The library with timed locks is made of this build's objects, and says nothing of another's.
    if harness.subject and harness.subject.library == (harness.build / "libtcm.so").resolve():
        _locks(harness, section, harness.subject)
    _mappings(harness, section)
    return section
