"""Which peakons a wave holds. It costs milliseconds, so is worked out from stored fields."""

import numpy as np
from numpy.typing import ArrayLike

from parallel_sch.errors import InputError
from parallel_sch.model.peakons import momenta
from parallel_sch.model.projection import nodes

_DENSE_POINTS = 200
_CLOSEST = 1e-6  # In units of α. Particles that are closer count as one.


def peakon_heights(u: ArrayLike, length: float, alpha: float, count: int = 4) -> np.ndarray:
    """The heights of the peakons into which a wave would sort itself if the noise stopped.

    `u` is given at x = 0, L/N, 2L/N, ... along its last axis. The `count` largest in size come
    first, and those of antipeakons are negative. A field with NaN in it gives NaN.
    """
    u = np.asarray(u, float)
    if not (0 < length < np.inf and 0 < alpha < np.inf):
        raise InputError(f"length and alpha must be positive; they are {length} and {alpha}")
    if u.ndim == 0 or not 1 <= count <= u.shape[-1]:
        raise InputError(f"count must be from 1 to the number of points in u; it is {count}")
    x = nodes(u.shape[-1], length)
    heights = [heights_at(x, row, length, alpha, count) for row in u.reshape(-1, len(x))]
    return np.reshape(heights, (*u.shape[:-1], count))


def heights_at(q: np.ndarray, u: np.ndarray, length: float, alpha: float, count: int) -> np.ndarray:
    """The same for peakons at any q: the eigenvalues c of 2c (ψ/4 − α²ψ_xx) = m ψ."""
    from scipy import linalg, sparse
    from scipy.sparse.linalg import eigsh

    if not np.isfinite(u).all():
        return np.full(count, np.nan)
    q = np.maximum.accumulate(q)
    apart = np.diff(q, append=q[0] + length) > _CLOSEST * alpha
    apart[-1] |= not apart.any()
    q, u = q[apart], u[apart]
    half_gaps = np.minimum(np.diff(q, append=q[0] + length) / (2 * alpha), 100)
    here, size = np.arange(len(q)), (len(q), len(q))
    coupling = sparse.coo_array((-1 / np.sinh(half_gaps), (here, np.roll(here, -1))), size)
    own = 1 / np.tanh(half_gaps)
    stiffness = (sparse.diags(own + np.roll(own, 1)) + coupling + coupling.T).tocsc()
    weights = sparse.diags(momenta(q, u, length, alpha))

    if not u.any():
        heights = np.zeros(0)
    elif len(q) <= max(_DENSE_POINTS, 4 * count):
        heights = linalg.eigvalsh(weights.toarray(), stiffness.toarray())
    else:
        start = np.random.default_rng(0).normal(size=len(q))
        heights = eigsh(weights, count, stiffness, v0=start, tol=1e-10, return_eigenvectors=False)
    heights = np.append(heights, np.zeros(count))
    return heights[np.argsort(-np.abs(heights), kind="stable")[:count]]
