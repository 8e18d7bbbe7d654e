"""The paper's Π and ω, which compare meshes of several sizes."""

from collections.abc import Callable, Iterator

import numpy as np

from parallel_sch.diagnostics.declaration import Declaration, Derived, Values
from parallel_sch.engines.catalogue import method_of
from parallel_sch.study import Study

INDICATORS = ("Pi", "Pi_published", "omega")


def has_indicators(study: Study) -> bool:
    return method_of(study).has_elements and len(study.domain.cells) > 1


def resolution_slope(values: np.ndarray, dx: np.ndarray) -> np.ndarray:
    """The least-squares slope against Δx at each time, of values shaped (..., resolution, time)."""
    centred = dx - dx.mean()
    return sum(offset * values[..., n, :] for n, offset in enumerate(centred)) / (centred**2).sum()


def declare(study: Study) -> Iterator[Declaration]:
    dx = study.dx

    def in_window(series: np.ndarray) -> np.ndarray:
        return resolution_slope(series[..., study.clock.window_samples], dx).mean(axis=-1)

    def indicator(name: str, text: str, formula: Callable[..., np.ndarray], *needs: str) -> Derived:
        def derive(values: Values) -> np.ndarray:
            has_failed = values["failure_reason"] != 0
            if not has_indicators(study):
                return np.full(has_failed.shape, np.nan)
            return np.where(has_failed, np.nan, formula(*(values[need] for need in needs)))

        return Derived(name, text, derive, needs=needs)

    yield indicator("Pi", "slope of nu against dx, averaged over the window", in_window, "nu")
    yield indicator(
        "Pi_published",
        "the same of peak_jump / (peak_width + 2 dx)",
        lambda jump, width: in_window(jump / (width + 2 * dx[:, None])),
        "peak_jump",
        "peak_width",
    )
    yield indicator(
        "omega",
        "largest slope of min_slope against dx",
        lambda slope: resolution_slope(slope, dx).max(axis=-1),
        "min_slope",
    )
