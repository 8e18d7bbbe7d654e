"""A step of a fine Brownian path as two straight pieces, which keep the path's areas.

With W measured from the start of a step of length Δt,

    H = (1/Δt) ∫ (W(s) − s ΔW/Δt) ds        is the space-time Lévy area of each mode, and
    A_ij = ½ ∫ (Wⁱ dWʲ − Wʲ dWⁱ)            are the Lévy areas of each two.

Pieces with the increments ΔW/2 ± 2H have the path's ΔW and H. The Lévy area that they lack is made
up by the log-ODE method (Castell and Gaines, 1995): each piece also moves along the Lie bracket of
modes i and j, by half of what is lacking from A_ij.
"""

from typing import NamedTuple

import numpy as np

from parallel_sch.jit import compiled

PIECES = 2


class AreaTerms(NamedTuple):
    """How the Lévy areas drive the further modes, which are a basis for the Lie brackets.

    Term n adds `weight[n]` × the area of modes `i[n]` < `j[n]` to the further mode `target[n]`.
    """

    i: np.ndarray
    j: np.ndarray
    target: np.ndarray
    weight: np.ndarray


def two_pieces(fine: np.ndarray, substeps: int, terms: AreaTerms, further: int) -> np.ndarray:
    """Turn each `substeps` fine increments, shaped (member, increment, mode), into two pieces.

    The result is shaped (member, step, piece, mode), and has the `further` modes last.
    """
    members, count, modes = fine.shape
    pieces = np.zeros((members, count // substeps, PIECES, modes + further))
    by_mode = np.require(fine.transpose(0, 2, 1), float, ("C", "W"))
    paired = modes if len(terms.target) else 0  # Modes that commute need no Lévy areas.
    room = np.empty((modes, substeps)), np.empty((paired, paired))
    compiled(_fill_pieces)(by_mode, *terms, *room, pieces)
    return pieces


def _fill_pieces(
    fine: np.ndarray,
    term_i: np.ndarray,
    term_j: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
    middles: np.ndarray,
    lacking: np.ndarray,
    pieces: np.ndarray,
) -> None:
    """Work out the pieces. The path is straight in each fine step, so midpoints are exact.

    `middles` is room for W halfway along each fine increment, and `lacking` for the Lévy areas that
    the pieces lack.
    """
    modes, substeps = middles.shape
    paired = len(lacking)
    for member in range(len(fine)):
        for step in range(pieces.shape[1]):
            start = step * substeps
            first = pieces[member, step, 0]
            second = pieces[member, step, 1]
            for i in range(modes):
                W = total = 0.0
                for n in range(substeps):
                    dW = fine[member, i, np.uint64(start + n)]
                    middles[i, n] = W + dW / 2
                    total += middles[i, n]
                    W += dW
                H = total / substeps - W / 2
                first[i] = W / 2 + 2 * H
                second[i] = W / 2 - 2 * H

            # By parts, ∫Wⁱ dWʲ + ∫Wʲ dWⁱ = ΔWⁱ ΔWʲ. So only the first integral is needed.
            for i in range(paired):
                for j in range(i + 1, paired):
                    total = 0.0
                    for n in range(substeps):
                        total += middles[i, n] * fine[member, j, np.uint64(start + n)]
                    by_pieces = first[i] * (first[j] / 2 + second[j]) + second[i] * second[j] / 2
                    lacking[i, j] = total - by_pieces
            for n in range(len(target)):
                first[modes + target[n]] += weight[n] * lacking[term_i[n], term_j[n]] / PIECES
            for place in range(modes, len(first)):
                second[place] = first[place]
