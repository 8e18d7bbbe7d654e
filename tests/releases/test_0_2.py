"""What a program written for version 0.2.0 may rely on. Later versions must pass it unchanged."""

import json
import pickle
import shutil

import helpers
import numpy as np
import pytest
from helpers import cli

import parallel_sch as sch

FILES = ["format2.h5", "format2_particles.h5", "format2_half.h5"]
TABLES = {
    "domain": {"length": 20.0, "cells": [32, 48]},
    "equation": {"viscosity": 0.01},
    "initial": {"u": "0.5 * sech(wrap(x - L/4))"},
    "noise": {
        "kind": "energy",
        "matern": {"length": 4.0, "smoothness": 5.5},
        "strengths": [0.0, 0.1],
        "realisations": 2,
    },
    "time": {"end": 0.2, "step": 0.01, "snapshot_every": 0.1, "snapshot_points": 64},
    "diagnostics": {"misfit_threshold": 0.02, "probes": [5.0], "integrals": {"H": "u^3"}},
    "solver": {"breaking": "conserve", "spacing": "graded", "scheme": "advective"},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return sch.run(sch.build_study(**TABLES), tmp_path_factory.mktemp("release") / "r.h5")


def has(thing, names):
    return [name for name in names.split() if not hasattr(thing, name)] == []


def test_every_added_study_key():
    study = sch.build_study(**TABLES)
    for name, table in TABLES.items():
        assert table.items() <= study.to_dict()[name].items()
    assert has(study, "equation inputs on_particles grid conserves_energy to_keys realisations_of")
    x = np.arange(40) / 2
    for overrides in (
        {"noise.kind": "additive"},
        {"noise.kind": "multiplicative"},
        {"initial.file": (x, np.cos(np.pi * x / 10)), "initial.holds": "m"},
    ):
        assert np.isfinite(sch.solve(sch.load_study(study, overrides)).u_final).all()
    for name in "conserve", "dissipate", "sines-conserve", "sines-dissipate":
        assert sch.load_study(f"steep-{name}").solver.breaking == name.split("-")[-1]


def test_a_simulation(results):
    simulation = sch.Simulation(study=results.study, members=3, strength=0.1, cells=32)
    simulation.advance(steps=20)
    np.testing.assert_array_equal(simulation.u[:2], results["cells_32/u_final"][1])
    saved = pickle.loads(pickle.dumps(simulation.copy()))
    simulation.advance(increments=np.zeros((3, 2, len(results.study.basis))))
    simulation.u *= 0.5
    simulation.select(indices=[0, 0])
    assert (len(simulation), simulation.step, simulation.t, saved.t) == (2, 22, 0.22, 0.2)
    np.testing.assert_allclose(simulation.at(x=simulation.x), simulation.u, atol=1e-14)
    assert simulation.diagnostics()["probe_u"].shape == (2, 1)
    assert simulation.failures == [None, None]
    assert np.isnan(simulation.breaking_time).all()


def test_a_solution(results):
    assert issubclass(sch.AccuracyWarning, UserWarning)
    solution = sch.solve(results.study)
    assert solution.u_final.shape == (48,)
    assert solution.event_times.keys() >= {"peakon_time", "formation_time"}
    assert np.isnan(solution.peakon_time)
    assert isinstance(solution.warnings, list)
    assert solution.diagnostics.keys() >= {"peakon_misfit", "probe_u", "integral_H"}
    heights = sch.peakon_heights(u=solution.u_final, length=20, alpha=1, count=2)
    assert heights.shape == (2,)


def test_statistics_and_figures(results):
    moments = sch.mean_and_spread(results=results, name="energy")
    mean, spread = moments
    assert mean is moments.mean and spread is moments.spread
    np.testing.assert_allclose(mean, results["energy"].mean(axis=1))
    assert results.to_xarray(cells=32).u_final.dims == ("strength", "realisation", "x")
    assert "integral_H" in results.variables
    summary = sch.summarise(results)
    assert has(summary, "event_labels initial_heights stopped_members")
    assert all(isinstance(warning, str) for warning in summary.warnings)
    row = summary.strengths[1]
    assert row.final.keys() >= {"energy", "peak_height", "integral_H", "probe_u(5)"}
    assert has(row.spectrum, "members peakons antipeakons tallest deepest")
    assert row.events["peakon"].members == 2
    names = {"mean", "energy", "peakon_misfit", "probes", "integrals", "spectrum"}
    assert names <= sch.figures(results).keys()


def test_a_check(results):
    found = sch.check(study=results.study)
    assert isinstance(found, sch.Check)
    assert has(found, "engine cells second_engine")
    assert found.trusted == (found.warnings == [])
    row = found.strengths[1]
    assert has(row, "strength members step_error mesh_error energy_drift engine_distance")
    assert found.to_dict()["verdict"] in ("trusted", "not trusted")


def test_every_added_flag(results, tmp_path):
    def call(command):
        return cli(*command.split(), cwd=tmp_path).stdout

    (tmp_path / "s.toml").write_text(results.study.to_toml())
    checked = json.loads(call("check s.toml --engine simd --set noise.seed=1 --json"))
    assert checked.keys() >= {"trusted", "verdict", "warnings", "strengths", "second_engine"}
    call("run s.toml -o out --sweep domain.alpha=[0.5,1]")
    files = "out/domain.alpha=0.5.h5 out/domain.alpha=1.h5"
    labels = [entry["label"] for entry in json.loads(call(f"report {files} --json"))]
    assert labels == ["domain.alpha = 0.5", "domain.alpha = 1"]
    assert "movie.gif" in call("plot out -o figures --movie --format svg")
    assert int(call("progress out")) > 0
    assert "run_or_requeue" in call("slurm-functions")


@pytest.mark.parametrize("name", FILES)
def test_stored_files_open_whole(name):
    old = sch.open_results(helpers.DATA / name)
    for variable, values in helpers.datasets(helpers.DATA / name).items():
        np.testing.assert_array_equal(old[variable], values)
    assert sch.summarise(old).strengths[1].done == (1 if "half" in name else 3)
    assert {"profiles", "mean", "probes"} <= sch.figures(old).keys()


def test_a_stopped_run_goes_on_from_its_checkpoints(tmp_path):
    name = "format2_half.h5"
    path = shutil.copy(helpers.DATA / name, tmp_path)
    folder = shutil.copytree(helpers.DATA / f"{name}.checkpoints", f"{path}.checkpoints")
    # A mark in the recorded past shows that the member was not begun again.
    with np.load(f"{folder}/1-0-24.npz") as saved:
        contents = dict(saved)
    contents["max_slope"][0] = 7
    np.savez(f"{folder}/1-0-24.npz", **contents)

    resumed = sch.run(sch.load_study(path), path)
    assert resumed["max_slope"][1, 0, 1, 0] == 7
    fresh = sch.run(resumed.study, tmp_path / "fresh.h5")
    for variable in "energy", "probe_u", "cells_16/u", "cells_24/u_final", "W":
        np.testing.assert_allclose(resumed[variable], fresh[variable], atol=1e-9)


@pytest.mark.parametrize("name", FILES[:2])
def test_a_stored_run_goes_on_to_a_later_end(tmp_path, name):
    path = shutil.copy(helpers.DATA / name, tmp_path)
    study = sch.load_study(path, {"time.end": 1.2})
    longer, fresh = sch.run(study, path), sch.run(study, tmp_path / "fresh.h5")
    for variable in "energy", "breaking_time", "cells_24/u_final":
        np.testing.assert_allclose(longer[variable], fresh[variable], atol=1e-7)
