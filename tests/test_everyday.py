"""Ordinary things that a user types."""

import os
import shutil
import struct

import helpers
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import cli

import parallel_sch as sch
from parallel_sch.experiments.sweep import swept_studies
from parallel_sch.presentation import ensembles as reports

X = np.arange(40.0)
U = np.cos(np.pi * X / 20)


@pytest.mark.slow
def test_results_act_like_a_mapping_and_a_path_stands_for_them(small):
    assert "energy" in small and "W" in small and "u" not in small and 3 not in small
    assert {"energy", "time", "cells_60/u"} <= set(small) == dict(small).keys()
    with pytest.raises(sch.InputError, match="cells_60/u, cells_85/u"):
        small["u"]
    assert sch.summarise(str(small.path)).to_dict() == sch.summarise(small).to_dict()


@pytest.mark.parametrize("library", ["h5netcdf", "netcdf4"])
def test_a_dataset_saves_as_netcdf(tmp_path, small, library):
    small.to_xarray().to_netcdf(tmp_path / "r.nc", engine=library)
    with xr.open_dataset(tmp_path / "r.nc") as saved:
        np.testing.assert_array_equal(saved.energy, small["energy"])


@pytest.mark.slow
def test_a_short_pilot_goes_on_to_a_much_later_end(tmp_path):
    def study(end):
        return sch.build_study(
            domain={"cells": 4}, initial={"u": 1}, time={"end": end, "step": 1e-4}
        )

    path = sch.run(study(0.1), tmp_path / "r.h5").path
    assert sch.load_study(path, {"time.end": 200}).time.sample_every == 0.2
    np.testing.assert_allclose(sch.run(study(200), path)["mass"][0, 0, 0], np.full(1001, 40))


def test_a_refusal_gives_both_values_and_the_way_to_add(tmp_path):
    path = sch.run(helpers.study({"time.end": 0.5}), tmp_path / "r.h5").path
    with pytest.raises(sch.InputError, match=r"time.end \(0.4 here, 0.5 in the file\). To add"):
        sch.run(helpers.study({"noise.realisations": 4}), path)


def test_a_file_named_on_the_command_line_is_looked_for_here(tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    study = helpers.study_file(tmp_path / "elsewhere")
    monkeypatch.chdir(tmp_path)
    np.savetxt("u.txt", np.column_stack([X, U]))
    assert sch.load_study(study, {"initial.file": "u.txt"}).profile.velocity(X) == pytest.approx(U)


@pytest.mark.parametrize("order", [["x", "u", "notes"], ["notes", "x", "u"]])
def test_a_column_of_notes_is_passed_over(tmp_path, order):
    frame = pd.DataFrame({"x": X, "u": U, "notes": ["calm, then rain", None] * 20})[order]
    frame.to_csv(tmp_path / "u.csv", index=False)
    for source in frame, tmp_path / "u.csv":
        assert helpers.study({"initial.file": source}).profile.velocity(X) == pytest.approx(U)


@pytest.mark.parametrize(
    ("u", "message"),
    [
        ((X, np.ma.masked_less(U, -0.99)), r"masked value at \[20\]"),
        (["sin(x)", "cos(x)"], "initial.u takes one formula"),
    ],
)
def test_a_profile_that_is_not_one(u, message):
    with pytest.raises(sch.InputError, match=message):
        helpers.study({"initial.u": u})


def test_a_function_that_draws_a_random_number_is_told_how():
    random = np.random.default_rng(0)
    with pytest.warns(sch.InputWarning, match=r"share one draw.*\[parameters\]"):
        helpers.study({"initial.u": lambda x: random.normal() + 0 * x})


def test_a_sweep_of_long_formulas_has_names_that_fit(tmp_path):
    formulas = [f"{n} + " + " + ".join(["sin(2*pi*x/L)"] * 20) for n in (1, 2)]
    sweeps = {f"diagnostics.integrals.number_{n}": formulas for n in range(4)}
    names = swept_studies("steep", {}, sweeps, tmp_path)
    assert len(names) == 16
    for name in names:
        (tmp_path / f"{name}.checkpoints").mkdir()


@pytest.mark.slow
def test_a_sweep_that_gains_a_step_keeps_its_files_and_names_the_other_paths(tmp_path):
    study = tmp_path / "s.toml"
    study.write_text("[domain]\ncells=8\n[initial]\nu=1\n[noise]\n[time]\nend=0.2\nstep=0.1")
    cli("run", study, "--sweep", "time.step=[0.02, 0.01]", "-o", tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.glob("*.h5")}
    said = cli(
        "run", study, "--sweep", "time.step=[0.04, 0.02, 0.01, 0.005]", "-o", tmp_path
    ).stderr
    assert "warning: time.step=0.005.h5 will follow other Brownian paths" in said
    assert all(path.read_bytes() == contents for path, contents in before.items())
    report = " ".join(cli("report", tmp_path).stdout.split())
    assert "different Brownian paths" in report
    assert "time.step = 0.04 (noise.seed 0, noise.step 0.01)" in report


@pytest.mark.slow
def test_an_extended_file_keeps_its_access_list(tmp_path, small):
    path, name = shutil.copy(small.path, tmp_path / "r.h5"), "system.posix_acl_access"
    entries = [(1, 6, -1), (2, 4, 12345), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    given = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    os.setxattr(path, name, given)
    for overrides in {"noise.realisations": 4}, {"noise.realisations": 4, "time.end": 0.5}:
        sch.run(helpers.study(overrides), path)
        assert os.getxattr(path, name) == given


@pytest.mark.slow
def test_a_path_stands_for_a_study_and_what_comes_back_is_brief(tmp_path, small):
    path = helpers.study_file(tmp_path)
    summary = sch.summarise(sch.run(path, tmp_path / "r.h5"))
    things = [sch.load_study(path), sch.solve(path), sch.Simulation(small.path), sch.check(path)]
    things += [summary, summary.strengths[0], sch.mean_and_spread(small.path, "mass"), small]
    assert max(len(repr(thing).replace(str(small.path), "")) for thing in things) <= 100


@pytest.mark.slow
@pytest.mark.parametrize("name", ["steep", "shallow", "steep-sines", "steep-sines-conserve"])
def test_a_report_fits_one_screen(tmp_path, name):
    coarse = {"noise.realisations": 2, "domain.cells": [100, 200], "time.step": 0.02}
    results = sch.run(sch.load_study(name, coarse | {"noise.step": None}), tmp_path / "r.h5")
    assert len(reports.report(sch.summarise(results)).splitlines()) < 35
