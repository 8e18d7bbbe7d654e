"""Format 2, and what becomes of format 1 beside it."""

import shutil
import zlib

import helpers
import numpy as np
import pytest
import xarray as xr

import parallel_sch as sch
from parallel_sch import diagnostics
from parallel_sch.presentation import ensembles as reports
from parallel_sch.results.format.records import crcs
from parallel_sch.results.members import member_rows


@pytest.mark.parametrize("library", ["h5netcdf", "netcdf4"])
def test_a_group_has_its_own_coordinates(small, library):
    with xr.open_dataset(small.path, engine=library, group="cells_60") as fields:
        chosen = fields.u.sel(strength=0.4, realisation=1, snapshot=0.13)
        np.testing.assert_array_equal(chosen, small["cells_60/u"][2, 1, 1])


def test_to_xarray_has_the_series_and_the_fields(small):
    data = small.to_xarray(cells=85).sel(strength=0.1, realisation=2)
    np.testing.assert_array_equal(data.u.sel(snapshot=0.4), small["cells_85/u"][1, 2, 2])
    np.testing.assert_array_equal(data.u.sel(snapshot=0.4), data.u_final)
    assert data.energy.sel(cells=85, time=0.15) == small["energy"][1, 2, 1, 3]
    assert small.to_xarray().sizes["x"] == 120
    with pytest.raises(sch.InputError, match="Allowed: 60, 85, 120"):
        small.to_xarray(61)


def test_a_shard_takes_only_the_room_of_its_members(tmp_path):
    study = helpers.study({"noise.realisations": 200})
    whole = sch.run(study, tmp_path / "whole.h5")
    shard = sch.open_results(sch.run(study, tmp_path / "shard.h5", shard=(0, 9)).path)
    assert shard.path.stat().st_size < whole.path.stat().st_size / 9
    held = shard.status == 1
    assert held.sum() == 200 + 44
    for name in "nu", "cells_60/u", "Pi":
        np.testing.assert_array_equal(shard[name][held], whole[name][held])
        assert np.isnan(shard[name][~held]).all()
    with xr.open_dataset(shard.path) as data:
        strength, realisation = data.member_strength[-1].item(), data.member_realisation[-1].item()
        assert data.Pi[-1] == whole.to_xarray().Pi.sel(strength=strength, realisation=realisation)


@pytest.mark.slow
def test_a_new_diagnostic_needs_only_its_declaration(tmp_path, small, monkeypatch):
    def declare(study):
        yield diagnostics.Sampled({"trough": "minimum of u"}, lambda f: [f.u.min(axis=1)])

    families = [*diagnostics._families(), declare]
    with monkeypatch.context() as patch:
        patch.setattr(diagnostics, "_families", lambda: families)
        path = sch.run(helpers.study(), tmp_path / "r.h5", shard=(0, 2)).path
    # A version that does not know it still verifies it, reports it and keeps it.
    sch.run(helpers.study(), path)
    results = sch.open_results(path)
    assert results["trough"][0, 0, 2, -1] == small["cells_120/u_final"][0, 0].min()
    assert np.isnan(results["trough"][1, 0]).all()
    assert next(member_rows(results))["trough"] == results["trough"][0, 0, 2, -1]
    assert "trough" in reports.report(sch.summarise(results))


@pytest.fixture
def old(tmp_path):
    return sch.open_results(shutil.copy(helpers.DATA / "format1_mesh.h5", tmp_path / "old.h5"))


@pytest.mark.slow
def test_format_1_merges_with_a_new_shard_and_invents_nothing(tmp_path, old):
    new = sch.run(old.study, tmp_path / "new.h5", shard=(1, 2))
    sch.merge([old.path, new.path, old.path], tmp_path / "all.h5")
    merged, was_old = sch.open_results(tmp_path / "all.h5"), old.status == 1
    assert merged.finished
    for name in old.variables:
        np.testing.assert_array_equal(merged[name][was_old], old[name][was_old])
    for name in "peakon_misfit", "cells_16/u_final":
        assert np.isnan(merged[name][was_old]).all()
        assert np.isfinite(merged[name][~was_old]).all()
    event = sch.summarise(merged).strengths[1].events["peakon"]
    assert (event.members, event.unknown) == (3, 1)
    assert "mean" in sch.figures(merged)
    assert "u_final" not in old.to_xarray()


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [{"time.end": 0.6}, {"noise.strengths": [0.1, 0, 0.3]}, {"diagnostics.window": [0, 0.4]}],
)
def test_format_1_extends(tmp_path, old, overrides):
    study = sch.load_study(old.path, overrides)
    extended, fresh = sch.run(study, old.path), sch.run(study, tmp_path / "fresh.h5")
    assert sch.open_results(old.path).finished
    for name in "energy", "Pi", "cells_24/u":
        np.testing.assert_allclose(extended[name], fresh[name], atol=1e-9)


def test_many_short_rows_have_the_checksums_of_zlib():
    arrays = np.random.default_rng(0).normal(size=(1000, 3)), np.arange(1000, dtype="i1")
    expected = [zlib.crc32(a.tobytes() + b.tobytes()) for a, b in zip(*arrays, strict=True)]
    assert crcs(arrays, 1000).tolist() == expected


def test_a_member_that_keeps_one_number_takes_under_100_bytes(tmp_path):
    overrides = {"diagnostics.keep": "peak_height", "noise.realisations": 5000, "domain.cells": 8}
    overrides |= {"noise.strengths": 1, "time": {"end": 0.1, "step": 0.05, "sample_every": 0.1}}
    assert sch.run(helpers.study(overrides), tmp_path / "r.h5").path.stat().st_size < 100 * 5000


@pytest.mark.slow
def test_particles_of_0_2_under_constant_noise_resume_and_go_on(tmp_path):
    path = shutil.copy(helpers.DATA / "format2_constant.h5", tmp_path / "r.h5")
    for end in 1, 1.5:
        study = sch.load_study(path, {"time.end": end})
        found, fresh = sch.run(study, path), sch.run(study, tmp_path / f"{end}.h5")
        np.testing.assert_allclose(found["cells_24/u_final"], fresh["cells_24/u_final"], atol=1e-9)
