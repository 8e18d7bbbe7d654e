"""`noise.areas`: against closed forms, and against plain steps along the same fine path."""

import pickle
import tracemalloc

import helpers
import numpy as np
import pytest
from scipy.linalg import expm

import parallel_sch as sch
from parallel_sch.simulation import paths

X = np.linspace(0, 40, 200, endpoint=False)
PARTICLES = {"engine": "particles", "breaking": "conserve", "spacing": "graded"}
FOURIER = {"engine": "fourier"}
BUMPS = ["exp(-wrap(x - 9)^2 / 8)", "sech(wrap(x - 12) / 2)", "0.5"]
TABLE = np.column_stack([X, *(np.exp(np.cos(np.pi / 20 * X - shift)) for shift in (0, 2))])
MATERN = {"length": 3, "smoothness": 4.5}


def study(overrides=None):
    plain = {"solver": PARTICLES, "domain.cells": 48, "noise.basis": helpers.SINES}
    plain |= {"noise.strengths": 0.2, "noise.areas": True, "noise.step": 2**-12}
    plain |= {"time.end": 2, "time.step": 2**-3, "time.sample_every": None, "time.snapshots": []}
    return helpers.study(plain | (overrides or {}))


def at_end(study, members=16):
    simulation = sch.Simulation(study, members)
    simulation.advance(study.clock.steps)
    return simulation.at(X)


def errors(study, steps):
    """With areas and without, against plain steps that follow every fine increment."""
    plain = sch.load_study(study, {"noise.areas": False})
    exact = at_end(sch.load_study(plain, {"time.step": study.noise.step}))

    def error(varied, step):
        u = at_end(sch.load_study(varied, {"time.step": step}))
        return np.median(np.linalg.norm(u - exact, axis=1) / np.linalg.norm(exact, axis=1))

    return (np.array([error(varied, step) for step in steps]) for varied in (study, plain))


def order(steps, errors):
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"initial.peakons": [{"p": 2, "q": 18}, {"p": -1.5, "q": 20}], "time.end": 4},
        {"noise.basis": BUMPS, "noise.strengths": 0.5},
        {"noise.file": TABLE, "noise.strengths": 0.5},
        {"noise.matern": MATERN, "noise.strengths": 0.5},
        {"solver": FOURIER, "domain.cells": 384},
        {
            "solver": FOURIER,
            "domain.cells": 384,
            "noise.matern": MATERN,
            "equation.viscosity": 0.01,
        },
    ],
)
def test_the_order_rises_from_a_half_to_one(overrides):
    steps = 2.0 ** -np.arange(3, 8)
    with_areas, without = errors(study(overrides), steps)
    assert order(steps, with_areas) > 0.85
    assert (with_areas < without / 5).all()


@pytest.mark.slow
def test_that_case_of_peakons_does_collide():
    peakons = {"initial.peakons": [{"p": 2, "q": 18}, {"p": -1.5, "q": 20}], "time.end": 4}
    found = sch.solve(study(peakons))
    exact = sch.solve(study(peakons | {"noise.areas": False, "time.step": 2**-12}))
    assert found.breaking_time == pytest.approx(exact.breaking_time, abs=2**-3 / 2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["additive", "multiplicative"])
def test_modes_that_commute_gain_from_the_space_time_areas(kind):
    overrides = {"solver": FOURIER, "domain.cells": 256, "noise.kind": kind}
    overrides |= {"noise.strengths": 0.05, "equation.forcing": "-0.1 * t * m"}
    with_areas, without = errors(study(overrides), 2.0 ** -np.arange(3, 6))
    assert (with_areas < without / 10).all()


def test_a_tiny_peakon_follows_a_product_of_matrices():
    """1, sin kx and cos kx move points by Möbius maps, which are exact along each fine increment.

    The vector (sin, cos) of kq/2 is moved linearly, and p goes as the square of its length.
    """
    k = np.pi / 5
    generators = k / 2 * np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]]])
    lone = helpers.lone_peakon({"initial.peakons": [{"p": 1e-12, "q": 3}], "noise.areas": True})
    lone = sch.load_study(lone, {"noise.step": 2**-13, "solver.stretch": 0.02})
    xi = lone.noise.strengths[0]
    vectors = np.tile([np.sin(3 * k / 2), np.cos(3 * k / 2)], (32, 1))[..., None]
    fine = xi * np.array([lone.path(j).fine(0, 2**13) for j in range(32)])
    maps = np.einsum("mjn,jab->nmab", fine, generators)
    angles = k / 2 * np.linalg.norm(fine, axis=1).T[..., None, None]
    flows = np.cosh(angles) * np.eye(2) + np.sinh(angles) / angles * maps
    np.testing.assert_allclose(flows[0, 0], expm(maps[0, 0]))
    for flow in flows:
        vectors = flow @ vectors
    exact = np.log((vectors**2).sum(axis=(1, 2)))

    def error(step, areas):
        simulation = sch.Simulation(sch.load_study(lone, {"time.step": step} | areas), 32)
        start = simulation.diagnostics()["peak_height"]
        simulation.advance(round(1 / step))
        return np.sqrt(
            np.mean((np.log(simulation.diagnostics()["peak_height"] / start) - exact) ** 2)
        )

    steps = 2.0 ** -np.arange(3, 9)
    assert order(steps, [error(step, {}) for step in steps]) == pytest.approx(1, abs=0.15)
    plain = [error(step, {"noise.areas": False}) for step in steps]
    assert order(steps, plain) == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("noise", [{}, {"noise.basis": BUMPS}, {"noise.matern": MATERN}])
def test_the_pieces_have_the_areas_of_the_path(noise):
    own = study(noise | {"noise.step": 2**-7})
    modes = len(own.basis)
    fine = np.random.default_rng(1).standard_normal((1, 16, modes))
    first, second = own.driving.increments(fine)[0, 0]

    def areas(increments):
        corners = np.cumsum(np.pad(increments, [(1, 0), (0, 0)]), axis=0)
        middles = (corners[1:] + corners[:-1]) / 2
        integrals = middles.T @ increments
        return corners[-1], middles.mean(axis=0), (integrals - integrals.T) / 2

    wanted = areas(fine[0])
    found = areas(np.array([first, second])[:, :modes])
    np.testing.assert_allclose(found[:2], wanted[:2], atol=1e-12)
    values, slopes, _ = own.noise_modes(X)
    lacking = np.einsum("ij,ix,jx->x", wanted[2] - found[2], values, slopes)
    made_up = (first + second)[modes:] @ [mode.jet(X)[0] for mode in own.driving.modes[modes:]]
    np.testing.assert_allclose(made_up, lacking, atol=1e-3 * np.abs(lacking).max())


def test_sines_and_cosines_need_only_twice_their_number_of_further_modes():
    own = study({"noise.matern": {"length": 1, "smoothness": 5.5}})
    assert len(own.driving.modes) < 3 * len(own.basis)


@pytest.mark.parametrize("solver", [PARTICLES, FOURIER])
def test_a_members_bits_are_its_own_however_its_path_is_given(tmp_path, solver):
    own = study({"solver": solver, "noise.realisations": 11, "noise.step": 2**-8, "time.end": 1})
    results = sch.run(own, tmp_path / "areas.h5")
    plain = sch.run(sch.load_study(own, {"noise.areas": False}), tmp_path / "plain.h5")
    np.testing.assert_array_equal(results["W"], plain["W"])
    expected = results["cells_48/u_final"][0]
    np.testing.assert_array_equal(sch.solve(own, realisation=9).u_final, expected[9])

    fine = np.array([own.path(j).fine(0, 256).T for j in range(11)])
    given = sch.run(sch.load_study(own, {"noise.increments": fine}), tmp_path / "given.h5")
    np.testing.assert_array_equal(given["cells_48/u_final"][0], expected)

    simulation = sch.Simulation(own, 11)
    simulation.advance(3)
    simulation = pickle.loads(pickle.dumps(simulation))
    simulation.advance(increments=fine[:, 96:160])
    simulation.advance(3)
    np.testing.assert_array_equal(simulation.u, expected)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [PARTICLES, FOURIER])
def test_a_run_that_is_stopped_and_extended_has_the_same_bits(tmp_path, monkeypatch, solver):
    own = study({"solver": solver, "noise.realisations": 5, "noise.step": 2**-8})
    own = sch.load_study(own, {"diagnostics.window": [0, 1], "time.sample_every": 0.25})
    sch.run(own, tmp_path / "whole.h5")
    sch.run(sch.load_study(own, {"time.end": 1}), tmp_path / "parts.h5")
    helpers.stop_after(monkeypatch, 3)
    stops = 0
    while True:
        try:
            sch.run(own, tmp_path / "parts.h5")
            break
        except sch.StoppedEarly:
            stops += 1
    assert stops
    helpers.assert_same_bits(tmp_path / "whole.h5", tmp_path / "parts.h5")


def test_a_failure_is_dated_in_whole_steps():
    simulation = sch.Simulation(study({"solver": FOURIER, "noise.step": 2**-4}), 2)
    fine = np.zeros((2, 8, 6))
    fine[1, 6] = 1e9
    with pytest.warns(RuntimeWarning, match="t = 0.375"):
        simulation.advance(increments=fine)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_fine_steps(tmp_path):
    def peak(noise_step):
        own = study({"noise.step": noise_step, "noise.realisations": 16, "time.end": 0.25})
        tracemalloc.start()
        sch.run(own, tmp_path / "r.h5", overwrite=True)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(2**-10)  # compiles
    assert peak(2**-18) < 1.5 * peak(2**-14)


def test_a_run_draws_each_fine_path_once_if_it_can_keep_it(tmp_path, monkeypatch):
    own = study(
        {"noise.strengths": [0, 0.1, 0.2], "noise.realisations": 3, "domain.cells": [8, 16]}
    )
    drawn, draw = [], paths.fine_increments

    def counted(study, realisations, start, stop):
        drawn.append(len(realisations) * (stop - start))
        return draw(study, realisations, start, stop)

    monkeypatch.setattr(paths, "fine_increments", counted)
    sch.run(own, tmp_path / "kept.h5")
    assert sum(drawn) == 3 * own.clock.steps
    monkeypatch.setattr(paths, "_MOST_KEPT", 0)
    sch.run(own, tmp_path / "afresh.h5")
    helpers.assert_same_bits(tmp_path / "kept.h5", tmp_path / "afresh.h5")


def test_the_default_noise_step_follows_the_time_step():
    assert study({"noise.step": None}).noise.step == 2**-11


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {"solver": {"engine": "simd"}},
            'cannot solve noise.areas: use `solver.engine = "particles"` or',
        ),
        ({"solver": FOURIER, "noise.kind": "energy"}, '"energy" gains nothing from noise.areas'),
        ({"noise.basis": ["1"]}, "constant transport noise gains nothing"),
        ({"noise.step": 2**-3}, "noise.step must be under time.step"),
        ({"noise.matern": {"length": 9, "smoothness": 2.5}}, "smoothness is 2.5, and must be over"),
        ({"noise.matern": MATERN | {"modes": 301}}, "at most 257; there are 301"),
        ({"noise.basis": ["1", "abs(cos(2*pi*x/L))"]}, r"noise.basis\[1\] is too rough"),
        ({"noise.increments": np.zeros((16, 6)), "noise.step": None}, "needs a step"),
    ],
)
def test_what_cannot_gain_is_refused(overrides, message):
    with pytest.raises(sch.InputError, match=message):
        sch.solve(study(overrides))


def test_increments_must_fill_whole_steps():
    with pytest.raises(sch.InputError, match="each time step takes 512 of them; there are 3"):
        sch.Simulation(study()).advance(increments=np.zeros((1, 3, 6)))
