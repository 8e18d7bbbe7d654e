"""The value of a rare event and its interval, from independent subset simulations on three levels.

The members of one run are correlated, so only the scatter between runs gives an honest error. The
bias comes from running each level's rare members on the levels beside it. Errors in this file are
those of the value's logarithm.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from parallel_sch.estimation.multilevel import Bias, Term, remaining_bias

_LEAST_OVERLAP = 1e-3  # Keeps a logarithm finite where two levels share no hit.
_WIDEST = 50  # Keeps an exponential finite.
_BIAS_ERROR_SHARE = 0.75  # The size of a noisy correction already holds some of its own error.
_LUCKIEST = 10  # times the value of one run, over which the truth is not taken to lie
_CURVE_POINTS = 60


@dataclass(frozen=True)
class Run:
    """What is kept of one subset simulation."""

    value: float
    squared_variation: float = math.nan
    """The run's own estimate of its variance over the square of its value."""
    curve: list[tuple[float, float]] = field(default_factory=list)
    finer: float = math.nan
    """The `overlap` of its hits with the same members on the level above."""
    coarser: float = math.nan
    bound: float | None = None
    """If the event was not reached: the most that the size of the value can be."""
    is_near: bool = False
    """If it was not reached: whether a finer level might reach it."""


class Levels(NamedTuple):
    """The runs on three successive levels."""

    lowest: Sequence[Run]
    middle: Sequence[Run]
    top: Sequence[Run]


class Tail(NamedTuple):
    """A 95% interval for the limit of the levels: the value times or over e^width."""

    value: float
    sampling: float
    bias: Bias
    student: float
    """The 97.5% point of Student's law for this many runs."""
    ratios: tuple[float, float, float]
    """Of each level's value to the top one's."""

    @property
    def width(self) -> float:
        bias_error = _BIAS_ERROR_SHARE * self.student * self.bias.error
        return min(math.hypot(self.sampling, bias_error) + self.bias.size, _WIDEST)

    @property
    def sampling_error(self) -> float:
        """Half the width that the interval of the value itself would have from sampling alone."""
        return abs(self.value) * math.sinh(self.sampling)

    @property
    def half_width(self) -> float:
        """Of the interval of the value itself."""
        return abs(self.value) * math.sinh(self.width)

    @property
    def ends(self) -> list[float]:
        return sorted([self.value * math.exp(-self.width), self.value * math.exp(self.width)])


def overlap(weights: np.ndarray, on_other_level: np.ndarray) -> float:
    """For a probability, the share of a level's hits that are hits on another level too."""
    return float(np.minimum(abs(weights), abs(on_other_level)).sum() / abs(weights).sum())


def correction(coarse: Sequence[Run], fine: Sequence[Run]) -> Term:
    """The logarithm of the ratio of two levels' values.

    P(fine) / P(coarse) = P(fine | coarse) / P(coarse | fine), however much the two disagree on
    single members. Those shares scatter far less than the probabilities do.
    """
    upwards = _logarithm([run.finer + _LEAST_OVERLAP for run in coarse])
    downwards = _logarithm([run.coarser + _LEAST_OVERLAP for run in fine])
    return Term(upwards.mean - downwards.mean, math.hypot(upwards.error, downwards.error))


def _logarithm(values: Sequence[float] | np.ndarray) -> Term:
    """Of the size of the mean of independent values."""
    size = abs(np.mean(values))
    return Term(math.log(size), float(np.std(values, ddof=1) / size / math.sqrt(len(values))))


def values_on_top(runs: Levels) -> np.ndarray:
    """Runs on the lower levels count too, once they are corrected. The lowest come first."""
    last = correction(runs.middle, runs.top).mean
    both = correction(runs.lowest, runs.middle).mean + last
    pairs = zip(runs, np.exp([both, last, 0]), strict=True)
    return np.array([ratio * run.value for own, ratio in pairs for run in own])


def pooled(runs: Levels, rate: float = 1, other_bias: float = 0) -> Tail:
    """The arguments are those of `multilevel.interval`."""
    from scipy.special import stdtrit

    before = correction(runs.lowest, runs.middle)
    last = correction(runs.middle, runs.top)
    variances = _variances(runs)
    student = float(stdtrit(_degrees_of_freedom(variances, list(map(len, runs))), 0.975))
    bias = remaining_bias(before, last, rate, _next_fall(runs.top) if last.mean < 0 else math.inf)
    return Tail(
        value=float(values_on_top(runs).mean()),
        sampling=student * math.sqrt(variances.sum()),
        bias=Bias(bias.size + other_bias, bias.error),
        student=student,
        ratios=(math.exp(-before.mean - last.mean), math.exp(-last.mean), 1),
    )


def _variances(runs: Levels) -> np.ndarray:
    """What the runs of each level add to that of the pooled logarithm, by the delta method.

    A run bears on it through its own value, and through the corrections of the runs below.
    """
    values = values_on_top(runs)
    shares = np.split(values / values.sum(), np.cumsum(list(map(len, runs)))[:-1])
    effects = [own - 1 / len(values) for own in shares]
    corrected = 0.0  # the share of the value that a correction multiplies
    for n, (coarse, fine) in enumerate(itertools.pairwise(runs)):
        corrected += shares[n].sum()
        effects[n] += corrected * _effects([run.finer + _LEAST_OVERLAP for run in coarse])
        effects[n + 1] -= corrected * _effects([run.coarser + _LEAST_OVERLAP for run in fine])
    return np.array([np.sum(own**2) * len(own) / (len(own) - 1) for own in effects])


def _effects(values: Sequence[float]) -> np.ndarray:
    """Of each value on the logarithm of their mean."""
    return np.array(values) / sum(values) - 1 / len(values)


def _degrees_of_freedom(variances: np.ndarray, counts: Sequence[int]) -> float:
    """Of the sum of variances from so many runs each, by the Welch-Satterthwaite equation."""
    each = np.array(counts) - 1
    if not variances.any():
        return float(each.sum())
    return float(1 / np.sum((variances / variances.sum()) ** 2 / each))


def _next_fall(top: Sequence[Run]) -> float:
    """The most that the value can fall on the level above, which keeps that share of the hits."""
    return max(-_logarithm([run.finer + _LEAST_OVERLAP for run in top]).mean, 0)


def bound(runs: Sequence[Run]) -> float:
    """On the size of the value, where some of the runs did not reach the event."""
    return max(_LUCKIEST * abs(run.value) if run.bound is None else run.bound for run in runs)


class Curve(NamedTuple):
    score: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


def curve(runs: Levels, tail: Tail) -> Curve:
    """The probability of passing each score up to 0, with its 95% band.

    The bias is known only at 0. It is taken to grow with the depth of the tail.
    """
    curves = [
        np.array([*(mark for mark in run.curve if mark[0] < 0 < mark[1]), (0, run.value)])
        for run in itertools.chain(*runs)
    ]
    scores = np.linspace(max(marks[0, 0] for marks in curves), 0, _CURVE_POINTS)
    chances = np.exp([np.interp(scores, marks[:, 0], np.log(marks[:, 1])) for marks in curves])
    mean = chances.mean(axis=0)
    depth = np.log(mean) / min(np.log(mean[-1]), -np.finfo(float).eps)
    value = mean * (tail.value / mean[-1]) ** depth
    sampling = tail.student * chances.std(axis=0, ddof=1) / mean / math.sqrt(len(curves))
    width = sampling + (tail.width - tail.sampling) * depth
    high = np.minimum(value * np.exp(width), 1)
    return Curve(scores, value, value * np.exp(-width), high)
