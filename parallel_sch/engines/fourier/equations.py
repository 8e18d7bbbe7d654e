"""The equation for the coefficients of u. With H = 1 − α²∂ₓₓ and f the noise's velocity,

    u_t = −(u + f) u_x − H⁻¹ (∂ₓ(u² + α²u_x²/2 − B) + A − forcing) + μ u_xx,

where the kind of noise gives A − ∂ₓB. Products are formed on half as many points again as the
series needs, so quadratic terms have no aliasing.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import fft, sparse

from parallel_sch.engines.fourier import kernels
from parallel_sch.jit import compiled
from parallel_sch.model.noise_kinds import KINDS, Noise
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
    """Shaped (member, term, x): f, then A's parts in 1, u and u_x, then any of B. Or no terms."""
    pace: np.ndarray  # of the growth that the noise causes
    shift: np.ndarray | None  # if the noise only translates

    def of(self, rows: Any) -> Given:
        return Given(self.strength[rows], self.noise[rows], self.pace, None)


class Equations:
    def __init__(self, study: Study, waves: int) -> None:
        self._study, self._kind, self._forcing = study, KINDS[study.noise.kind], study.forcing
        length, self._alpha = study.domain.length, study.domain.alpha
        self._waves, self._points = waves, fft.next_fast_len(3 * waves - 2, real=True)
        self._x, self._k = nodes(self._points, length), 2 * np.pi / length * np.arange(waves)
        self._ik, self._smooth = 1j * self._k, 1 / (1 + (self._alpha * self._k) ** 2)
        self.decay = study.equation.viscosity * self._k**2

        names = self._forcing.names if self._forcing else set()
        self._translates = study.has_constant_noise and "x" not in names
        self._is_quiet = not any(study.noise.strengths)
        self._modes = self._mode_series()
        self._has_flux = bool(self._kind.forcing(0, 1, 1, 1, Noise(1, 1, 1, 1), 1))
        # What takes the series of u to that of each field, and the most that H⁻¹ leaves of it.
        symbols = {"u": self._k**0, "u_x": self._ik, "u_xx": self._ik**2, "u_xxx": self._ik**3}
        symbols["m"] = 1 / self._smooth
        used = ["u", "u_x", *(name for name in list(symbols)[2:] if name in names)]
        self._symbols = {name: symbols[name] for name in used}
        self._factors = np.array(list(self._symbols.values()), complex)
        self._derivatives = np.array([symbols[name] for name in ("u", "u_x", "u_xx")], complex)

    def given(self, kicks: np.ndarray, strengths: np.ndarray) -> Given:
        """However many modes there are, their sum costs one sparse product and one transform."""
        series = None if self._is_quiet else (self._modes @ kicks.T).T
        if series is None or self._translates:
            shift = None if series is None else series[:, :1].real
            return Given(strengths[:, None], np.empty((len(kicks), 0, 0)), 0 * strengths, shift)
        f, f_x, f_xx = self._fields(series / self._study.time.step, self._derivatives)
        terms = np.empty((len(kicks), 7 if self._has_flux else 4, self._points))
        terms[:, 0] = f * self._kind.advects
        noise = Noise(f, f_x, f_x, f_xx)
        for first, test in zip(range(1, terms.shape[1], 3), [(1, 0), (0, 1)], strict=False):
            for n, wave in enumerate([(0, 0), (1, 0), (0, 1)]):  # Each kind is linear in the wave.
                part = self._kind.forcing(*test, *wave, noise, self._alpha)
                terms[:, first + n] = part - terms[:, first] if n else part
        return Given(strengths[:, None], terms, _size(f_x if self._kind.advects else f), None)

    def translated(self, u: np.ndarray, given: Given) -> np.ndarray:
        return u if given.shift is None else u * np.exp(-self._ik * given.shift)

    def rate(self, u: np.ndarray, given: Given, time: Any) -> np.ndarray:
        return self._rate(self._wave(u), given, time)

    def rate_and_pace(
        self, u: np.ndarray, given: Given, time: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """Also each member's sub-steps in a unit of time."""
        fields = self._wave(u)
        speed = fields["u"] + given.noise[:, 0] if given.noise.size else fields["u"]
        turning, growth = _size(speed) * self._k[-1], _size(fields["u_x"]) + given.pace
        if self._forcing:
            value = self._forced(fields, given, time)
            for name in self._forcing.names & self._symbols.keys():
                moved = self._forced(fields | {name: fields[name] + _NUDGE}, given, time)
                slope = _size(np.nan_to_num(moved - value)) / _NUDGE
                response = slope * np.abs(self._symbols[name] * self._smooth).max()
                turning, growth = (
                    (turning + response, growth)
                    if name == "u_xxx"
                    else (turning, growth + response)
                )
        return self._rate(fields, given, time), np.maximum(turning / _STABLE, growth / _ACCURATE)

    def _rate(self, fields: dict[str, np.ndarray], given: Given, time: Any) -> np.ndarray:
        u, has_source = fields["u"], bool(given.noise.size or self._forcing)
        terms = np.empty((2 + has_source, *u.shape))
        compiled(kernels.products)(u, fields["u_x"], given.noise, self._alpha, terms)
        if self._forcing is not None:
            terms[2] -= self._forced(fields, given, time)
        rate = np.empty((len(u), self._waves), complex)
        compiled(kernels.rate)(fft.rfft(terms), self._k, self._smooth, 1 / self._points, rate)
        return rate

    def _forced(self, fields: dict[str, np.ndarray], given: Given, time: Any) -> np.ndarray:
        assert self._forcing is not None
        return self._forcing(x=self._x, t=np.asarray(time), strength=given.strength, **fields)

    def _wave(self, u: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self._symbols, self._fields(u, self._factors), strict=True))

    def _fields(self, u: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """On the grid, with a row of factors for each."""
        series = np.empty((len(factors), len(u), self._points // 2 + 1), complex)
        compiled(kernels.padded)(np.ascontiguousarray(u), factors, series)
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


def _size(values: np.ndarray) -> np.ndarray:
    return np.abs(values).max(axis=-1)
