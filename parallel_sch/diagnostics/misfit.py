"""How far the highest peak is from being a peakon. One resolution tells, even after breaking."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from parallel_sch.diagnostics.declaration import Declaration, Derived, Sampled, Values, first_time
from parallel_sch.model.fields.base import Fields, Integrands
from parallel_sch.study import Study

_TINY = np.finfo(float).tiny
_LONG = 8  # Past L / 2α of this size, 1 − T² is under 4e-6.


def declare(study: Study) -> Iterator[Declaration]:
    yield Sampled({"peakon_misfit": "distance of the highest peak from a peakon's shape"}, _misfit)

    def peakon_time(values: Values) -> np.ndarray:
        misfit = values["peakon_misfit"]
        first = first_time(misfit < study.diagnostics.misfit_threshold, study.clock.sample_times)
        return np.where(np.isnan(misfit[..., 0]), np.nan, first)  # Its start was not recorded.

    yield Derived(
        "peakon_time",
        "first sample with peakon_misfit under misfit_threshold",
        peakon_time,
        by_cells=True,
        event="a peakon has formed",
        watches="peakon_misfit",
        needs=("peakon_misfit",),
        margin=lambda v: np.log(study.diagnostics.misfit_threshold / (v["peakon_misfit"] + _TINY)),
    )


def _misfit(fields: Fields) -> list[np.ndarray]:
    """Find ∫(Tu + α sign(x − X) u_x)² / ∫(T²u² + α²u_x²) near the peak X. Still water has 1.

    T = tanh((L/2 − |x − X|) / α) makes it vanish on a periodic peakon. Integrating by parts leaves
    T only at the ends of the upper integral.
    """
    energy, left, right = fields.crest()
    half = fields.length / (2 * fields.alpha)
    at_ends, at_peak = np.tanh([half - fields.reach / fields.alpha, half])
    cross_terms = fields.alpha * (at_ends * (left**2 + right**2) - 2 * at_peak * fields.height**2)
    whole = 2 * energy - (_overlap(fields) if half < _LONG else 0)
    misfit = np.maximum(2 * energy + cross_terms, 0) / (whole + _TINY)
    return [np.where(fields.height <= 0, 1.0, misfit)]  # An antipeakon is no peakon.


def _overlap(fields: Fields) -> np.ndarray:
    """Integrate (1 − T²) u² near the peak."""
    integrand = _overlap_integrand(fields.length / 2, fields.alpha, fields.reach)
    return fields.integrals(integrand, peak=fields.peak_position())[0]


@functools.lru_cache(maxsize=4)
def _overlap_integrand(half: float, alpha: float, reach: float) -> Integrands:
    def integrand(x: Any, u: Any, u_x: Any, peak: Any) -> list[Any]:
        distance = np.abs(half - np.abs(x - peak))  # from the point opposite the peak
        return [np.where(half - distance <= reach, (u / np.cosh(distance / alpha)) ** 2, 0)]

    return integrand
