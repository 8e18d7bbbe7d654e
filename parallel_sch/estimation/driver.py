"""Runs an estimate in rounds: the root plans jobs, and they are dealt out as members are."""

from __future__ import annotations

import os
import warnings
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from parallel_sch.engines import engine_for
from parallel_sch.ensemble.exchange import Exchange, RootExchange, Stop, Work, WorkerExchange
from parallel_sch.ensemble.groups import communicator_for
from parallel_sch.ensemble.schedule import root_computes
from parallel_sch.errors import AccuracyWarning, InputError, StoppedEarly
from parallel_sch.estimation.answer import Estimate, describe
from parallel_sch.estimation.jobs import Finding, Job, Report
from parallel_sch.estimation.ledger import Ledger
from parallel_sch.estimation.problem import Problem
from parallel_sch.results.claim import claim
from parallel_sch.results.opening import is_estimate
from parallel_sch.results.studies import StudyLike, as_study
from parallel_sch.runtime.mpi import aborting, together
from parallel_sch.runtime.progress import Progress
from parallel_sch.runtime.stopping import TIME_LIMIT, Deadline, catching_signals

if TYPE_CHECKING:
    from mpi4py import MPI

# Keys that bear on no job. Strengths may come and go, as each has its own.
_IDLE_KEYS = {"noise.strengths", "noise.realisations", "noise.step"}
_IDLE_KEYS |= {"solver.spacing", "solver.stretch"}
_IDLE_KEYS |= {"diagnostics.keep", "diagnostics.window", "time.snapshots", "time.snapshot_every"}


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
        with together(comm):
            problem = Problem(study, quantity, absolute, relative)
            engine_for(study)
            ledger = Ledger(study, quantity, problem.tolerance)
            if comm.rank == 0 and path and not pilot_only:
                held.enter_context(claim(path, study.inputs, is_estimate(path) and not overwrite))
            if comm.rank == 0 and path and path.exists() and not overwrite:
                _take_up(ledger, path)
        path, stop, world = None if pilot_only else path, None, comm.Dup()
        while not stop:
            with together(world):
                title = _plan(problem, ledger, path, pilot_only) if world.rank == 0 else None
            if not world.bcast(title):
                break
            shown = Progress(
                title or "",
                len(ledger.pending),
                len(ledger.pending),
                progress and world.rank == 0,
                "jobs",
            )
            stop = world.bcast(_round(problem, ledger, path, world, deadline, shown))
        with together(world):
            ledger.save(path if world.rank == 0 and not (stop and stop.is_error) else None)
        found = world.bcast(Estimate.of(problem, ledger) if world.rank == 0 else None)
        world.Free()

    if stop and stop.is_error:
        raise InputError(stop.cause)
    if stop and stop.cause != TIME_LIMIT:
        raise StoppedEarly(f"stopped by {stop.cause}, at {found!r}")
    for warning in () if pilot_only else found.warnings:
        warnings.warn(warning, AccuracyWarning, stacklevel=2)
    return found


def _take_up(ledger: Ledger, path: Path) -> None:
    try:
        stored = Ledger.load(path)
        keys = sorted(set(ledger.study.differences(stored.study)) - _IDLE_KEYS)
        if (ledger.study.given.time.sample_every is None) != (
            stored.study.given.time.sample_every is None
        ):
            keys.append("time.sample_every")
        if "".join(stored.quantity.split()) != "".join(ledger.quantity.split()):
            raise InputError(f"{path} holds an estimate of {stored.quantity}")
        if keys:
            raise InputError(f"{path} holds a different study: it differs in {', '.join(keys)}")
    except InputError as error:
        raise InputError(
            f"{error}. Choose another file, or pass --overwrite to destroy it"
        ) from None
    ledger.done = stored.done
    # A round that was planned for another tolerance may no longer be needed, but leaves no gaps.
    ledger.planned = [job for job in stored.planned if job.strength in ledger.study.noise.strengths]


def _plan(problem: Problem, ledger: Ledger, path: Path | None, pilot_only: bool) -> str | None:
    """Plan the next round, if the last is over. Returns its title, or None if there is no more."""
    findings = {xi: problem.assess(xi, ledger.done) for xi in problem.study.noise.strengths}
    if pilot_only:
        findings = {xi: found for xi, found in findings.items() if not _knows_cost(found)}
    if not ledger.pending or pilot_only:
        ledger.planned = [job for found in findings.values() for job in found.jobs]
    ledger.save(path)
    if not ledger.pending:
        return None
    strength = ledger.pending[0].strength
    return f"ξ = {strength:g}: {describe(findings[strength])}"


def _knows_cost(found: Finding) -> bool:
    """It does once the next jobs are on levels that have been tried."""
    return all(job.number for job in found.jobs)


def _round(
    problem: Problem,
    ledger: Ledger,
    path: Path | None,
    world: MPI.Intracomm,
    deadline: Deadline,
    progress: Progress,
) -> Stop | None:
    def commit(finished: tuple[Job, Report]) -> int:
        ledger.done[finished[0]] = finished[1]
        exchange.report(Work(1, 0))
        ledger.save(path, only_if_due=True)
        return 1

    def attend() -> None:
        exchange.poll()
        if exchange.stop:
            raise _Stopping

    exchange: Exchange = WorkerExchange(world)
    if world.rank == 0:
        computes = root_computes(world.size)
        exchange = RootExchange(
            world, ledger.pending, commit, progress, deadline, computes=computes
        )
    finished = None
    while job := exchange.trade(finished):
        finished = None
        with suppress(_Stopping), exchange.stopping_on_error():
            finished = job, problem.do(job, attend)
    exchange.finish()
    return exchange.stop
