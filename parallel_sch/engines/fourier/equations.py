"""The equation for the coefficients of u, by the pseudospectral method.

With H = 1 − α²∂ₓₓ, the forcing f, and the velocity v = Σ Ξ ΔW / Δt of transport noise,

    u_t = μ u_xx + N(u),    N(u) = −local − H⁻¹ (∂ₓ flux + source),

    local = (u + v) u_x,    flux = u² + α²u_x²/2 − B,    source = A − f.

The kind of noise gives A − ∂ₓB. Products are formed on half as many points again as the series
needs, by Orszag's rule, so quadratic terms have no aliasing.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import fft, sparse

from parallel_sch.engines.catalogue import STABLE_TURN, dealiased_points
from parallel_sch.engines.fourier import kernels
from parallel_sch.engines.fourier.kernels import FLUX, LOCAL, ONE, SOURCE, U_X, U
from parallel_sch.jit import compiled
from parallel_sch.model.noise_kinds import Kind, Noise
from parallel_sch.model.projection import nodes
from parallel_sch.study import Study
from parallel_sch.study.coefficients import Coefficients, forcing_parameters
from parallel_sch.study.expressions import Expression

_ACCURATE = 0.2  # The most that a rate of growth, times a sub-step, may be.
_NEGLIGIBLE = 1e-14  # of the largest coefficient of a mode
_FEWEST_MODE_POINTS = 4096  # on which the series of the modes are found
_NUDGE = 1e-6  # in a field, for the forcing's derivative by a finite difference

Fields = dict[str, np.ndarray]  # on the grid, by the names that a forcing has for them


class MemberData(NamedTuple):
    """What holds throughout a run, with a row for each member."""

    viscosity: np.ndarray
    forcing_parts: dict[str, np.ndarray]
    """Those that depend on neither the time nor the wave, shaped (member, x) or (member, 1)."""

    def take(self, rows: Any) -> MemberData:
        parts = {name: values[rows] for name, values in self.forcing_parts.items()}
        return MemberData(self.viscosity[rows], parts)


class StepData(NamedTuple):
    """What holds throughout a step, with a row for each member."""

    members: MemberData
    noise: np.ndarray
    """Shaped (member, term, x). There is a term for each role, of which advection comes first."""
    growth_rate: np.ndarray  # that the noise causes
    shift: np.ndarray | None = None  # if the noise only translates

    def take(self, rows: Any) -> StepData:
        """As much as `Equations.nonlinear` needs for those members."""
        return StepData(self.members.take(rows), self.noise[rows], self.growth_rate)


class Equations:
    def __init__(self, study: Study, cells: int) -> None:
        self._study = study
        self._forcing = None
        self._forcing_parts: dict[str, Expression] = {}
        if study.forcing:
            steady = "x", "strength", *forcing_parameters(study)
            self._forcing_parts, self._forcing = study.forcing.hoisted(steady)
        self._alpha = study.domain.alpha
        self._waves = (cells + 1) // 2
        self._points = dealiased_points(cells)
        self._x = nodes(self._points, study.domain.length)
        self.k = 2 * np.pi / study.domain.length * np.arange(self._waves)
        self._inverse_H = 1 / (1 + (self._alpha * self.k) ** 2)

        # The Fourier multiplier that takes u to each field that the forcing names.
        ik = 1j * self.k
        symbols = {"u": ik**0, "u_x": ik, "u_xx": ik**2, "u_xxx": ik**3, "m": 1 / self._inverse_H}
        names = study.forcing.names if study.forcing else set()
        self._symbols = {name: symbol for name, symbol in symbols.items() if name in names}

        kind = study.noise_kind
        self._modes = self._mode_series()
        self._has_noise = any(study.noise.strengths)
        translates = study.has_constant_noise and "x" not in names
        terms = _noise_terms(kind, ik, self._alpha) if self._has_noise and not translates else {}
        self._roles = np.array(list(terms), int).reshape(-1, 2)
        self._advects = kind.advects and bool(terms)
        growth = ik if kind.advects else ik**0  # v stretches the wave, and other noise scales it.
        self._multipliers = np.array([*terms.values(), growth])

    def member_data(self, coefficients: Coefficients) -> MemberData:
        numbers = {"strength": coefficients.strength, **coefficients.parameters}
        columns = {name: values[:, None] for name, values in numbers.items()}
        parts = {}
        for name, part in self._forcing_parts.items():
            values = part(x=self._x, **columns)
            parts[name] = np.broadcast_to(values, (len(coefficients.strength), values.shape[-1]))
        return MemberData(coefficients.viscosity, parts)

    def step_data(self, increments: np.ndarray, members: MemberData) -> StepData:
        """However many modes there are, their sum costs one sparse product and one transform."""
        V = (self._modes @ increments.T).T if self._has_noise else None
        if V is None or not len(self._roles):
            no_terms = np.empty((len(increments), 0, 0))
            shift = None if V is None else V[:, 0].real
            return StepData(members, no_terms, np.zeros(len(increments)), shift)
        v = V / self._study.time.step
        terms = self._on_grid(v[:, None] * self._multipliers)
        return StepData(members, terms, growth_rate=_size(terms[:, -1]))

    def translate(self, u: np.ndarray, data: StepData) -> None:
        """Constant transport noise is an exact shift."""
        if data.shift is not None:
            compiled(kernels.translate)(u, data.shift * self.k[1])

    def nonlinear(self, u: np.ndarray, data: StepData, time: Any) -> np.ndarray:
        """N(u), for the coefficients of each member."""
        wave = self._wave(u)
        forcing = self._force(self._fields(u, wave), data, time) if self._forcing else None
        return self._nonlinear(u, wave, data, forcing)

    def nonlinear_and_substep_rate(
        self, u: np.ndarray, data: StepData, time: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """N(u), and the sub-steps that each member needs in a unit of time."""
        wave = self._wave(u)
        speed, slope = compiled(kernels.extremes)(wave, data.noise, self._advects)
        turning = speed * self.k[-1]  # of the shortest wave: the CFL condition
        growth = slope + data.growth_rate
        forcing = None
        if self._forcing:
            fields = self._fields(u, wave)
            forcing = self._force(fields, data, time)
            for name, symbol in self._symbols.items():
                nudged = self._force(fields | {name: fields[name] + _NUDGE}, data, time)
                derivative = _size(np.nan_to_num(nudged - forcing)) / _NUDGE
                rate = derivative * np.abs(symbol * self._inverse_H).max()
                if name == "u_xxx":  # Dispersion only turns a wave.
                    turning += rate
                else:
                    growth += rate
        substep_rate = np.maximum(turning / STABLE_TURN, growth / _ACCURATE)
        return self._nonlinear(u, wave, data, forcing), substep_rate

    def _nonlinear(
        self, u: np.ndarray, wave: np.ndarray, data: StepData, forcing: np.ndarray | None
    ) -> np.ndarray:
        """local + i flux overwrites the wave. A source with no columns stands for 0."""
        source = np.empty((len(u), self._points if len(self._roles) else 0))
        compiled(kernels.products)(wave, data.noise, self._roles, self._alpha, source)
        if forcing is not None:
            source = (source if source.size else np.zeros(wave.shape)) - forcing

        source_series = fft.rfft(source) if source.size else source.astype(complex)
        pair_series = fft.fft(wave, overwrite_x=True)
        N = np.empty_like(u)
        compiled(kernels.combine)(pair_series, source_series, self.k, self._inverse_H, N)
        return N

    def _force(self, fields: Fields, data: StepData, time: Any) -> np.ndarray:
        assert self._forcing is not None
        return self._forcing(t=np.asarray(time), **data.members.forcing_parts, **fields)

    def _wave(self, u: np.ndarray) -> np.ndarray:
        """u + i u_x on the grid."""
        series = np.empty((len(u), self._points), complex)
        compiled(kernels.paired)(u, self.k, series)
        return fft.ifft(series, norm="forward", overwrite_x=True)

    def _fields(self, u: np.ndarray, wave: np.ndarray) -> Fields:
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
        points = max(_FEWEST_MODE_POINTS, 8 * self._waves, 2 * len(basis))
        x = nodes(points, self._study.domain.length)
        rows = []
        for mode in basis.values():
            series = fft.rfft(mode.jet(x)[0], norm="forward")
            series[np.abs(series) <= _NEGLIGIBLE * np.abs(series).max()] = 0
            rows.append(sparse.csr_array(series[None, : self._waves]))
        return sparse.vstack(rows).T.tocsr()


def _noise_terms(kind: Kind, ik: np.ndarray, alpha: float) -> dict[tuple[int, int], np.ndarray]:
    """The Fourier multiplier that takes v to each term of the noise, by that term's role.

    A role is the field that a term multiplies, and the sum that it adds to. A weak form is linear
    in the test function and affine in the wave, so its parts come from giving it zeros and ones.
    """
    noise = Noise(V=ik**0, slope=ik, V_x=ik, V_xx=ik**2)
    terms = {(U_X, LOCAL): ik**0} if kind.advects else {}
    for total, test, test_x in (SOURCE, 1, 0), (FLUX, 0, -1):
        constant = kind.weak_form(test, test_x, 0, 0, noise, alpha)
        terms[ONE, total] = constant
        terms[U, total] = kind.weak_form(test, test_x, 1, 0, noise, alpha) - constant
        terms[U_X, total] = kind.weak_form(test, test_x, 0, 1, noise, alpha) - constant
    return {role: multiplier for role, multiplier in terms.items() if multiplier.any()}


def _size(values: np.ndarray) -> np.ndarray:
    return np.abs(values).max(axis=-1)
