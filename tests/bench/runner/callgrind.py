"""Exact instruction counts, which neither noise nor cache misses disturb.

A count is the inclusive cost of the calls that the workload's inner loop makes, over the number of
calls: the fast path, and its share of the slow ones. libtcm runs without its agent thread.
"""

import collections
import math
import re

from .allocators import Allocator, BenchError
from .harness import Harness, show_progress
from .results import Section, Verdict
from .rows import synthetic

CALL_COUNT = 50_000
# As in costs.SCALING_CASES, at sizes that callgrind gets through quickly.
GROWTH_CASES = {
    "Small blocks": ("churn threads=1 slots={} min=16 max=512", 20_000, CALL_COUNT),
    "Large blocks": ("churn threads=1 slots={} min=260K max=512K", 100, 5_000),
}
CALL = re.compile(r"^cfn=(.*)\ncalls=(\d+) .*\n\S+ (\d+)$", re.MULTILINE)


def _per_call(harness: Harness, allocator: Allocator, arguments: str, count: int,
              caller: str) -> dict[str, float]:
    """Instructions in each of the two functions that `caller` calls `count` times, by name."""
    show_progress(f"callgrind: {arguments}, {allocator.name}")
    path = harness.scratch / "callgrind.out"
    tool = harness.expand("valgrind --tool=callgrind --compress-strings=no --compress-pos=no")
    # Bound at start-up, so that the linker's lazy look-up is not among the calls.
    quiet = allocator.variant(allocator.name, {"TCM_AGENT": "off", "LD_BIND_NOW": "1"}, False)
    with harness.spawn(synthetic(caller, f"{arguments} count={count}"), quiet,
                       tool=[*tool, f"--callgrind-out-file={path}"]) as process:
        process.output()
    show_progress("")

    calls: collections.Counter[str] = collections.Counter()
    costs: collections.Counter[str] = collections.Counter()
    for function in path.read_text().split("\nfn="):
        if function.startswith(caller + "\n"):
            for callee, call_count, cost in CALL.findall(function):
                calls[callee] += int(call_count)
                costs[callee] += int(cost)
    per_call = {callee: costs[callee] / count for callee in calls if calls[callee] == count}
    if len(per_call) != 2:
        raise BenchError(f"expected {caller} to call malloc and free {count} times each under "
                         f"{allocator.name}, but callgrind saw {dict(calls)}")
    return per_call


def instructions(harness: Harness) -> Section:
    section = Section("Instructions")
    table = section.table("Instructions inside the allocator, by callgrind", "Calls",
                          *(allocator.name for allocator in harness.allocators), label_width=36)

    pairs = {a.name: _per_call(harness, a, "pair size=16", CALL_COUNT, "workload_pair")
             for a in harness.allocators}
    section.data["pair"] = pairs
    # Libraries give the two functions several names, but only malloc's say "alloc" or "new".
    for label, wanted in ("malloc of 16 bytes", True), ("its free", False):
        table.add(label, *(f"{cost:.1f}" for pair in pairs.values() for name, cost in pair.items()
                           if bool(re.search("alloc|new", name)) == wanted))

    for case, (arguments, base, count) in GROWTH_CASES.items():
        totals = []
        for amount in base, 10 * base:
            label = f"Both, among {amount:,} {case.lower()}"
            totals.append({
                a.name: sum(_per_call(harness, a, arguments.format(amount), count,
                                      "slots_churn").values()) for a in harness.allocators})
            section.data[label] = totals[-1]
            table.add(label, *(f"{total:.1f}" for total in totals[-1].values()))
        if harness.subject:
            name = harness.subject.name
            section.verdicts.append(Verdict(
                f"Growth in instructions at ten times the {case.lower()}, against logarithmic",
                totals[1][name] / totals[0][name], math.log(10 * base) / math.log(base)))
    return section
