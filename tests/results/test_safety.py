"""Results read what they verified, and no run destroys what it should not."""

import fcntl
import os
import shutil
import subprocess
import sys

import h5py
import helpers
import numpy as np
import pytest
import xarray as xr

import parallel_sch as sch
from parallel_sch.ensemble import worker
from parallel_sch.results.disk.claim import claim
from parallel_sch.results.opening import WholeReads

OTHER = {"noise.seed": 1}


def test_a_read_that_the_system_cuts_short_is_finished(small, monkeypatch):
    read_some = WholeReads._read_some
    monkeypatch.setattr(WholeReads, "_read_some", lambda file, view: read_some(file, view[:999]))
    stored = helpers.datasets(small.path)["cells_120/u"]
    np.testing.assert_array_equal(sch.open_results(small.path)["cells_120/u"], stored)


def test_results_keep_to_their_file_in_another_folder(tmp_path, small, monkeypatch):
    sch.run(helpers.study(OTHER), tmp_path / small.path.name)
    monkeypatch.chdir(small.path.parent)
    results = sch.open_results(small.path.name)
    monkeypatch.chdir(tmp_path)
    np.testing.assert_array_equal(results["Pi"], small["Pi"])


def edit_in_place(path):
    with h5py.File(path, "r+") as file:
        file["nu"][1, 1, 1, 1] = 0
    os.utime(path, (0, 0))  # The clock may not have ticked since the run.


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda path: sch.run(helpers.study(OTHER), path, overwrite=True),
        lambda path: shutil.copy(sch.run(helpers.study(OTHER), path.with_name("o.h5")).path, path),
        lambda path: sch.run(helpers.study(), path, overwrite=True, shard=(0, 2)),
        edit_in_place,
    ],
)
def test_results_say_when_their_file_was_replaced(tmp_path, change):
    results = sch.run(helpers.study(), tmp_path / "r.h5")
    change(results.path)
    for read in lambda: results["nu"], lambda: results.member("nu", 1, 1), results.to_xarray:
        with pytest.raises(sch.InputError, match="replaced or changed"):
            read()


@pytest.mark.slow
def test_results_outlive_a_job_that_only_adds_to_their_file(tmp_path, small):
    shard = sch.run(helpers.study(), tmp_path / "shard.h5", shard=(0, 2))
    early = sch.merge([shard.path], tmp_path / "r.h5")
    sch.run(helpers.study(), early.path)
    np.testing.assert_array_equal(early["Pi"], shard["Pi"])


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("name", ["study.toml", "u.txt", "soft", "hard", "r.h5", "s.h5"])
def test_no_output_replaces_an_input(tmp_path, name, overwrite):
    x = np.arange(40.0)
    (tmp_path / "s.h5.checkpoints").mkdir()
    tables = {"initial.file": "u.txt", "noise.file": "r.h5.partial"}
    np.savetxt(tmp_path / "s.h5.checkpoints/dW", np.full(40, 0.1))
    for table in tables.values():
        np.savetxt(tmp_path / table, np.column_stack([x, np.cos(x * np.pi / 20)]))
    tables |= {"noise.increments": "s.h5.checkpoints/dW", "noise.realisations": 1}
    study = sch.load_study(sch.load_study(helpers.study_file(tmp_path), tables), OTHER)
    (tmp_path / "soft").symlink_to("u.txt")
    (tmp_path / "hard").hardlink_to(tmp_path / "study.toml")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(sch.InputError, match="would destroy the input") as refusal:
        sch.run(study, tmp_path / name, overwrite=overwrite)
    assert "overwrite=" not in str(refusal.value)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_the_results_that_a_study_came_from_are_not_started_afresh(tmp_path, small):
    path = shutil.copy(small.path, tmp_path / "r.h5")
    with pytest.raises(sch.InputError, match="would destroy the input"):
        sch.run(sch.load_study(path, OTHER), path, overwrite=True)
    assert path.read_bytes() == small.path.read_bytes()


@pytest.mark.slow
def test_shards_whose_paths_differ_in_the_last_bit_merge_whole(tmp_path, small, monkeypatch):
    first = sch.run(helpers.study(), tmp_path / "0.h5", shard=(0, 2))
    exact = worker.sampled_paths
    monkeypatch.setattr(worker, "sampled_paths", lambda *given: np.nextafter(exact(*given), 9))
    second = sch.run(helpers.study(), tmp_path / "1.h5", shard=(1, 2))
    assert (second["W"][0] != first["W"][0]).all()
    sch.merge([first.path, second.path], tmp_path / "all.h5")
    sch.run(helpers.study(), first.path)
    for path in tmp_path / "all.h5", first.path:
        assert sch.open_results(path).finished
        np.testing.assert_array_equal(sch.open_results(path)["nu"], small["nu"])


@pytest.mark.slow
def test_a_damaged_path_undoes_the_members_that_share_it(tmp_path, small):
    path = shutil.copy(small.path, tmp_path / "r.h5")
    with h5py.File(path, "r+") as file:
        file["W"][1, 3] = 0
    with pytest.warns(sch.InputWarning, match="2 member"):
        sch.run(helpers.study(), path)
    helpers.assert_same_bits(path, small.path)


@pytest.mark.slow
def test_a_function_that_rounds_otherwise_resumes_with_the_stored_samples(tmp_path):
    def here(x):
        return 0.5 / np.cosh(x - 20)

    whole = sch.run(helpers.study({"initial.u": here}), tmp_path / "whole.h5")
    sch.run(whole.study, tmp_path / "r.h5", shard=(0, 2))
    sch.run(helpers.study({"initial.u": lambda x: np.nextafter(here(x), 9)}), tmp_path / "r.h5")
    helpers.assert_same_bits(tmp_path / "r.h5", whole.path)


@pytest.mark.slow
@pytest.mark.parametrize("overrides", [{"noise.realisations": 4}, {"time.end": 0.5}])
def test_an_extended_file_keeps_its_permissions(tmp_path, small, overrides):
    path = shutil.copy(small.path, tmp_path / "r.h5")
    path.chmod(0o600)
    sch.run(helpers.study(overrides), path)
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("library", ["h5netcdf", "netcdf4"])
def test_a_file_that_xarray_saved_again_gets_one_message(tmp_path, small, library):
    with xr.open_dataset(small.path, engine=library) as data:
        data.to_netcdf(tmp_path / "again.h5", engine=library)
    with pytest.raises(sch.InputError, match="saved again by xarray"):
        sch.open_results(tmp_path / "again.h5")


@pytest.mark.slow
def test_a_file_that_this_process_holds_open_is_named(tmp_path):
    shard = sch.run(helpers.study(), tmp_path / "shard.h5", shard=(0, 2))
    path = sch.merge([shard.path], tmp_path / "r.h5").path
    with h5py.File(path), pytest.raises(sch.InputError, match=r"open in this process.*close it"):
        sch.run(helpers.study(), path)
    assert sch.run(helpers.study(), path).finished


@pytest.mark.slow
def test_a_record_lock_keeps_a_job_off_where_flock_does_not(tmp_path, monkeypatch):
    holder = (
        "import fcntl; f = open('r.h5.lock', 'w'); fcntl.lockf(f, 2); print(flush=True); input()"
    )
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)  # as between the nodes of GPFS
    with helpers.started(
        program=("-c", holder), python=sys.executable, cwd=tmp_path, stdin=subprocess.PIPE
    ) as other:
        other.stdout.readline()
        with pytest.raises(sch.InputError, match="in use by another job"):
            sch.run(helpers.study(), tmp_path / "r.h5")


@pytest.mark.slow
def test_a_share_where_flock_is_a_record_lock_is_claimed_once(tmp_path, monkeypatch):
    """As on SMB. Locks that belong to a process and to an open file conflict in the same way."""
    monkeypatch.setattr(fcntl, "flock", fcntl.lockf)
    probe = "import fcntl; fcntl.lockf(open('r.h5.lock', 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    with claim(tmp_path / "r.h5"):
        other = helpers.cli(program=("-c", probe), cwd=tmp_path, expect=1)
    assert "BlockingIOError" in other.stderr
