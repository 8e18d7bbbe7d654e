import shutil
import tracemalloc

import h5py
import helpers
import numpy as np
import pytest

import parallel_sch as sch
from parallel_sch.ensemble import worker
from parallel_sch.simulation.recording import Recording


@pytest.fixture
def copy(tmp_path, small):
    return shutil.copy(small.path, tmp_path / "copy.h5")


def test_the_file_holds_what_a_single_solve_gives(small):
    single = sch.solve(small.study, strength=0.4, realisation=2, cells=85)
    np.testing.assert_array_equal(small["cells_85/u"][2, 2], single.u)
    np.testing.assert_array_equal(small["nu"][2, 2, 1], single.diagnostics["nu"])
    np.testing.assert_array_equal(small["W"][2], single.W)
    assert np.ptp(small["Pi"][0]) == 0 < np.ptp(small["Pi"][1])
    assert [path.name for path in small.path.parent.iterdir()] == ["small.h5"]


def test_a_finished_file_is_left_alone(copy, small, begun):
    assert sch.run(helpers.study(), copy).finished
    assert copy.read_bytes() == small.path.read_bytes()
    assert not begun


@pytest.mark.parametrize("name", ["energy", "cells_60/u", "Pi"])
def test_a_half_written_member_is_found_and_redone(copy, small, begun, name):
    with h5py.File(copy, "r+") as file:
        file[name][1, 2] = 0
    with pytest.warns(sch.InputWarning, match="checksum fails for 1 member"):
        damaged = sch.open_results(copy)
        sch.run(helpers.study(), copy)
    assert damaged.status[1].tolist() == [1, 1, 0]
    assert np.isnan(damaged["Pi"][1, 2])
    assert begun == {(1, 2)}
    helpers.assert_same_bits(copy, small.path)


@pytest.mark.slow
def test_more_realisations_extend_the_ensemble(tmp_path, small, begun):
    sch.run(helpers.study({"noise.realisations": 2}), tmp_path / "r.h5")
    begun.clear()
    sch.run(helpers.study(), tmp_path / "r.h5")
    assert begun == {(1, 2), (2, 2)}
    helpers.assert_same_bits(tmp_path / "r.h5", small.path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        {"domain.alpha": 2, "noise.seed": 1},
        {"solver.engine": "particles"},
        {"noise.realisations": 2},
    ],
)
def test_another_study_is_refused_unless_overwriting(copy, small, overrides):
    with pytest.raises(sch.InputError, match=f"differs in .*{'.*'.join(overrides)}"):
        sch.run(helpers.study(overrides), copy)
    assert copy.read_bytes() == small.path.read_bytes()
    sch.run(helpers.study(overrides), copy, overwrite=True)
    assert sch.open_results(copy).study.differences(helpers.study(overrides)) == []


@pytest.mark.slow
def test_failures_are_recorded_and_the_others_are_unharmed(fragile):
    failures = sch.summarise(fragile).failures
    assert 0 < len(failures) < 8
    for failure in failures:
        assert failure.time in (0, 0.05)
        assert failure.cells in fragile.study.domain.cells
        assert np.isnan(fragile["Pi"][1, failure.realisation])
    survivor = int(np.argmax(fragile.status[1] == 1))
    alone = sch.solve(fragile.study, realisation=survivor)
    np.testing.assert_array_equal(fragile["cells_120/u"][1, survivor], alone.u)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simd", "particles"])
def test_work_saved_along_the_way_survives_a_crash(tmp_path, monkeypatch, begun, engine):
    study = helpers.study(
        {"solver.engine": engine, "noise.strengths": 0.4, "noise.realisations": 1}
    )
    sch.run(study, tmp_path / "whole.h5")
    advance = Recording.advance

    def crashing(recording):
        for steps in advance(recording):
            yield steps
            if recording.cells == 60 and recording.steps[0] > 20:
                raise MemoryError

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(worker, "CHECKPOINT_SECONDS", 0)
        patch.setattr(Recording, "advance", crashing)
        sch.run(study, tmp_path / "r.h5")
    shutil.copy(tmp_path / "r.h5", tmp_path / "torn.h5")
    shutil.copytree(tmp_path / "r.h5.checkpoints", tmp_path / "torn.h5.checkpoints")
    for path in tmp_path.glob("torn.h5.checkpoints/*"):
        path.write_bytes(path.read_bytes()[:900])

    for name, restarted in ("r.h5", set()), ("torn.h5", {(0, 0)}):
        begun.clear()
        sch.run(study, tmp_path / name)
        assert begun == restarted
        helpers.assert_same_bits(tmp_path / name, tmp_path / "whole.h5")
    assert not list(tmp_path.glob("*.checkpoints"))


@pytest.mark.slow
def test_memory_grows_with_neither_members_nor_steps(tmp_path):
    def peak(realisations, end):
        sizes = {
            "noise.realisations": realisations,
            "time.end": end,
            "time.sample_every": end / 100,
        }
        study = helpers.study(
            sizes | {"noise.strengths": 0.01, "domain.cells": 8, "time.step": 1e-3}
        )
        tracemalloc.start()
        sch.run(study, tmp_path / "r.h5", overwrite=True)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(16, 1)  # compiles
    assert peak(64, 400) < 1.2 * peak(16, 100)


@pytest.mark.parametrize(("short", "is_saved"), [(np.inf, False), (0, True)])
def test_a_large_batch_is_saved_once_it_has_taken_a_while(tmp_path, monkeypatch, short, is_saved):
    monkeypatch.setattr(worker, "MANY_MEMBERS", 2)
    monkeypatch.setattr(worker, "SHORT_BATCH_SECONDS", short)
    helpers.stop_after(monkeypatch, 2)
    with pytest.raises(sch.StoppedEarly):
        sch.run(helpers.study(), tmp_path / "r.h5")
    assert bool(list(tmp_path.glob("r.h5.checkpoints/*.npz"))) == is_saved
