"""The reasons to withhold an answer: one named test for each, with its sentence.

The two methods assume a value in every member, a finite variance, and errors that fall from level
to level. Each guard looks for one way in which that can fail, and returns an Objection or None.
Those that judge a witness are in `testimony.py`.
"""

from __future__ import annotations

import enum
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from parallel_sch.estimation.levels import observation, values
from parallel_sch.estimation.methods.multilevel import STUDENT, Interval, LevelTerm
from parallel_sch.estimation.methods.summaries import EXTREMES, SampleSummary
from parallel_sch.estimation.methods.tails import Run

_MANY_RUNS = 32  # Runs that still disagree then are taken to do so for good.
_NO_VARIANCE = 0.5  # Hill's index, from which a tail has no variance
_MANY_FOR_A_TAIL = 2000  # members, of which the extremes are then the outer 3%
_FAR_OUT = 8  # times the middle one of the extremes. In a normal sample the ratio is under 4.
_MANY_EQUAL = 2**17  # members
_ZERO = 0.01  # Of the spread. A smaller mean would take 40000 independent members for even 100%.
_STUCK_LEVELS = 4  # over which corrections of order ½ fall to a quarter
_DISAGREEING = 3  # times the runs' own error, which leaves out the correlation between stages
_LEAST_OWN_ERROR = 0.01  # Where every member is a hit, a run sees no error of its own.

_TOO_COARSE = {
    "unresolved data": "The profile, the modes or the forcing have detail that the finest level "
    "misses, so the wave may be off by {}. Use smoother data, or a finer study.",
    "blind levels": "At the study's own step and resolution, {} differs by more than the coarser "
    "levels predict.",
    "not settled": "{} runs away from level to level.",
    "engines disagree": "On a second engine, {} has another limit.",
}
_MISSING = {
    observation.NOT_SMOOTH: "{} members broke before the quantity was known, and it has a series "
    "that needs a smooth wave. Ask about breaking_time, or use an earlier time.end.",
    observation.STOPPED: "{} members broke and stopped before the quantity was known. Set "
    '`solver.breaking = "conserve"` or "dissipate", or an earlier time.end.',
    values.UNDECIDED: "In {} members an event has not come by t = {:g}, and the quantity depends "
    "on when it does. {}",
    values.INFINITE: "{} members gave an infinite value, so there is no mean. A slope is infinite "
    "when a wave breaks, and so is the time of an event that has not come by time.end. Ask for a "
    "probability, or cut the value off, as min(time, T) does.",
    values.UNDEFINED: "{} members gave no value, and leaving them out would bias the answer. See "
    "that the quantity is defined in every member, as the logarithm of a negative number is not, "
    "and that every draw is valid. If members fail even on finer levels, try an earlier time.end, "
    "weaker noise, or on particles a higher solver.particle_limit.",
    observation.ACROSS_THE_SEAM: "{} members have a position that passes the seam, at which L "
    "turns into 0, or that is far round the domain from the others. Measure it from a place c "
    "that it stays near, as wrap(peak_position - c) does.",
}
_SENTENCES = {
    **_TOO_COARSE,
    **_MISSING,
    "own level out of reach": "The answer cannot be checked at the study's own step and "
    "resolution, as members with resolution {} and step {:.3g} are too large. Use a longer step.",
    "no convergence": "The error has not fallen far enough by resolution {} and step {:.3g}, and "
    "finer levels would cost too much. Try a looser tolerance or an earlier time.end.",
    "heavy tail": "The tail is too heavy to bound the mean: of {} members, one lies {:.3g} from "
    "the median, and rarer ones may outweigh them all. Ask for its logarithm, or a probability.",
    "no spread": "All {} members gave the same value, which cannot rule out a rare one that "
    "differs. If nothing random can change the quantity, ask for it at strength 0. Otherwise ask "
    "for the probability that it differs, or loosen the tolerance.",
    "near zero": "The value is too near zero for a relative tolerance. Give an absolute one.",
    "on the threshold": "The two sides of the comparison are too near to tell which is larger. Ask "
    "for their difference, to an absolute tolerance.",
    "too many routes": "The event is rare, and can come by more than {} routes, each of which "
    "needs a search of its own. Ask for its parts one by one.",
    "route through the seam": "A search would miss the rare members in which {} passes the seam. "
    "Compare it with a number alone, or measure it from a place c as wrap(peak_position - c) does.",
    "search stalled": "The event can come, but the members that are nearest to it do not lead "
    "there. Compare a series that follows the way in which it comes, such as one peakon's p, or "
    "give an absolute tolerance of at least 0.001.",
    "event not reached": "The rare event was not reached, so its part has only an upper bound, "
    "{:.2g}. It may be impossible. Try a nearer threshold, or an absolute tolerance.",
    "runs disagree": "Independent searches differ by {:.2g} times their own errors, so the event "
    "may have routes that they seldom find. Join one for each by `or`, or try a nearer threshold.",
}


class Remedy(enum.Enum):
    NONE = enum.auto()
    FINER_LEVEL = enum.auto()
    MORE_MEMBERS = enum.auto()


class Objection(NamedTuple):
    guard: str
    sentence: str
    """What is wrong, and what the user can try if the remedy is out of reach."""
    remedy: Remedy = Remedy.NONE
    interval_stands: bool = False
    value_stands: bool = True


def final(objections: Iterable[Objection]) -> list[Objection]:
    """Pick out the objections that no more work can answer, each once."""
    return list(dict.fromkeys(item for item in objections if item.remedy is Remedy.NONE))


def objection(guard: str, *facts: object) -> Objection:
    """Make a guard's objection, with some facts in the gaps of its sentence."""
    remedy = Remedy.FINER_LEVEL if guard in _TOO_COARSE else Remedy.NONE
    stands = guard in ("near zero", "event not reached"), guard not in (*_MISSING, "search stalled")
    return Objection(guard, _SENTENCES[guard].format(*facts), remedy, *stands)


def missing_values(missing: values.Missing, end: float, step: float) -> Objection | None:
    """Object to members without a value. A new end must be a multiple of the study's `step`."""
    cause = next((cause for cause in _MISSING if cause in missing.by_cause), None)
    if cause is None:
        return None
    longer = "Raise time.end until it has come in all of them, or ask for min(time, T)."
    if math.isfinite(missing.end_needed):
        steps = math.ceil(missing.end_needed / step * (1 - 1e-8))
        longer = f"Use `time.end = {steps * step:.12g}`, or a later end."
    return objection(cause, f"{missing.by_cause[cause]} of {missing.tried}", end, longer)


def heavy_tail(sample: SampleSummary) -> Objection | None:
    """Object by Hill's index, less twice its standard error. Too few members call for more."""
    heavy = objection("heavy tail", sample.count, sample.extremes[0])
    if sample.differing < _MANY_FOR_A_TAIL:  # Of a quantity that is mostly 0, only the rest count.
        is_suspect = sample.extremes[0] > _FAR_OUT * sample.extremes[len(sample.extremes) // 2] > 0
        return heavy._replace(remedy=Remedy.MORE_MEMBERS) if is_suspect else None
    index = sample.tail_index * (1 - 2 / math.sqrt(EXTREMES - 1))
    return heavy if index > _NO_VARIANCE else None


def no_spread(sample: SampleSummary, jump: float) -> Objection | None:
    """Give up on members that are all equal, while the interval is too wide or of no width.

    n of them show only that any other value has a chance under 3/n. `jump` stands for its size.
    """
    if jump and sample.count < _MANY_EQUAL:
        return None
    return objection("no spread", sample.count)._replace(interval_stands=bool(jump))


def is_near_zero(found: Interval, spread: float) -> bool:
    """Whether no relative tolerance can be met. `spread` is the quantity's size in a member."""
    return abs(found.value) + found.half_width < _ZERO * spread


def is_stuck(corrections: Sequence[LevelTerm]) -> bool:
    """Whether the last two corrections are still over half of those from four levels before."""
    earlier = corrections[-_STUCK_LEVELS - 2 : -_STUCK_LEVELS]
    largest = max((abs(term.mean) + STUDENT * term.error for term in earlier), default=0)
    least = min(abs(term.mean) - STUDENT * term.error for term in corrections[-2:])
    return len(earlier) == 2 and least > largest / 2


def runs_disagree(runs: Sequence[Run]) -> Objection | None:
    """Object to runs that scatter by far more than their own errors, and so found other routes."""
    found = np.array([run.value for run in runs])
    own_error = max(math.sqrt(np.mean([run.squared_variation for run in runs])), _LEAST_OWN_ERROR)
    times = float(np.std(found / found.mean(), ddof=1)) / own_error
    remedy = Remedy.NONE if len(runs) >= _MANY_RUNS else Remedy.MORE_MEMBERS
    return (
        objection("runs disagree", times)._replace(remedy=remedy) if times > _DISAGREEING else None
    )
