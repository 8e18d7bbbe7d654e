"""A periodic Matérn random field, as a sum of Fourier modes."""

from dataclasses import dataclass

import numpy as np

_LEFT_OUT = 1e-6  # of the variance
_WAVES_WEIGHED = 10**5


@dataclass(frozen=True)
class Wave:
    """The Curve a cos(kx), or a sin(kx)."""

    amplitude: float
    wavenumber: float
    is_sine: bool = False

    def jet(self, x: np.ndarray) -> np.ndarray:
        k = self.wavenumber
        cos, sin = np.cos(k * x), np.sin(k * x)
        value, turned = (sin, cos) if self.is_sine else (cos, -sin)
        return self.amplitude * np.array([value, k * turned, -k * k * value])


def matern_variances(
    period: float,
    length: float,
    smoothness: float,
    modes: int | None = None,
    variance: float | None = None,
) -> np.ndarray:
    """Of the wavenumbers 0, 2π/L, ..., scaled to add up to 1.

    They are kept until they give that many `modes`, or that share of the `variance`.
    """
    wavenumbers = 2 * np.pi / period * np.arange(_WAVES_WEIGHED)
    variances = np.exp(-(smoothness + 0.5) * np.log1p((length * wavenumbers) ** 2))
    variances[1:] *= 2  # for k and −k
    share = np.cumsum(variances) / variances.sum()
    last = np.searchsorted(share, variance or 1 - _LEFT_OUT, side="right")
    kept = variances[: (modes // 2 if modes else last) + 1]
    return kept / kept.sum()


def matern_modes(period: float, variances: np.ndarray) -> list[Wave]:
    """The constant, and then a cosine and a sine of each wavenumber."""
    constant, *amplitudes = np.sqrt(variances).tolist()
    return [Wave(constant, 0.0)] + [
        Wave(amplitude, 2 * np.pi * n / period, is_sine)
        for n, amplitude in enumerate(amplitudes, 1)
        for is_sine in (False, True)
    ]


@dataclass(frozen=True)
class MaternField:
    """The Curve that is the sum of those modes, each times its weight."""

    period: float
    variances: np.ndarray
    weights: np.ndarray

    def jet(self, x: np.ndarray) -> np.ndarray:
        pairs = self.weights[1::2] - 1j * self.weights[2::2]
        terms = np.sqrt(self.variances) * np.append(self.weights[0], pairs)
        ik = 2j * np.pi / self.period * np.arange(len(terms))
        series = np.column_stack([terms, ik * terms, ik * ik * terms])
        return np.polynomial.polynomial.polyval(np.exp(2j * np.pi / self.period * x), series).real
