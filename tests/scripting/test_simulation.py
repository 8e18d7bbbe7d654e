import pickle

import helpers
import numpy as np
import pytest

import parallel_sch as sch

pytestmark = pytest.mark.slow

ENGINES = ["simd", "particles", "fourier", pytest.param("firedrake", marks=pytest.mark.firedrake)]


@pytest.fixture(params=ENGINES)
def study(request):
    overrides = {"solver.engine": request.param, "initial.m": "sech(wrap(x - 10))^3"}
    return helpers.study(overrides | {"noise.basis": helpers.SINES})


def test_any_number_of_members_give_the_bits_of_a_run_and_of_solve(small):
    simulation = sch.Simulation(small.study, members=37, strength=0.4, cells=85)
    for steps in 13, 0, 26, None:
        simulation.advance(steps)
    assert (simulation.t, simulation.u.shape) == (0.4, (37, 85))
    np.testing.assert_array_equal(simulation.u[:3], small["cells_85/u_final"][2])
    np.testing.assert_array_equal(simulation.diagnostics()["nu"][:3], small["nu"][2, :, 1, -1])
    alone = sch.solve(small.study, strength=0.4, realisation=36, cells=85)
    np.testing.assert_array_equal(simulation.u[36], alone.u_final)


def test_given_increments_act_like_the_paths_also_past_the_end(study):
    seeded = sch.Simulation(study, 2)
    given = seeded.copy()
    seeded.advance(45)
    assert given.t == 0
    given.advance(increments=[study.path(j).increments(0, 45) for j in range(2)])
    np.testing.assert_array_equal(given.u, seeded.u)


def test_assigning_u_starts_another_wave(study):
    formula = "0.3 + 0.1 * cos(2*pi*x/L)"
    simulation = sch.Simulation(study, 2, strength=0)
    before = simulation.u
    simulation.u = 0.3 + 0.1 * np.cos(np.pi * simulation.x / 20)
    simulation.advance(40)
    expected = sch.solve(sch.load_study(study, {"initial.u": formula}), strength=0)
    np.testing.assert_allclose(
        simulation.u, [expected.u_final] * 2, atol=5e-3 if study.on_particles else 1e-4
    )
    assert before.max() > 0.45


def test_an_edit_in_place_counts_and_leaves_the_other_members_alone(study):
    simulation = sch.Simulation(study, 2)
    simulation.advance(5)
    untouched = simulation.copy()
    simulation.u[0] *= 0
    simulation.advance(5)
    untouched.advance(5)
    np.testing.assert_array_equal(simulation.u, [0 * simulation.x, untouched.u[1]])


def test_at_samples_the_field_anywhere(study):
    simulation = sch.Simulation(study, 2, cells=400)
    x = np.array([-31.23, 10, 10.77, 51.5])
    np.testing.assert_allclose(simulation.at(x), [study.profile.velocity(x % 40)] * 2, atol=1e-3)
    simulation.advance(3)
    np.testing.assert_allclose(simulation.at(simulation.x), simulation.u, atol=1e-13)


def test_chi_squared_weighs_each_point_by_its_error(study):
    simulation = sch.Simulation(study, 2)
    simulation.advance(3)
    x, observed, error = [9, 10.5, 30], np.array([0.3, 0.5, 0]), np.array([0.1, 0.2, np.inf])
    expected = np.sum(((simulation.at(x) - observed) / error) ** 2, axis=1)
    np.testing.assert_allclose(simulation.chi_squared(x, observed, error), expected)


def test_selected_members_take_states_and_keep_their_own_paths(study):
    simulation = sch.Simulation(study, 3)
    simulation.advance(4)
    before = simulation.u
    simulation.select([2, 2, 0, 1])
    np.testing.assert_array_equal(simulation.u, before[[2, 2, 0, 1]])
    given = simulation.copy()
    simulation.advance(4)
    given.advance(increments=[study.path(j).increments(4, 8) for j in range(4)])
    np.testing.assert_array_equal(simulation.u, given.u)


def test_u_can_be_assigned_over_given_peakons():
    overrides = {"solver.engine": "particles", "initial.peakons": [{"p": 1, "q": 3}]}
    simulation = sch.Simulation(helpers.study(overrides), 2, strength=0)
    simulation.u[1] = np.roll(simulation.u[1], 30)
    simulation.advance(100)
    np.testing.assert_allclose(simulation.at([3.5, 13.5]).diagonal(), 0.5, atol=1e-9)


def test_a_failed_member_is_nan_until_it_is_replaced():
    simulation = sch.Simulation(helpers.study({"noise.basis": "sin(16*pi*x/L)"}), 2, strength=1)
    with pytest.warns(RuntimeWarning, match=r"1 member failed.*t = 0\.01"):
        simulation.advance(increments=[[[0], [0]], [[0], [1e9]]])
    simulation.advance()
    assert np.isnan(simulation.at([1])).tolist() == [[False], [True]]
    assert simulation.failures[0] is None
    simulation.select([0, 0])
    assert np.isfinite(simulation.u).all()
    assert simulation.failures == [None, None]


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda s: s.advance(-1), "steps must be"),
        (lambda s: s.advance(0.5), "steps must be"),
        (lambda s: s.advance(increments=np.zeros((3, 1))), r"shaped \(member, step, mode\)"),
        (lambda s: s.advance(2, increments=np.zeros((3, 1, 1))), "increments for 1"),
        (lambda s: s.advance(increments=np.full((3, 1, 1), np.nan)), "finite"),
        (lambda s: s.select([0, 3]), "from 0 to 2"),
        (lambda s: s.select([True, False, True]), "whole numbers"),
        (lambda s: s.at([np.inf]), "finite"),
        (lambda s: s.chi_squared([1, 2], [0, 0, 0], 1), r"observed must be real and shaped \(2,\)"),
        (lambda s: s.chi_squared([1, 2], 0, 0), "error must be over 0"),
        (lambda s: setattr(s, "u", np.zeros(7)), r"shaped \(3, 120\)"),
        (lambda s: setattr(s, "u", np.nan), "finite"),
        (lambda s: setattr(s, "u", np.ma.masked_greater(s.u, 0.4)), r"masked value at \[0, 28\]"),
        (lambda s: sch.Simulation(s.study, 0), "members must be"),
    ],
)
def test_misuse_is_named_and_changes_nothing(misuse, message):
    simulation = sch.Simulation(helpers.study(), 3)
    before = simulation.u.copy()
    with pytest.raises(sch.InputError, match=message):
        misuse(simulation)
    np.testing.assert_array_equal(simulation.u, before)


@pytest.mark.parametrize("end", [0.5, 10], ids=["before breaking", "after"])
@pytest.mark.parametrize("edit", ["scaled", "bump", "rough"])
def test_a_small_edit_on_particles_makes_a_small_change(end, edit):
    simulation = sch.Simulation(sch.load_study("steep-conserve"), 2)
    simulation.advance(round(end / 0.05))
    untouched, size = simulation.copy(), 1e-9
    simulation.u[0] += (
        size
        * {
            "scaled": simulation.u[0],
            "bump": np.exp(-((simulation.x - 15) ** 2)),
            "rough": np.random.default_rng(0).normal(size=1000),
        }[edit]
    )
    for each in simulation, untouched:
        each.advance(10)
    assert size / 10 < np.abs(simulation.u[0] - untouched.u[0]).max() < 100 * size
    assert simulation.diagnostics()["energy"][0] == pytest.approx(13 / 24, abs=1e-3)
    np.testing.assert_array_equal(simulation.u[1], untouched.u[1])
    np.testing.assert_allclose(simulation.breaking_time, untouched.breaking_time)


def test_another_wave_on_other_particles_leaves_the_rest_their_bits():
    simulation = sch.Simulation(sch.load_study("steep-conserve"), 2)
    simulation.advance(200)
    untouched = simulation.copy()
    simulation.u[0] = 0.25
    for each in simulation, untouched:
        each.advance(5)
    np.testing.assert_allclose(simulation.u[0], 0.25, rtol=1e-3)
    np.testing.assert_array_equal(simulation.u[1], untouched.u[1])


def test_a_pickle_holds_no_noise_that_was_read_ahead():
    overrides = {"noise.matern": {"length": 1, "smoothness": 5.5}, "domain.cells": 100}
    simulation = sch.Simulation(helpers.study(overrides | {"time.end": 100}), 150)
    simulation.advance()
    assert len(pickle.dumps(simulation)) < 3 * simulation.u.nbytes


def test_given_normals_take_the_place_of_the_draws():
    study = helpers.study(helpers.RANDOM)
    assert study.starts.names == ["centre", "height"]
    simulation = sch.Simulation(study, 2, normals=[[0, 0], [0, 2]])
    np.testing.assert_allclose(simulation.parameters["centre"], 20)
    np.testing.assert_allclose(simulation.u.max(axis=1), np.exp([-1, -0.4]), rtol=5e-3)
    with pytest.raises(sch.InputError, match=r"normals must be finite, and shaped \(2, 2\)"):
        sch.Simulation(study, 2, normals=[[0, 0]])
