"""Runs an estimate in rounds: the root plans jobs, and they are dealt out as members are."""

from __future__ import annotations

import os
import time
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from parallel_sch.engines import engine_for
from parallel_sch.ensemble.exchange import Exchange, RootExchange, Stop, Work, WorkerExchange
from parallel_sch.ensemble.groups import communicator_for
from parallel_sch.ensemble.schedule import root_computes
from parallel_sch.errors import AccuracyWarning, InputError, StoppedEarly
from parallel_sch.estimation import resuming, sampling
from parallel_sch.estimation.answer import Estimate
from parallel_sch.estimation.coordinator import Coordinator
from parallel_sch.estimation.jobs import Job, Report
from parallel_sch.estimation.journal import Journal
from parallel_sch.estimation.ledger import Ledger, Unfinished
from parallel_sch.estimation.problem import Problem
from parallel_sch.results.claim import claim
from parallel_sch.results.opening import is_estimate
from parallel_sch.results.studies import StudyLike, as_study
from parallel_sch.runtime.mpi import aborting, together
from parallel_sch.runtime.stopping import TIME_LIMIT, Deadline, catching_signals

if TYPE_CHECKING:
    from mpi4py import MPI


class _Stopping(Exception):
    """Ends the job in hand."""


def estimate(
    study: StudyLike,
    quantity: str,
    absolute: float | None = None,
    relative: float | None = None,
    output: str | os.PathLike[str] | None = None,
    comm: MPI.Intracomm | None = None,
    max_time: float | None = None,
    *,
    overwrite: bool = False,
    progress: bool = False,
    pilot_only: bool = False,
) -> Estimate:
    """The mean of a formula, or the probability of a comparison, to within either tolerance.

    Every rank of `comm` makes the same call, and the answer does not depend on how many there are.
    The work is kept in `output`, from which the same call, or a tighter tolerance, goes on. After
    `max_time` seconds it returns what it has. A signal raises StoppedEarly. `pilot_only` goes just
    far enough to fill in each finding's `seconds_left`, and writes nothing.
    """
    deadline, study = Deadline(max_time), as_study(study)
    path = None if output is None else Path(output).expanduser().resolve()
    comm = communicator_for(study, comm)
    with catching_signals(), aborting(comm), ExitStack() as held:
        root = None
        with together(comm):
            problem = Problem(study, quantity, absolute, relative)
            engine_for(study)
            if comm.rank == 0:
                ledger = _opened(held, problem, path, overwrite, pilot_only)
                written = None if pilot_only else path
                root = Coordinator(problem, ledger, written, comm.size, progress, pilot_only)
                held.callback(root.end_progress)

        stop, world = None, comm.Dup()
        while not stop:
            with together(world):
                has_work = root.plan_round() if root else None
            if not world.bcast(has_work):
                break
            stop = world.bcast(_round(problem, root, world, deadline))
        if stop and stop.is_error:
            world.Free()
            raise InputError(stop.cause)
        with together(world):
            answer = root.conclude() if root else None
        found: Estimate = world.bcast(answer)
        world.Free()

    if stop and stop.cause != TIME_LIMIT:
        raise StoppedEarly(f"stopped by {stop.cause}, at {found!r}")
    for warning in () if pilot_only else found.warnings:
        warnings.warn(warning, AccuracyWarning, stacklevel=2)
    return found


def _opened(
    held: ExitStack, problem: Problem, path: Path | None, overwrite: bool, pilot_only: bool
) -> Ledger:
    """Claim the file for as long as `held` lasts, and take up any work that is in it."""
    if path and not pilot_only:
        held.enter_context(claim(path, problem.study.inputs, is_estimate(path) and not overwrite))
    if not (path and path.exists()) or overwrite:
        return Ledger()
    ledger = resuming.take_up(path, problem)
    if not pilot_only:
        resuming.keep_earlier_work(path)
    return ledger


def _round(
    problem: Problem, root: Coordinator | None, world: MPI.Intracomm, deadline: Deadline
) -> Stop | None:
    exchange: Exchange = WorkerExchange(world)
    if root:
        computes = root_computes(world.size)
        exchange = RootExchange(world, root.tasks(), root.enter, root, deadline, computes=computes)
    finished = None
    while task := exchange.trade(finished):
        finished, (job, so_far) = None, task
        with exchange.stopping_on_error():
            finished = _attempt(problem, job, so_far, exchange)
    exchange.finish()
    return exchange.stop


def _attempt(
    problem: Problem, job: Job, so_far: Unfinished, exchange: Exchange
) -> tuple[Job, Report | Unfinished] | None:
    """The job's report, or how far it had got at a stop. None if it got no further."""

    def attend(has_worked: bool) -> None:
        exchange.report(Work(int(has_worked), 0))
        exchange.poll()
        if exchange.stop:
            raise _Stopping

    began, journal = time.process_time() - so_far.seconds, Journal(attend, so_far.journal)
    try:
        levels, seed = problem.levels(job.strength), problem.study.noise.seed
        result, missing = sampling.do(levels, job, seed, journal)
    except _Stopping:
        unfinished = Unfinished(journal.saved(), time.process_time() - began)
        return (job, unfinished) if journal.has_advanced else None
    return job, Report(result, missing, time.process_time() - began)
