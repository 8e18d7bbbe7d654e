"""A run says what a report would, and its results carry that along."""

import warnings

import helpers
import numpy as np
import pytest
import xarray as xr

import parallel_sch as sch
from parallel_sch.wording import as_flags

COLLISION = {
    "initial.peakons": [{"p": 1, "q": 15}, {"p": -1, "q": 25}],
    "domain.cells": 1000,
    "noise.strengths": 0,
    "noise.realisations": 1,
    "time": {"end": 20, "step": 0.05},
}


def warned(*arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = sch.run(*arguments)
    assert {item.category for item in caught} <= {sch.AccuracyWarning}
    assert {item.filename for item in caught} <= {__file__}
    return results, [str(item.message) for item in caught]


def test_a_run_warns_as_its_report_does_and_the_remedy_works(tmp_path):
    results, said = warned(helpers.study(base=COLLISION), tmp_path / "mesh.h5")
    assert sorted(said) == sorted(sch.summarise(results.path).warnings) == sorted(results.warnings)
    (drift,) = (text for text in said if text.startswith("The energy should be constant"))
    assert '`solver.engine = "particles", solver.breaking = "conserve"`' in drift

    remedy = {"solver": {"engine": "particles", "breaking": "conserve"}}
    results, said = warned(helpers.study(remedy, COLLISION), tmp_path / "particles.h5")
    assert said == []
    np.testing.assert_allclose(results["energy"], results["energy"].flat[0], rtol=1e-4)
    assert "warnings" not in results.to_xarray().attrs


def test_a_warning_that_is_foreseen_comes_once(tmp_path):
    fine = {"initial.u": "0.5 + 0.1 * sin(2 * pi * 100 * x / L)"}
    results, said = warned(helpers.study(fine), tmp_path / "r.h5")
    assert any("too fine for the resolution" in text for text in said)
    assert sorted(said) == sorted(results.warnings)


def test_a_dataset_carries_the_warnings_into_netcdf(tmp_path):
    results, said = warned(helpers.study(base=COLLISION), tmp_path / "r.h5")
    sch.open_results(results.path).to_xarray().to_netcdf(tmp_path / "r.nc", engine="h5netcdf")
    with xr.open_dataset(tmp_path / "r.nc") as data:
        assert sorted(data.attrs["warnings"].split("\n")) == sorted(said)
        assert "The energy should be constant" in data["energy"].attrs["warnings"]
        assert "has broken" in data["u_final"].attrs["warnings"]


def test_a_dataset_says_what_could_not_be_checked(tmp_path):
    results = sch.run(helpers.study({"diagnostics.keep": "mass"}), tmp_path / "r.h5")
    assert "energy drifts" in results.to_xarray().attrs["unchecked"]


@pytest.mark.slow
@pytest.mark.launcher
def test_each_file_of_a_sweep_gets_each_warning_once_on_two_ranks(tmp_path):
    study = helpers.study_file(tmp_path, base=COLLISION)
    done = helpers.cli(
        "run", study, "-o", tmp_path / "runs", "--sweep", "noise.seed=[1,2]", ranks=2
    )
    said = [line for line in done.stderr.splitlines() if line.startswith("warning: ")]
    expected = sch.summarise(tmp_path / "runs/noise.seed=1.h5").warnings
    assert expected
    files = [tmp_path / f"runs/noise.seed={seed}.h5" for seed in (1, 2)]
    assert said == [f"warning: {file}: {as_flags(text)}" for file in files for text in expected]


def test_two_grids_share_their_common_points_exactly(tmp_path):
    changes = {"domain": {"length": "2 * pi", "cells": [1000, 3000]}, "initial.u": "sin(x)"}
    data = sch.run(helpers.study(changes), tmp_path / "r.h5", shard=(99, 100)).to_xarray
    assert (data(1000)["u_final"] - data(3000)["u_final"]).sizes["x"] == 1000
