"""The terms of a multilevel sum, each from the reports of its jobs."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from parallel_sch.estimation.jobs import Done, Report, of_level
from parallel_sch.estimation.levels import Ladder
from parallel_sch.estimation.sampling import EXTREMES

_HEAVY = 0.5  # Hill's index, past which a tail has no variance
_MANY_FOR_A_TAIL = 2000
_FASTEST_FALL = 16  # of the variance from level to level, for a method of second order


@dataclass(eq=False)
class Term:
    """The samples of one level, or of one change of level."""

    kind: str
    level: int
    jobs: int
    count: int
    mean: float
    variance: float
    extremes: np.ndarray  # the largest deviations, in order
    cost: float  # of a sample, by the catalogue
    pace: float  # the same as measured, which decides nothing

    @classmethod
    def of(cls, ladder: Ladder, kind: str, level: int, reports: list[Report]) -> Term:
        counts, means = (np.array([r[key] for r in reports]) for key in ("count", "mean"))
        count = max(int(counts.sum()), 1)
        mean = float(counts @ means / count)
        squares = sum(r["squares"] for r in reports) + float(counts @ (means - mean) ** 2)
        if ladder.quantity.condition and ladder.is_random:
            squares += 2.5 if kind == "single" else 1  # No member may have differed yet.
        extremes = np.sort(np.concatenate([r["extremes"] for r in reports]))[::-1][: EXTREMES + 1]
        pace = sum(r.get("seconds", 0) for r in reports[len(reports) > 1 :])
        pace /= max(1, counts[int(len(reports) > 1) :].sum())
        variance, cost = squares / max(count - 1, 1), sample_cost(ladder, kind, level)
        return cls(kind, level, len(reports), count, mean, variance, extremes, cost, pace)

    @property
    def error(self) -> float:
        return math.sqrt(self.variance / self.count)

    @property
    def may_be_heavy_tailed(self) -> bool:
        """With too few members to tell."""
        is_few = self.count < _MANY_FOR_A_TAIL
        return bool(is_few and self.extremes[0] > 8 * self.extremes[len(self.extremes) // 2] > 0)

    @property
    def is_heavy_tailed(self) -> bool:
        """By Hill's index of the extremes, less twice its own standard error."""
        if self.count < _MANY_FOR_A_TAIL or not self.extremes[-1] > 0:
            return False
        index = np.log(self.extremes[:-1] / self.extremes[-1]).mean()
        return bool(index * (1 - 2 / math.sqrt(EXTREMES)) > _HEAVY)


def terms_between(ladder: Ladder, done: Done, base: int, finest: int) -> list[Term]:
    """The base level, and then each change."""
    places = [("single", base), *(("pair", level) for level in range(base + 1, finest + 1))]
    terms = [Term.of(ladder, *place, of_level(done, *place)) for place in places]
    for before, term in itertools.pairwise(terms[1:]):
        if term.count < _MANY_FOR_A_TAIL:  # Changes have long tails, which a few members miss.
            term.variance = max(term.variance, before.variance / _FASTEST_FALL)
    return terms


def sample_cost(ladder: Ladder, kind: str, level: int) -> float:
    if kind == "single":
        return ladder.seconds(level)
    return (2 if ladder.modes else 1) * ladder.seconds(level) + ladder.seconds(level - 1)
