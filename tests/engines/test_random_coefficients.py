"""Members of one batch that each have a viscosity and a forcing of their own."""

import math

import helpers
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import parallel_sch as sch
from parallel_sch.engines.fourier import FourierEngine
from parallel_sch.presentation import ensembles as reports
from parallel_sch.study.formulas.expressions import Expression

FIREDRAKE = pytest.param("firedrake", marks=pytest.mark.firedrake)
LAWS = {"mu": {"lognormal": [-2, 1]}, "gamma": {"uniform": [0, 1]}, "rate": "2 * gamma"}
FORCING = "-rate * m + strength * erf(gamma) * sin(2*pi*x/L - gamma * t)"
# One draw in 1300 is negative, and the seed puts one of them among the first few.
RISKY = {"parameters": {"a": {"normal": [0.0317, 0.01]}}, "noise.seed": 324}


def uncertain(engine, overrides=None):
    equation = {"viscosity": "mu / 2"} | ({} if engine == "simd" else {"forcing": FORCING})
    tables = {"parameters": LAWS, "equation": equation, "solver.engine": engine}
    tables |= {"domain.cells": 60, "noise.strengths": [0, 0.2], "noise.basis": "sin(2*pi*x/L)"}
    return helpers.study(tables | (overrides or {}))


@pytest.mark.parametrize("engine", ["simd", "fourier", FIREDRAKE])
@pytest.mark.slow
def test_each_member_is_the_solution_with_its_own_numbers(tmp_path, engine):
    study = uncertain(engine)
    results = sch.run(study, tmp_path / "r.h5")
    for index, j in (0, 1), (1, 0), (1, 2):
        numbers = {f"parameters.{n}": results[f"parameter_{n}"][index, j] for n in ("mu", "gamma")}
        fixed = sch.load_study(study, numbers)
        assert not fixed.starts.is_random
        alone = sch.solve(fixed, strength=study.noise.strengths[index], realisation=j)
        found = results["cells_60/u_final"][index, j]
        np.testing.assert_allclose(found, alone.u_final, rtol=0, atol=1e-13)
    assert np.ptp(results["energy"][0, :, 0, -1]) > 1e-3


@pytest.mark.parametrize(("engine", "accuracy"), [("simd", 1e-4), ("fourier", 3e-9)])
@pytest.mark.slow
def test_a_tiny_wave_decays_at_each_members_own_rate(engine, accuracy):
    """At the largest damping γ, RK4 leaves 2tγ⁵Δt⁴/120 = 2.1e-9 in the energy."""
    changes = {"initial.u": "1e-9 * sin(2*pi*x/L)", "domain.length": 2 * np.pi, "domain.cells": 400}
    changes |= {"equation.forcing": "-rate * m"} if engine == "fourier" else {}
    simulation = sch.Simulation(uncertain(engine, changes), 21, strength=0)
    start = simulation.diagnostics()["energy"]
    simulation.advance(40)
    drawn = simulation.parameters
    rates = drawn["mu"] / 2 + (drawn["rate"] if engine == "fourier" else 0)
    expected = start * np.exp(-2 * rates * 0.4)
    np.testing.assert_allclose(simulation.diagnostics()["energy"], expected, rtol=accuracy)


@pytest.mark.firedrake
def test_the_engines_converge_to_each_other_member_by_member():
    def final_waves(engine, cells):
        simulation = sch.Simulation(
            uncertain(engine, {"initial.u": "sin(2*pi*x/L)"}), 3, cells=cells
        )
        simulation.advance(40)
        return simulation.at(np.arange(40))

    exact = final_waves("fourier", 128)
    coarse, fine = (np.abs(final_waves("firedrake", n) - exact).max(axis=1) for n in (80, 160))
    np.testing.assert_allclose(coarse / fine, 4, rtol=0.1)


@pytest.mark.parametrize("engine", ["simd", "fourier"])
@pytest.mark.slow
def test_resampling_carries_the_coefficients_along(engine):
    resampled = sch.Simulation(uncertain(engine), 3, strength=0)
    untouched = resampled.copy()
    resampled.advance(5)
    resampled.select([2, 2, 0, 1])
    resampled.advance(5)
    untouched.advance(10)
    np.testing.assert_array_equal(resampled.u, untouched.u[[2, 2, 0, 1]])


@given(st.floats(-12, 6), st.floats(-3, 0))
def test_the_weights_of_etdrk4_are_the_integrals_that_define_them(log_z, log_h):
    """Each weight integrates exp(z(1 − s)) against a Lagrange polynomial through 0, ½ and 1."""
    z, h = -(10**log_z), 10**log_h
    still = sch.build_study(
        domain={"length": 2 * math.pi, "cells": 4},
        equation={"viscosity": -z / h},
        initial={"u": 0},
        time={"end": h, "step": h},
    )
    engine = FourierEngine(still, 4)
    engine.advance(engine.initial_state()[None], np.zeros((1, 1, 1)))
    decay, stage, f1, f2, f3 = engine._work(0, 1).table["lanes"][5:, 0]  # of the wavenumber 1

    def integral(polynomial, rate=z):
        reach = min(1, -50 / rate)
        return h * quad(lambda r: math.exp(rate * r) * polynomial(1 - r), 0, reach, epsabs=0)[0]

    assert decay == pytest.approx(math.exp(z / 2), rel=1e-12)
    assert stage == pytest.approx(integral(lambda s: 1 / 2, z / 2), rel=1e-12)
    expected = [
        integral(lambda s: (1 - s) * (1 - 2 * s)),
        integral(lambda s: 2 * s * (1 - s)),
        integral(lambda s: s * (2 * s - 1)),
    ]
    assert [f1, f2, f3] == pytest.approx(expected, rel=0, abs=1e-12 * stage)


@given(
    st.recursive(
        st.sampled_from(["a", "b", "u", "2.5"]),
        lambda inner: (
            st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner)
            | st.builds("sin({})".format, inner)
        ),
    )
)
def test_hoisting_parts_out_of_a_formula_keeps_its_value(text):
    values = {"a": np.array([0.3]), "b": np.array([-1.7]), "u": np.array([0.9])}
    formula = Expression("f", f"a + {text}".replace("2.5", "(2.5 + 0*b)"), 1, 1, list(values))
    parts, rest = formula.hoisted({"a", "b"})
    assert rest.names.isdisjoint("ab") and all("u" not in part.names for part in parts.values())
    worked_out = {name: part(a=values["a"], b=values["b"]) for name, part in parts.items()}
    np.testing.assert_array_equal(rest(u=values["u"], **worked_out), formula(**values))


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        (
            {"viscosity": "a"},
            r"viscosity is negative or not finite in 2\.28% of draws, such as a = -",
        ),
        ({"viscosity": "b - 0.1 + 0 * a"}, r"in 10% of draws.*between = \[0, inf\]"),
        ({"viscosity": "log(a)^2"}, "viscosity is negative or not finite"),
        ({"forcing": "-m * sqrt(a)"}, r"forcing is not finite in 2\.28% of draws"),
        ({"viscosity": "b * x"}, "viscosity uses the unknown name 'x'"),
    ],
)
def test_a_law_that_often_gives_a_bad_draw_is_refused(equation, message):
    laws = {"a": {"normal": [0.02, 0.01]}, "b": {"uniform": [0, 1]}}
    with pytest.raises(sch.InputError, match=message):
        helpers.study({"parameters": laws, "equation": equation})


def test_particles_refuse_a_random_viscosity():
    with pytest.raises(sch.InputError, match=r"cannot solve equation\.viscosity"):
        sch.solve(uncertain("simd", {"solver.engine": "particles"}))


@pytest.mark.parametrize(
    ("engine", "key", "text"),
    [
        ("simd", "viscosity", "a"),
        ("fourier", "viscosity", "a"),
        ("fourier", "forcing", "-sqrt(a)*m"),
    ],
)
@pytest.mark.slow
def test_a_rare_bad_draw_fails_its_member_alone_by_name(tmp_path, engine, key, text):
    study = helpers.study(RISKY | {f"equation.{key}": text, "solver.engine": engine})
    results = sch.run(study, tmp_path / "r.h5")
    a = results["parameter_a"]
    assert (a[0] < 0).tolist() == [False, True, False]
    np.testing.assert_array_equal(results.status, np.where(a < 0, 2, 1))
    summary = sch.summarise(results)
    assert f"its draw makes equation.{key}" in reports.report(summary)
    assert summary.failures[0].draw == f"a = {a[0, 1]:.6g}"
    assert not any("smaller time.step" in text and "failed" in text for text in summary.warnings)

    with pytest.warns(RuntimeWarning, match=rf"equation\.{key}.* \(a = -"):
        simulation = sch.Simulation(study, 3)
    simulation.u = simulation.u[0]
    simulation.advance(2)
    assert np.isnan(simulation.u).all(axis=1).tolist() == [False, True, False]
    assert simulation.failures[1]


@pytest.mark.slow
def test_each_member_is_judged_by_its_own_viscosity_and_forcing(tmp_path):
    steep = {"initial.u": "-sin(2*pi*x/L) * 5", "time.end": 3, "time.snapshots": []}
    steep |= {"domain.cells": 400, "noise.strengths": 0, "equation.viscosity": "max(s, 0) * 9"}
    aliased = {"solver.engine": "fourier", "domain.cells": 128, "noise.strengths": 0}
    aliased["equation.forcing"] = "cos((96 - 95 * sign(s)) * 2*pi*x/L)"
    for changes, phrase in (steep, "broken on a mesh"), (aliased, "forcing has waves shorter"):
        study = helpers.study(changes | {"parameters.s": {"uniform": [-1, 1]}})
        s = study.starts.parameters(study.starts.normals(range(30)))["s"]
        for j in s.argmin(), s.argmax():
            warnings = sch.solve(study, realisation=int(j)).warnings
            assert any(phrase in text for text in warnings) == (s[j] < 0)
        results = sch.run(sch.load_study(study, {"noise.realisations": 8}), tmp_path / phrase)
        assert any(phrase in text for text in sch.summarise(results).warnings)
