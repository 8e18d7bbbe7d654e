"""Integrals, peaks and probes of waves that are drawn at random, in any units."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import parallel_sch as sch
from parallel_sch.model.peakons import green

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::parallel_sch.InputWarning")]

INTEGRALS = {"cubic": "u^3 + alpha^2 * u * u_x^2", "odd": "exp(u / h) * (2 + cos(2*pi*x/L))"}
ERRORS = {"simd": 2e-3, "particles": 2e-3, "fourier": 1e-7}  # Two are of second order.


def integrands(x, u, u_x, length, alpha, height):
    return u**3 + alpha**2 * u * u_x**2, np.exp(u / height) * (2 + np.cos(2 * np.pi * x / length))


def random_sizes(random):
    alpha, height = 10 ** random.uniform(-3, 3, 2)
    return alpha * random.uniform(3, 30), alpha, height


def study_of(engine, sizes, initial, cells=512, **noise):
    length, alpha, height = sizes
    step = 0.02 * alpha / height
    return sch.build_study(
        parameters={"h": height},
        domain={"length": length, "alpha": alpha, "cells": cells},
        initial=initial,
        noise={"basis": "sin(2*pi*x/L)", "strengths": 0.1 * (alpha * height) ** 0.5} | noise,
        time={"end": 10 * step, "step": step, "sample_every": 5 * step},
        solver={"engine": engine} | ({"breaking": "conserve"} if engine == "particles" else {}),
        diagnostics={"integrals": INTEGRALS, "peaks": 2, "probes": [0, length / 3]},
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("engine", ERRORS)
def test_a_smooth_wave_against_its_formula(engine, seed):
    random = np.random.default_rng(seed)
    length, _, height = sizes = random_sizes(random)
    level, shift = random.uniform(-2, 2), random.uniform(0, 2 * np.pi)
    formula = f"h * ({level} + cos(4*pi*x/L - 2*{shift}) + 0.3 * sin(2*pi*x/L - {shift} + 1))"
    found = sch.Simulation(study_of(engine, sizes, {"u": formula})).diagnostics()

    def wave(x):
        angle = 2 * np.pi * x / length - shift
        return height * (level + np.cos(2 * angle) + 0.3 * np.sin(angle + 1))

    x = np.arange(200) * length / 200  # The trapezium rule is exact to round-off.
    u_x = wave(x + 1e-30j * length).imag / (1e-30 * length)
    error = ERRORS[engine]
    for name, values in zip(INTEGRALS, integrands(x, wave(x), u_x, *sizes), strict=True):
        allowed = error * length * np.abs(values).mean()
        assert found[f"integral_{name}"][0] == pytest.approx(length * values.mean(), abs=allowed)
    probed = wave(np.array([0, length / 3]))
    assert found["probe_u"][0] == pytest.approx(probed, abs=error * height)
    for near, found_height in zip([0, 0.5], found["peak_heights"][0], strict=True):
        bounds = length * (shift / (2 * np.pi) + near + np.array([-0.1, 0.1]))
        top = minimize_scalar(lambda x: -wave(x), bounds=bounds, options={"xatol": 1e-8 * length})
        assert found_height == pytest.approx(-top.fun, abs=error * height)


@pytest.mark.parametrize("seed", range(6))
def test_peakons_of_both_signs_against_their_sum(seed):
    random = np.random.default_rng(seed)
    length, alpha, height = sizes = random_sizes(random)
    p, q = height * random.normal(0, 0.5, 4), np.sort(random.uniform(0, length, 4))
    peakons = [{"p": own, "q": place} for own, place in zip(p, q, strict=True)]
    found = sch.Simulation(study_of("particles", sizes, {"peakons": peakons})).diagnostics()

    def wave(x):
        return green(x[:, None] - q, length, alpha) @ p

    places, weights = np.polynomial.legendre.leggauss(200)
    halves = np.diff(q, append=q[0] + length)[:, None] / 2
    x = (q[:, None] + halves * (1 + places)).ravel()
    ahead = (x[:, None] - q) % length
    u_x = np.sinh((ahead - length / 2) / alpha) @ p / (2 * alpha * np.sinh(length / (2 * alpha)))
    for name, values in zip(INTEGRALS, integrands(x, wave(x), u_x, *sizes), strict=True):
        exact = (halves * weights).ravel() @ values
        assert found[f"integral_{name}"][0] == pytest.approx(exact, rel=1e-9)
    assert found["probe_u"][0] == pytest.approx(wave(np.array([0, length / 3])), rel=1e-10)


@pytest.mark.parametrize("kind", ["transport", "additive"])
@pytest.mark.parametrize("engine", ERRORS)
def test_no_measure_depends_on_the_batch(tmp_path, engine, kind):
    """The domain is so short that the misfit needs an integral, and a source brings spares."""
    start = {"u": "0.5 + sin(2*pi*x/L)"}
    study = study_of(engine, (6, 1, 1), start, cells=50, kind=kind, realisations=19)
    results = sch.run(study, tmp_path / "r.h5")
    for name, series in sch.solve(study, realisation=17).diagnostics.items():
        np.testing.assert_array_equal(series, results[name][0, 17, 0], err_msg=name)


@pytest.mark.parametrize("seed", range(4))
def test_nu_converges_steadily_on_particles(seed):
    """An error that jumped about from level to level would mislead an estimate."""
    shift = np.random.default_rng(seed).uniform(0, 2 * np.pi)
    start = {"u": f"2 + sin(2*pi*x/L - {shift})"}  # u_x falls by 2k in half a wave.
    exact = 2 * (2 * np.pi / 20) / 10
    for cells in 45, 91, 183:
        (nu,) = sch.Simulation(study_of("particles", (20, 1, 1), start, cells)).diagnostics()["nu"]
        assert nu == pytest.approx(exact, rel=(2 * np.pi / cells) ** 2)
