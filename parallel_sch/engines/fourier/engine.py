"""Steps batches of Fourier series. A state is the coefficients of u, as pairs of floats.

Each increment is spread evenly over its step. That is the Wong-Zakai approximation (1965), which
converges to the Stratonovich solution. It leaves an ordinary differential equation for ETDRK4.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from parallel_sch.engines.base import Engine, StepStatus
from parallel_sch.engines.fourier import etdrk4
from parallel_sch.engines.fourier.equations import Equations, StepData
from parallel_sch.engines.fourier.fields import FourierFields
from parallel_sch.model.outcome import Outcome
from parallel_sch.model.profiles import Profile
from parallel_sch.model.projection import nodes
from parallel_sch.study.coefficients import Coefficients

if TYPE_CHECKING:
    from mpi4py import MPI

    from parallel_sch.study import Study

_MAX_SUBSTEPS = 2000  # in one step. A member that needs more has outgrown the step.
_POINTS_TOGETHER = 2**13  # With more, the work arrays leave the cache.
_FEWEST_TOGETHER = 4  # members, which share the cost of each call
_SAMPLED_POINTS = 2**12  # at least, on which the series of a profile is found


class FourierEngine(Engine):
    def __init__(self, study: Study, cells: int, comm: MPI.Intracomm | None = None) -> None:
        super().__init__(study, cells, comm)
        self._waves = (cells + 1) // 2
        self._equations = Equations(study, cells)
        self._shared_table = functools.cache(self._table_for)

    @classmethod
    def batch_size(cls) -> int:
        return 32

    def start(self, profile: Profile) -> np.ndarray:
        x = nodes(max(_SAMPLED_POINTS, 4 * self.cells), self.study.domain.length)
        return self.state_for(profile.velocity(x))

    def state_for(self, u: np.ndarray) -> np.ndarray:
        return fft.rfft(u, norm="forward")[: self._waves].copy().view(float)

    def fields(self, states: np.ndarray) -> FourierFields:
        domain = self.study.domain
        series = np.ascontiguousarray(states).view(complex)
        u = fft.irfft(series, self.cells, norm="forward")
        return FourierFields(u, domain.length, domain.alpha, series)

    def advance(
        self,
        states: np.ndarray,
        increments: np.ndarray,
        first_step: int = 0,
        coefficients: Coefficients | None = None,
    ) -> StepStatus:
        status = StepStatus.none(len(states))
        coefficients = coefficients or Coefficients.typical(self.study, len(states))
        series = states.view(complex)
        together = max(_FEWEST_TOGETHER, _POINTS_TOGETHER // self.cells)
        with np.errstate(all="ignore"):
            for first in range(0, len(states), together):
                rows = np.arange(first, min(first + together, len(states)))
                u = series[rows]
                own = self._equations.member_data(coefficients.take(rows))
                for step in range(increments.shape[1]):
                    data = self._equations.step_data(increments[rows, step], own)
                    outcomes = self._take_step(u, data, (first_step + step) * self.study.time.step)
                    if (has_failed := outcomes != 0).any():
                        status.reason[rows[has_failed]] = outcomes[has_failed]
                        status.failed[rows[has_failed]] = first_step + step
                        rows = rows[~has_failed]
                        u = u[~has_failed]
                        own = own.take(~has_failed)
                        if not len(rows):
                            break
                series[rows] = u
        return status

    def _take_step(self, u: np.ndarray, data: StepData, time: float) -> np.ndarray:
        """Advance u in place, and return each member's Outcome.

        Each takes as many sub-steps as it needs, so its result does not depend on the others.
        """
        dt = self.study.time.step
        N_of_u, substep_rate = self._equations.nonlinear_and_substep_rate(u, data, time)
        wanted = np.maximum(np.ceil(substep_rate * dt), 1)
        substeps = np.where(wanted <= _MAX_SUBSTEPS, wanted, 1).astype(int)
        lengths = dt / substeps[:, None]
        tables, which = self._tables(data.members.viscosity, substeps)

        fewest = substeps.min()
        for taken in range(substeps.max()):
            rows = slice(None) if taken < fewest else np.flatnonzero(substeps > taken)
            start = u[rows]
            h = lengths[rows]
            N = functools.partial(self._nonlinear, data.take(rows), time + taken * h, h)
            if taken:
                N_of_u = N(start, 0)
            u[rows] = etdrk4.step(start, N_of_u, N, tables, which[rows])
        self._equations.translate(u, data)

        outcomes = np.where(wanted > _MAX_SUBSTEPS, Outcome.OUTGROWN.value, 0)
        is_finite = np.isfinite(u.sum(axis=1) + substep_rate)
        return np.where(is_finite, outcomes, Outcome.NOT_FINITE.value)

    def _nonlinear(
        self, data: StepData, began: np.ndarray, h: np.ndarray, u: np.ndarray, share: float
    ) -> np.ndarray:
        return self._equations.nonlinear(u, data, began + share * h)

    def _tables(self, viscosity: np.ndarray, substeps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of ETDRK4, and which of them is each member's."""
        if self.study.random_viscosity:
            tables = etdrk4.tables(viscosity, self._equations.k, self.study.time.step / substeps)
            return tables, np.arange(len(tables))
        distinct = sorted(set(substeps.tolist()))
        tables = np.array([self._shared_table(count) for count in distinct])
        return tables, np.searchsorted(distinct, substeps)

    def _table_for(self, substeps: int) -> np.ndarray:
        viscosity = np.array([self.study.equation.viscosity], float)
        h = np.array([self.study.time.step / substeps])
        return etdrk4.tables(viscosity, self._equations.k, h)[0]
