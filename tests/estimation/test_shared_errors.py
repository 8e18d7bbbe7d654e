"""Errors that every level shares, and that no correction shows, never make a wrong answer met."""

import math

import helpers
import numpy as np
import pytest
from scipy import stats

import parallel_sch as sch

pytestmark = pytest.mark.slow


def peakon(strength, end, q=5, p=2, **changes):
    """Its height is p/2, which is its speed too. Constant noise adds ξW to its position."""
    study = sch.build_study(
        initial={"peakons": [{"p": p, "q": q}]},
        noise={"strengths": strength},
        time={"end": end, "step": 0.05},
        solver={"engine": "particles"},
    )
    return sch.load_study(study, {key.replace("__", "."): v for key, v in changes.items()})


def steep(**changes):
    """On `particles` with no noise it breaks at t = 1.29."""
    study = sch.load_study("steep-sines", {"noise.strengths": 0, "time.sample_every": None})
    coarse = {"time.end": 2, "time.step": 0.02, "noise.step": None, "domain.cells": 256}
    return sch.load_study(study, coarse | {k.replace("__", "."): v for k, v in changes.items()})


def wave(**changes):
    study = sch.build_study(
        domain={"cells": 64},
        initial={"m": "0.5*sech(wrap(x-20)/3)^2"},
        noise={"basis": ["sin(2*pi*x/L)", "cos(2*pi*x/L)"], "strengths": 0.01},
        time={"end": 1, "step": 0.05},
        solver={"engine": "fourier"},
    )
    return sch.load_study(study, {key.replace("__", "."): v for key, v in changes.items()})


def assert_near(found, exact):
    """Twice a 95% interval is missed once in ten thousand seeds."""
    assert found.met.all() and not found.warnings
    assert abs(found.value - exact) <= found.high - found.low


def refusal(*arguments, **more):
    with pytest.warns(sch.AccuracyWarning):
        found = sch.estimate(*arguments, **more)
    assert found.finished and not found.met
    return found.findings[0].guards, " ".join(found.warnings)


LATE_BREAKER = sch.build_study(
    domain={"cells": 1024},
    initial={"u": "0.5*sech(wrap(x-10)*2)"},
    noise={"strengths": 0.1},
    time={"end": 4.5, "step": 0.01},
)


def test_a_mesh_does_not_say_that_a_wave_which_breaks_stays_gentle():
    _, said = refusal(LATE_BREAKER, "lowest(min_slope) < -5", 0.05)
    assert 'solver.engine = "particles"' in said


@pytest.mark.parametrize("slope", [-5, -1e9])
@pytest.mark.parametrize("breaking", ["stop", "conserve"])
def test_on_particles_a_wave_that_breaks_passes_every_slope(slope, breaking):
    study = sch.load_study(LATE_BREAKER, {"solver": {"engine": "particles", "breaking": breaking}})
    assert_near(sch.estimate(study, f"lowest(min_slope) < {slope}", 0.05), 1)


@pytest.mark.parametrize("breaking", ["stop", "conserve"])
def test_samples_before_breaking_settle_only_what_they_have_passed(breaking):
    """The slope falls as −2/(T − t), so it is under −20 at the last sample before T = 1.29."""
    study = steep(solver__breaking=breaking, time__sample_every=0.1)
    assert_near(sch.estimate(study, "lowest(min_slope) < -5", 0.05), 1)
    for quantity in "lowest(min_slope) < -1e6", "-1e6 - 1 < lowest(min_slope) < -1e6":
        assert refusal(study, quantity, 0.05)[0] == ["not smooth"]


def test_breaking_is_doubted_where_no_engine_follows_it():
    """The forcing turns off the sign that knows the theorems on breaking."""
    changes = {"solver.engine": "fourier", "time.end": 3, "equation.forcing": "-0.125 * u"}
    changes |= {"noise.kind": "multiplicative", "noise.strengths": 0.5, "domain.cells": 256}
    _, said = refusal(sch.load_study(LATE_BREAKER, changes), "lowest(min_slope) < -5", 0.1)
    assert "particles" not in said


@pytest.mark.parametrize("engine", ["fourier", "simd"])
@pytest.mark.parametrize("series", ["max_slope", "peak_jump"])
def test_a_grids_overshoot_beside_a_kink_is_not_taken_for_the_slope(engine, series):
    study = peakon(0, 0.5, solver__engine=engine, domain__cells=500)
    _, said = refusal(study, series, relative=0.05)
    assert 'solver.engine = "particles"' in said
    exact = {"max_slope": 1, "peak_jump": 2}[series]
    assert sch.estimate(peakon(0, 0.5), series, relative=0.05).value == pytest.approx(exact)


@pytest.mark.parametrize(
    "quantity", ["min_slope > -100", "integral_all > 1e5", "integral_near > 1e5"]
)
def test_a_slope_after_breaking_has_no_value(quantity):
    quartics = {"all": "u_x^4", "near": "u_x^4 * max(5 - abs(x - 12), 0)"}
    study = steep(solver__breaking="conserve", diagnostics__integrals=quartics)
    assert refusal(study, quantity, 0.05)[0] == ["not smooth"]


def test_an_integral_that_the_energy_bounds_is_known_through_breaking():
    """∫ u³ + u u_x² is conserved. For u = h sech(kx), it is h³π (1/2k + k/8)."""
    changes = {"solver__breaking": "conserve", "initial__u": "0.5 * sech(6 * wrap(x - 10))"}
    study = steep(diagnostics__integrals={"cubic": "u^3 + u * u_x^2"}, **changes)
    assert_near(
        sch.estimate(study, "integral_cubic", relative=0.05), math.pi / 8 * (1 / 12 + 3 / 4)
    )


def test_a_grid_that_no_sign_doubts_is_checked_by_a_second_engine():
    """A peakon's crest has no width, but on any mesh it has some."""
    study = peakon(0, 1, solver__engine="simd", domain__cells=256)
    assert 'solver.engine = "particles"' in refusal(study, "peak_width", 0.01)[1]


def test_a_momentum_that_is_unbounded_in_a_collision_has_no_extreme():
    pair = [{"p": 2, "q": 15}, {"p": -1.3, "q": 18}]
    study = peakon(0, 5, initial__peakons=pair, solver__breaking="conserve")
    assert refusal(study, "highest(p[0]) > 1e4", 0.05)[0] == ["not smooth"]


@pytest.mark.parametrize("window", ["0.985 < peak_height < 1.015", "abs(peak_height - 1) < 0.015"])
def test_a_window_that_the_levels_have_yet_to_reach_is_not_passed_over(window):
    """On the pilot's meshes the peakon is too low, by several times the window's width."""
    study = peakon(0.02, 0.25, solver__engine="simd", domain__cells=128)
    assert_near(sch.estimate(study, window, 0.1), 1)


FLOOD = {"diagnostics__probes": 8, "diagnostics__events": {"flood": "probe_u[0] > 1"}}


@pytest.mark.parametrize(("p", "floods"), [(1.94, 0), (2.02, 1)])
def test_a_gauge_floods_only_if_the_wave_is_high_enough(p, floods):
    found = sch.estimate(peakon(0, 10, p=p, **FLOOD), "flood_time < 10", 0.05)
    assert (found.low, found.high, found.met) == (floods, floods, True)


def test_a_near_miss_is_not_the_first_passage():
    pair = [{"p": 1.98, "q": 5}, {"p": 3, "q": 35}]
    study = peakon(0, 10, initial__peakons=pair, time__step=0.01, **FLOOD)
    plain = sch.solve(sch.load_study(study, {"time.step": 1e-3, "time.sample_every": 1e-3}))
    found = sch.estimate(study, "flood_time", 0.01)
    assert found.met and found.low - 1e-3 < plain.event_times["flood_time"] < found.high + 1e-3


def test_an_extreme_never_passes_the_most_that_its_formula_can_be():
    """Nearly every peakon passes 6, where the formula is 1."""
    study = peakon(0.3, 3)
    assert_near(sch.estimate(study, "highest(exp(-abs(q[0]-6))) > 1.02", 0.1), 0)
    root = 0.3 * math.sqrt(3)
    passes = stats.norm.sf(-2 / root) + math.exp(2 / 0.09) * stats.norm.sf(4 / root)
    assert_near(sch.estimate(study, "highest(exp(-abs(q[0]-6))) > 0.95", 0.1), passes)


@pytest.mark.parametrize("q", [30, 29.5, 10])
@pytest.mark.parametrize(("quantity", "factor"), [("peak_position", 1), ("-3 * peak_position", -3)])
def test_the_mean_of_a_position_is_taken_round_the_domain(q, quantity, factor):
    found = sch.estimate(peakon(0.2, 10, q=q), quantity, 0.05)
    assert_near(found, factor * ((q + 10) % 40))


@pytest.mark.parametrize(
    ("study", "quantity"),
    [
        (peakon(2, 4, q=39), "highest(peak_position)"),
        (peakon(0.2, 10, q=30), "peak_position^2"),
        (peakon(0, 4, q=39), "average(peak_position)"),
        (peakon(8, 4), "peak_position"),
    ],
)
def test_a_position_on_both_sides_of_the_seam_is_not_taken_for_a_number(study, quantity):
    guards, said = refusal(study, quantity, 0.5)
    assert guards == ["across the seam"] and "wrap(" in said


def test_a_periodic_formula_of_a_position_may_cross_the_seam():
    found = sch.estimate(peakon(0.2, 10, q=30), "wrap(peak_position)^2", relative=0.05)
    assert_near(found, 0.2**2 * 10)


@pytest.mark.parametrize("quantity", ["peak_position > 14", "not 0 < peak_position <= 14"])
def test_a_rare_position_is_reached_through_the_seam_too(quantity):
    law = stats.norm(6, 1.4)
    assert_near(sch.estimate(peakon(1.4, 1), quantity, relative=0.5), law.cdf(0) + law.sf(14))


def test_a_rare_position_that_cannot_be_put_on_the_circle_is_refused():
    guards, _ = refusal(peakon(1.4, 1), "peak_position > 14 * peak_height", relative=0.5)
    assert guards == ["route through the seam"]


@pytest.mark.parametrize("factor", [2.0**-600, -(2.0**530)])
@pytest.mark.parametrize(
    ("study", "quantity", "relative"),
    [
        (wave(), "energy", 0.001),
        (wave(noise__strengths=0), "highest(peak_height)", 0.001),
        (peakon(1, 1), "max(q[0] - 9.5, 0)", 0.9),
        (peakon(0, 1, parameters={"h": {"uniform": [1, 2]}}), "max(h - 3, 0)", 0.9),
    ],
)
@pytest.mark.filterwarnings("ignore::parallel_sch.AccuracyWarning")
def test_a_factor_multiplies_the_answer_and_changes_nothing_else(study, quantity, relative, factor):
    (plain,), (scaled,) = (
        sch.estimate(study, text, relative=relative).findings
        for text in (quantity, f"{factor} * {quantity}")
    )
    ends = sorted([scaled.low / factor, scaled.value / factor, scaled.high / factor])
    np.testing.assert_allclose(ends, [plain.low, plain.value, plain.high], rtol=1e-9)
    assert (scaled.met, scaled.guards) == (plain.met, plain.guards)
    for key in "step", "members", "runs":
        assert [row.get(key) for row in scaled.levels] == [row.get(key) for row in plain.levels]


def test_a_tiny_positive_quantity_has_a_positive_mean():
    study = wave(domain__cells=256, noise__realisations=400)
    members = sch.Simulation(study, 400)
    members.advance(study.clock.steps)
    plain = np.exp(-1000 * members.diagnostics()["peak_height"]) * 1e188
    found = sch.estimate(wave(), "exp(-1000*peak_height)", relative=0.2)
    assert found.met and found.low > 0
    assert abs(found.value * 1e188 - plain.mean()) < 0.4 * plain.mean() + 4 * stats.sem(plain)


def test_a_search_that_its_score_leads_astray_claims_no_bound():
    """Weak noise on the taller peakon leads the score, and only the shorter can grow so tall."""
    pair = [{"p": 2, "q": 10}, {"p": 0.4, "q": 30}]
    mode = "{} * sin(wrap(x - {q})) * exp(-(wrap(x - {q}) / 3)^2)"
    noise = {"basis": [mode.format(0.05, q=10), mode.format(1, q=30)], "strengths": 0.5}
    study = peakon(0, 1, initial__peakons=pair, noise=noise)
    guards, said = refusal(study, "peak_height > 1.6", 1e-7)
    assert guards == ["search stalled"] and "impossible" not in said


def test_a_bounded_law_is_not_said_to_have_no_mean():
    law = {"lognormal": [0, 4.2], "between": [0, 1e6]}
    _, said = refusal(peakon(0, 0.1, parameters={"z": law}), "z", relative=0.1)
    assert "too heavy to bound the mean" in said and "variance" not in said


@pytest.mark.parametrize(
    ("quantity", "advice"),
    [("average(energy*(t>25))", r"\(1 \+ sign\(a - b\)\) / 2"), ("probe_u(8)", r"probe_u\[0\]")],
)
def test_a_formula_that_cannot_be_read_is_told_what_to_write(quantity, advice):
    with pytest.raises(sch.InputError, match=advice):
        sch.estimate(peakon(0, 1, **FLOOD), quantity, 1)


@pytest.mark.parametrize("speed", [1e-9, 1e9])
def test_the_time_of_an_event_follows_the_unit_of_speed(speed):
    def mean_time(speed):
        changes = {
            "initial.peakons": [{"p": speed, "q": 10}],
            "noise.strengths": 0.3 * math.sqrt(speed),
            "time": {"end": 2 / speed, "step": 0.1 / speed},
            "diagnostics.events": {"tall": f"peak_height > {0.7 * speed}"},
        }
        quantity = f"min(tall_time * {speed}, 2)"
        found = sch.estimate(helpers.lone_peakon(changes), quantity, relative=0.03)
        assert found.met
        return found.value

    assert mean_time(speed) == pytest.approx(mean_time(1), rel=1e-6)
