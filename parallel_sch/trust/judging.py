"""From signs and evidence to doubts."""

from __future__ import annotations

import functools
import importlib
import pkgutil
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from parallel_sch.diagnostics import Derived, Sampled, declared
from parallel_sch.diagnostics.indicators import INDICATORS
from parallel_sch.study import Study
from parallel_sch.trust import signs as families
from parallel_sch.trust.sign import TOLERANCE, Evidence, Sign


@dataclass(frozen=True)
class Doubt:
    """One reason to distrust some quantities."""

    sign: str
    text: str
    """What is wrong, and what to do about it."""
    quantities: tuple[str, ...]
    """Variables of a results file. "u" stands for every field, and for the spectrum."""
    strengths: tuple[float, ...]
    """Where single paths are in doubt."""
    biased: tuple[float, ...]
    """Those of them at which statistics are too."""
    cause: str = ""

    def covers(self, quantity: str, strength: float, paths: bool = False) -> bool:
        where = self.strengths if paths else self.biased
        return strength in where and quantity.partition("(")[0] in self.quantities


class Hearing:
    """Takes evidence in any number of pieces, and then gives each doubt once."""

    def __init__(self, study: Study, tolerance: float = TOLERANCE) -> None:
        self.study, self.signs, self._tolerance = study, signs_of(study), tolerance
        # By sign and strength: the members seen, the sum of their errors, and the largest.
        self._tally: dict[str, dict[float, np.ndarray]] = defaultdict(dict)
        self._events = [d.name for d in declared(study, Derived) if d.event] + ["breaking_time"]
        self._series = _series_names(study)
        self._spoilt: dict[str, set[str]] = defaultdict(set)  # the events, by sign

    def hear(self, evidence: Evidence, signs: Iterable[Sign] | None = None) -> Hearing:
        """Try each of the signs for which the evidence is enough."""
        for sign in self.signs if signs is None else signs:
            if all(name in evidence.values for name in sign.needs):
                with np.errstate(all="ignore"):
                    errors = np.atleast_1d(sign.test(evidence)).astype(float)
                errors = np.minimum(errors[~np.isnan(errors)], 1e3)
                tally = self._tally[sign.name].setdefault(evidence.strength, np.zeros(3))
                tally[:2] += len(errors), np.minimum(errors, 1).sum()
                tally[2] = errors.max(initial=tally[2])
                if (errors > self._tolerance).any():
                    events = (e for e in self._events if not self._came_first(e, sign, evidence))
                    self._spoilt[sign.name].update(events)
        return self

    def _came_first(self, event: str, sign: Sign, evidence: Evidence) -> bool:
        """Whether the sign is gone once each member is cut short at the event."""
        series = [name for name in sign.needs if name in self._series]
        if event not in evidence.values or not series or len(series) < len(sign.needs):
            return False
        before = np.append(-np.inf, evidence.times[:-1])
        is_late = before >= evidence[event][:, None]
        cut = {name: np.where(is_late, np.nan, evidence[name]) for name in series}
        with np.errstate(all="ignore"):
            errors = sign.test(replace(evidence, values={**evidence.values, **cut}))
        return bool(np.mean(np.nan_to_num(np.minimum(errors, 1))) <= self._tolerance)

    def doubts(self, of_statistics: bool = False) -> list[Doubt]:
        """With `of_statistics`, a sentence names only the strengths at which those suffer."""
        found, explained = [], defaultdict[str, set[float]](set)
        for sign in sorted(self.signs, key=lambda sign: -len(sign.explains)):
            tallies = self._tally[sign.name]
            worst = {xi: t[2] for xi, t in sorted(tallies.items()) if t[2] > self._tolerance}
            worst = {xi: size for xi, size in worst.items() if xi not in explained[sign.name]}
            biased = [xi for xi in worst if tallies[xi][1] > self._tolerance * tallies[xi][0]]
            biased = [xi for xi in biased if sign.biases or self.study.noise.realisations == 1]
            for other in sign.explains:
                explained[other].update(biased)
            if worst:
                named = biased if of_statistics and biased else list(worst)
                size = max(worst[xi] for xi in named)
                text = sign.says.format(size=percent(size), where=at_strengths(self.study, named))
                spared = set(self._events) - self._spoilt[sign.name]
                quantities = tuple(
                    name
                    for name in doubted_quantities(self.study, sign.doubts)
                    if name not in spared
                )
                text = f"{text}. Use {sign.advice}."
                found.append(
                    Doubt(sign.name, text, quantities, tuple(worst), tuple(biased), sign.cause)
                )
        return found


def signs_of(study: Study) -> list[Sign]:
    return [sign for declare in _families() for sign in declare(study)]


def foreseen(study: Study) -> list[Doubt]:
    """The doubts of the whole solution that can be had before any step is taken."""
    hearing = Hearing(study)
    certain = [sign for sign in hearing.signs if sign.biases and not sign.doubts]
    for strength in study.noise.strengths:
        hearing.hear(Evidence(study, strength, np.array([0, study.time.end]), {}), certain)
    return hearing.doubts()


def unchecked(study: Study, available: Collection[str]) -> dict[str, list[str]]:
    """The signs that cannot be looked for, and what each lacks."""
    lacking = {s.name: [n for n in s.needs if n not in available] for s in signs_of(study)}
    return {name: needs for name, needs in lacking.items() if needs}


def sentences(doubts: Iterable[Doubt]) -> list[str]:
    return [doubt.text for doubt in doubts]


def doubted_quantities(
    study: Study, named: Collection[str] = (), kept_only: bool = False
) -> tuple[str, ...]:
    """The named ones and all that follow from them. With none named, the whole solution.

    Π and ω are no part of that: they are about how meshes differ.
    """
    if not named:
        named = ["u", "breaking_time", *_series_names(study, not kept_only)]
    derived = (d for d in declared(study, Derived) if d.name not in INDICATORS)
    return tuple(dict.fromkeys([*named, *(d.name for d in derived if set(d.needs) & set(named))]))


def at_strengths(study: Study, strengths: Iterable[float]) -> str:
    return f" at strength {listed(strengths)}" if any(study.noise.strengths) else ""


def listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.10g}" for value in values)


def percent(share: float) -> str:
    if share >= 1:
        return "100%"
    return f"{share:.0%}" if share >= 0.1 else f"{100 * share:.2g}%"


def _series_names(study: Study, everything: bool = True) -> list[str]:
    return [
        name for sampled in declared(study, Sampled, everything) for name in sampled.descriptions
    ]


@functools.cache
def _families() -> list[Callable[[Study], Iterator[Sign]]]:
    names = sorted(module.name for module in pkgutil.iter_modules(families.__path__))
    return [importlib.import_module(f"{families.__name__}.{name}").declare for name in names]
