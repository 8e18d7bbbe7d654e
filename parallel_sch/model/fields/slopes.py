"""The extremes of u_x and the inflection points, from samples of it."""

import numpy as np

from parallel_sch.jit import compiled
from parallel_sch.model.fields.base import Slopes


def sampled_slopes(
    values: np.ndarray,
    positions: np.ndarray,
    after_peak: np.ndarray,
    length: float,
    skipped: np.ndarray | None = None,
    is_smooth: bool = False,
) -> Slopes:
    """Find the Slopes from `values` of u_x, shaped (member, point), in order round the domain.

    `positions` have the same shape, or one row for all. `after_peak` is each member's first point
    to the right of its highest peak. Of each member's points, the first `skipped` do not count.
    If u_x `is_smooth`, its extremes are placed between the points.
    """
    extremes = values.argmax(axis=1), values.argmin(axis=1)
    skipped = np.zeros(len(values), np.int64) if skipped is None else skipped
    peak, highest, lowest = np.maximum(np.array([after_peak, *extremes]) - skipped, 0)
    found = Slopes(*np.empty((5, len(values))))
    compiled(_walk)(values, positions, skipped, peak, highest, lowest, length, is_smooth, found)
    return found


def _walk(
    slopes: np.ndarray,
    positions: np.ndarray,
    skipped: np.ndarray,
    after_peak: np.ndarray,
    highest: np.ndarray,
    lowest: np.ndarray,
    length: float,
    is_smooth: bool,
    found: Slopes,
) -> None:
    high, low, apart, jump, width = found

    def rightwards(x: np.ndarray, start: int, end: int) -> float:
        return max(x[end] - x[start] + (length if end < start else 0.0), 0.0)

    def to_vertex(row: np.ndarray, x: np.ndarray, extreme: int) -> float:
        """Measure from an extreme to the vertex of the parabola through it and its neighbours."""
        before = (extreme - 1) % len(row)
        after = (extreme + 1) % len(row)
        behind = rightwards(x, before, extreme)
        ahead = rightwards(x, extreme, after)
        rise = (row[extreme] - row[before]) * ahead
        fall = (row[extreme] - row[after]) * behind
        return (rise * ahead - fall * behind) / (2 * (rise + fall)) if rise + fall else 0.0

    for m in range(len(slopes)):
        row = slopes[m, skipped[m] :]
        x = positions[m % len(positions), skipped[m] :]
        count = len(row)
        high[m] = row[highest[m]]
        low[m] = row[lowest[m]]
        apart[m] = rightwards(x, highest[m], lowest[m])
        if is_smooth:
            apart[m] += to_vertex(row, x, lowest[m]) - to_vertex(row, x, highest[m])

        # The inflection points are where the slope stops steepening, going away from the peak.
        # Negative indices go round the back, so the walks need no modulo.
        left = after_peak[m] - 1
        right = after_peak[m] - count
        while left > -count and row[left - 1] > row[left]:
            left -= 1
        while right < count - 1 and row[right + 1] < row[right]:
            right += 1
        jump[m] = row[left] - row[right]
        width[m] = rightwards(x, left % count, right % count)
