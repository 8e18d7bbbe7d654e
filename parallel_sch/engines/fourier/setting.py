"""Works out the kernel's constants from a study."""

import numpy as np
from scipy import fft

from parallel_sch.engines.fourier.stockham import pairing
from parallel_sch.engines.fourier.workspace import NO_TERM, ModeSeries, Setting, Terms
from parallel_sch.engines.lanes import as_lanes
from parallel_sch.model.noise_kinds import Kind, Noise
from parallel_sch.model.projection import nodes
from parallel_sch.study import Study

_NEGLIGIBLE = 1e-14  # of the largest coefficient of a mode
_FEWEST_MODE_POINTS = 4096  # on which the series of the modes are found

Role = tuple[str, str]  # the sum that a term of the noise adds to, and a field of its Terms
_GROWTH: Role = "growth", ""


def make_setting(study: Study, waves: int, points: int) -> Setting:
    alpha = study.domain.alpha
    k = 2 * np.pi / study.domain.length * np.arange(waves)
    ik = 1j * k
    has_noise = any(study.noise.strengths)
    forcing_names = study.forcing.names if study.forcing else ()
    translates = has_noise and study.has_constant_noise and "x" not in forcing_names
    multipliers = _multipliers(study.noise_kind, ik, alpha) if has_noise and not translates else {}
    first_rows = {role: number * points for number, role in enumerate(multipliers)}

    def terms(total: str) -> Terms:
        return Terms(*(first_rows.get((total, field), NO_TERM) for field in Terms._fields))

    fields = [*multipliers.values(), 0 * ik]  # The last makes up an odd number.
    pairings = [pairing(*pair)["lanes"] for pair in zip(fields[::2], fields[1::2], strict=False)]
    return Setting(
        dt=study.clock.piece,
        alpha=alpha,
        k=k,
        inverse_H=1 / (1 + (alpha * k) ** 2),
        wave_pairing=pairing(ik**0, ik),
        modes=_mode_series(study, 1 if translates else waves),
        translates=translates,
        noise_pairings=as_lanes(np.reshape(pairings, (-1, 4))),
        local=terms("local"),
        flux=terms("flux"),
        source=terms("source"),
        growth_term=first_rows.get(_GROWTH, NO_TERM),
        has_source=bool(multipliers or study.forcing),
    )


def _mode_series(study: Study, waves: int) -> ModeSeries:
    """What the modes have beyond the last wave is left out."""
    modes = study.driving.modes
    x = nodes(max(_FEWEST_MODE_POINTS, 8 * waves, 2 * len(modes)), study.domain.length)
    parts = []
    for number, mode in enumerate(modes):
        series = fft.rfft(mode.jet(x)[0], norm="forward")
        kept = np.flatnonzero(np.abs(series[:waves]) > _NEGLIGIBLE * np.abs(series).max())
        parts.append((np.full(len(kept), number), kept, series[kept]))
    return ModeSeries(*map(np.concatenate, zip(*parts, strict=True)))


def _multipliers(kind: Kind, ik: np.ndarray, alpha: float) -> dict[Role, np.ndarray]:
    """The Fourier multiplier that takes v to each term of the noise.

    A weak form is linear in the test function and affine in the wave, so its parts come from
    giving it zeros and ones.
    """
    noise = Noise(V=ik**0, slope=ik, V_x=ik, V_xx=ik**2)
    terms = {("local", "by_u_x"): ik**0} if kind.advects else {}
    for total, test, test_x in ("source", 1, 0), ("flux", 0, -1):
        constant = kind.weak_form(test, test_x, 0, 0, noise, alpha)
        terms[total, "by_one"] = constant
        terms[total, "by_u"] = kind.weak_form(test, test_x, 1, 0, noise, alpha) - constant
        terms[total, "by_u_x"] = kind.weak_form(test, test_x, 0, 1, noise, alpha) - constant
    terms[_GROWTH] = ik if kind.advects else ik**0  # v stretches the wave. Other noise scales it.
    return {role: multiplier for role, multiplier in terms.items() if multiplier.any()}
