"""Where there is no answer there is a reason, and work that was done is never lost."""

import json
import signal

import helpers
import numpy as np
import pytest
from helpers import cli, lone_peakon

import parallel_sch as sch
from parallel_sch.estimation.problem import Problem

QUIET = {"noise.strengths": 0, "time.end": 3, "time.step": 0.01, "time.sample_every": None}


@pytest.mark.parametrize(
    ("study", "quantity", "phrase"),
    [
        (lone_peakon({"time.end": 10}), "energy", "tail is too heavy"),
        (lone_peakon(), "log(peak_height - 0.001)", "gave no value"),
        (lone_peakon(), "breaking_time", r"infinite.*min\(time, T\)"),
        (
            lone_peakon({"noise.strengths": 0.3}),
            "sin(pi * (peak_position - 3.001) / 20)",
            "too near zero",
        ),
        (sch.load_study("steep", QUIET), "peak_height", "has broken on a mesh"),
        (sch.load_study("steep-sines", QUIET), "energy", "broke and stopped"),
    ],
)
def test_a_reason_in_place_of_an_answer(study, quantity, phrase):
    with pytest.warns(sch.AccuracyWarning, match=phrase):
        found = sch.estimate(study, quantity, relative=0.01)
    assert found.finished and not found.met
    assert found.low < 0 < found.high


@pytest.mark.parametrize("quantity", ["breaking_time < 1", "peak_height < 0"])
def test_an_impossible_event_ends_with_an_upper_bound(quantity):
    found = sch.estimate(lone_peakon(), quantity, relative=0.3)
    assert (found.value, found.low, found.met, found.finished) == (0, 0, False, True)
    assert 0 < found.high < 1e-10
    assert "upper bound" in found.warnings[0]


def test_coarse_members_that_fail_are_not_dropped():
    """On long steps, a tall peakon outgrows the step, so the rest have too low a mean."""
    study = sch.build_study(
        parameters={"size": {"uniform": [10, 110]}},
        initial={"peakons": [{"p": "size", "q": 1}]},
        time={"end": 4, "step": 1},
        solver={"engine": "particles"},
    )
    assert sch.solve(sch.load_study(study, {"parameters.size": 100, "time.step": 0.25})).failure
    found = sch.estimate(study, "peak_height", relative=0.05)
    assert found.met and found.low < 30 < found.high


def test_levels_that_all_miss_a_mode_do_not_pass_for_converged():
    """Under weak additive noise, a mode A cos kx adds L A² ξ² t / 4(1 + k²) to the mean energy."""
    study = sch.build_study(
        domain={"cells": 16},
        initial={"u": 0},
        noise={"kind": "additive", "basis": ["1", "8 * cos(160*pi*x/L)"], "strengths": 1e-6},
        time={"end": 1, "step": 1},
        solver={"engine": "fourier"},
    )
    found = sch.estimate(study, "energy * 1e12", relative=0.05)
    assert found.met and found.low < 20 + 640 / (1 + 16 * np.pi**2) < found.high


def test_a_stop_and_a_tighter_tolerance_go_on_from_the_work_done(tmp_path, monkeypatch):
    path, quantity, jobs, do = tmp_path / "e.h5", "log(peak_height)", [], Problem.do
    whole = sch.estimate(lone_peakon(), quantity, 0.01)

    def counted(problem, job, attend):
        jobs.append(job)
        if len(jobs) == 6:
            signal.raise_signal(signal.SIGUSR1)
        return do(problem, job, attend)

    monkeypatch.setattr(Problem, "do", counted)
    with pytest.raises(sch.StoppedEarly):
        sch.estimate(lone_peakon(), quantity, 0.01, output=path)
    assert not sch.open_estimate(path).finished
    resumed = sch.estimate(lone_peakon(), quantity, 0.01, output=path)
    assert (resumed.value, resumed.high) == (whole.value, whole.high)
    tighter = sch.estimate(lone_peakon(), quantity, 0.007, output=path)
    assert tighter.high - tighter.low <= 0.014 < whole.high - whole.low
    assert len(jobs) == len(set(jobs)) + 1
    with pytest.raises(sch.InputError, match="holds an estimate of log"):
        sch.estimate(lone_peakon(), "energy", 1, output=path)


def test_the_command_survives_a_kill_and_its_file_is_reported(tmp_path):
    (tmp_path / "s.toml").write_text(lone_peakon().to_toml())
    path = tmp_path / "e.h5"
    command = "estimate", tmp_path / "s.toml", "log(peak_height)", "-o", path, "--absolute"
    assert "time on 8 rank(s)" in cli(*command, 1e-5, "--dry-run", "--ranks", 8).stdout
    assert not path.exists()
    with helpers.started(*command, 1e-5):  # which would take days
        helpers.wait_until(lambda: path.exists() and np.isfinite(sch.open_estimate(path).value))
    assert "The time ran out" in cli(*command, 1e-5, "--max-time", 0, expect=75).stdout
    assert "multilevel  met" in cli(*command, 0.05).stdout
    (row,) = json.loads(cli("report", path, "--json").stdout)["strengths"]
    assert row["met"] and row["value"] == pytest.approx(sum(n["mean"] for n in row["levels"]))
    assert "variance" in cli("report", path).stdout
    assert "levels.png" in cli("plot", path, "-o", tmp_path).stdout


@pytest.mark.parametrize(
    ("quantity", "tolerances", "message"),
    [
        ("peak_hight", (1, None), "did you mean peak_height"),
        ("energy", (None, None), "needs a tolerance"),
        ("energy", (0, None), "absolute tolerance must be a positive"),
        ("energy", (None, -1), "relative tolerance must be a positive"),
        ("energy == 1", (1, None), "may compare only"),
        ("energy > 1 and mass", (1, None), "must be a comparison"),
        ("highest(peakon_time)", (1, None), "unknown name 'peakon_time'"),
        ("breaking_time > 1", (1, None), "use --engine particles"),
    ],
)
def test_bad_input_is_named(tmp_path, quantity, tolerances, message):
    with pytest.raises(sch.InputError, match=message):
        sch.estimate("steep", quantity, *tolerances, output=tmp_path / "e.h5")
    assert not list(tmp_path.iterdir())
