"""What `report`, `solve` and `check` say of solutions that are wrong, and of those that are not."""

import json

import helpers
import numpy as np
import pytest

import parallel_sch as sch
from parallel_sch.model.noise.brownian import HalvedPath, SeededPath
from parallel_sch.presentation import ensembles as reports

pytestmark = pytest.mark.slow

COLLISION = {
    "domain": {"cells": [400, 800]},
    "initial": {"peakons": [{"p": 2.0, "q": 15.0}, {"p": -2.0, "q": 25.0}]},
    "time": {"end": 10.0, "step": 5e-3},
}
RESOLVED = {"domain.cells": [400, 800], "noise.strengths": [0, 0.05], "time.step": 2e-3}


def said(warnings):
    return [
        word for word in ("energy", "broken", "disagree") if any(word in w[:30] for w in warnings)
    ]


def test_a_collision_on_a_mesh_is_distrusted_everywhere(tmp_path):
    study = sch.build_study(**COLLISION)
    results = sch.run(study, tmp_path / "r.h5")
    data = json.loads(helpers.cli("report", results.path, "--json").stdout)
    assert said(data["warnings"]) == ["energy", "broken", "disagree"]
    assert data["exact"] is None
    text = " ".join(reports.report(sch.summarise(results)).split())
    assert all(warning in text for warning in data["warnings"])
    assert "exact" not in text
    with pytest.warns(sch.AccuracyWarning, match='solver.engine = "particles"') as caught:
        assert sch.solve(study).warnings == [str(warning.message) for warning in caught]
    assert said(sch.check(study).warnings) == ["energy", "broken"]


def test_the_same_collision_on_particles_is_trusted(tmp_path):
    study = sch.build_study(**COLLISION, solver={"engine": "particles", "breaking": "conserve"})
    assert sch.summarise(sch.run(study, tmp_path / "r.h5")).warnings == []
    assert sch.check(study).trusted
    stopped = sch.run(sch.load_study(study, {"solver.breaking": "stop"}), tmp_path / "stop.h5")
    assert '"conserve"`, or "dissipate"' in reports.report(sch.summarise(stopped))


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
    error = np.sqrt(np.mean((noisy.u_final - exact) ** 2)) / exact.std()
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
    halved = HalvedPath(1, 1, path, SeededPath(1, 1, 7, 0, noise_step))
    halves = halved.increments(0, 40_000)
    np.testing.assert_allclose(halves[::2] + halves[1::2], path.increments(0, 20_000), atol=1e-15)
    np.testing.assert_array_equal(halved.increments(7, 12), halves[7:12])
    np.testing.assert_allclose(np.cov(halves.reshape(-1, 2).T) / 0.005, np.eye(2), atol=0.04)


def one_mesh(u, cells=1000, step=0.01, end=2, **tables):
    tables["domain"] = {"cells": cells} | tables.get("domain", {})
    return sch.build_study(initial={"u": u}, time={"end": end, "step": step}, **tables)


def test_an_event_is_judged_although_u_is_right():
    found = sch.check(helpers.hump({"domain.cells": 1000}), tolerance=0.1)
    assert max(found.strengths[0].step_error, found.strengths[0].engine_distance) < 0.1
    assert not found.statistics_trusted
    assert any("formation_time" in doubt.quantities for doubt in found.doubts if doubt.biased)


def test_a_current_does_not_hide_the_error_of_a_ripple():
    found = sch.check(one_mesh("1 + 0.05*exp(-((x-20)/0.5)^2)", cells=100, end=20))
    assert found.strengths[0].engine_distance == pytest.approx(0.89, abs=0.1)
    assert not found.trusted


def test_the_second_method_is_refined_until_it_has_converged():
    study = one_mesh("0.2 + 0.1*sin(2*pi*x/L)", 4000, domain={"alpha": 0.02})
    found = sch.check(study)
    assert found.trusted
    assert found.strengths[0].engine_distance < 0.01


def test_a_wave_that_vanishes_is_measured_against_its_start():
    solver = {"engine": "particles", "breaking": "dissipate"}
    tables = COLLISION | {"time": {"end": 10, "step": 0.02}, "solver": solver}
    assert sch.check(sch.build_study(**tables)).trusted


def test_statistics_can_hold_where_single_paths_do_not():
    overrides = {"noise.strengths": 0.2, "time.end": 6, "domain.cells": 125}
    found = sch.check(sch.load_study("steep-sines-conserve", overrides), tolerance=0.02)
    assert (found.paths_trusted, found.statistics_trusted, found.trusted) == (False, True, False)


def test_the_suggested_step_and_resolution_meet_the_tolerance(tmp_path):
    study = one_mesh(helpers.SMOOTH, cells=200, step=0.2)
    found = sch.check(study, tolerance=1e-3)
    assert not found.trusted
    assert (found.step_order, found.resolution_order) == pytest.approx((2, 2), abs=0.2)
    finer = {"time.step": found.suggested_step, "domain.cells": found.suggested_cells}
    assert sch.check(sch.load_study(study, finer), tolerance=1e-3).trusted

    (tmp_path / "s.toml").write_text(study.to_toml())
    command = "check", tmp_path / "s.toml", "--strict", "--tolerance"
    assert "order of convergence is 2.0" in helpers.cli(*command, 1e-3, expect=1).stdout
    assert "Verdict: the results are trusted" in helpers.cli(*command, 0.2).stdout
    helpers.assert_one_message(helpers.cli(*command, 0, expect=2), "tolerance")
