"""One solution as arrays, without a file or a launcher."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parallel_sch import trust
from parallel_sch.diagnostics import Sampled, declared
from parallel_sch.engines import build_engine
from parallel_sch.errors import AccuracyWarning, InputError
from parallel_sch.model.outcome import describe_failure
from parallel_sch.notebook import ByName, Reported
from parallel_sch.results.studies import StudyLike, as_study
from parallel_sch.simulation.recording import Recording
from parallel_sch.study import Member, Study, read_study
from parallel_sch.wording import counted


@dataclass(frozen=True, repr=False)
class Solution(Reported):
    """One member at one resolution, as `solve` returns it. Values after an early end are NaN."""

    _supported = (
        "x snapshot_times u u_final times diagnostics W breaking_time peakon_time event_times "
        "parameters failure warnings study"
    )

    x: np.ndarray
    """The points at which the wave is given."""
    snapshot_times: np.ndarray
    """The study's snapshot times, or the start and the end if it has none."""
    u: np.ndarray
    """The wave at the snapshot times, shaped (snapshot, x)."""
    times: np.ndarray
    """The times at which the diagnostics were sampled."""
    diagnostics: dict[str, np.ndarray]
    """Each series at the sample times, by its name, such as "energy"."""
    W: np.ndarray
    """The Brownian path at the sample times, shaped (time, mode)."""
    breaking_time: float
    """When the wave first broke. It is NaN if it did not, or if the engine is not `particles`."""
    failure: str | None
    """Why the member failed, or None if it did not."""
    u_final: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The wave at the final time."""
    event_times: dict[str, float] = field(default_factory=dict)
    """The time of each other event, such as "peakon_time". It is NaN if the event did not come."""
    warnings: list[str] = field(default_factory=list)
    """Reasons to distrust the solution, each with its remedy."""
    parameters: dict[str, float] = field(default_factory=dict)
    """The value that was drawn for each random parameter."""
    study: Study | None = None
    """The study, at this member's strength and resolution."""
    realisation: int = 0
    doubts: list[trust.AccuracyIssue] = field(default_factory=list)

    def __repr__(self) -> str:
        state = self.failure or f"{counted(len(self.warnings), 'warning')}"
        return f"<Solution on {len(self.x)} points to t = {self.times[-1]:g}: {state}>"

    @property
    def peakon_time(self) -> float:
        """When a peakon first formed, or NaN if none did."""
        return self.event_times["peakon_time"]


def solve(
    study: StudyLike,
    *,
    strength: float | None = None,
    realisation: int = 0,
    cells: int | None = None,
) -> Solution:
    """Compute one member at one resolution, and return it as arrays. No file is written.

    Args:
        study: The study, or anything that `load_study` can read.
        strength: The strength of the noise, by default the study's first that is not zero.
        realisation: The number of the realisation, from 0.
        cells: The resolution, by default the study's finest.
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
    recording = Recording(build_engine(study), [Member(0, realisation)])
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
    doubts = trust.issues_in(next(recording.evidence(fields)))
    issues = trust.sentences(doubts)
    for issue in issues:
        warnings.warn(issue, AccuracyWarning, stacklevel=2)
    events = {name: float(times[0]) for name, times in recording.event_times().items()}
    drawn = {name: float(recording.draws[f"parameter_{name}"][0]) for name in study.scope.random}
    clock = study.clock
    return Solution(
        x=study.grid(recording.cells),
        snapshot_times=clock.times(clock.snapshot_steps),
        u=recording.snapshots[0],
        times=clock.sample_times,
        diagnostics=ByName(series),
        W=study.path(realisation).after(clock.sample_steps),
        breaking_time=events.pop("breaking_time"),
        failure=failure,
        u_final=fields["u_final"][0],
        event_times=ByName(events),
        warnings=issues,
        parameters=ByName(drawn),
        study=study,
        realisation=realisation,
        doubts=doubts,
    )


def narrowed(study: Study, strength: float | None, cells: int | None, **more: Any) -> Study:
    """The study at one strength and one resolution: by default the first noisy and the finest."""
    if strength is None:
        strength = next(filter(None, study.noise.strengths), 0.0)
    cells = max(study.domain.cells) if cells is None else cells
    return read_study(study, {"noise.strengths": [strength], "domain.cells": [cells]} | more)
