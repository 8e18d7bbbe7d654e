"""Integrals of a sum of peakons. Each gap is cut into pieces, and each piece gets a Gauss rule.

Lengths are in units of α, and the unknowns q, u, r and b are those of `peakons.py`.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from parallel_sch.jit import compiled, evaluate
from parallel_sch.jit.elementary import polynomial
from parallel_sch.model.fields.base import Integrands
from parallel_sch.model.projection import gauss_means

_GAUSS_POINTS = 5
_PIECES_PER_ALPHA = 4  # at least
_PIECES_TOGETHER = 2**13  # so that they stay in the cache
_COLUMNS = "q", "apart", "mean", "r", "b", "middle", "pieces"  # of `_over_a_piece`

# Within a piece, these series in s² are exact.
_COSH = [1 / math.factorial(2 * n) for n in range(6)]
_SINH_OVER_S = [1 / math.factorial(2 * n + 1) for n in range(5)]


def integrals_over_gaps(
    unknowns: np.ndarray,
    count: int,
    length: float,
    alpha: float,
    widest: float,
    integrands: Integrands,
    numbers: Mapping[str, np.ndarray],
) -> np.ndarray:
    """Do the work of `Fields.integrals`, for rows of unknowns with so many particles."""
    density = float(max(_PIECES_PER_ALPHA, alpha / widest))
    most = count + math.ceil(density * length / alpha) + 1  # of a member's pieces
    together = min(max(_PIECES_TOGETHER // most, 1), len(unknowns))
    room = np.empty((len(_COLUMNS), together * most))
    totals = []
    for first in range(0, len(unknowns), together):
        members = slice(first, first + together)
        rows = unknowns[members]
        starts = np.zeros(len(rows) + 1, int)
        compiled(_cut)(rows, count, length, alpha, density, most, room, starts)
        pieces = dict(zip(_COLUMNS, room[:, : starts[-1]], strict=True))
        own = {name: values[members].repeat(np.diff(starts)) for name, values in numbers.items()}
        parts = evaluate(_over_a_piece, integrands, length, alpha, **pieces, **own)
        totals.append(np.add.reduceat(parts, starts[:-1], axis=1))
    return np.hstack(totals)


def _cut(
    unknowns: np.ndarray,
    count: int,
    length: float,
    alpha: float,
    density: float,
    most: int,
    room: np.ndarray,
    starts: np.ndarray,
) -> None:
    """List the pieces of all the members, end to end. A closed gap, as at a spare, has none."""
    place = 0
    for m in range(len(unknowns)):
        row = unknowns[m]
        for k in range(count):
            is_last = k == count - 1
            apart = (row[0] + length if is_last else row[k + 1]) - row[k]
            apart *= 1 / alpha
            mean = (row[count + k] + row[count if is_last else count + k + 1]) / 2
            r = row[2 * count + k]
            wanted = apart * density
            pieces = math.ceil(wanted) if 1 < wanted < most else 1 if r != 0 else 0
            for piece in range(min(pieces, starts[m] + most - place)):
                room[0, place] = row[k]
                room[1, place] = apart
                room[2, place] = mean
                room[3, place] = r
                room[4, place] = row[3 * count + k]
                room[5, place] = piece + 0.5
                room[6, place] = pieces
                place += 1
        starts[m + 1] = place


def _over_a_piece(
    integrands: Integrands,
    length: float,
    alpha: float,
    q: Any,
    apart: Any,
    mean: Any,
    r: Any,
    b: Any,
    middle: Any,
    pieces: Any,
    **numbers: Any,
) -> list[Any]:
    """Integrate over one of a gap's equal `pieces`, whose middle is so many of them into it."""
    # r keeps the digits of a narrow gap, and q those of a wide one.
    sinh = r * r
    narrow = 2 * np.log1p(sinh + sinh * sinh / (1 + np.sqrt(1 + sinh * sinh)))
    gap = np.where(sinh < 1, narrow, apart)
    width = gap / pieces
    inside = middle * width

    # u is a cosh and a sinh about the middle of its gap, and so about that of the piece.
    even = np.exp(inside - gap) + np.exp(-inside)
    odd = np.expm1(inside - gap) - np.expm1(-inside)
    level = mean / (1 + np.exp(-gap))
    tilt = r * b / -np.expm1(-gap)
    u = level * even + tilt * odd
    slope = level * odd + tilt * even

    def at(place: float) -> Any:
        s = (place - 0.5) * width
        cosh_s = polynomial(s * s, _COSH)
        sinh_s = polynomial(s * s, _SINH_OVER_S) * s
        return integrands(
            x=(q + alpha * (inside + s)) % length,
            u=u * cosh_s + slope * sinh_s,
            u_x=(u * sinh_s + slope * cosh_s) * (1 / alpha),
            **numbers,
        )

    return [average * width * alpha for average in gauss_means(at, _GAUSS_POINTS)]
