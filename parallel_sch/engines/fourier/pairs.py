"""Two real fields of one series, as the real and the imaginary part of one complex transform.

Coefficient n goes to place −n, and its conjugate to place n. That reverses the sign of the
transform, so one sign serves both ways.
"""

import numpy as np

from parallel_sch.engines.fourier.complex_lanes import Complex, coefficient, times
from parallel_sch.engines.fourier.transforms import Plan, set_entry
from parallel_sch.engines.lanes import as_lanes, filled, get, load
from parallel_sch.jit import inner, subroutine


def pairing(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For `pair`, from the Fourier multipliers that take a series to two real fields."""
    factors = np.column_stack([first + 1j * second, first - 1j * second])
    return as_lanes(factors.view(float))


@subroutine
def pair(plan: Plan, series: np.ndarray, factors: np.ndarray, signal: np.ndarray) -> None:
    """Fill the signal whose transform is that pair of fields."""
    for n in range(len(factors)):
        set_pair(plan, signal, factors, n, coefficient(series, n))
    pad(plan, signal, len(factors))


@inner
def set_pair(plan: Plan, signal: np.ndarray, factors: np.ndarray, n: int, value: Complex) -> None:
    """What coefficient n of the series gives to that signal."""
    behind = times(value, (get(factors, n, 2), get(factors, n, 3)))
    ahead = times(value, (get(factors, n, 0), get(factors, n, 1)))
    set_entry(plan, signal, n, (behind[0], -behind[1]))
    set_entry(plan, signal, opposite(plan, n), ahead)


@inner
def opposite(plan: Plan, n: int) -> int:
    """The place of wave −n."""
    return plan.points - n if n else 0


@inner
def pad(plan: Plan, signal: np.ndarray, waves: int) -> None:
    """With zeros, past that many waves."""
    zero = filled(load(signal, 0), 0.0)
    for place in range(waves, plan.points - waves + 1):
        set_entry(plan, signal, place, (zero, zero))
