"""The times of a study, as whole numbers of steps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.model.noise.areas import PIECES
from parallel_sch.study import limits
from parallel_sch.study.keys.fitting import ROUND_OFF, ways_to_fit
from parallel_sch.study.keys.schema import Settings, default_window

_DEFAULT_SAMPLES = 1000  # in a run, roughly
# With noise.areas. Drawing so many costs about as much as stepping a few hundred particles, and
# they leave 1/16 of the error of a step without areas.
_AREA_SUBSTEPS = 256
_SINGLE_ROUND_OFF = 4 * float(np.finfo(np.float32).eps)  # of one that came in single precision


@dataclass(frozen=True)
class Clock:
    """The grid in time."""

    step: float
    steps: int
    substeps: int  # noise steps in one time step
    stride: int  # steps from one sample to the next
    sample_steps: np.ndarray  # from 0, and always ending with `steps`
    snapshot_steps: np.ndarray
    window: tuple[float, float]
    pieces: int = 1  # straight ones, in which an engine takes each step

    @property
    def piece(self) -> float:
        """The length of one of the straight pieces of a step."""
        return self.step / self.pieces

    def times(self, steps: np.ndarray) -> np.ndarray:
        """Convert steps to times, rounded to 14 digits, so that 3 × 0.1 can be looked up as 0.3."""
        return np.array([float(f"{time:.14g}") for time in steps * self.step])

    @cached_property
    def sample_times(self) -> np.ndarray:
        return self.times(self.sample_steps)

    @property
    def has_default_stride(self) -> bool:
        return self.stride == _default_stride(self.steps)

    @property
    def has_few_samples(self) -> bool:
        """Whether there are about as many samples as by default."""
        return _DEFAULT_SAMPLES / 2 <= len(self.sample_steps) <= 2 * _DEFAULT_SAMPLES

    @property
    def window_samples(self) -> slice:
        start, end = np.divide(self.window, self.step)
        first, last = np.searchsorted(self.sample_steps, [start - 1e-6, end + 1e-6])
        return slice(first, last)


def make_clock(settings: Settings) -> Clock:
    time = settings.time

    def multiple(key: str, value: float, unit_key: str, unit: float, error: float) -> int:
        count = round(value / unit)
        if count > limits.MAX_STEPS:
            raise InputError(
                f"{key} / {unit_key} is over the limit of {limits.MAX_STEPS:.0e} steps"
            )
        if abs(value - count * unit) > error * value:
            raise InputError(
                f"{key} must be a whole multiple of {unit_key} = {unit}; it is {value}. "
                f"{ways_to_fit(settings)}"
            )
        return count

    steps = multiple("time.end", time.end, "time.step", time.step, ROUND_OFF)
    noise_step = settings.noise.step or default_noise_step(time.step, settings.noise.areas)
    substeps = multiple("time.step", time.step, "noise.step", noise_step, ROUND_OFF)
    if steps * substeps > limits.MAX_STEPS:
        raise InputError(f"time.end / noise.step is over the limit of {limits.MAX_STEPS:.0e} steps")

    def in_steps(key: str, value: float) -> int:
        """Count the steps in a time that only says when to record."""
        return multiple(key, value, "time.step", time.step, _SINGLE_ROUND_OFF)

    stride = _default_stride(steps)
    if time.sample_every is not None:
        stride = in_steps("time.sample_every", time.sample_every)
    if steps / stride > limits.MAX_SAMPLES:
        raise InputError(
            f"time.sample_every gives {steps // stride} samples; the limit is {limits.MAX_SAMPLES}"
        )

    snapshots = [in_steps("time.snapshots", t) for t in time.snapshots]
    if max(snapshots, default=0) > steps:
        raise InputError(
            f"time.snapshots must lie between 0 and time.end = {time.end:g}; "
            f"one is {max(time.snapshots):g}"
        )

    if time.snapshot_every is not None:
        every = in_steps("time.snapshot_every", time.snapshot_every)
        if steps / every > limits.MAX_SAMPLES:
            raise InputError(
                f"time.snapshot_every gives {steps // every} snapshots; "
                f"the limit is {limits.MAX_SAMPLES}"
            )
        snapshots += range(0, steps + 1, every)

    start, end = settings.diagnostics.window or default_window(time.end)
    if not start <= end <= time.end * (1 + ROUND_OFF):
        raise InputError(
            f"diagnostics.window must be [start, end] within the run, 0 to {time.end:g}; "
            f"it is [{start:g}, {end:g}]"
        )
    samples = np.append(np.arange(0, steps, stride), steps)
    snapshot_steps = np.unique(np.array(snapshots, int))
    pieces = PIECES if settings.noise.areas else 1
    clock = Clock(time.step, steps, substeps, stride, samples, snapshot_steps, (start, end), pieces)
    if not len(samples[clock.window_samples]):
        raise InputError("diagnostics.window holds no sample: widen it or lower time.sample_every")
    return clock


def default_noise_step(time_step: float, has_areas: bool) -> float:
    return time_step / _AREA_SUBSTEPS if has_areas else time_step


def _default_stride(steps: int) -> int:
    return max(1, round(steps / _DEFAULT_SAMPLES))
