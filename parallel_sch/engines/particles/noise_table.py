"""The noise modes as piecewise quintics, which cost the same to look up whatever the modes."""

from collections.abc import Callable

import numpy as np

_FEWEST_PIECES, _MOST_PIECES = 16, 8192
_ACCURACY = 1e-9

# Takes the value and two derivatives at 0, then at 1, to the coefficients of 1, s, ..., s^5.
_HERMITE = np.array(
    [
        [1, 0, 0, 0, 0, 0],
        [0, 1, 0, 0, 0, 0],
        [0, 0, 0.5, 0, 0, 0],
        [-10, -6, -1.5, 10, -4, 0.5],
        [15, 8, 1.5, -15, 7, -1],
        [-6, -3, -0.5, 6, -3, 0.5],
    ]
)


def noise_table(modes: Callable[[np.ndarray], np.ndarray], length: float) -> np.ndarray:
    """Coefficients shaped (mode, piece, power), on as few equal pieces as are accurate."""
    probes = (np.arange(_MOST_PIECES) + 0.5) / _MOST_PIECES
    exact = modes(probes * length)[0]
    allowed = _ACCURACY * np.abs(exact).max(axis=1, keepdims=True)
    pieces = _FEWEST_PIECES
    while True:
        width = length / pieces
        left = modes(np.arange(pieces) * width) * width ** np.arange(3)[:, None, None]
        ends = np.concatenate([left, np.roll(left, -1, axis=-1)])
        ends[[0, 3]] -= left[0]  # so that a constant has no other terms, even at round-off
        table = np.einsum("ce,emp->mpc", _HERMITE, ends, order="C")
        table[..., 0] = left[0]

        piece, s = np.divmod(probes * pieces, 1)
        values = (table[:, piece.astype(int)] * s[:, None] ** np.arange(6)).sum(axis=-1)
        if pieces == _MOST_PIECES or (np.abs(values - exact) <= allowed).all():
            return table
        pieces *= 2
