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
from parallel_sch.ensemble.collector import Collector
from parallel_sch.ensemble.exchange import Exchange, RootExchange, Stop, WorkerExchange
from parallel_sch.ensemble.groups import Communicators, split
from parallel_sch.ensemble.worker import Worker
from parallel_sch.errors import AccuracyWarning, InputError, StoppedEarly, writing
from parallel_sch.results import Results
from parallel_sch.results.disk.claim import claim
from parallel_sch.results.disk.scratch import Scratch
from parallel_sch.results.disk.visibility import appearance, wait_until_visible
from parallel_sch.results.format.records import Records
from parallel_sch.results.opening import is_hdf5
from parallel_sch.results.preparation import Preparation, prepare
from parallel_sch.results.studies import StudyLike, as_study
from parallel_sch.results.writer import Writer, is_parallel, open_writer
from parallel_sch.runtime.alone import Alone
from parallel_sch.runtime.mpi import SETTING_UP, aborting, together
from parallel_sch.runtime.progress import Progress
from parallel_sch.runtime.stopping import Deadline, interruptible
from parallel_sch.study import Study
from parallel_sch.wording import counted

if TYPE_CHECKING:
    from mpi4py import MPI

_INCREMENTS = "noise.increments"
_NO_MEMBERS = np.zeros(0, bool)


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
    member that fails raises nothing, so look at the `status` of the results. The root gives an
    `AccuracyWarning` for each sign of a wrong answer, and the results keep those in `warnings`.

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
        # Split the ranks into groups, which own members, and teams, which own resolutions.
        with together(world):
            schedule.count_groups(world.size, call.group_size)
            engine_type = engine_class(call.study.solver.engine)
            teams = schedule.make_teams(
                call.study.domain.cells, call.group_size, engine_type.shares_resolution
            )
        comms = split(world, teams)
        held.callback(comms.free)
        held.callback(engine_type.free_memory, comms.team)
        with together(world), together(comms.team, SETTING_UP):
            engine_type.check(call.study, comms.team)

        # The root makes the file, or finds what it still lacks.
        parallel = is_parallel(call.output) and not isinstance(world, Alone)
        with together(world):
            on_root = _prepare(call, teams, parallel, held) if world.rank == 0 else None
        prepared = _broadcast(on_root, call.study, world)

        # The groups compute those members, and the root collects them.
        stop = None
        if world.bcast(prepared.members.any()):
            stop = _compute(call, prepared, engine_type, comms, parallel, progress)

        # The root clears up, and every rank gets the results.
        with together(world):
            on_root = _finish(call.output, prepared, stop, output) if world.rank == 0 else None
        return _broadcast(on_root, call.study, world).results


def _prepare(
    call: _RunCall, teams: list[schedule.Team], parallel: bool, held: ExitStack
) -> Preparation:
    """Claim the file on the root for as long as `held` lasts, and make it ready."""
    study = call.study
    path = call.output
    members = schedule.shard_members(study, call.shard)
    schedule.warn_of_idle_ranks(study, teams)
    schedule.warn_of_idle_resolutions(study)
    # The results file that a study came from may be added to, but not started afresh.
    is_resumed = not call.overwrite and is_hdf5(path)
    held.enter_context(claim(path, spare=study.inputs, may_replace=is_resumed))
    with interruptible():
        for issue in trust.foreseen(study):
            warnings.warn(issue.text, AccuracyWarning, stacklevel=3)
        return prepare(path, study, members, call.overwrite, "mpio" if parallel else "serial")


def _broadcast(prepared: Preparation | None, study: Study, comm: MPI.Intracomm) -> Preparation:
    """Give every rank the root's Preparation, without its members or any given increments."""
    if prepared is not None:
        earlier = [_without_increments(results) for results in prepared.earlier]
        comm.bcast(Preparation(_without_increments(prepared.results), _NO_MEMBERS, earlier))
        return prepared
    received: Preparation = comm.bcast(None)
    if _INCREMENTS in study.tables:
        cast(dict, received.results.study.tables)[_INCREMENTS] = study.tables[_INCREMENTS]
    return received


def _without_increments(results: Results) -> Results:
    tables = {key: table for key, table in results.study.tables.items() if key != _INCREMENTS}
    light = copy.copy(results)
    light.study = dataclasses.replace(results.study, tables=tables)
    return light


def _compute(
    call: _RunCall,
    prepared: Preparation,
    engine_type: type[Engine],
    comms: Communicators,
    parallel: bool,
    show_progress: bool,
) -> Stop | None:
    """Compute the members that the root has listed. Returns why they were stopped, if they were."""
    world = comms.world
    results = prepared.results
    study = results.study
    writer = _open_for_writing(results, world, parallel)
    with together(world), ExitStack() as stack:
        if writer is not None:
            stack.callback(writer.close)  # Collective, so every error below must be on all ranks.
        with together(world):
            checkpoints = Checkpoints(call.output, study)
            exchange: Exchange[np.ndarray, Records] = WorkerExchange(world)
            if writer is not None and world.rank == 0:
                writer.reset_statuses(results.status)  # Damaged members stop claiming to be done.
                groups = world.size // comms.group.size
                width = engine_type.batch_size()
                batches = schedule.make_batches(study, prepared.members, groups, width)
                progress = _progress(call.output, study, prepared.members, show_progress)
                stack.callback(progress.close)
                collector = Collector(batches, results, writer, checkpoints, progress)
                computes = schedule.root_computes(groups)
                exchange = RootExchange(world, collector, call.deadline, computes)
            worker = Worker(prepared, engine_type, comms, exchange, writer, checkpoints)
        with aborting(world):
            worker.work()
    return exchange.stop


def _open_for_writing(results: Results, world: MPI.Intracomm, parallel: bool) -> Writer | None:
    """Give every rank a Writer with parallel HDF5, and otherwise only the root."""
    if parallel and world.size > 1:  # Opening is collective, and hangs if it fails on one rank.
        with together(world):
            expected = appearance(results.path) if world.rank == 0 else None
        expected = world.bcast(expected)
        with together(world), interruptible():
            wait_until_visible(results.path, expected)
    with together(world, SETTING_UP if parallel else math.inf):
        return open_writer(results, world, parallel)


def _progress(path: Path, study: Study, members: np.ndarray, shown: bool) -> Progress:
    count = int(members.sum())
    cell_steps = count * sum(study.domain.cells) * study.clock.steps
    return Progress(path.name, count, cell_steps, shown)


def _finish(path: Path, prepared: Preparation, stop: Stop | None, name: object) -> Preparation:
    """Clear up on the root, and return the results as they stand, unless the run was cut short."""
    results = prepared.results
    to_do = int(np.sum(prepared.members & ~results.computed_mask()))
    if not to_do and results.path != path:
        with writing(path):
            results.path = results.path.replace(path)
    if not to_do and (prepared.members.any() or prepared.earlier):
        Scratch(path, results.study).clear(keep_longer_runs=True)
    results.take_in_own_writing()
    results.newly_computed = int(prepared.members.sum()) - to_do

    if stop and stop.failure:
        if isinstance(error := stop.failure.error, InputError):
            raise InputError(f"{error}. Finished members are kept: mend this and run again")
        raise stop.failure.raised_by(1)
    if stop and to_do:
        raise StoppedEarly(
            f"stopped by {stop.cause}, with {counted(to_do, 'member')} of {name} to do"
        )
    _warn_of_signs(results)
    return Preparation(results, _NO_MEMBERS, [])


def _warn_of_signs(results: Results) -> None:
    """Warn of the signs of a wrong answer, but for those that were foreseen and given already."""
    given = {issue.sign for issue in trust.foreseen(results.study)}
    for issue in results.doubts:
        if issue.biased and issue.sign not in given:
            warnings.warn(issue.text, AccuracyWarning, stacklevel=4)
