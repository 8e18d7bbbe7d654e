"""The number that is wanted of each member: a formula, or whether a condition holds."""

from __future__ import annotations

import ast
from collections.abc import Callable
from functools import partial

import numpy as np

from parallel_sch.diagnostics import Derived, Sampled, declared
from parallel_sch.diagnostics.events import sampled_values, series_names, stem
from parallel_sch.engines.catalogue import method_of
from parallel_sch.errors import InputError
from parallel_sch.simulation.recording import Recording
from parallel_sch.study import Study
from parallel_sch.study.conditions import Comparison, Values, is_condition, make_condition, names_of
from parallel_sch.study.expressions import Expression, parse

_KEY, _BREAKING = "the quantity", "breaking_time"
_REDUCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "highest": np.max,
    "lowest": np.min,
    "average": np.mean,
}


class Quantity:
    def __init__(self, study: Study, text: str) -> None:
        if not isinstance(text, str):
            raise InputError(f"{_KEY} must be a formula, such as 'peak_height'; it is {text!r:.80}")
        self.text, self._study = text, study
        self._series = series_names(declared(study, Sampled, everything=True))
        derived = declared(study, Derived, everything=True)
        known_events = [_BREAKING, *(item.name for item in derived if item.event)]
        self._reductions: dict[str, tuple[str, Expression]] = {}
        tree = self._without_reductions(parse(_KEY, text))

        def formula(node: ast.expr) -> Expression:
            names = [*self._series, *known_events, *self._reductions]
            return study.scope.expression(_KEY, node, names, random=True)

        self.condition = make_condition(_KEY, tree, formula) if is_condition(tree) else None
        self._value: Callable[[Values], np.ndarray]
        self._value = self.condition.holds if self.condition else partial(_called, formula(tree))
        self._names = names_of(self.condition) if self.condition else formula(tree).names
        self.events = self._names.intersection(known_events)
        if _BREAKING in self.events and not method_of(study).follows_breaking:
            raise InputError(
                f"the {study.solver.engine} engine cannot tell {_BREAKING}: use --engine particles"
            )

    @property
    def needs(self) -> set[str]:
        """The series and events that it is made of."""
        names = self._names.union(*(formula.names for _, formula in self._reductions.values()))
        return {stem(name) for name in names if name in self._series} | self.events

    @property
    def needs_samples(self) -> bool:
        return bool(self._reductions or self.events - {_BREAKING})

    @property
    def horizon(self) -> float:
        """The time by which it is settled. If it only times events, that can be before the end."""
        end, parts = self._study.time.end, self.condition.comparisons() if self.condition else []
        deadlines = [self._deadline(comparison) for comparison in parts]
        latest = max((end if time is None else time for time in deadlines), default=end)
        return latest if 0 < latest < end else end

    @property
    def is_survival(self) -> bool:
        """Whether it asks just that one event comes late."""
        c = self.condition
        return isinstance(c, Comparison) and self._deadline(c) is not None and bool(c.high.names)

    @property
    def threshold(self) -> tuple[float, int] | None:
        """If it is a comparison with a number: that, and 1 for over it or −1 for under."""
        if not isinstance(c := self.condition, Comparison) or bool(c.high.names) == bool(
            c.low.names
        ):
            return None
        return (float(c.low()), 1) if c.high.names else (float(c.high()), -1)

    def is_decided(self, recording: Recording) -> np.ndarray | None:
        """Which members need go no further. None if they all must go to the end."""
        if self._names - self.events - self._study.scope.random.keys() or not self.needs_samples:
            return None
        times = recording.event_times()
        return np.all([np.isfinite(times[name]) for name in self.events], axis=0)

    def values(self, recording: Recording) -> np.ndarray:
        """For each member; 1 or 0 for a condition. NaN where something that it needs is unknown."""
        variables = self._variables(recording)
        found = self._value(variables)
        unknown = np.any([np.isnan(values) for values in variables.values()], axis=0)
        return np.where(unknown, np.nan, found) + np.zeros(len(recording.members))

    def scores(self, recording: Recording) -> np.ndarray:
        """How near the condition is to holding, which it does over 0. Events have no plateaus."""
        assert self.condition is not None
        soft = {name: _soft_time(recording, name) for name in self.events}
        margins = self.condition.margin(self._variables(recording) | soft)
        return margins + np.zeros(len(recording.members))

    def _variables(self, recording: Recording) -> dict[str, np.ndarray]:
        study, values, times = recording.engine.study, recording.values, recording.event_times()
        plain = self._names - self.events - self._reductions.keys()
        found = {n: v[:, -1] for n, v in sampled_values(study, plain, values).items() if n != "t"}
        never = np.where(recording.failure_reason, np.nan, np.inf)
        found |= {name: np.where(np.isnan(times[name]), never, times[name]) for name in self.events}
        for name, (kind, formula) in self._reductions.items():
            series = formula(**sampled_values(study, formula.names, values))
            shape = len(recording.members), len(study.clock.sample_steps)
            found[name] = _REDUCTIONS[kind](np.broadcast_to(series, shape), axis=1)
        return found

    def _deadline(self, comparison: Comparison) -> float | None:
        """The number with which the comparison sets the time of one event."""
        for event, number in (comparison.high, comparison.low), (comparison.low, comparison.high):
            if event.is_variable and event.names <= self.events and not number.names:
                return float(number())
        return None

    def _without_reductions(self, tree: ast.expr) -> ast.expr:
        """Each highest(...) and so on becomes a variable of that very name."""
        quantity = self

        class Replacing(ast.NodeTransformer):
            def visit_Call(self, node: ast.Call) -> ast.AST:
                if not (isinstance(node.func, ast.Name) and node.func.id in _REDUCTIONS):
                    return self.generic_visit(node)
                if len(node.args) != 1 or node.keywords:
                    raise InputError(f"{_KEY} must give {node.func.id} one formula of the series")
                names = [*quantity._series, "t"]
                inner = quantity._study.scope.expression(_KEY, node.args[0], names, random=True)
                quantity._reductions[ast.unparse(node)] = node.func.id, inner
                return ast.Name(ast.unparse(node))

        try:
            return Replacing().visit(tree)
        except RecursionError:
            raise InputError(f"{_KEY} is nested too deeply") from None


def _called(formula: Expression, variables: Values) -> np.ndarray:
    return formula(**variables)


def _soft_time(recording: Recording, name: str) -> np.ndarray:
    """Between samples where the event came. Otherwise past the end, by how far off it stayed."""
    study = recording.engine.study
    if name == _BREAKING:
        with np.errstate(divide="ignore"):
            later = study.time.end + 2 / np.abs(recording.series["min_slope"][:, -1])
        return np.where(np.isnan(recording.breaking_time), later, recording.breaking_time)
    event = next(item for item in declared(study, Derived) if item.name == name)
    assert event.margin is not None
    return _crossing(event.margin(recording.values), event.derive(recording.values), study)


def _crossing(margins: np.ndarray, first: np.ndarray, study: Study) -> np.ndarray:
    times, rows = study.clock.sample_times, np.arange(len(first))
    after = np.clip(np.searchsorted(times, np.nan_to_num(first)), 1, len(times) - 1)
    below, above = margins[rows, after - 1], margins[rows, after]
    with np.errstate(all="ignore"):
        share = np.clip(np.nan_to_num(below / (below - above)), 1e-9, 1)
    between = np.minimum(first, times[after - 1] + share * (times[after] - times[after - 1]))
    closest = np.nan_to_num(np.fmax.reduce(margins[:, 1:], axis=1), nan=-1)
    return np.where(np.isnan(first), times[-1] - closest, between)
