"""The main table: time and peak RSS of every row, as ratios to the row's best peer."""

from . import charts, paired
from .allocators import PEER_LIBRARIES
from .harness import Harness
from .results import MIB, Rounds, Section, Verdict
from .rows import PROGRAMS, ROWS, SINGLE, THREADED, Row

TIME = "seconds"
RSS = "peak_rss_bytes"
# Each group's title, and the target for its geometric mean.
GROUPS = {THREADED: ("threaded rows", 0.5), SINGLE: ("one-thread rows", 0.85),
          PROGRAMS: ("real programs", 0.92)}
SMALL_PAIR_LIMIT = 1.1
HANDOFF_LIMIT = 1 / 3
GLIBC_RSS_LIMIT = 1.1
ROW_RSS_FACTOR, ROW_RSS_SLACK_MIB = 1.5, 2
OTHER_BUILD_LIMIT = 1.03


class Comparison:
    """The measured rows, and their ratios to an allocator: by default, each row's best peer."""

    def __init__(self, references: list[str]) -> None:
        self.references = references
        self.rows: dict[str, dict[str, Rounds]] = {}

    def best_name(self, row: str, quantity: str = TIME) -> str:
        return min(self.references, key=lambda name: self.rows[row][name].median(quantity))

    def best(self, row: str, quantity: str) -> float:
        return self.rows[row][self.best_name(row, quantity)].median(quantity)

    def _ratios(self, rows: list[str], name: str, quantity: str,
                against: str) -> list[paired.Ratios]:
        return [paired.ratios(self.rows[row][name],
                              self.rows[row][against or self.best_name(row, quantity)], quantity)
                for row in rows]

    def mean(self, rows: list[str], name: str, quantity: str = TIME, against: str = "") -> float:
        return paired.figure(self._ratios(rows, name, quantity, against))

    def estimate(self, rows: list[str], name: str, quantity: str = TIME) -> paired.Estimate:
        return paired.estimate(self._ratios(rows, name, quantity, ""))

    def cells(self, row: str, quantity: str) -> list[str]:
        return [f"{self.mean([row], name, quantity):.2f}" for name in self.rows[row]]

    def measured(self, wanted: list[str]) -> list[str]:
        return [row for row in wanted if row in self.rows]


def _group(group: str) -> list[str]:
    return [row.name for row in ROWS if row.group == group]


def _largest_row(comparison: Comparison, subject: str) -> Verdict:
    def share_of_bound(row: str) -> float:
        bound = ROW_RSS_FACTOR * comparison.best(row, RSS) + ROW_RSS_SLACK_MIB * MIB
        return comparison.rows[row][subject].median(RSS) / bound

    worst = max(comparison.rows, key=share_of_bound)
    target = (f"Peak RSS of the worst of {len(comparison.rows)} rows, {worst}, over "
              f"{ROW_RSS_FACTOR} times the least plus {ROW_RSS_SLACK_MIB} MiB")
    if len(comparison.references) < len(PEER_LIBRARIES):
        target += f" (of {', '.join(comparison.references)} only)"
    return Verdict(target, share_of_bound(worst), 1.0)


def _against_build(comparison: Comparison, subject: str, other: str) -> Verdict:
    rows = list(comparison.rows)
    target = f"Mean time, over that of the build '{other}'"
    if len(rows) < len(ROWS):
        target += f" (only {len(rows)} of {len(ROWS)} rows)"
    return Verdict(target, comparison.mean(rows, subject, against=other), OTHER_BUILD_LIMIT)


def _clear_losses(comparison: Comparison, subject: str) -> Verdict:
    lost = [row for row in comparison.rows if comparison.estimate([row], subject).outcome == "loss"]
    target = f"Rows of {len(comparison.rows)} that are clearly slower than under the best peer"
    return Verdict(f"{target}: {', '.join(lost)}" if lost else target, len(lost), 0)


def _verdicts(comparison: Comparison, subject: str) -> list[Verdict]:
    """A verdict on less than the whole says so."""
    verdicts = []

    def judge(target: str, wanted: list[str], limit: float, quantity: str = TIME,
              against: str = "") -> None:
        rows = comparison.measured(wanted)
        if not rows or (against and against not in comparison.references):
            return
        figure = comparison.mean(rows, subject, quantity, against)
        if not against and len(comparison.references) < len(PEER_LIBRARIES):
            target += f" (of {', '.join(comparison.references)} only)"
        if len(rows) < len(wanted):
            target += f" (only {len(rows)} of {len(wanted)} rows)"
        verdicts.append(Verdict(target, figure, limit))

    for group, (title, limit) in GROUPS.items():
        judge(f"Mean time of the {title}, over the best peer's", _group(group), limit)
    verdicts.append(_clear_losses(comparison, subject))
    judge("Mean peak RSS, over mimalloc's", [row.name for row in ROWS], 1.0, RSS, "mimalloc")
    judge("Mean peak RSS, over glibc's", [row.name for row in ROWS], GLIBC_RSS_LIMIT, RSS, "glibc")
    verdicts.append(_largest_row(comparison, subject))
    judge("Time of a small pair, over the best peer's", ["pair-16"], SMALL_PAIR_LIMIT)
    judge("Mean time of producer/consumer, over gperftools'",
          [row.name for row in ROWS if row.name.startswith("handoff-")], HANDOFF_LIMIT,
          against="gperftools")
    return verdicts


def main_table(harness: Harness, rows: list[Row]) -> Section:
    section = Section("Time and peak RSS")
    names = [allocator.name for allocator in harness.allocators]
    comparison = Comparison(harness.peers or names[:1])
    reference = "the best peer" if harness.peers else names[0]
    judged = harness.subject.name if harness.subject else names[-1]

    times = section.table(f"Time, over that of {reference}", "Row", "Reference", *names,
                          f"Interval of {judged}", "Outcome")
    for row in rows:
        section.data[row.name] = comparison.rows[row.name] = harness.compare(row)
        estimate = comparison.estimate([row.name], judged)
        times.add(row.name, f"{comparison.best(row.name, TIME) * 1000:.0f} ms",
                  *comparison.cells(row.name, TIME), estimate.interval_text(), estimate.outcome)

    sizes = section.table(f"Peak RSS, over that of {reference}", "Row", "Reference", *names)
    for row in rows:
        sizes.add(row.name, f"{comparison.best(row.name, RSS) / MIB:.1f} MiB",
                  *comparison.cells(row.name, RSS))

    groups = {f"Time, {title}": (members, TIME) for group, (title, _) in GROUPS.items()
              if (members := comparison.measured(_group(group)))}
    groups["Peak RSS, all rows"] = list(comparison.rows), RSS
    means = {title: {name: comparison.mean(members, name, quantity) for name in names}
             for title, (members, quantity) in groups.items()}
    summary = section.table("Geometric means of those ratios", "Rows", *names,
                            f"Interval of {judged}")
    for title, (members, quantity) in groups.items():
        summary.add(title, *(f"{figure:.3f}" for figure in means[title].values()),
                    comparison.estimate(members, judged, quantity).interval_text(3))

    section.charts["summary.svg"] = charts.bars(
        f"Geometric mean of the ratios to {reference} of each row; lower is better", means)
    section.charts["rows.svg"] = charts.dots(
        f"Time, over that of {reference}; lower is better",
        {row: {name: comparison.mean([row], name) for name in names} for row in comparison.rows})
    if harness.subject and harness.peers:
        section.verdicts = _verdicts(comparison, harness.subject.name)
    if subject := harness.subject:
        section.verdicts += [_against_build(comparison, subject.name, other.name)
                             for other in harness.allocators
                             if other.is_libtcm and other.library != subject.library]
    return section
