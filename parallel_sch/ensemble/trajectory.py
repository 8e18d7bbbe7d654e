"""One member at one resolution, and how the resolutions make up a member's record."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parallel_sch.engines import Engine
from parallel_sch.model.outcome import Outcome
from parallel_sch.model.series import SERIES, formation_time, mesh_indicators
from parallel_sch.results import layout
from parallel_sch.results.record import Record, member_checksum
from parallel_sch.study import Member, Study


@dataclass
class Trajectory:
    """The state after `step` steps and all that has been recorded so far. The rest is NaN."""

    member: Member
    cells: int
    step: int
    state: np.ndarray
    series: np.ndarray  # (diagnostic, sample)
    peakons: np.ndarray  # (p or q, sample, peakon)
    snapshots: np.ndarray  # (snapshot, x)
    outcome: Outcome = Outcome.UNENDED
    end_time: float = np.nan  # of the outcome

    @classmethod
    def start(cls, engine: Engine, member: Member) -> Trajectory:
        clock = engine.study.clock
        samples = len(clock.sample_steps)
        peakons = layout.tracked_peakons(engine.study, engine.mesh_free)
        shapes = (
            (len(SERIES), samples),
            (2, samples, peakons),
            (len(clock.snapshot_steps), engine.cells),
        )
        series, tracks, snapshots = (np.full(shape, np.nan) for shape in shapes)
        return cls(member, engine.cells, 0, engine.initial_state(), series, tracks, snapshots)

    @property
    def breaking_time(self) -> float:
        return self.end_time if self.outcome == Outcome.BROKE else np.nan

    def is_over(self, study: Study) -> bool:
        return self.outcome != Outcome.UNENDED or self.step == study.clock.steps


def member_record(
    study: Study, mesh_free: bool, parts: Sequence[Trajectory], snapshot_crcs: list[int]
) -> Record:
    """Join a member's trajectories, which are given in the order of `domain.cells`."""
    member, clock = parts[0].member, study.clock
    series = dict(zip(SERIES, np.stack([part.series for part in parts], axis=1), strict=True))
    p, q = np.stack([part.peakons for part in parts], axis=1)
    width = study.diagnostics.formation_width
    assert width is not None
    values = series | {
        "p": p,
        "q": q,
        "formation_time": formation_time(series["peak_width"], clock.sample_times, width),
        "breaking_time": [part.breaking_time for part in parts],
        "failure_reason": 0,
    }
    if failures := [part for part in parts if part.outcome.is_failure]:
        first = min(failures, key=lambda part: part.end_time)
        values |= {
            "failure_time": first.end_time,
            "failure_cells": first.cells,
            "failure_reason": first.outcome,
        }
    elif not mesh_free:
        values |= mesh_indicators(series, study.dx, clock.window_samples)

    diagnostics = {
        name: np.asarray(values.get(name, np.nan), variable.dtype)
        for name, variable in layout.member_variables(study, mesh_free).items()
    }
    noisy = study.is_noisy(member)
    path = study.path(member.realisation).after(clock.sample_steps) if noisy else None
    snapshots = {part.cells: part.snapshots for part in parts if part.snapshots.size}
    checksum = member_checksum(diagnostics, path, snapshot_crcs)
    return Record(member, diagnostics, path, snapshots, checksum)
