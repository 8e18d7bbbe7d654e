"""How far the highest peak is from being a peakon. One resolution tells, even after breaking."""

from collections.abc import Iterator

import numpy as np

from parallel_sch.diagnostics.declaration import Declaration, Derived, Sampled, Values, first_time
from parallel_sch.model.fields import Fields
from parallel_sch.study import Study

_TINY = np.finfo(float).tiny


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
    )


def _misfit(fields: Fields) -> list[np.ndarray]:
    """∫(u + α sign(x − X) u_x)² / ∫(u² + α²u_x²) within α of the peak X. Still water has 1."""
    energy, left, right = fields.crest()
    cross_terms = fields.alpha * (left**2 + right**2 - 2 * fields.height**2)
    return [np.maximum(1 + cross_terms / (2 * energy + _TINY), 0)]
