"""Packs members into vectors for the kernel, and unpacks them."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from parallel_sch.engines.base import Ending, MeshEngine
from parallel_sch.engines.simd import kernel, operators
from parallel_sch.engines.simd.lanes import allocate
from parallel_sch.jit import compiled, vector_bits
from parallel_sch.model.outcome import Outcome

if TYPE_CHECKING:
    from mpi4py import MPI

    from parallel_sch.study import Study


class SimdEngine(MeshEngine):
    def __init__(self, study: Study, cells: int, comm: MPI.Intracomm | None = None) -> None:
        super().__init__(study, cells, comm)
        sizes = study.domain.length, study.domain.alpha, study.time.step
        self._scheme = operators.scheme(cells, *sizes)
        self._stencils = operators.noise_stencils(self.modes, *sizes)
        # Kept from block to block: fresh memory would cost a page fault every few cells.
        self._arrays = functools.lru_cache(maxsize=1)(self._allocate)

    @classmethod
    def batch_size(cls) -> int:
        """One register of single-precision corrections."""
        return vector_bits() // 32

    def advance(self, states: Sequence[np.ndarray], kicks: np.ndarray) -> list[Ending | None]:
        members, steps, _ = kicks.shape
        width = 1 << (members - 1).bit_length()
        work, noise = self._arrays(width)
        work.u["lanes"][:, :members] = np.array(states).T
        work.u["lanes"][:, members:] = 0

        stencils = None if noise is None else self._stencils
        if noise is None:
            # Summed mode by mode: a matrix product may round differently for different shapes.
            terms = (kicks[..., j] * shift for j, shift in enumerate(self._stencils[0, :, 0]))
            kicks = sum(terms, np.zeros((members, steps)))
        packed = allocate(kicks[0].size, width, np.float64)
        packed["lanes"][:, :members] = kicks.reshape(members, -1).T

        endings = allocate(2, width, np.float64)
        advance = compiled(kernel.advance, f"{width}_{'constant' if noise is None else 'varying'}")
        advance(self._scheme, work, packed, stencils, noise, steps, endings)

        for lane, state in enumerate(states):
            state[:] = work.u["lanes"][:, lane]
        return [
            Ending(Outcome(int(outcome)), step) if outcome else None
            for outcome, step in endings["lanes"].T[:members]
        ]

    def _allocate(self, width: int) -> tuple[operators.Work, np.ndarray | None]:
        constant = self.study.has_constant_noise
        noise = None if constant else allocate(4 * self.cells, width, np.float64)
        return operators.work_arrays(self.cells, width), noise
