"""The diagnostics that are sampled in time, and what is derived from their series."""

import numpy as np

SERIES = {
    "nu": "range of u_x over the distance from its maximum to its minimum",
    "min_slope": "minimum of u_x",
    "max_slope": "maximum of u_x",
    "peak_height": "maximum of u",
    "peak_position": "position of the maximum of u",
    "peak_jump": "fall in u_x between the inflection points beside the highest peak",
    "peak_width": "distance between the inflection points beside the highest peak",
    "mass": "integral of u",
    "energy": "half the integral of u^2 + alpha^2 u_x^2",
}
"""Names and descriptions, in the order in which a field returns their values."""


def resolution_slope(values: np.ndarray, dx: np.ndarray) -> np.ndarray:
    """The least-squares slope against Δx at each time, of values shaped (resolution, time)."""
    if len(dx) < 2:
        return np.full(values.shape[1], np.nan)
    centred = (dx - dx.mean())[:, None]
    return (centred * values).sum(axis=0) / (centred**2).sum()


def mesh_indicators(
    series: dict[str, np.ndarray], dx: np.ndarray, window: slice
) -> dict[str, float]:
    """Π, Π as published and ω of one member."""
    published_nu = series["peak_jump"] / (series["peak_width"] + 2 * dx[:, None])
    return {
        "Pi": resolution_slope(series["nu"], dx)[window].mean(),
        "Pi_published": resolution_slope(published_nu, dx)[window].mean(),
        "omega": resolution_slope(series["min_slope"], dx).max(),
    }


def formation_time(peak_width: np.ndarray, times: np.ndarray, threshold: float) -> np.ndarray:
    """The first sample time at which the width is under the threshold, for each resolution."""
    narrow = peak_width < threshold
    return np.where(narrow.any(axis=-1), times[narrow.argmax(axis=-1)], np.nan)
