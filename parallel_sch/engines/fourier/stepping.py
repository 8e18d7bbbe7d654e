"""Cox and Matthews' fourth-order exponential Runge-Kutta, for u′ = −decay u + rate(u)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_CIRCLE = np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)


class Weights(NamedTuple):
    """Each has a row for each member, or one for all."""

    step: np.ndarray
    half: np.ndarray  # what is left of u after half of the step
    stage: np.ndarray
    first: np.ndarray
    middle: np.ndarray
    last: np.ndarray


def weights_for(decay: np.ndarray, step: float) -> Weights:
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
    return Weights(np.array([[step]]), *(np.repeat(factor, 2)[None] for factor in factors))


def take_step(
    u: np.ndarray, first: np.ndarray, rate: Callable[..., np.ndarray], time: np.ndarray, w: Weights
) -> np.ndarray:
    """`first` is the rate at u. The weights are real, so the sums are done on pairs of floats."""

    def rate_at(v: np.ndarray, share: float) -> np.ndarray:
        return rate(v.view(complex), time=time + share * w.step).view(float)

    k1, faded = first.view(float), w.half * u.view(float)
    a = faded + w.stage * k1
    k2 = rate_at(a, 0.5)
    k3 = rate_at(faded + w.stage * k2, 0.5)
    k4 = rate_at(w.half * a + w.stage * (2 * k3 - k1), 1)
    return (w.half * faded + w.first * k1 + w.middle * (k2 + k3) + w.last * k4).view(complex)
