"""RSS over time, sampled from outside.

These workloads mostly sleep, so they overlap: each starts a moment after the one before, and runs
once. A curve's time counts from the moment that its process went idle.
"""

import contextlib
import dataclasses
import os
import time

from . import charts
from .harness import RUN_TIMEOUT_SECONDS, Harness, Process, read_text, show_progress
from .results import MIB, Section, Verdict
from .rows import synthetic

IDLE_SECONDS = 10
STAGGER_SECONDS = 0.8
SAMPLE_SECONDS = 0.05
KEPT_LIMIT = 0.1

SCENARIOS = {
    "A burst, then idle": "burst bytes=192M min=16 max=16K",
    "A change of size": "phases bytes=96M first=64 second=3000",
    "256 threads go to sleep": "sleepers threads=256 bytes=1M min=16 max=16K",
    "Churn with survivors": "survivors bytes=32M min=16 max=4K one_in=500",
}
# In these the program ends up holding nothing, so all that is left is the allocator's.
JUDGED = ("A burst, then idle", "256 threads go to sleep")


@dataclasses.dataclass
class Trace:
    process: Process
    points: list[tuple[float, float]] = dataclasses.field(default_factory=list)  # seconds, MiB

    def take_sample(self) -> None:
        pages = read_text(f"/proc/{self.process.pid}/statm", r"^\d+ (\d+)")
        if pages and int(pages):
            self.points.append((time.monotonic(), int(pages) * os.sysconf("SC_PAGESIZE") / MIB))


@dataclasses.dataclass(frozen=True)
class Outcome:
    baseline_mib: float
    peak_mib: float
    final_mib: float
    curve: charts.Curve

    @classmethod
    def of(cls, trace: Trace) -> "Outcome":
        marks = trace.process.sample()
        start, idle = marks["work_began_at"], marks["idle_began_at"]
        baseline = [mib for at, mib in trace.points if at < start][-1]
        curve = [(round(at - idle, 2), mib) for at, mib in [(start, baseline), *trace.points]
                 if start <= at <= idle + IDLE_SECONDS]
        return cls(baseline, max(mib for _, mib in curve), curve[-1][1], curve)

    @property
    def kept_share(self) -> float:
        return (self.final_mib - self.baseline_mib) / (self.peak_mib - self.baseline_mib)


def _sample(traces: list[Trace], until: float) -> None:
    while time.monotonic() < until and (live := [t for t in traces if t.process.running()]):
        show_progress(f"memory: {len(live)} processes running")
        for trace in live:
            trace.take_sample()
        time.sleep(SAMPLE_SECONDS)


def over_time(harness: Harness) -> Section:
    section = Section("Memory over time")
    contenders = list(harness.allocators)
    if harness.subject and harness.subject.attached:
        contenders.append(
            harness.subject.variant(f"{harness.subject.name}, no tcmd", attached=False))
    table = section.table(f"RSS in MiB: the peak → after {IDLE_SECONDS} s of idling", "Scenario",
                          *(allocator.name for allocator in contenders), label_width=24)

    traces: dict[tuple[str, str], Trace] = {}
    with contextlib.ExitStack() as stack:
        for title, arguments in SCENARIOS.items():
            row = synthetic(title, f"{arguments} idle_seconds={IDLE_SECONDS + 1}")
            for allocator in contenders:
                traces[title, allocator.name] = Trace(
                    stack.enter_context(harness.spawn(row, allocator)))
                _sample(list(traces.values()), time.monotonic() + STAGGER_SECONDS)
        _sample(list(traces.values()), time.monotonic() + RUN_TIMEOUT_SECONDS)
        outcomes = {title: {a.name: Outcome.of(traces[title, a.name]) for a in contenders}
                    for title in SCENARIOS}
    show_progress("")

    for title, group in outcomes.items():
        table.add(title, *(f"{o.peak_mib:.0f} → {o.final_mib:.0f}" for o in group.values()))
        section.data[title] = {name: dataclasses.asdict(o) for name, o in group.items()}
    section.verdicts = [
        Verdict(f"{title}: share of the growth in RSS left after {IDLE_SECONDS} s ({a.name})",
                outcomes[title][a.name].kept_share, KEPT_LIMIT)
        for title in JUDGED for a in contenders if a.is_libtcm]
    section.charts["memory.svg"] = charts.curves(
        "RSS in MiB; the program makes its last call to the allocator at 0 s",
        {title: {name: o.curve for name, o in group.items()} for title, group in outcomes.items()})
    return section
