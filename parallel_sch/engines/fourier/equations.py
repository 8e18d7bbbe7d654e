"""The equation for the coefficients of u. With H = 1 − α²∂ₓₓ and f the noise's velocity,

    u_t = −(u + f) u_x − H⁻¹ (∂ₓ(u² + α²u_x²/2 − B) + A − forcing) + μ u_xx,

where the kind of noise gives A − ∂ₓB. Products are formed on half as many points again as the
series needs, so quadratic terms have no aliasing.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import fft, sparse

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
    noise: np.ndarray | None  # f, f_x and f_xx on the grid, along the first axis
    shift: np.ndarray | None  # if the noise only translates

    def of(self, rows: Any) -> Given:
        return Given(self.strength[rows], None if self.noise is None else self.noise[:, rows], None)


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

    def given(self, kicks: np.ndarray, strengths: np.ndarray) -> Given:
        """However many modes there are, their sum costs one sparse product and one transform."""
        if self._is_quiet:
            return Given(strengths[:, None], None, None)
        series = (self._modes @ kicks.T).T
        if self._translates:
            return Given(strengths[:, None], None, series[:, :1].real)
        factors = np.array([self._k**0, self._ik, self._ik**2])[:, None] / self._study.time.step
        return Given(strengths[:, None], self._on_grid(factors * series), None)

    def translated(self, u: np.ndarray, given: Given) -> np.ndarray:
        return u if given.shift is None else u * np.exp(-self._ik * given.shift)

    def rate(self, u: np.ndarray, given: Given, time: float) -> np.ndarray:
        return self._rate(self._fields(u), given, time)

    def rate_and_pace(
        self, u: np.ndarray, given: Given, time: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Also each member's sub-steps in a unit of time."""
        fields = self._fields(u)
        speed, growth = fields["u"], _size(fields["u_x"])
        if given.noise is not None:
            f, f_x, _ = given.noise
            speed = speed + f if self._kind.advects else speed
            growth = growth + _size(f_x if self._kind.advects else f)
        turning = _size(speed) * self._k[-1]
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

    def _rate(self, fields: dict[str, np.ndarray], given: Given, time: float) -> np.ndarray:
        u, u_x, alpha = fields["u"], fields["u_x"], self._alpha
        has_source = given.noise is not None or self._forcing is not None
        terms = np.empty((2 + has_source, *u.shape))
        local, flux = terms[:2]
        np.multiply(u_x, u_x, out=flux)
        flux *= alpha**2 / 2
        flux += np.multiply(u, u, out=local)
        np.multiply(u, u_x, out=local)
        if given.noise is not None:
            f, f_x, f_xx = given.noise
            noise = Noise(f, f_x, f_x, f_xx)
            terms[2] = self._kind.forcing(1, 0, u, u_x, noise, alpha)
            if self._kind.advects:
                local += f * u_x
            if self._has_flux:
                flux -= self._kind.forcing(0, 1, u, u_x, noise, alpha)
        if self._forcing is not None:
            terms[2] = (0 if given.noise is None else terms[2]) - self._forced(fields, given, time)
        series = fft.rfft(terms, norm="forward")[..., : self._waves]
        rate = series[1] * (-self._ik * self._smooth)
        rate -= series[0]
        if has_source:
            rate -= series[2] * self._smooth
        return rate

    def _forced(self, fields: dict[str, np.ndarray], given: Given, time: float) -> np.ndarray:
        assert self._forcing is not None
        return self._forcing(x=self._x, t=np.float64(time), strength=given.strength, **fields)

    def _fields(self, u: np.ndarray) -> dict[str, np.ndarray]:
        series = np.zeros((len(self._symbols), len(u), self._points // 2 + 1), complex)
        for row, symbol in zip(series, self._symbols.values(), strict=True):
            np.multiply(u, symbol, out=row[:, : self._waves])
        return dict(zip(self._symbols, self._on_grid(series), strict=True))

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


def _size(values: np.ndarray) -> np.ndarray:
    return np.abs(values).max(axis=-1)
