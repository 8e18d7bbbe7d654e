"""What `check` and the signs say of paths, with and without their areas."""

import helpers
import numpy as np
import pytest

import parallel_sch as sch
from parallel_sch.experiments.sweep import swept_studies


def study(overrides=None):
    plain = {"solver": {"engine": "particles", "breaking": "conserve", "spacing": "graded"}}
    plain |= {"domain.cells": 400, "noise.basis": helpers.SINES, "noise.strengths": 0.2}
    plain |= {"time.end": 2, "time.step": 0.05, "time.sample_every": 0.25, "time.snapshots": []}
    return helpers.study(plain | (overrides or {}))


@pytest.mark.slow
def test_the_built_in_paths_are_trusted():
    found = sch.check("steep-sines-paths")
    assert found.paths_trusted and found.trusted
    assert "noise step" in sch.report(found)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [{}, {"solver": {"engine": "simd"}, "time.step": 0.01}])
def test_the_advice_to_use_areas_works(solver):
    found = sch.check(study(solver))
    advice = found.with_areas
    assert not found.paths_trusted
    assert advice.engine == "particles"
    assert found.remedy["noise.areas"]
    assert found.remedy["noise.step"] == pytest.approx(advice.noise_step)
    assert f"--set noise.step={advice.noise_step:g}" in sch.report(found)

    changes = {"noise.areas": True, "time.step": advice.step, "noise.step": advice.noise_step}
    (row,) = sch.check(study(changes)).strengths
    assert row.paths_trusted
    assert 1 / 2 < row.noise_step_error / advice.noise_step_error < 2


@pytest.mark.slow
@pytest.mark.parametrize("substeps", [2, 3])
def test_what_the_noise_step_leaves_is_told_apart_from_the_step(substeps):
    own = study({"noise.areas": True, "noise.step": 0.05 / substeps})
    found = sch.check(own)
    (row,) = found.strengths
    assert row.step_error < 0.01 < row.noise_step_error
    assert "Use a smaller noise.step" in " ".join(found.warnings)
    assert found.suggested_step == 0.05
    mended = sch.load_study(own, {"noise.step": found.suggested_noise_step})
    assert sch.check(mended).paths_trusted


@pytest.mark.slow
def test_no_areas_are_advised_for_noise_that_cannot_take_them():
    energy = {"solver": {"engine": "fourier"}, "noise.kind": "energy", "noise.strengths": 0.4}
    found = sch.check(study(energy | {"time.step": 0.25, "equation.viscosity": 0.1}))
    assert not found.paths_trusted
    assert found.with_areas is None


def test_the_signs_name_the_remedy():
    def said(overrides):
        return " ".join(sch.solve(study(overrides)).warnings)

    assert "Use `noise.areas = true`, or a smaller time.step" in said({})
    assert "Use a smaller noise.step" in said({"noise.areas": True, "noise.step": 0.025})
    assert said({"noise.areas": True}) == ""


@pytest.mark.parametrize("sweep", [{"noise.areas": [False, True]}, {"time.step": [0.05, 0.25]}])
def test_a_sweep_with_areas_shares_its_paths(tmp_path, sweep):
    path = tmp_path / "study.toml"
    text = study({"noise.areas": True}).to_toml()
    path.write_text(text.replace(f"step = {0.05 / 256}\n", ""))
    first, second = swept_studies(str(path), {}, sweep, tmp_path).values()
    assert first.noise.step == second.noise.step == pytest.approx(0.05 / 256)
    np.testing.assert_array_equal(first.path(0).fine(0, 9), second.path(0).fine(0, 9))
