"""Multilevel Monte Carlo: the mean on a coarse level, plus the mean change to each finer one."""

from __future__ import annotations

import math

import numpy as np

from parallel_sch.estimation.jobs import (
    Done,
    Finding,
    Job,
    Tolerance,
    Z,
    no_convergence,
    of_level,
    why_undefined,
)
from parallel_sch.estimation.levels import Ladder
from parallel_sch.estimation.terms import Term, sample_cost, terms_between

_FEWEST, _MOST, _PILOT_SECONDS = 32, 512, 0.3  # members in the first job of a level
_BIAS_SHARE = 0.4  # of the tolerance
_HIDDEN = 1 / 8  # of the standard error. A smaller bias can wait, as fine levels are dear.
_GROWTH = 8  # the most by which a count rises in one round
_NEGLIGIBLE = 1e-12
_ZERO = 0.01  # Of the spread. A smaller mean would take 40000 members for even 100%.
_SHORTEST_JOB, LONGEST_JOB, _JOBS = 0.1, 10.0, 256  # seconds; and the jobs to aim for in a round


def assess(ladder: Ladder, done: Done, tolerance: Tolerance) -> Finding:
    finest = max((job.level for job in done if job.kind == "pair"), default=0)
    levels = range(1, max(finest, ladder.pilot_levels) + 1)
    if missing := [level for level in levels if not of_level(done, "pair", level)]:
        return Finding(jobs=[_first_job(ladder, "pair", level) for level in missing])
    base = _base_level(ladder, done, finest)
    if not of_level(done, "single", base):
        return Finding(jobs=[_first_job(ladder, "single", base)])

    terms = terms_between(ladder, done, base, finest)
    value, (bias, doubt) = sum(term.mean for term in terms), _bias(*terms[-2:])
    bias += ladder.missed(finest) * max(abs(value), math.sqrt(terms[0].variance))
    half = Z * _error(terms) + bias + doubt
    found = Finding("multilevel", value, value - half, value + half, bias + doubt)
    found.levels = [_row(ladder, term) for term in terms]

    signs = of_level(done, "pair", finest)[0]["doubts"]
    if reason := _why_no_mean(done, terms, signs):
        return found.give_up(reason)
    if ladder.is_random and not ladder.quantity.condition and terms[0].may_be_heavy_tailed:
        # Settled first: such a tail would pass for bias on level after level.
        found.jobs = _more_jobs(ladder, terms[:1], [terms[0].count])
    elif not tolerance.absolute and abs(value) + half < _ZERO * _spread(terms, ladder):
        found.reasons = [
            "The value is too near zero for a relative tolerance. Give an absolute one."
        ]
    else:
        _plan(found, ladder, terms, tolerance, doubt, list(signs.values()))
    return found


def _why_no_mean(done: Done, terms: list[Term], signs: dict[str, str]) -> str | None:
    reports = [report for term in terms for report in of_level(done, term.kind, term.level)]
    if reason := why_undefined(reports) or signs.get("broken on a mesh"):
        return reason
    if terms[0].is_heavy_tailed:
        return (
            f"The tail is too heavy for a mean: of {terms[0].count} members, one lies "
            f"{terms[0].extremes[0]:.3g} from the median. Ask for the mean of its logarithm, or "
            "for the probability of passing a threshold."
        )
    return None


def _plan(
    found: Finding,
    ladder: Ladder,
    terms: list[Term],
    tolerance: Tolerance,
    doubt: float,
    signs: list[str],
) -> None:
    """Say whether the tolerance is met, and if not, whether a finer level or more members come."""
    error, bias, finest = _error(terms), found.bias - doubt, terms[-1].level
    allowed = tolerance.at(found.value) + _NEGLIGIBLE * abs(found.value)
    if ladder.quantity.condition and not ladder.is_random:
        allowed = abs(found.value) / 2
    # A value that may be zero says little of what a relative tolerance will come to.
    target = max(allowed, tolerance.at(Z * error) * (not tolerance.absolute))
    is_wide = Z * error + found.bias > allowed
    bias_shows = is_wide and found.bias > _HIDDEN * error
    is_coarse = bias - doubt > _BIAS_SHARE * target or doubt < target / 8 < found.bias / 4.5
    needs_finer = bool(signs) or (bias_shows and is_coarse)
    if needs_finer and (not ladder.can_reach(finest + 1) or _is_stuck(terms)):
        found.give_up(no_convergence(ladder.cells(finest), ladder.step(finest)), *signs)
        return

    finer = [_first_job(ladder, "pair", finest + 1)]
    if not ladder.is_random:  # Only a finer level can help.
        found.met = not (is_wide or signs)
        found.jobs = finer * (not found.met and ladder.can_reach(finest + 1))
        return
    counts = _counts(terms, target, found.bias)
    lacking = [max(n - term.count, 0) for term, n in zip(terms, counts, strict=True)]
    found.seconds_left = sum(n * term.pace for term, n in zip(terms, lacking, strict=True))
    unsure = [term for term in terms if _is_unsure(term, error, allowed, ladder)]
    found.met = not (is_wide or unsure or signs)
    if needs_finer or (bias_shows and _finer_pays(terms, target, bias, doubt, ladder)):
        found.jobs = finer
    elif not found.met:
        more = [
            max(min(n, (_GROWTH - 1) * term.count), term.count * (term in unsure))
            * (is_wide or term in unsure)
            for term, n in zip(terms, lacking, strict=True)
        ]
        found.jobs = _more_jobs(
            ladder, terms, more if any(more) else [t.count // 4 + 1 for t in terms]
        )


def _error(terms: list[Term]) -> float:
    return math.sqrt(sum(term.error**2 for term in terms))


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
    if ladder.quantity.condition:
        return False
    return bool(term.extremes[0] / term.count > max(error / 2, allowed / 8))


def _counts(terms: list[Term], allowed: float, bias: float) -> list[int]:
    """The cheapest that meet the tolerance, and that leave the bias known well enough."""
    error = (allowed - min(bias, 0.55 * allowed)) / Z or math.inf
    effort = sum(math.sqrt(term.variance * term.cost) for term in terms)
    counts = [1.05 * effort * math.sqrt(t.variance / t.cost) / error**2 for t in terms]
    for n, share in (-1, 1 / 9), (-2, 2 / 9):
        counts[n] = max(counts[n], terms[n].variance / (share * allowed or math.inf) ** 2)
    return [math.ceil(count) for count in counts]


def _finer_pays(
    terms: list[Term], allowed: float, bias: float, doubt: float, ladder: Ladder
) -> bool:
    """Whether halving the bias would save more members than another level costs."""
    last = terms[-1]
    if not (bias > 2 * doubt and ladder.can_reach(last.level + 1)):
        return False

    def costs(remaining: float) -> list[float]:
        counts = _counts(terms, allowed, remaining + doubt)
        return [max(n, term.count) * term.cost for term, n in zip(terms, counts, strict=True)]

    halved, first = costs(bias / 2), _first_job(ladder, "pair", last.level + 1)
    level = max(2 * halved[-1], first.members * sample_cost(ladder, "pair", first.level))
    return sum(halved) + level < sum(costs(bias))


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


def _first_job(ladder: Ladder, kind: str, level: int) -> Job:
    count = int(np.clip(_PILOT_SECONDS / sample_cost(ladder, kind, level), _FEWEST, _MOST))
    return Job(ladder.strength, kind, level, 0, count if ladder.is_random else 1)


def _more_jobs(ladder: Ladder, terms: list[Term], more: list[int]) -> list[Job]:
    """Their sizes follow from the work alone, so the answer is the same on any number of ranks."""
    total = sum(count * term.cost for term, count in zip(terms, more, strict=True))
    seconds, jobs = np.clip(total / _JOBS, _SHORTEST_JOB, LONGEST_JOB), []
    for term, count in zip(terms[::-1], more[::-1], strict=True):
        size = min(max(int(seconds / term.cost), 8), max(count, 8))
        indices = range(term.jobs, term.jobs + math.ceil(count / size))
        jobs += [Job(ladder.strength, term.kind, term.level, index, size) for index in indices]
    return jobs


def _row(ladder: Ladder, term: Term) -> dict[str, float]:
    sizes = {"cells": ladder.cells(term.level), "step": ladder.step(term.level)}
    return sizes | {"members": term.count, "mean": term.mean, "variance": term.variance}
