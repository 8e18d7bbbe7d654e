"""Nothing is said of an equation or a path that holds only for another."""

import helpers
import numpy as np
import pytest

import parallel_sch as sch
from parallel_sch.presentation import ensembles as reports

SMOOTH = {
    "initial.m": "sech(wrap(x - 10) / 2)^2",
    "domain.cells": 256,
    "noise.strengths": 0,
    "time": {"end": 1, "step": 0.02},
    "solver.engine": "fourier",
}


@pytest.mark.parametrize("equation", [{}, {"forcing": "-u_x * m"}, {"viscosity": 0.1}])
def test_only_the_plain_equation_has_a_spectrum(tmp_path, equation):
    results = sch.run(helpers.study({"equation": equation}, SMOOTH), tmp_path / "r.h5")
    summary = sch.summarise(results)
    assert summary.initial_heights[:2] == ([] if equation else pytest.approx([1, 1 / 3], rel=1e-3))
    assert summary.strengths[0].spectrum.members == (0 if equation else 1)
    assert ("Heights of the peakons" in reports.full_report(summary)) == (not equation)
    (panel,) = sch.figures(results)["spectrum"].axes
    assert bool(panel.lines) == (not equation)


@pytest.mark.parametrize(("mode", "words"), [("1", "has"), ("sin(2*pi*x/L)", "may have")])
def test_a_wave_is_said_to_have_broken_only_where_that_is_proved(mode, words):
    changes = {"initial.u": "sech(3 * wrap(x - 10))", "noise.basis": mode, "noise.strengths": 0.1}
    solution = sch.solve(helpers.study(changes | {"time.end": 3, "domain.cells": 512}, SMOOTH))
    assert any(text.startswith(f"The wave {words} broken") for text in solution.warnings)


def test_particles_are_not_advised_for_a_study_that_they_refuse():
    study = helpers.study({"equation.viscosity": 0.01, "noise.strengths": 0.1}, SMOOTH)
    with pytest.raises(sch.InputError, match="no engine that solves this equation can"):
        sch.estimate(study, "breaking_time < 1", 0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::parallel_sch.errors.InputWarning")
def test_a_smooth_path_is_not_judged_as_a_brownian_one():
    def along_sines(step):
        t = step * np.arange(round(2 / step) + 1)
        increments = np.diff(np.column_stack([np.sin(t), np.sin(2 * t)]), axis=0)
        noise = {"basis": ["sin(4*pi*x/L)", "cos(4*pi*x/L)"], "increments": increments / 3}
        return helpers.study({"noise": noise, "time": {"end": 2, "step": step}}, SMOOTH)

    coarse, fine = (sch.solve(along_sines(step)) for step in (0.02, 0.002))
    error = np.std(coarse.u_final - fine.u_final) / np.std(fine.u_final)
    assert error < 1e-3
    assert coarse.warnings == []
    found = sch.check(along_sines(0.02))
    assert found.trusted
    assert error / 10 < found.strengths[0].step_error < 10 * error
