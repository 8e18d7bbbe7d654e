"""The equations in unknowns that are smooth through collisions, from docs/explanation/method.md.

The unknowns are q and u at each particle, then r and b for the gap to its right. With x and t in
units of α, S = r² = sinh(gap / 2), and u rises across the gap by 2 r b. At a collision r passes
through zero, and b² is the energy that the closed gap holds.

After them a state marks with 1 the gaps from a peakon to an antipeakon. The first collision can
only be in one of those, while round-off may flip others that hold no energy.
"""

import math

import numpy as np

from parallel_sch.engines.lanes import (
    filled,
    fma,
    get,
    larger,
    load,
    magnitude,
    put,
    sqrt,
    store,
    where,
)
from parallel_sch.engines.particles.shared import (
    COLLIDED,
    GOES_ON,
    MAX_HEIGHT,
    REGULAR,
    WIDEST,
    Setting,
    Work,
    add_rate,
    sample_noise,
    stage_weights,
)
from parallel_sch.jit import inner
from parallel_sch.model.outcome import Outcome

_SMALL_GAP = 1e-5  # In pieces of the noise table. Below it, differences of Ξ cancel.
_NARROW = 0.1  # Below this S, the series for gap / S is exact enough.
_ARRIVED = 1e-6  # A collision this near, against the time scale of the wave, has come.
_WIDE = 60.0  # In units of α. A wider gap takes r and b from q and u, before they can overflow.
_WIDE_R = math.sqrt(math.sinh(_WIDE / 2))

_Q, _U, _R, _B, _MARKS = range(5)  # arrays in a state
_DECAY, _LEFTWARDS, _RHO, _REACH, _B_WEIGHT, _B_RATE = range(6)  # arrays in the scratch space
_HEIGHT, _ENERGY = range(2)  # rows of the survey


def rows(count: int) -> int:
    return 4 * count


@inner
def survey(setting: Setting, work: Work) -> None:
    """max |u|, and a little more than the energy, which is enough to choose a sub-step."""
    count, unknowns = setting.particles, work.unknowns
    next_u = load(unknowns, _U * count)
    height = energy = load(unknowns, _Q * count) * 0.0
    for k in range(count - 1, -1, -1):
        u, r = load(unknowns, _U * count + k), load(unknowns, _R * count + k)
        b, mean, sinh = load(unknowns, _B * count + k), (u + next_u) * 0.5, r * r
        energy = energy + fma(mean * mean, where(sinh > 1.0, 1.0, sinh), b * fma(b, sinh, b))
        height, next_u = larger(magnitude(u), height), u
    store(work.survey, _HEIGHT, height)
    store(work.survey, _ENERGY, energy)


@inner
def plan(
    setting: Setting,
    work: Work,
    lane: int,
    state: np.ndarray,
    left: float,
    stretching: float,
    spread: float,
) -> tuple[int, float, float]:
    """What becomes of a member, its next sub-step, and the time from now to its first collision.

    A sub-step ends on the first collision, and on every one that dissipates. Those are shut here.
    """
    count, alpha, unknowns = setting.particles, setting.alpha, work.unknowns
    energy = get(work.survey, _ENERGY, lane)
    if not math.isfinite(energy):
        return Outcome.NOT_FINITE.value, 0.0, math.nan
    if get(work.survey, _HEIGHT, lane) * setting.dt > MAX_HEIGHT * alpha:
        return Outcome.OUTGROWN.value, 0.0, math.nan
    if setting.length > _WIDE * alpha:
        _reset_wide_gaps(setting, unknowns, lane)
    rate = (2 * math.sqrt(energy) + spread / 4) / alpha + stretching
    h, first = left / max(1.0, np.ceil(left * rate / setting.stretch)), math.nan

    is_first = state[-1] == REGULAR
    for k in range(count if is_first or setting.dissipates else 0):
        r, b = get(unknowns, _R * count + k, lane), get(unknowns, _B * count + k, lane)
        if b >= 0 or alpha * r > -b * h:
            continue
        is_marked = is_first and state[_MARKS * count + k] != 0
        wait = -2 * alpha * r / (b * math.sqrt(1 + r**4))
        if wait * rate > _ARRIVED:
            if is_marked or setting.dissipates:
                # Falling a little short, it closes in from one side in two or three sub-steps.
                h = min(h, wait * (1 - wait * stretching - (wait * rate) ** 2))
            continue
        if is_marked:
            state[-1], first = COLLIDED, wait
        if setting.dissipates:
            put(unknowns, _R * count + k, lane, 0.0)
            put(unknowns, _B * count + k, lane, 0.0)
    return GOES_ON, h, first


@inner
def take_stage(setting: Setting, work: Work, stage: int) -> None:
    """ρ and λ are the pressure from the left and from the right: one recursion each."""
    count, alpha, scratch = setting.particles, setting.alpha, work.scratch
    source = work.trial if stage else work.unknowns
    weights = stage_weights(work, stage, 1 / alpha)
    small_gap = _SMALL_GAP * setting.length / setting.pieces

    q, u = load(source, _Q * count), load(source, _U * count)
    round_the_back = q + setting.length
    v = slope = bend = filled(u, 0.0)
    if setting.varies:
        sample_noise(setting, work, source, True)
        v, slope, bend = load(work.v, 0), load(work.v_x, 0), load(work.v_xx, 0)
    rho = from_right = filled(u, 0.0)
    reach = rho + 1.0  # how much of what enters at the first particle is left
    for k in range(count):
        following = k + 1 if k + 1 < count else 0
        next_u = load(source, _U * count + following)
        r, b = load(source, _R * count + k), load(source, _B * count + k)
        S = r * r
        C2 = fma(S, S, 1.0)
        C = sqrt(C2)
        next_q = load(source, _Q * count + following) if following else round_the_back
        # Inside a stage, q and r agree only roughly. So across a narrow gap the noise's differences
        # are divided by that of q, and then multiplied by gap / S. Otherwise RK4 loses its order.
        is_narrow, is_small = _NARROW > S, small_gap > magnitude(next_q - q)
        divisor = filled(S, 1.0)
        if setting.varies:
            divisor = where(is_small, 1.0, where(is_narrow, next_q - q, S))
        inverse = 1.0 / (C * (C + S) * divisor)  # One division serves for three.
        e, w = inverse * (C * divisor), (u + next_u) * 0.5 * (inverse * ((C + S) * divisor))

        delta, wS, level = r * b, w * S, w * w * (C2 + 1.0)
        even, odd = fma(level, S, b * b * C2), wS * S * (delta + delta)
        pressure, r_rate, b_rate = level - b * b * C, C * b * 0.5, filled(u, 0.0)
        next_v = v
        if setting.varies:
            next_v, next_slope = load(work.v, following), load(work.v_x, following)
            next_bend = load(work.v_xx, following)
            S2, slopes = S * S, (slope + next_slope) * alpha
            half_ratio = fma(fma(fma(S2, -15 / 336, 3 / 40), S2, -1 / 6), S2, 1.0)
            over_S = inverse * (C * (C + S)) * where(is_narrow, half_ratio * (2 * alpha), 1.0)
            V1 = where(is_small, slopes, (next_v - v) * over_S)
            V2 = where(is_small, (bend + next_bend) * alpha, (next_slope - slope) * over_S) * alpha
            X, Y = fma(slopes, C, V1), slopes * C - V1
            bending = wS * S * V2
            even = even - fma(delta, Y, bending * S)
            odd = odd - fma(wS, X, delta * V2 * C2)
            widening = C * V1 * 0.25
            pressure, r_rate = pressure - bending, fma(r, widening, r_rate)
            b_rate = b_rate - b * fma(e * 0.5, Y, widening)
            slope, bend = next_slope, next_bend

        b_weight, decay, leftwards = r * e * 0.5, e * e, e * (even - odd)
        store(scratch, _DECAY * count + k, decay)
        store(scratch, _LEFTWARDS * count + k, leftwards)
        store(scratch, _RHO * count + k, rho)
        store(scratch, _REACH * count + k, reach)
        store(scratch, _B_WEIGHT * count + k, b_weight)
        store(scratch, _B_RATE * count + k, fma(b_weight, pressure, b_rate))
        add_rate(work, stage, weights, _Q * count + k, (u + v) * alpha)
        add_rate(work, stage, weights, _R * count + k, r_rate)
        rho, from_right = fma(rho, decay, e * (even + odd)), fma(leftwards, reach, from_right)
        reach, q, u, v = reach * decay, next_q, next_u, next_v

    laps = -1 / math.expm1(-setting.length / alpha)
    from_left, lam = rho * laps, from_right * laps
    for k in range(count - 1, -1, -1):
        rho = fma(load(scratch, _REACH * count + k), from_left, load(scratch, _RHO * count + k))
        b_rate = load(scratch, _B_RATE * count + k)
        b_rate = b_rate - load(scratch, _B_WEIGHT * count + k) * (rho + lam)
        lam = fma(lam, load(scratch, _DECAY * count + k), load(scratch, _LEFTWARDS * count + k))
        add_rate(work, stage, weights, _U * count + k, (rho - lam) * 0.5)
        add_rate(work, stage, weights, _B * count + k, b_rate)


@inner
def _reset_wide_gaps(setting: Setting, unknowns: np.ndarray, lane: int) -> None:
    count = setting.particles
    for k in range(count):
        r = get(unknowns, _R * count + k, lane)
        if abs(r) > _WIDE_R:
            following = (k + 1) % count
            gap = get(unknowns, _Q * count + following, lane) - get(unknowns, _Q * count + k, lane)
            gap = (gap if following else gap + setting.length) / setting.alpha
            rise = get(unknowns, _U * count + following, lane) - get(unknowns, _U * count + k, lane)
            r = math.copysign(math.sqrt(math.sinh(min(gap, WIDEST) / 2)), r)
            put(unknowns, _R * count + k, lane, r)
            put(unknowns, _B * count + k, lane, rise / (2 * r))
