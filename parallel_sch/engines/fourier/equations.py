"""The equation for the coefficients of u. With H = 1 − α²∂ₓₓ and f the noise's velocity,

    u_t = −(u + f) u_x − H⁻¹ (∂ₓ(u² + α²u_x²/2 − B) + A − forcing) + μ u_xx,

where the kind of noise gives A − ∂ₓB. Products are formed on half as many points again as the
series needs, so quadratic terms have no aliasing.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import fft, sparse

from parallel_sch.engines.catalogue import dealiased_points
from parallel_sch.engines.fourier import kernels
from parallel_sch.engines.fourier.kernels import FLUX, LOCAL, ONE, SOURCE, U_X, U
from parallel_sch.jit import compiled
from parallel_sch.model.noise_kinds import Kind, Noise
from parallel_sch.model.projection import nodes
from parallel_sch.study import Study

_STABLE = 2.5  # The angle through which the shortest wave may turn in a sub-step.
_ACCURATE = 0.2  # The most that a rate of growth, times a sub-step, may be.
_NEGLIGIBLE = 1e-14
_NUDGE = 1e-6


class Given(NamedTuple):
    """What holds throughout a step, with a row for each member."""

    strength: np.ndarray
    noise: np.ndarray
    """Shaped (member, term, x): a term for each role, advection first, then the rate of growth."""
    pace: np.ndarray  # of the growth that the noise causes
    shift: np.ndarray | None  # if the noise only translates

    def of(self, rows: Any) -> Given:
        return Given(self.strength[rows], self.noise[rows], self.pace, None)


class Equations:
    def __init__(self, study: Study, cells: int) -> None:
        self._study, self._forcing = study, study.forcing
        length, self._alpha = study.domain.length, study.domain.alpha
        self._waves = waves = (cells + 1) // 2
        self._points = dealiased_points(cells)
        self._x, self._k = nodes(self._points, length), 2 * np.pi / length * np.arange(waves)
        ik, self._smooth = 1j * self._k, 1 / (1 + (self._alpha * self._k) ** 2)
        self.decay = study.equation.viscosity * self._k**2
        # What takes the series of u to that of each field.
        symbols = {"u": ik**0, "u_x": ik, "u_xx": ik**2, "u_xxx": ik**3, "m": 1 / self._smooth}
        names = self._forcing.names if self._forcing else set()
        self._symbols = {name: symbol for name, symbol in symbols.items() if name in names}

        kind, self._modes = study.noise_kind, self._mode_series()
        self._is_quiet = not any(study.noise.strengths)
        translates = study.has_constant_noise and "x" not in names
        terms = {} if self._is_quiet or translates else _noise_terms(kind, ik, self._alpha)
        self._roles = np.array(list(terms), int).reshape(-1, 2)
        self._advects = kind.advects and bool(terms)
        self._multipliers = np.array([*terms.values(), ik if kind.advects else ik**0])

    def given(self, kicks: np.ndarray, strengths: np.ndarray) -> Given:
        """However many modes there are, their sum costs one sparse product and one transform."""
        series = None if self._is_quiet else (self._modes @ kicks.T).T
        if series is None or not len(self._roles):
            shift = None if series is None else series[:, 0].real
            return Given(strengths[:, None], np.empty((len(kicks), 0, 0)), 0 * strengths, shift)
        series = series / self._study.time.step
        terms = self._on_grid(series[:, None] * self._multipliers)
        return Given(strengths[:, None], terms, _size(terms[:, -1]), None)

    def translate(self, u: np.ndarray, given: Given) -> None:
        if given.shift is not None:
            compiled(kernels.translate)(u, given.shift * self._k[1])

    def rate(self, u: np.ndarray, given: Given, time: Any) -> np.ndarray:
        return self._rate(u, self._wave(u), given, time)

    def rate_and_pace(
        self, u: np.ndarray, given: Given, time: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Also each member's sub-steps in a unit of time."""
        wave = self._wave(u)
        speed, slope = compiled(kernels.extremes)(wave, given.noise, self._advects)
        turning, growth = speed * self._k[-1], slope + given.pace
        if self._forcing:
            fields = self._fields(u, wave)
            value = self._forced(fields, given, time)
            for name, symbol in self._symbols.items():
                moved = self._forced(fields | {name: fields[name] + _NUDGE}, given, time)
                response = _size(np.nan_to_num(moved - value)) / _NUDGE
                rates = turning if name == "u_xxx" else growth
                rates += response * np.abs(symbol * self._smooth).max()
        return self._rate(u, wave, given, time), np.maximum(turning / _STABLE, growth / _ACCURATE)

    def _rate(self, u: np.ndarray, wave: np.ndarray, given: Given, time: Any) -> np.ndarray:
        """This uses up the wave."""
        source = np.empty((len(u), self._points if len(self._roles) else 0))
        forced = self._forced(self._fields(u, wave), given, time) if self._forcing else None
        compiled(kernels.products)(wave, given.noise, self._roles, self._alpha, source)
        if forced is not None:
            source = (source if source.size else np.zeros(wave.shape)) - forced
        series = fft.rfft(source) if source.size else source.astype(complex)
        rate = np.empty_like(u)
        compiled(kernels.rate)(fft.fft(wave, overwrite_x=True), series, self._k, self._smooth, rate)
        return rate

    def _forced(self, fields: dict[str, np.ndarray], given: Given, time: Any) -> np.ndarray:
        assert self._forcing is not None
        return self._forcing(x=self._x, t=np.asarray(time), strength=given.strength, **fields)

    def _wave(self, u: np.ndarray) -> np.ndarray:
        """u + i u_x on the grid."""
        series = np.empty((len(u), self._points), complex)
        compiled(kernels.paired)(u, self._k, series)
        return fft.ifft(series, norm="forward", overwrite_x=True)

    def _fields(self, u: np.ndarray, wave: np.ndarray) -> dict[str, np.ndarray]:
        """Those that the forcing names."""
        at_hand = {"u": wave.real, "u_x": wave.imag}
        return {
            name: at_hand[name].copy() if name in at_hand else self._on_grid(u * symbol)
            for name, symbol in self._symbols.items()
        }

    def _on_grid(self, series: np.ndarray) -> np.ndarray:
        return fft.irfft(series, self._points, norm="forward")

    def _mode_series(self) -> sparse.csr_array:
        """Shaped (wave, mode). What the modes have beyond the last wave is left out."""
        basis = self._study.basis
        x = nodes(max(4096, 8 * self._waves, 2 * len(basis)), self._study.domain.length)
        rows = []
        for mode in basis.values():
            series = fft.rfft(mode.jet(x)[0], norm="forward")
            series[np.abs(series) <= _NEGLIGIBLE * np.abs(series).max()] = 0
            rows.append(sparse.csr_array(series[None, : self._waves]))
        return sparse.vstack(rows).T.tocsr()


def _noise_terms(kind: Kind, ik: np.ndarray, alpha: float) -> dict[tuple[int, int], np.ndarray]:
    """What takes the series of f to that of each term, by what it multiplies and what it adds to.

    Each kind is linear in the noise, and linear or constant in the wave.
    """
    noise, terms = Noise(ik**0, ik, ik, ik**2), {(U_X, LOCAL): ik**0 * kind.advects}
    for total, test in (SOURCE, (1, 0)), (FLUX, (0, -1)):
        constant = terms[ONE, total] = kind.weak_form(*test, 0, 0, noise, alpha)
        for factor, wave in (U, (1, 0)), (U_X, (0, 1)):
            terms[factor, total] = kind.weak_form(*test, *wave, noise, alpha) - constant
    return {role: multiplier for role, multiplier in terms.items() if multiplier.any()}


def _size(values: np.ndarray) -> np.ndarray:
    return np.abs(values).max(axis=-1)
