"""Runs members that are given as rows of normals, on any level."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from parallel_sch import trust
from parallel_sch.engines import Engine, build_engine
from parallel_sch.engines.catalogue import member_seconds
from parallel_sch.estimation import observation
from parallel_sch.estimation.journal import Journal
from parallel_sch.estimation.levels import Levels
from parallel_sch.estimation.observation import Missing, Observations, Observer
from parallel_sch.estimation.question import variables_of
from parallel_sch.simulation.recording import Recording
from parallel_sch.study import read_study
from parallel_sch.study.conditions import Condition

_RESCUES = 3  # finer levels on which a member that fails is tried again
_FIRST_BLOCK_SECONDS = 0.02  # by the catalogue. A search makes thousands of such short runs.
_SIGN_SAMPLES = 32  # at which members are looked at for signs
_SIGN_TOLERANCE = 0.05  # The levels measure what signs only estimate, unless it is gross.


class RaisedSign(NamedTuple):
    sentence: str
    persists: bool
    """Whether no finer level will be free of it."""


class Members:
    def __init__(self, levels: Levels, journal: Journal, routes: Iterable[Condition] = ()) -> None:
        """The variables of the `routes` are observed too."""
        self.levels = levels
        self._journal = journal
        self._names = levels.question.variables | variables_of(routes)
        self.missing = Missing()
        """Of all the values so far."""

    def observe(self, level: int, normals: np.ndarray) -> Observations:
        size = self.levels.batch(level)
        batches = (normals[first : first + size] for first in range(0, len(normals), size))
        return np.concatenate([self._rescued(level, batch, _RESCUES) for batch in batches])

    def values(self, records: Observations) -> np.ndarray:
        """The quantity, or NaN in a member that gives none."""
        values, missing = observation.values(self.levels.question, records)
        self.missing += missing
        return values

    def _rescued(self, level: int, normals: np.ndarray, rescues: int) -> Observations:
        """A member that fails counts as what finer levels make of it, along the same path.

        That is still a function of its normals, so the sum over the levels stays right.
        """
        records = self._journal.batch(partial(self._run, level, normals))
        if rescues and (again := observation.spoilt_by_failure(records)).any():
            finer = self.levels.layout.refined(normals[again], None)
            records[again] = self._rescued(level + 1, finer, rescues - 1)
        return records

    def _run(self, level: int, normals: np.ndarray) -> Observations:
        recording = self._recording(self.levels.engine(level), normals)
        observer = Observer(self.levels.question, self._names, self.levels.monitoring(level))
        self._journal.advance(recording, observer.is_decided)
        return observer.observe(recording)

    def signs(self, level: int, normals: np.ndarray) -> list[RaisedSign]:
        """The signs of a wrong answer in these members that bear on the quantity."""
        levels = self.levels
        stride = max(1, levels.steps(level) // _SIGN_SAMPLES)
        changes = {"diagnostics.keep": None, "time.sample_every": stride * levels.step(level)}
        study = read_study(levels.study(level), changes)
        engine = build_engine(study, quietly=True)
        recording = self._recording(engine, normals)
        self._journal.advance(recording)
        recording.failure_reason[:] = 0  # Failures are counted in full among the missing values.

        monitor = trust.AccuracyMonitor(study, _SIGN_TOLERANCE)
        monitor.observe(next(recording.evidence(recording.final_fields())))
        persists = {sign.name: sign.persists for sign in monitor.signs}
        return [
            RaisedSign(issue.text, persists[issue.sign])
            for issue in monitor.issues()
            if issue.biased and levels.question.needs & set(issue.quantities)
        ]

    def _recording(self, engine: Engine, normals: np.ndarray) -> Recording:
        dw = self.levels.increments(engine.study.clock.steps, normals)
        members = np.column_stack([np.zeros(len(normals), int), np.arange(len(normals))])
        start = self.levels.layout.start(normals)
        step_seconds = len(normals) * member_seconds(engine.study, engine.cells) / dw.shape[1]
        return Recording(
            engine,
            members,
            paths=lambda rows, first, last: dw[rows, first:last],
            normals=start,
            first_block=max(1, int(_FIRST_BLOCK_SECONDS / step_seconds)),
        )
