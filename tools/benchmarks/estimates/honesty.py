"""Whether the intervals of `estimate` hold the truth, on questions that nobody chose.

The method was tuned on the seeds below those here, so the figures to quote are those of these.
"""

import itertools
import math
import multiprocessing
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

import parallel_sch as sch
from benchmarks.estimates.named_terms import draw_question_of_terms
from benchmarks.estimates.questions import Question, draw_question, draw_uncertain_question
from benchmarks.estimates.wave_questions import draw_questions

SEED = 8
WAVE_SEED = 9
_GENERAL = 500  # questions
_WITH_UNCERTAIN = _GENERAL + 150  # Those have truncated laws, random coefficients or given paths.
QUESTIONS = _WITH_UNCERTAIN + 80  # The last have a damping, a dispersion or noise in parts.
WAVES = 44
_PATIENCE = 120  # seconds, after which a question counts as not met
_PATIENCE_IF_UNSUITED = 30  # Many such questions would never end.
_FAR = 3  # half-widths


class Trial(NamedTuple):
    source: str
    form: str
    series: str
    engine: str
    is_suited: bool
    chance: float
    met: bool
    holds: bool
    half_widths_off: float
    seconds: float
    why_not: str


def attempt(question: Question) -> Trial:
    """Ask one question. The truth may lie anywhere within its own error."""
    warnings.simplefilter("ignore")
    tolerances = question.absolute, question.relative
    patience = _PATIENCE if question.is_suited else _PATIENCE_IF_UNSUITED
    found = sch.estimate(question.study, question.quantity, *tolerances, max_time=patience)
    (own,) = found.findings
    gap = question.exact - own.value
    gap = math.remainder(gap, question.period) if math.isfinite(gap) else gap
    error = max(abs(gap) - question.error, 0)
    half_width = (own.high - own.low) / 2
    return Trial(
        source=question.source,
        form=question.form,
        series=question.series,
        engine=question.study.solver.engine,
        is_suited=question.is_suited,
        chance=question.chance,
        met=own.met,
        holds=own.low - own.value - question.error <= gap <= own.high - own.value + question.error,
        half_widths_off=error / half_width if half_width else math.inf if error else 0,
        seconds=found.core_seconds,
        why_not=", ".join(own.guards) if found.finished else "out of time",
    )


def closed_form(seed: int, number: int) -> Question:
    if number >= _WITH_UNCERTAIN:
        return draw_question_of_terms(seed, number)
    return (draw_question if number < _GENERAL else draw_uncertain_question)(seed, number)


def trial(seed: int, number: int) -> Trial:
    warnings.simplefilter("ignore")
    return attempt(closed_form(seed, number))


def trials_of_wave(seed: int, number: int) -> list[Trial]:
    warnings.simplefilter("ignore")
    return list(map(attempt, draw_questions(seed, number)))


def _by_chance(trial: Trial) -> str:
    if math.isnan(trial.chance):
        return "no event"
    if trial.chance > 1e-2:
        return "over 1e-2"
    return "1e-2 to 1e-5" if trial.chance > 1e-5 else "1e-5 to 1e-8"


def _row(name: str, trials: list[Trial]) -> str:
    met = [trial for trial in trials if trial.met]
    held = sum(trial.holds for trial in met)
    furthest = max((trial.half_widths_off for trial in met), default=0)
    seconds = np.median([trial.seconds for trial in trials])
    share = f"{held} ({held / max(len(met), 1):.0%})"
    return f"| {name} | {len(trials)} | {len(met)} | {share} | {furthest:.1f} | {seconds:.1f} |"


Families = Mapping[str, Callable[[Trial], str]]
OF_CLOSED_FORMS: Families = {
    "Source": lambda trial: trial.source,
    "Form": lambda trial: trial.form,
    "Chance": _by_chance,
    "Engine": lambda trial: trial.engine,
}
OF_WAVES: Families = {
    "Engine suits the wave": lambda trial: "yes" if trial.is_suited else "no",
    "Series": lambda trial: trial.series,
    "Wave": lambda trial: trial.source,
    "Form": lambda trial: trial.form,
    "Engine": lambda trial: trial.engine,
}


def table(trials: list[Trial], families: Families) -> Iterator[str]:
    yield "| Family | Questions | Met | Hold the truth | Most half-widths off | Median seconds |"
    yield "|---|--:|--:|--:|--:|--:|"
    yield _row("All", trials)
    for heading, family in families.items():
        for name in sorted(set(map(family, trials))):
            yield _row(f"{heading}: {name}", [trial for trial in trials if family(trial) == name])
    far = sum(trial.met and trial.half_widths_off > _FAR for trial in trials)
    yield f"\n{far} met answers are more than {_FAR} half-widths off."
    for number, trial in enumerate(trials):
        if not trial.met:
            yield f"Not met: question {number} ({trial.source}, {trial.form}): {trial.why_not}"


def _pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


def honesty(_: Path) -> None:
    """Test the intervals on questions whose answers have closed forms."""
    with _pool() as pool:
        trials = list(pool.map(trial, [SEED] * QUESTIONS, range(QUESTIONS)))
    print("\n".join(table(trials, OF_CLOSED_FORMS)))


def waves(_: Path) -> None:
    """Test the intervals on real waves, whose answers come from plain ensembles."""
    with _pool() as pool:
        trials = list(itertools.chain(*pool.map(trials_of_wave, [WAVE_SEED] * WAVES, range(WAVES))))
    print("\n".join(table(trials, OF_WAVES)))
