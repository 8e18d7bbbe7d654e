"""Sums of periodic peakons, u = Σ pₖ K(x − qₖ), as in Camassa and Holm (1993)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

WIDEST_GAP = 100.0
"""The width, in α, that any wider gap acts exactly like. Its sinh cannot overflow."""

_ROUND_OFF = 2 * np.finfo(float).eps


def green(x: ArrayLike, length: float, alpha: float) -> np.ndarray:
    """K(x): the peakon of unit momentum at 0, and α times the Green's function of 1 − α²∂ₓₓ."""
    ahead = np.mod(x, length)
    both_ways = np.exp(-ahead / alpha) + np.exp((ahead - length) / alpha)
    return both_ways / (-2 * np.expm1(-length / alpha))


def gaps_between(q: np.ndarray, length: float) -> np.ndarray:
    """Measure from each position to the next. The last gap goes round the back of the domain."""
    return np.diff(q, append=q[..., :1] + length)


def velocity(x: np.ndarray, p: ArrayLike, q: ArrayLike, length: float, alpha: float) -> np.ndarray:
    """Evaluate u = Σ p K(x − q): in full at the peakons, and from the two nearest elsewhere."""
    p = np.atleast_1d(p)
    q = np.atleast_1d(q)
    corners = np.unique(q % length)
    at_corners = green(corners[:, None] - q, length, alpha) @ p
    return interpolate(np.ravel(x), corners, at_corners, length, alpha).reshape(np.shape(x))


def momenta(q: np.ndarray, u: np.ndarray, length: float, alpha: float) -> np.ndarray:
    """Find the momenta of the peakons at q whose sum equals u there, along the last axis of u."""
    gaps = np.minimum(gaps_between(q, length) / alpha, WIDEST_GAP)
    next_u = np.roll(u, -1, axis=-1)
    # p is α times the fall in u_x across a crest. Each gap's slope has a tilt and a bow in it.
    tilt = (next_u - u) / np.sinh(gaps)
    bow = np.tanh(gaps / 2)
    p = u * (bow + np.roll(bow, 1, axis=-1)) + np.roll(tilt, 1, axis=-1) - tilt

    # A momentum of round-off size has a random sign, and a wrong sign can break a wave.
    error = (np.abs(u) + np.abs(next_u)) * (bow + 1 / np.sinh(gaps))
    error *= _ROUND_OFF * (1 + length / alpha)  # Positions are rounded too.
    return np.where(np.abs(p) > error + np.roll(error, 1, axis=-1), p, 0.0)


class Weights(NamedTuple):
    """The gap in which each x lies, and the weights of u at that gap's two ends."""

    gap: np.ndarray
    left: np.ndarray
    right: np.ndarray


def interpolation_weights(x: np.ndarray, q: np.ndarray, length: float, alpha: float) -> Weights:
    """Weigh the particles on either side of each x."""
    corners = np.append(q, q[0] + length)
    x = q[0] + (x - q[0]) % length
    gap = np.minimum(corners.searchsorted(x, "right"), len(q)) - 1
    behind = (x - corners[gap]) / alpha
    ahead = (corners[gap + 1] - x) / alpha
    with np.errstate(invalid="ignore"):
        return Weights(gap, *weights_at(behind, ahead))


def weights_at(behind: Any, ahead: Any) -> tuple[Any, Any]:
    """Weigh the two ends of a gap, which are so many α behind and ahead of a point."""
    # Ratios of sinh, in a form that holds for gaps of any width.
    left = np.exp(-behind) * np.expm1(-2 * ahead)
    right = np.exp(-ahead) * np.expm1(-2 * behind)
    whole = np.expm1(-2 * (behind + ahead))
    is_open = whole != 0
    return np.where(is_open, left / whole, 1), np.where(is_open, right / whole, 0)


def interpolate(
    x: np.ndarray, q: np.ndarray, u: np.ndarray, length: float, alpha: float
) -> np.ndarray:
    """The sum of peakons at q that equals u there. q rises through less than one period."""
    gap, left, right = interpolation_weights(x, q, length, alpha)
    return u[gap] * left + u[(gap + 1) % len(u)] * right


def in_order(q: np.ndarray, length: float) -> np.ndarray:
    """Put positions in order. Particles that have met may differ in the last digits, either way."""
    return np.minimum(np.maximum.accumulate(q, axis=-1), q[..., :1] + length)


def velocity_at_crests(p: np.ndarray, q: np.ndarray, length: float, alpha: float) -> np.ndarray:
    """u at each of many peakons, in order: the inverse of `momenta`."""
    from scipy.sparse.linalg import spsolve

    return spsolve(coupling(gaps_between(q, length) / alpha), p)


def coupling(gaps: np.ndarray, seam: int = 1) -> Any:
    """The cyclic tridiagonal matrix from u to p, for gaps in units of α.

    u is multiplied by `seam` on going round the domain.
    """
    from scipy import sparse

    gaps = np.minimum(gaps, WIDEST_GAP)
    here = np.arange(len(gaps))
    links = -1 / np.sinh(gaps)
    own = 1 / np.tanh(gaps)
    links[-1] *= seam
    onward = sparse.coo_array((links, (here, np.roll(here, -1))), (len(gaps), len(gaps)))
    return (sparse.diags(own + np.roll(own, 1)) + onward + onward.T).tocsc()
