"""A PETSc SNES for the mixed system.

It is driven through petsc4py, since on an interval Firedrake's own solver classes spend longer
preparing a solve than doing it.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import firedrake as fd
import numpy as np
from petsc4py import PETSc
from petsctools import OptionsManager

from parallel_sch.engines.base import FROZEN_ITERATIONS, MAX_ITERATIONS, TOLERANCE
from parallel_sch.engines.firedrake.assembly import Assembly
from parallel_sch.engines.firedrake.system import MixedSystem
from parallel_sch.model.outcome import Outcome

_VIEWERS = "view", "monitor", "converged_reason"
_PREFIX = "sch_"
_NOT_FINITE = -4  # DIVERGED_FUNCTION_NANORINF, which older versions of PETSc name otherwise


def default_options(system: MixedSystem, residual_scale: float, ranks: int) -> dict[str, Any]:
    options = {
        "snes_type": "newtonls",
        "snes_linesearch_type": "basic",
        "snes_lag_jacobian": FROZEN_ITERATIONS,
        "snes_max_it": MAX_ITERATIONS,
        "snes_rtol": 0.0,
        "snes_atol": TOLERANCE * residual_scale,
        "snes_stol": TOLERANCE,
        "mat_type": "nest",
        "ksp_type": "preonly",
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "multiplicative",
    }
    changing = next(iter(system.blocks))
    for split in system.scheme.sweep:
        # Assembling the nest marks every block as changed.
        options[f"fieldsplit_{split}_ksp_reuse_preconditioner"] = changing != f"{split} {split}"
        options[f"fieldsplit_{split}_ksp_type"] = "preonly"
        # PETSc's own LU is serial, so on several ranks each one factors the whole block.
        options[f"fieldsplit_{split}_pc_type"] = "lu" if ranks == 1 else "redundant"
    return options


def _as_flags(options: Mapping[str, Any]) -> dict[str, Any]:
    """PETSc takes a bare flag for true everywhere, but its viewers take neither true nor false."""
    return {
        name: None if value is True else value
        for name, value in options.items()
        if not (value is False and any(word in name for word in _VIEWERS))
    }


class Solver:
    """With a nested matrix and a fieldsplit, only one block is ever assembled again.

    Any other `mat_type` or `pc_type` gets the whole exact Jacobian, as one matrix.
    """

    def __init__(self, system: MixedSystem, options: Mapping[str, Any]) -> None:
        self._system, self._has_factored = system, False
        mixed = system.unknowns.function_space()
        self._residual = Assembly(system.residual)
        self._nested = options["pc_type"] == "fieldsplit" and options["mat_type"] == "nest"

        names, nodes = system.scheme.fields, len(system.own_nodes)
        self._fields = len(names)
        self._solution = PETSc.Vec().createMPI((len(names) * nodes, None), comm=mixed.comm)
        rows = self._by_node(np.arange(*self._solution.getOwnershipRange(), dtype=PETSc.IntType))
        stride = 1 if self._nested else len(names)
        fields = [PETSc.IS().createStride(nodes, first, stride, mixed.comm) for first in rows[0]]

        changing, *fixed = system.blocks
        form = (
            system.blocks[changing]
            if self._nested
            else fd.derivative(system.residual, system.unknowns)
        )
        self._matrix = Assembly(form)
        self._jacobian = self._matrix.tensor.petscmat
        if self._nested:
            matrices = {changing: self._jacobian} | {
                place: fd.assemble(system.blocks[place], mat_type="aij").petscmat for place in fixed
            }
            blocks = [[matrices.get(f"{row} {column}") for column in names] for row in names]
            self._jacobian = PETSc.Mat().createNest(blocks, fields, fields, comm=mixed.comm)

        self.snes = PETSc.SNES().create(mixed.comm)
        self.snes.setFunction(self._assemble_residual, self._solution.duplicate())
        self.snes.setJacobian(self._assemble_jacobian, self._jacobian)
        self.options = OptionsManager(_as_flags(options), options_prefix=_PREFIX)
        self.options.set_from_options(self.snes)
        preconditioner = self.snes.getKSP().getPC()
        preconditioner.setFieldSplitIS(*((n, fields[names.index(n)]) for n in system.scheme.sweep))

    def unread_options(self, names: Iterable[str]) -> list[str]:
        """Factor every block, which makes PETSc check its options. Returns those it ignored."""
        read_elsewhere = *_VIEWERS, "mat_type", "redundant"  # in a solve, by us, or on more ranks
        linear = self.snes.getKSP()
        with self.options.inserted_options():
            self.snes.setFromOptions()  # PETSc forgets what it has read when options are removed.
            linear.setOperators(self._jacobian)
            linear.setUp()
            linear.setUpOnBlocks()
            unread = [name for name in names if not PETSc.Options().used(_PREFIX + name)]
        return [name for name in unread if not any(word in name for word in read_elsewhere)]

    def solve(self) -> Outcome:
        """Solve from the present unknowns, with the options inserted."""
        self._by_node(self._solution.array_w)[:] = self._system.unknown_values
        self.snes.solve(None, self._solution)
        self._set_unknowns(self._solution)
        reason = self.snes.getConvergedReason()
        if reason >= 0:
            return Outcome.UNENDED
        self._forget_failure()
        return Outcome.NOT_FINITE if reason == _NOT_FINITE else Outcome.NOT_CONVERGED

    def _forget_failure(self) -> None:
        """PETSc's `redundant` never clears its own, and so would fail every later member."""
        preconditioner = self.snes.getKSP().getPC()
        preconditioner.setFailedReason(0)
        if self._has_factored and preconditioner.getType() == "fieldsplit":
            for split in preconditioner.getFieldSplitSubKSP():
                split.getPC().setFailedReason(0)

    def _by_node(self, values: np.ndarray) -> np.ndarray:
        """A view shaped (node, field). A nested matrix needs each field's rows side by side."""
        return (
            values.reshape(self._fields, -1).T if self._nested else values.reshape(-1, self._fields)
        )

    def _set_unknowns(self, values: PETSc.Vec) -> None:
        self._system.set_unknowns(self._by_node(values.array_r))

    def _assemble_residual(self, _: PETSc.SNES, values: PETSc.Vec, residual: PETSc.Vec) -> None:
        self._set_unknowns(values)
        self._residual()
        self._by_node(residual.array_w)[:] = self._residual.values

    def _assemble_jacobian(self, _: PETSc.SNES, values: PETSc.Vec, *__: PETSc.Mat) -> None:
        self._set_unknowns(values)
        self._matrix()
        self._jacobian.assemble()
        self._has_factored = True
