"""The step of the fourier engine in plain NumPy, as docs/explanation/method.md gives it.

No run uses this. It says what the fused kernel computes, and the tests hold the two together.
"""

import math
from collections.abc import Callable

import numpy as np

from parallel_sch.engines.catalogue import MOST_GROWTH, STABLE_TURN, dealiased_points
from parallel_sch.model.noise.kinds import NoiseIncrement
from parallel_sch.model.projection import nodes
from parallel_sch.study import Study

Rate = Callable[[np.ndarray, float], np.ndarray]
"""N(u, t), as a function from one Fourier series to another."""

# A mean round this circle gives ETDRK4's weights where their formulas cancel, near z = 0. That is
# the way of Kassam and Trefethen (Fourth-order time-stepping for stiff PDEs, 2005).
_CIRCLE = np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)


def step(study: Study, u: np.ndarray, increments: np.ndarray, t: float = 0) -> np.ndarray:
    """Take the Fourier series u through the step from t, with an increment for each mode.

    The kernel also lets a stiff forcing ask for more sub-steps, which this leaves out.
    """
    alpha = study.domain.alpha
    dt = study.clock.piece
    k = 2 * np.pi / study.domain.length * np.arange(len(u))
    H = 1 + (alpha * k) ** 2
    x = nodes(dealiased_points(2 * len(u)), study.domain.length)

    def on_grid(series: np.ndarray, derivative: int = 0) -> np.ndarray:
        return np.fft.irfft((1j * k) ** derivative * series, len(x), norm="forward")

    def to_series(values: np.ndarray) -> np.ndarray:
        return np.fft.rfft(values, norm="forward")[: len(u)]

    # Each kind of term has a steady V / Δt through the step. Constant noise only shifts the wave.
    modes = np.array([mode.values(x) for mode in study.driving.modes])
    shift = 0.0
    terms = {}
    for kind, places in study.driving.kinds.items():
        v = to_series(increments[places] @ modes[places]) / dt
        if kind.advects and study.noise_only_shifts:
            shift = v[0].real * dt
        else:
            terms[kind] = NoiseIncrement(on_grid(v), on_grid(v, 1), on_grid(v, 1), on_grid(v, 2))
    current = sum(noise.V for kind, noise in terms.items() if kind.advects)

    def N(series: np.ndarray, time: float) -> np.ndarray:
        u = on_grid(series)
        u_x = on_grid(series, 1)
        local = (u + current) * u_x
        flux = u**2 + alpha**2 * u_x**2 / 2
        source = np.zeros_like(u)
        for kind, noise in terms.items():
            flux -= kind.weak_form(0, 1, u, u_x, noise, alpha)
            source += kind.weak_form(1, 0, u, u_x, noise, alpha)
        if study.forcing:
            higher = {"u_xx": on_grid(series, 2), "u_xxx": on_grid(series, 3)}
            source -= study.forcing(x=x, t=time, u=u, u_x=u_x, m=on_grid(H * series), **higher)
        return -to_series(local) - (1j * k * to_series(flux) + to_series(source)) / H

    turning = np.abs(on_grid(u) + current).max() * k[-1]
    stretching = sum(
        np.abs(noise.V_x if kind.advects else noise.V * kind.rate_of_growth(alpha, dt)).max()
        for kind, noise in terms.items()
    )
    growth = np.abs(on_grid(u, 1)).max() + stretching
    substeps = max(1, math.ceil(dt * max(turning / STABLE_TURN, growth / MOST_GROWTH)))
    h = dt / substeps
    for n in range(substeps):
        u = etdrk4(u, N, study.equation.viscosity * k**2, t + n * h, h)
    return u * np.exp(-1j * k * shift)


def etdrk4(u: np.ndarray, N: Rate, D: np.ndarray, t: float, h: float) -> np.ndarray:
    """Take u′ = −D u + N(u, t) through one step of Cox and Matthews's method."""
    E = np.exp(-h * D / 2)
    z = -h * D + _CIRCLE[:, None]
    Q = h * np.mean((np.exp(z / 2) - 1) / z, axis=0)
    f1 = h * np.mean((np.exp(z) * (4 - 3 * z + z**2) - 4 - z) / z**3, axis=0)
    f2 = 2 * h * np.mean((np.exp(z) * (z - 2) + 2 + z) / z**3, axis=0)
    f3 = h * np.mean((np.exp(z) * (4 - z) - 4 - 3 * z - z**2) / z**3, axis=0)

    N_u = N(u, t)
    a = E * u + Q * N_u
    N_a = N(a, t + h / 2)
    b = E * u + Q * N_a
    N_b = N(b, t + h / 2)
    c = E * a + Q * (2 * N_b - N_u)
    N_c = N(c, t + h)
    return E**2 * u + f1 * N_u + f2 * (N_a + N_b) + f3 * N_c
