"""Assembles one form into one tensor again and again, at little cost beyond its kernels.

On an interval, Firedrake's checks and halo bookkeeping take several times as long as the kernels
themselves. A mesh on one rank has no halo, so there the compiled kernels are called directly.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import firedrake as fd
from firedrake.assemble import get_assembler
from pyop2.global_kernel import compile_global_kernel


class Assembly:
    def __init__(self, form: fd.Form) -> None:
        self._is_matrix = len(form.arguments()) == 2
        self._assembler = get_assembler(form, **({"mat_type": "aij"} if self._is_matrix else {}))
        self.tensor = self._assembler.assemble()
        self._kernels = self._direct_calls() if self.tensor.comm.size == 1 else []
        self.values = self.tensor.petscmat if self._is_matrix else self.tensor.dat.data
        """The PETSc matrix, or this rank's own rows of the vector."""

    def __call__(self) -> None:
        if not self._kernels:
            self._assembler.assemble(tensor=self.tensor)
            return
        if self._is_matrix:
            self.values.zeroEntries()
        else:
            self.values.fill(0)
        for kernel in self._kernels:
            kernel()
        if self._is_matrix:
            self.values.assemble()

    def _direct_calls(self) -> list[Callable[[], Any]]:
        return [
            partial(
                compile_global_kernel(loop.global_kernel, loop.comm),
                0,
                loop.iterset.size,
                *loop.arglist,
            )
            for loop in self._assembler.parloops(self.tensor)
        ]
