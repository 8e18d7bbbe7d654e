"""Sums of periodic peakons."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_ROUND_OFF = 2 * np.finfo(float).eps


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
    p = u * (bow + np.roll(bow, 1)) + np.roll(tilt, 1, axis=-1) - tilt
    # A momentum of round-off size has a random sign, and a wrong sign can break a wave.
    noise = (np.abs(u) + np.abs(np.roll(u, -1, axis=-1))) * (bow + 1 / np.sinh(gaps))
    noise *= _ROUND_OFF * (1 + length / alpha)  # Positions are rounded too.
    return np.where(np.abs(p) > noise + np.roll(noise, 1, axis=-1), p, 0.0)


def shares(
    x: np.ndarray, q: np.ndarray, length: float, alpha: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gap that each x lies in, and the weights there of u at that gap's two ends."""
    q = np.append(q, q[0] + length)
    x = q[0] + (x - q[0]) % length
    gap = np.minimum(np.searchsorted(q, x, side="right"), len(q) - 1) - 1
    behind, ahead = (x - q[gap]) / alpha, (q[gap + 1] - x) / alpha
    # Ratios of sinh, in a form that holds for gaps of any width.
    left, right = np.exp(-behind) * np.expm1(-2 * ahead), np.exp(-ahead) * np.expm1(-2 * behind)
    whole = np.expm1(-2 * (behind + ahead))
    is_open = whole != 0
    left = np.divide(left, whole, out=np.ones_like(left), where=is_open)
    return gap, left, np.divide(right, whole, out=np.zeros_like(right), where=is_open)


def interpolate(
    x: np.ndarray, q: np.ndarray, u: np.ndarray, length: float, alpha: float
) -> np.ndarray:
    """The sum of peakons at q that equals u there. q rises through less than one period."""
    gap, left, right = shares(x, q, length, alpha)
    return u[gap] * left + np.roll(u, -1)[gap] * right


def in_order(q: np.ndarray, length: float) -> np.ndarray:
    """Particles that have met may differ in the last digits, either way."""
    return np.minimum(np.maximum.accumulate(q, axis=-1), q[..., :1] + length)


def at_themselves(p: np.ndarray, q: np.ndarray, length: float, alpha: float) -> np.ndarray:
    """u at each of many peakons, in order: the inverse of `momenta`."""
    from scipy.sparse.linalg import spsolve

    return spsolve(coupling(np.diff(q, append=q[0] + length) / alpha), p)


def coupling(gaps: np.ndarray, seam: int = 1) -> Any:
    """The sparse matrix from u to p, for gaps in units of α. u gains `seam` on going round."""
    from scipy import sparse

    gaps, here = np.minimum(gaps, 100), np.arange(len(gaps))
    links, own = -1 / np.sinh(gaps), 1 / np.tanh(gaps)
    links[-1] *= seam
    onward = sparse.coo_array((links, (here, np.roll(here, -1))), (len(gaps), len(gaps)))
    return (sparse.diags(own + np.roll(own, 1)) + onward + onward.T).tocsc()
