"""Periodic peakons, summed directly."""

import numpy as np
from numpy.typing import ArrayLike


def green(x: ArrayLike, length: float, alpha: float) -> np.ndarray:
    """K(x): the peakon of unit momentum at 0."""
    ahead = np.mod(x, length)
    both_ways = np.exp(-ahead / alpha) + np.exp((ahead - length) / alpha)
    return both_ways / (-2 * np.expm1(-length / alpha))


def velocity(x: np.ndarray, p: ArrayLike, q: ArrayLike, length: float, alpha: float) -> np.ndarray:
    """u = Σ p K(x − q)."""
    pairs = zip(np.atleast_1d(p), np.atleast_1d(q), strict=True)
    terms = (momentum * green(x - position, length, alpha) for momentum, position in pairs)
    return sum(terms, np.zeros_like(x))
