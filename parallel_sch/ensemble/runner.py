"""Runs or resumes a study."""

from __future__ import annotations

import os
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from parallel_sch.engines import Engine, engine_class
from parallel_sch.ensemble import schedule
from parallel_sch.ensemble.checkpoints import Checkpoints
from parallel_sch.ensemble.exchange import Exchange, RootExchange, Stop, WorkerExchange
from parallel_sch.ensemble.groups import Place, split
from parallel_sch.ensemble.mpi import aborting, start_mpi, together
from parallel_sch.ensemble.progress import Progress
from parallel_sch.ensemble.stopping import Deadline, catching_signals
from parallel_sch.ensemble.worker import Worker
from parallel_sch.errors import InputError, InputWarning, StoppedEarly
from parallel_sch.results import Results, open_results
from parallel_sch.results.claim import claim
from parallel_sch.results.layout import provenance
from parallel_sch.results.merge import combine
from parallel_sch.results.record import Record
from parallel_sch.results.writer import driver, open_writer
from parallel_sch.study import Member, Study

if TYPE_CHECKING:
    from mpi4py import MPI


def run(
    study: Study,
    output: str | os.PathLike[str],
    *,
    comm: MPI.Intracomm | None = None,
    group_size: int = 1,
    shard: tuple[int, int] = (0, 1),
    max_time: float | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Results:
    """Compute the members of `study` that the file `output` lacks, and return its results.

    Every rank of `comm` makes the same call; without one, this process works alone. `group_size`
    ranks share each member. `shard=(i, n)` takes every n-th member from the i-th. SIGUSR1, SIGTERM,
    Ctrl-C or `max_time` seconds raise StoppedEarly on all ranks, once the work so far is saved.
    """
    deadline = Deadline(max_time)
    if comm is None:
        comm = start_mpi().COMM_SELF
    path = Path(output).resolve()
    with catching_signals(), aborting(comm), ExitStack() as held:
        with together(comm):
            schedule.count_groups(comm.size, group_size)
            members = schedule.shard_members(study, shard)
            engine_type = engine_class(study.solver.engine)
            engine_type.check(study)
            teams = schedule.make_teams(
                study.domain.cells, group_size, engine_type.shares_resolution
            )

        with together(comm):
            if comm.rank == 0:
                _warn_of_idle_ranks(study, teams)
                held.enter_context(claim(path))
                results = _prepare(path, study, engine_type, overwrite)
                members = results.lacking(members)
        attributes, status, to_do = comm.bcast(
            (results.attributes, results.status, len(members)) if comm.rank == 0 else None
        )
        results, stop = Results(path, study, attributes, status), None
        if to_do:
            with split(comm, teams) as place:
                stop = _compute(results, members, engine_type, place, deadline, progress)
            if comm.rank == 0 and not (members := results.lacking(members)):
                Checkpoints(path, study).clear()
        results.status, stop, to_do = comm.bcast((results.status, stop, len(members)))

    if stop and stop.is_error:
        raise InputError(f"{stop.cause}. Finished members are kept: mend this and run again")
    if stop and to_do:
        raise StoppedEarly(f"stopped by {stop.cause}, with {to_do} member(s) of {output} to do")
    return results


def resumable(path: Path, study: Study) -> Results:
    """The results at `path`, provided that `study` is theirs or only adds realisations."""
    try:
        stored = open_results(path)
    except InputError as error:
        raise InputError(f"{error}. Choose another file, or pass --overwrite") from None
    keys = study.differences(stored.study)
    if study.noise.realisations > stored.study.noise.realisations:
        keys.remove("noise.realisations")
    if keys:
        raise InputError(
            f"{path} holds a different study: it differs in {', '.join(keys)}. "
            "Choose another file, or pass --overwrite to start afresh"
        )
    return stored


def _prepare(path: Path, study: Study, engine_type: type[Engine], overwrite: bool) -> Results:
    attributes = provenance(study, engine_type.mesh_free, driver())
    if overwrite or not path.exists():
        Checkpoints(path, study).clear()
        return combine(path, study, attributes, [])
    stored = resumable(path, study)
    if study.noise.realisations > stored.study.noise.realisations:
        return combine(path, study, attributes, [stored])
    if not stored.finished and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    return stored


def _warn_of_idle_ranks(study: Study, teams: list[schedule.Team]) -> None:
    if not teams[-1].cells:
        message = (
            f"{teams[-1].ranks} rank(s) of each group will be idle: the {study.solver.engine} "
            f"engine cannot spread {len(study.domain.cells)} resolution(s) over so many"
        )
        warnings.warn(message, InputWarning, stacklevel=3)


def _compute(
    results: Results,
    members: list[Member],
    engine_type: type[Engine],
    place: Place,
    deadline: Deadline,
    show_progress: bool,
) -> Stop | None:
    """Compute `members`, keeping `results.status` up to date. Only the root's are looked at."""
    study, world = results.study, place.world
    checkpoints = Checkpoints(results.path, study)

    def commit(records: list[Record]) -> None:
        assert writer is not None
        writer.commit(records)
        checkpoints.discard(record.member for record in records)
        for record in records:
            member = record.member
            results.status[member.strength, study.realisations_of(member)] = record.status

    with ExitStack() as stack:
        with together(world):
            writer = stack.enter_context(open_writer(results.path, study, world))
            if writer is not None and world.rank == 0:
                writer.reset_statuses(results.status)  # Damaged members stop claiming to be done.
        exchange: Exchange = WorkerExchange(world)
        if world.rank == 0:
            groups = world.size // place.group.size
            batches = schedule.make_batches(study, members, groups, engine_type.batch_size())
            work = len(members) * sum(study.domain.cells) * study.clock.steps
            progress = Progress(results.path.name, len(members), work, show_progress)
            exchange = RootExchange(world, batches, commit, progress, deadline)
        Worker(study, engine_type, place, exchange, writer, checkpoints).work()
    return exchange.stop
