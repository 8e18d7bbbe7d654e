"""Where there is no answer there is a reason, and what coarse levels cannot see is not missed."""

import fourier
import numpy as np
import pytest
from helpers import lone_peakon, steep_breaking_time
from scipy import integrate, stats

import parallel_sch as sch

pytestmark = pytest.mark.slow

QUIET = {"noise.strengths": 0, "time.end": 3, "time.step": 0.01, "time.sample_every": None}
UNBROKEN = sch.load_study("steep-sines", QUIET | {"time.end": 1, "domain.cells": 250})
PULSE = "sech(wrap(x-20)/3) * (1 + sign(t - 1.01)) * (1 + sign(1.06 - t)) / 4"
RIPPLED = {"initial.u": "0.5*sech(wrap(x-20)/3) + 0.01*sin(100*2*pi*x/L)", "time.end": 0.5}
LOG_HEIGHT = stats.norm(np.log(1e-3) + 0.5, 1)


def wave(overrides):
    study = sch.build_study(
        domain={"cells": 64},
        initial={"u": "0.2 * sech(wrap(x - 20) / 3)"},
        time={"end": 1, "step": 0.05},
        solver={"engine": "fourier"},
    )
    return sch.load_study(study, overrides)


def assert_near(found, exact):
    """Twice a 95% interval is missed once in ten thousand seeds."""
    assert found.met.all() and not found.warnings
    assert abs(found.value - exact) <= found.high - found.low


@pytest.mark.parametrize(
    ("study", "quantity", "phrase"),
    [
        (lone_peakon({"time.end": 10}), "energy", "tail is too heavy"),
        (lone_peakon(), "log(peak_height - 0.001)", "gave no value"),
        (lone_peakon(), "breaking_time", r"infinite.*min\(time, T\)"),
        (
            lone_peakon({"noise.strengths": 0.3}),
            "sin(pi * (peak_position - 3.001) / 20)",
            "too near zero",
        ),
        (sch.load_study("steep", QUIET), "peak_height", "has broken on a mesh"),
        (sch.load_study("steep-sines", QUIET), "energy", "broke and stopped"),
        (sch.load_study("steep-sines", QUIET), "min(peakon_time, 3)", "broke and stopped"),
        (UNBROKEN, "min(breaking_time, 5)", "Use `time.end = 5`, or a later end"),
        (
            lone_peakon({"diagnostics.events": {"e": "log(energy - 1) > 0"}}),
            "min(e_time, 1)",
            "no value",
        ),
        (wave({"noise.strengths": 1}), "0 * energy", "gave the same value"),
    ],
)
def test_a_reason_in_place_of_an_answer(study, quantity, phrase):
    with pytest.warns(sch.AccuracyWarning, match=phrase):
        found = sch.estimate(study, quantity, relative=0.01)
    assert found.finished and not found.met
    assert found.low < 0 < found.high


@pytest.mark.parametrize("quantity", ["breaking_time < 1", "peak_height < 0"])
def test_an_impossible_event_ends_with_an_upper_bound(quantity):
    found = sch.estimate(lone_peakon(), quantity, relative=0.3)
    assert (found.value, found.low, found.met, found.finished) == (0, 0, False, True)
    assert 0 < found.high < 1e-10
    assert "upper bound" in found.warnings[0]


def test_coarse_members_that_fail_are_not_dropped():
    """On long steps, a tall peakon outgrows the step, so the rest have too low a mean."""
    study = sch.build_study(
        parameters={"size": {"uniform": [10, 110]}},
        initial={"peakons": [{"p": "size", "q": 1}]},
        time={"end": 4, "step": 1},
        solver={"engine": "particles"},
    )
    assert sch.solve(sch.load_study(study, {"parameters.size": 100, "time.step": 0.25})).failure
    found = sch.estimate(study, "peak_height", relative=0.05)
    assert found.met and found.low < 30 < found.high


def test_levels_that_all_miss_a_mode_do_not_pass_for_converged():
    """Under weak additive noise, a mode A cos kx adds L A² ξ² t / 4(1 + k²) to the mean energy."""
    study = sch.build_study(
        domain={"cells": 16},
        initial={"u": 0},
        noise={"kind": "additive", "basis": ["1", "8 * cos(160*pi*x/L)"], "strengths": 1e-6},
        time={"end": 1, "step": 1},
        solver={"engine": "fourier"},
    )
    found = sch.estimate(study, "energy * 1e12", relative=0.05)
    assert found.met and found.low < 20 + 640 / (1 + 16 * np.pi**2) < found.high


HUMP = 12 * np.arctan(np.tanh(10 / 3))  # ∫ sech(x/3) dx from −20 to 20
RIPPLE = 2 * np.pi * 100 / 40  # its wavenumber


def rippled_energy(_):
    """Without noise or forcing, the energy stays that of the start."""

    def density(x):
        u = 0.5 / np.cosh(x / 3) + 0.01 * np.sin(RIPPLE * x)
        u_x = -np.tanh(x / 3) / np.cosh(x / 3) / 6 + 0.01 * RIPPLE * np.cos(RIPPLE * x)
        return (u**2 + u_x**2) / 2

    return integrate.quad(density, -20, 20, limit=1000)[0]


def energy_by_collocation(study):
    x = np.arange(2048) * 40 / 2048
    series = np.fft.fft(fourier.solve(study, 0, points=1024, substeps=8)(x), norm="forward")
    k = 2 * np.pi * np.fft.fftfreq(len(x), x[1])
    return 20 * np.sum((1 + k**2) * np.abs(series) ** 2)


# The mass gains just the integral of the forcing. That of the pulse is 0.05 humps, of a cosine 0.
@pytest.mark.parametrize(
    ("overrides", "quantity", "truth"),
    [
        ({"time.end": 4, "equation.forcing": PULSE}, "mass", lambda _: (0.2 + 0.05) * HUMP),
        (RIPPLED, "energy", rippled_energy),
        (RIPPLED | {"solver.engine": "simd"}, "energy", rippled_energy),
        (
            RIPPLED | {"solver": {"engine": "particles", "breaking": "conserve"}},
            "energy",
            rippled_energy,
        ),
        ({"equation.forcing": "cos(64*2*pi*x/L)"}, "energy", energy_by_collocation),
        ({"equation.forcing": "cos(96*2*pi*x/L)"}, "mass", lambda _: 0.2 * HUMP),
    ],
)
def test_data_finer_than_the_study_itself_are_found(overrides, quantity, truth):
    study = wave(overrides)
    found = sch.estimate(study, quantity, relative=0.03)
    sampling = 1e-8  # of the hump's corner at the seam, on the 4096 points that all levels share
    assert found.met.all() and found.low - sampling < truth(study) < found.high + sampling


def test_detail_that_is_just_missed_is_in_the_interval_though_its_share_grows():
    """Under the forcing −γu, a tiny wave's energy decays at the rate 2γ/(1 + k²)."""
    sizes, k = np.array([1e-6, 8.9e-9]), 2 * np.pi / 40 * np.array([1, 68])
    profile = "1e-6 * sin(2*pi*x/L) + 8.9e-9 * sin(68*2*pi*x/L)"
    study = wave({"initial.u": profile, "equation.forcing": "-0.2 * u"})
    exact = np.sum(10 * sizes**2 * (1 + k**2) * np.exp(-0.4 / (1 + k**2)))
    found = sch.estimate(study, "energy", relative=0.05)
    assert found.met and found.low < exact < found.high


def test_what_only_the_studys_own_step_can_see_is_found():
    """No data are fine here, but the event can come only in a moment that coarse levels skip."""
    events = {"moment": "sign(t - 0.301) + sign(0.305 - t) > 1"}
    study = lone_peakon({"diagnostics.events": events, "time.step": 0.002, "noise.strengths": 0.1})
    found = sch.estimate(study, "min(moment_time, 1)", absolute=0.02)
    assert_near(found, 0.301)


def test_a_met_answer_has_evidence_as_fine_as_the_study():
    study = wave({"domain.cells": 500, "time.step": 0.01, "noise.strengths": [0, 1]})
    found = sch.estimate(sch.load_study(study, {"solver.engine": "simd"}), "peak_height", 0.01)
    quiet, noisy = found.findings
    assert found.met.all()
    for finest in quiet.levels[-1], noisy.own_level:
        assert finest["cells"] >= 500 and finest["step"] <= 0.01


@pytest.mark.parametrize(
    ("quantity", "sign", "usual"),
    [("max(peak_height - {}, 0)", 1, 0), ("min(peak_height, {})", -1, 1)],
)
def test_a_mean_that_a_rare_event_carries(quantity, sign, usual):
    b = np.exp(LOG_HEIGHT.isf(1e-4) if sign > 0 else LOG_HEIGHT.ppf(1e-4))
    limits = {"lb": np.log(b), "ub": 5} if sign > 0 else {"lb": -20, "ub": np.log(b)}
    excess = LOG_HEIGHT.expect(lambda z: np.exp(z) - b, epsabs=0, **limits)
    found = sch.estimate(lone_peakon(), quantity.format(b), absolute=0.2 * abs(excess))
    assert found.findings[0].method == "subsets"
    assert_near(found, usual * b + excess)


def test_equal_members_never_give_an_interval_of_no_width():
    study = wave({"solver.engine": "particles", "noise.strengths": 1})
    found = sch.estimate(study, "energy", relative=0.01)
    assert_near(found, sch.solve(wave({"domain.cells": 256})).diagnostics["energy"][-1])
    base = found.findings[0].levels[0]
    assert base["variance"] == 0
    assert found.findings[0].sampling_error >= 2.99 * base["mean"] / base["members"]


@pytest.mark.parametrize(
    ("quantity", "usual"),
    [
        ("peak_height > {high} or peak_height < {low}", 0),
        ("(peak_height - {high}) * (peak_height - {low}) > 0", 0),
        ("{low} < peak_height < {high}", 1),
    ],
)
def test_an_event_with_two_routes_is_found_whole(quantity, usual):
    """One score would favour the lower route, though the upper has nine tenths of the chance."""
    low, high = np.exp([LOG_HEIGHT.ppf(1e-5), LOG_HEIGHT.isf(9e-5)])
    found = sch.estimate(lone_peakon(), quantity.format(low=low, high=high), absolute=2e-5)
    assert_near(found, abs(usual - 1e-4))


def test_a_first_passage_between_samples_counts():
    """log(height) is a Brownian motion with drift ½, so its first passage is inverse Gaussian."""
    study = lone_peakon({"diagnostics.events": {"up": "peak_height > 0.0015"}})
    distance = np.log(1.5)
    passage = stats.invgauss(2 / distance, scale=distance**2)
    exact = passage.expect(ub=1) + passage.sf(1)
    assert_near(sch.estimate(study, "min(up_time, 1)", absolute=0.03), exact)


def test_levels_that_all_lie_on_the_flat_side_of_a_kink_do_not_pass_for_converged():
    """On up to 128 particles the steep wave breaks after 1.3, and in truth before."""
    study = sch.load_study(UNBROKEN, {"time.end": 2, "time.step": 0.05, "domain.cells": 128})
    found = sch.estimate(study, "min(breaking_time, 1.3)", absolute=3e-3)
    assert found.met and found.low < steep_breaking_time() < found.high


def test_an_event_that_only_coarse_levels_have_is_ruled_out():
    """The steep wave breaks at 1.3060 on 64 particles, and this noise moves that by 0.0004."""
    changes = {"time.end": 2, "time.step": 0.05, "domain.cells": 128, "noise.strengths": 0.001}
    found = sch.estimate(sch.load_study(UNBROKEN, changes), "breaking_time > 1.3075", 1e-6)
    assert found.findings[0].method == "subsets"
    assert (found.value, found.low, found.met) == (0, 0, True)


def test_an_event_with_too_many_routes_is_refused():
    quantity = " or ".join(f"{n} < energy < {n} + mass" for n in range(1, 18))
    with pytest.warns(sch.AccuracyWarning, match="one by one"):
        assert not sch.estimate(lone_peakon(), quantity, relative=0.5).met


def test_an_event_after_the_end_is_refused_only_if_it_matters():
    with pytest.warns(sch.AccuracyWarning, match="Use `time.end = 10`, or a later end"):
        found = sch.estimate(UNBROKEN, "breaking_time > 10", 0.01)
    assert (found.low, found.high, found.met, found.finished) == (0, 1, False, True)
    assert np.isnan(found.value)
    broken = sch.estimate(sch.load_study(UNBROKEN, {"time.end": 2}), "breaking_time > 10", 0.01)
    assert (broken.low, broken.high, broken.met) == (0, 0, True)


@pytest.mark.parametrize("comparison", [">", "<="])
def test_a_comparison_that_is_undefined_in_some_members_is_refused(comparison):
    with pytest.warns(sch.AccuracyWarning, match="gave no value"):
        found = sch.estimate(lone_peakon(), f"log(peak_height - 0.001) {comparison} -7", 0.02)
    assert not found.met


def test_a_comparison_of_equal_sides_is_not_settled_by_round_off():
    quantity = "mass > 2.4 * atan(tanh(10 / 3))"
    with pytest.warns(sch.AccuracyWarning, match="too near to tell"):
        found = sch.estimate(wave({"solver.engine": "simd"}), quantity, 0.01)
    assert (found.low, found.high, found.met) == (0, 1, False)


@pytest.mark.parametrize("rows", [1, 4])
def test_an_ensemble_of_any_size_serves_as_the_start(rows):
    heights = np.arange(1, rows + 1)[:, None] / 10
    ensemble = heights * (1.1 + np.cos(np.pi * np.arange(32) / 16))
    found = sch.estimate(wave({"initial": {"ensemble": ensemble}}), "mass", relative=0.05)
    assert_near(found, 44 * heights.mean())


@pytest.mark.parametrize(
    ("quantity", "tolerances", "message"),
    [
        ("peak_hight", (1, None), "did you mean peak_height"),
        ("energy", (None, None), "needs a tolerance"),
        ("energy", (0, None), "absolute tolerance must be a positive"),
        ("energy", (None, -1), "relative tolerance must be a positive"),
        ("energy == 1", (1, None), "may compare only"),
        ("energy > 1 and mass", (1, None), "must be a comparison"),
        ("highest(peakon_time)", (1, None), "unknown name 'peakon_time'"),
        ("breaking_time > 1", (1, None), 'use `solver.engine = "particles"`'),
    ],
)
def test_bad_input_is_named(tmp_path, quantity, tolerances, message):
    with pytest.raises(sch.InputError, match=message):
        sch.estimate("steep", quantity, *tolerances, output=tmp_path / "e.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_excess_that_coarse_levels_make_common_is_not_missed_on_fine_ones(seed):
    """A tiny wave keeps exp(−2μk²t) of its energy, and a coarse mesh gives it a little more."""
    k = np.pi / 2.5
    mean = 0.2 / k**2
    law = stats.truncnorm(-1.5, np.inf, mean, mean / 2)
    study = sch.build_study(
        parameters={"mu": {"normal": [mean, mean / 2], "between": [mean / 4, np.inf]}},
        domain={"length": 10, "cells": 32},
        equation={"viscosity": "mu"},
        initial={"u": f"1e-6 * sin({k} * x)"},
        noise={"strengths": 0, "seed": seed},
        time={"end": 0.8, "step": 0.1},
    )

    def energy(mu):
        return 2.5e-12 * (1 + k * k) * np.exp(-1.6 * mu * k * k)

    edge = law.ppf(0.0018)
    exact = law.expect(lambda mu: energy(mu) - energy(edge), ub=edge)
    found = sch.estimate(study, f"max(energy - {energy(edge)}, 0)", relative=0.85)
    assert_near(found, exact)
