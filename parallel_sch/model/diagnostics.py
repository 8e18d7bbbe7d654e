"""Measures the shape of a periodic wave. Compiled, since it runs a thousand times a member."""

import numpy as np

from parallel_sch.jit import inner


def measure_mesh(u: np.ndarray, length: float, alpha: float) -> np.ndarray:
    """The values of `series.SERIES` for a piecewise-linear u on a uniform mesh."""
    cells = len(u)
    dx = length / cells
    slopes, centres = np.empty(cells), np.empty(cells)
    total = squares = slope_squares = 0.0
    peak, height = 0, u[0]
    for i in range(cells):
        left, right = u[i], u[i + 1 if i + 1 < cells else 0]
        slope = (right - left) * (1 / dx)
        slopes[i], centres[i] = slope, (i + 0.5) * dx
        total += left
        squares += left * (2 * left + right)
        slope_squares += slope * slope
        if left > height:
            peak, height = i, left
    energy = dx * (squares / 3 + alpha**2 * slope_squares) / 2
    nu, low, high, jump, width = _shape(slopes, centres, peak, length)
    return np.array([nu, low, high, height, peak * dx, jump, width, total * dx, energy])


def measure_slopes(
    slopes: np.ndarray, positions: np.ndarray, after_peak: int, length: float
) -> tuple[float, float, float, float, float]:
    """ν, the least and greatest slope, and the peak's jump and width, from slopes placed anyhow.

    `after_peak` indexes the first slope to the right of the highest peak.
    """
    return _shape(slopes, positions, after_peak, length)


@inner
def _shape(
    slopes: np.ndarray, positions: np.ndarray, after_peak: int, length: float
) -> tuple[float, float, float, float, float]:
    count = len(slopes)
    lowest = highest = 0
    low = high = slopes[0]
    for i in range(count):
        if slopes[i] < low:
            lowest, low = i, slopes[i]
        if slopes[i] > high:
            highest, high = i, slopes[i]
    nu = (high - low) / _rightwards(positions, highest, lowest, length) if high > low else 0.0

    # The inflection points are where the slope stops steepening, going away from the peak.
    left, right = (after_peak - 1) % count, after_peak
    while slopes[left - 1] > slopes[left]:
        left = (left - 1) % count
    while slopes[(right + 1) % count] < slopes[right]:
        right = (right + 1) % count
    return nu, low, high, slopes[left] - slopes[right], _rightwards(positions, left, right, length)


@inner
def _rightwards(positions: np.ndarray, start: int, end: int, length: float) -> float:
    return positions[end] - positions[start] + (length if end < start else 0.0)
