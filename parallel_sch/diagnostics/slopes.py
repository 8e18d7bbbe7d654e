"""The shape of the wave: its slopes and its highest peak."""

from collections.abc import Iterator, Sequence

import numpy as np

from parallel_sch.diagnostics.declaration import Declaration, Derived, Sampled, Values, first_time
from parallel_sch.jit import compiled
from parallel_sch.model.fields import Fields
from parallel_sch.study import Study


def declare(study: Study) -> Iterator[Declaration]:
    yield Sampled(
        {"peak_height": "maximum of u", "peak_position": "position of the maximum of u"},
        lambda fields: (fields.at_peak(fields.u), fields.at_peak(fields.positions) % fields.length),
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
    )


def _measure(fields: Fields) -> Sequence[np.ndarray]:
    slopes, positions, after_peak = fields.slopes()
    members = np.arange(len(slopes))

    def fall_and_distance(start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rightwards = positions[members, end] - positions[members, start]
        rightwards += fields.length * (end < start)
        return slopes[members, start] - slopes[members, end], np.maximum(rightwards, 0)

    highest, lowest = slopes.argmax(axis=1), slopes.argmin(axis=1)
    fall, distance = fall_and_distance(highest, lowest)
    with np.errstate(divide="ignore", invalid="ignore"):
        nu = np.where(fall > 0, fall / distance, 0.0)
    beside_peak = fall_and_distance(*compiled(_inflections)(slopes, after_peak))
    return nu, slopes[members, lowest], slopes[members, highest], *beside_peak


def _inflections(slopes: np.ndarray, after_peak: np.ndarray) -> np.ndarray:
    """Where the slope stops steepening, going left and going right from the peak."""
    members, count = slopes.shape
    found = np.empty((2, members), np.int64)
    for member in range(members):
        # Negative indices go round the back, so the walks need no modulo.
        row, left, right = slopes[member], after_peak[member] - 1, after_peak[member] - count
        while left > -count and row[left - 1] > row[left]:
            left -= 1
        while right < count - 1 and row[right + 1] < row[right]:
            right += 1
        found[0, member], found[1, member] = left % count, right % count
    return found
