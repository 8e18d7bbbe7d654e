"""Many runs in one job. `tools/benchmark leaks` goes on for 200 of them."""

import collections
import gc

import helpers
import psutil
import pytest

import parallel_sch as sch

pytestmark = pytest.mark.mpi

CELLS = 20_000  # A mesh that was not freed would hold tens of megabytes.
ONE = {"domain.cells": CELLS, "noise.strengths": 0.1, "noise.realisations": 1}
ONE |= {"time": {"end": 2e-3, "step": 1e-3}}


def highest_handle(comm):
    """MPI hands out the lowest that are free, so any that is kept pushes these up."""
    copies = [comm.Dup() for _ in range(50)]
    highest = max(copy.py2f() for copy in copies)
    for copy in reversed(copies):
        copy.Free()
    return highest


def holdings(comm):
    gc.collect()
    modules = (str(type(item).__module__).partition(".")[0] for item in gc.get_objects())
    counts = collections.Counter(modules)
    # Not pyop2: Firedrake itself keeps a few kilobytes of those for every mesh that it has made.
    objects = {name: counts[name] for name in ("petsc4py", "firedrake", "ufl", "loopy", "h5py")}
    return objects, highest_handle(comm), psutil.Process().num_fds()


@pytest.mark.filterwarnings("ignore:.*will be idle")
@pytest.mark.parametrize("engine", ["simd", pytest.param("firedrake", marks=pytest.mark.firedrake)])
@pytest.mark.slow
def test_runs_leave_nothing_behind_whether_they_finish_or_fail(comm, output, engine):
    def three_runs():
        own = comm.Dup()
        study = helpers.study(ONE | {"solver.engine": engine})
        sch.run(study, output, comm=own, group_size=2, overwrite=True)
        sch.run(study, output, comm=own, group_size=1, overwrite=True)
        with pytest.raises(sch.InputError):
            sch.run(study, output / "missing" / "r.h5", comm=own, group_size=2)
        own.Free()

    for _ in range(2):
        three_runs()
    before, memory = holdings(comm), psutil.Process().memory_info().rss
    for _ in range(3):
        three_runs()
    after, grown = holdings(comm), psutil.Process().memory_info().rss - memory
    assert all(comm.allgather(after == before)), (before, after)
    assert max(comm.allgather(grown)) < 2000 * CELLS  # What one mesh and its solver hold.
