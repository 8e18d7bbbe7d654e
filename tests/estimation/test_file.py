"""An estimate's file holds its answer, and work that was done is never lost."""

import json
import re
import resource
import shutil
import signal

import h5py
import helpers
import numpy as np
import pytest
import xarray as xr
from helpers import cli, lone_peakon

import parallel_sch as sch
from parallel_sch.engines import catalogue
from parallel_sch.estimation.levels import ladder, levels
from parallel_sch.estimation.planning import problem
from parallel_sch.estimation.storage.file import read_advances
from parallel_sch.estimation.workers.job import Job

pytestmark = pytest.mark.slow

MEAN, TAIL = "log(peak_height)", "peak_height > 0.07"


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """One strength takes each method, and one has nothing random."""
    path = tmp_path_factory.mktemp("estimate") / "e.h5"
    study = lone_peakon({"noise.strengths": [0, 5 / np.pi, 0.5]})
    return path, sch.estimate(study, "peak_height > 0.004", relative=0.9, output=path)


def test_the_answer_is_plain_datasets(mixed):
    path, found = mixed
    assert [each.method for each in found.findings] == ["multilevel", "multilevel", "subsets"]
    with h5py.File(path) as file:
        for name in "value", "low", "high", "met":
            np.testing.assert_array_equal(file[name], getattr(found, name))
    for engine in "h5netcdf", "netcdf4":
        with xr.open_dataset(path, engine=engine) as answer:
            assert answer.value.sel(strength=0.5) == found.value[2]
        with xr.open_dataset(path, engine=engine, group="levels") as levels:
            means = levels["mean"].values[levels.strength.values == 5 / np.pi]
            assert means.sum() == pytest.approx(found.value[1])


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_each_row_keeps_its_strength_in_a_data_tree(mixed, engine):
    path, found = mixed
    rows = [xi for xi, own in zip(found.strengths, found.findings, strict=True) for _ in own.levels]
    with xr.open_datatree(path, engine=engine) as tree:
        assert tree["levels"].strength.values.tolist() == rows


@pytest.mark.parametrize("room", [2**17, 2**19])
def test_a_full_disk_gets_one_line_however_large_the_tables_are(tmp_path, room):
    """The waves take 1 MB."""
    waves = np.linspace(0.1, 0.2, 2048)[:, None] * np.cos(np.pi * np.arange(64) / 32)
    study = sch.build_study(
        initial={"ensemble": waves}, domain={"cells": 64}, time={"end": 0.1, "step": 0.05}
    )
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(sch.InputError, match=r"cannot write .*e\.h5.*too large"):
            sch.estimate(study, "mass", 1, output=tmp_path / "e.h5")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())


def test_opening_gives_all_of_it_and_works_nothing_out(mixed, monkeypatch):
    path, found = mixed
    monkeypatch.delattr(problem, "assess")
    opened = sch.open_estimate(path)
    assert opened.to_dict() == found.to_dict()
    np.testing.assert_array_equal(*(e.rare_members[0.5].increments for e in (opened, found)))


def test_a_changed_answer_fails_its_checksum(mixed, tmp_path):
    path = shutil.copy(mixed[0], tmp_path)
    with h5py.File(path, "r+") as file:
        file["value"][1] = 0.5
    with pytest.raises(sch.InputError, match="fails its checksum"):
        sch.open_estimate(path)


@pytest.mark.parametrize("name", ["estimate1_mean.h5", None])
def test_its_study_can_be_loaded_and_varied(mixed, name):
    path = helpers.DATA / name if name else mixed[0]
    study = sch.open_estimate(path).study
    assert sch.load_study(path).differences(study) == []
    assert sch.load_study(path).given.time.sample_every == study.given.time.sample_every
    assert sch.load_study(path, {"time.end": 2}).time.end == 2


def test_a_file_can_be_its_own_study(mixed, tmp_path):
    path = shutil.copy(mixed[0], tmp_path)
    again = sch.estimate(path, mixed[1].quantity, relative=0.9, output=path)
    assert again.to_dict() == mixed[1].to_dict()


def test_a_file_goes_on_only_with_the_very_same_question(tmp_path):
    def study(rows, **more):
        ensemble = np.linspace(0.1, 0.2, 16)[:rows, None] * (
            1.1 + np.cos(np.pi * np.arange(32) / 16)
        )
        tables = {"domain": {"cells": 32}, "time": {"end": 0.1, "step": 0.05}} | more
        return sch.build_study(initial={"ensemble": ensemble}, **tables)

    path = tmp_path / "e.h5"
    sch.estimate(study(8), "mass", 1, output=path)
    before = path.read_bytes()
    for other, quantity, message in [
        (study(16), "mass", "differs in initial.ensemble"),
        (study(4), "mass", "differs in initial.ensemble"),
        (study(8, time={"end": 0.1, "step": 0.05, "sample_every": 0.05}), "mass", "sample_every"),
        (study(8), "energy", "holds an estimate of mass"),
    ]:
        with pytest.raises(sch.InputError, match=message):
            sch.estimate(other, quantity, 1, output=path)
    assert path.read_bytes() == before


def test_a_stop_and_a_tighter_tolerance_go_on_from_the_work_done(tmp_path, monkeypatch):
    path, jobs, do = tmp_path / "e.h5", [], Job.do
    whole = sch.estimate(lone_peakon(), MEAN, 0.01)

    def counted(job, *more):
        jobs.append(job)
        if len(jobs) == 6:
            signal.raise_signal(signal.SIGUSR1)
        return do(job, *more)

    monkeypatch.setattr(Job, "do", counted)
    with pytest.raises(sch.StoppedEarly):
        sch.estimate(lone_peakon(), MEAN, 0.01, output=path)
    assert not sch.open_estimate(path).finished
    resumed = sch.estimate(lone_peakon(), MEAN, 0.01, output=path)
    assert (resumed.value, resumed.high) == (whole.value, whole.high)
    tighter = sch.estimate(lone_peakon(), MEAN, 0.003, output=path)
    assert tighter.high - tighter.low <= 0.006 < whole.high - whole.low
    assert len(jobs) == len(set(jobs)) + 1


@pytest.mark.parametrize("blocks", [3, 20, 45])
def test_work_keeps_its_meaning_when_a_later_release_changes_constants(
    tmp_path, monkeypatch, blocks
):
    """The mean of log(height) is log(0.001) + ½."""
    path, study = tmp_path / "e.h5", lone_peakon({"time.step": 1 / 64})
    steps = [row["step"] for row in sch.estimate(study, MEAN, 0.01).findings[0].levels]
    with monkeypatch.context() as patch, pytest.raises(sch.StoppedEarly):
        helpers.stop_after(patch, blocks)
        sch.estimate(study, MEAN, 0.002, output=path)

    monkeypatch.setattr(ladder, "_FEWEST_STEPS", 11)
    monkeypatch.setattr(levels, "_MOST_TOGETHER", 96)
    dearer = catalogue.ENGINES["particles"]._replace(cost=30_000)
    monkeypatch.setitem(catalogue.ENGINES, "particles", dearer)
    (found,) = sch.estimate(study, MEAN, 0.01, output=path).findings
    assert found.met and abs(found.value - np.log(1e-3) - 0.5) < found.high - found.low
    assert all(np.log2(row["step"] / steps[0]).is_integer() for row in found.levels)


@pytest.mark.parametrize(
    ("changes", "quantity", "relative", "blocks"),
    [
        ({"noise.strengths": 0, "time.step": 1 / 32}, "highest(peak_position)", 0.1, 7),
        ({"diagnostics.events": {"up": "peak_height > 0.002"}}, "min(up_time, 1)", 0.3, 29),
        ({}, TAIL, 0.9, 150),
    ],
    ids=["within a member", "with members that retire", "within a search"],
)
def test_jobs_that_outlast_every_allowance_still_end(
    tmp_path, monkeypatch, changes, quantity, relative, blocks
):
    study, path, advances = lone_peakon(changes), tmp_path / "e.h5", [0]
    whole = sch.estimate(study, quantity, relative=relative)
    helpers.stop_after(monkeypatch, blocks)
    while True:
        try:
            found = sch.estimate(study, quantity, relative=relative, output=path)
            break
        except sch.StoppedEarly:
            advances.append(read_advances(path))
            assert advances[-1] > advances[-2]
    assert len(advances) > 5
    assert (found.value, found.low, found.high) == (whole.value, whole.low, whole.high)


@pytest.mark.launcher
@pytest.mark.parametrize("ranks", [None, 2])
def test_the_time_limit_stops_a_member_that_would_take_for_ever(tmp_path, ranks):
    (tmp_path / "s.toml").write_text(lone_peakon({"time.step": 1 / 4096}).to_toml())
    command = "estimate", "s.toml", "highest(energy)", "--relative", 1e-6, "-o", "e.h5"
    crawl = {"program": helpers.crawling(0), "env": {"SECONDS_PER_STEP": "0.3"}, "cwd": tmp_path}
    cli(*command, "--max-time", 0, expect=75, ranks=ranks, **crawl)
    with h5py.File(tmp_path / "e.h5") as file:
        work = json.loads(file["work/json"][...].tobytes())
    assert work["unfinished"] and not work["done"]


def test_the_command_survives_a_kill_and_its_file_is_reported(tmp_path):
    (tmp_path / "s.toml").write_text(lone_peakon().to_toml())
    path = tmp_path / "e.h5"
    command = "estimate", tmp_path / "s.toml", MEAN, "-o", path, "--absolute"
    assert "time on 8 rank(s)" in cli(*command, 1e-6, "--dry-run", "--ranks", 8).stdout
    assert not path.exists()
    with helpers.started(*command, 1e-6):  # which would take days
        helpers.wait_until(lambda: path.exists() and np.isfinite(sch.open_estimate(path).high))
    stopped = cli(*command, 1e-6, "--max-time", 0, expect=75)
    assert "The time ran out" in stopped.stdout
    assert re.search(
        r"strength 1.59155: -6\.\d+ \[.*\], [\d:]+ spent, about [\d:]+ left", stopped.stderr
    )
    assert cli(*command, 0.05).stdout.split()[-2:] == ["multilevel", "met"]
    (row,) = json.loads(cli("report", path, "--json").stdout)["strengths"]
    assert row["met"] and row["value"] == pytest.approx(sum(n["mean"] for n in row["levels"]))
    assert row["bias"] + row["sampling_error"] == pytest.approx(row["high"] - row["value"])
    report = cli("report", path).stdout
    for word in "cost", "variance", "kurtosis", "Fitted rates", "sampling error", "for bias":
        assert word in report
    assert "levels.png" in cli("plot", path, "-o", tmp_path).stdout


def test_a_file_of_the_first_format_is_kept_when_its_estimate_starts_afresh(tmp_path):
    path = shutil.copy(helpers.DATA / "estimate1_half.h5", tmp_path / "e.h5")
    old = sch.open_estimate(path)
    assert "version 0.3" in old.warnings[-1]
    with pytest.warns(sch.InputWarning, match="kept as e.earlier.h5"):
        sch.estimate(path, old.quantity, 0.1, output=path)
    assert sch.open_estimate(tmp_path / "e.earlier.h5").to_dict() == old.to_dict()
