"""Runge-Kutta steps for N periodic peakons, in O(N).

A state is p, then the gaps to the next peakon, then the first position. Gaps between peakons of one
sign shrink exponentially. As unknowns of their own they keep their relative accuracy and their
sign, however far below the spacing of floats they fall.
"""

import math
from typing import NamedTuple

import numpy as np

from parallel_sch.jit import inner
from parallel_sch.model.outcome import Outcome

_SUBSTEP = 0.1  # The most that a rate of stretching, times a sub-step, may be.
_MAX_HEIGHT = 10.0  # Past max|u| Δt / α of this size, the wave has outgrown the step.
_MAX_SUBSTEPS = 10_000
_BREAKING_RATIO = 1000.0  # Of α|u_x| to the size of u. Positive momentum keeps it under 1.
_SMALL_GAP = 1e-4  # In pieces of the noise table. Below it, differences of Ξ cancel.
_SERIES_GAP = 0.25  # In units of α. Below it, the series for 1 − e^−x is exact.
_TINY = 1e-150  # Keeps gaps and momenta from going subnormal, which is slow.
_SERIES = tuple((-1) ** (n + 1) / math.factorial(n) for n in range(12, 0, -1))


class Sums(NamedTuple):
    """In gap k, u = behind e^{−(x − q_k)/α} + ahead e^{−(q_{k+1} − x)/α}."""

    behind: np.ndarray
    ahead: np.ndarray
    loss: np.ndarray  # 1 − e^{−gap/α}


def sum_peakons(state: np.ndarray, length: float, alpha: float, sums: Sums) -> None:
    _sum_peakons(state, length, alpha, sums)


def advance(
    state: np.ndarray, kicks: np.ndarray, table: np.ndarray, length: float, alpha: float, dt: float
) -> tuple[int, float]:
    """Take a step for each row of `kicks`. Returns an Outcome, and the steps it came after.

    Each increment is spread evenly over its step, which converges to the Stratonovich solution.
    """
    count = len(state) // 2
    sums = Sums(np.empty(count), np.empty(count), np.empty(count))
    noise, at_peakons = np.empty(table.shape[1:]), np.empty((2, count + 1))
    rates, total, stage = np.empty_like(state), np.empty_like(state), np.empty_like(state)

    for step in range(len(kicks)):
        noise_rate = _sum_modes(table, kicks[step], dt, noise) * len(noise) / length
        left = dt
        for _ in range(_MAX_SUBSTEPS):
            _sum_peakons(state, length, alpha, sums)
            bound, height, energy, fall = _survey(state, sums)
            now = step + 1 - left / dt
            if not math.isfinite(energy + state[-1]):
                return Outcome.NOT_FINITE.value, now
            if height * dt > _MAX_HEIGHT * alpha:
                return Outcome.OUTGROWN.value, now
            # As a peakon meets an antipeakon, the slope between them follows −2 / (T − t).
            steep = fall > _BREAKING_RATIO * max(height, math.sqrt(abs(energy)))
            if steep and 2 * alpha / fall <= left:
                return Outcome.BROKE.value, now + 2 * alpha / fall / dt

            h = left / max(1.0, np.ceil(left * (bound / alpha + noise_rate) / _SUBSTEP))
            _rates(state, sums, noise, length, alpha, at_peakons, rates)
            total[:] = 0.0
            for reach, weight in ((0.5, 1.0), (0.5, 2.0), (1.0, 2.0)):
                for i in range(len(state)):
                    total[i] += weight * rates[i]
                    stage[i] = state[i] + reach * h * rates[i]
                _sum_peakons(stage, length, alpha, sums)
                _rates(stage, sums, noise, length, alpha, at_peakons, rates)
            for i in range(len(state)):
                value = state[i] + h / 6 * (total[i] + rates[i])
                state[i] = math.copysign(_TINY, value) if 0 < abs(value) < _TINY else value
            left -= h
            if left <= 0:
                break
        else:
            return Outcome.OUTGROWN.value, step + 1 - left / dt
    return Outcome.UNENDED.value, float(len(kicks))


@inner
def _sum_modes(table: np.ndarray, kick: np.ndarray, dt: float, noise: np.ndarray) -> float:
    """Tabulate the noise's velocity in this step. Returns its steepest slope, per piece."""
    flat = noise.reshape(-1)
    flat[:] = 0.0
    for mode in range(len(kick)):
        coefficients, speed = table[mode].reshape(-1), kick[mode] / dt
        for i in range(len(flat)):
            flat[i] += speed * coefficients[i]
    steepest = 0.0
    for piece in range(len(noise)):
        steepest = max(steepest, abs(noise[piece, 1]))
    return steepest


@inner
def _sum_peakons(state: np.ndarray, length: float, alpha: float, sums: Sums) -> None:
    behind, ahead, loss = sums
    count = len(loss)
    p, gaps = state[:count], state[count:-1]
    # The series vectorises, which the library's expm1 does not.
    wide = 0
    for k in range(count):
        x, value = gaps[k] * (1 / alpha), 0.0
        for coefficient in _SERIES:
            value = (value + coefficient) * x
        loss[k] = value
        wide += x > _SERIES_GAP
    if wide:
        for k in range(count):
            if gaps[k] * (1 / alpha) > _SERIES_GAP:
                loss[k] = -math.expm1(-gaps[k] / alpha)

    # One trip each way from nothing gives what comes round the back, and a second uses it.
    rightwards = leftwards = 0.0
    for k in range(count):
        j = np.uintp(count - 1 - k)
        rightwards = (rightwards + p[k] / 2) * (1 - loss[k])
        leftwards = leftwards * (1 - loss[j]) + p[j] / 2
    laps = -1 / math.expm1(-length / alpha)
    rightwards, leftwards = rightwards * laps, leftwards * laps
    for k in range(count):
        j = np.uintp(count - 1 - k)
        behind[k], ahead[j] = rightwards + p[k] / 2, leftwards
        rightwards = (rightwards + p[k] / 2) * (1 - loss[k])
        leftwards = leftwards * (1 - loss[j]) + p[j] / 2


@inner
def _survey(state: np.ndarray, sums: Sums) -> tuple[float, float, float, float]:
    """A bound on α|u_x|, max |u|, the Hamiltonian, and the greatest −α u_x inside a gap."""
    behind, ahead, loss = sums
    bound = height = energy = fall = 0.0
    for k in range(len(loss)):
        u = behind[k] + ahead[k] * (1 - loss[k])
        bound = max(bound, abs(behind[k]) + abs(ahead[k]))
        height = max(height, abs(u))
        energy += state[k] * u / 2
        fall = max(fall, (behind[k] - ahead[k]) * (1 - loss[k]))
    return bound, height, energy, fall


@inner
def _rates(
    state: np.ndarray,
    sums: Sums,
    noise: np.ndarray,
    length: float,
    alpha: float,
    at_peakons: np.ndarray,
    rates: np.ndarray,
) -> None:
    """dp = −p (⟨u_x⟩ + v_x) and dq = u + v, where v is the noise's velocity."""
    behind, ahead, loss = sums
    count, pieces = len(loss), len(noise)
    p, gaps, gap_rates = state[:count], state[count:-1], rates[count:-1]
    v, v_x = at_peakons[0], at_peakons[1]
    scale = pieces / length

    position = state[-1] % length * scale
    for k in range(count):
        whole = np.int64(position)
        s, i = position - whole, np.uintp(whole & (pieces - 1))  # `pieces` is a power of two.
        value, slope = noise[i, 5], 0.0
        for power in range(4, -1, -1):
            value, slope = value * s + noise[i, power], slope * s + value
        v[k], v_x[k] = value, slope * scale
        position += gaps[k] * scale
    v[count], v_x[count] = v[0], v_x[0]

    for k in range(count):
        mean_slope = (ahead[k] * (1 - loss[k]) - behind[k] + p[k] / 2) * (1 / alpha)
        rates[k] = -p[k] * (mean_slope + v_x[k])
    for k in range(count):
        across, trapezium = v[k + 1] - v[k], gaps[k] * (v_x[k] + v_x[k + 1]) / 2
        stretching = across if gaps[k] * scale > _SMALL_GAP else trapezium
        gap_rates[k] = (ahead[k] - behind[k]) * loss[k] + stretching
    rates[-1] = behind[0] + ahead[0] * (1 - loss[0]) + v[0]
