"""Hands batches of Fourier series to the kernel. A state is the coefficients of u, as floats."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from parallel_sch.engines.base import Engine, StepStatus
from parallel_sch.engines.catalogue import dealiased_points
from parallel_sch.engines.fourier import kernel
from parallel_sch.engines.fourier.fft import lanes_for
from parallel_sch.engines.fourier.fields import FourierFields
from parallel_sch.engines.fourier.forcing import Forcing
from parallel_sch.engines.fourier.setting import make_setting
from parallel_sch.engines.fourier.workspace import FourierWork, make_work
from parallel_sch.jit import check_processor, compiled, vector_bits
from parallel_sch.jit.lanes import members_in_lanes
from parallel_sch.model.profiles import Profile
from parallel_sch.model.projection import nodes
from parallel_sch.study.coefficients import Coefficients

if TYPE_CHECKING:
    from mpi4py import MPI

    from parallel_sch.study import Study

_VECTORS_IN_A_BATCH = 8  # which share the cost of each call
_SAMPLED_POINTS = 2**12  # at least, on which the series of a profile is found


class FourierEngine(Engine):
    def __init__(self, study: Study, cells: int, comm: MPI.Intracomm | None = None) -> None:
        super().__init__(study, cells, comm)
        self._waves = (cells + 1) // 2
        self._points = dealiased_points(cells)
        self._setting = make_setting(study, self._waves, self._points)
        self._forcing = Forcing(study, self._setting, self._points) if study.forcing else None
        self._work = functools.cache(self._allocate)

    @classmethod
    def batch_size(cls) -> int:
        return _VECTORS_IN_A_BATCH * vector_bits() // 64

    @classmethod
    def check(cls, study: Study, comm: MPI.Intracomm | None = None) -> None:
        check_processor()

    def start(self, profile: Profile) -> np.ndarray:
        x = nodes(max(_SAMPLED_POINTS, 4 * self.cells), self.study.domain.length)
        return self.state_for(profile.velocity(x))

    def state_for(self, u: np.ndarray) -> np.ndarray:
        return fft.rfft(u, norm="forward")[: self._waves].copy().view(float)

    def fields(self, states: np.ndarray) -> FourierFields:
        domain = self.study.domain
        series = np.ascontiguousarray(states).view(complex)
        return FourierFields(series, self.cells, domain.length, domain.alpha)

    def advance(
        self,
        states: np.ndarray,
        increments: np.ndarray,
        first_step: int = 0,
        coefficients: Coefficients | None = None,
    ) -> StepStatus:
        status = StepStatus.none(len(states))
        coefficients = coefficients or Coefficients.typical(self.study, len(states))
        numbers = self._forcing.numbers(coefficients) if self._forcing else np.empty((0, 0))
        batch = kernel.Batch(
            states,
            np.ascontiguousarray(increments),
            coefficients.viscosity / self._setting.unit,
            numbers,
            status.reason,
            status.failed,
            first_step,
        )
        width = lanes_for(len(states), self._points)
        members = members_in_lanes(len(states), width)
        work = self._work(numbers.shape[1], width)
        compiled(kernel.advance, str(width))(self._setting, work, batch, members)
        return status

    def _allocate(self, numbers: int, width: int) -> FourierWork:
        work = make_work(self._setting, self._points, len(self.study.driving.modes), numbers, width)
        return self._forcing.tied_to(work) if self._forcing else work
