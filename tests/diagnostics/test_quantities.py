"""Probes, integrals, the misfit and the spectrum, against answers known in closed form."""

import helpers
import numpy as np
import pytest
from scipy.integrate import quad

import parallel_sch as sch
from parallel_sch.model import peakons
from parallel_sch.model.projection import nodes

ENGINES = ["simd", "particles"]


@pytest.mark.parametrize("engine", ENGINES)
def test_probes_and_integrals_of_a_known_wave(tmp_path, engine):
    integrals = {
        "H2": "u^3 + u * u_x^2",
        "moment": "x * u",
        "size": 1,
        "E": "(u^2 + (alpha*u_x)^2) / 2",
    }
    overrides = {"initial.u": "1 + sin(2*pi*x/L)", "domain.cells": 4000, "domain.alpha": 2}
    overrides |= {"diagnostics": {"probes": [5, "L + 10"], "integrals": integrals}}
    study = helpers.study(overrides | {"solver.engine": engine, "noise.realisations": 1})
    results, series = sch.run(study, tmp_path / "r.h5"), sch.solve(study).diagnostics
    start = {name: series[f"integral_{name}"][0] for name in ("H2", "moment", "size")}
    expected = {"H2": 100 + np.pi**2 / 20, "moment": 800 - 800 / np.pi, "size": 40}
    assert start == pytest.approx(expected, rel=2e-5)
    np.testing.assert_allclose(series["integral_E"], series["energy"], rtol=1e-11)
    np.testing.assert_allclose(series["probe_u"][0], [1 + 0.5**0.5, 2], rtol=1e-5)
    for name in "probe_u", "integral_H2":
        np.testing.assert_array_equal(results[name][1, 0, 0], series[name])
    assert {"probes", "integrals"} <= sch.figures(results).keys()


def test_integrals_over_wide_gaps_between_peakons():
    overrides = {"initial.peakons": [{"p": 2, "q": 3}], "domain.length": 2000, "domain.alpha": 0.5}
    overrides |= {"solver.engine": "particles", "diagnostics.integrals": {"H2": "u^3 + u * u_x^2"}}
    series = sch.solve(helpers.study(overrides)).diagnostics
    np.testing.assert_allclose(series["integral_H2"], (1 + 4) * 2 * 0.5 / 3, rtol=1e-9)


@pytest.mark.parametrize(
    ("integrals", "message"), [({"a/b": "u"}, "names of letters"), ({"H": "m"}, "unknown name 'm'")]
)
def test_a_bad_integral_is_named(integrals, message):
    with pytest.raises(sch.InputError, match=rf"diagnostics\.integrals.*{message}"):
        helpers.study({"diagnostics.integrals": integrals})


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("centre", [0, 20])
def test_the_misfit_of_a_smooth_hump_by_quadrature(engine, centre):
    alpha = 0.7301
    top = quad(lambda x: ((1 - alpha * np.tanh(x)) / np.cosh(x)) ** 2, 0, alpha)[0]
    bottom = quad(lambda x: (1 + (alpha * np.tanh(x)) ** 2) / np.cosh(x) ** 2, 0, alpha)[0]
    overrides = {"initial.u": f"sech(wrap(x - {centre}))", "domain.alpha": alpha}
    simulation = sch.Simulation(helpers.study(overrides | {"solver.engine": engine}), cells=4000)
    assert simulation.diagnostics()["peakon_misfit"] == pytest.approx([top / bottom], abs=5e-5)


def test_a_peakon_has_no_misfit():
    overrides = {"solver.engine": "particles", "initial.peakons": [{"p": 2, "q": 39.9}]}
    solution = sch.solve(helpers.study(overrides))
    assert solution.diagnostics["peakon_misfit"].max() < 1e-12
    assert solution.peakon_time == 0


@pytest.mark.parametrize(
    ("name", "heights"), [("steep", [0.65138, -0.29856, -0.16272]), ("shallow", [0.56796])]
)
def test_the_spectra_of_the_papers_profiles(name, heights):
    u = sch.load_study(name).profile.velocity(nodes(16_000, 40))
    assert sch.peakon_heights(u, 40, 1)[: len(heights)] == pytest.approx(heights, abs=2e-5)


@pytest.mark.parametrize("points", [100, 3000])
def test_distant_peakons_have_their_own_heights(points):
    u = peakons.velocity(nodes(points, 100), [1, -3, 2], [10, 40, 80], 100, 0.6)
    found = sch.peakon_heights([u, 0 * u, np.nan * u], 100, 0.6, count=5)
    np.testing.assert_allclose(found, [[-1.5, 1, 0.5, 0, 0], [0] * 5, [np.nan] * 5], atol=1e-9)
