"""The pieces of work that an estimate is made of, and what a method makes of their results."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

Z = 1.96
SIGN_TOLERANCE = 0.05  # Errors that signs only estimate are measured here, unless they are gross.

_KINDS = "single", "pair", "subsets"


class Job(NamedTuple):
    """What comes of it depends on these and the seed alone, and not on who does it or when."""

    strength: float
    kind: str
    level: int
    number: int  # among those of its strength, kind and level
    members: int

    def random(self, seed: int) -> np.random.Generator:
        key = _KINDS.index(self.kind), self.level, self.number
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


Report = dict[str, Any]
"""Of a finished job: plain data, and small."""

Done = Mapping[Job, Report]


class Tolerance(NamedTuple):
    absolute: float | None
    relative: float | None

    def at(self, value: float) -> float:
        """Either will do."""
        return max(self.absolute or 0, (self.relative or 0) * abs(value))


@dataclass
class Finding:
    """The state of the estimate at one strength."""

    method: str = "pilot"
    value: float = math.nan
    low: float = -math.inf
    high: float = math.inf
    bias: float = math.nan
    """The part of half the width that allows for the step and the resolution."""
    met: bool = False
    reasons: list[str] = field(default_factory=list)
    """Why no more work will help."""
    levels: list[dict[str, float]] = field(default_factory=list)
    curve: dict[str, list[float]] = field(default_factory=dict)
    """Of a tail: the probability of passing each `threshold`, with its `low` and `high`."""
    jobs: list[Job] = field(default_factory=list)
    """What to do next."""
    seconds_left: float = 0.0
    """On one core, for all that seems to be needed, at the pace so far."""

    def give_up(self, *reasons: str) -> Finding:
        """The interval rests on something that has proved untrue."""
        self.low, self.high, self.met, self.jobs = -math.inf, math.inf, False, []
        self.reasons, self.seconds_left = list(reasons), 0
        return self


def of_level(done: Done, kind: str, level: int) -> list[Report]:
    return [done[job] for job in sorted(done) if (job.kind, job.level) == (kind, level)]


def why_undefined(reports: list[Report]) -> str | None:
    """Members without a value are never left out in silence."""
    lost, stopped, endless, tried = (
        sum(report[key] for report in reports) for key in ("lost", "stopped", "endless", "tried")
    )
    if stopped:
        return (
            f"{stopped} of {tried} members broke and stopped before the quantity was known. Set "
            'solver.breaking = "conserve" or "dissipate", or an earlier time.end.'
        )
    if endless:
        return (
            f"The quantity is infinite in {endless} of {tried} members, so has no mean. If it is "
            "the time of an event that may not come, ask for min(time, T), or for a probability."
        )
    if lost:
        return (
            f"{lost} of {tried} members gave no value, even on finer levels, and leaving them out "
            "would bias the answer. Try an earlier time.end or weaker noise, and see that every "
            "draw gives a valid profile and a defined quantity."
        )
    return None


def no_convergence(cells: int, step: float) -> str:
    return (
        f"The error has not fallen far enough by resolution {cells} and step {step:.3g}, and finer "
        "levels would cost too much. Try a looser tolerance, an earlier time.end or another engine."
    )
