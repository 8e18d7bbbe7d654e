"""Multilevel Monte Carlo: the mean on a coarse level, plus the mean change to each finer one."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from parallel_sch.estimation.jobs import (
    Done,
    Finding,
    Job,
    Report,
    Tolerance,
    Z,
    no_convergence,
    of_level,
    why_undefined,
)
from parallel_sch.estimation.levels import Ladder
from parallel_sch.estimation.sampling import EXTREMES

_PILOT_LEVELS = 3
_FEWEST, _MOST, _PILOT_SECONDS = 32, 512, 0.3  # members in the first job of a level
_BIAS_SHARE = 0.4  # of the tolerance
_GROWTH = 8  # the most by which a count rises in one round
_HEAVY = 0.5  # Hill's index, past which a tail has no variance
_MANY_FOR_A_TAIL = 2000
_NEGLIGIBLE = 1e-12
_ZERO = 0.01  # Of the spread. A smaller mean would take 40000 members for even 100%.
_SHORTEST_JOB, _LONGEST_JOB, _JOBS = 0.1, 10.0, 256  # seconds; and the jobs to aim for in a round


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
        variance, cost = squares / max(count - 1, 1), _cost(ladder, kind, level)
        return cls(kind, level, len(reports), count, mean, variance, extremes, cost, pace)

    @property
    def error(self) -> float:
        return math.sqrt(self.variance / self.count)

    @property
    def is_heavy_tailed(self) -> bool:
        """By Hill's index of the extremes, less twice its own standard error."""
        if self.count < _MANY_FOR_A_TAIL or not self.extremes[-1] > 0:
            return False
        index = np.log(self.extremes[:-1] / self.extremes[-1]).mean()
        return bool(index * (1 - 2 / math.sqrt(EXTREMES)) > _HEAVY)


def assess(ladder: Ladder, done: Done, tolerance: Tolerance) -> Finding:
    finest = max((job.level for job in done if job.kind == "pair"), default=0)
    levels = range(1, max(finest, _PILOT_LEVELS) + 1)
    if missing := [level for level in levels if not of_level(done, "pair", level)]:
        return Finding(jobs=[_first_job(ladder, "pair", level) for level in missing])
    base = _base_level(ladder, done, finest)
    if not of_level(done, "single", base):
        return Finding(jobs=[_first_job(ladder, "single", base)])

    places = [("single", base), *(("pair", level) for level in range(base + 1, finest + 1))]
    reports = {place: of_level(done, *place) for place in places}
    terms = [Term.of(ladder, *place, reports[place]) for place in places]
    value, error = sum(t.mean for t in terms), math.sqrt(sum(t.error**2 for t in terms))
    bias, doubt = _bias(*terms[-2:])
    half = Z * error + bias + doubt
    found = Finding("multilevel", value, value - half, value + half, bias + doubt)
    found.levels = [_row(ladder, term) for term in terms]
    allowed = tolerance.at(value) + _NEGLIGIBLE * abs(value)
    if ladder.quantity.condition and not ladder.is_random:
        allowed = abs(value) / 2

    signs = of_level(done, "pair", finest)[0]["doubts"]
    if reason := why_undefined([report for own in reports.values() for report in own]):
        return found.give_up(reason)
    if "broken on a mesh" in signs:
        return found.give_up(signs["broken on a mesh"])
    if terms[0].is_heavy_tailed:
        return found.give_up(
            f"The tail is too heavy for a mean: of {terms[0].count} members, one lies "
            f"{terms[0].extremes[0]:.3g} from the median. Ask for the mean of its logarithm, or "
            "for the probability of passing a threshold."
        )
    if not tolerance.absolute and abs(value) + half < _ZERO * _spread(terms, ladder):
        found.reasons = [
            "The value is too near zero for a relative tolerance. Give an absolute one."
        ]
        return found

    # A value that may be zero says little of what a relative tolerance will come to.
    target = max(allowed, tolerance.at(Z * error) * (not tolerance.absolute))
    is_coarse = bias - doubt > _BIAS_SHARE * target or (doubt < target / 8 < (bias + doubt) / 4.5)
    if signs or (is_coarse and half > allowed):
        if not ladder.can_reach(finest + 1) or _is_stuck(terms):
            return found.give_up(
                no_convergence(ladder.cells(finest), ladder.step(finest)), *signs.values()
            )
        found.jobs = [_first_job(ladder, "pair", finest + 1)]

    counts = _counts(terms, target, bias + doubt, ladder) if ladder.is_random else [1] * len(terms)
    found.seconds_left = sum(
        max(0, n - t.count) * t.pace for t, n in zip(terms, counts, strict=True)
    )
    unsure = [term for term in terms if _is_unsure(term, error, allowed, ladder)]
    found.met = half <= allowed and not (unsure or signs)
    if not (found.met or found.jobs):
        more = [
            max(min(n, _GROWTH * t.count) - t.count, t.count * (t in unsure))
            if half > allowed or t in unsure
            else 0
            for t, n in zip(terms, counts, strict=True)
        ]
        more = more if max(more) > 0 else [term.count // 4 + 1 for term in terms]
        found.jobs = _more_jobs(ladder, terms, more)
        if not ladder.is_random:  # Only a finer level can help.
            found.jobs = [_first_job(ladder, "pair", finest + 1)] * ladder.can_reach(finest + 1)
    return found


def _spread(terms: list[Term], ladder: Ladder) -> float:
    """The size of the quantity in single members, or else of its first change."""
    return math.sqrt(terms[0].variance) if ladder.is_random else abs(terms[1].mean)


def _bias(before: Term, last: Term) -> tuple[float, float]:
    """What further levels would add, and the sampling error of that.

    The changes need not fall steadily, so the one before the last counts too.
    """
    ratio = (abs(last.mean) - last.error) / (abs(before.mean) + before.error or 1)
    ratio = min(max(ratio, 0.5), 0.75)
    rest = ratio / (1 - ratio)
    return max(rest * abs(last.mean), abs(before.mean) / 2), max(
        rest * last.error, before.error / 2
    )


def _is_stuck(terms: list[Term]) -> bool:
    """Whether four halvings have not even halved the change."""
    sizes = [(abs(t.mean) - 2 * t.error, abs(t.mean) + 2 * t.error) for t in terms[1:]]
    return len(sizes) >= 6 and 2 * sizes[-1][0] > max(sizes[-5][1], sizes[-6][1])


def _is_unsure(term: Term, error: float, allowed: float, ladder: Ladder) -> bool:
    """Whether one member carries so much of the error that no normal law applies."""
    if not ladder.is_random or ladder.quantity.condition:
        return False
    if (
        term.kind == "single"
        and term.count < _MANY_FOR_A_TAIL
        and term.extremes[0] > 8 * term.extremes[len(term.extremes) // 2] > 0
    ):
        return True
    return bool(term.extremes[0] / term.count > max(error / 2, allowed / 8))


def _counts(terms: list[Term], allowed: float, bias: float, ladder: Ladder) -> list[int]:
    """The cheapest that meet the tolerance, and that leave the bias known well enough."""
    error = (allowed - min(bias, 0.55 * allowed)) / Z or math.inf
    effort = sum(math.sqrt(term.variance * term.cost) for term in terms)
    counts = [1.05 * effort * math.sqrt(t.variance / t.cost) / error**2 for t in terms]
    for n, share in (-1, 1 / 9), (-2, 2 / 9):
        counts[n] = max(counts[n], terms[n].variance / (share * allowed or math.inf) ** 2)
    return [math.ceil(count) for count in counts]


def _base_level(ladder: Ladder, done: Done, finest: int) -> int:
    """The one that makes the whole cheapest, by the first jobs. Two changes must lie above it."""
    firsts = {level: of_level(done, "pair", level)[:1] for level in range(1, finest + 1)}
    pairs = [Term.of(ladder, "pair", level, reports) for level, reports in firsts.items()]
    own = [Term.of(ladder, "single", n, [reports[0]["own"]]) for n, reports in firsts.items()]
    variance = float(np.median([term.variance for term in own]))

    def effort(base: int) -> tuple[int, float]:
        lost = sum(firsts[term.level][0]["lost"] for term in pairs[base:])
        changes = sum(math.sqrt(term.variance * term.cost) for term in pairs[base:])
        return lost, math.sqrt(variance * ladder.seconds(base)) + changes

    return min(range(finest - 1), key=effort)


def _cost(ladder: Ladder, kind: str, level: int) -> float:
    if kind == "single":
        return ladder.seconds(level)
    return (2 if ladder.modes else 1) * ladder.seconds(level) + ladder.seconds(level - 1)


def _first_job(ladder: Ladder, kind: str, level: int) -> Job:
    count = int(np.clip(_PILOT_SECONDS / _cost(ladder, kind, level), _FEWEST, _MOST))
    return Job(ladder.strength, kind, level, 0, count if ladder.is_random else 1)


def _more_jobs(ladder: Ladder, terms: list[Term], more: list[int]) -> list[Job]:
    """Their sizes follow from the work alone, so the answer is the same on any number of ranks."""
    total = sum(max(count, 0) * term.cost for term, count in zip(terms, more, strict=True))
    seconds, jobs = np.clip(total / _JOBS, _SHORTEST_JOB, _LONGEST_JOB), []
    for term, count in zip(terms[::-1], more[::-1], strict=True):
        size = min(max(int(seconds / term.cost), 8), max(count, 8))
        indices = range(term.jobs, term.jobs + math.ceil(max(count, 0) / size))
        jobs += [Job(ladder.strength, term.kind, term.level, index, size) for index in indices]
    return jobs


def _row(ladder: Ladder, term: Term) -> dict[str, float]:
    sizes = {"cells": ladder.cells(term.level), "step": ladder.step(term.level)}
    return sizes | {"members": term.count, "mean": term.mean, "variance": term.variance}
