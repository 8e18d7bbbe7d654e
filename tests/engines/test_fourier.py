"""The fourier engine and `equation.forcing`, against closed forms and against each other."""

import fourier
import helpers
import numpy as np
import pytest
from scipy.integrate import quad

import parallel_sch as sch
from parallel_sch.engines.fourier import FourierEngine

X = np.linspace(0, 40, 77)
FIREDRAKE = {"solver.engine": "firedrake"}


def study(overrides=None):
    plain = {"solver.engine": "fourier", "domain.cells": 512, "noise.strengths": 0}
    return helpers.study(plain | {"time.end": 1, "time.snapshots": []} | (overrides or {}))


def at_end(overrides=None, x=X):
    simulation = sch.Simulation(study(overrides))
    simulation.advance(simulation.study.clock.steps)
    return simulation.at(x)[0]


def unforced(time, overrides=None, x=X):
    sizes = {"time.end": time, "time.step": time / 100, "time.sample_every": time}
    return at_end(sizes | (overrides or {}), x)


def test_damping_slows_the_clock():
    expected = np.exp(-0.3) * unforced(-np.expm1(-0.3) / 0.3)
    np.testing.assert_allclose(at_end({"equation.forcing": "-0.3 * m"}), expected, atol=1e-7)


def test_dispersion_is_a_current_in_a_moving_frame():
    expected = unforced(1, {"initial.u": f"0.25 + {helpers.SMOOTH}"}, X + 0.25) - 0.25
    np.testing.assert_allclose(at_end({"equation.forcing": "-0.5 * u_x"}), expected, atol=1e-7)


def test_constant_noise_translates():
    shift = 2 * study().path(0).increments(0, 100).sum()
    np.testing.assert_allclose(at_end({"noise.strengths": 2}), at_end(x=X - shift), atol=1e-9)


@pytest.mark.parametrize(("forcing", "drift"), [(None, 0), ("-strength^2 * m / 2", -0.125)])
def test_multiplicative_noise_scales_the_mass(forcing, drift):
    noise = {"noise.kind": "multiplicative", "noise.strengths": 0.5, "equation.forcing": forcing}
    found = sch.solve(study(noise))
    mass = found.diagnostics["mass"]
    np.testing.assert_allclose(
        mass / mass[0], np.exp(0.5 * found.W[:, 0] + drift * found.times), 1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["transport", "energy", "additive", "multiplicative"])
def test_every_kind_of_noise_with_viscosity_matches_collocation_for_m(kind):
    overrides = {"noise.kind": kind, "noise.basis": helpers.SINES, "noise.strengths": 0.1}
    overrides |= {"equation.viscosity": 0.02}
    expected = fourier.solve(study(overrides), 0.1, points=512, substeps=4)(X)
    np.testing.assert_allclose(at_end(overrides), expected, atol=1e-6)


@pytest.mark.parametrize("alpha", [0.3, 20, 100])
@pytest.mark.parametrize("kind", ["transport", "energy", "additive", "multiplicative"])
def test_noise_is_the_same_with_a_source_and_without(kind, alpha):
    """A forcing needs the source, and so do modes that are much finer than α."""
    overrides = {"noise.kind": kind, "noise.basis": helpers.SINES, "noise.strengths": 0.1}
    overrides |= {"domain.alpha": alpha, "domain.cells": 128, "time.end": 0.2}
    expected = at_end(overrides | {"equation.forcing": "0 * u"})
    np.testing.assert_allclose(at_end(overrides), expected, rtol=0, atol=1e-12, equal_nan=False)


def test_diagnostics_are_as_accurate_as_the_solution():
    overrides = {"initial.u": "0.5 * sech(wrap(x - 17.123))", "domain.length": 60}
    overrides |= {"diagnostics.integrals": {"first": "x * u"}, "diagnostics.peaks": 1}
    found = sch.Simulation(study(overrides | {"domain.cells": 400})).diagnostics()
    top = quad(lambda x: ((1 - np.tanh(x)) / np.cosh(x)) ** 2, 0, 1)[0]
    bottom = quad(lambda x: (1 + np.tanh(x) ** 2) / np.cosh(x) ** 2, 0, 1)[0]
    expected = {"peak_height": 0.5, "peak_position": 17.123, "min_slope": -0.25, "energy": 1 / 3}
    expected |= {"peak_width": 2 * np.arcsinh(1), "peak_jump": 0.5, "peakon_misfit": top / bottom}
    expected |= {"mass": np.pi / 2, "peak_heights": 0.5}
    assert {name: found[name].item() for name in expected} == pytest.approx(expected, abs=1e-9)
    assert found["integral_first"] == pytest.approx(17.123 * np.pi / 2, abs=1e-5)


@pytest.mark.parametrize("forcing", [None, "-0.3 * m + sin(t) * u_x"])
def test_a_members_bits_are_its_own(tmp_path, forcing):
    overrides = {"noise.basis": helpers.SINES, "noise.strengths": 1, "domain.cells": 101}
    overrides |= {"equation.forcing": forcing}
    results = sch.run(study(overrides | {"noise.realisations": 19}), tmp_path / "r.h5")
    alone = sch.solve(results.study, realisation=18)
    np.testing.assert_array_equal(alone.u_final, results["cells_101/u_final"][0, 18])
    for name, series in alone.diagnostics.items():
        np.testing.assert_array_equal(series, results[name][0, 18, 0])


@pytest.mark.slow
@pytest.mark.parametrize("members", [1, 5])
def test_narrower_vectors_give_the_same_bits(tmp_path, members):
    """A lone member's signals are laid out by the width of the vectors."""
    overrides = {"noise.basis": helpers.SINES, "noise.strengths": 0.2, "domain.cells": 101}
    own = study(overrides | {"noise.realisations": members})
    sch.run(own, tmp_path / "own.h5")
    path = tmp_path / "study.toml"
    path.write_text(own.to_toml())
    helpers.cli("run", path, "-o", tmp_path / "r.h5", env=helpers.NARROW_VECTORS)
    helpers.assert_same_bits(tmp_path / "r.h5", tmp_path / "own.h5")


@pytest.mark.slow
@pytest.mark.parametrize("cells", [4, 5, 7, 10, 17, 31, 50, 83, 125, 250, 997, 6000])
def test_any_grid_gives_the_galerkin_rate_alone_or_in_lanes(cells):
    """A step so short that it shows N(u), which a convolution of the series gives exactly."""
    waves, dt = (cells + 1) // 2, 1e-9
    sizes = {"domain.cells": cells, "domain.length": cells, "initial.u": 0, "noise.basis": "1"}
    sizes |= {"time.end": dt, "time.step": dt, "time.sample_every": dt}
    engine = FourierEngine(study(sizes), cells)
    states = np.random.default_rng(cells).standard_normal((3, 2 * waves)) / waves**0.5
    states[:, 1] = 0
    series = states[2].view(complex)
    u = np.append(series[:0:-1].conj(), series)
    ik = 2j * np.pi / cells * np.arange(1 - waves, waves)
    m = (1 - ik**2) * u
    rate = -(np.convolve(u, ik * m, "same") + 2 * np.convolve(ik * u, m, "same")) / (1 - ik**2)

    together, alone = states.copy(), states[2:].copy()
    for batch in together, alone:
        engine.advance(batch, np.zeros((len(batch), 1, 1)))
    np.testing.assert_array_equal(alone[0], together[2])
    found = (alone[0].view(complex) - series) / dt
    np.testing.assert_allclose(found, rate[waves - 1 :], atol=1e-5 * np.abs(rate).max())


def test_a_rough_matern_field_has_its_variance():
    matern = {"length": 1, "smoothness": 0.5, "modes": 401}
    overrides = {"noise.matern": matern, "noise.kind": "additive", "noise.strengths": 1e-6}
    rough = study(overrides | {"initial.u": 0, "time.end": 0.05})
    k, weights = np.arange(1, 201) * np.pi / 20, rough.path(0).increments(0, 5).sum(axis=0)
    smoothing = np.append(1, np.repeat(1 / (1 + k**2), 2))
    modes = rough.noise_modes(X)[0]
    np.testing.assert_allclose((modes**2).sum(axis=0), 1)
    found = at_end(overrides | {"initial.u": 0, "time.end": 0.05})
    np.testing.assert_allclose(found / 1e-6, (weights * smoothing) @ modes, atol=1e-6)
    by_share = study({"noise.matern": {"length": 1, "smoothness": 0.5, "variance": 0.9}})
    assert len(by_share.basis) == pytest.approx(40 / np.pi * np.tan(0.45 * np.pi), abs=2)


def test_a_spectrum_that_is_not_resolved_is_warned_of():
    assert sch.solve(study()).warnings == []
    assert "spectrum is not resolved" in " ".join(sch.solve(study({"domain.cells": 48})).warnings)


@pytest.mark.slow
def test_it_is_the_second_opinion_where_particles_cannot_serve():
    found = sch.check(study({"solver.engine": "simd", "equation.viscosity": 0.01}))
    assert (found.second_engine, found.second_converged, found.trusted) == ("fourier", True, True)


@pytest.mark.parametrize("engine", ["simd", "particles"])
def test_an_engine_without_formulas_names_those_with(engine):
    advice = 'use `solver.engine = "firedrake"` or `solver.engine = "fourier"`'
    with pytest.raises(sch.InputError, match=f"equation.forcing: {advice}"):
        sch.solve(study({"equation.forcing": "-u", "solver.engine": engine}))


@pytest.mark.firedrake
@pytest.mark.parametrize(
    "forcing",
    [
        "-0.5 * u_x + strength * t * sech(wrap(x - 1)) - 0.1 * abs(u)",
        "-u_x * m + 0.2 * u_xxx + 0.1 * u_xx",
    ],
)
def test_firedrake_converges_to_it(forcing):
    shared = {"equation.forcing": forcing, "noise.strengths": 0.2, "time.end": 0.4}
    shared |= {"noise.basis": helpers.SINES[:1], "noise.step": 0.0025}
    errors = []
    for cells, step in (200, 0.01), (800, 0.0025):
        sizes = shared | {"time.step": step}
        found = sch.solve(study(sizes | FIREDRAKE | {"domain.cells": cells}))
        errors.append(np.abs(found.u_final - at_end(sizes, found.x)).max())
    assert errors[1] < min(errors[0] / 10, 2e-4)
