"""A study's mixed finite element system on one mesh."""

import firedrake as fd
import numpy as np
from mpi4py import MPI

from parallel_sch.engines.firedrake.equations import SCHEMES, Step, Term
from parallel_sch.engines.firedrake.formulas import as_term
from parallel_sch.model.noise_kinds import KINDS, Noise
from parallel_sch.study import Study

_FORCING_DEGREE = 5  # UFL's own estimate for a formula that is no polynomial can be huge.


def scheme_of(study: Study) -> str:
    needs_m = study.forcing and study.forcing.names & {"m", "u_xx", "u_xxx"}
    return "momentum" if needs_m else study.solver.scheme


def step_of(study: Study, u_old: Term, noise: Noise) -> Step:
    viscosity = study.equation.viscosity
    sizes = fd.Constant(study.time.step), fd.Constant(study.domain.alpha)
    return Step(
        u_old, noise, KINDS[study.noise.kind], *sizes, fd.Constant(viscosity) if viscosity else 0
    )


class MixedSystem:
    """The functions and forms."""

    def __init__(self, study: Study, cells: int, comm: MPI.Intracomm) -> None:
        self.scheme, length = SCHEMES[scheme_of(study)], study.domain.length
        mesh = fd.PeriodicIntervalMesh(cells, length, comm=comm)
        space = fd.FunctionSpace(mesh, "CG", 1)
        # As a vector space the mixed one is assembled in one pass; as a product, in one a field.
        mixed = fd.VectorFunctionSpace(mesh, "CG", 1, dim=len(self.scheme.fields))
        self.unknowns, self.u_old = fd.Function(mixed), fd.Function(space)
        self.noise = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1, dim=3))
        """Σ fΔW, and the same of the modes' first and second derivatives."""

        f, f1, f2 = self.noise
        step = step_of(study, self.u_old, Noise(f, f.dx(0), f1, f2))
        self.time, self.strength, dx = fd.Constant(0), fd.Constant(0), fd.dx
        if (formula := study.forcing) is not None:
            known = {"x": fd.SpatialCoordinate(mesh)[0], "t": self.time, "strength": self.strength}
            step = step._replace(own=lambda **fields: as_term(formula, known | fields, length))
            dx = fd.dx(degree=_FORCING_DEGREE)
        unknowns = fd.split(self.unknowns)
        self.residual = self.scheme.residual(step, unknowns, fd.TestFunctions(mixed)) * dx
        blocks = self.scheme.blocks(step, unknowns, fd.TestFunction(space), fd.TrialFunction(space))
        self.blocks = {place: integrand * dx for place, integrand in blocks.items()}

        # Firedrake numbers nodes in its own order, and each rank holds only some of them.
        x = fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)[0]).dat.data_ro
        self.own_nodes = np.rint(x * cells / length).astype(int) % cells
        self.unknown_values = self.unknowns.dat.data
        """This rank's own, shaped (node, field). Change them only through the methods below."""
        self._is_shared = comm.size > 1

    def begin_step(self, u: np.ndarray, noise: np.ndarray) -> None:
        """The other unknowns start from zero, so that a step depends on u alone."""
        self.u_old.dat.data_wo[:], self.noise.dat.data_wo[:] = u, noise
        guess = np.zeros_like(self.unknown_values)
        guess[:, 0] = u
        self.set_unknowns(guess)

    def set_unknowns(self, values: np.ndarray) -> None:
        # Asking Firedrake for the array tells it that the halo is stale, but is slow.
        (self.unknowns.dat.data_wo if self._is_shared else self.unknown_values)[:] = values
