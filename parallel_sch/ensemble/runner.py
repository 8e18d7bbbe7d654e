"""Runs, resumes or extends a study."""

from __future__ import annotations

import copy
import dataclasses
import math
import os
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from parallel_sch import trust
from parallel_sch.engines import Engine, engine_class
from parallel_sch.ensemble import schedule
from parallel_sch.ensemble.calls import Call, collective
from parallel_sch.ensemble.checkpoints import Checkpoints
from parallel_sch.ensemble.exchange import Exchange, RootExchange, Stop, WorkerExchange
from parallel_sch.ensemble.groups import Place, split
from parallel_sch.ensemble.worker import Worker
from parallel_sch.errors import AccuracyWarning, InputError, InputWarning, StoppedEarly, writing
from parallel_sch.results import Results
from parallel_sch.results.claim import claim
from parallel_sch.results.opening import is_hdf5
from parallel_sch.results.preparation import Preparation, prepare
from parallel_sch.results.records import Records
from parallel_sch.results.scratch import Scratch
from parallel_sch.results.studies import StudyLike, as_study
from parallel_sch.results.visibility import appearance, wait_until_visible
from parallel_sch.results.writer import is_parallel, open_writer
from parallel_sch.runtime.alone import Alone
from parallel_sch.runtime.mpi import SETTING_UP, aborting, together
from parallel_sch.runtime.progress import Progress
from parallel_sch.runtime.stopping import Deadline, interruptible
from parallel_sch.study import Study

if TYPE_CHECKING:
    from mpi4py import MPI


@dataclasses.dataclass(frozen=True)
class _RunCall(Call):
    output: Path
    group_size: int
    shard: tuple[int, int]
    overwrite: bool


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
    """Compute a study into a results file. If the file holds part of it, compute only the rest.

    SIGUSR1, SIGTERM or Ctrl-C saves the work so far, and raises `StoppedEarly` on all ranks. A
    member that fails raises nothing, so look at the `status` of the results.

    Args:
        study: The study, or anything that `load_study` can read.
        output: The results file.
        comm: An MPI communicator, all of whose ranks make this call. Without one, this process
            works alone.
        group_size: The number of ranks that share the resolutions of each member.
        shard: With `(i, n)`, compute only every nth member, from member i.
        max_time: Stop after this many seconds, as if on a signal.
        overwrite: Replace the file if it exists.
        progress: Show a progress bar.
    """

    def read_arguments() -> _RunCall:
        path = Path(output).expanduser().resolve()
        return _RunCall(Deadline(max_time), as_study(study), path, group_size, shard, overwrite)

    with collective(comm, read_arguments) as (world, call, held):
        with together(world):
            schedule.count_groups(world.size, call.group_size)
            engine_type = engine_class(call.study.solver.engine)
            teams = schedule.make_teams(
                call.study.domain.cells, call.group_size, engine_type.shares_resolution
            )
        place = held.enter_context(split(world, teams))
        held.callback(engine_type.free_memory, place.team)
        with together(world), together(place.team, SETTING_UP):
            engine_type.check(call.study, place.team)

        parallel = is_parallel(call.output) and not isinstance(world, Alone)
        with together(world):
            prepared = _prepare(call, teams, parallel, held) if world.rank == 0 else None
        start, stop = _shared(prepared, call.study, world), None
        if world.bcast(start.members.any()):
            stop = _compute(call, start, engine_type, place, parallel, progress)
        with together(world):
            finished = _finish(call.output, start, stop, output) if world.rank == 0 else None
        return _shared(finished, call.study, world).results


def _prepare(
    call: _RunCall, teams: list[schedule.Team], parallel: bool, held: ExitStack
) -> Preparation:
    """On the root: claim the file for as long as `held` lasts, and make it ready."""
    study, path = call.study, call.output
    members = schedule.shard_members(study, call.shard)
    _warn_of_idle_ranks(study, teams)
    # The results file that a study came from may be added to, but not started afresh.
    is_resumed = not call.overwrite and is_hdf5(path)
    held.enter_context(claim(path, spare=study.inputs, may_replace=is_resumed))
    with interruptible():
        for issue in trust.foreseen(study):
            warnings.warn(issue.text, AccuracyWarning, stacklevel=3)
        return prepare(path, study, members, call.overwrite, "mpio" if parallel else "serial")


def _shared(start: Preparation | None, study: Study, comm: MPI.Intracomm) -> Preparation:
    """The root's, on every rank. Its list of members and any given increments do not travel."""
    key = "noise.increments"

    def light(results: Results) -> Results:
        results, tables = copy.copy(results), dict(results.study.tables)
        tables.pop(key, None)
        results.study = dataclasses.replace(results.study, tables=tables)
        return results

    if start is not None:
        comm.bcast(
            Preparation(light(start.results), np.zeros(0, bool), [*map(light, start.earlier)])
        )
        return start
    received: Preparation = comm.bcast(None)
    if key in study.tables:
        cast(dict, received.results.study.tables)[key] = study.tables[key]
    return received


def _warn_of_idle_ranks(study: Study, teams: list[schedule.Team]) -> None:
    if not teams[-1].cells:
        message = (
            f"{teams[-1].ranks} rank(s) of each group will be idle: the {study.solver.engine} "
            f"engine cannot spread {len(study.domain.cells)} resolution(s) over so many"
        )
        warnings.warn(message, InputWarning, stacklevel=4)


def _compute(
    call: _RunCall,
    start: Preparation,
    engine_type: type[Engine],
    place: Place,
    parallel: bool,
    show_progress: bool,
) -> Stop | None:
    """Compute the root's `start.members`, keeping its `start.results.status` up to date."""
    results, members, world = start.results, start.members, place.world
    study, path = results.study, call.output

    def commit(records: Records) -> int:
        assert writer is not None
        writer.commit(records)
        return len(records.members)

    def settle() -> None:
        assert writer is not None
        for batch, status in writer.settle():
            checkpoints.discard(batch)
            results.status[tuple(batch.T)] = status
            if (deterministic := study.deterministic_index) is not None and deterministic in batch[
                :, 0
            ]:
                results.status[deterministic] = results.status[deterministic, 0]

    if parallel and world.size > 1:  # Opening is collective, and hangs if it fails on one rank.
        with together(world):
            expected = appearance(results.path) if world.rank == 0 else None
        expected = world.bcast(expected)
        with together(world), interruptible():
            wait_until_visible(results.path, expected)
    with together(world, SETTING_UP if parallel else math.inf):
        writer = open_writer(results, world, parallel)
    with together(world), ExitStack() as stack:
        if writer is not None:
            stack.callback(writer.close)  # Collective, so every error below must be on all ranks.
        with together(world):
            checkpoints = Checkpoints(path, study)
            exchange: Exchange = WorkerExchange(world)
            if writer is not None and world.rank == 0:
                writer.reset_statuses(results.status)  # Damaged members stop claiming to be done.
                groups = world.size // place.group.size
                batches = schedule.make_batches(study, members, groups, engine_type.batch_size())
                count = int(members.sum())
                work = count * sum(study.domain.cells) * study.clock.steps
                progress = Progress(path.name, count, work, show_progress)
                stack.callback(progress.close)
                computes = schedule.root_computes(groups)
                exchange = RootExchange(
                    world, batches, commit, progress, call.deadline, settle, computes
                )
            worker = Worker(start, engine_type, place, exchange, writer, checkpoints)
        with aborting(world):
            worker.work()
    return exchange.stop


def _finish(path: Path, start: Preparation, stop: Stop | None, name: object) -> Preparation:
    """On the root: the results as they now stand, unless the run was cut short."""
    results = start.results
    to_do = int(np.sum(start.members & ~results.computed_mask()))
    if not to_do and results.path != path:
        with writing(path):
            results.path = results.path.replace(path)
    if not to_do and (start.members.any() or start.earlier):
        Scratch(path, results.study).clear(keep_longer_runs=True)
    results.take_in_own_writing()

    if stop and stop.failure:
        if isinstance(error := stop.failure.error, InputError):
            raise InputError(f"{error}. Finished members are kept: mend this and run again")
        raise stop.failure.raised_by(1)
    if stop and to_do:
        raise StoppedEarly(f"stopped by {stop.cause}, with {to_do} member(s) of {name} to do")
    return Preparation(results, np.zeros(0, bool), [])
