"""Runs, resumes or extends a study."""

from __future__ import annotations

import copy
import dataclasses
import os
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from parallel_sch import trust
from parallel_sch.engines import Engine, engine_for
from parallel_sch.ensemble import schedule
from parallel_sch.ensemble.checkpoints import Checkpoints
from parallel_sch.ensemble.exchange import Exchange, RootExchange, Stop, WorkerExchange
from parallel_sch.ensemble.groups import Place, communicator_for, split
from parallel_sch.ensemble.worker import Worker
from parallel_sch.errors import AccuracyWarning, InputError, InputWarning, StoppedEarly, writing
from parallel_sch.results import Results
from parallel_sch.results.claim import claim
from parallel_sch.results.opening import is_hdf5
from parallel_sch.results.preparation import Start, prepare
from parallel_sch.results.records import Records
from parallel_sch.results.scratch import Scratch
from parallel_sch.results.studies import StudyLike, as_study
from parallel_sch.results.visibility import appearance, wait_until_visible
from parallel_sch.results.writer import is_parallel, open_writer
from parallel_sch.runtime.alone import Alone
from parallel_sch.runtime.mpi import aborting, together
from parallel_sch.runtime.progress import Progress
from parallel_sch.runtime.stopping import Deadline, catching_signals, interruptible
from parallel_sch.study import Study

if TYPE_CHECKING:
    from mpi4py import MPI


def run(
    study: StudyLike,
    output: str | os.PathLike[str],
    *,
    comm: MPI.Intracomm | None = None,
    group_size: int = 1,
    shard: tuple[int, int] = (0, 1),
    max_time: float | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Results:
    """Compute what the file `output` lacks of `study`, and return its results.

    Every rank of `comm` makes the same call; without one, this process works alone. `group_size`
    ranks share each member. `shard=(i, n)` takes every n-th member from the i-th. SIGUSR1, SIGTERM,
    Ctrl-C or `max_time` seconds raise StoppedEarly on all ranks, once the work so far is saved.
    """
    deadline, path = Deadline(max_time), Path(output).expanduser().resolve()
    study = as_study(study)
    comm = communicator_for(study, comm)
    parallel = is_parallel(path) and not isinstance(comm, Alone)
    with catching_signals(), aborting(comm), ExitStack() as held:
        with together(comm):
            schedule.count_groups(comm.size, group_size)
            members = schedule.shard_members(study, shard)
            engine_type = engine_for(study)
            teams = schedule.make_teams(
                study.domain.cells, group_size, engine_type.shares_resolution
            )

        start = None
        with together(comm):
            if comm.rank == 0:
                _warn_of_idle_ranks(study, teams)
                # The results file that a study came from may be added to, but not started afresh.
                is_resumed = not overwrite and is_hdf5(path)
                held.enter_context(claim(path, spare=study.inputs, may_replace=is_resumed))
                with interruptible():
                    for doubt in trust.foreseen(study):
                        warnings.warn(doubt.text, AccuracyWarning, stacklevel=2)
                    start = prepare(
                        path, study, members, overwrite, "mpio" if parallel else "serial"
                    )
        start, stop = _shared(start, study, comm), None
        if comm.bcast(start.members.any()):
            with split(comm, teams) as place:
                stop = _compute(path, start, engine_type, place, parallel, deadline, progress)
        with together(comm):
            finished = _finish(path, start) if comm.rank == 0 else None
        start = _shared(finished, study, comm)
        stop, to_do = comm.bcast((stop, int(start.members.sum())))

    if stop and stop.is_error:
        raise InputError(f"{stop.cause}. Finished members are kept: mend this and run again")
    if stop and to_do:
        raise StoppedEarly(f"stopped by {stop.cause}, with {to_do} member(s) of {output} to do")
    return start.results


def _shared(start: Start | None, study: Study, comm: MPI.Intracomm) -> Start:
    """The root's, on every rank. Its list of members and any given increments do not travel."""
    key = "noise.increments"

    def light(results: Results) -> Results:
        results, tables = copy.copy(results), dict(results.study.tables)
        tables.pop(key, None)
        results.study = dataclasses.replace(results.study, tables=tables)
        return results

    if start is not None:
        comm.bcast(Start(light(start.results), np.zeros(0, bool), [*map(light, start.earlier)]))
        return start
    received: Start = comm.bcast(None)
    if key in study.tables:
        cast(dict, received.results.study.tables)[key] = study.tables[key]
    return received


def _warn_of_idle_ranks(study: Study, teams: list[schedule.Team]) -> None:
    if not teams[-1].cells:
        message = (
            f"{teams[-1].ranks} rank(s) of each group will be idle: the {study.solver.engine} "
            f"engine cannot spread {len(study.domain.cells)} resolution(s) over so many"
        )
        warnings.warn(message, InputWarning, stacklevel=3)


def _compute(
    path: Path,
    start: Start,
    engine_type: type[Engine],
    place: Place,
    parallel: bool,
    deadline: Deadline,
    show_progress: bool,
) -> Stop | None:
    """Compute the root's `start.members`, keeping its `start.results.status` up to date."""
    results, members, world = start.results, start.members, place.world
    study, checkpoints = results.study, Checkpoints(path, results.study)

    def commit(records: Records) -> int:
        assert writer is not None
        writer.commit(records)
        return len(records.members)

    def settle() -> None:
        assert writer is not None
        for batch, status in writer.settle():
            checkpoints.discard(batch)
            results.status[tuple(batch.T)] = status
            if (quiet := study.quiet) is not None and quiet in batch[:, 0]:
                results.status[quiet] = results.status[quiet, 0]

    if parallel and world.size > 1:  # Opening is collective, and hangs if it fails on one rank.
        expected = world.bcast(appearance(results.path) if world.rank == 0 else None)
        with together(world), interruptible():
            wait_until_visible(results.path, expected)
    with ExitStack() as stack:
        with together(world):
            writer = stack.enter_context(open_writer(results, world, parallel))
            if writer is not None and world.rank == 0:
                writer.reset_statuses(results.status)  # Damaged members stop claiming to be done.
        exchange: Exchange = WorkerExchange(world)
        if world.rank == 0:
            groups = world.size // place.group.size
            batches = schedule.make_batches(study, members, groups, engine_type.batch_size())
            count = int(members.sum())
            work = count * sum(study.domain.cells) * study.clock.steps
            progress = Progress(path.name, count, work, show_progress)
            computes = schedule.root_computes(groups)
            exchange = RootExchange(world, batches, commit, progress, deadline, settle, computes)
        Worker(start, engine_type, place, exchange, writer, checkpoints).work()
    return exchange.stop


def _finish(path: Path, start: Start) -> Start:
    """The results as they now stand, and the members that are still to do."""
    results, to_do = start.results, start.members & ~start.results.computed_mask()
    if not to_do.any() and results.path != path:
        with writing(path):
            results.path = results.path.replace(path)
    if not to_do.any() and (start.members.any() or start.earlier):
        Scratch(path, results.study).clear(keep_longer_runs=True)
    results.take_in_own_writing()
    return Start(results, to_do, [])
