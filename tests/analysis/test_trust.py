"""What `report`, `solve` and `check` say of solutions that are wrong, and of those that are not."""

import json

import helpers
import numpy as np
import pytest

import parallel_sch as sch
from parallel_sch.cli import reports
from parallel_sch.model.projection import relative_distance

COLLISION = {
    "domain": {"cells": [400, 800]},
    "initial": {"peakons": [{"p": 2.0, "q": 15.0}, {"p": -2.0, "q": 25.0}]},
    "time": {"end": 10.0, "step": 5e-3},
}
RESOLVED = {"domain.cells": [400, 800], "noise.strengths": [0, 0.05], "time.step": 2e-3}


def said(warnings):
    return [word for word in ("energy", "broken", "disagree") if word in " ".join(warnings)]


def test_a_collision_on_a_mesh_is_distrusted_everywhere(tmp_path):
    study = sch.build_study(**COLLISION)
    results = sch.run(study, tmp_path / "r.h5")
    data = json.loads(helpers.cli("report", results.path, "--json").stdout)
    assert said(data["warnings"]) == ["energy", "broken", "disagree"]
    assert data["exact"] is None
    text = " ".join(reports.report(sch.summarise(results)).split())
    assert all(warning in text for warning in data["warnings"])
    assert "exact" not in text
    with pytest.warns(sch.AccuracyWarning, match="--engine particles") as caught:
        assert sch.solve(study).warnings == [str(warning.message) for warning in caught]
    assert said(sch.check(study).warnings) == ["energy", "broken"]


def test_the_same_collision_on_particles_is_trusted(tmp_path):
    study = sch.build_study(**COLLISION, solver={"engine": "particles", "breaking": "conserve"})
    assert sch.summarise(sch.run(study, tmp_path / "r.h5")).warnings == []
    assert sch.check(study).trusted
    stopped = sch.run(sch.load_study(study, {"solver.breaking": "stop"}), tmp_path / "stop.h5")
    assert '"conserve" or "dissipate"' in reports.report(sch.summarise(stopped))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("overrides", [{}, {"noise.basis": helpers.SINES[:2]}, {"initial.u": 0}])
def test_a_resolved_smooth_run_gets_no_warning(tmp_path, overrides):
    study = helpers.study(RESOLVED | overrides)
    assert sch.summarise(sch.run(study, tmp_path / "r.h5")).warnings == []
    assert sch.solve(study).warnings == []
    assert sch.check(study).trusted


def test_check_estimates_the_true_errors_on_the_studys_own_path():
    overrides = {"noise.strengths": 1, "noise.realisations": 1, "time.snapshots": 0.4}
    study = helpers.study(overrides | {"domain.cells": 1600})
    (row,) = sch.check(study).strengths
    noisy, still = sch.solve(study), sch.solve(study, strength=0)
    exact = np.interp(noisy.x - noisy.W[-1], still.x, still.u_final, period=40)
    error = relative_distance(noisy.u_final, exact)
    assert error / 3 < row.step_error < 3 * error < 0.02
    assert error <= 1.01 * row.engine_distance < 3 * error
    assert row.mesh_error < row.step_error / 3


def test_the_mesh_that_checks_particles_is_not_held_to_their_long_step():
    overrides = {"time.end": 0.6, "noise.strengths": 2, "noise.realisations": 2}
    study = sch.load_study("steep-conserve", overrides)
    mesh = sch.load_study(study, {"solver": {"engine": "simd"}, "domain.cells": 4000})
    (in_parts,), (in_whole_steps,) = sch.check(study).strengths, sch.check(mesh).strengths
    assert in_parts.engine_distance < in_whole_steps.engine_distance / 20


def test_check_names_what_to_change(tmp_path):
    path = helpers.study_file(tmp_path, {"noise.strengths": 3, "domain.cells": 80})
    data = json.loads(helpers.cli("check", path, "--json", "--set", "time.step=0.01").stdout)
    advice = " ".join(data["warnings"])
    assert not data["trusted"]
    assert all(key in advice for key in ("time.step", "noise.step", "domain.cells"))


@pytest.mark.parametrize("noise_step", [0.01, 0.005, 0.01 / 3])
def test_halved_steps_lie_on_the_same_brownian_path(noise_step):
    path = helpers.study({"noise.step": noise_step}).path(0)
    whole, halves = path.halved(0, 20_000, 0.01, np.random.default_rng(0))
    np.testing.assert_allclose(halves[::2] + halves[1::2], path.increments(0, 20_000), atol=1e-15)
    np.testing.assert_array_equal(whole, path.increments(0, 20_000))
    np.testing.assert_allclose(np.cov(halves.reshape(-1, 2).T) / 0.005, np.eye(2), atol=0.04)
