"""A small probability, from independent runs of subset simulation on three levels.

The members of one run are correlated, so only the scatter between runs gives an honest error.
Errors here are those of the logarithm.
"""

import math
from typing import NamedTuple

import numpy as np

from parallel_sch.estimation.jobs import (
    Done,
    Finding,
    Job,
    Report,
    Tolerance,
    no_convergence,
    of_level,
    why_undefined,
)
from parallel_sch.estimation.levels import Ladder

_FIRST_TOP, _LAST_TOP = 3, 6  # the finest of the three levels
_POPULATION, _FEWEST_MEMBERS, _MOST_VALUES = 480, 160, 2**24
_PILOT_RUNS, _FEWEST_RUNS, _MANY_RUNS = 4, 8, 32  # on each level
_BIAS_SHARE = 0.5  # of the tolerance
_DOUBT_SHARE = 0.75  # The size of a noisy change already holds some of its own error.
_CURVE_POINTS = 60

Runs = list[Report]


class Pooled(NamedTuple):
    """What the runs on three levels come to."""

    value: float
    quantile: float  # Student's, for 95%
    error: float  # of sampling, times that
    bias: float
    doubt: float  # the standard error of the bias
    shifts: tuple[float, float, float]  # from each level to the finest
    largest_share: float  # of one run in the value

    @property
    def width(self) -> float:
        doubt = self.quantile * self.doubt * _DOUBT_SHARE
        return min(math.hypot(self.error, doubt) + self.bias, 50)


def assess(ladder: Ladder, done: Done, tolerance: Tolerance) -> Finding:
    top = max([_FIRST_TOP, *(job.level for job in done if job.kind == "subsets")])
    runs = {level: of_level(done, "subsets", level) for level in range(top - 2, top + 1)}
    found, everything = Finding("subsets"), [run for own in runs.values() for run in own]
    if jobs := _jobs(ladder, runs, _PILOT_RUNS):
        found.jobs = jobs
        return found
    if reason := why_undefined(everything):
        return found.give_up(reason)
    signs = runs[top][0].get("doubts", {})
    if "broken on a mesh" in signs:
        return found.give_up(signs["broken on a mesh"])

    if any("bound" in run for run in runs[top]):
        is_coarse = any(run.get("is_near") for run in runs[top])
        _bound(found, runs[top] + runs[top - 1], tolerance)
    elif not (is_coarse := any("bound" in run for run in everything)):
        pooled = _pooled(runs)
        _describe(found, ladder, runs, pooled)
        if len(runs[top]) >= _MANY_RUNS and pooled.largest_share > 1 / 4:
            return found.give_up(
                "One run carries a quarter of the answer, so the moves mix too badly for an honest "
                "interval. Try a nearer threshold."
            )
        allowed = math.asinh(tolerance.at(found.value) / found.value)
        found.met = bool(pooled.width <= allowed and len(runs[top]) >= _FEWEST_RUNS)
        if not found.met:
            _plan_more(found, ladder, runs, pooled, allowed)
            is_coarse = pooled.bias - 2 * pooled.doubt > _BIAS_SHARE * allowed
    if is_coarse or signs:
        found.met, found.reasons = False, []
        found.jobs = _jobs(ladder, {top + 1: []}, _PILOT_RUNS)
        if top == _LAST_TOP or not ladder.can_reach(top + 2):
            reason = no_convergence(ladder.cells(top), ladder.step(top))
            return found.give_up(reason, *signs.values())
    return found


def _bound(found: Finding, runs: Runs, tolerance: Tolerance) -> None:
    found.value = float(np.mean([run["probability"] for run in runs]))
    found.low, found.high = 0.0, max(run.get("bound", 10 * run["probability"]) for run in runs)
    found.met = found.high / 2 <= tolerance.at(found.value)
    if not found.met:
        found.reasons = [
            f"The event was not reached, so there is only an upper bound, {found.high:.2g}. It may "
            "be impossible. Try a nearer threshold, or an absolute tolerance."
        ]


def _pooled(runs: dict[int, Runs]) -> Pooled:
    from scipy.special import stdtrit

    lowest, middle, top = runs.values()
    (before, before_error), (change, change_error) = _change(lowest, middle), _change(middle, top)
    # Runs on the middle level count too, once they are corrected by the change.
    estimates = np.append(_probabilities(top), _probabilities(middle) * math.exp(change))
    value, quantile = float(estimates.mean()), stdtrit(len(estimates) - 2, 0.975)
    scatter = estimates.std(ddof=1) / value / math.sqrt(len(estimates))
    return Pooled(
        value=value,
        quantile=quantile,
        error=quantile * math.hypot(scatter, change_error * len(middle) / len(estimates)),
        bias=max(abs(change), abs(before) / 2),
        doubt=max(change_error, before_error / 2),
        shifts=(before + change, change, 0),
        largest_share=estimates.max() / estimates.sum(),
    )


def _describe(found: Finding, ladder: Ladder, runs: dict[int, Runs], pooled: Pooled) -> None:
    value, width, (_, middle, top) = pooled.value, pooled.width, runs.values()
    found.value, found.low, found.high = value, value * math.exp(-width), value * math.exp(width)
    found.bias = value * math.sinh(width - pooled.error)
    found.levels = [
        {"cells": ladder.cells(n), "step": ladder.step(n), "runs": len(own)}
        | {"mean": float(_probabilities(own).mean()), "ratio to the finest": math.exp(-shift)}
        for (n, own), shift in zip(runs.items(), pooled.shifts, strict=True)
    ]
    found.curve = _curve(ladder, top + middle, value, width - pooled.error, pooled.quantile)


def _plan_more(
    found: Finding, ladder: Ladder, runs: dict[int, Runs], pooled: Pooled, allowed: float
) -> None:
    top, sure_bias = max(runs), max(pooled.bias - pooled.doubt, 0)
    count, room = len(runs[top]), max(allowed - sure_bias, (1 - _BIAS_SHARE) * allowed)
    wanted = max(math.ceil(count * ((pooled.width - sure_bias) / room) ** 2), count + _PILOT_RUNS)
    found.jobs = _jobs(ladder, runs, min(wanted, 2 * count), doubled=top - 1)
    paces = (np.median([run["seconds"] for run in own]) for own in (*runs.values(), runs[top - 1]))
    found.seconds_left = float((wanted - count) * sum(paces))


def _probabilities(runs: Runs) -> np.ndarray:
    return np.array([run["probability"] for run in runs])


def _change(coarse: Runs, fine: Runs) -> tuple[float, float]:
    """From one level to the next, and its standard error.

    P(fine) / P(coarse) = P(fine | coarse) / P(coarse | fine), however much the two disagree on
    single members. Those shares scatter far less than the probabilities do.
    """
    logarithms, errors = [], []
    for runs, name in (coarse, "finer"), (fine, "coarser"):
        shares = np.array([run[name] for run in runs]) + 1e-3
        logarithms.append(math.log(shares.mean()))
        errors.append(shares.std(ddof=1) / shares.mean() / math.sqrt(len(runs)))
    return logarithms[0] - logarithms[1], math.hypot(*errors)


def _curve(
    ladder: Ladder, runs: Runs, end: float, bias: float, quantile: float
) -> dict[str, list[float]]:
    """The bias is known only at the end. It is taken to grow with the depth of the tail."""
    curves = [
        np.array([*(m for m in run["curve"] if m[0] < 0 < m[1]), [0, run["probability"]]])
        for run in runs
    ]
    scores = np.linspace(max(curve[0, 0] for curve in curves), 0, _CURVE_POINTS)
    tails = np.exp([np.interp(scores, curve[:, 0], np.log(curve[:, 1])) for curve in curves])
    mean = tails.mean(axis=0)
    depth = np.log(mean) / min(np.log(mean[-1]), -1e-9)
    error = quantile * tails.std(axis=0, ddof=1) / mean / math.sqrt(len(runs))
    value, width = mean * (end / mean[-1]) ** depth, error + bias * depth
    number, sense = ladder.quantity.threshold or (0, 1)
    columns = {"threshold": number + sense * scores, "value": value}
    columns |= {"low": value * np.exp(-width), "high": np.minimum(value * np.exp(width), 1)}
    return {name: column.tolist() for name, column in columns.items()}


def _jobs(ladder: Ladder, runs: dict[int, Runs], count: int, doubled: int = 0) -> list[Job]:
    """To bring each level up to that many runs, or twice as many, the dearest first."""
    return [
        Job(ladder.strength, "subsets", level, number, members)
        for level in sorted(runs, reverse=True)
        for members in [max(min(_MOST_VALUES // ladder.size(level), _POPULATION), _FEWEST_MEMBERS)]
        for number in range(len(runs[level]), count * (1 + (level == doubled)))
    ]
