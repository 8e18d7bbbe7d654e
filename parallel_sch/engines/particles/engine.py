"""Turns a profile into particles, and particles into a field."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from parallel_sch.engines.base import Ending, Engine
from parallel_sch.engines.particles import kernel
from parallel_sch.engines.particles.noise_table import noise_table
from parallel_sch.jit import compiled
from parallel_sch.model.fields import Field, PeakonField
from parallel_sch.model.outcome import Outcome

if TYPE_CHECKING:
    from mpi4py import MPI

    from parallel_sch.study import Study


class ParticleEngine(Engine):
    mesh_free = True

    def __init__(self, study: Study, cells: int, comm: MPI.Intracomm | None = None) -> None:
        super().__init__(study, cells, comm)
        self._sizes = length, _ = study.domain.length, study.domain.alpha
        self._table = noise_table(study.noise_modes, length)
        p, given = study.profile.particles(cells)
        order = np.argsort(given % length)
        q = given[order] % length
        self._start = np.concatenate([p[order], np.diff(q, append=q[0] + length), q[:1]])
        self._tracked = (
            (np.argsort(order), given - given % length) if study.initial.peakons else None
        )

    def initial_state(self) -> np.ndarray:
        return self._start.copy()

    def advance(self, states: Sequence[np.ndarray], kicks: np.ndarray) -> list[Ending | None]:
        advance = compiled(kernel.advance)
        constants = self._table, *self._sizes, self.study.time.step
        endings = [
            advance(state, np.ascontiguousarray(path), *constants)
            for state, path in zip(states, kicks, strict=True)
        ]
        return [Ending(Outcome(outcome), steps) if outcome else None for outcome, steps in endings]

    def field(self, state: np.ndarray) -> Field:
        p, gaps = state[:-1].reshape(2, -1)
        sums = kernel.Sums(*np.empty((3, len(p))))
        compiled(kernel.sum_peakons)(state, *self._sizes, sums)
        q = state[-1] + np.concatenate([[0.0], np.cumsum(gaps[:-1])])
        return PeakonField(
            p, q, gaps, sums.behind, sums.ahead, *self._sizes, self.cells, self._tracked
        )
