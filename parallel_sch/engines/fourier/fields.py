"""Fourier series as fields: extremes by Newton's method, and exact integrals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from parallel_sch.engines.fourier import extremes
from parallel_sch.engines.fourier.integrals import integrals_of
from parallel_sch.model.fields.base import Crest, Fields, Integrands, Slopes
from parallel_sch.model.fields.peaks import Maxima, Peaks

_LEVEL = 1e-12  # of the energy of the mean. A wave with less is round-off.
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class FourierFields(Fields):
    series: np.ndarray
    """The coefficients in u = Re Σ (2 − δₖ₀) series[k] e^{ikx}."""
    cells: int
    length: float
    alpha: float

    @cached_property
    def u(self) -> np.ndarray:  # type: ignore[override]
        return self._sampled(self.series, self.cells)

    @cached_property
    def height(self) -> np.ndarray:
        return self._shape.height

    def peak_position(self) -> np.ndarray:
        return self._shape.position % self.length

    def local_maxima(self) -> Maxima:
        return extremes.rough_maxima(self.series, self.cells, self.length)

    def peaks(self, count: int) -> Peaks:
        return extremes.refined(self.series, self.cells, self.length, super().peaks(count))

    def at(self, x: np.ndarray) -> np.ndarray:
        parts = np.array_split(x, 1 + x.size * len(self._k) // 2**20)
        rows = self.series * self._twice
        waves = (np.exp(1j * part[:, None] * self._k) for part in parts)
        return np.hstack([np.einsum("mk,pk->mp", rows, wave).real for wave in waves])

    def on_grid(self, points: int) -> np.ndarray:
        if points == self.cells:
            return self.u
        every = -(-self.cells // points)
        return self._sampled(self.series, points * every)[:, ::every]

    def slopes(self) -> Slopes:
        return self._shape.slopes

    def mass_and_energy(self) -> tuple[np.ndarray, np.ndarray]:
        return self.length * self.series[:, 0].real, self._energies.sum(axis=1)

    def tail(self) -> np.ndarray:
        """The share of the wave's energy in the top third of the wavenumbers."""
        energies = self._energies
        wave = energies[:, 1:].sum(axis=1) + _LEVEL * energies[:, 0] + _TINY
        return energies[:, max(1, 2 * len(self._k) // 3) :].sum(axis=1) / wave

    def crest(self) -> Crest:
        return self._shape.crest

    def integrals(
        self, integrands: Integrands, widest: float = np.inf, **numbers: np.ndarray
    ) -> np.ndarray:
        return integrals_of(self.series, self.length, self.alpha, integrands, numbers)

    @cached_property
    def _k(self) -> np.ndarray:
        return 2 * np.pi / self.length * np.arange(self.series.shape[1])

    @cached_property
    def _twice(self) -> np.ndarray:
        return np.where(self._k, 2.0, 1.0)

    @cached_property
    def _energies(self) -> np.ndarray:
        weights = self.length / 2 * self._twice * (1 + (self.alpha * self._k) ** 2)
        return (self.series.real**2 + self.series.imag**2) * weights

    @cached_property
    def _shape(self) -> extremes.Shape:
        return extremes.shape_of(self.series, self.cells, self.length, self.alpha, self.reach)

    @staticmethod
    def _sampled(series: np.ndarray, points: int) -> np.ndarray:
        return fft.irfft(series, points, norm="forward")
