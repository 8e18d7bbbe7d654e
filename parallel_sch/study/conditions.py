"""Comparisons of formulas, joined by and, or and not."""

from __future__ import annotations

import ast
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.study.expressions import Expression

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Comparison:
    """That `high` is over `low`."""

    high: Expression
    low: Expression
    or_equal: bool

    def holds(self, values: Values) -> np.ndarray:
        compare = np.greater_equal if self.or_equal else np.greater
        return compare(self.high(**values), self.low(**values))

    def truth(self, values: Values) -> np.ndarray:
        """1 where it holds, 0 where it does not, and NaN where either side is NaN."""
        is_undefined = np.isnan(self.high(**values)) | np.isnan(self.low(**values))
        return np.where(is_undefined, np.nan, self.holds(values))

    def margin(self, values: Values) -> np.ndarray:
        """Positive where it holds, and continuous."""
        with np.errstate(invalid="ignore"):
            return np.subtract(self.high(**values), self.low(**values))

    def comparisons(self) -> Iterator[Comparison]:
        yield self


@dataclass(frozen=True)
class Junction:
    parts: tuple[Condition, ...]
    needs_all: bool

    def holds(self, values: Values) -> np.ndarray:
        join = np.logical_and if self.needs_all else np.logical_or
        return functools.reduce(join, (part.holds(values) for part in self.parts))

    def truth(self, values: Values) -> np.ndarray:
        """By Kleene's logic: an undefined part matters only if the others leave the whole open."""
        truths = np.broadcast_arrays(*(part.truth(values) for part in self.parts))
        decisive = 0.0 if self.needs_all else 1.0
        otherwise = np.where(np.isnan(truths).any(axis=0), np.nan, 1 - decisive)
        return np.where(np.equal(truths, decisive).any(axis=0), decisive, otherwise)

    def margin(self, values: Values) -> np.ndarray:
        join = np.minimum if self.needs_all else np.fmax
        return functools.reduce(join, (part.margin(values) for part in self.parts))

    def comparisons(self) -> Iterator[Comparison]:
        return (found for part in self.parts for found in part.comparisons())


Condition = Comparison | Junction


def names_of(condition: Condition) -> set[str]:
    return {name for c in condition.comparisons() for name in c.high.names | c.low.names}


def is_condition(node: ast.expr) -> bool:
    is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    return is_negation or isinstance(node, ast.Compare | ast.BoolOp)


def make_condition(
    key: str, node: ast.expr, formula: Callable[[ast.expr], Expression], negated: bool = False
) -> Condition:
    """`not` is moved inwards, so that no comparison with NaN ever holds."""
    match node:
        case ast.UnaryOp(ast.Not(), operand):
            return make_condition(key, operand, formula, not negated)
        case ast.BoolOp(operator, operands):
            parts = tuple(make_condition(key, part, formula, negated) for part in operands)
            return Junction(parts, isinstance(operator, ast.And) != negated)
        case ast.Compare(first, operators, others):
            pairs = itertools.pairwise(map(formula, [first, *others]))
            links = [
                _compare(key, o, *pair, negated) for o, pair in zip(operators, pairs, strict=True)
            ]
            return links[0] if len(links) == 1 else Junction(tuple(links), not negated)
    raise InputError(
        f"{key} must be a comparison, such as peak_height < 0.45, or several joined by and, or and "
        f"not; it has {ast.unparse(node)[:60]!r}"
    )


def _compare(
    key: str, operator: ast.cmpop, left: Expression, right: Expression, negated: bool
) -> Comparison:
    if not isinstance(operator, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
        raise InputError(f"{key} may compare only by <, <=, > and >=")
    if isinstance(operator, ast.Lt | ast.LtE) != negated:
        left, right = right, left
    return Comparison(left, right, isinstance(operator, ast.LtE | ast.GtE) != negated)
