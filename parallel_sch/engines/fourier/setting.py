"""Works out the kernel's constants from a study.

Two fields share each transform, as u and u_x do, so the round-off of one falls on the other. They
are of like sizes because the kernel has a unit of length of its own. Speeds stay as they are, so
its times are in that unit too.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import fft

from parallel_sch.engines.fourier.fft import jet_pairing, pairing, unit_of_length
from parallel_sch.engines.fourier.workspace import NO_TERM, FourierSetting, ModeSeries, Terms
from parallel_sch.jit.lanes import as_lanes
from parallel_sch.model.curves import Curve, Wave
from parallel_sch.model.noise.kinds import NoiseIncrement, NoiseKind
from parallel_sch.model.projection import nodes
from parallel_sch.model.terms import by_kind
from parallel_sch.study import Study

_NEGLIGIBLE = 1e-14  # of the largest coefficient of a mode
_FEWEST_MODE_POINTS = 4096  # on which the series of the modes are found
_FINEST_FOLDED = 20  # αk of a mode. `_without_source` multiplies its round-off by (αk)³.

Role = tuple[str, str]  # the sum that a term of the noise adds to, and a field of its Terms
Multipliers = dict[Role, np.ndarray]
_GROWTH = "growth"  # in place of a sum, for the rate at which one kind stretches or scales a wave
_VELOCITY = "v", ""  # the role of the velocity of transport noise by itself


def make_setting(study: Study, waves: int, points: int) -> FourierSetting:
    unit = unit_of_length(study.domain.length, study.domain.alpha, waves)
    alpha = study.domain.alpha / unit
    dt = study.clock.piece / unit
    k = 2 * np.pi / study.domain.length * unit * np.arange(waves)
    ik = 1j * k
    inverse_H = 1 / (1 + (alpha * k) ** 2)
    translates = any(study.noise.strengths) and study.noise_only_shifts
    kinds = list(by_kind(study.terms_at(max(study.noise.strengths))))
    modes, noise_waves = _mode_series(study, kinds, unit, 1 if translates else waves)
    multipliers: Multipliers = defaultdict(lambda: np.zeros((len(kinds), noise_waves), complex))
    for number, kind in enumerate(kinds):
        if not (translates and kind.advects):
            for role, multiplier in _multipliers(kind, ik[:noise_waves], alpha).items():
                multipliers[role][number] = multiplier
            growth = ik[:noise_waves] if kind.advects else kind.rate_of_growth(alpha, dt)
            multipliers[_GROWTH, str(number)][number] = growth
    is_fine = alpha * k[noise_waves - 1] > _FINEST_FOLDED
    has_source = bool(study.forcing) or (bool(multipliers) and is_fine)
    if multipliers:
        multipliers[_VELOCITY] = multipliers["local", "by_u_x"]
        fold = _with_local_in_source if has_source else _without_source
        multipliers = fold(multipliers, ik[:noise_waves], alpha)
    fields, numbers = _distinct(multipliers)

    def terms(total: str) -> Terms:
        return Terms(*(numbers.get((total, factor), NO_TERM) for factor in Terms._fields))

    flat = [field.ravel() for field in fields]
    flat.append(np.zeros(len(kinds) * noise_waves))  # to make up an odd number
    pairings = [pairing(*two)["lanes"] for two in zip(flat[::2], flat[1::2], strict=False)]
    return FourierSetting(
        unit=unit,
        dt=dt,
        alpha=alpha,
        k=k,
        inverse_H=inverse_H,
        wave_pairing=jet_pairing(k),
        bend_pairing=_bend_pairing(study, k),
        gains=_gains(k, inverse_H, points, has_source),
        modes=modes,
        kinds=max(len(kinds), 1),
        noise_waves=noise_waves,
        translates=translates,
        noise_pairings=as_lanes(np.reshape(pairings, (-1, 4))),
        v=numbers.get(_VELOCITY, NO_TERM),
        local=terms("local"),
        flux=terms("flux"),
        growth_terms=np.array([n for (total, _), n in numbers.items() if total == _GROWTH], int),
        has_source=has_source,
    )


def _bend_pairing(study: Study, k: np.ndarray) -> np.ndarray:
    # The round-off of a u_xxx that is not needed would fall on u_xx.
    has_u_xxx = study.forcing and "u_xxx" in study.forcing.names
    factors = jet_pairing(k if has_u_xxx else 0 * k)["lanes"]
    return as_lanes(factors * -(k[:, None] ** 2))


def _gains(k: np.ndarray, inverse_H: np.ndarray, points: int, has_source: bool) -> np.ndarray:
    """The factors by which `equations.nonlinear` multiplies P(k) and P*(−k).

    If P is the transform of the pair, local = (P(k) + P*(−k))/2 and i flux = (P(k) − P*(−k))/2.
    """
    of_local = inverse_H if has_source else 1
    of_flux = k * inverse_H
    return np.column_stack([of_local + of_flux, of_local - of_flux]) / (-2 * points)


def _mode_series(
    study: Study, kinds: Sequence[NoiseKind], unit: float, waves: int
) -> tuple[ModeSeries, int]:
    """Find the Fourier series of some kinds' modes, and count the waves up to their last.

    What they have beyond the engine's `waves` is left out.
    """
    length = study.domain.length
    x = nodes(max(_FEWEST_MODE_POINTS, 8 * waves), length)
    parts = [np.zeros((3, 0), int)]
    values = [np.zeros(0, complex)]
    for number, kind in enumerate(kinds):
        for place in study.driving.kinds[kind]:
            mode = study.driving.modes[place]
            series = mode.series(length) if isinstance(mode, Wave) else _sampled_series(mode, x)
            kept = np.flatnonzero(np.abs(series[:waves]) > _NEGLIGIBLE * np.abs(series).max())
            parts.append(np.array(np.broadcast_arrays(place, number, kept)))
            values.append(series[kept] / unit**kind.length_power)
    mode_of, kind_of, wave_of = np.hstack(parts)
    count = int(wave_of.max(initial=0)) + 1
    return ModeSeries(mode_of, kind_of * count + wave_of, np.concatenate(values)), count


def _sampled_series(mode: Curve, x: np.ndarray) -> np.ndarray:
    return fft.rfft(mode.values(x), norm="forward")


def _multipliers(kind: NoiseKind, ik: np.ndarray, alpha: float) -> Multipliers:
    """Find the Fourier multiplier that takes one kind's v to each of its terms.

    A weak form is linear in the test function and affine in the wave, so its parts come from
    giving it zeros and ones.
    """
    noise = NoiseIncrement(V=ik**0, slope=ik, V_x=ik, V_xx=ik**2)
    terms = {("local", "by_u_x"): ik**0} if kind.advects else {}
    for total, test, test_x in ("source", 1, 0), ("flux", 0, -1):
        constant = kind.weak_form(test, test_x, 0, 0, noise, alpha)
        terms[total, "by_one"] = constant
        terms[total, "by_u"] = kind.weak_form(test, test_x, 1, 0, noise, alpha) - constant
        terms[total, "by_u_x"] = kind.weak_form(test, test_x, 0, 1, noise, alpha) - constant
    terms["flux", "by_u_x"] /= alpha**2
    return terms


def _without_source(terms: Multipliers, ik: np.ndarray, alpha: float) -> Multipliers:
    """Fold the noise's source into local and flux, which spares the transform of u_xx.

    With d = a − b_x, a source a u + b u_x is d u + ∂ₓ(b u), and d u = H(d u) + α²∂ₓ(d_x u + d u_x).
    """
    terms = dict(terms)
    steady, a, b = (terms.pop(("source", factor)) for factor in Terms._fields)
    d = a - ik * b
    terms["local", "by_one"] = steady / (1 - (alpha * ik) ** 2)
    terms["local", "by_u"] = d
    terms["flux", "by_u"] = terms["flux", "by_u"] + b + alpha**2 * ik * d
    terms["flux", "by_u_x"] = terms["flux", "by_u_x"] + d
    return terms


def _with_local_in_source(terms: Multipliers, ik: np.ndarray, alpha: float) -> Multipliers:
    """Make one sum of local and the source. The kernel adds the rest of −α²∂ₓ local to flux."""
    terms = dict(terms)
    for factor in Terms._fields:
        terms["local", factor] = terms.get(("local", factor), 0) + terms.pop(("source", factor))
    terms["flux", "by_u_x"] = terms["flux", "by_u_x"] - ik * terms[_VELOCITY]
    return terms


def _distinct(terms: Multipliers) -> tuple[list[np.ndarray], dict[Role, int]]:
    """List the multipliers that are not 0, once each, and find each term's place in that list."""
    fields: list[np.ndarray] = []
    numbers = {}
    for role, multiplier in terms.items():
        if multiplier.any():
            same = (n for n, other in enumerate(fields) if np.array_equal(other, multiplier))
            numbers[role] = next(same, len(fields))
            if numbers[role] == len(fields):
                fields.append(multiplier)
    return fields, numbers
