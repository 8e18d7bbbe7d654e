"""Finds the corners of a profile. Each is a peakon, and needs a particle of its own."""

import numpy as np

from parallel_sch.model.curves import Curve
from parallel_sch.model.projection import fine_points, nodes

_FEWEST_POINTS = 2**13  # at which the slope is scanned
_SMALLEST = 1e-3  # jump in the slope, against the steepest slope
_SPIKE = 20  # times the change in slope a few points away
_AWAY = 3  # those few points
_PARTS = 2**9  # into which a cell is cut, again and again
_CUTS = 5  # which narrow a cell of the scan to round-off


def find_kinks(curve: Curve, length: float, particles: int) -> np.ndarray:
    """Find a curve's kinks in [0, L), the sharpest first, for a wave of so many particles."""
    x = np.append(nodes(fine_points(particles, _FEWEST_POINTS), length), length)
    slope = curve.jet(x)[1]
    slope[-1] = slope[0]
    change = np.abs(np.diff(slope))
    around = np.maximum(np.roll(change, _AWAY), np.roll(change, -_AWAY))
    is_peak = (change > np.roll(change, 1)) & (change >= np.roll(change, -1))
    is_spike = (change > _SPIKE * around) & (change > _SMALLEST * np.abs(slope).max())
    cells = np.flatnonzero(is_peak & is_spike)
    if not len(cells):
        return np.empty(0)

    # Search each cell, for where the slope is halfway through its jump.
    cells = cells[np.argsort(-change[cells], kind="stable")]
    each = np.arange(len(cells))
    low = x[cells]
    high = x[cells + 1]
    halfway = (slope[cells] + slope[cells + 1]) / 2
    starts_above = slope[cells] > halfway
    for _ in range(_CUTS):
        edges = np.linspace(low, high, _PARTS + 1)
        is_past = (curve.jet(edges[1:])[1] > halfway) != starts_above
        is_past[-1] = True
        part = is_past.argmax(axis=0)
        low = edges[part, each]
        high = edges[part + 1, each]
    return high % length


def moved_onto(q: np.ndarray, kinks: np.ndarray, length: float) -> np.ndarray:
    """Move the nearest particle to each kink that has one to itself, and sort the positions."""
    moved = q.copy()
    taken = set()
    for kink in kinks:
        nearest = int(np.abs((q - kink + length / 2) % length - length / 2).argmin())
        if nearest not in taken:
            moved[nearest] = kink
            taken.add(nearest)
    return np.sort(moved)
