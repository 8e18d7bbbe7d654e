"""Run under mpiexec on 2 and on 4 ranks."""

import shutil
import tempfile
from pathlib import Path

import h5py
import helpers
import numpy as np
import pytest

import parallel_sch as sch
from parallel_sch.ensemble.groups import split
from parallel_sch.ensemble.schedule import make_teams
from parallel_sch.results.writer import Writer
from parallel_sch.runtime.mpi import aborting, world

pytestmark = pytest.mark.mpi


@pytest.fixture
def comm():
    comm = world()
    assert comm.size > 1
    return comm


@pytest.fixture
def output(comm):
    folder = comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None)
    yield Path(folder, "r.h5")
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(folder)


def test_each_group_holds_every_resolution_once(comm):
    with split(comm, make_teams([10, 20, 30], 2, False)) as place:
        assert place.group.allgather(place.cells) == [(30,), (20, 10)]
        assert place.group.allgather(comm.rank // 2) == [comm.rank // 2] * 2
        assert place.team.size == 1


@pytest.mark.filterwarnings("ignore:.*will be idle")
@pytest.mark.parametrize("group_size", [1, 2, 4])
@pytest.mark.parametrize(
    "overrides",
    [
        {"noise.realisations": 19},
        {"noise.basis": helpers.SINES},
        {"noise.strengths": 0.1, "noise.realisations": 1},  # more groups than members
        {"solver.engine": "particles", "noise.basis": helpers.SINES},
    ],
    ids=["many", "varying", "lone", "particles"],
)
def test_any_layout_gives_the_bits_of_one_rank(comm, output, group_size, overrides):
    study = helpers.study(overrides)
    assert sch.run(study, output, comm=comm, group_size=min(group_size, comm.size)).finished
    with aborting(comm):
        if comm.rank == 0:
            helpers.assert_same_bits(output, sch.run(study, output.with_name("alone.h5")).path)


def test_fields_are_written_by_their_owners_and_diagnostics_by_the_root(comm, output, monkeypatch):
    written, write = set(), Writer._write
    monkeypatch.setattr(
        Writer, "_write", lambda w, name, *a: written.add(name) or write(w, name, *a)
    )
    results = sch.run(helpers.study(), output, comm=comm, group_size=2)
    parallel = h5py.get_config().mpi
    assert results.attributes["hdf5_driver"] == ("mpio" if parallel else "serial")
    root, second, *_ = comm.allgather(written)
    assert {"nu", "status", "cells_120/u"} <= root
    assert second == (
        {f"cells_{n}/{u}" for n in (60, 85) for u in ("u", "u_final")} if parallel else set()
    )
    assert root.isdisjoint(second)


def test_halves_of_the_world_run_their_own_studies(comm, output):
    half = comm.Split(comm.rank % 2)
    study = helpers.study({"noise.seed": comm.rank % 2})
    results = sch.run(study, output.with_name(f"{comm.rank % 2}.h5"), comm=half)
    half.Free()
    assert len(set(comm.allgather(results["Pi"][1, 0]))) == 2


def test_an_error_on_the_root_is_raised_on_every_rank(comm, output):
    with pytest.raises(sch.InputError, match="cannot write"):
        sch.run(helpers.study(), output / "missing" / "r.h5", comm=comm)


@pytest.mark.firedrake
@pytest.mark.parametrize(("name", "tolerance"), [("constant", 1e-7), ("sines", 1e-4)])
def test_the_authors_fields_on_a_mesh_spread_over_two_ranks(comm, output, name, tolerance):
    study = sch.load_study(helpers.DATA / f"{name}.toml", {"solver.engine": "firedrake"})
    results = sch.run(study, output, comm=comm, group_size=2)
    assert np.abs(results["cells_1000/u"][0, 0, 0] - helpers.reference(name)).max() < tolerance


@pytest.mark.firedrake
def test_a_firedrake_ensemble_with_teams_of_two_sizes_matches_simd(comm, output):
    overrides = {"noise.basis": helpers.SINES, "noise.realisations": 1, "domain.alpha": 0.7}
    study = helpers.study(overrides | {"solver.engine": "firedrake"})
    firedrake = sch.run(study, output, comm=comm, group_size=comm.size)
    simd = sch.run(helpers.study(overrides), output.with_name("simd.h5"), comm=comm)
    for name in "cells_120/u", "cells_85/u", "energy", "omega":
        np.testing.assert_allclose(firedrake[name], simd[name], atol=1e-7)
