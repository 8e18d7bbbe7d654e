"""Particles through breaking, against closed forms and an independent method."""

import helpers
import numpy as np
import pytest
from benchmarks.norms import relative_distance
from scipy.integrate import solve_ivp

import parallel_sch as sch
from parallel_sch.analysis import waves
from parallel_sch.model import peakons

pytestmark = pytest.mark.slow

BOTH = ["conserve", "dissipate"]


def steep(breaking, cells, overrides=None, **options):
    study = sch.load_study(f"steep-{breaking}", overrides)
    return sch.solve(study, cells=cells, **{"strength": 0} | options)


def given(breaking, pairs, overrides, **options):
    overrides = {"initial.peakons": [{"p": p, "q": q} for p, q in pairs]} | overrides
    return steep(
        breaking, 4, {"noise.step": None, "time.sample_every": None} | overrides, **options
    )


def collision_time(p, a, alpha):
    return alpha * np.arccosh(np.exp(a / alpha)) / (p / 2 * np.sqrt(-np.expm1(-2 * a / alpha)))


@pytest.mark.parametrize(
    ("breaking", "energy", "highest", "lowest", "tolerance"),
    [
        ("conserve", 13 / 24, (0.651362, 22.3385), (-0.293264, 4.1619), 1e-4),
        ("dissipate", 0.2276, (0.40885, 18.310), (-0.24183, 4.898), 1e-3),
    ],
)
def test_the_steep_profile_at_t_20(breaking, energy, highest, lowest, tolerance):
    solution = steep(
        breaking, 1000 if breaking == "dissipate" else 500, {"time.snapshot_points": 80_000}
    )
    series, u = solution.diagnostics, solution.u_final
    sizes = series["energy"][-1], series["peak_height"][-1], u.min()
    assert sizes == pytest.approx((energy, highest[0], lowest[0]), abs=tolerance)
    places = series["peak_position"][-1], solution.x[u.argmin()]
    assert places == pytest.approx((highest[1], lowest[1]), abs=1e-3)
    assert solution.breaking_time == pytest.approx(1.295, abs=2e-3)
    assert (np.ptp if breaking == "conserve" else lambda e: np.diff(e).max())(
        series["energy"]
    ) < 1e-7


def test_second_order_in_the_number_of_particles():
    *coarse, fine = (steep("conserve", n).u_final for n in (125, 250, 500, 4000))
    errors = relative_distance(np.array(coarse), fine)
    assert np.log2(errors[0] / errors[2]) / 2 == pytest.approx(2, abs=0.2)
    assert errors[1] < 1e-3


@pytest.mark.parametrize(
    ("name", "misfits", "time"),
    [
        ("steep", [0.5385, 0.6125, 0.5858, 0.119, 0.0089, 0.0007], 9.76),
        ("shallow", [0.3618, 0.3470, 0.3102, 0.1677, 0.0306, 0.0037], 12.70),
    ],
)
def test_the_misfits_of_the_papers_profiles(name, misfits, time):
    overrides = {"initial.u": sch.load_study(name).initial.u, "noise.step": None}
    solution = steep("conserve", 500, overrides | {"time.step": 0.02, "time.sample_every": 0.02})
    at = np.searchsorted(solution.times, [0, 1, 2, 5, 10, 15])
    assert solution.diagnostics["peakon_misfit"][at] == pytest.approx(misfits, abs=3e-4)
    assert solution.peakon_time == pytest.approx(time, abs=0.021)


@pytest.mark.parametrize("breaking", BOTH)
def test_constant_noise_only_translates_and_keeps_the_spectrum(tmp_path, breaking):
    overrides = {"noise.strengths": [0, 2], "noise.realisations": 20, "domain.cells": 250}
    results = sch.run(sch.load_study(f"steep-{breaking}", overrides), tmp_path / "r.h5")
    q, u = (results[f"cells_250/particle_{name}"] for name in "qu")
    np.testing.assert_allclose(q[1] - 2 * results["W"][:, -1], q[0], atol=1e-6, rtol=0)
    np.testing.assert_allclose(u[1], u[0], atol=1e-6, rtol=0)
    heights = waves.final_heights(results, 1, 2)[:, :3]
    is_kept = np.allclose(heights, [0.65138, -0.29856, -0.16272], atol=1e-4)
    assert is_kept == (breaking == "conserve")


@pytest.mark.parametrize(("alpha", "centre", "length"), [(1, 20, 40), (0.6, 0, 40), (0.5, 7, 1000)])
@pytest.mark.parametrize("breaking", BOTH)
def test_the_closed_form_collision_exactly_on_a_sample(breaking, alpha, centre, length):
    meeting = collision_time(2, 1, alpha)
    overrides = {"domain.alpha": alpha, "domain.length": length, "time.end": 2 * meeting}
    overrides |= {"time.step": meeting / 200, "time.snapshot_every": meeting / 2}
    solution = given(
        breaking, [(2, centre - 1), (-2, centre + 1)], overrides | {"time.snapshot_points": 4000}
    )
    assert solution.failure is None
    assert solution.breaking_time == pytest.approx(meeting, abs=1e-7)
    before, after = solution.u[:3], solution.u[:1:-1]
    np.testing.assert_allclose(after, -before * (breaking == "conserve"), atol=2e-6)
    energy = solution.diagnostics["energy"]
    assert energy[-1] == pytest.approx(energy[0] * (breaking == "conserve"), abs=1e-7)
    assert not any(np.isnan(values).any() for values in solution.diagnostics.values())


def in_complex_time(p, q, increments, step, length, alpha):
    """The plain equations are analytic, so going round each pole gives the conservative answer."""
    n, k = len(p), 2 * np.pi * np.arange(1, 7) / length
    phases, order = np.array([0, np.pi / 2] * 3), np.sign(np.subtract.outer(range(n), range(n)))

    def rates(s, y, speeds):
        p, q = y[:n], y[n:]
        inside = (length / 2 - order * np.subtract.outer(q, q)) / alpha
        scale, angles = 2 * np.sinh(length / (2 * alpha)), np.outer(q, k) + phases
        slope = -(order * np.sinh(inside)) @ p / (alpha * scale) + np.cos(angles) @ (k * speeds)
        velocity = np.cosh(inside) @ p / scale + np.sin(angles) @ speeds
        return np.concatenate([-p * slope, velocity]) * step * (1 + 1j * np.cos(np.pi * s))

    y = np.concatenate([p, q]).astype(complex)
    for dw in increments:
        y = solve_ivp(rates, (0, 1), y, "DOP853", args=(dw / step,), rtol=1e-12, atol=1e-12).y[
            :, -1
        ]
    assert np.abs(y.imag).max() < 1e-7
    return y[:n].real, y[n:].real


@pytest.mark.parametrize(("length", "alpha"), [(12, 1), (9, 0.7)])
def test_several_collisions_under_varying_noise_against_complex_time(length, alpha):
    p, q = [2.0, -1.2, 1.5, -2.5], [-1.0, 1.0, 3.5, 6.0]
    overrides = {"domain.length": length, "domain.alpha": alpha, "noise.basis": helpers.SINES}
    increments = np.random.default_rng(0).normal(0, 0.02**0.5, (300, 6))
    exact = in_complex_time(p, q, 0.05 * increments, 0.02, length, alpha)
    # The same piecewise-linear path, in four times as many steps.
    overrides |= {"noise.increments": np.repeat(increments / 2, 4, axis=0), "noise.realisations": 1}
    overrides |= {"time.end": 6, "time.step": 0.005}
    solution = given("conserve", zip(p, q, strict=True), overrides, strength=0.025)
    assert (np.diff(np.sign(solution.diagnostics["p"]), axis=0) != 0).sum() >= 6
    np.testing.assert_allclose(solution.diagnostics["q"][-1], exact[1], atol=1e-5)
    u = peakons.velocity(solution.x, *exact, length, alpha)
    np.testing.assert_allclose(solution.u_final, u, atol=1e-5)


@pytest.mark.parametrize("breaking", BOTH)
def test_before_breaking_it_agrees_with_stopping_and_with_a_fine_mesh(breaking):
    overrides = {"noise.basis": helpers.SINES, "noise.step": None, "time.step": 1e-4}
    overrides |= {"time.end": 1.5, "time.snapshots": [0.3, 0.8], "time.snapshot_points": 8000}
    through = steep(breaking, 1000, overrides, strength=0.1)
    stop = steep(breaking, 1000, overrides | {"solver.breaking": "stop"}, strength=0.1)
    mesh = steep(
        "conserve", 8000, overrides | {"solver.engine": "simd", "time.end": 0.8}, strength=0.1
    )
    assert through.breaking_time == pytest.approx(stop.breaking_time, abs=1e-5)
    assert np.abs(through.u - stop.u).max() < 1e-7
    assert (
        relative_distance(through.u, mesh.u) < [3e-4, 3e-3]
    ).all()  # The mesh's own error grows.


@pytest.mark.parametrize("breaking", BOTH)
def test_positive_momentum_never_breaks_however_long(breaking):
    overrides = {"initial.m": "sech(wrap(x - L/4))^3", "time.end": 500, "time.sample_every": 10}
    solution = steep(breaking, 100, overrides)
    assert solution.failure is None
    assert np.isnan(solution.breaking_time)
    assert np.ptp(solution.diagnostics["energy"]) < 1e-7


@pytest.mark.parametrize("breaking", BOTH)
@pytest.mark.parametrize("length", [40, 2000])
def test_the_steep_profile_to_t_500(breaking, length):
    overrides = {"initial.u": "0.5 * sech(6 * wrap(x - 10))", "domain.length": length}
    solution = steep(breaking, 250, overrides | {"time.end": 500, "time.sample_every": 10})
    energy = solution.diagnostics["energy"]
    assert solution.failure is None
    assert np.ptp(energy) < 1e-5 if breaking == "conserve" else np.diff(energy).max() < 1e-7
    if length == 2000 and breaking == "conserve":
        assert solution.diagnostics["peak_height"][-1] == pytest.approx(0.65138, abs=2e-4)


@pytest.mark.parametrize("breaking", BOTH)
def test_three_peakons_meet_at_once(breaking):
    pairs, overrides = [(2, 19), (0, 20), (-2, 21)], {"time.end": 4, "time.step": 0.02}
    three, two = given(breaking, pairs, overrides), given(breaking, pairs[::2], overrides)
    assert three.breaking_time == pytest.approx(collision_time(2, 1, 1), abs=1e-5)
    np.testing.assert_allclose(three.u_final, two.u_final, atol=1e-5)


@pytest.mark.parametrize("breaking", ["stop", *BOTH])
def test_a_members_bits_depend_on_neither_company_nor_blocks(breaking):
    overrides = {"solver.breaking": breaking, "time.end": 3}
    study = sch.load_study("steep-sines-conserve", overrides)
    together = sch.Simulation(study, 19, strength=0.5, cells=40)
    together.advance(60)
    early = together.u
    together.advance(90)
    for j in 0, 18:
        alone = sch.solve(
            sch.load_study(study, {"time.snapshots": [1.2, 3]}),
            strength=0.5,
            realisation=j,
            cells=40,
        )
        np.testing.assert_array_equal([early[j], together.u[j]], alone.u)
        np.testing.assert_array_equal(together.breaking_time[j], alone.breaking_time)


def test_a_run_resumes_from_the_middle_of_collisions(tmp_path, monkeypatch):
    overrides = {"time.end": 3, "noise.realisations": 2, "domain.cells": 60}
    study = sch.load_study("steep-sines-dissipate", overrides)
    whole = sch.run(study, tmp_path / "whole.h5")
    with monkeypatch.context() as patch, pytest.raises(sch.StoppedEarly):
        helpers.stop_after(patch, 18)
        sch.run(study, tmp_path / "r.h5")
    helpers.assert_same_bits(sch.run(study, tmp_path / "r.h5").path, whole.path)


def test_a_trace_of_negative_momentum_is_named_before_the_run(recwarn):
    two = {"initial.u": "0.2*sech(x-403/15) + 0.5*sech(x-203/15)", "solver.engine": "particles"}
    with pytest.warns(sch.InputWarning, match=r"trace of momentum.*initial\.m"):
        sch.Simulation(helpers.study(two))
    for name in "steep-sines", "shallow-sines":
        sch.Simulation(sch.load_study(name), cells=100)
    assert not [w for w in recwarn if w.category is sch.InputWarning]
