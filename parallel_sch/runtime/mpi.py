"""Starting MPI, and making sure that an error on one rank never leaves the others waiting."""

from __future__ import annotations

import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import mpi4py

from parallel_sch.errors import InputError, StoppedEarly
from parallel_sch.runtime.launcher import OPEN_MPI, launch
from parallel_sch.runtime.streams import stderr

if TYPE_CHECKING:
    from mpi4py import MPI


def _load() -> Any:
    """The module mpi4py.MPI, which need not be initialised."""
    try:
        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"no MPI library can be loaded ({str(error).splitlines()[0]}). Install one with "
            "`pip install mpich`, or load your cluster's MPI module"
        ) from None
    return MPI


def start_mpi() -> Any:
    """The module mpi4py.MPI, initialised."""
    mpi = _load()
    if not mpi.Is_initialized():
        # MPICH would abort here, with a message about PMI versions.
        if launch().launcher == OPEN_MPI and "MPICH" in library_name():
            raise _foreign_launcher()
        mpi.Init_thread()
    return mpi


def world_rank() -> int | None:
    """None unless MPI has been started and joins several processes."""
    mpi = sys.modules.get("mpi4py.MPI")
    is_running = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()
    return mpi.COMM_WORLD.rank if mpi and is_running and mpi.COMM_WORLD.size > 1 else None


def library_name() -> str:
    first_line = _load().Get_library_version().splitlines()[0]
    return " ".join(first_line.split(",")[0].strip("\0").split())


def world() -> MPI.Intracomm:
    """COMM_WORLD, provided that it holds all the processes that were launched."""
    comm = start_mpi().COMM_WORLD
    if comm.size == 1 < launch().size:
        raise _foreign_launcher()
    return comm


def _foreign_launcher() -> InputError:
    return InputError(
        f"{launch().launcher} started {launch().size} process(es), but each is alone: the "
        f"launcher does not belong to the MPI library in use ({library_name()}). Use that "
        "library's own mpiexec, or srun with the right --mpi option"
    )


@contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Collective. An InputError or StoppedEarly on any rank in the block is raised on all."""
    problem = None
    try:
        yield
    except (InputError, StoppedEarly) as error:
        problem = type(error), str(error)
    problem = comm.allreduce(problem, op=lambda first, second: first or second)
    if problem:
        kind, message = problem
        raise kind(message)


@contextmanager
def aborting(comm: MPI.Intracomm) -> Iterator[None]:
    """End the whole job on an unexpected exception. The expected ones come on every rank."""
    try:
        yield
    except (InputError, StoppedEarly):
        raise
    except BaseException:
        if comm.size == 1:
            raise
        stderr.write(f"Rank {comm.rank} failed.\n{traceback.format_exc()}\n")
        time.sleep(0.2)  # An abort can overtake the output that the launcher is forwarding.
        comm.Abort(1)
