"""Steps members one after another on a mesh and solver that are built once."""

import gc
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parallel_sch.engines.base import MeshEngine, StepStatus
from parallel_sch.engines.firedrake import options
from parallel_sch.engines.firedrake.communicators import lasting
from parallel_sch.engines.firedrake.solver import ChosenSolver, DefaultSolver
from parallel_sch.engines.firedrake.system import MixedSystem
from parallel_sch.errors import InputError, InputWarning
from parallel_sch.model.outcome import Outcome
from parallel_sch.study import Study, read_study
from parallel_sch.study.coefficients import Coefficients
from parallel_sch.wording import on_engine

_TRIAL_CELLS = 16  # on each rank


class FiredrakeEngine(MeshEngine):
    """The finite element engine that PETSc's SNES solves.

    A study's own PETSc options solve each step first, and the default solver has the last word. So
    options can change the speed, or make a member fail, but cannot leave a step unsolved.
    """

    shares_resolution = True

    def __init__(self, study: Study, cells: int, comm: MPI.Intracomm | None = None) -> None:
        super().__init__(study, cells, comm)
        self._comm = lasting(comm)
        chosen = study.solver.petsc
        self._chosen: ChosenSolver | None = None
        with options.alone_in_the_database({}):
            self._system = MixedSystem(study, cells, self._comm)
            if all(map(options.only_prints, chosen)):
                self._default = DefaultSolver(self._system, options.PREFIX, viewers=chosen)
            else:
                self._chosen = ChosenSolver(self._system, options.PREFIX, chosen)
                self._default = DefaultSolver(self._system, f"{options.PREFIX}last_", viewers={})
        self._options = self._default.options | (self._chosen.options if self._chosen else {})
        own_modes = self.modes[:, :, self._system.own_nodes].transpose(1, 2, 0)
        self._kinds = [
            (places, own_modes[places].reshape(len(places), -1))
            for places in study.driving.kinds.values()
        ]

    @classmethod
    def check(cls, study: Study, comm: MPI.Intracomm | None = None) -> None:
        """Try the options on a small mesh over all of `comm`, since some work only on one rank."""
        if PETSc.ScalarType is not np.float64:
            raise InputError(
                "the firedrake engine needs a PETSc for real numbers in double precision, and this "
                f"one is for {PETSc.ScalarType.__name__}. Load another, or use "
                f"{on_engine('simd')}"
            )
        comm = lasting(comm)
        with _blaming_options(study, comm):
            remarks = cls(study, _TRIAL_CELLS * comm.size, comm)._remarks()
        chosen = study.solver.petsc.items()
        if silent := {name: value for name, value in chosen if not options.only_prints(name)}:
            quiet = read_study(study, {"solver.petsc": silent})
            with _blaming_options(study, comm):
                trial = cls(quiet, _TRIAL_CELLS * comm.size, comm)
            trial.advance(trial.initial_state()[None], np.zeros((1, 1, len(study.driving.modes))))
        for remark in remarks:
            warnings.warn(remark, InputWarning, stacklevel=2)

    def _remarks(self) -> list[str]:
        remarks = []
        if cause := self._system.why_slow:
            remarks.append(
                f"the fast path of assembly does not suit this Firedrake ({cause}), so the public "
                "one is used. It gives the same results, but is many times slower"
            )
        if outside := options.from_outside():
            remarks.append(
                f"PETSc options from outside the study are ignored: -{', -'.join(outside)}. Put "
                f"them in solver.petsc, without {options.PREFIX}"
            )
        if unread := self._chosen and self._chosen.unread_options(self.study.solver.petsc):
            remarks.append(f"solver.petsc: PETSc makes no use of {', '.join(unread)}")
        return remarks

    @classmethod
    def free_memory(cls, comm: MPI.Intracomm) -> None:
        """Destroy the PETSc objects that ranks share, which PETSc keeps until all ranks let go."""
        gc.collect()
        PETSc.garbage_cleanup(lasting(comm))

    def advance(
        self,
        states: np.ndarray,
        increments: np.ndarray,
        first_step: int = 0,
        coefficients: Coefficients | None = None,
    ) -> StepStatus:
        status = StepStatus.none(len(states))
        coefficients = coefficients or Coefficients.typical(self.study, len(states))
        with _blaming_options(self.study, self._comm), options.alone_in_the_database(self._options):
            for member, state in enumerate(states):
                self._system.begin_member(coefficients, member)
                outcome, step = self._advance_member(state, increments[member], first_step)
                if outcome != Outcome.OK:
                    status.reason[member] = outcome
                    status.failed[member] = step
        return status

    def _advance_member(
        self, state: np.ndarray, increments: np.ndarray, first_step: int
    ) -> tuple[Outcome, int]:
        """Step one member, and return how it ended and at which step.

        Each rank has its own nodes.
        """
        system = self._system
        unknowns = np.empty((len(system.scheme.fields), len(system.own_nodes)))
        unknowns[0] = state[system.own_nodes]
        for step, increment in enumerate(increments, first_step):
            outcome = self._take_step(unknowns, increment, step)
            if outcome != Outcome.OK:
                return outcome, step
        state[:] = 0
        state[system.own_nodes] = unknowns[0]
        self._comm.Allreduce(MPI.IN_PLACE, state)
        return Outcome.OK, first_step + len(increments)

    def _take_step(self, unknowns: np.ndarray, increment: np.ndarray, step: int) -> Outcome:
        """Solve the equations of equations.py, in place. The unknowns are shaped (field, node)."""
        u_old = unknowns[0]
        unknowns[1:] = 0  # The other fields start from zero, so that a step depends on u alone.
        jets = [np.dot(increment[places], modes).reshape(-1, 3) for places, modes in self._kinds]
        self._system.begin_step(u_old, np.concatenate(jets, axis=1))
        if self.study.forcing:
            self._system.time.assign((step + 0.5) * self.study.time.step)

        self._default.convergence.begin(u_old)
        if self._chosen:
            self._chosen.aim_at(self._default.convergence.limit)
            outcome = self._chosen.solve(unknowns)
            if outcome != Outcome.OK:
                return outcome
        return self._default.solve(unknowns)


@contextmanager
def _blaming_options(study: Study, comm: MPI.Intracomm) -> Iterator[None]:
    """Turn PETSc's errors into bad input, if the study has PETSc options of its own."""
    try:
        yield
    except PETSc.Error as error:
        if not study.solver.petsc:
            raise
        cause = str(error).splitlines()[-1].split("] ", 1)[-1]
        where = f" on a mesh that {comm.size} ranks share" if comm.size > 1 else ""
        raise InputError(f"PETSc refuses solver.petsc{where}: {cause}") from None
