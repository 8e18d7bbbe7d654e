"""One solution as arrays, without a file or a launcher."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parallel_sch import trust
from parallel_sch.diagnostics import Sampled, declared
from parallel_sch.engines import engine_for
from parallel_sch.errors import AccuracyWarning, InputError
from parallel_sch.model.outcome import describe_failure
from parallel_sch.results.studies import StudyLike, as_study
from parallel_sch.simulation.recording import Recording
from parallel_sch.simulation.simulation import narrowed
from parallel_sch.study import Member


@dataclass(frozen=True, repr=False)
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
    u_final: np.ndarray = field(default_factory=lambda: np.empty(0))
    event_times: dict[str, float] = field(default_factory=dict)
    """Such as "peakon_time". NaN means not by the end."""
    warnings: list[str] = field(default_factory=list)
    """Reasons to distrust the solution, each with its remedy."""
    parameters: dict[str, float] = field(default_factory=dict)
    """The draw of each random one."""

    def __repr__(self) -> str:
        state = self.failure or f"{len(self.warnings)} warning(s)"
        return f"<Solution on {len(self.x)} points to t = {self.times[-1]:g}: {state}>"

    @property
    def peakon_time(self) -> float:
        return self.event_times["peakon_time"]


def solve(
    study: StudyLike,
    *,
    strength: float | None = None,
    realisation: int = 0,
    cells: int | None = None,
) -> Solution:
    """Solve once: by default at the study's first non-zero strength and finest resolution.

    `u` is given at the study's snapshots, or at the start and end if it has none.
    """
    if realisation < 0:
        raise InputError(f"realisation must be 0 or more; it is {realisation}")
    study = as_study(study)
    kept = {name for sampled in declared(study, Sampled) for name in sampled.descriptions}
    # The signs of a wrong answer need every series.
    overrides: dict[str, Any] = {"noise.realisations": realisation + 1, "diagnostics.keep": None}
    if not len(study.clock.snapshot_steps):
        overrides["time.snapshots"] = [0.0, study.time.end]
    study = narrowed(study, strength, cells, **overrides)
    recording = Recording(engine_for(study)(study, study.domain.cells[0]), [Member(0, realisation)])
    for _ in recording.advance():
        pass

    series = {name: values[0] for name, values in recording.series.items() if name in kept}
    failure = describe_failure(
        recording.failure_reason[0],
        recording.failure_time[0],
        study.starts.describe_realisation(realisation),
    )
    if failure:
        warnings.warn(failure, RuntimeWarning, stacklevel=2)
    fields = recording.final_fields()
    doubts = trust.sentences(trust.Hearing(study).hear(next(recording.evidence(fields))).doubts())
    for doubt in doubts:
        warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    events = {name: float(times[0]) for name, times in recording.event_times().items()}
    clock = study.clock
    return Solution(
        x=study.grid(recording.cells),
        snapshot_times=clock.times(clock.snapshot_steps),
        u=recording.snapshots[0],
        times=clock.sample_times,
        diagnostics=series,
        W=study.path(realisation).after(clock.sample_steps),
        breaking_time=events.pop("breaking_time"),
        failure=failure,
        u_final=fields["u_final"][0],
        event_times=events,
        warnings=doubts,
        parameters={n: float(recording.draws[f"parameter_{n}"][0]) for n in study.scope.random},
    )
