"""The names that a study's formulas may use: L, alpha and the table of parameters."""

from __future__ import annotations

import ast
import copy
import graphlib
import keyword
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from parallel_sch.errors import InputError, nearest_hint
from parallel_sch.study.expressions import FUNCTION_NAMES, Expression, names_in, parse
from parallel_sch.study.limits import MAX_PARAMETERS

Place = tuple[str | int, ...]

_LAWS = {"normal": "[mean, deviation]", "lognormal": "[mean, deviation]", "uniform": "[low, high]"}
_TAKEN = {"x", "t", "u", "u_x", "u_xx", "u_xxx", "m", "strength", "L", "alpha", "pi", "e"}
_TAKEN |= {"highest", "lowest", "average", *FUNCTION_NAMES}


class Law(NamedTuple):
    """The distribution of a random parameter, with the two numbers that `_LAWS` names."""

    kind: str
    first: float
    second: float

    def draw(self, normals: np.ndarray) -> np.ndarray:
        """The values at the same quantiles as those standard normals."""
        from scipy.special import ndtr

        if self.kind == "uniform":
            return self.first + (self.second - self.first) * ndtr(normals)
        values = self.first + self.second * normals
        return np.exp(values) if self.kind == "lognormal" else values


@dataclass(frozen=True)
class Scope:
    length: float | None = None
    alpha: float | None = None
    constants: Mapping[str, float] = field(default_factory=dict)
    random: Mapping[str, Law | Expression] = field(default_factory=dict)
    """Each after those that it is a formula of."""
    given: dict[str, Any] = field(default_factory=dict)

    def is_random(self, text: str) -> bool:
        return not names_in(text).isdisjoint(self.random)

    def expression(
        self, key: str, text: str | ast.expr, variables: Sequence[str], random: bool = False
    ) -> Expression:
        """With `random`, the random parameters are variables too."""
        if not random and isinstance(text, str) and (used := names_in(text) & self.random.keys()):
            raise InputError(
                f"{key} uses the random parameter {min(used)}, which may stand only in the initial "
                "condition, in events and in quantities".strip()
            )
        names = [*variables, *(self.random if random else ())]
        return Expression(key, text, self.length, self.alpha, names, self.constants)


def make_scope(parameters: Any, length: Any, alpha: Any) -> Scope:
    """The domain's two sizes may be formulas of the parameters, or the other way round."""
    if not isinstance(parameters, Mapping) or len(parameters) > MAX_PARAMETERS:
        raise InputError(f"parameters must be a table of at most {MAX_PARAMETERS} names")
    given = {_checked_name(name): _plain(name, value) for name, value in parameters.items()}
    sizes = {"L": length, "alpha": alpha}
    uses = {name: _names(value) for name, value in given.items()}
    uses |= {name: names_in(v) if isinstance(v, str) else set() for name, v in sizes.items()}
    for name, key in ("L", "length"), ("alpha", "alpha"):
        if name in uses[name]:
            raise InputError(f"domain.{key} must be a number, and has the unknown name {name!r}")
    try:
        order = list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        raise InputError(
            f"parameters are circular: {' needs '.join(error.args[1][::-1])}"
        ) from None

    scope = Scope(given=dict(sorted(given.items())))
    for name in order:
        if name in given:
            scope = _with_parameter(scope, name, given[name])
        elif name in sizes:
            key = "length" if name == "L" else name
            try:
                value = sizes[name]
                size: Any = {key: _number(scope, f"domain.{key}", value)}
            except (TypeError, ValueError):  # The schema has the message.
                size = {key: 1.0}
            scope = replace(scope, **size)
    return scope


def _with_parameter(scope: Scope, name: str, value: Any) -> Scope:
    key = f"parameters.{name}"
    if isinstance(value, str):
        parse(key, value)
        for unknown in names_in(value) - {*scope.given, *_TAKEN, "np", "numpy", "math"}:
            hint = nearest_hint(unknown, [*scope.given, "L", "alpha"])
            raise InputError(f"{key} uses the unknown name {unknown!r}; {hint}")
        if scope.is_random(value):
            formula = scope.expression(key, value, (), random=True)
            return replace(scope, random={**scope.random, name: formula})
    if not isinstance(value, dict):
        return replace(scope, constants={**scope.constants, name: _number(scope, key, value)})
    ((kind, pair),) = value.items()
    law = Law(kind, *(_number(scope, f"{key}.{kind}", part) for part in pair))
    if law.second < (law.first if kind == "uniform" else 0):
        rule = "low ≤ high" if kind == "uniform" else "a deviation of 0 or more"
        raise InputError(f"{key}.{kind} must be {_LAWS[kind]}, with {rule}; it is {pair}")
    return replace(scope, random={**scope.random, name: law})


def _number(scope: Scope, key: str, value: Any) -> float:
    return float(scope.expression(key, value, ())() if isinstance(value, str) else value)


def _names(value: Any) -> set[str]:
    if isinstance(value, dict):
        return {name for pair in value.values() for part in pair for name in _names(part)}
    return names_in(value) if isinstance(value, str) else set()


def _checked_name(name: Any) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII)):
        raise InputError(f"parameters must have names of letters, digits and _; one is {name!r}")
    if name in _TAKEN or keyword.iskeyword(name):
        raise InputError(
            f"parameters.{name} would hide the {name} of formulas: choose another name"
        )
    return name


def _plain(name: str, value: Any) -> Any:
    """A number, a formula, or a law with two of those."""

    def scalar(item: Any) -> Any:
        item = item.item() if isinstance(item, np.generic) else item
        is_number = isinstance(item, int | float) and not isinstance(item, bool)
        if not (isinstance(item, str) or (is_number and abs(item) <= 1e15)):
            laws = " or ".join(f"{{{kind} = {form}}}" for kind, form in _LAWS.items())
            raise InputError(
                f"parameters.{name} must be a finite number, a formula, {laws}; it is {value!r:.80}"
            )
        return float(item) if is_number else item

    if isinstance(value, Mapping) and len(value) == 1:
        ((kind, pair),) = value.items()
        if kind in _LAWS and isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2:
            return {kind: [*map(scalar, pair)]}
    return scalar(value)


def formulas_in(
    raw: Any, checked: Any, scope: Scope, place: Place = ()
) -> Iterator[tuple[Place, str]]:
    """The formulas of parameters that checking has turned into numbers."""
    if isinstance(checked, dict) and isinstance(raw, Mapping):
        for key in checked.keys() & raw.keys():
            yield from formulas_in(raw[key], checked[key], scope, (*place, key))
    elif isinstance(checked, list | tuple):
        items = raw if isinstance(raw, list | tuple) else [raw]
        for n, pair in enumerate(zip(items, checked, strict=False)):
            yield from formulas_in(*pair, scope, (*place, n))
    elif (
        isinstance(raw, str) and not isinstance(checked, str) and names_in(raw) & scope.given.keys()
    ):
        yield place, raw


def with_formulas(tables: dict[str, Any], formulas: Mapping[Place, str]) -> dict[str, Any]:
    tables = copy.deepcopy(tables) if formulas else tables
    for (*parents, last), text in formulas.items():
        table: Any = tables
        for parent in parents:
            table = table[parent]
        table[last] = text
    return tables
