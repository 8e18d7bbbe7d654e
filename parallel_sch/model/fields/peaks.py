"""Picks the highest few peaks of each wave from its local maxima."""

from typing import NamedTuple

import numpy as np

from parallel_sch.jit import compiled


class Peaks(NamedTuple):
    """The heights and positions of some peaks, each shaped (member, peak)."""

    heights: np.ndarray
    positions: np.ndarray


class Maxima(NamedTuple):
    """Local maxima, in rows of which each member fills only so many `counts`."""

    heights: np.ndarray
    positions: np.ndarray
    counts: np.ndarray

    @classmethod
    def room(cls, members: int, most: int) -> "Maxima":
        return cls(np.empty((members, most)), np.empty((members, most)), np.zeros(members, int))


def highest_peaks(maxima: Maxima, count: int, length: float, apart: float) -> Peaks:
    """Take the highest maximum again and again, and drop those within `apart` of it."""
    heights, positions = np.full((2, len(maxima.counts), count), np.nan)
    compiled(_pick)(*maxima, length, apart, heights, positions)
    return Peaks(heights, positions % length)


def _pick(
    heights: np.ndarray,
    positions: np.ndarray,
    counts: np.ndarray,
    length: float,
    apart: float,
    found_heights: np.ndarray,
    found_positions: np.ndarray,
) -> None:
    for m in range(len(counts)):
        for rank in range(found_heights.shape[1]):
            height = -np.inf
            position = np.nan
            for n in range(counts[m]):
                if heights[m, n] > height:
                    height = heights[m, n]
                    position = positions[m, n]
            if height == -np.inf:
                break
            found_heights[m, rank] = height
            found_positions[m, rank] = position

            for n in range(counts[m]):
                distance = abs(positions[m, n] - position)
                if min(distance, length - distance) < apart:
                    heights[m, n] = -np.inf
