"""A few numbers that say how strong and how fine a set of modes is."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class NoiseSizes(NamedTuple):
    value: float  # the largest √Σ Ξ²
    slope: float  # the root mean square of √Σ Ξ_x²
    wavenumber: float  # typical of those slopes
    bracket: float  # the root mean square of √Σ (Ξ Ξ′_x − Ξ′ Ξ_x)², over pairs of modes
    spectrum: np.ndarray  # the mean of Σ Ξ², by the number of waves in the domain

    @classmethod
    def of(cls, jets: Iterable[np.ndarray]) -> NoiseSizes:
        """From each mode's value and two derivatives, at evenly spaced points."""
        terms = (
            np.array([f * f, f_x * f_x, f * f_x, f_xx * f_xx, _power(f)]) for f, f_x, f_xx in jets
        )
        values, slopes, products, bends, power = sum(terms, np.zeros((5, 1)))
        bracket = max(np.mean(values * slopes - products**2), 0)
        squares = values.max(), slopes.mean(), bends.mean() / (slopes.mean() or 1), bracket
        value, slope, wavenumber, bracket = map(math.sqrt, squares)
        spectrum = np.append(power[0], 2 * power[1 : len(power) // 2])
        return cls(value, slope, wavenumber, bracket, spectrum)


def _power(f: np.ndarray) -> np.ndarray:
    return np.abs(np.fft.fft(f, norm="forward")) ** 2
