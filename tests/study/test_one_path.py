"""One given path for many random starts or equations."""

import helpers
import numpy as np
import pytest
from benchmarks.estimates.uncertain import peakon_heights
from scipy import stats

import parallel_sch as sch
from parallel_sch.presentation import ensembles as reports

pytestmark = pytest.mark.slow

PATH = np.random.default_rng(1).normal(0, 0.1, (60, 2))
GIVEN = {"noise.basis": ["1", "sin(2*pi*x/L)"], "noise.increments": PATH, "domain.cells": 60}
VISCOUS = {"parameters.mu": {"uniform": [0, 0.1]}, "equation.viscosity": "mu"}


@pytest.mark.parametrize("random", [helpers.RANDOM, VISCOUS])
def test_it_serves_as_a_copy_for_each_realisation_would(tmp_path, random):
    study = helpers.study(GIVEN | random)
    copies = sch.load_study(study, {"noise.increments": np.tile(PATH, (3, 1, 1))})
    results = sch.run(study, tmp_path / "one.h5")
    expected = sch.run(copies, tmp_path / "copies.h5")
    for name in "cells_60/u_final", "W":
        np.testing.assert_array_equal(results[name], expected[name])
    assert results["tables/noise.increments/values"].shape == (1, 40, 2)
    assert "All follow the one given path" in reports.report(sch.summarise(results))

    simulation = sch.Simulation(study, realisations=[2, 77])
    simulation.advance(40)
    np.testing.assert_array_equal(simulation.u[0], results["cells_60/u_final"][1, 2])
    np.testing.assert_array_equal(simulation.u[1], sch.solve(study, realisation=77).u_final)
    with pytest.raises(sch.InputError, match=r"cover every member up to t = 0\.4"):
        simulation.advance()


def test_its_file_takes_more_realisations_but_no_other_paths(tmp_path):
    path = tmp_path / "r.h5"
    sch.run(helpers.study(GIVEN | helpers.RANDOM | {"noise.realisations": 1}), path)
    larger = sch.load_study(path, {"noise.realisations": 3})
    sch.run(larger, path)
    helpers.assert_same_bits(path, sch.run(larger, tmp_path / "fresh.h5").path)
    others = sch.load_study(larger, {"noise.increments": np.array([PATH, -PATH, PATH])})
    with pytest.raises(sch.InputError, match=r"differs in noise\.increments"):
        sch.run(others, path)


def test_it_is_never_shared_unless_it_was_given_alone_and_something_is_random():
    with pytest.raises(sch.InputError, match="only if the start or the equation is random"):
        helpers.study(GIVEN)
    first_of_two = {"noise.increments": np.array([PATH, -PATH]), "noise.realisations": 1}
    narrowed = helpers.study(GIVEN | helpers.RANDOM | first_of_two)
    with pytest.raises(sch.InputError, match=r"1 path, but noise\.realisations is 2"):
        sch.load_study(narrowed, {"noise.realisations": 2})
    with pytest.raises(sch.InputError, match="axis of realisations"):
        sch.estimate(narrowed, "energy", 0.1)
    fixed = helpers.study(GIVEN | {"noise.realisations": 1})
    assert sch.load_study(fixed, helpers.RANDOM | {"noise.realisations": 5}).shares_path


def test_the_error_of_one_path_does_not_average_out():
    long_steps = {"time.step": 0.1, "noise.step": 0.01, "time.sample_every": 0.1}
    long_steps |= {"time.snapshots": [], "noise.strengths": 3, "noise.realisations": 64}
    long_steps |= {"noise.basis": ["sin(4*pi*x/L)", "cos(4*pi*x/L)"], "domain.cells": 256}
    found = sch.check(helpers.study(GIVEN | VISCOUS | long_steps | {"solver.engine": "fourier"}))
    assert found.strengths[0].step_error > 0.01
    assert not found.statistics_trusted


def peakons(**more):
    """Their 45 pieces of path have an odd factor, which no power of two has."""
    changes = {"parameters.size": {"uniform": [0.5, 2]}, "initial.peakons": [{"p": "size", "q": 3}]}
    changes |= {"time": {"end": 0.45, "step": 0.03}, "noise.step": 0.01, "noise.increments": PATH}
    return helpers.lone_peakon(changes | more)


def exact_heights(momenta):
    return peakon_heights(np.array(momenta), 3, np.pi / 5, 5 / np.pi * PATH[:45] / 0.01, 0.01)


def assert_holds(found, exact):
    """Twice a 95% interval is missed once in ten thousand seeds."""
    assert found.met.all()
    assert abs(found.value - exact) <= found.high - found.low


@pytest.mark.parametrize(
    ("quantity", "changes", "of_heights"),
    [
        ("peak_height", {}, lambda heights: heights[:, -1]),
        ("lowest(peak_height)", {}, lambda heights: heights.min(axis=1)),
        ("highest(peak_height)", {"time.sample_every": 0.09}, lambda h: h[:, 296::297].max(axis=1)),
    ],
)
def test_an_estimate_answers_for_that_path(quantity, changes, of_heights):
    places, weights = np.polynomial.legendre.leggauss(32)
    heights = exact_heights(1.25 + 0.75 * places)
    values = of_heights(heights)
    if "highest" in quantity:
        values = np.maximum(values, heights[:, 0])
    assert_holds(sch.estimate(peakons(**changes), quantity, relative=1e-3), weights @ values / 2)


def test_with_nothing_random_it_converges_to_the_one_solution_on_that_path():
    found = sch.estimate(peakons(**{"parameters.size": 1}), "peak_height", relative=1e-5)
    assert_holds(found, exact_heights([1.0])[0, -1])


def test_an_estimates_file_is_of_that_path_and_its_step(tmp_path):
    path = tmp_path / "e.h5"
    found = sch.estimate(peakons(), "peak_height", 0.1, output=path)
    assert sch.estimate(path, "peak_height", 0.1).value == found.value
    with pytest.raises(sch.InputError, match=r"differs in noise\.increments"):
        sch.estimate(peakons(**{"noise.increments": -PATH}), "peak_height", 0.1, output=path)


def test_a_rare_draw_of_a_truncated_law_is_found_on_that_path():
    """The law keeps only what lies 30 deviations out. Its member follows the given path too."""
    study = peakons(**{"parameters.size": {"normal": [-29, 1], "between": [1, np.inf]}})
    threshold = exact_heights([stats.truncnorm(30, np.inf, -29).isf(1e-4)])[0, -1]
    found = sch.estimate(study, f"peak_height > {threshold}", relative=0.6)
    assert found.findings[0].method == "subsets"
    assert_holds(found, 1e-4)
    member = found.simulation()
    member.advance(member.study.clock.steps)
    height = member.diagnostics()["peak_height"]
    assert height > threshold
    assert height == pytest.approx(exact_heights(member.parameters["size"])[0, -1], rel=1e-5)
