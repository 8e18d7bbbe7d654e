"""Formulas. They are parsed, checked against a list of syntax, and walked: never executed."""

from __future__ import annotations

import ast
import functools
import itertools
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from parallel_sch.errors import InputError, nearest_hint
from parallel_sch.model.curves import Curve
from parallel_sch.study.formulas import jets
from parallel_sch.study.limits import MAX_EXPRESSION_DEPTH, MAX_EXPRESSION_LENGTH
from parallel_sch.wording import counted

_MOST_NAMES = 30  # that a message lists
_TRIALS = 64  # points at which a formula is tested for a period
_NUMBER = r"(?<![\w.])(?>\d+\.?\d*(?:[eE][-+]?\d+)?)"
_BARE_PRODUCT = re.compile(rf"({_NUMBER}|\)|\b[A-Za-z_]\w*(?= ))\s*([A-Za-z_]\w*|(?<=[) ])\d+)")
_MODULE_PREFIX = re.compile(r"(?<![\w.])(?:np|numpy|math)\.(?=[a-z])")


class Operation(NamedTuple):
    arguments: int
    on_values: Callable[..., Any]
    on_jets: Callable[..., jets.Jet]
    name: str = ""  # of a function


class Token(NamedTuple):
    """An item of a formula in postfix: a variable, a number, or an operation on the latest."""

    variable: str | None = None
    number: float = np.nan
    operation: Operation | None = None


def _of_one(on_values: Callable[..., Any], rule: jets.Rule) -> Operation:
    return Operation(1, on_values, functools.partial(jets.chain, rule))


def _power(a: Any, b: Any) -> Any:
    """Raise a to the power b. NumPy's own way is slow for all small whole powers but the square."""
    if isinstance(b, float) and b in (3, 4):
        return functools.reduce(np.multiply, [a] * int(b))
    return a**b


_OPERATORS = {
    ast.Add: Operation(2, np.add, jets.add),
    ast.Sub: Operation(2, np.subtract, lambda a, b: jets.add(a, jets.negate(b))),
    ast.Mult: Operation(2, np.multiply, jets.multiply),
    ast.Div: Operation(2, np.divide, jets.divide),
    ast.Pow: Operation(2, _power, jets.power),
    ast.USub: Operation(1, np.negative, jets.negate),
    ast.UAdd: Operation(1, np.positive, lambda a: a),
}
_SPELLINGS = {"asin": "arcsin", "acos": "arccos", "atan": "arctan"}
_NOT_IN_NUMPY = {"sech": jets.sech, "erf": jets.erf}
_FUNCTIONS = {
    name: _of_one(_NOT_IN_NUMPY.get(name) or getattr(np, _SPELLINGS.get(name, name)), rule)
    for name, rule in jets.RULES.items()
} | {
    "min": Operation(2, np.minimum, lambda a, b: jets.choose(a[0] < b[0], a, b)),
    "max": Operation(2, np.maximum, lambda a, b: jets.choose(a[0] > b[0], a, b)),
    "power": _OPERATORS[ast.Pow],
    "square": Operation(1, np.square, lambda a: jets.multiply(a, a)),
}
_FUNCTIONS = {name: operation._replace(name=name) for name, operation in _FUNCTIONS.items()}
_OPERATORS = {
    kind: operation._replace(name=kind.__name__) for kind, operation in _OPERATORS.items()
}
_SPELLINGS |= {"min": "minimum", "max": "maximum", "power": "pow", "abs": "absolute"}
_FUNCTIONS |= {other: _FUNCTIONS[name] for name, other in _SPELLINGS.items()}

FUNCTION_NAMES = (*_FUNCTIONS, "wrap")


def parse(key: str, text: str) -> ast.expr:
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise _error(key, f"is longer than the limit of {MAX_EXPRESSION_LENGTH} characters")
    # Replacing ^ in the text gives it the precedence of a power.
    source = " ".join(text.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(_MODULE_PREFIX.sub("", source), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _error(key, f"cannot be read as a formula: {text[:80]!r}{_hint(text)}") from None


def _hint(text: str) -> str:
    """Guess why a formula cannot be read."""
    if text.count("(") != text.count(")"):
        return f". It has {text.count('(')} of ( and {text.count(')')} of )"
    if not (factors := _BARE_PRODUCT.search(text)):
        return ""
    if factors[1] in FUNCTION_NAMES:
        return f". A function needs brackets, as in {factors[1]}({factors[2]})"
    return f". A product needs a *, as in {factors[1]}*{factors[2]}"


def names_in(text: str) -> set[str]:
    return set(re.findall(r"(?<![\w.])[A-Za-z_]\w*", text))


def _error(key: str, problem: str) -> InputError:
    return InputError(f"{key} {problem}".strip())


class Expression(Curve):
    """A formula in some variables, and L, alpha, pi and any `constants`. In x alone it is a Curve.

    `key` names it in messages.
    """

    def __init__(
        self,
        key: str,
        text: str | ast.expr,
        length: float | None,
        alpha: float | None,
        variables: Sequence[str] = ("x",),
        constants: Mapping[str, float] | None = None,
    ) -> None:
        self._arguments = key, text, length, alpha, variables, constants
        self._key = key
        self._variables = variables
        sizes = {"L": length, "alpha": alpha, "pi": np.pi, "e": np.e, **(constants or {})}
        self._constants = {name: value for name, value in sizes.items() if value is not None}
        self._functions = dict(_FUNCTIONS)
        if length is not None:

            def wrap(v: Any) -> Any:
                return (v + length / 2) % length - length / 2

            operation = _of_one(wrap, lambda v: (wrap(v), 1.0, 0.0))
            self._functions["wrap"] = operation._replace(name="wrap")
        self._terms: list[Token] = []
        with np.errstate(all="ignore"):
            self._append(parse(key, text) if isinstance(text, str) else text, 0)

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, self._arguments

    @property
    def names(self) -> set[str]:
        """The variables that the formula uses."""
        return {term.variable for term in self._terms if term.variable}

    @property
    def numbers(self) -> set[float]:
        """The numbers that the formula uses, once its constant parts are worked out."""
        return {term.number for term in self._terms if not (term.variable or term.operation)}

    @property
    def is_variable(self) -> bool:
        return len(self._terms) == 1 and bool(self.names)

    def has_period(self, period: float, variable: str) -> bool:
        """Whether adding the period to one variable changes nothing, at some arbitrary points."""
        random = np.random.default_rng(0)
        trial = {name: random.uniform(0, period, _TRIALS) for name in sorted(self.names)}
        ahead = self(**trial | {variable: trial[variable] + period})
        return np.allclose(self(**trial), ahead, atol=0, equal_nan=True)

    def hoisted(self, known: Collection[str]) -> tuple[dict[str, Expression], Expression]:
        """Split off the largest parts that use only `known` variables, from the formula of those.

        In that formula each part is a variable. A loop can then work the parts out only once.
        """
        parts: dict[str, Expression] = {}

        def is_known(terms: list[Token]) -> bool:
            return all(term.variable in known for term in terms if term.variable)

        def lifted(terms: list[Token]) -> list[Token]:
            if not (is_known(terms) and any(term.variable for term in terms)):
                return terms
            name = f"part {len(parts)}"
            parts[name] = self._with_terms(terms)
            return [Token(variable=name)]

        stack: list[list[Token]] = []
        for term in self._terms:
            first = len(stack) - (term.operation.arguments if term.operation else 0)
            operands = stack[first:]
            if not all(map(is_known, operands)):
                operands = [lifted(operand) for operand in operands]
            stack[first:] = [[*itertools.chain(*operands), term]]
        return parts, self._with_terms(lifted(stack[0]))

    def given(self, numbers: Mapping[str, float]) -> Expression:
        """Put numbers in place of some variables."""
        fixed = {Token(variable=name): Token(number=number) for name, number in numbers.items()}
        return self._with_terms([fixed.get(term, term) for term in self._terms])

    def _with_terms(self, terms: list[Token]) -> Expression:
        other = object.__new__(Expression)
        vars(other).update(vars(self), _terms=terms)
        return other

    def symbolic(self, variables: Mapping[str, Any], operations: Mapping[str, Any]) -> Any:
        """Evaluate the formula on terms of another kind.

        `operations` has each function, and Add, Sub and so on.
        """
        return self._evaluate(variables, float, lambda operation: operations[operation.name])

    def __call__(self, /, **variables: Any) -> np.ndarray:
        return self._evaluate(variables, np.float64, lambda operation: operation.on_values)

    def values(self, x: np.ndarray, /) -> np.ndarray:
        return np.full(x.shape, self(x=x))

    def jet(self, x: np.ndarray, /) -> np.ndarray:
        result = np.empty((3, *x.shape))
        variables = {"x": (x, 1.0, 0.0)}
        parts = self._evaluate(variables, jets.constant, lambda operation: operation.on_jets)
        for derivative, part in enumerate(parts):
            result[derivative] = part  # which may be a scalar
        return result

    def _evaluate(
        self,
        variables: Mapping[str, Any],
        constant: Callable[[float], Any],
        method: Callable[[Operation], Callable[..., Any]],
    ) -> Any:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for variable, number, operation in self._terms:
                if operation:
                    operands = slice(-operation.arguments, None)
                    stack[operands] = [method(operation)(*stack[operands])]
                else:
                    stack.append(variables[variable] if variable else constant(number))
        return stack[0]

    def _append(self, node: ast.expr, depth: int) -> None:
        if depth > MAX_EXPRESSION_DEPTH:
            raise self._error(f"is nested deeper than the limit of {MAX_EXPRESSION_DEPTH}")
        chain = []  # Python holds a + b + c + ... as a tree that leans left, but it is not nested.
        while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            chain.append(node)
            node = node.left
        match node:
            case ast.Name(name) if name in self._variables:
                self._terms.append(Token(variable=name))
            case ast.Name(name) if name in self._constants:
                self._append_number(self._constants[name])
            case ast.Subscript(ast.Name(name), ast.Constant(int() as index)):
                self._append(ast.Name(f"{name}[{index}]"), depth)
            case ast.Name(name):
                hint = nearest_hint(name, [*self._variables, *self._constants])
                raise self._error(f"uses the unknown name {name!r}; {hint}")
            case ast.Constant(int() | float() as number) if not isinstance(number, bool):
                self._append_number(number if abs(number) < 1e308 else np.inf)
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                self._apply(_OPERATORS[type(operator)], [operand], depth)
            case ast.Call(ast.Name(name), _) if f"{name}[0]" in self._variables:
                raise self._error(
                    f"has {ast.unparse(node)[:40]}, but a formula names each {name} by its place "
                    f"in the study's list: write {name}[0] for the first"
                )
            case ast.Compare() | ast.BoolOp():
                raise self._error(
                    f"has the comparison {ast.unparse(node)[:40]!r} inside a formula. For a factor "
                    "that is 1 where a > b and 0 where a < b, write (1 + sign(a - b)) / 2"
                )
            case ast.Call(factor, [_]) if self._is_a_number(factor):
                raise self._error(f"has {ast.unparse(node)[:40]!r}, but a product needs a *")
            case ast.Call(ast.Name(name), operands, []):
                self._apply(self._function(name, len(operands)), operands, depth)
            case _:
                names = ", ".join([*self._variables, *self._constants][:_MOST_NAMES])
                raise self._error(
                    f"may hold only numbers, {names}, + - * / ** ^, brackets and functions "
                    f"such as sech(x); it has a Python {type(node).__name__} in it"
                )
        for link in reversed(chain):
            self._apply(_OPERATORS[type(link.op)], [link.right], depth)

    def _is_a_number(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Name):
            return node.id in {*self._variables, *self._constants} - self._functions.keys()
        return isinstance(node, ast.Constant | ast.BinOp | ast.UnaryOp)

    def _apply(self, operation: Operation, operands: Sequence[ast.expr], depth: int) -> None:
        for operand in operands:
            self._append(operand, depth + 1)
        latest = self._terms[-operation.arguments :]
        if any(term.variable or term.operation for term in latest):
            self._terms.append(Token(operation=operation))
        else:
            del self._terms[-operation.arguments :]
            self._append_number(operation.on_jets(*(jets.constant(t.number) for t in latest))[0])

    def _append_number(self, value: float) -> None:
        if not np.isfinite(float(value)):
            raise self._error("holds a number that is too large or undefined, so is not finite")
        self._terms.append(Token(number=float(value)))

    def _function(self, name: str, arguments: int) -> Operation:
        if name not in self._functions:
            hint = nearest_hint(name, self._functions)
            raise self._error(f"uses the unknown function {name!r}; {hint}")
        expected = self._functions[name].arguments
        if arguments != expected:
            raise self._error(
                f"gives {name} {counted(arguments, 'argument')}, but it takes {expected}"
            )
        return self._functions[name]

    def _error(self, problem: str) -> InputError:
        return _error(self._key, problem)
