"""Steps members one after another on a mesh and solver that are built once."""

import warnings

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parallel_sch.engines.base import TOLERANCE, Fates, MeshEngine
from parallel_sch.engines.firedrake.solver import Solver, default_options
from parallel_sch.engines.firedrake.system import MixedSystem
from parallel_sch.errors import InputError, InputWarning
from parallel_sch.model.outcome import Outcome
from parallel_sch.study import Study

_TRIAL_CELLS = 16
_ROUND_OFF = 2e-15


class FiredrakeEngine(MeshEngine):
    shares_resolution = True

    def __init__(self, study: Study, cells: int, comm: MPI.Intracomm | None = None) -> None:
        super().__init__(study, cells, comm)
        self._comm = comm or MPI.COMM_SELF
        self._system = MixedSystem(study, cells, self._comm)
        self._own_modes = (
            self.modes[:, :, self._system.own_nodes]
            .transpose(1, 2, 0)
            .reshape(len(study.basis), -1)
        )
        defaults = default_options(self._system, self._residual_scale(), self._comm.size)
        options = defaults | study.solver.petsc
        self.solver = Solver(self._system, options)

    @classmethod
    def check(cls, study: Study) -> None:
        if study.solver.petsc:
            try:
                unread = cls(study, _TRIAL_CELLS).solver.unread_options(study.solver.petsc)
            except PETSc.Error as error:
                cause = str(error).splitlines()[-1].split("] ", 1)[-1]
                raise InputError(f"PETSc refuses solver.petsc: {cause}") from None
            if unread:
                message = f"solver.petsc: PETSc makes no use of {', '.join(unread)}"
                warnings.warn(message, InputWarning, stacklevel=2)

    def _residual_scale(self) -> float:
        """The size of a residual of u. Those of m hold u_xx, whose round-off can be larger."""
        dx, scale = (
            self.study.domain.length / self.cells,
            float(np.linalg.norm(self.initial_state())),
        )
        round_off = _ROUND_OFF * self.study.domain.alpha**2 / dx / TOLERANCE
        return scale * (max(dx, round_off) if "m" in self._system.scheme.fields else dx)

    def advance(
        self,
        states: np.ndarray,
        kicks: np.ndarray,
        first_step: int = 0,
        strengths: np.ndarray | None = None,
    ) -> Fates:
        fates = Fates.none(len(states))
        with self.solver.options.inserted_options():
            for member, (state, path) in enumerate(zip(states, kicks, strict=True)):
                self._system.strength.assign(0 if strengths is None else strengths[member])
                if failure := self._advance_one(state, path, first_step):
                    fates.reason[member], fates.failed[member] = failure[0], first_step + failure[1]
        return fates

    def _advance_one(
        self, state: np.ndarray, kicks: np.ndarray, first_step: int
    ) -> tuple[Outcome, int] | None:
        system = self._system
        u = state[system.own_nodes]
        for step, kick in enumerate(kicks):
            if self.study.forcing:
                system.time.assign((first_step + step + 0.5) * self.study.time.step)
            system.begin_step(u, (kick @ self._own_modes).reshape(-1, 3))
            if outcome := self.solver.solve():
                return outcome, step
            u = system.unknown_values[:, 0].copy()
        state[:] = 0
        state[system.own_nodes] = u
        self._comm.Allreduce(MPI.IN_PLACE, state)
        return None
