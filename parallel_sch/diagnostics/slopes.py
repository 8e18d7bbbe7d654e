"""The shape of the wave: its slopes and its highest peak."""

from collections.abc import Iterator, Sequence

import numpy as np

from parallel_sch.diagnostics.declaration import (
    Axis,
    Declaration,
    Derived,
    Sampled,
    Values,
    first_time,
)
from parallel_sch.jit import compiled
from parallel_sch.model.fields import Fields
from parallel_sch.study import Study

_LEVEL = 1e-7  # of the wave's own slopes. A smaller jump in slope is round-off.
_NU, _MIN_SLOPE, _MAX_SLOPE, _JUMP, _WIDTH = range(5)  # rows of `_shape`


def declare(study: Study) -> Iterator[Declaration]:
    yield Sampled(
        {"peak_height": "maximum of u", "peak_position": "position of the maximum of u"},
        lambda fields: (fields.height, fields.peak_position()),
        positions=("peak_position",),
    )
    yield Sampled(
        {
            "nu": "range of u_x over the distance from its maximum to its minimum",
            "min_slope": "minimum of u_x",
            "max_slope": "maximum of u_x",
            "peak_jump": "fall in u_x between the inflection points beside the highest peak",
            "peak_width": "distance between the inflection points beside the highest peak",
        },
        _measure,
    )

    if count := study.diagnostics.peaks:
        yield Sampled(
            {"peak_heights": "heights of the highest peaks", "peak_positions": "their positions"},
            lambda fields: fields.peaks(count),
            (Axis("peak", np.arange(count), "rank of the peak, from the highest"),),
            positions=("peak_positions",),
        )

    def formation_time(values: Values) -> np.ndarray:
        assert study.diagnostics.formation_width is not None
        is_narrow = values["peak_width"] < study.diagnostics.formation_width
        return first_time(is_narrow, study.clock.sample_times)

    yield Derived(
        "formation_time",
        "first sample with peak_width under formation_width",
        formation_time,
        by_cells=True,
        event="the peak has narrowed",
        needs=("peak_width",),
        margin=lambda values: study.diagnostics.formation_width - values["peak_width"],
    )


def _measure(fields: Fields) -> Sequence[np.ndarray]:
    slopes, positions, after_peak = fields.slopes()
    extremes = slopes.argmax(axis=1), slopes.argmin(axis=1)
    shape = compiled(_shape)(slopes, positions, after_peak, *extremes, fields.length)
    # On level water the highest point is only round-off, and is no narrow peak.
    scale = np.abs(fields.height) / fields.alpha + shape[_MAX_SLOPE] - shape[_MIN_SLOPE]
    is_level = shape[_JUMP] <= _LEVEL * scale
    shape[_WIDTH, is_level] = fields.length
    return shape


def _shape(
    slopes: np.ndarray,
    positions: np.ndarray,
    after_peak: np.ndarray,
    highest: np.ndarray,
    lowest: np.ndarray,
    length: float,
) -> np.ndarray:
    members, count = slopes.shape
    result = np.empty((5, members))

    def rightwards(x: np.ndarray, start: int, end: int) -> float:
        return max(x[end] - x[start] + (length if end < start else 0.0), 0.0)

    for m in range(members):
        row = slopes[m]
        x = positions[m % len(positions)]
        high = row[highest[m]]
        low = row[lowest[m]]
        result[_NU, m] = (high - low) / rightwards(x, highest[m], lowest[m]) if high > low else 0.0
        result[_MIN_SLOPE, m] = low
        result[_MAX_SLOPE, m] = high

        # The inflection points are where the slope stops steepening, going away from the peak.
        # Negative indices go round the back, so the walks need no modulo.
        left = after_peak[m] - 1
        right = after_peak[m] - count
        while left > -count and row[left - 1] > row[left]:
            left -= 1
        while right < count - 1 and row[right + 1] < row[right]:
            right += 1
        result[_JUMP, m] = row[left] - row[right]
        result[_WIDTH, m] = rightwards(x, left % count, right % count)
    return result
