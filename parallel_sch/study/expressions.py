"""Formulas in x. They are parsed, checked against a list of syntax, and walked: never executed."""

import ast
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from parallel_sch.errors import InputError, nearest_hint
from parallel_sch.study.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH

Jet = tuple[Any, Any, Any]  # a value and its first two derivatives, as arrays or scalars
Rule = Callable[[Any], Jet]
Formula = Callable[[np.ndarray], Jet]


def _sech(v: Any) -> Any:
    return 1 / np.cosh(v)


_FUNCTIONS: dict[str, Rule] = {
    "sin": lambda v: (np.sin(v), np.cos(v), -np.sin(v)),
    "cos": lambda v: (np.cos(v), -np.sin(v), -np.cos(v)),
    "tan": lambda v: (np.tan(v), np.cos(v) ** -2, 2 * np.tan(v) * np.cos(v) ** -2),
    "asin": lambda v: (np.arcsin(v), (1 - v * v) ** -0.5, v * (1 - v * v) ** -1.5),
    "acos": lambda v: (np.arccos(v), -((1 - v * v) ** -0.5), -v * (1 - v * v) ** -1.5),
    "atan": lambda v: (np.arctan(v), 1 / (1 + v * v), -2 * v / (1 + v * v) ** 2),
    "sinh": lambda v: (np.sinh(v), np.cosh(v), np.sinh(v)),
    "cosh": lambda v: (np.cosh(v), np.sinh(v), np.cosh(v)),
    "tanh": lambda v: (np.tanh(v), _sech(v) ** 2, -2 * np.tanh(v) * _sech(v) ** 2),
    "sech": lambda v: (_sech(v), -_sech(v) * np.tanh(v), _sech(v) - 2 * _sech(v) ** 3),
    "exp": lambda v: (np.exp(v),) * 3,
    "log": lambda v: (np.log(v), 1 / v, -1 / (v * v)),
    "sqrt": lambda v: (np.sqrt(v), 0.5 * v**-0.5, -0.25 * v**-1.5),
    "abs": lambda v: (np.abs(v), np.where(v < 0, -1.0, 1.0), 0.0),
    "sign": lambda v: (np.sign(v), 0.0, 0.0),
}
_FUNCTIONS |= {f"arc{name}": _FUNCTIONS[f"a{name}"] for name in ("sin", "cos", "tan")}


def _chain(rule: Rule, a: Jet) -> Jet:
    value, slope, curvature = rule(a[0])
    return value, slope * a[1], curvature * a[1] ** 2 + slope * a[2]


def _add(a: Jet, b: Jet) -> Jet:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


def _negate(a: Jet) -> Jet:
    return -a[0], -a[1], -a[2]


def _multiply(a: Jet, b: Jet) -> Jet:
    return a[0] * b[0], a[1] * b[0] + a[0] * b[1], a[2] * b[0] + 2 * a[1] * b[1] + a[0] * b[2]


def _divide(a: Jet, b: Jet) -> Jet:
    value = a[0] / b[0]
    slope = (a[1] - value * b[1]) / b[0]
    return value, slope, (a[2] - 2 * slope * b[1] - value * b[2]) / b[0]


def _power(a: Jet, b: Jet) -> Jet:
    if np.ndim(b[0]):
        _, slope, curvature = _chain(_FUNCTIONS["exp"], _multiply(b, _chain(_FUNCTIONS["log"], a)))
        return a[0] ** b[0], slope, curvature
    n = b[0]

    def term(v: Any, factor: Any, exponent: Any) -> Any:
        return factor * v**exponent if factor else 0.0  # x**1 has derivatives at 0 too.

    return _chain(lambda v: (v**n, term(v, n, n - 1), term(v, n * (n - 1), n - 2)), a)


def _choose(first: Any, a: Jet, b: Jet) -> Jet:
    value, slope, curvature = (np.where(first, *pair) for pair in zip(a, b, strict=True))
    return value + 0 * (a[0] + b[0]), slope, curvature  # A NaN on either side must show.


_OPERATORS: dict[type, Callable[..., Jet]] = {
    ast.Add: _add,
    ast.Sub: lambda a, b: _add(a, _negate(b)),
    ast.Mult: _multiply,
    ast.Div: _divide,
    ast.Pow: _power,
    ast.USub: _negate,
    ast.UAdd: lambda a: a,
}
_OF_TWO: dict[str, Callable[[Jet, Jet], Jet]] = {
    "min": lambda a, b: _choose(a[0] < b[0], a, b),
    "max": lambda a, b: _choose(a[0] > b[0], a, b),
}


class Expression:
    """A formula in x, L, alpha and pi, as a Curve. `key` names it in messages."""

    def __init__(self, key: str, text: str, length: float, alpha: float) -> None:
        self._key = key
        self._constants = {"L": length, "alpha": alpha, "pi": np.pi}
        self._functions = _FUNCTIONS | {
            "wrap": lambda v: ((v + length / 2) % length - length / 2, 1.0, 0.0)
        }
        if len(text) > MAX_EXPRESSION_LENGTH:
            raise self._error(f"is longer than the limit of {MAX_EXPRESSION_LENGTH} characters")
        # Replacing ^ in the text gives it the precedence of a power.
        source = " ".join(text.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error(f"cannot be read as a formula: {text[:80]!r}") from None
        with np.errstate(all="ignore"):
            self._formula = self._build(tree.body, 0)

    def jet(self, x: np.ndarray) -> np.ndarray:
        result = np.empty((3, *x.shape))
        with np.errstate(all="ignore"):
            result[0], result[1], result[2] = self._formula(x)
        return result

    def _build(self, node: ast.expr, depth: int) -> Formula:
        if depth > MAX_EXPRESSION_DEPTH:
            raise self._error(f"is nested deeper than the limit of {MAX_EXPRESSION_DEPTH}")
        match node:
            case ast.Name("x"):
                return lambda x: (x, 1.0, 0.0)
            case ast.Name(name) if name in self._constants:
                return self._constant(self._constants[name])
            case ast.Name(name):
                hint = nearest_hint(name, ["x", *self._constants])
                raise self._error(f"uses the unknown name {name!r}; {hint}")
            case ast.Constant(int() | float() as number) if not isinstance(number, bool):
                return self._constant(number if abs(number) < 1e308 else np.inf)
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                combine, operands = _OPERATORS[type(operator)], [operand]
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                combine, operands = _OPERATORS[type(operator)], [left, right]
            case ast.Call(ast.Name(name), operands, []):
                combine = self._function(name, len(operands))
            case _:
                raise self._error(
                    "may hold only numbers, x, L, alpha, pi, + - * / ** ^, brackets and functions "
                    f"such as sech(x); it has a Python {type(node).__name__} in it"
                )
        parts = [self._build(operand, depth + 1) for operand in operands]

        def formula(x: np.ndarray) -> Jet:
            return combine(*[part(x) for part in parts])

        value = formula(np.empty(0))[0]
        return formula if np.ndim(value) else self._constant(value)

    def _constant(self, value: Any) -> Formula:
        if not np.isfinite(float(value)):
            raise self._error("holds a number that is too large or undefined, so is not finite")
        jet = np.float64(value), np.float64(0), np.float64(0)
        return lambda _: jet

    def _function(self, name: str, arguments: int) -> Callable[..., Jet]:
        if name not in self._functions | _OF_TWO:
            hint = nearest_hint(name, [*self._functions, *_OF_TWO])
            raise self._error(f"uses the unknown function {name!r}; {hint}")
        expected = 2 if name in _OF_TWO else 1
        if arguments != expected:
            raise self._error(f"gives {name} {arguments} argument(s), but it takes {expected}")
        return _OF_TWO.get(name) or (lambda a: _chain(self._functions[name], a))

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._key} {problem}")
