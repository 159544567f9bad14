"""What the kernel charges to a memory cgroup, beside RSS.

RSS misses page tables, and the rest of a huge page of which a part was released. These runs measure
no time, so the allocators of a row work at once, and the next row starts while they idle.
"""

import collections
import contextlib
import dataclasses
import itertools
import time
from collections.abc import Sequence

from . import cgroups
from .allocators import Allocator, BenchError
from .charge_rows import IDLE_SECONDS
from .harness import RUN_TIMEOUT_SECONDS, Harness, Process, read_text, show_progress
from .results import MIB, Section, Verdict
from .rows import Row

FACTOR, SLACK_MIB = 1.1, 8
RUN_LIMIT_BYTES = 2048 * MIB
TOTAL_LIMIT_BYTES = 3 * RUN_LIMIT_BYTES
# A file's pages are charged to whoever reads them first, so a run with more than this is repeated.
PAGE_CACHE_LIMIT_BYTES = MIB
MOST_ATTEMPTS = 3
POLL_SECONDS = 0.02


@dataclasses.dataclass(frozen=True)
class Outcome:
    peak_charge_bytes: int
    final_charge_bytes: int
    peak_rss_bytes: int = 0
    final_rss_bytes: int = 0
    page_cache_bytes: int = 0
    trouble: str = ""  # "killed" at the cgroup's limit, or "refused" a fork or a mapping

    def text(self, peak_bytes: int, final_bytes: int) -> str:
        if self.trouble == "killed":
            return self.trouble
        return f"{peak_bytes / MIB:.0f} → {final_bytes / MIB:.0f} {self.trouble}".strip()


class Run:
    """One allocator on one row, in a cgroup of its own. A server's client stays outside."""

    _numbers = itertools.count()

    def __init__(self, harness: Harness, parent: cgroups.Parent, row: Row,
                 allocator: Allocator) -> None:
        self.row, self.allocator = row, allocator
        self.idle_since: float | None = None
        self._reading: Outcome | None = None
        self._deadline = time.monotonic() + RUN_TIMEOUT_SECONDS

        socket_name = f"server-{next(self._numbers)}.sock"
        own = dataclasses.replace(row, command=row.command.replace("server.sock", socket_name),
                                  client=row.client.replace("server.sock", socket_name))
        with contextlib.ExitStack() as stack:
            self._cgroup = stack.enter_context(parent.child(RUN_LIMIT_BYTES))
            self._process = stack.enter_context(
                harness.spawn(own, allocator, self._cgroup.launcher()))
            self._client = None
            if row.client:
                harness.wait_until_serving(self._process, socket_name)
                self._client = stack.enter_context(Process(harness.client(own)))
            self.close = stack.pop_all().close

    def claim_bytes(self) -> int:
        """The most that it may still come to hold."""
        charge_bytes = self._cgroup.charge_bytes()
        return charge_bytes if self.idle_since else RUN_LIMIT_BYTES

    def _has_done_its_work(self) -> bool:
        if not self._client:
            return self._process.has_printed("idle_began_at")
        if self._client.running():
            return False
        self._client.output()
        return True

    def _read(self) -> Outcome:
        def status_bytes(field: str) -> int:
            return int(read_text(f"/proc/{self._process.pid}/status", rf"^{field}:\s*(\d+)")) * 1024

        return Outcome(final_charge_bytes=self._cgroup.charge_bytes(),
                       peak_charge_bytes=self._cgroup.peak_bytes(),
                       peak_rss_bytes=status_bytes("VmHWM"), final_rss_bytes=status_bytes("VmRSS"),
                       page_cache_bytes=self._cgroup.page_cache_bytes())

    def poll(self) -> Outcome | None:
        """The outcome, once the run is over."""
        running = self._process.running()
        if self._cgroup.has_killed():
            return Outcome(RUN_LIMIT_BYTES, RUN_LIMIT_BYTES, trouble="killed")
        if time.monotonic() > self._deadline:
            raise self._process.failure(f"did not end within {RUN_TIMEOUT_SECONDS} s")

        if self._reading:
            if running:
                return self._reading if self._client else None
            refused = self._process.sample().get("refused")
            return dataclasses.replace(self._reading, trouble="refused" if refused else "")
        if not running:
            raise self._process.failure("ended before it was measured")
        if not self.idle_since:
            self.idle_since = time.monotonic() if self._has_done_its_work() else None
        elif time.monotonic() >= self.idle_since + IDLE_SECONDS:
            self._reading = self._read()
        return None


def _measure(harness: Harness, parent: cgroups.Parent,
             rows: Sequence[Row]) -> dict[str, dict[str, Outcome]]:
    waiting = collections.deque(itertools.product(rows, harness.allocators))
    outcomes: dict[str, dict[str, Outcome]] = {row.name: {} for row in rows}
    attempts: collections.Counter[tuple[str, str]] = collections.Counter()
    runs: list[Run] = []

    def finish(run: Run, outcome: Outcome) -> None:
        runs.remove(run)
        run.close()
        key = run.row.name, run.allocator.name
        attempts[key] += 1
        if outcome.page_cache_bytes <= PAGE_CACHE_LIMIT_BYTES:
            outcomes[run.row.name][run.allocator.name] = outcome
        elif attempts[key] < MOST_ATTEMPTS:
            waiting.append((run.row, run.allocator))
        else:
            raise BenchError(f"{run.row.name} is charged for page cache in every run: the machine "
                             "seems too short of memory to keep the program's files")

    with contextlib.ExitStack() as stack:
        while waiting or runs:
            has_room = sum(run.claim_bytes() for run in runs) + RUN_LIMIT_BYTES <= TOTAL_LIMIT_BYTES
            if waiting and has_room and all(r.idle_since or r.row is waiting[0][0] for r in runs):
                show_progress(f"charge: {waiting[0][0].name}")
                runs.append(Run(harness, parent, *waiting.popleft()))
                stack.callback(runs[-1].close)
            for run in list(runs):
                if outcome := run.poll():
                    finish(run, outcome)
            time.sleep(POLL_SECONDS)
    show_progress("")
    return outcomes


def _verdicts(row: str, ours: Outcome, glibc: Outcome) -> list[Verdict]:
    def share_of_bound(our_bytes: int, glibc_bytes: int) -> float:
        return our_bytes / (FACTOR * glibc_bytes + SLACK_MIB * MIB)

    peak = share_of_bound(ours.peak_charge_bytes, glibc.peak_charge_bytes)
    final = share_of_bound(ours.final_charge_bytes, glibc.final_charge_bytes)
    verdicts = [Verdict(f"{row}: the worse of peak and final charge, over {FACTOR} times glibc's "
                        f"plus {SLACK_MIB} MiB", max(peak, final), 1.0)]
    if ours.trouble and not glibc.trouble:
        verdicts.append(Verdict(f"{row}: runs that were {ours.trouble}, unlike glibc's", 1, 0))
    return verdicts


def charge(harness: Harness, rows: Sequence[Row]) -> Section:
    section = Section("The charge of a memory cgroup")
    try:
        with cgroups.Parent().ready() as parent:
            outcomes = _measure(harness, parent, rows)
    except cgroups.Unavailable as error:
        print(f"\nThe section 'charge' is left out: {error}.")
        section.title += ": not measured, as no cgroup could be made"
        return section

    names = [allocator.name for allocator in harness.allocators]
    when = f"in MiB: the peak → after {IDLE_SECONDS} s of idling"
    table = section.table(f"Charge {when}", "Row", *names)
    for row, group in outcomes.items():
        table.add(row, *(o.text(o.peak_charge_bytes, o.final_charge_bytes)
                         for o in map(group.__getitem__, names)))
    table = section.table(f"RSS {when}", "Row", *names)
    for row, group in outcomes.items():
        table.add(row, *(o.text(o.peak_rss_bytes, o.final_rss_bytes)
                         for o in map(group.__getitem__, names)))
        section.data[row] = {name: dataclasses.asdict(group[name]) for name in names}
        if harness.subject and "glibc" in group:
            section.verdicts += _verdicts(row, group[harness.subject.name], group["glibc"])
    return section
