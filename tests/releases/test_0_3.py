"""What a program written for version 0.3.0 may rely on. Later versions must pass it unchanged."""

import json
import shutil

import h5py
import helpers
import numpy as np
import pytest
from helpers import cli

import parallel_sch as sch
from parallel_sch.analysis.plots.estimates import tails

STORED = json.loads((helpers.DATA / "estimate1.json").read_text())
TABLES = {
    "parameters": {"width": 3.0, "height": {"lognormal": [-1.0, 0.1]}},
    "domain": {"length": 20.0, "cells": [32]},
    "equation": {"forcing": "-0.5 * m"},
    "initial": {
        "u": "height * sech(wrap(x - 10) / width)^4",
        "perturbation": {"size": 0.001, "basis": ["sin(2*pi*x/L)"]},
    },
    "noise": {
        "matern": {"length": 4.0, "smoothness": 1.5, "modes": 3},
        "strengths": [0.0, 0.1],
        "realisations": 2,
    },
    "time": {"end": 0.4, "step": 0.1},
    "diagnostics": {"events": {"low": "peak_height < 0.9 * height"}, "peaks": 1},
    "solver": {"engine": "fourier", "stretch": 0.2},
}


def has(thing, names):
    return [name for name in names.split() if not hasattr(thing, name)] == []


def peakon():
    return sch.build_study(
        initial={"peakons": [{"p": 2e-3, "q": 3}]},
        noise={"basis": ["sin(8*pi*x/L)", "cos(8*pi*x/L)"], "strengths": 5 / np.pi},
        time={"end": 1, "step": 0.25},
        solver={"engine": "particles"},
    )


def test_every_added_study_key(tmp_path):
    study = sch.build_study(**TABLES)
    for name, table in TABLES.items():
        assert table.items() <= study.to_dict()[name].items()
    kept = sch.load_study(study, {"diagnostics.keep": ["low_time", "peak_heights"]})
    results = sch.run(kept, tmp_path / "r.h5")
    assert {"low_time", "peak_heights", "parameter_height"} <= set(results.variables)
    assert sch.mean_and_spread(results, "peak_heights").members.max() == 2
    rows = 0.1 * np.cos(np.pi * np.arange(16) / 8) * [[1], [2]]
    solution = sch.solve(sch.load_study(study, {"initial": {"ensemble": rows}}), realisation=1)
    assert solution.u[0, 0] == pytest.approx(0.2, rel=1e-4)


def test_simulations_solutions_and_checks():
    study = sch.build_study(**TABLES)
    simulation = sch.Simulation(study, realisations=[1])
    solution = sch.solve(study, realisation=1)
    assert simulation.parameters["height"][0] == solution.parameters["height"]
    assert isinstance(simulation.warnings, list)
    assert solution.event_times["low_time"] == 0.2
    found = sch.check(study=sch.load_study(study, {"noise.strengths": 0}), tolerance=0.2)
    assert has(found, "trusted paths_trusted statistics_trusted warnings suggested_step")


def test_an_estimate_of_a_mean(tmp_path):
    arguments = {"study": peakon(), "quantity": "log(1000 * peak_height)", "absolute": 0.05}
    arguments |= {"relative": None, "output": tmp_path / "e.h5", "comm": None, "max_time": None}
    pilot = sch.estimate(**arguments, overwrite=False, progress=False, pilot_only=True)
    assert pilot.findings[0].seconds_left >= 0
    assert not (tmp_path / "e.h5").exists()

    found = sch.estimate(*arguments.values())
    assert isinstance(found, sch.Estimate)
    assert has(found, "study quantity absolute relative core_seconds strengths")
    assert found.met.all() and found.finished and found.warnings == []
    assert found.low[0] < found.value[0] < found.high[0] <= found.low[0] + 0.1
    assert found.value[0] == pytest.approx(0.5, abs=0.1)
    (finding,) = found.findings
    assert has(finding, "value low high bias met reasons curve jobs seconds_left")
    assert finding.method == "multilevel"
    assert finding.levels[0].keys() >= {"cells", "step", "members", "mean", "variance"}
    assert sum(level["mean"] for level in finding.levels) == pytest.approx(finding.value)
    assert sch.open_estimate(path=tmp_path / "e.h5").value == found.value


def test_an_estimate_of_a_tail():
    found = sch.estimate(peakon(), "peak_height > 0.07", relative=0.9)
    (finding,) = found.findings
    assert (finding.method, finding.met) == ("subsets", True)
    assert finding.curve.keys() >= {"threshold", "value", "low", "high"}
    assert finding.levels[0].keys() >= {"cells", "step", "runs", "mean", "ratio to the finest"}
    assert tails({1.0: finding}, "height", "probability").axes
    member = found.simulation(strength=found.strengths[0])
    member.advance(member.study.clock.steps)
    assert member.diagnostics()["peak_height"] > 0.07


def test_every_added_flag(tmp_path):
    def call(command, expect=0):
        return cli(*command.split(), cwd=tmp_path, expect=expect).stdout

    (tmp_path / "s.toml").write_text(peakon().to_toml())
    estimate = "estimate s.toml log(peak_height) --engine particles --set noise.seed=1"
    assert "4 rank(s)" in call(f"{estimate} --absolute 0.1 --dry-run --ranks 4")
    flags = "--relative 0.02 -o e.h5 --overwrite --max-time 600 --json"
    printed = json.loads(call(f"{estimate} {flags}"))
    assert printed.keys() >= STORED["mean"].keys()
    assert printed["strengths"][0].keys() >= STORED["mean"]["strengths"][0].keys()
    assert json.loads(call("report e.h5 --json")) == printed
    assert "levels.png" in call("plot e.h5 -o figures")
    assert int(call("progress e.h5")) > 0
    call("check s.toml --tolerance 1e-9 --strict", expect=1)


@pytest.mark.parametrize("name", STORED)
def test_stored_estimates_open_with_their_study_and_values(name):
    """The intervals were not stored, so a later version may work them out by its own rules."""
    found, stored = sch.open_estimate(helpers.DATA / f"estimate1_{name}.h5"), STORED[name]
    assert found.quantity == stored["quantity"]
    assert (found.absolute, found.relative) == (stored["absolute"], stored["relative"])
    assert found.finished == stored["finished"]
    assert found.core_seconds == pytest.approx(stored["core_seconds"])
    assert found.strengths.tolist() == [row["strength"] for row in stored["strengths"]]
    for finding, row in zip(found.findings, stored["strengths"], strict=True):
        assert (finding.method, finding.met) == (row["method"], row["met"])
        assert finding.value == pytest.approx(row["value"], rel=1e-12)
        assert finding.low <= finding.value <= finding.high
        for level, stored_level in zip(finding.levels, row["levels"], strict=True):
            for key in {"cells", "step", "members", "runs", "mean"} & stored_level.keys():
                assert level[key] == pytest.approx(stored_level[key], rel=1e-12)
        for key in {"threshold", "value"} & row["curve"].keys():
            np.testing.assert_allclose(finding.curve[key][::20], row["curve"][key], rtol=1e-9)


def test_a_stored_tail_keeps_its_rare_member():
    member = sch.open_estimate(helpers.DATA / "estimate1_tail.h5").simulation()
    member.advance(member.study.clock.steps)
    assert member.diagnostics()["peak_height"] > 0.07


def test_a_stopped_estimate_can_be_finished_and_its_jobs_are_not_lost(tmp_path):
    def jobs(path):
        with h5py.File(path) as file:
            return file["jobs"][...].tobytes() if "jobs" in file else None

    path = shutil.copy(helpers.DATA / "estimate1_half.h5", tmp_path)
    before, half = jobs(path), sch.open_estimate(path)
    found = sch.estimate(half.study, half.quantity, 0.05, output=path)
    assert found.met.all()
    assert found.value[0] == pytest.approx(0.5, abs=0.1)
    kept = [jobs(file) for file in tmp_path.glob("*.h5")]
    old_jobs = json.loads(before)["done"]
    assert any(text and all(job in json.loads(text)["done"] for job in old_jobs) for text in kept)


def test_a_stored_run_opens_whole_and_goes_on_to_a_later_end(tmp_path):
    path = shutil.copy(helpers.DATA / "format2_fourier.h5", tmp_path)
    old = sch.open_results(path)
    for variable, values in helpers.datasets(path).items():
        np.testing.assert_array_equal(old[variable], values)
    study = sch.load_study(path, {"time.end": 0.6})
    longer, fresh = sch.run(study, path), sch.run(study, tmp_path / "fresh.h5")
    for variable in "energy", "low_time", "parameter_h", "cells_24/u_final":
        np.testing.assert_allclose(longer[variable], fresh[variable], atol=1e-9)
