"""Tests members for the signs of a wrong answer, and says which issues they show."""

from __future__ import annotations

import functools
import importlib
import pkgutil
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from parallel_sch.diagnostics import Derived, declared
from parallel_sch.study import Study
from parallel_sch.trust import signs as families
from parallel_sch.trust.issues import (
    AccuracyIssue,
    affected_quantities,
    at_strengths,
    averages_over_paths,
    series_of,
)
from parallel_sch.trust.sign import TOLERANCE, Evidence, Sign
from parallel_sch.wording import percent


@dataclass
class _Tally:
    """The sum of the errors that one sign points to, at one strength."""

    members: int = 0
    total: float = 0.0  # in which no member counts for more than 100%
    largest: float = 0.0

    def add(self, errors: np.ndarray) -> None:
        self.members += len(errors)
        self.total += np.minimum(errors, 1).sum()
        self.largest = errors.max(initial=self.largest)


class Observations(NamedTuple):
    """What a monitor has seen so far, by the name of each sign."""

    tallies: dict[str, dict[float, _Tally]]
    affected_events: dict[str, set[str]]


class AccuracyMonitor:
    """Observes members in any number of pieces, and then gives each issue once."""

    def __init__(self, study: Study, tolerance: float = TOLERANCE) -> None:
        self.study = study
        self.signs = signs_of(study)
        self._tolerance = tolerance
        self._series = series_of(study, everything=True)
        events = {derived.name for derived in declared(study, Derived) if derived.event}
        self._events = events | {"breaking_time"}
        self.observations = Observations(defaultdict(dict), defaultdict(set))
        self._tallies, self._affected_events = self.observations

    def observe(self, evidence: Evidence, signs: Iterable[Sign] | None = None) -> None:
        """Try each of the signs for which the evidence is enough. By default, try them all."""
        signs = self.signs if signs is None else signs
        for sign in signs:
            if not all(name in evidence.values for name in sign.needs):
                continue
            errors = _errors(sign, evidence)
            tally = self._tallies[sign.name].setdefault(evidence.strength, _Tally())
            tally.add(errors[~np.isnan(errors)])
            if (errors > self._tolerance).any():
                affected = self._affected_events[sign.name]
                for event in self._events - affected:
                    if not self._came_first(event, sign, evidence, errors):
                        affected.add(event)

    def take_in(self, observations: Observations) -> None:
        """Add what another monitor has seen, of other members."""
        for name, tallies in observations.tallies.items():
            self._affected_events[name] |= observations.affected_events[name]
            for strength, theirs in tallies.items():
                tally = self._tallies[name].setdefault(strength, _Tally())
                tally.members += theirs.members
                tally.total += theirs.total
                tally.largest = max(tally.largest, theirs.largest)

    def issues(self, of_statistics: bool = False) -> list[AccuracyIssue]:
        """List the issues so far.

        With `of_statistics`, each names only the strengths at which statistics suffer.
        """
        issues = []
        explained: dict[str, set[float]] = defaultdict(set)  # the strengths, by the sign's name
        for sign in sorted(self.signs, key=lambda sign: -len(sign.explains)):
            raised = {
                strength: tally
                for strength, tally in sorted(self._tallies[sign.name].items())
                if tally.largest > self._tolerance and strength not in explained[sign.name]
            }
            if not raised:
                continue
            biased = [strength for strength in raised if self._is_biased(sign, raised[strength])]
            for other in sign.explains:
                explained[other].update(biased)

            named = biased if of_statistics and biased else list(raised)
            size = max(raised[strength].largest for strength in named)
            text = sign.says.format(size=percent(size), where=at_strengths(self.study, named))
            advice = f"Use {self._advice(sign, named)}."
            issues.append(
                AccuracyIssue(
                    sign=sign.name,
                    text=f"{text}. {advice}",
                    quantities=self._quantities(sign),
                    strengths=tuple(raised),
                    biased=tuple(biased),
                    cause=sign.cause,
                    advice=advice,
                )
            )
        return issues

    def _advice(self, sign: Sign, strengths: list[float]) -> str:
        """Choose the remedy. Where finer runs tend to a wrong answer, only one remedy works."""
        for other in self.signs:
            tallies = self._tallies[other.name]
            raised = {xi for xi, tally in tallies.items() if tally.largest > self._tolerance}
            if other.has_false_limit and sign.follows_limit and raised.issuperset(strengths):
                return other.advice
        return sign.advice

    def _is_biased(self, sign: Sign, tally: _Tally) -> bool:
        """Whether statistics suffer. Those of a single path are no better than that path."""
        can_bias = sign.biases or not averages_over_paths(self.study)
        return can_bias and tally.total > self._tolerance * tally.members

    def _quantities(self, sign: Sign) -> tuple[str, ...]:
        """List what a sign puts in doubt. An event that came before any trouble is left out."""
        safe = self._events - self._affected_events[sign.name]
        quantities = affected_quantities(self.study, sign.doubts)
        return tuple(name for name in quantities if name not in safe)

    def _came_first(self, event: str, sign: Sign, evidence: Evidence, errors: np.ndarray) -> bool:
        """Whether a sign, which gave the `errors`, is gone once the members end at an event."""
        needs_only_series = sign.needs and set(sign.needs) <= set(self._series)
        if event not in evidence.values or not needs_only_series:
            return False
        if not np.isnan(evidence[event]).all():
            previous_times = np.append(-np.inf, evidence.times[:-1])
            is_late = previous_times >= evidence[event][:, None]
            cut = {name: np.where(is_late, np.nan, evidence[name]) for name in sign.needs}
            errors = _errors(sign, replace(evidence, values={**evidence.values, **cut}))
        return bool(np.mean(np.nan_to_num(np.minimum(errors, 1))) <= self._tolerance)


def _errors(sign: Sign, evidence: Evidence) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.atleast_1d(sign.test(evidence)).astype(float)


def signs_of(study: Study) -> list[Sign]:
    return [sign for declare in _families() for sign in declare(study)]


def issues_in(evidence: Evidence) -> list[AccuracyIssue]:
    monitor = AccuracyMonitor(evidence.study)
    monitor.observe(evidence)
    return monitor.issues()


def foreseen(study: Study) -> list[AccuracyIssue]:
    """The issues of the whole solution that can be known before any step is taken."""
    monitor = AccuracyMonitor(study)
    certain = [sign for sign in monitor.signs if sign.biases and not sign.doubts]
    for strength in study.noise.strengths:
        monitor.observe(Evidence(study, strength, np.array([0, study.time.end]), {}), certain)
    return monitor.issues()


def unchecked(study: Study, available: Collection[str]) -> dict[str, list[str]]:
    """The signs that cannot be looked for, and what each lacks."""
    found = {}
    for sign in signs_of(study):
        if lacking := [name for name in sign.needs if name not in available]:
            found[sign.name] = lacking
    return found


@functools.cache
def _families() -> list[Callable[[Study], Iterator[Sign]]]:
    names = sorted(module.name for module in pkgutil.iter_modules(families.__path__))
    return [importlib.import_module(f"{families.__name__}.{name}").declare for name in names]
