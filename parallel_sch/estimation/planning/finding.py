"""The state of an estimate at one strength."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from parallel_sch.estimation.planning.guards import Objection
from parallel_sch.estimation.planning.ledger import AnyJob
from parallel_sch.notebook import Documented
from parallel_sch.wording import to_precision, with_interval

# The values of Finding.method, which files and scripts rely on.
PILOT = "pilot"
MULTILEVEL = "multilevel"
SUBSETS = "subsets"


class Tolerance(NamedTuple):
    absolute: float | None
    relative: float | None

    def at(self, value: float) -> float:
        """The most that half the interval's width may be. Either tolerance will do."""
        return max(self.absolute or 0, (self.relative or 0) * abs(value))


@dataclass
class Finding(Documented):
    """The answer at one strength, and how it was found."""

    _supported = (
        "value low high met method sampling_error bias levels rates own_level curve reasons "
        "guards seconds_left describe"
    )

    method: str = PILOT
    """The method: "multilevel" or "subsets", or "pilot" until one of them has been chosen."""
    value: float = math.nan
    """The mean or the probability."""
    low: float = -math.inf
    """The lower end of the 95% interval."""
    high: float = math.inf
    """The upper end of the 95% interval."""
    bias: float = math.nan
    """The part of half the interval's width that allows for the step and the resolution."""
    sampling_error: float = math.nan
    """The part of half the interval's width that allows for chance."""
    met: bool = False
    """Whether the tolerance is met."""
    reasons: list[str] = field(default_factory=list)
    """Why no more work will meet the tolerance, if that is so."""
    guards: list[str] = field(default_factory=list)
    """The name of the guard behind each reason."""
    levels: list[dict[str, float]] = field(default_factory=list)
    """The table of levels that `parallel-sch report` prints, as a list of rows."""
    rates: dict[str, float] = field(default_factory=dict)
    """Giles's rates "alpha", "beta" and "gamma", of the levels' means, variances and costs."""
    own_level: dict[str, float] = field(default_factory=dict)
    """The "cells", "step" and "members" of the check at the study's own step, if one was needed."""
    curve: dict[str, list[float]] = field(default_factory=dict)
    """A rare event's probability of passing each "threshold", with its "low" and "high"."""
    jobs: list[AnyJob] = field(default_factory=list)
    """The jobs to do next."""
    seconds_left: float = 0.0
    """The time that the rest of the work is expected to take on one core."""

    def withhold(self, *objections: Objection) -> Finding:
        """End without meeting the tolerance. An interval that does not stand becomes (−∞, ∞)."""
        if not all(objection.interval_stands for objection in objections):
            self.low = -math.inf
            self.high = math.inf
        if not all(objection.value_stands for objection in objections):
            self.value = self.bias = self.sampling_error = math.nan
            self.levels = []
            self.rates = {}
            self.curve = {}
        self.met = False
        self.jobs = []
        self.seconds_left = 0.0
        self.reasons = [objection.sentence for objection in objections]
        self.guards = [objection.guard for objection in objections]
        return self

    def as_probability(self) -> Finding:
        """Cut the value and the interval to [0, 1]."""
        self.value = float(min(max(self.value, 0), 1))
        self.low = float(min(max(self.low, 0), 1))
        self.high = float(min(max(self.high, 0), 1))
        return self

    def describe(self) -> str:
        """Write the value and its interval, with as many digits as the interval calls for."""
        if math.isnan(self.value):
            return "no value" if self.reasons else "not known yet"
        if self.method == PILOT:
            return f"about {to_precision(self.value, self.high - self.low)}"
        return with_interval(self.value, self.low, self.high)
