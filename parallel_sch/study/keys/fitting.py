"""What to change, when the times of a study are not whole multiples of its step."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

from parallel_sch.study import limits
from parallel_sch.study.keys.schema import Settings
from parallel_sch.wording import changed

ROUND_OFF = 1e-12
"""The relative error that a time may have."""

_MOST_PARTS = 10**4  # into which the shortest time is divided, to find a measure of all
_FURTHEST = 4  # A step that differs from the given one by a greater factor is no substitute for it.


def ways_to_fit(settings: Settings) -> str:
    """Advise the nearest step that fits the times, and the nearest times that fit the step."""
    times = changed(times_for_step(settings, settings.time.step))
    if (step := _nearest_step(settings)) is None:
        return f"Use {times}"
    return (
        f"The nearest step that fits is {changed({'time.step': step})}. Or keep yours, with {times}"
    )


def times_for_step(settings: Settings, step: float) -> dict[str, Any]:
    """Round the times that do not fit a step. The end is never brought forward."""
    time = settings.time

    def rounded(value: float, least: int) -> float:
        return _tidy(max(round(value / step), least) * step)

    changes: dict[str, Any] = {}
    if not _divides(step, time.end):
        changes["time.end"] = _tidy(math.ceil(time.end / step) * step)
    for name in "sample_every", "snapshot_every":
        if (every := getattr(time, name)) and not _divides(step, every):
            changes[f"time.{name}"] = rounded(every, least=1)
    if not all(_divides(step, moment) for moment in time.snapshots):
        changes["time.snapshots"] = sorted({rounded(moment, least=0) for moment in time.snapshots})
    if settings.noise.step and not _divides(settings.noise.step, step):
        halvings = max(math.ceil(math.log2(step / settings.noise.step)), 0)
        changes["noise.step"] = _tidy(step / 2**halvings)
    return changes


def common_measure(times: Iterable[float]) -> float:
    """Find the longest time of which all these are multiples, if they have simple ratios."""
    shortest, *others = sorted(times)
    ratios = (Fraction(time / shortest).limit_denominator(_MOST_PARTS) for time in others)
    return shortest / math.lcm(*(ratio.denominator for ratio in ratios))


def _nearest_step(settings: Settings) -> float | None:
    time = settings.time
    every = time.end, time.sample_every, time.snapshot_every, *time.snapshots
    times = list(filter(None, every))
    noise_step = settings.noise.step
    fitting = (
        step
        for step in map(_tidy, _candidates(common_measure(times), time.step, noise_step))
        if 1 / _FURTHEST <= step / max(time.step, noise_step or 0) <= _FURTHEST
        and all(_divides(step, moment) for moment in times)
        and _divides(noise_step or step, step)
    )
    return min(fitting, key=lambda step: abs(math.log(step / time.step)), default=None)


def _candidates(measure: float, step: float, noise_step: float | None) -> Iterator[float]:
    """List the parts of a measure that are next to a step, or all that a noise step may divide."""
    if noise_step is None:
        counts = [math.floor(measure / step), math.ceil(measure / step)]
    else:
        whole = min(round(measure / noise_step), limits.MAX_STEPS)
        counts = [n for n in range(1, math.isqrt(int(whole)) + 1) if whole % n == 0]
        counts += [whole // n for n in counts]
    return (measure / count for count in counts if count)


def _divides(step: float, time: float) -> bool:
    return abs(math.remainder(time, step)) <= ROUND_OFF * time


def _tidy(time: float) -> float:
    """Round away the last digits, so that 3 × 0.1 is written as 0.3."""
    return float(f"{time:.14g}")
