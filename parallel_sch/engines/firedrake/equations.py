"""The equations for one implicit midpoint step, in UFL. They are the authority for every mesh."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import ufl

from parallel_sch.model.noise_kinds import Kind, Noise

Term = Any  # a UFL expression


class Step(NamedTuple):
    """What is known at the start of a step."""

    u_old: Term
    noise: Noise
    kind: Kind
    dt: Term
    alpha: Term
    viscosity: Term  # exactly 0 if there is none, which leaves its terms out of the forms
    own: Callable[..., Term] = lambda **_: 0
    """`equation.forcing` at the middle of the step, from u and its derivatives."""

    def midpoint(self, u_new: Term) -> Term:
        return (u_new + self.u_old) / 2

    def displacement(self, u: Term) -> Term:
        return u * self.dt + (self.noise.V if self.kind.advects else 0)

    def forcing(self, test: Term, u: Term) -> Term:
        return self.kind.weak_form(test, test.dx(0), u, u.dx(0), self.noise, self.alpha)

    def own_term(self, u: Term, m: Term | None = None, m_x: Term | None = None) -> Term:
        """Second derivatives of a piecewise linear u are only to be had through m."""
        fields = {"u": u, "u_x": u.dx(0)}
        if m is not None:
            u_xx, u_xxx = (u - m) / self.alpha**2, (u.dx(0) - m_x) / self.alpha**2
            fields |= {"m": m, "u_xx": u_xx, "u_xxx": u_xxx}
        return self.own(**fields) * self.dt

    def diffusion(self, test: Term, f: Term) -> Term:
        return self.viscosity * self.dt * test.dx(0) * f.dx(0)

    def helmholtz(self, test: Term, f: Term) -> Term:
        return test * f + self.alpha**2 * test.dx(0) * f.dx(0)


def advective_residual(step: Step, unknowns: Sequence[Term], tests: Sequence[Term]) -> Term:
    """The paper's scheme, for (u, ΔF, ΔG)."""
    u_new, dF, dG = unknowns
    psi, phi, zeta = tests
    u = step.midpoint(u_new)
    u_x, dv = u.dx(0), step.displacement(u)
    return (
        (psi * (u_new - step.u_old + u_x * dv + dG) - psi.dx(0) * dF + step.diffusion(psi, u))
        + (step.helmholtz(phi, dF) - phi * (u**2 + step.alpha**2 / 2 * u_x**2) * step.dt)
        + (step.helmholtz(zeta, dG) - step.forcing(zeta, u) + zeta * step.own_term(u))
    )


def advective_blocks(
    step: Step, unknowns: Sequence[Term], test: Term, trial: Term
) -> dict[str, Term]:
    """On short waves the Jacobian's term u_x δu Δt cancels against the response of ΔF.

    So the u block is better off without it.
    """
    dv = step.displacement(step.midpoint(unknowns[0]))
    return {
        "u u": test * (trial + trial.dx(0) * dv / 2) + step.diffusion(test, trial) / 2,
        "u F": -test.dx(0) * trial,
        "u G": test * trial,
        "F F": step.helmholtz(test, trial),
        "G G": step.helmholtz(test, trial),
    }


def momentum_residual(step: Step, unknowns: Sequence[Term], tests: Sequence[Term]) -> Term:
    """The scheme that conserves energy, for u at the end of the step and m at its middle.

    Then m_old is only ever tested, which u_old can stand in for, so a state is u alone.
    """
    u_new, m = unknowns
    phi, psi = tests
    u = step.midpoint(u_new)
    change = 2 * (psi * m - step.helmholtz(psi, step.u_old))
    forcing = 0 if step.kind.advects else step.forcing(psi, u)
    forcing -= psi * step.own_term(u, m, m.dx(0))
    return (step.helmholtz(phi, u) - phi * m) + (
        change + _transport(psi, m, step.displacement(u)) + step.diffusion(psi, m) + forcing
    )


def momentum_blocks(
    step: Step, unknowns: Sequence[Term], test: Term, trial: Term
) -> dict[str, Term]:
    u, m, m_x = (
        step.midpoint(unknowns[0]),
        ufl.variable(unknowns[1]),
        ufl.variable(unknowns[1].dx(0)),
    )
    own = step.own_term(u, m, m_x)
    response = ufl.diff(own, m) * trial + ufl.diff(own, m_x) * trial.dx(0)
    transport = _transport(test, trial, step.displacement(u))
    return {
        "m m": test * (2 * trial - response) + transport + step.diffusion(test, trial),
        "u m": -test * trial,
        "u u": step.helmholtz(test, trial) / 2,
    }


def _transport(test: Term, m: Term, dv: Term) -> Term:
    return m * (test * dv.dx(0) - test.dx(0) * dv)


class Scheme(NamedTuple):
    fields: tuple[str, ...]  # u comes first
    sweep: tuple[str, ...]  # the order in which the fieldsplit solves for them
    residual: Callable[[Step, Sequence[Term], Sequence[Term]], Term]
    blocks: Callable[[Step, Sequence[Term], Term, Term], dict[str, Term]]
    """Those of an approximate Jacobian that the sweep needs, by row and column.

    Only the first may change from step to step. A term that they lack costs only iterations.
    """


SCHEMES: Mapping[str, Scheme] = {
    "advective": Scheme(("u", "F", "G"), ("F", "G", "u"), advective_residual, advective_blocks),
    "momentum": Scheme(("u", "m"), ("m", "u"), momentum_residual, momentum_blocks),
}
