"""What a section produces, and how that reaches the terminal, Markdown and JSON."""

import dataclasses
import json
import statistics
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

MIB = 1 << 20

Sample = dict[str, float]  # what one run reported, by name


class Rounds(list[Sample]):
    """The runs of one allocator on one row."""

    def median(self, name: str = "seconds") -> float:
        return statistics.median(sample[name] for sample in self)

    def spread_text(self, name: str = "seconds") -> str:
        values = [sample[name] for sample in self]
        spread = (max(values) - min(values)) / 2 / self.median(name)
        return f" ±{spread:.0%}" if len(values) > 1 else ""

    def ratio_text(self, reference: float, name: str = "seconds") -> str:
        return f"{self.median(name) / reference:.2f}{self.spread_text(name)}"


@dataclasses.dataclass(frozen=True)
class Verdict:
    """A target of the project: the figure must not be above the limit."""

    target: str
    figure: float
    limit: float

    @property
    def word(self) -> str:
        return "pass" if self.figure <= self.limit else "short"


class Table:
    """A table that shows each row in the terminal as soon as it is added."""

    def __init__(self, caption: str, header: Sequence[str], label_width: int = 22) -> None:
        self._caption = caption
        self._header = header
        self._rows: list[Sequence[str]] = []
        self._widths = [label_width] + [max(len(title), 10) for title in header[1:]]
        print(f"\n{caption}")
        self._print(header)

    def _print(self, cells: Sequence[str]) -> None:
        label, *figures = cells
        print(label.ljust(self._widths[0]), *map(str.rjust, figures, self._widths[1:]), sep="  ")
        sys.stdout.flush()

    def add(self, *cells: str) -> None:
        self._rows.append(cells)
        self._print(cells)

    def markdown(self) -> str:
        rule = ["---"] + ["---:"] * (len(self._header) - 1)
        lines = ["| " + " | ".join(cells) + " |" for cells in (self._header, rule, *self._rows)]
        return f"{self._caption}\n\n" + "\n".join(lines)


@dataclasses.dataclass
class Section:
    title: str
    tables: list[Table] = dataclasses.field(default_factory=list)
    verdicts: list[Verdict] = dataclasses.field(default_factory=list)
    charts: dict[str, str] = dataclasses.field(default_factory=dict)  # SVG by file name
    data: dict[str, object] = dataclasses.field(default_factory=dict)  # every run, for the JSON

    def table(self, caption: str, *header: str, label_width: int = 22) -> Table:
        self.tables.append(Table(caption, header, label_width))
        return self.tables[-1]


class Report:
    """Rewrites its files after each section, so that an interrupted run keeps what it has."""

    def __init__(self, folder: Path, conditions: Mapping[str, object]) -> None:
        self._folder = folder
        self._conditions = conditions
        self._sections: dict[str, Section] = {}
        folder.mkdir(parents=True, exist_ok=True)

    def _verdicts(self) -> list[Verdict]:
        return [verdict for section in self._sections.values() for verdict in section.verdicts]

    def add(self, name: str, section: Section) -> None:
        self._sections[name] = section
        for file_name, svg in section.charts.items():
            (self._folder / file_name).write_text(svg, encoding="utf-8")
        (self._folder / "results.md").write_text(self._markdown(), encoding="utf-8")
        (self._folder / "results.json").write_text(json.dumps({
            "conditions": self._conditions,
            "verdicts": [dataclasses.asdict(v) | {"verdict": v.word} for v in self._verdicts()],
            "sections": {name: section.data for name, section in self._sections.items()},
        }) + "\n")

    def _markdown(self) -> str:
        blocks = ["# Results",
                  "{cpu}, {cores} cores, Linux {kernel}, transparent huge pages: "
                  "{transparent_huge_pages}. Rounds: {rounds}. tcmd: {tcmd}."
                  .format_map(self._conditions)]
        if self._verdicts():
            blocks += ["## Targets", "\n".join(
                ["| Target | Figure | Limit | Verdict |", "| --- | ---: | ---: | --- |"]
                + [f"| {v.target} | {v.figure:.3f} | {v.limit:.3f} | {v.word} |"
                   for v in self._verdicts()])]
        for section in self._sections.values():
            blocks += [f"## {section.title}", *(table.markdown() for table in section.tables)]
            blocks += [f"![{section.title}]({file_name})" for file_name in section.charts]
        return "\n\n".join(blocks) + "\n"

    def print_summary(self) -> None:
        print()
        for v in self._verdicts():
            print(f"{v.word:5}  {v.figure:7.3f}  (limit {v.limit:.3f})  {v.target}")
        if self._sections:
            print(f"The results are in {self._folder}")
