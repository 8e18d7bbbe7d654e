"""The elementary functions, as arithmetic that a vector register can do.

LLVM would call the C library for each lane in turn, which takes ten times as long. Here the
argument is reduced to a short range, as by Cody and Waite (Software Manual for the Elementary
Functions, 1980), and Taylor's series is summed there. Errors are a few units in the last place.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parallel_sch.jit.tracing import DEFINITIONS, Symbol

# Each constant is a sum of parts: the nearest float, and then what has been left out so far.
_PI = math.pi, 1.2246467991473532e-16, -2.9947698097183397e-33
_LOG_2 = math.log(2), 2.3190468138462996e-17

# Each series stops at the first term that is under 1e-17 throughout its range.
_EXPM1_OVER_X = [1 / math.factorial(n + 1) for n in range(13)]
_SIN_OVER_X = [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)]
_ARTANH_OVER_X = [1 / (2 * n + 1) for n in range(11)]

_BEYOND_EXP = 750.0  # exp(±x) is then infinite or zero.
_BITS = 53  # in a float's significand
_MOST_MULTIPLIED = 64  # of the whole and half powers that are found without a logarithm


def _defines(function: Any) -> Callable[[Any], Any]:
    return lambda definition: DEFINITIONS.setdefault(function, definition)


def fma(a: Any, b: Any, c: Any) -> Any:
    """a * b + c, rounded once."""
    return _instruction("fma", a, b, c)


def polynomial(x: Any, coefficients: Sequence[float]) -> Any:
    """Sum a power series by Horner's rule. The constant comes first."""
    total: Any = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = fma(total, x, coefficient)
    return total


def _instruction(name: str, *operands: Any) -> Any:
    """Record an operation that `instructions.py` has, and NumPy lacks or we define anew."""
    return Symbol(name, *operands)


def _reduced(x: Any, multiple: Any, period: Sequence[float]) -> Any:
    for part in period:
        x = fma(multiple, -part, x)
    return x


def _within(x: Any, bound: float) -> Any:
    x = np.where(x > bound, bound, x)
    return np.where(x < -bound, -bound, x)


def _parts_of_exp(x: Any) -> tuple[Any, Any]:
    """Find the whole n and the small p in exp(x) = 2ⁿ (1 + p)."""
    x = _within(x, _BEYOND_EXP)
    n = np.rint(x * (1 / _LOG_2[0]))
    rest = _reduced(x, n, _LOG_2)
    return n, rest * polynomial(rest, _EXPM1_OVER_X)


@_defines(np.exp)
def _exp(x: Any) -> Any:
    n, p = _parts_of_exp(x)
    half = np.floor(n * 0.5)  # 2ⁿ itself may be out of range.
    return (1 + p) * _instruction("power_of_two", half) * _instruction("power_of_two", n - half)


@_defines(np.expm1)
def _expm1(x: Any) -> Any:
    n, p = _parts_of_exp(x)
    return np.where(n == 0, p, np.exp(x) - 1)


@_defines(np.log)
def _log(x: Any) -> Any:
    is_subnormal = x < np.finfo(float).tiny
    normal = np.where(is_subnormal, x * 2.0**_BITS, x)
    significand = _instruction("significand", normal)
    is_large = significand > math.sqrt(2)
    near_one = np.where(is_large, significand * 0.5, significand)
    n = (
        _instruction("exponent", normal)
        + np.where(is_large, 1, 0)
        - np.where(is_subnormal, _BITS, 0)
    )
    ratio = (near_one - 1) / (near_one + 1)
    rest = 2 * ratio * polynomial(ratio * ratio, _ARTANH_OVER_X)
    exceptional = np.where(x == 0, -np.inf, np.where(x < 0, np.nan, x))
    return np.where((x > 0) & (x < np.inf), _reduced(rest, -n, _LOG_2), exceptional)


@_defines(np.log1p)
def _log1p(x: Any) -> Any:
    """Correct log(1 + x) for the rounding of the sum."""
    total = 1 + x
    return np.log(total) + np.where(total > 0, (x - (total - 1)) / total, 0)


def _sign_of_parity(n: Any) -> Any:
    """(−1)ⁿ, for a whole n."""
    return fma(n * 0.5 - np.floor(n * 0.5), -4, 1)


def _sine_beyond(x: Any, half_turns: Any) -> Any:
    """sin(x − π half_turns), which must be the half turns nearest to x."""
    rest = _within(_reduced(x, half_turns, _PI), math.pi)  # Past 1e15, x has no digits left.
    return rest * polynomial(rest * rest, _SIN_OVER_X)


@_defines(np.sin)
def _sin(x: Any) -> Any:
    n = np.rint(x * (1 / math.pi))
    return _sign_of_parity(n) * _sine_beyond(x, n)


@_defines(np.cos)
def _cos(x: Any) -> Any:
    n = np.rint(fma(x, 1 / math.pi, 0.5))
    return _sign_of_parity(n) * _sine_beyond(x, n - 0.5)


@_defines(np.tanh)
def _tanh(x: Any) -> Any:
    fall = np.expm1(-2 * np.abs(x))
    return np.copysign(fall / (fall + 2), x)


@_defines(np.power)
def _power(a: Any, b: Any) -> Any:
    if not isinstance(b, Symbol) and 2 * b % 1 == 0 and abs(b) <= _MOST_MULTIPLIED:
        return _multiplied(a, b)
    size = np.where(b == 0, 1, np.exp(b * np.log(np.abs(a))))
    sign_if_negative = np.where(b == np.floor(b), _sign_of_parity(b), np.nan)
    return size * np.where(a < 0, sign_if_negative, 1)


def _multiplied(a: Any, power: float) -> Any:
    """Find a whole or half power by repeated squaring."""
    if power < 0:
        return 1 / _multiplied(a, -power)
    if power % 1:
        return np.sqrt(a) * _multiplied(a, power - 0.5)
    if power < 2:
        return a if power else 1.0
    root = _multiplied(a, power // 2)
    return root * root * a if power % 2 else root * root


@_defines(np.remainder)
def _remainder(a: Any, period: Any) -> Any:
    """The period must be positive."""
    rest = fma(np.floor(a / period), -period, a)
    return np.where(rest < 0, rest + period, rest)


DEFINITIONS |= {
    np.where: lambda m, a, b: (
        _instruction("where", m, a, b) if isinstance(m, Symbol) else a if m else b
    ),
    np.positive: lambda x: x,
    np.square: lambda x: x * x,
    np.sign: lambda x: np.where(x > 0, 1, np.where(x < 0, -1, x)),
    np.minimum: lambda a, b: np.where((a < b) | (a != a), a, b),  # NaN on either side must show.
    np.maximum: lambda a, b: np.where((a > b) | (a != a), a, b),
    np.tan: lambda x: np.sin(x) / np.cos(x),
    np.cosh: lambda x: (np.exp(x) + np.exp(-x)) * 0.5,
    np.sinh: lambda x: (np.expm1(x) - np.expm1(-x)) * 0.5,
}
