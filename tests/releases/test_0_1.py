"""What a program written for version 0.1.0 may rely on. Later versions must pass it unchanged."""

import csv
import io
import json
import shutil
import tomllib

import helpers
import numpy as np
import pytest
from helpers import cli

import parallel_sch as sch

SERIES = ["nu", "min_slope", "max_slope", "peak_height", "peak_position", "peak_jump", "peak_width"]
SERIES += ["mass", "energy"]
INDICATORS = ["Pi", "Pi_published", "omega"]
TABLES = {
    "domain": {"length": 20.0, "alpha": 0.8, "cells": [32, 48]},
    "initial": {"u": "0.5 * sech(wrap(x - L/4))"},
    "noise": {
        "basis": ["1", "sin(2*pi*x/L)"],
        "strengths": [0.0, 0.1],
        "realisations": 2,
        "seed": 3,
        "step": 0.005,
    },
    "time": {"end": 0.2, "step": 0.01, "sample_every": 0.05, "snapshots": [0.0, 0.2]},
    "diagnostics": {"window": [0.1, 0.2], "formation_width": 0.05},
    "solver": {"engine": "simd", "petsc": {"snes_max_it": 30}},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return sch.run(
        study=sch.build_study(**TABLES),
        output=tmp_path_factory.mktemp("release") / "r.h5",
        comm=None,
        group_size=1,
        shard=(0, 1),
        max_time=None,
        overwrite=False,
        progress=False,
    )


def has(thing, names):
    return [name for name in names.split() if not hasattr(thing, name)] == []


def test_names_and_exceptions():
    assert has(sch, "Results Solution Study Summary __version__")
    assert issubclass(sch.InputError, ValueError)
    assert issubclass(sch.InputWarning, UserWarning)
    assert issubclass(sch.StoppedEarly, RuntimeError)


def test_every_study_key(tmp_path):
    study = sch.build_study(**TABLES)
    for name, table in TABLES.items():
        assert table.items() <= study.to_dict()[name].items()
        assert has(getattr(study, name), " ".join(table))
    assert sch.build_study(**tomllib.loads(study.to_toml())).differences(study) == []
    assert sch.load_study(source=study, overrides={"noise.seed": 4}).differences(study) == [
        "noise.seed"
    ]
    assert has(study, "given clock tables members dx profile basis path noise_modes member_bytes")

    x = np.arange(40) / 2
    np.savetxt(tmp_path / "wave.txt", np.column_stack([x, np.cos(np.pi * x / 10)]))
    np.save(tmp_path / "dW.npy", np.full((2, 40, 2), 0.07))
    for key, value in {
        "initial.m": lambda x: np.cos(np.pi * x / 10),
        "initial.peakons": [{"p": 1.0, "q": 3.0}],
        "initial.file": tmp_path / "wave.txt",
        "noise.file": tmp_path / "wave.txt",
        "noise.increments": tmp_path / "dW.npy",
        "solver.engine": "particles",
    }.items():
        assert np.isfinite(sch.solve(sch.load_study(study, {key: value})).u).all()
    for name in "steep", "shallow", "steep-sines", "shallow-sines", "overtaking":
        assert sch.load_study(name).time.end == 20


def test_a_solution(results):
    solution = sch.solve(study=results.study, strength=0.1, realisation=1, cells=32)
    assert (solution.x.shape, solution.u.shape, solution.W.shape) == ((32,), (2, 32), (5, 2))
    assert solution.snapshot_times.tolist() == [0, 0.2]
    assert solution.times.tolist() == [0, 0.05, 0.1, 0.15, 0.2]
    assert solution.failure is None
    assert np.isnan(solution.breaking_time)
    for name in SERIES:
        np.testing.assert_array_equal(solution.diagnostics[name], results[name][1, 1, 0])


def test_results(results):
    with sch.open_results(path=results.path) as opened:
        assert (opened.finished, opened.mesh_free) == (True, False)
        assert opened.status.tolist() == opened["status"].tolist() == [[1, 1], [1, 1]]
        assert opened.lacking(opened.study.members) == []
        assert opened.computed() == set(opened.study.members)
        assert opened.member(name="nu", strength=1, realisation=0).shape == (2, 5)
    stored = {"format_version", "study", "engine", "mesh_free", "hdf5_driver", "numpy_version"}
    assert stored <= opened.attributes.keys()
    per_member = [*INDICATORS, "failure_time", "failure_cells", "failure_reason", "checksum"]
    shapes = dict.fromkeys(SERIES, (2, 2, 2, 5)) | dict.fromkeys(per_member, (2, 2))
    shapes |= {"formation_time": (2, 2, 2), "breaking_time": (2, 2, 2), "W": (2, 5, 2)}
    shapes |= {"cells_32/u": (2, 2, 2, 32), "cells_32/x": (32,), "time": (5,)}
    shapes |= dict.fromkeys(["strength", "realisation", "cells", "snapshot", "mode"], (2,))
    assert {name: opened[name].shape for name in shapes} == shapes


def test_summaries_and_figures(results):
    summary = sch.summarise(results=results)
    assert has(summary, "engine end cells finished mesh_free has_indicators exact failures")
    row = summary.strengths[1]
    assert has(row, "strength done failed pending noise_courant Pi_trusted Pi Pi_published omega")
    assert has(row.Pi, "median lower_quartile upper_quartile minimum maximum")
    event = row.events["formation"]
    assert has(event, "members seen unknown broke_first probability interval quartiles")
    assert has(event, "split_verdicts median_time_gap largest_time_gap")
    assert summary.to_dict()["strengths"][1]["Pi"]["median"] == np.median(results["Pi"][1])
    names = {"histograms", "events", "nu", "min_slope", "trajectories", "profiles", "space_time"}
    assert names <= sch.figures(results=results, strength=0.1, realisation=1).keys()


def test_shards_from_python(results, tmp_path):
    shards = [sch.run(results.study, tmp_path / f"{i}.h5", shard=(i, 2)).path for i in range(2)]
    assert sch.open_results(shards[0]).status.tolist() == [[1, 1], [0, 1]]
    merged = sch.merge(shards=shards, output=tmp_path / "all.h5", overwrite=True)
    np.testing.assert_array_equal(merged["nu"], results["nu"])


def test_every_flag(results, tmp_path):
    def call(command, expect=0):
        return cli(*command.split(), cwd=tmp_path, expect=expect).stdout

    (tmp_path / "s.toml").write_text(results.study.to_toml())
    run = "run s.toml --engine simd --group-size 1 --set noise.seed=3 --max-time 1h"
    assert "3 to compute" in call(f"{run} --dry-run --ranks 2")
    call(f"{run} -o 0.h5 --shard 0/2")
    call(f"{run} --output 1.h5 --shard 1/2 --overwrite")
    call("merge 0.h5 -o all.h5", expect=75)
    call("merge all.h5 1.h5 --output all.h5 --overwrite")
    assert "4 members done, 0 failed" in call("report all.h5")
    assert json.loads(call("report all.h5 --json"))["strengths"][1]["done"] == 2
    columns = next(csv.reader(io.StringIO(call("report all.h5 --csv"))))
    assert columns[:11] == [
        *("strength", "realisation", "status", *INDICATORS, "formation_time", "breaking_time"),
        *("failure_time", "failure_cells", "failure_reason"),
    ]
    assert "nu.svg" in call("plot all.h5 -o f --format svg --strength 0.1 --realisation 1")
    assert "steep" in call("studies")
    assert "[initial]" in call("studies steep")
    assert "parallel-sch" in call("--version")
    assert "doctor" in call("-h")
    shared = "--output --engine --group-size --max-time --quick --format"
    for command, flags in {"paper": shared, "convergence": f"{shared} --noise"}.items():
        assert set(flags.split()) <= set(call(f"{command} --help").split())


@pytest.mark.parametrize("name", ["format1.h5", "format1_mesh.h5", "format1_particles.h5"])
def test_stored_files_open_whole(name):
    old = sch.open_results(helpers.DATA / name)
    for variable, values in helpers.datasets(helpers.DATA / name).items():
        np.testing.assert_array_equal(old[variable], values)
    assert sch.summarise(old).strengths[1].done == 1
    assert "profiles" in sch.figures(old)


@pytest.mark.parametrize("name", ["format1_mesh.h5", "format1_particles.h5"])
def test_a_stopped_run_goes_on_from_its_checkpoints(tmp_path, name):
    path = shutil.copy(helpers.DATA / name, tmp_path)
    folder = shutil.copytree(helpers.DATA / f"{name}.checkpoints", f"{path}.checkpoints")
    # A mark in the recorded past shows that the member was not begun again.
    with np.load(f"{folder}/1-0-16.npz") as saved:
        contents = dict(saved)
    contents["series"][SERIES.index("max_slope"), 0] = 7
    np.savez(f"{folder}/1-0-16.npz", **contents)

    before = sch.open_results(path)["energy"]
    resumed = sch.run(sch.load_study(path), path)
    assert resumed.finished
    assert resumed["max_slope"][1, 0, 0, 0] == 7
    np.testing.assert_array_equal(resumed["energy"][1, 1], before[1, 1])
    fresh = sch.run(resumed.study, tmp_path / "fresh.h5")
    for variable in "energy", "peak_height", "cells_16/u", "cells_24/u", "W":
        np.testing.assert_allclose(resumed[variable], fresh[variable], atol=1e-9)
    assert sorted(item.name for item in tmp_path.iterdir()) == [name, "fresh.h5"]
