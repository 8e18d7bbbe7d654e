"""One solution as arrays, without a file or a launcher."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_sch.engines import engine_class
from parallel_sch.ensemble import stepping
from parallel_sch.errors import InputError
from parallel_sch.model.outcome import REASONS
from parallel_sch.model.projection import nodes
from parallel_sch.model.series import SERIES
from parallel_sch.study import Member, Study, read_study


@dataclass(frozen=True)
class Solution:
    """One strength and realisation at one resolution. Values after an early end are NaN."""

    x: np.ndarray
    snapshot_times: np.ndarray
    u: np.ndarray
    """Shaped (snapshot, x)."""
    times: np.ndarray
    diagnostics: dict[str, np.ndarray]
    """The series of a results file, such as "nu" and "energy", at `times`."""
    W: np.ndarray
    """Shaped (time, mode)."""
    breaking_time: float
    failure: str | None


def solve(
    study: Study, *, strength: float | None = None, realisation: int = 0, cells: int | None = None
) -> Solution:
    """Solve once: by default at the study's first non-zero strength and finest resolution.

    `u` is given at the study's snapshots, or at the start and end if it has none.
    """
    if realisation < 0:
        raise InputError(f"realisation must be 0 or more; it is {realisation}")
    if strength is None:
        strength = next(filter(None, study.noise.strengths), 0.0)
    overrides: dict[str, Any] = {
        "noise.strengths": [strength],
        "noise.realisations": realisation + 1,
        "domain.cells": [max(study.domain.cells) if cells is None else cells],
        "time.snapshots": study.time.snapshots or [0.0, study.time.end],
    }
    study = read_study(study, overrides)
    engine_type = engine_class(study.solver.engine)
    engine_type.check(study)
    engine = engine_type(study, study.domain.cells[0])
    (trajectory,) = stepping.start(engine, [Member(0, realisation)])
    for _ in stepping.advance(engine, [trajectory]):
        pass

    failure = None
    if trajectory.outcome.is_failure:
        failure = f"{REASONS[trajectory.outcome]} at t = {trajectory.end_time:g}"
        warnings.warn(failure, RuntimeWarning, stacklevel=2)
    diagnostics = dict(zip(SERIES, trajectory.series, strict=True))
    if trajectory.peakons.size:
        diagnostics["p"], diagnostics["q"] = trajectory.peakons
    clock = study.clock
    return Solution(
        x=nodes(engine.cells, study.domain.length),
        snapshot_times=clock.times(clock.snapshot_steps),
        u=trajectory.snapshots,
        times=clock.sample_times,
        diagnostics=diagnostics,
        W=study.path(realisation).after(clock.sample_steps),
        breaking_time=trajectory.breaking_time,
        failure=failure,
    )
