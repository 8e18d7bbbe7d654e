"""A communicator of one process that needs no MPI.

A process that has started Open MPI can no longer launch mpiexec, so a script that only calls `run`
must not start it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    from mpi4py import MPI


class Alone:
    """A stand-in for as much of mpi4py's Intracomm as a run or a Simulation uses."""

    rank = 0
    size = 1

    def Dup(self) -> Alone:
        return self

    def Split(self, color: int, key: int) -> Alone:
        return self

    def Free(self) -> None:
        """Do nothing, as there is nothing to release."""

    def bcast(self, value: Any) -> Any:
        return value

    def allreduce(self, value: Any, op: Any) -> Any:
        return value

    def gather(self, value: Any) -> list[Any]:
        return [value]

    allgather = gather

    def alltoall(self, values: list[Any]) -> list[Any]:
        return values

    def iprobe(self, tag: int) -> bool:
        return False


def or_alone(comm: MPI.Intracomm | None) -> MPI.Intracomm:
    """Give a caller's communicator, or the stand-in if there is none."""
    return comm or cast("MPI.Intracomm", Alone())
