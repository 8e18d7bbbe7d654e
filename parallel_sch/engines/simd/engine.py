"""Packs members into vectors for the kernel, and unpacks them."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from parallel_sch.engines.base import Fates, MeshEngine
from parallel_sch.engines.simd import kernel, operators
from parallel_sch.jit import compiled, vector_bits

if TYPE_CHECKING:
    from mpi4py import MPI

    from parallel_sch.study import Study


class SimdEngine(MeshEngine):
    def __init__(self, study: Study, cells: int, comm: MPI.Intracomm | None = None) -> None:
        super().__init__(study, cells, comm)
        self._scheme = operators.scheme(study, cells)
        self._stencils = operators.noise_stencils(study, self.modes)
        # Kept from block to block: fresh memory would cost a page fault every few cells.
        self._arrays = functools.lru_cache(maxsize=1)(self._allocate)

    @classmethod
    def batch_size(cls) -> int:
        """One register of single-precision corrections."""
        return vector_bits() // 32

    def advance(self, states: np.ndarray, kicks: np.ndarray, first_step: int = 0) -> Fates:
        members = len(states)
        width = min(self.batch_size(), 1 << (members - 1).bit_length())
        work, noise = self._arrays(width)
        stencils = None if noise is None else self._stencils
        if noise is None:
            # Summed mode by mode: a matrix product may round differently for different shapes.
            terms = (kicks[..., [j]] * shift for j, shift in enumerate(self._stencils[0, :, 0]))
            kicks = functools.reduce(np.add, terms)

        endings = np.zeros((members, 2))
        advance = compiled(kernel.advance, f"{width}_{'constant' if noise is None else 'varying'}")
        advance(self._scheme, work, stencils, noise, states, np.ascontiguousarray(kicks), endings)
        reason, step = endings.T
        failed = np.where(reason, first_step + step, np.nan)
        return Fates(reason.astype("i1"), failed, np.full(members, np.nan))

    def _allocate(self, width: int) -> tuple[operators.Work, np.ndarray | None]:
        constant = self.study.has_constant_noise
        noise = None if constant else operators.allocate(4 * self.cells, width, np.float64)
        return operators.work_arrays(self.cells, self.modes.shape[1], width), noise
