"""Compiled formulas agree with NumPy, at ordinary and at extreme arguments."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parallel_sch.jit import formulas
from parallel_sch.study.formulas.expressions import FUNCTION_NAMES, Expression

OF_TWO = {"min", "max", "power", "minimum", "maximum", "pow"}
EPSILON = np.finfo(float).eps
TINY = np.finfo(float).tiny
SPECIAL = [0, -0.0, 1, -1, 2, -3, 0.5, np.inf, -np.inf, np.nan, 5e-324, TINY, 709.7, -745, 800]


def arguments(count=20000, seed=0):
    random = np.random.default_rng(seed)
    sizes = np.exp(random.uniform(-30, 25, count)) * random.choice([-1, 1], count)
    return np.concatenate([sizes, random.uniform(-8, 8, count), np.arange(-40, 40) * np.pi / 2])


def only(function, /, **variables):
    return [function(**variables)]


def compare(text, units=4, **variables):
    formula = Expression("", text, 40, 1, list(variables))
    (found,) = formulas.evaluate(only, formula, **variables)
    exact = np.broadcast_to(formula(**variables), found.shape)
    np.testing.assert_allclose(found, exact, rtol=units * EPSILON, atol=TINY)


@pytest.mark.parametrize("name", sorted(set(FUNCTION_NAMES) - OF_TWO))
def test_each_function_is_right_to_a_few_units_in_the_last_place(name):
    compare(f"{name}(a)", a=np.concatenate([arguments(), SPECIAL]))


@pytest.mark.parametrize("name", ["log", "sqrt", "tanh", "atan", "exp", "sech"])
def test_arguments_of_every_size(name):
    compare(f"{name}(a)", a=np.outer([1, -1], np.logspace(-323, 308, 5000)))


@pytest.mark.parametrize("function", [np.expm1, np.log1p])
def test_functions_that_keep_small_arguments(function):
    a = np.abs(arguments())
    (found,) = formulas.evaluate(only, lambda a: function(a), a=a)
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(found, function(a), rtol=4 * EPSILON)


def test_a_sine_is_bounded_where_its_argument_has_no_digits_left():
    a = np.logspace(14, 308, 5000)
    found = formulas.evaluate(lambda a: [np.sin(a), np.cos(a)], a=a)
    assert (np.abs(found) <= 1 + EPSILON).all()


@pytest.mark.parametrize("text", ["a + b", "a - b", "-a * +b", "a / b", "min(a, b)", "max(a, b)"])
def test_arithmetic_is_exact(text):
    compare(text, units=0, a=np.array(SPECIAL)[:, None], b=np.array(SPECIAL))


@pytest.mark.parametrize("power", [0, 1, 2, 3, 5, 12, -1, -4, 0.5, 1.5, -2.5, 1 / 3, 2.3, 65, 66])
def test_powers(power):
    """A power that takes a logarithm loses as many units as that logarithm is large."""
    a = np.append(np.random.default_rng(0).uniform(-3, 3, 2000), [0, 1, -1, np.inf, np.nan])
    units = 4 + 12 * abs(power)
    compare(f"a ^ {power}", units, a=a)
    compare("a ^ b", units, a=a, b=np.array(float(power)))
    compare("(-2) ^ a", 8, a=np.round(a[:-2]))


@given(st.integers(0, 40), st.integers(0, 40))
def test_a_result_depends_on_no_other(first, count):
    def formula(a):
        return [np.sin(a) * np.exp(-a * a), 7]

    a = arguments(50)
    whole = formulas.evaluate(formula, a=a)
    part = formulas.evaluate(formula, a=a[first : first + count])
    np.testing.assert_array_equal(part, whole[:, first : first + count])


def test_a_formula_with_new_numbers_is_not_compiled_again():
    compare("1.25 * a - sin(a / 7.5)", 1e3, a=np.arange(9.0))
    compiled = formulas._machine_code.cache_info().currsize
    compare("3.75 * a - sin(a / 9.5)", 1e3, a=np.arange(9.0))
    assert formulas._machine_code.cache_info().currsize == compiled


def test_a_long_sum_is_not_too_deep():
    compare("+".join(["a"] * 900), 0, a=np.arange(9.0))
