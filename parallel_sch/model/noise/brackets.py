"""The Lie brackets of modes of the noise, which are modes of the noise themselves.

They are found as Fourier series. Then either the brackets or the waves in them serve as further
modes, whichever are fewer. So for sines and cosines their number grows only as that of the modes.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.model.curves import Curve, FourierSeries, Wave
from parallel_sch.model.noise.areas import AreaTerms
from parallel_sch.model.noise.kinds import ADDITIVE, MULTIPLICATIVE, TRANSPORT, NoiseKind
from parallel_sch.model.projection import nodes

ACCURACY = 1e-3
"""The share of the brackets that may be left out. A path with a million fine increments in each
step leaves out as much of its areas."""

_MOST_WAVES = 1024  # in the domain, within which the series of the modes must converge
_POINTS = 8 * _MOST_WAVES  # on which those series are found
_ROUND_OFF = 1e-11  # of the product of two modes' sizes
_MOST_TERMS = 2 * 10**6  # in the series of all the brackets, which every step then sums


class BracketRule(NamedTuple):
    """The bracket of two modes f and g, as the mode A f g_x + B f_x g + C f g of some kind."""

    kind: NoiseKind
    A: int = 0
    B: int = 0
    C: int = 0

    @property
    def reversed(self) -> "BracketRule":
        """The rule for the two modes in the other order."""
        return BracketRule(self.kind, -self.B, -self.A, -self.C)


# Transport takes the Lie derivative of a velocity, of a factor, and of a momentum.
_RULES = {
    (TRANSPORT, TRANSPORT): BracketRule(TRANSPORT, A=1, B=-1),
    (TRANSPORT, MULTIPLICATIVE): BracketRule(MULTIPLICATIVE, A=1),
    (TRANSPORT, ADDITIVE): BracketRule(ADDITIVE, A=1, B=2),
    (MULTIPLICATIVE, ADDITIVE): BracketRule(ADDITIVE, C=-1),
    (MULTIPLICATIVE, MULTIPLICATIVE): BracketRule(MULTIPLICATIVE),
    (ADDITIVE, ADDITIVE): BracketRule(ADDITIVE),
}
RULES = {(second, first): rule.reversed for (first, second), rule in _RULES.items()} | _RULES
"""The rule for each two kinds. Two that are not here have a bracket of no kind that we have."""


class Brackets(NamedTuple):
    basis: list[Curve]
    terms: AreaTerms


_NONE = np.zeros(0, int)
NO_BRACKETS = Brackets([], AreaTerms(_NONE, _NONE, _NONE, np.zeros(0)))


def lie_brackets(
    modes: Mapping[str, Curve], firsts: range, seconds: range, rule: BracketRule, length: float
) -> Brackets:
    """Find the bracket of each mode of `firsts` with each later one of `seconds`.

    Those are places among the named `modes`. Rough modes are refused.
    """
    if firsts[0] >= seconds[-1] or not (rule.A or rule.B or rule.C):
        return NO_BRACKETS
    terms = _wave_terms(*_truncated(modes, [firsts, seconds], length), firsts, seconds, rule)
    waves, by_wave = np.unique(terms.target, return_inverse=True)
    pairs, by_pair = np.unique(terms.i * len(modes) + terms.j, return_inverse=True)
    if len(waves) <= len(pairs):
        basis: list[Curve] = [_wave(place, length) for place in waves.tolist()]
        return Brackets(basis, terms._replace(target=by_wave))

    series = np.zeros((len(pairs), 2 * (waves[-1] // 2 + 1)))
    series[by_pair, terms.target] = terms.weight
    basis = [FourierSeries(length, row[::2] - 1j * row[1::2]) for row in series]
    i, j = np.divmod(pairs, len(modes))
    return Brackets(basis, AreaTerms(i, j, np.arange(len(pairs)), np.ones(len(pairs))))


def _wave(place: int, length: float) -> Wave:
    """Make the wave of a place. Place 2n is the cosine with n waves, and 2n + 1 the sine."""
    return Wave(1.0, 2 * np.pi / length * (place // 2), is_sine=place % 2 == 1)


def _wave_terms(
    values: np.ndarray, slopes: np.ndarray, firsts: range, seconds: range, rule: BracketRule
) -> AreaTerms:
    """Expand the brackets in the waves of `_wave`. The modes are shaped (mode, x)."""
    sizes = np.abs(values).max(axis=1)
    steepness = np.abs(slopes).max(axis=1)
    parts: list[Sequence[np.ndarray]] = []
    for i in firsts:
        later = slice(max(i + 1, seconds.start), seconds.stop)
        brackets = rule.A * values[i] * slopes[later] + rule.B * values[later] * slopes[i]
        brackets += rule.C * values[i] * values[later]
        series = np.fft.rfft(brackets, norm="forward").conj()
        series[:, 1:] *= 2
        weights = series.view(float)
        with_slopes = sizes[i] * steepness[later] + sizes[later] * steepness[i]
        noise = _ROUND_OFF * (sizes[i] * sizes[later] if rule.C else with_slopes)
        rows, places = np.nonzero(np.abs(weights) > noise[:, None])
        parts.append((np.full(len(rows), i), later.start + rows, places, weights[rows, places]))
        if sum(len(part[0]) for part in parts) > _MOST_TERMS:
            raise InputError(
                f"noise.areas cannot take so many modes that are so fine: their {len(values)} "
                f"modes have over {_MOST_TERMS} terms in their brackets. Use fewer modes"
            )
    return AreaTerms(*map(np.concatenate, zip(*parts, strict=True)))


def _truncated(
    modes: Mapping[str, Curve], groups: Sequence[range], length: float
) -> tuple[np.ndarray, np.ndarray]:
    """Sample Ξ and Ξ_x without their negligible waves, on enough points for a product.

    A bracket's slope has Ξ_xx in it, so the series of that must have converged too. Each of the
    `groups` of modes is judged against its own size.
    """
    x = nodes(_POINTS, length)
    series = np.array([np.fft.rfft(mode.jet(x), norm="forward") for mode in modes.values()])
    beyond = np.cumsum(np.abs(series[..., ::-1]) ** 2, axis=-1)[..., ::-1]
    shares = np.zeros_like(beyond)  # (mode, derivative, wave)
    for group in groups:
        whole = beyond[group, :, :1].sum(axis=0)
        shares[group] = beyond[group] / np.maximum(whole, np.finfo(float).tiny)
    has_converged = np.all([shares[group].sum(axis=0) <= ACCURACY**2 for group in groups], (0, 1))
    if not has_converged[_MOST_WAVES + 1]:
        roughest = list(modes)[shares[..., _MOST_WAVES + 1].max(axis=1).argmax()]
        raise InputError(
            f"{roughest} is too rough for noise.areas, which needs a third derivative: waves "
            f"shorter than L/{_MOST_WAVES} still count in its first two. Smooth it, make it "
            "periodic, or use `noise.areas = false`"
        )
    waves = max(int(has_converged.argmax()), 1)
    on_grid = np.fft.irfft(series[:, :2, :waves], 4 * waves, norm="forward")
    return on_grid[:, 0], on_grid[:, 1]
