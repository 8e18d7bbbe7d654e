"""Sums of periodic peakons."""

import numpy as np
from numpy.typing import ArrayLike


def green(x: ArrayLike, length: float, alpha: float) -> np.ndarray:
    """K(x): the peakon of unit momentum at 0."""
    ahead = np.mod(x, length)
    both_ways = np.exp(-ahead / alpha) + np.exp((ahead - length) / alpha)
    return both_ways / (-2 * np.expm1(-length / alpha))


def velocity(x: np.ndarray, p: ArrayLike, q: ArrayLike, length: float, alpha: float) -> np.ndarray:
    """u = Σ p K(x − q): summed at the peakons, and from the two nearest everywhere else."""
    p, q = np.atleast_1d(p), np.atleast_1d(q)
    corners = np.unique(q % length)
    return interpolate(x, corners, green(corners[:, None] - q, length, alpha) @ p, length, alpha)


def momenta(q: np.ndarray, u: np.ndarray, length: float, alpha: float) -> np.ndarray:
    """Of the peakons at q whose sum equals u there. The last axis of u runs over them."""
    gaps = np.minimum(np.diff(q, append=q[0] + length) / alpha, 100)  # Wider, sinh only overflows.
    tilt, bow = (np.roll(u, -1, axis=-1) - u) / np.sinh(gaps), np.tanh(gaps / 2)
    return u * (bow + np.roll(bow, 1)) + np.roll(tilt, 1, axis=-1) - tilt


def interpolate(
    x: np.ndarray, q: np.ndarray, u: np.ndarray, length: float, alpha: float
) -> np.ndarray:
    """The sum of peakons at q that equals u there. q rises through less than one period."""
    q, u = np.append(q, q[0] + length), np.append(u, u[0])
    x = q[0] + (x - q[0]) % length
    gap = np.minimum(np.searchsorted(q, x, side="right"), len(q) - 1) - 1
    behind, ahead = (x - q[gap]) / alpha, (q[gap + 1] - x) / alpha
    # Ratios of sinh, in a form that holds for gaps of any width.
    left, right = np.exp(-behind) * np.expm1(-2 * ahead), np.exp(-ahead) * np.expm1(-2 * behind)
    whole = np.expm1(-2 * (behind + ahead))
    return np.divide(u[gap] * left + u[gap + 1] * right, whole, out=u[gap], where=whole != 0)
