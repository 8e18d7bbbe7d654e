"""What one run shows of its own errors, and where that is then said."""

import json

import helpers
import numpy as np
import pytest

import parallel_sch as sch
from parallel_sch.presentation import ensembles as reports
from parallel_sch.trust import Sign, monitor

pytestmark = pytest.mark.slow

PARTICLES = {"solver.engine": "particles"}
FAST_PEAKON = PARTICLES | {
    "initial.peakons": [{"p": 40, "q": 3}],
    "noise.basis": ["sin(16*pi*x/L)", "cos(16*pi*x/L)"],
    "noise.strengths": 0.5,
    "time.end": 2,
}


def study(overrides):
    plain = {"domain.cells": 1000, "noise.strengths": 0, "time.sample_every": None}
    return sch.load_study("shallow", plain | {"noise.realisations": 1} | overrides)


@pytest.mark.parametrize(
    ("overrides", "phrase"),
    [
        ({"initial.u": "1 + 0.5*sech((x-10)*6)", "time.end": 4, "time.step": 1e-3}, "has broken"),
        ({"domain.cells": 100, "time.step": 0.01}, "scale of the cells"),
        ({"domain.cells": 3000, "noise.strengths": 2}, "moves the wave too far"),
        (FAST_PEAKON | {"time.step": 0.02}, "crosses much of a noise mode"),
    ],
)
def test_a_wrong_solution_names_its_symptom(overrides, phrase):
    with pytest.warns(sch.AccuracyWarning) as caught:
        found = sch.solve(study(overrides)).warnings
    assert sum(phrase in warning for warning in found) == 1
    assert found == [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("kind", "strength"),
    [("transport", 0.02), ("energy", 0.5), ("additive", 3), ("multiplicative", 0.5)],
)
def test_modes_that_the_grid_cannot_hold_are_warned_of_if_they_matter(kind, strength):
    fine = {"noise.kind": kind, "noise.basis": ["sin(120*pi*x/L)", "cos(120*pi*x/L)"]}
    fine |= {"initial.u": "0.5 * sech(wrap(x - 10) / 3)", "time.end": 1, "time.step": 0.02}
    for size in strength, strength / 100:
        dropped, aliased, held = (
            sch.solve(study(fine | {"noise.strengths": size, "solver.engine": engine}), cells=cells)
            for engine, cells in [("fourier", 110), ("simd", 60), ("fourier", 880)]
        )
        error = np.std(dropped.u_final - held.u_final[::8]) / np.std(held.u_final)
        assert error > 0.03 if size == strength else error < 0.01
        for found, is_wrong in (dropped, size == strength), (aliased, size == strength), (held, 0):
            assert ("modes that are too fine" in " ".join(found.warnings)) == is_wrong


@pytest.mark.parametrize(
    ("key", "formula", "phrase"),
    [
        ("initial.u", "0.2 * sech(wrap(x-20)/3) + {} * sin(100*2*pi*x/L) / 100", "too fine"),
        ("equation.forcing", "{} * cos(96*2*pi*x/L) / 10", "aliased to longer ones"),
        (
            "equation.forcing",
            "{} * cos(96*2*pi*x/L) * exp(-((t - 0.5) / 0.1)^2)",
            "aliased to longer ones",
        ),
        ("equation.forcing", "{} * sech(wrap(x-20)) * exp(-((t - 0.51) / 0.002)^2) * 20", "a step"),
    ],
)
def test_data_that_the_grid_or_the_step_cannot_hold_are_warned_of_if_they_matter(
    key, formula, phrase
):
    plain = {
        "initial.u": "0.2 * sech(wrap(x-20)/3)",
        "solver.engine": "fourier",
        "domain.cells": 64,
    }
    plain |= {"time.end": 1, "time.step": 0.05}
    for size, is_wrong in (1, True), (1e-3, False):
        coarse = study(plain | {key: formula.format(size)})
        fine = sch.load_study(coarse, {"domain.cells": 1024, "time.step": 1e-3})
        found, exact = sch.solve(coarse), sch.solve(fine)
        error = found.diagnostics["energy"][-1] / exact.diagnostics["energy"][-1] - 1
        assert (abs(error) > 0.01) == is_wrong
        assert (phrase in " ".join(found.warnings)) == is_wrong
        assert (phrase in " ".join(sch.check(coarse).warnings)) == is_wrong
        assert phrase not in " ".join(exact.warnings)


def test_an_aliased_forcing_is_warned_of_before_the_run(tmp_path):
    changes = {"solver.engine": "fourier", "domain.cells": 64, "time.end": 0.1, "time.step": 0.05}
    with pytest.warns(sch.AccuracyWarning, match="aliased to longer ones"):
        sch.run(study(changes | {"equation.forcing": "cos(96*2*pi*x/L)"}), tmp_path / "r.h5")


def test_a_wave_that_cannot_break_is_never_said_to_have():
    found = sch.solve(study({"domain.cells": 200, "time.step": 0.01, "noise.strengths": 0.2}))
    assert found.warnings
    assert not any("broken" in warning for warning in found.warnings)


def test_particles_too_far_apart_for_alpha_are_warned_of_before_the_run(tmp_path, monkeypatch):
    wide = {"domain.alpha": 0.01, "initial.u": "0.2 + 0.1*sin(2*pi*x/L)"}
    helpers.stop_after(monkeypatch, 1)
    with pytest.warns(sch.AccuracyWarning, match="too far apart"), pytest.raises(sch.StoppedEarly):
        sch.run(study(PARTICLES | wide), tmp_path / "r.h5")
    with pytest.warns(sch.AccuracyWarning, match="too far apart"):
        sch.Simulation(study(PARTICLES | wide))


def test_a_simulation_judges_its_members_as_they_are():
    simulation = sch.Simulation(study({"time.step": 0.01}), 2)
    simulation.advance(50)
    assert simulation.warnings == []
    simulation.u = 0.5 / np.cosh(6 * (simulation.x - 10))
    simulation.advance(200)
    assert any("has broken" in warning for warning in simulation.warnings)


def test_a_doubt_follows_its_quantity_and_is_said_once(tmp_path):
    paths = [tmp_path / f"{cells}.h5" for cells in (1000, 3000)]
    for path in paths:
        results = sch.run(helpers.hump({"domain.cells": int(path.stem)}), path)
        row = (summary := sch.summarise(results)).strengths[0]
        assert row.events["formation"].seen
        assert "formation_time" in row.doubted
        assert "ripples" in sch.figures(results)["events"].get_suptitle()
        assert reports.report(summary).count("Ripples") == 1
    lines = helpers.cli("report", *paths).stdout.splitlines()
    assert next(line for line in lines if "narrowed" in line).count("!") == 2
    assert sum("Ripples" in line for line in lines) == 1
    for entry in json.loads(helpers.cli("report", *paths, "--json").stdout):
        assert any("formation_time" in doubt["quantities"] for doubt in entry["doubts"])


def test_a_mean_over_members_that_have_stopped_gives_their_count(tmp_path):
    overrides = {"noise.strengths": 0.2, "noise.realisations": 32, "domain.cells": 250}
    overrides |= {"solver.spacing": "graded", "time.end": 2, "time.step": 0.02}
    results = sch.run(sch.load_study("steep-sines", overrides), tmp_path / "r.h5")
    with pytest.warns(sch.AccuracyWarning, match="of 32 members"):
        found = sch.mean_and_spread(results, "energy")
    unbroken = np.sum(results["breaking_time"][0, :, 0, None] > results["time"], axis=0)
    np.testing.assert_array_equal(found.members[0, 0], unbroken)
    figures = sch.figures(results)
    np.testing.assert_array_equal(figures["energy"].axes[1].lines[0].get_ydata(), unbroken)
    assert "0 of 32 members" in figures["mean"].axes[0].get_title()


def test_a_new_sign_needs_only_its_declaration(tmp_path, monkeypatch):
    def declare(study):
        def test(evidence):
            return evidence["mass"][:, -1] > 1

        yield Sign("heavy", ("mass",), test, "Too heavy{where}", "less", doubts=("peakon_misfit",))

    monkeypatch.setattr(monitor, "_families", lambda: [declare])
    fine = study({"time.end": 0.1, "time.step": 0.01})
    results, said = sch.run(fine, tmp_path / "r.h5"), ["Too heavy. Use less."]
    assert sch.solve(fine).warnings == sch.Simulation(fine).warnings == said
    assert sch.summarise(results).warnings == sch.check(fine).warnings == said
    titles = {name: figure.get_suptitle() for name, figure in sch.figures(results).items()}
    assert {name for name in titles if "heavy" in titles[name]} == {"events", "peakon_misfit"}
