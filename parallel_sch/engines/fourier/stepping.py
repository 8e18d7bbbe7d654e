"""Cox and Matthews' fourth-order exponential Runge-Kutta, for u′ = −decay u + rate(u)."""

from collections.abc import Callable

import numpy as np

from parallel_sch.jit import compiled

_CIRCLE = np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)
_HALF, _STAGE, _FIRST, _MIDDLE, _LAST = range(5)  # _HALF is what is left of u after half a step.


def weights_for(decay: np.ndarray, step: float) -> np.ndarray:
    """The formulas cancel near 0, so each is averaged round a circle (Kassam and Trefethen)."""
    z = -decay[:, None] * step + _CIRCLE
    e = np.exp(z)
    formulas = (
        np.expm1(z / 2) / z,
        (e * (4 - 3 * z + z * z) - 4 - z) / z**3,
        2 * (e * (z - 2) + 2 + z) / z**3,
        (e * (4 - z) - 4 - 3 * z - z * z) / z**3,
    )
    factors = np.exp(-decay * step / 2), *(step * f.mean(axis=1).real for f in formulas)
    return np.repeat(factors, 2, axis=1)  # They are real, so the sums are done on pairs of floats.


def take_step(
    u: np.ndarray,
    rate: np.ndarray,
    rate_at: Callable[[np.ndarray, float], np.ndarray],
    weights: np.ndarray,
    which: np.ndarray,
) -> np.ndarray:
    """From u and its rate. `rate_at` also takes the share of the step that has passed.

    `which` gives each member's row of the `weights`.
    """
    sums = np.empty((3, len(u), 2 * u.shape[1]))
    trial, total = sums[:2].view(complex)
    for stage, share in enumerate((0, 0.5, 0.5, 1)):
        rate = rate_at(trial, share) if stage else rate
        compiled(_add_rate)(stage, u.view(float), rate.view(float), weights, which, sums)
    return total


def _add_rate(
    stage: int,
    start: np.ndarray,
    rates: np.ndarray,
    weights: np.ndarray,
    which: np.ndarray,
    sums: np.ndarray,
) -> None:
    for member in range(len(start)):
        u, rate, own = start[member], rates[member], weights[which[member]]
        trial, total, held = sums[0, member], sums[1, member], sums[2, member]
        half, step = own[_HALF], own[_STAGE]
        if stage < 2:
            for n in range(len(u)):
                trial[n] = half[n] * u[n] + step[n] * rate[n]
        if stage == 0:
            for n in range(len(u)):
                held[n] = half[n] * trial[n] - step[n] * rate[n]
            for n in range(len(u)):
                total[n] = half[n] * (half[n] * u[n])
        if stage == 2:
            for n in range(len(u)):
                trial[n] = held[n] + 2 * step[n] * rate[n]
        weight = own[_FIRST if stage == 0 else _LAST if stage == 3 else _MIDDLE]
        for n in range(len(u)):
            total[n] += weight[n] * rate[n]
