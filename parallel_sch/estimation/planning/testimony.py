"""The guards that judge a witness's members. They find what no correction can show."""

from typing import NamedTuple

import numpy as np

from parallel_sch.engines.catalogue import engine_for_breaking
from parallel_sch.estimation.levels.levels import Levels
from parallel_sch.estimation.methods.multilevel import MOST_YET_TO_COME
from parallel_sch.estimation.planning import guards
from parallel_sch.estimation.planning.guards import Objection, Remedy
from parallel_sch.estimation.question.question import NUDGE, Question
from parallel_sch.estimation.workers.witness import Testimony, Trace
from parallel_sch.wording import changed

_UNFELT = 0.1  # of the precision of the answer
_NOT_FALLING = 2**-0.25  # a ratio of corrections, halfway from order ½ to no fall at all
_FAR_AHEAD = 1e4  # times a correction: what it would be if it doubled on every possible level


class Precision(NamedTuple):
    share: float
    """Half the interval's width, over the spread of single members."""
    tolerance: float


def doubts(heard: Testimony, levels: Levels, precision: Precision) -> list[Objection]:
    """Gather a witness's doubts. One that a finer witness might clear has that as its remedy."""
    found = [
        Objection("raised sign", sentence, Remedy.NONE if persists else Remedy.FINER_LEVEL)
        for sentence, persists in heard.signs.items()
    ]
    for name, theirs in () if found else heard.second_trace.items():
        ours = heard.trace[name]
        if _is_beyond(theirs[-1], ours[-1], _predicted(ours) + _predicted(theirs), precision):
            found.append(guards.objection("engines disagree", name))
    return found or not_settled(heard.trace, levels.question, precision.tolerance)


def for_good(doubts: list[Objection], heard: Testimony | None, levels: Levels) -> list[Objection]:
    """Make doubts final, and name the second engine if it gave the witness's members values."""
    final = [doubt._replace(remedy=Remedy.NONE) for doubt in doubts]
    is_named = any("solver.engine" in doubt.sentence for doubt in doubts)
    if final and heard and heard.second_trace and not is_named:
        engine = engine_for_breaking(levels.study(0))
        changes = {"solver.engine": engine, "solver.breaking": "conserve"}
        advice = f" Or use {changed(changes)}, which has no grid."
        final[-1] = final[-1]._replace(sentence=final[-1].sentence + advice)
    return final


def not_settled(trace: Trace, question: Question, tolerance: float) -> list[Objection]:
    """Object to a variable that runs away. The levels may then agree on a verdict for ever."""
    guides = {name: np.array(by_level[-1]) for name, by_level in trace.items()}
    for name, by_level in trace.items():
        with np.errstate(invalid="ignore", divide="ignore"):
            changes = np.diff(by_level[-4:], axis=0)
            runs_away = (changes[1:] / changes[:-1] > _NOT_FALLING).all(axis=0)
            ahead = guides | {name: guides[name] + _FAR_AHEAD * changes[-1]}
            matters = np.abs(question.of_guides(ahead) - question.of_guides(guides)) > tolerance
        if np.mean(runs_away & matters) > 1 / 4:
            return [guards.objection("not settled", name)]
    return []


def blind_levels(trace: Trace, finest: int, precision: Precision) -> list[Objection]:
    """Object if a finer witness sees more than the answer's last correction allows for."""
    found = []
    for name, by_level in trace.items():
        with np.errstate(invalid="ignore"):
            last = _typical(np.subtract(by_level[finest], by_level[finest - 1]))
        if _is_beyond(by_level[-1], by_level[finest], MOST_YET_TO_COME * last, precision):
            found.append(guards.objection("blind levels", name))
    return found


def _predicted(by_level: list[list[float]]) -> float:
    """The most that a typical member may yet change, by its last two corrections."""
    with np.errstate(invalid="ignore"):
        before, last = np.diff(by_level[-3:], axis=0)
    return MOST_YET_TO_COME * max(_typical(last), _typical(before) / 2)


def _is_beyond(
    truer: list[float], own: list[float], predicted: float, precision: Precision
) -> bool:
    """Whether a typical member differs by more than is predicted, and by enough to matter."""
    with np.errstate(invalid="ignore"):
        size = _typical(np.array(truer))
        spread = _typical(np.array(truer) - np.median(truer)) or size
        unfelt = _UNFELT * precision.share * spread + NUDGE * size
        return _typical(np.subtract(truer, own)) > predicted + unfelt


def _typical(values: np.ndarray) -> float:
    known = np.abs(values[~np.isnan(values)])
    return float(np.median(known)) if len(known) else 0.0
