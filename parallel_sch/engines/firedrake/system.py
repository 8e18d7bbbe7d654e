"""The mixed finite element system for one time step."""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
from firedrake import dx
from mpi4py import MPI

Term = Any  # a UFL expression


def helmholtz(test: Term, f: Term, alpha: Term) -> Term:
    return test * f + alpha**2 * test.dx(0) * f.dx(0)


def midpoint_residual(
    unknowns: fd.Function, u_old: Term, noise: Sequence[Term], dt: Term, alpha: Term
) -> fd.Form:
    """The equations for (u, ΔF, ΔG). `noise` is Ξ ΔW, Ξ_x ΔW and Ξ_xx ΔW, summed over modes."""
    u_new, dF, dG = fd.split(unknowns)
    psi, phi, zeta = fd.TestFunctions(unknowns.function_space())
    xi, xi_x, xi_xx = noise
    u = (u_new + u_old) / 2
    u_x = u.dx(0)
    dv = u * dt + xi
    return (
        (psi * (u_new - u_old) + psi * u_x * dv - psi.dx(0) * dF + psi * dG)
        + (helmholtz(phi, dF, alpha) - phi * (u**2 + alpha**2 / 2 * u_x**2) * dt)
        + (helmholtz(zeta, dG, alpha) - zeta * (2 * u * xi_x + alpha**2 * u_x * xi_xx))
    ) * dx


class MixedSystem:
    """The functions and forms on one mesh."""

    def __init__(
        self, cells: int, length: float, alpha: float, step: float, comm: MPI.Intracomm
    ) -> None:
        mesh = fd.PeriodicIntervalMesh(cells, length, comm=comm)
        space = fd.FunctionSpace(mesh, "CG", 1)
        # CG1³ as a vector space is assembled in one pass; as a product it takes three.
        mixed = fd.VectorFunctionSpace(mesh, "CG", 1, dim=3)
        self.unknowns, self.noise = fd.Function(mixed), fd.Function(mixed)
        self.u_old = fd.Function(space)
        dt, length_scale = fd.Constant(step), fd.Constant(alpha)
        self.residual = midpoint_residual(self.unknowns, self.u_old, self.noise, dt, length_scale)

        # The blocks that a sweep in the order ΔF, ΔG, u needs. On short waves the Jacobian's term
        # u_x δu Δt cancels against the response of ΔF, so the u block is better off without it.
        test, trial = fd.TestFunction(space), fd.TrialFunction(space)
        dv = (self.unknowns[0] + self.u_old) / 2 * dt + self.noise[0]
        self.advection = test * (trial + trial.dx(0) * dv / 2) * dx
        self.gradient = -test.dx(0) * trial * dx
        self.mass = test * trial * dx
        self.helmholtz = helmholtz(test, trial, length_scale) * dx

        # Firedrake numbers nodes in its own order, and each rank holds only some of them.
        x = fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)[0]).dat.data_ro
        self.own_nodes = np.rint(x * cells / length).astype(int) % cells
