"""Truncated laws, against SciPy's own and against the tail's asymptotics."""

import math
import tomllib

import helpers
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import parallel_sch as sch
from parallel_sch.presentation import ensembles as reports
from parallel_sch.study.formulas.expressions import Expression
from parallel_sch.study.formulas.laws import Law

POSITIVE = {"normal": [0.2, 0.3], "between": [0.1, math.inf]}
Z = np.linspace(-5, 5, 41)


@given(st.floats(-60, 60), st.floats(1e-3, 30) | st.just(math.inf), st.sampled_from([1, -1]))
def test_a_truncated_normal_has_the_quantiles_that_scipy_gives(start, width, side):
    a, b = sorted([side * start, side * (start + width)])
    values = Law("normal", 3, 2, (3 + 2 * a, 3 + 2 * b)).draw(Z)
    law = stats.truncnorm(a, b, 3, 2)
    np.testing.assert_allclose(law.cdf(values), special.ndtr(Z), rtol=0, atol=1e-9)
    assert (np.diff(values) > 0).all()


def test_the_other_laws_are_truncated_in_their_values():
    lognormal = Law("lognormal", -1, 0.5, (0.2, 0.9)).draw(Z)
    whole = stats.lognorm(0.5, scale=math.exp(-1))
    shares = (whole.cdf(lognormal) - whole.cdf(0.2)) / (whole.cdf(0.9) - whole.cdf(0.2))
    np.testing.assert_allclose(shares, special.ndtr(Z), atol=1e-13)
    np.testing.assert_allclose(Law("uniform", 0, 4, (1, 9)).draw(Z), 1 + 3 * special.ndtr(Z))
    for kind in "normal", "lognormal", "uniform":
        unbounded = Law(kind, 0.5, 2, (-math.inf, math.inf)).draw(Z)
        np.testing.assert_allclose(unbounded, Law(kind, 0.5, 2).draw(Z), rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("edge", [0, 5, 40, 1e3])
def test_draws_go_on_rising_far_out_in_the_tail(edge):
    """P(X > x | X > edge) must equal P(Z > z), even where neither can be held in a float."""
    z = np.linspace(0, 45, 91)
    x = Law("normal", 0, 1, (edge, math.inf)).draw(z)
    chances = special.log_ndtr(-x) - special.log_ndtr(-edge)
    np.testing.assert_allclose(chances, special.log_ndtr(-z), rtol=1e-8)
    np.testing.assert_array_equal(Law("normal", 0, 1, (-math.inf, -edge)).draw(-z), -x)


def test_draws_of_release_0_3_keep_their_bits():
    laws = {"a": {"normal": [1, 2]}, "b": {"uniform": [0.1, 0.7]}, "c": {"lognormal": [-1, 0.3]}}
    starts = helpers.study({"parameters": laws | {"d": POSITIVE}, "noise.seed": 5}).starts
    draws = starts.parameters(starts.normals([7]))
    stored = [-0.058259875366472036, 0.1812517924622029, 0.6320886156059674]
    # Another processor may round a transcendental function otherwise.
    assert [draws[name][0] for name in laws] == pytest.approx(stored, rel=1e-15)


def test_an_infinite_end_survives_every_copy_of_a_study_and_a_checkpoint(
    tmp_path, monkeypatch, begun
):
    study = helpers.study({"parameters.height": POSITIVE, "initial.u": "height * sech(wrap(x-9))"})
    assert "inf" in study.to_toml()
    with monkeypatch.context() as patch:
        helpers.stop_after(patch, 3)
        with pytest.raises(sch.StoppedEarly):
            sch.run(sch.load_study(study, {"domain.cells": 60}), tmp_path / "r.h5")
    started = set(begun)
    begun.clear()
    results = sch.run(tmp_path / "r.h5", tmp_path / "r.h5")
    assert started and not started & begun

    copies = results.study, sch.load_study(study), sch.build_study(**tomllib.loads(study.to_toml()))
    assert all(copy.parameters["height"] == POSITIVE for copy in copies)
    assert (results["parameter_height"] > 0.1).all()
    assert "normal(0.2, 0.3) between 0.1 and inf" in reports.report(sch.summarise(results))


def test_an_end_may_be_a_formula_or_be_set_by_itself():
    study = helpers.study({"parameters": {"top": 0.4, "a": {"normal": [0, 1]}}})
    study = sch.load_study(study, {"parameters.a.between": ["-inf", "top / 2"]})
    assert study.scope.random["a"].between == (-math.inf, 0.2)
    whole = sch.load_study(study, {"parameters.a.between": None})
    assert whole.parameters["a"] == {"normal": [0, 1]}


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ({"normal": [0, 1], "between": [1, 0]}, "with low < high"),
        ({"normal": [0, 1], "between": [1, 1]}, "with low < high"),
        ({"normal": [0, 1], "between": [math.nan, 1]}, "with low < high"),
        ({"normal": [0, 1], "between": 0}, r"between must be \[low, high\], such as"),
        ({"normal": [0, 1], "between": [0, 1, 2]}, r"between must be \[low, high\], such as"),
        ({"normal": [0, 1], "between": [None, 1]}, r"between must be \[low, high\], such as"),
        ({"normal": [0, 1], "between": ["nought", 1]}, "unknown name 'nought'"),
        ({"normal": [0, 1], "betwen": [0, 1]}, "did you mean between"),
        ({"normal": [0, 0], "between": [1, 2]}, "has no values"),
        ({"lognormal": [0, 1], "between": [-1, 0]}, "has no values"),
        ({"uniform": [0, 1], "between": [1, 2]}, "has no values"),
        ({"between": [0, 1]}, "must be a finite number, a formula"),
    ],
)
def test_a_bad_truncation_is_named(law, message):
    with pytest.raises(sch.InputError, match=message):
        helpers.study({"parameters.a": law})


def test_erf_has_its_values_and_derivatives():
    x = np.linspace(-2, 2, 9)
    value, slope, bend = Expression("f", "math.erf(2 * x)", 40, 1).jet(x)
    np.testing.assert_allclose(value, [math.erf(2 * point) for point in x], rtol=1e-14)
    np.testing.assert_allclose(slope, 2 * stats.norm.pdf(x, 0, 8**-0.5), rtol=1e-13)
    np.testing.assert_allclose(bend, -8 * x * slope, rtol=1e-13)


def test_a_parameter_may_still_be_called_erf():
    study = helpers.study({"parameters.erf": 0.5, "initial.u": "erf * erf(1)"})
    assert study.profile.velocity(np.zeros(1)) == pytest.approx(0.5 * math.erf(1))
