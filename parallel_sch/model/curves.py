"""Smooth functions of x that come with their first two derivatives: their 2-jet."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

# The nearest point is then within π/16 of phase, and (π/16)¹¹ / 11! is round-off.
_POINTS_PER_WAVE = 16
_TAYLOR_TERMS = 11

_DEGREE = 5  # of a spline
_B_SPLINE = np.array([1, 26, 66, 26, 1]) / 120  # The quintic one, at the knots round its middle.


class Curve(ABC):
    @abstractmethod
    def jet(self, x: np.ndarray, /) -> np.ndarray:
        """The value, slope and second derivative at each x in [0, L], stacked on a new axis 0."""

    def values(self, x: np.ndarray, /) -> np.ndarray:
        """The first part of the jet, which may be cheaper by itself."""
        return self.jet(x)[0]


class Spline(Curve):
    """The quintic spline through samples, so that its second derivative is smooth too.

    A periodic one takes samples from less than one period, which may start anywhere.
    """

    def __init__(self, x: np.ndarray, values: np.ndarray, period: float | None = None) -> None:
        from scipy.interpolate import make_interp_spline  # Slow to import, and seldom needed.

        # Taking a value off keeps a constant exactly constant.
        self._offset = values[0]
        values = values - self._offset
        if period is None:
            self._spline = make_interp_spline(x, values, k=_DEGREE)
        else:
            x = np.append(x, x[0] + period)
            values = np.append(values, 0.0)
            self._spline = make_interp_spline(x, values, k=_DEGREE, bc_type="periodic")

    def jet(self, x: np.ndarray) -> np.ndarray:
        return np.array([self.values(x), self._spline(x, 1), self._spline(x, 2)])

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._spline(x) + self._offset


class GridSpline(Spline):
    """The periodic Spline through values at x = 0, L/N, 2L/N, ..., which FFTs find quickly."""

    def __init__(self, values: np.ndarray, period: float) -> None:
        from scipy.interpolate import BSpline

        count = len(values)
        self._offset = values[0]
        around = np.arange(len(_B_SPLINE)) - _DEGREE // 2
        one_b_spline = np.bincount(around % count, _B_SPLINE, count)
        series = np.fft.rfft(values - self._offset) / np.fft.rfft(one_b_spline)
        weights = np.pad(np.fft.irfft(series, count), (_DEGREE // 2, _DEGREE // 2 + 1), "wrap")
        knots = np.arange(-_DEGREE, count + _DEGREE + 1) * period / count
        self._spline = BSpline.construct_fast(knots, weights, _DEGREE, "periodic")


@dataclass(frozen=True)
class Wave(Curve):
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

    def series(self, period: float) -> np.ndarray:
        """List the wave's coefficients of exp(2πinx / period), from n = 0 to its own."""
        series = np.zeros(round(self.wavenumber * period / (2 * np.pi)) + 1, complex)
        series[-1] = self.amplitude * (-1j if self.is_sine else 1) / (2 if self.wavenumber else 1)
        return series


@dataclass(frozen=True, eq=False)
class FourierSeries(Curve):
    """The Curve Re Σ terms[n] exp(2πinx / period).

    It is summed by Taylor's series about the nearest point of a grid, on which FFTs give the
    derivatives (Anderson and Dahleh, 1996). So the cost for each x does not grow with the terms.
    """

    period: float
    terms: np.ndarray

    def jet(self, x: np.ndarray) -> np.ndarray:
        return self._summed(x, 3)

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._summed(x, 1)[0]

    def _summed(self, x: np.ndarray, parts: int) -> np.ndarray:
        """Find the first few parts of the jet."""
        points = self._derivatives.shape[1]
        spacing = self.period / points
        nearest = np.rint(x / spacing)
        offset = x / spacing - nearest
        places = nearest.astype(int) % points
        jet = np.zeros((parts, *x.shape))
        for order in reversed(range(_TAYLOR_TERMS)):
            jet *= offset / (order + 1)
            jet += self._derivatives[order : order + parts].take(places, axis=1)
        for order in range(1, parts):
            jet[order] /= spacing**order
        return jet

    @cached_property
    def _derivatives(self) -> np.ndarray:
        """The derivatives on the grid, with x in units of its spacing."""
        points = _POINTS_PER_WAVE * 2 ** (len(self.terms) - 1).bit_length()
        ik = 2j * np.pi / points * np.arange(len(self.terms))
        series = self.terms * np.where(ik, 0.5, 1) * ik ** np.arange(_TAYLOR_TERMS + 2)[:, None]
        return np.fft.irfft(series, points, norm="forward")


@dataclass(frozen=True, eq=False)
class Sum(Curve):
    """The Curve that is a weighted sum of others."""

    curves: Sequence[Curve]
    weights: Sequence[float]

    def jet(self, x: np.ndarray) -> np.ndarray:
        return self._weighted(curve.jet(x) for curve in self.curves)

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._weighted(curve.values(x) for curve in self.curves)

    def _weighted(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        terms = (weight * part for part, weight in zip(parts, self.weights, strict=True))
        return reduce(np.add, terms)


@dataclass(frozen=True)
class FromJet(Curve):
    """The Curve whose jet is a function."""

    function: Callable[[np.ndarray], np.ndarray]

    def jet(self, x: np.ndarray) -> np.ndarray:
        return self.function(x)
