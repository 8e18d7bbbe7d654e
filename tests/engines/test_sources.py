"""Particles under every term, through collisions: closed forms, splitting, and their limit."""

import helpers
import numpy as np
import pytest
from benchmarks.norms import relative_distance
from scipy.integrate import solve_ivp

import parallel_sch as sch
from parallel_sch.model.peakons import green

pytestmark = pytest.mark.slow

PAIR = {"initial.peakons": [{"p": 2, "q": 17}, {"p": -1, "q": 21}]}
HUMP = {"initial.u": "sech(wrap(x - 15) * 1.5)"}
PLAIN = {
    "solver.engine": "particles",
    "solver.breaking": "conserve",
    "solver.stretch": 0.02,
    "domain.cells": 400,
    "noise.strengths": 0,
    "noise.realisations": 1,
    "time.end": 8,
    "time.step": 0.02,
    "time.sample_every": None,
    "time.snapshots": [],
    "time.snapshot_points": 400,
}
SINES = [f"{wave}({n}*pi*x/L)" for n in (2, 6) for wave in ("sin", "cos")]
PAST_BREAKING = ["conserve", "dissipate"]


def solve(*changes, **options):
    keys = {key: value for own in (PLAIN, *changes) for key, value in own.items()}
    return sch.solve(helpers.study(keys), **options)


def until(end):
    return {"time.end": end, "time.step": end / 400}


@pytest.mark.parametrize("breaking", PAST_BREAKING)
@pytest.mark.parametrize("start", [PAIR, HUMP], ids=["pair", "hump"])
def test_a_damped_wave_is_the_plain_one_scaled_and_slowed(start, breaking):
    gamma, choice = 0.1, {"solver.breaking": breaking}
    damped = solve(start, choice, {"equation.damping": gamma})
    plain = solve(start, choice, until(-np.expm1(-8 * gamma) / gamma))
    T = plain.breaking_time
    assert damped.breaking_time == pytest.approx(-np.log1p(-gamma * T) / gamma, 1e-6)
    np.testing.assert_allclose(damped.u_final, np.exp(-8 * gamma) * plain.u_final, atol=1e-5)


@pytest.mark.parametrize(("share", "breaks"), [(0.9, True), (1.1, False)])
def test_a_damping_stops_breaking_once_it_is_over_one_over_the_time(share, breaks):
    stop = {"solver.breaking": "stop", "time.end": 40}
    T = solve(PAIR, stop).breaking_time
    damped = solve(PAIR, stop, {"equation.damping": share / T})
    assert np.isfinite(damped.breaking_time) == breaks


@pytest.mark.parametrize("ito", [False, True])
def test_constant_multiplicative_noise_rescales_u_and_time_through_breaking(ito):
    xi, gamma = 0.2, 0.02
    noise = {"noise.kind": "multiplicative", "noise.ito": ito, "noise.strengths": xi}
    noisy = solve(PAIR, noise, {"equation.damping": gamma, "time.sample_every": 0.02})
    logs = xi * noisy.W[:, 0] - (gamma + ito * xi**2 / 2) * noisy.times
    clock = np.sum(0.02 * np.diff(np.exp(logs)) / np.diff(logs))  # The path is straight in a step.
    plain = solve(PAIR, until(clock))
    assert plain.breaking_time < clock
    np.testing.assert_allclose(noisy.u_final, np.exp(logs[-1]) * plain.u_final, atol=1e-5)


def test_varying_multiplicative_noise_moves_given_peakons_by_their_own_equations():
    """The pair is then in the unknowns for collisions, and one of its gaps is 40 α wide."""
    changes = {"noise.kind": "multiplicative", "noise.basis": ["sin(8*pi*x/L)"], "time.end": 4}
    changes |= {"noise.strengths": 0.05}

    def rate(_, y):
        p, q = y.reshape(2, 2)
        apart = (q[:, None] - q) % 40
        slopes = np.where(apart, np.sinh(apart - 20), 0) / (2 * np.sinh(20))
        gain = 0.05 * np.sin(8 * np.pi * q / 40)
        return np.append(p * (gain - slopes @ p), green(apart, 40, 1) @ p)

    def is_close(_, y):
        return y[3] - y[2] - 0.01

    is_close.terminal = True
    exact = solve_ivp(rate, (0, 9), [2, -1, 17, 21], rtol=1e-11, atol=1e-12, events=is_close)
    end = exact.t[-1]
    found = solve(PAIR, changes, until(end), {"noise.increments": np.full((400, 1), end / 400)})
    assert -found.diagnostics["min_slope"][-1] > 10
    np.testing.assert_allclose(found.diagnostics["p"][-1], exact.y[:2, -1], rtol=1e-6)
    np.testing.assert_allclose(found.diagnostics["q"][-1], exact.y[2:, -1], rtol=1e-8)


@pytest.mark.parametrize("breaking", PAST_BREAKING)
def test_a_dispersive_wave_is_a_plain_one_on_a_current(breaking):
    kappa, choice = 0.1, {"solver.breaking": breaking}  # It moves by eight points of the grid.
    raised = {"initial.u": f"{HUMP['initial.u']} + {kappa}"}
    plain = solve(raised, choice, cells=6400)
    exact = np.roll(plain.u_final, -8) - kappa
    found = [solve(HUMP, choice, {"equation.dispersion": kappa}, cells=n) for n in (200, 800)]
    errors = [relative_distance(own.u_final, exact) for own in found]
    assert errors[0] / errors[1] > 4**1.5 and errors[1] < 3e-3
    T = plain.breaking_time
    assert found[1].breaking_time == pytest.approx(T, rel=3e-3)


def test_a_dispersive_wave_never_breaks_if_its_momentum_is_over_minus_kappa():
    start = {"initial.m": "sech(wrap(x - 10) / 2)^2 - 0.05", "solver.breaking": "stop"}
    found = solve(start, {"equation.dispersion": 0.1, "time.end": 30})
    assert np.isnan(found.breaking_time)
    assert np.ptp(found.diagnostics["energy"]) < 1e-6 * found.diagnostics["energy"][0]


@pytest.mark.parametrize("breaking", PAST_BREAKING)
@pytest.mark.parametrize("kind", ["additive", "energy", "multiplicative"])
def test_each_kind_of_noise_converges_at_second_order_through_breaking(kind, breaking):
    noise = {"noise.kind": kind, "noise.basis": SINES, "noise.strengths": 0.05}
    noise |= {"solver.breaking": breaking, "solver.stretch": 0.05, "time.sample_every": 8}
    *coarse, fine = (solve(HUMP, noise, cells=cells) for cells in (200, 800, 6400))
    assert fine.breaking_time < 6
    errors = [relative_distance(own.u_final, fine.u_final) for own in coarse]
    assert errors[0] / errors[1] > 4**1.5 and errors[1] < 5e-3


def test_a_source_of_no_strength_changes_nothing_about_given_peakons():
    plain = solve(PAIR)
    split = solve(PAIR, {"noise.kind": "additive"})
    np.testing.assert_allclose(split.u_final, plain.u_final, atol=1e-6)
    assert split.breaking_time == pytest.approx(plain.breaking_time, rel=1e-6)
    for name in "energy", "mass", "peak_height":
        np.testing.assert_allclose(split.diagnostics[name], plain.diagnostics[name], rtol=1e-6)


def test_additive_noise_raises_level_water_as_the_fourier_engine_does():
    noise = {"initial.u": 0, "noise.kind": "additive", "noise.basis": SINES}
    noise |= {"noise.strengths": 0.1, "time.end": 2}
    exact = solve(noise, {"solver.engine": "fourier"})
    assert relative_distance(solve(noise).u_final, exact.u_final) < 2e-3  # (Δx / α)² is 0.01


@pytest.mark.parametrize("breaking", ["stop", *PAST_BREAKING])
def test_no_bit_of_a_member_depends_on_its_company_or_on_its_samples(breaking, tmp_path):
    parts = [{"basis": SINES}, {"kind": "additive", "basis": SINES, "size": 0.2}]
    parts.append({"kind": "multiplicative", "basis": SINES[:1], "ito": True})
    changes = PLAIN | {"noise.parts": parts, "noise.strengths": 0.3, "solver.breaking": breaking}
    changes |= {"initial.u": "sech(wrap(x - 38) * 1.5)", "domain.cells": 60, "solver.stretch": 0.2}
    changes |= {"diagnostics.peaks": 2, "diagnostics.integrals": {"cube": "u^3"}}
    study = helpers.study(changes | {"noise.realisations": 11, "time.sample_every": 0.2})
    together = sch.run(study, tmp_path / "together.h5")
    seldom = sch.load_study(study, {"time.sample_every": 4})
    for member in 0, 5, 10:
        alone = sch.solve(study, realisation=member)
        for name, values in alone.diagnostics.items():
            np.testing.assert_array_equal(together[name][0, member, 0], values, name)
        np.testing.assert_array_equal(sch.solve(seldom, realisation=member).u_final, alone.u_final)


def test_a_member_that_needs_too_many_particles_fails_alone_and_says_so(tmp_path):
    changes = {"parameters.p": {"uniform": [0.1, 4]}, "initial.peakons": {"p": "p", "q": 5}}
    changes |= {"domain.length": 10, "domain.cells": 50, "equation.dispersion": 1e-3}
    changes |= {"noise.realisations": 8, "time.end": 80, "solver.stretch": 0.2}
    study = helpers.study(PLAIN | changes)
    with pytest.warns(sch.AccuracyWarning, match="Use `solver.particle_limit = 8`"):
        tight = sch.run(study, tmp_path / "tight.h5")
    roomy = sch.run(sch.load_study(study, {"solver.particle_limit": 16}), tmp_path / "roomy.h5")
    is_done = tight.status[0] == 1
    assert 0 < is_done.sum() < 8 and (roomy.status == 1).all()
    np.testing.assert_array_equal(tight["energy"][0, is_done], roomy["energy"][0, is_done])
    failed = sch.solve(study, realisation=is_done.argmin())
    assert "more particles than solver.particle_limit allows" in failed.failure


@pytest.mark.parametrize("steps", [20, 300], ids=["before breaking", "after"])
def test_a_small_edit_keeps_the_spares_and_scales_the_wave(steps):
    members = sch.Simulation(helpers.study(PLAIN | HUMP | {"equation.dispersion": 0.1}), 1)
    members.advance(steps)
    energy = members.diagnostics()["energy"]
    members.u = 1.01 * members.u + 1e-4
    members.advance(100)
    assert members.diagnostics()["energy"] == pytest.approx(1.01**2 * energy, rel=1e-3)
