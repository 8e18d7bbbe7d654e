"""The whole history of one member, which its figures are drawn from."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from parallel_sch.results import Results, Status
from parallel_sch.results.format.variables import snapshots_name
from parallel_sch.study import Member, Study
from parallel_sch.trust import AccuracyIssue
from parallel_sch.wording import member_label


@dataclass(frozen=True)
class Trajectory:
    study: Study
    strength: float
    realisation: int
    series: Mapping[str, np.ndarray]
    """Each diagnostic, shaped (resolution, time) and then by any axis of its own."""
    snapshots: np.ndarray
    """The wave at the finest resolution, shaped (snapshot, x)."""
    breaking_time: float
    has_failed: bool
    doubts: Sequence[AccuracyIssue]
    unit: str = ""
    """What a resolution counts, if there are several."""

    @classmethod
    def in_file(cls, results: Results, member: Member) -> Trajectory:
        study = results.study
        names = [name for name, v in results.variables.items() if v.dimensions[1:2] == ("time",)]
        waves = snapshots_name(max(study.domain.cells))
        has_waves = waves in results.variables
        with results.held_open():
            return cls(
                study=study,
                strength=study.noise.strengths[member.strength],
                realisation=member.realisation,
                series={name: results.member(name, *member) for name in names},
                snapshots=results.member(waves, *member) if has_waves else np.empty((0, 0)),
                breaking_time=results.member("breaking_time", *member)[
                    np.argmax(study.domain.cells)
                ],
                has_failed=results.status[member] == Status.FAILED,
                doubts=results.doubts,
                unit=results.method.unit,
            )

    @property
    def label(self) -> str:
        name = member_label(self.strength, self.realisation, self.study.starts.is_random)
        return f"{name} (failed)" if self.has_failed else name

    @property
    def has_stopped(self) -> bool:
        """Whether it ended when it broke."""
        return self.study.solver.stops_at_breaking and not math.isnan(self.breaking_time)

    @property
    def x(self) -> np.ndarray:
        return self.study.grid(max(self.study.domain.cells))

    @property
    def snapshot_times(self) -> np.ndarray:
        return self.study.clock.times(self.study.clock.snapshot_steps)

    def finest(self, name: str) -> np.ndarray:
        return self.series[name][np.argmax(self.study.domain.cells)]
