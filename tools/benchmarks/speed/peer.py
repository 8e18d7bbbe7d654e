"""The outside peers: Fourier collocation in JAX, batched and compiled, with Diffrax or exponax.

Each line of input names an .npz file. That holds u and the noise's modes on a grid, the increments
ξΔW and space-time areas ξH, the length, the viscosity, the step, the solver and whether to add
`peers.FORCING`, for α = 1 and transport noise. Each member's final u is saved beside it, and the
core-seconds are printed.

Like our own engine, a peer keeps the wave as a series, and takes constant noise as an exact shift.
Each solver's own step is called, which spares it a general loop.
"""

import functools
import sys
import time
from collections.abc import Callable
from typing import Any

import diffrax
import exponax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)

_KEPT = 0.9  # of the wavenumbers, if there is no viscosity. Keeping fewer was dearer.

Solve = Callable[[Any, Any], Any]  # from one member's first series and its path to its last series


class Equation:
    def __init__(self, given: Any) -> None:
        points = len(given["u"])
        k = 2 * np.pi * np.fft.rfftfreq(points, float(given["length"]) / points)
        self.dt = float(given["step"])
        self.ik = 1j * np.append(k[:-1], 0)
        self.helmholtz = 1 + k**2
        self.decay = float(given["viscosity"]) * k**2
        # Without viscosity, aliasing makes every solver blow up, so the shortest waves are dropped.
        kept = 1 if given["viscosity"] else _KEPT
        self.smoothing = (k <= kept * k[-1]) / self.helmholtz
        self.is_forced = bool(given["is_forced"])
        self.source = 0.01 * np.sin(2 * np.pi * np.arange(points) / points)
        self.is_constant = not np.ptp(given["modes"]) and not self.is_forced
        self.modes = np.fft.rfft(given["modes"])
        self.mode_jets = np.fft.irfft(np.stack([self.modes, self.ik * self.modes]))

    def nonlinear(self, u: Any, noise: Any) -> Any:
        """Find the nonlinear term, with the series of the noise's velocity held steady."""
        if self.is_constant:
            w, w_x = self.jet(u)
            squares, slopes = jnp.fft.rfft(jnp.stack([w * w, w_x * w_x]))
            return -self.ik * (squares / 2 + (squares + slopes / 2) / self.helmholtz)
        velocity, momentum = self.jet(jnp.stack([u + noise, self.helmholtz * u])).swapaxes(0, 1)
        if not self.is_forced:
            return self.transport(velocity, momentum)
        w = velocity[0] - jnp.fft.irfft(noise)  # The stages of a step share this transform.
        return self.transport(velocity, momentum, self.source - 0.1 * w * w * momentum[0])

    def jet(self, series: Any) -> Any:
        """The values and the slopes on the grid."""
        return jnp.fft.irfft(jnp.stack([series, self.ik * series]))

    def transport(self, v: Any, m: Any, forcing: Any = 0) -> Any:
        """The change in u, from the jets of a velocity and the momentum."""
        return jnp.fft.rfft(forcing - v[0] * m[1] - 2 * v[1] * m[0]) * self.smoothing


def _pairs(series: Any) -> Any:
    """Split complex numbers into pairs of real ones, on which Diffrax is faster."""
    return jnp.stack([series.real, series.imag])


def _series(pairs: Any) -> Any:
    return pairs[0] + 1j * pairs[1]


def by_exponax(equation: Equation, name: str) -> Solve:
    noise: list[Any] = [None]  # set while a step is traced
    stepper = getattr(exponax.etdrk, name)(
        equation.dt, -jnp.array(equation.decay), lambda u: equation.nonlinear(u, noise[0])
    )

    def take_step(u: Any, increment: Any) -> tuple[Any, None]:
        noise[0] = increment @ equation.modes / equation.dt
        return stepper.step_fourier(u), None

    return lambda first, path: jax.lax.scan(take_step, first, path[:, 0])[0]


def by_diffrax(equation: Equation, name: str) -> Solve:
    solver = getattr(diffrax, name)()
    if isinstance(solver, diffrax.AbstractSRK):
        terms_for = _drift_and_diffusion
    elif isinstance(solver, diffrax.AbstractStratonovichSolver):
        terms_for = _one_term
    else:
        terms_for = _wong_zakai
    has_jumps = terms_for is _wong_zakai and not equation.is_constant

    def take_step(carried: Any, increments: Any) -> tuple[Any, None]:
        u, state = carried
        terms = terms_for(equation, increments)
        u, _, _, state, _ = solver.step(terms, 0.0, equation.dt, u, None, state, has_jumps)
        return (u, state), None

    def solve(first: Any, path: Any) -> Any:
        state = solver.init(terms_for(equation, path[0]), 0.0, equation.dt, _pairs(first), None)
        (last, _), _ = jax.lax.scan(take_step, (_pairs(first), state), path)
        return _series(last)

    return solve


def _wong_zakai(equation: Equation, increments: Any) -> Any:
    noise = increments[0] @ equation.modes / equation.dt

    def rate(t: Any, pairs: Any, args: Any) -> Any:
        u = _series(pairs)
        return _pairs(equation.nonlinear(u, noise) - equation.decay * u)

    return diffrax.ODETerm(rate)


class _Term(diffrax.AbstractTerm):
    """A vector field that is linear in its control, and so need never be formed as a matrix."""

    field: Callable[[Any], Any]
    control: Any
    product: Callable[[Any, Any], Any]

    def vf(self, t: Any, y: Any, args: Any) -> Any:
        return self.field(_series(y))

    def contr(self, t0: Any, t1: Any, **options: Any) -> Any:
        return self.control

    def prod(self, vf: Any, control: Any) -> Any:
        return _pairs(self.product(vf, control))


def _one_term(equation: Equation, increments: Any) -> Any:
    """Make one term of the drift and the noise, so that they share their transforms."""

    def field(u: Any) -> Any:
        return _pairs(u), equation.jet(jnp.stack([u, equation.helmholtz * u]))

    def product(fields: Any, V: Any) -> Any:
        u, jets = fields
        moved = equation.transport(jets[:, 0] * equation.dt + V, jets[:, 1])
        return moved - equation.dt * equation.decay * _series(u)

    return _Term(field, increments[0] @ equation.mode_jets, product)


def _drift_and_diffusion(equation: Equation, increments: Any) -> Any:
    """Make two terms, for the solvers that use the space-time areas."""
    diffusion = _Term(
        lambda u: equation.jet(equation.helmholtz * u),
        diffrax.SpaceTimeLevyArea(jnp.array(equation.dt), *increments),
        lambda m, weights: equation.transport(weights @ equation.mode_jets, m),
    )
    return diffrax.MultiTerm(_wong_zakai(equation, 0 * increments), diffusion)


@functools.cache
def prepared(source: str) -> Callable[[], Any]:
    given = np.load(source)
    equation = Equation(given)
    library, name = str(given["solver"]).split()
    solve = {"Diffrax": by_diffrax, "exponax": by_exponax}[library](equation, name)

    def final_wave(path: Any) -> Any:
        # So that the compiler cannot see that members under constant noise are alike.
        first = np.fft.rfft(given["u"]) * (1 + 1e-300 * path[0, 0, 0])
        shift = path[:, 0].sum() * equation.is_constant
        return jnp.fft.irfft(solve(first, path) * jnp.exp(-equation.ik * shift))

    paths = jnp.stack([given["increments"], given["areas"]], axis=2)
    return functools.partial(jax.jit(jax.vmap(final_wave)).lower(paths).compile(), paths)


if __name__ == "__main__":
    for line in sys.stdin:
        source = line.strip()
        solve_all = prepared(source)
        began = time.process_time()
        u = solve_all().block_until_ready()
        seconds = time.process_time() - began
        np.save(f"{source}.npy", u)
        print(seconds, flush=True)
