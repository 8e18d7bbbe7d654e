"""Smooth functions of x that come with their first two derivatives: their 2-jet."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np


class Curve(Protocol):
    def jet(self, x: np.ndarray, /) -> np.ndarray:
        """The value, slope and second derivative at each x in [0, L], stacked on a new axis 0."""


class Spline:
    """The quintic spline through samples, so that its second derivative is smooth too.

    A periodic one takes samples from less than one period, which may start anywhere.
    """

    def __init__(self, x: np.ndarray, values: np.ndarray, period: float | None = None) -> None:
        from scipy.interpolate import make_interp_spline  # Slow to import, and seldom needed.

        # Taking a value off keeps a constant exactly constant.
        self._offset = values[0]
        values = values - self._offset
        if period is None:
            self._spline = make_interp_spline(x, values, k=5)
        else:
            x = np.append(x, x[0] + period)
            values = np.append(values, 0.0)
            self._spline = make_interp_spline(x, values, k=5, bc_type="periodic")

    def jet(self, x: np.ndarray) -> np.ndarray:
        return np.array([self._spline(x) + self._offset, self._spline(x, 1), self._spline(x, 2)])


@dataclass(frozen=True)
class Wave:
    """The Curve a cos(kx), or a sin(kx)."""

    amplitude: float
    wavenumber: float
    is_sine: bool = False

    def jet(self, x: np.ndarray) -> np.ndarray:
        k = self.wavenumber
        cos = np.cos(k * x)
        sin = np.sin(k * x)
        value = sin if self.is_sine else cos
        slope = k * cos if self.is_sine else k * -sin
        return self.amplitude * np.array([value, slope, -k * k * value])


class FourierSeries(NamedTuple):
    """The Curve Re Σ terms[n] exp(2πinx / period)."""

    period: float
    terms: np.ndarray

    def jet(self, x: np.ndarray) -> np.ndarray:
        ik = 2j * np.pi / self.period * np.arange(len(self.terms))
        series = np.column_stack([self.terms, ik * self.terms, ik * ik * self.terms])
        return np.polynomial.polynomial.polyval(np.exp(2j * np.pi / self.period * x), series).real


class Sum(NamedTuple):
    """The Curve that is a weighted sum of others."""

    curves: Sequence[Curve]
    weights: Sequence[float]

    def jet(self, x: np.ndarray) -> np.ndarray:
        terms = (w * curve.jet(x) for curve, w in zip(self.curves, self.weights, strict=True))
        return sum(terms, np.zeros((3, *x.shape)))


class FromJet(NamedTuple):
    """The Curve whose jet is a function."""

    jet: Callable[[np.ndarray], np.ndarray]
