"""Steps batches of Fourier series. A state is the coefficients of u, as pairs of floats.

Each increment is spread evenly over its step, which converges to the Stratonovich solution.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from parallel_sch.engines.base import Engine, Fates
from parallel_sch.engines.fourier.equations import Equations, Given
from parallel_sch.engines.fourier.fields import FourierFields
from parallel_sch.engines.fourier.stepping import take_step, weights_for
from parallel_sch.model.outcome import Outcome
from parallel_sch.model.profiles import Profile
from parallel_sch.model.projection import nodes

if TYPE_CHECKING:
    from mpi4py import MPI

    from parallel_sch.study import Study

_MAX_SUBSTEPS = 2000
_POINTS_TOGETHER = 2**13  # With more, the work arrays leave the cache.
_SAMPLED_POINTS = 2**12


class FourierEngine(Engine):
    def __init__(self, study: Study, cells: int, comm: MPI.Intracomm | None = None) -> None:
        super().__init__(study, cells, comm)
        self._waves = (cells + 1) // 2
        self._equations = Equations(study, cells)
        self._weights = functools.cache(self._weights_for)

    @classmethod
    def batch_size(cls) -> int:
        return 32

    def start(self, profile: Profile) -> np.ndarray:
        x = nodes(max(_SAMPLED_POINTS, 4 * self.cells), self.study.domain.length)
        return self.state_for(profile.velocity(x))

    def state_for(self, u: np.ndarray) -> np.ndarray:
        return fft.rfft(u, norm="forward")[: self._waves].copy().view(float)

    def fields(self, states: np.ndarray) -> FourierFields:
        domain, series = self.study.domain, np.ascontiguousarray(states).view(complex)
        u = fft.irfft(series, self.cells, norm="forward")
        return FourierFields(u, domain.length, domain.alpha, series)

    def advance(
        self,
        states: np.ndarray,
        kicks: np.ndarray,
        first_step: int = 0,
        strengths: np.ndarray | None = None,
    ) -> Fates:
        fates, size = Fates.none(len(states)), max(4, _POINTS_TOGETHER // self.cells)
        strengths = np.zeros(len(states)) if strengths is None else strengths
        series, dt = states.view(complex), self.study.time.step
        with np.errstate(all="ignore"):
            for first in range(0, len(states), size):
                rows = np.arange(first, min(first + size, len(states)))
                u = series[rows]
                for step in range(kicks.shape[1]):
                    given = self._equations.given(kicks[rows, step], strengths[rows])
                    u, reasons = self._step(u, given, (first_step + step) * dt)
                    if (has_failed := reasons != 0).any():
                        fates.reason[rows[has_failed]] = reasons[has_failed]
                        fates.failed[rows[has_failed]] = first_step + step
                        rows, u = rows[~has_failed], u[~has_failed]
                        if not len(rows):
                            break
                series[rows] = u
        return fates

    def _step(self, u: np.ndarray, given: Given, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Each member takes as many sub-steps as it needs, so its bits are its own."""
        equations, dt = self._equations, self.study.time.step
        rate, pace = equations.rate_and_pace(u, given, time)
        counts = np.maximum(np.ceil(pace * dt), 1)
        reasons = np.where(counts > _MAX_SUBSTEPS, Outcome.OUTGROWN.value, 0)
        counts = np.where(counts <= _MAX_SUBSTEPS, counts, 1).astype(int)
        distinct = sorted(set(counts.tolist()))
        weights = np.array([self._weights(count) for count in distinct])
        which, sizes = np.searchsorted(distinct, counts), dt / counts[:, None]
        for part in range(distinct[-1]):
            rows = slice(None) if part < distinct[0] else np.flatnonzero(counts > part)
            own, size = u[rows], sizes[rows]
            rate_at = functools.partial(self._rate, given.of(rows), time + part * size, size)
            first = rate_at(own, 0) if part else rate
            u[rows] = take_step(own, first, rate_at, weights, which[rows])
        equations.translate(u, given)
        is_finite = np.isfinite(u.sum(axis=1) + pace)
        return u, np.where(is_finite, reasons, Outcome.NOT_FINITE.value)

    def _rate(
        self, given: Given, began: np.ndarray, size: np.ndarray, u: np.ndarray, share: float
    ) -> np.ndarray:
        return self._equations.rate(u, given, began + share * size)

    def _weights_for(self, count: int) -> np.ndarray:
        return weights_for(self._equations.decay, self.study.time.step / count)
