"""Fourier series as fields: extremes by Newton's method, and exact integrals."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from parallel_sch.model.fields import Crest, Fields, Peaks, Quadrature, Slopes, only_local_maxima
from parallel_sch.model.projection import gauss_rule, nodes

_FINER = 4  # times the points, on which a search begins
_NEWTON_STEPS = 3
_REACH = 0.9  # of the spacing of those points, so that extremes keep their order
_LEVEL = 1e-12  # of the energy of the mean. A wave with less is round-off.
_GAUSS_POINTS = 6  # between each two points of the grid
_MOST_MAXIMA = 64  # that are refined
_TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class FourierFields(Fields):
    series: np.ndarray
    """u = Re Σ (2 − δₖ₀) series[k] e^{ikx}."""

    @cached_property
    def height(self) -> np.ndarray:
        return self._top[0][:, 0]

    def peak_position(self) -> np.ndarray:
        return self._top[1][:, 0] % self.length

    def local_maxima(self) -> Peaks:
        maxima = only_local_maxima(self._fine)
        highest = np.argsort(-maxima, axis=1, kind="stable")[:, :_MOST_MAXIMA]
        heights, positions = self._extremes(highest, 0)
        exists = np.isfinite(np.take_along_axis(maxima, highest, 1))
        return Peaks(np.where(exists, heights, -np.inf), positions)

    def at(self, x: np.ndarray) -> np.ndarray:
        parts = np.array_split(x, 1 + x.size * len(self._k) // 2**20)
        rows = self.series * self._twice
        waves = (np.exp(1j * part[:, None] * self._k) for part in parts)
        return np.hstack([np.einsum("mk,pk->mp", rows, wave).real for wave in waves])

    def on_grid(self, points: int) -> np.ndarray:
        if points == self.u.shape[1]:
            return self.u
        every = -(-self.u.shape[1] // points)
        return self._sampled(self.series, points * every)[:, ::every]

    def slopes(self) -> Slopes:
        """On a fine grid, but with the extremes that the diagnostics use moved to their places."""
        count = self._fine.shape[1]
        values = self._sampled(1j * self._k * self.series, count)
        after = np.ceil(self._top[1] / self._dx).astype(int) % count
        ahead = np.take_along_axis(values, (after + np.arange(count)) % count, 1)
        steps = np.diff(ahead, axis=1)
        # The inflection points on either side of the peak.
        right = after[:, 0] + (steps >= 0).argmax(axis=1)
        left = after[:, 0] - 1 - (steps[:, ::-1] >= 0).argmax(axis=1)
        chosen = np.column_stack([values.argmax(axis=1), values.argmin(axis=1), left, right])
        chosen %= count
        exact_values, exact_positions = self._extremes(chosen, 1)
        positions = np.tile(nodes(count, self.length), (len(values), 1))
        np.put_along_axis(values, chosen, exact_values, 1)
        np.put_along_axis(positions, chosen, exact_positions, 1)
        return Slopes(values, positions, after[:, 0])

    def mass_and_energy(self) -> tuple[np.ndarray, np.ndarray]:
        return self.length * self.series[:, 0].real, self._energies.sum(axis=1)

    def tail(self) -> np.ndarray:
        """The share of the wave's energy in the top third of the wavenumbers."""
        energies = self._energies
        wave = energies[:, 1:].sum(axis=1) + _LEVEL * energies[:, 0] + _TINY
        return energies[:, max(1, 2 * len(self._k) // 3) :].sum(axis=1) / wave

    def crest(self) -> Crest:
        """The energy in a window is a convolution, and so a product of series."""
        u_x = self._sampled(1j * self._k * self.series, self._fine.shape[1])
        density = fft.rfft(self._fine**2 + (self.alpha * u_x) ** 2, norm="forward")
        k = 2 * np.pi / self.length * np.arange(2 * len(self._k))
        centre = self._top[1]
        window = np.where(k, 2, 1) * self.reach * np.sinc(k * self.reach / np.pi)
        energy = (density[:, : len(k)] * _waves(centre[:, 0] * k[1], len(k))).real * window
        ends = self._terms(centre + np.array([-1, 1]) * self.reach).real.sum(axis=-1)
        return Crest(energy.sum(axis=1), *ends.T)

    def quadratures(self) -> Iterator[Quadrature]:
        count = self.u.shape[1]
        (places, weights) = gauss_rule(_GAUSS_POINTS)
        offsets = places[:, None] * self.length / count
        weights = weights[:, None] * self.length / count
        for series in self.series:
            moved = series * np.exp(1j * self._k * offsets)
            u = self._sampled(moved, count)
            u_x = self._sampled(1j * self._k * moved, count)
            yield Quadrature(nodes(count, self.length) + offsets, weights, u, u_x)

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
    def _fine(self) -> np.ndarray:
        return self._sampled(self.series, fft.next_fast_len(_FINER * self.u.shape[1], real=True))

    @property
    def _dx(self) -> float:
        return self.length / self._fine.shape[1]

    @cached_property
    def _top(self) -> tuple[np.ndarray, np.ndarray]:
        return self._extremes(self._fine.argmax(axis=1)[:, None], 0)

    def _extremes(self, indices: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
        """Of that derivative of u, near points of the fine grid: the values, and where they are."""
        start = x = indices * self._dx
        factors = [(1j * self._k) ** (order + n) for n in range(3)]
        for _ in range(_NEWTON_STEPS):
            terms = self._terms(x)
            value, slope, bend = ((terms * factor).real.sum(axis=-1) for factor in factors)
            move = np.divide(-slope, bend, out=np.zeros_like(slope), where=bend != 0)
            move = np.clip(x + move - start, -_REACH * self._dx, _REACH * self._dx) + start - x
            x = x + move
            value = value + move * (slope + move * bend / 2)
        return value, x

    def _terms(self, x: np.ndarray) -> np.ndarray:
        """Of the series at each member's own points, shaped (member, point, wave)."""
        return (self.series * self._twice)[:, None] * _waves(x * self._k[1], len(self._k))

    @staticmethod
    def _sampled(series: np.ndarray, points: int) -> np.ndarray:
        return fft.irfft(series, points, norm="forward")


def _waves(angles: np.ndarray, count: int) -> np.ndarray:
    """e^{inθ} for n under `count`, on a new last axis, from about 2√count exponentials."""
    width = int(count**0.5) + 1
    steps = 1j * angles[..., None] * np.arange(width)
    products = np.exp(steps * width)[..., None] * np.exp(steps)[..., None, :]
    return products.reshape(*angles.shape, -1)[..., :count]
