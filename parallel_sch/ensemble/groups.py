"""Splits a communicator into groups, which own members, and teams, which own resolutions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple, cast

from parallel_sch.engines.catalogue import ENGINES
from parallel_sch.ensemble.schedule import Team, count_groups
from parallel_sch.runtime.alone import Alone
from parallel_sch.runtime.mpi import start_mpi
from parallel_sch.study import Study

if TYPE_CHECKING:
    from mpi4py import MPI


class Place(NamedTuple):
    """Where this rank stands. Rank 0 of the world leads its group and its team too."""

    world: MPI.Intracomm
    group: MPI.Intracomm
    team: MPI.Intracomm
    cells: tuple[int, ...]


def communicator_for(study: Study, comm: MPI.Intracomm | None) -> MPI.Intracomm:
    """Without one, this process works alone, and starts MPI only if its engine must."""
    if comm is not None:
        return comm
    needs_mpi = ENGINES[study.solver.engine].needs_mpi
    return start_mpi().COMM_SELF if needs_mpi else cast("MPI.Intracomm", Alone())


@contextmanager
def split(comm: MPI.Intracomm, teams: Sequence[Team]) -> Iterator[Place]:
    team_of_rank = [index for index, team in enumerate(teams) for _ in range(team.ranks)]
    count_groups(comm.size, len(team_of_rank))
    group_index, rank_in_group = divmod(comm.rank, len(team_of_rank))
    team_index = team_of_rank[rank_in_group]

    world = comm.Dup()  # so that our messages never meet the caller's
    group = cast("MPI.Intracomm", world.Split(group_index, rank_in_group))
    team = cast("MPI.Intracomm", group.Split(team_index, rank_in_group))
    yield Place(world, group, team, teams[team_index].cells)
    # Not in a finally block: freeing is collective, and an exception may be this rank's alone.
    for communicator in team, group, world:
        communicator.Free()
