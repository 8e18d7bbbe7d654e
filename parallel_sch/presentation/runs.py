"""What a run has done and what it will do, laid out for reading."""

from __future__ import annotations

import collections
import datetime
import itertools
import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from parallel_sch.notebook import PlainText
from parallel_sch.results import Results, Status
from parallel_sch.results.studies import StudyLike, as_study
from parallel_sch.study import Study
from parallel_sch.wording import counted, listed

if TYPE_CHECKING:
    from parallel_sch.ensemble.dry_run import RunPlan


def counts(status: np.ndarray) -> str:
    pending = np.sum(status == Status.PENDING)
    done = np.sum(status == Status.DONE)
    failed = np.sum(status == Status.FAILED)
    tally = f"{counted(done, 'member')} done, {failed} failed"
    return f"unfinished, {tally}, {pending} pending" if pending else tally


def outcome(results: Results) -> str:
    """Say what a run came to."""
    is_old = not results.newly_computed and results.status.any()
    return counts(results.status) + (". None was new, so no step was taken" if is_old else "")


def missing(results: Results) -> str:
    lines = ["Missing members:"]
    for strength, row in zip(results.study.noise.strengths, results.status, strict=True):
        if pending := np.flatnonzero(row == Status.PENDING).tolist():
            lines.append(f"  strength {strength:g}: realisations {_ranges(pending)}")
    return "\n".join(lines)


def plan(
    study: StudyLike,
    output: str | os.PathLike[str] | None = None,
    *,
    ranks: int = 1,
    group_size: int = 1,
    shard: tuple[int, int] = (0, 1),
) -> str:
    """Time a few steps, and describe how a run would go on so many `ranks`, as `--dry-run` does.

    The other arguments are those of `run`. What the `output` already holds is left out.
    """
    from parallel_sch.ensemble import dry_run

    own = as_study(study)
    resumed = None if output is None else Path(output).expanduser()
    return PlainText(_plan(own, dry_run.plan(own, resumed, ranks, group_size, shard)))


def _plan(study: Study, plan: RunPlan) -> str:
    noise = study.noise
    clock = study.clock
    sizes = collections.Counter(plan.batches)
    teams = "; ".join(
        f"{counted(team.ranks, 'rank')} on resolution {'+'.join(map(str, team.cells))}"
        if team.cells
        else f"{counted(team.ranks, 'rank')} idle"
        for team in plan.teams
    )
    idle = max(0, plan.groups - len(plan.batches))
    lines = {
        "Engine": study.solver.engine,
        "Members": f"{plan.members} of {study.member_count} to compute, from "
        f"{counted(noise.realisations, 'realisation')} at strength {listed(noise.strengths)}",
        "Each member": f"{clock.steps} steps, {len(clock.sample_steps)} samples and "
        f"{counted(len(clock.snapshot_steps), 'snapshot')}, at resolution "
        f"{listed(study.domain.cells)}",
        "Groups": f"{plan.groups}{f' ({idle} idle)' if idle else ''}, each with {teams}",
        "Batches": ", ".join(
            f"{count} of {counted(size, 'member')}" for size, count in sizes.items()
        )
        or "none",
        "File size": f"{plan.file_bytes / 1e6:,.1f} MB",
        "Estimated time": f"{datetime.timedelta(seconds=math.ceil(plan.seconds))}, "
        "plus start-up, from a short calibration on this core",
    }
    return "\n".join(f"{name + ':':<16}{text}" for name, text in lines.items())


def _ranges(numbers: list[int]) -> str:
    """Write numbers as ranges, as in 0-3, 7, 9-10."""
    runs = (list(run) for _, run in itertools.groupby(enumerate(numbers), lambda x: x[1] - x[0]))
    return ", ".join(f"{r[0][1]}-{r[-1][1]}" if len(r) > 1 else str(r[0][1]) for r in runs)
