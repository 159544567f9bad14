"""Ratios between runs that took turns, and how sure they are.

The machine drifts, so a run is compared with the other allocator's run of the same round. A row's
figure is the median of those ratios, and a group's is the geometric mean of its rows' figures. The
interval holds 95% of the figures that come of drawing the rounds again at random (a bootstrap).
"""

import dataclasses
import math
import random
from collections.abc import Sequence
from statistics import geometric_mean, median

from .results import Rounds

# Fewer rounds than this all fall on one side by chance too often.
MIN_ROUND_COUNT = 5
DRAW_COUNT = 1000
TAIL_COUNT = DRAW_COUNT * 25 // 1000

Ratios = Sequence[float]  # of one row, a ratio for each round


@dataclasses.dataclass(frozen=True)
class Estimate:
    figure: float
    low: float
    high: float

    @property
    def outcome(self) -> str:
        return "win" if self.high < 1 else "loss" if self.low > 1 else "tie"

    def interval_text(self, digits: int = 2) -> str:
        return f"{self.low:.{digits}f}–{self.high:.{digits}f}"


def ratios(rounds: Rounds, reference: Rounds, quantity: str = "seconds") -> Ratios:
    return [own[quantity] / other[quantity] for own, other in zip(rounds, reference, strict=True)]


def figure(rows: Sequence[Ratios]) -> float:
    return geometric_mean(median(row) for row in rows)


def estimate(rows: Sequence[Ratios]) -> Estimate:
    if min(map(len, rows)) < MIN_ROUND_COUNT:
        return Estimate(figure(rows), 0, math.inf)
    rng = random.Random(1)
    drawn = sorted(figure([rng.choices(row, k=len(row)) for row in rows])
                   for _ in range(DRAW_COUNT))
    return Estimate(figure(rows), drawn[TAIL_COUNT], drawn[-1 - TAIL_COUNT])
