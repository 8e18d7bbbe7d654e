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


def matern_variances(length: float, smoothness: float, period: float) -> np.ndarray:
    """Of the wavenumbers 0, 2π/L, ..., as far as they matter. They add up to 1."""
    wavenumbers = 2 * np.pi / period * np.arange(_WAVES_WEIGHED)
    variances = np.exp(-(smoothness + 0.5) * np.log1p((length * wavenumbers) ** 2))
    variances[1:] *= 2  # for k and −k
    share = np.cumsum(variances) / variances.sum()
    kept = variances[: np.searchsorted(share, 1 - _LEFT_OUT, side="right") + 1]
    return kept / kept.sum()


def matern_modes(length: float, smoothness: float, period: float) -> list[Wave]:
    """The constant, and then a cosine and a sine of each wavenumber."""
    constant, *amplitudes = np.sqrt(matern_variances(length, smoothness, period)).tolist()
    return [Wave(constant, 0.0)] + [
        Wave(amplitude, 2 * np.pi * n / period, is_sine)
        for n, amplitude in enumerate(amplitudes, 1)
        for is_sine in (False, True)
    ]
