"""The peakons' equations in unknowns that are smooth through collisions.

Their solutions are the conservative and the dissipative ones of Bressan and Constantin (2007).
docs/explanation/method.md has the equations under "Through collisions", with the same symbols.

The unknowns are q and u at each particle, then r and b for the gap to its right. With x and t in
units of α, S = r² = sinh(gap / 2), and u rises across the gap by 2 r b. At a collision r passes
through zero, and b² is the energy that the closed gap holds.

After them a state marks with 1 the gaps from a peakon to an antipeakon. The first collision can
only be in one of those, while round-off may flip others that hold no energy. A source changes the
signs of momenta, so with one all gaps are marked.
"""

import math

import numpy as np

from parallel_sch.engines.particles import term_fields
from parallel_sch.engines.particles.rk4 import add_rate, stage_weights
from parallel_sch.engines.particles.substeps import even_substep, failure_of
from parallel_sch.engines.particles.workspace import (
    COLLIDED,
    GOES_ON,
    REGULARISED,
    ParticleSetting,
    ParticleWork,
)
from parallel_sch.jit import inner
from parallel_sch.jit.lanes import (
    Vector,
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
from parallel_sch.model.peakons import WIDEST_GAP

_SMALL_GAP = 1e-5  # In pieces of the noise table. Below it, differences of Ξ cancel.
_NARROW = 0.1  # Below this S, the series for gap / S is exact enough.
_ARRIVED = 1e-6  # A collision this near, against the time scale of the wave, has come.
_WIDE = 60.0  # In units of α. A wider gap takes r and b from q and u, before they can overflow.
_WIDE_R = math.sqrt(math.sinh(_WIDE / 2))

_Q, _U, _R, _B, _MARKS = range(5)  # arrays in a state
_DECAY, _LEFTWARDS, _RHO, _REACH, _B_WEIGHT, _B_RATE = range(6)  # arrays in the scratch space
_HEIGHT, _ENERGY = range(2)  # rows of the measures


def rows(count: int) -> int:
    return 4 * count


@inner
def measure(setting: ParticleSetting, work: ParticleWork) -> None:
    """Find max |u|, and a little more than the energy, which is enough to choose a sub-step."""
    count = setting.particles
    unknowns = work.unknowns
    next_u = load(unknowns, _U * count)
    height = energy = load(unknowns, _Q * count) * 0.0
    for k in range(count - 1, -1, -1):
        u = load(unknowns, _U * count + k)
        r = load(unknowns, _R * count + k)
        b = load(unknowns, _B * count + k)
        mean = (u + next_u) * 0.5
        sinh = r * r
        energy = energy + fma(mean * mean, where(sinh > 1.0, 1.0, sinh), b * fma(b, sinh, b))
        height = larger(magnitude(u), height)
        next_u = u
    store(work.measures, _HEIGHT, height)
    store(work.measures, _ENERGY, energy)


@inner
def choose_substep(
    setting: ParticleSetting,
    work: ParticleWork,
    lane: int,
    state: np.ndarray,
    remaining: float,
    term_rate: float,
    v_range: float,
) -> tuple[int, float, float]:
    """Decide a member's status, its next sub-step, and the time to its first collision.

    A sub-step ends on the first collision, and on every one that dissipates. Those are shut here.
    """
    count = setting.particles
    alpha = setting.alpha
    unknowns = work.unknowns
    energy = get(work.measures, _ENERGY, lane)
    height = get(work.measures, _HEIGHT, lane)
    failure = failure_of(setting, height, energy)
    if failure != GOES_ON:
        return failure, 0.0, math.nan
    if setting.length > _WIDE * alpha:
        _reset_wide_gaps(setting, unknowns, lane)
    rate = (2 * math.sqrt(energy) + v_range / 4) / alpha + term_rate
    h = even_substep(setting, remaining, rate)
    to_collision = math.nan

    is_first = state[-1] == REGULARISED
    if not (is_first or setting.dissipates):
        return GOES_ON, h, to_collision
    for k in range(count):
        r = get(unknowns, _R * count + k, lane)
        b = get(unknowns, _B * count + k, lane)
        if b >= 0 or alpha * r > -b * h:  # This gap will not close within the sub-step.
            continue
        is_marked = is_first and state[_MARKS * count + k] != 0
        wait = -2 * alpha * r / (b * math.sqrt(1 + r**4))
        if wait * rate > _ARRIVED:
            if is_marked or setting.dissipates:
                # Falling a little short, it closes in from one side in two or three sub-steps.
                h = min(h, wait * (1 - wait * term_rate - (wait * rate) ** 2))
            continue
        if is_marked:
            state[-1] = COLLIDED
            to_collision = wait
        if setting.dissipates:
            put(unknowns, _R * count + k, lane, 0.0)
            put(unknowns, _B * count + k, lane, 0.0)
    return GOES_ON, h, to_collision


@inner
def take_stage(setting: ParticleSetting, work: ParticleWork, stage: int) -> None:
    """Find the rates of one stage of RK4, in a sweep to the right and a sweep back.

    ρ and λ are the pressure from the left and from the right. Each recursion begins from nothing,
    and a geometric sum then adds what comes round the back of the domain.
    """
    count = setting.particles
    alpha = setting.alpha
    scratch = work.scratch
    source = work.trial if stage else work.unknowns
    weights = stage_weights(work, stage, 1 / alpha)
    small_gap = _SMALL_GAP * setting.length / setting.pieces

    q = load(source, _Q * count)
    u = load(source, _U * count)
    round_the_back = q + setting.length
    v = slope = bend = filled(u, 0.0)  # v, v′ and v″
    if setting.has_terms:
        _sample_terms(setting, work, source)
    if setting.has_velocity:
        term_fields.sample_velocity(setting, work, source, True)
        v = load(work.v, 0)
        slope = load(work.v_x, 0)
        bend = load(work.v_xx, 0)
    rho = from_right = filled(u, 0.0)
    reach = rho + 1.0  # how much of what enters at the first particle is left
    for k in range(count):
        following = k + 1 if k + 1 < count else 0
        next_u = load(source, _U * count + following)
        r = load(source, _R * count + k)
        b = load(source, _B * count + k)
        S = r * r
        C_squared = fma(S, S, 1.0)
        C = sqrt(C_squared)
        next_q = load(source, _Q * count + following) if following else round_the_back

        # Inside a stage, q and r agree only roughly. So across a narrow gap the noise's differences
        # are divided by that of q, and then multiplied by gap / S. Otherwise RK4 loses its order.
        is_narrow = _NARROW > S
        is_small = small_gap > magnitude(next_q - q)
        divisor = filled(S, 1.0)
        if setting.has_velocity or setting.has_terms:
            divisor = where(is_small, 1.0, where(is_narrow, next_q - q, S))
        inverse = 1.0 / (C * (C + S) * divisor)  # One division serves for three.
        E = inverse * (C * divisor)  # 1 / (C + S)
        over_C = inverse * ((C + S) * divisor)
        over_S = inverse * (C * (C + S)) * where(is_narrow, _arcsinh_ratio(S) * (2 * alpha), 1.0)
        mean = (u + next_u) * 0.5
        w = mean * over_C

        # The terms without noise.
        delta = r * b
        wS = w * S
        level = w * w * (C_squared + 1.0)  # w² (2 + S²)
        even = fma(level, S, b * b * C_squared)  # w² S (2 + S²) + b² C²
        odd = wS * S * (delta + delta)  # 2 w δ S²
        pressure = level - b * b * C  # the bracket in ḃ, less ρ and λ
        r_rate = C * b * 0.5
        b_rate = filled(u, 0.0)

        # The terms of the noise. v1 and v2 are the divided differences v_[1] and v_[2].
        next_v = v
        if setting.has_velocity:
            next_v = load(work.v, following)
            next_slope = load(work.v_x, following)
            next_bend = load(work.v_xx, following)
            slopes = (slope + next_slope) * alpha
            v1 = where(is_small, slopes, (next_v - v) * over_S)
            v2 = where(is_small, (bend + next_bend) * alpha, (next_slope - slope) * over_S) * alpha
            X = fma(slopes, C, v1)
            Y = slopes * C - v1
            bending = wS * S * v2  # w v_[2] S²
            widening = C * v1 * 0.25
            even = even - fma(delta, Y, bending * S)
            odd = odd - fma(wS, X, delta * v2 * C_squared)
            pressure = pressure - bending
            r_rate = fma(r, widening, r_rate)
            b_rate = b_rate - b * fma(E * 0.5, Y, widening)
            slope = next_slope
            bend = next_bend

        decay = E * E
        rightwards = E * (even + odd)
        leftwards = E * (even - odd)

        # The gain and the source, as loads on the gap's two ends. a1 is the difference a_[1].
        if setting.has_terms:
            gain = load(work.gain, k)
            next_gain = load(work.gain, following)
            gain_slope = load(work.gain_slope, k)
            a1 = where(is_small, gain_slope * (2 * alpha), (next_gain - gain) * over_S) * alpha
            own = term_fields.load_of_gap(setting, work, k, mean, delta, S * over_C) * alpha
            lean = a1 * over_C * 0.5
            on_left = own + lean * next_u
            on_right = own - lean * u
            rightwards = rightwards + fma(decay, on_left, on_right)
            leftwards = leftwards - fma(decay, on_right, on_left)
            pressure = pressure + (on_right - on_left)
            b_rate = fma(b, (gain + next_gain) * (alpha / 2), fma(r * mean, a1 * 0.5, b_rate))

        # q̇ and ṙ are now known. The rest waits for the sweep back.
        b_weight = r * E * 0.5
        store(scratch, _DECAY * count + k, decay)
        store(scratch, _LEFTWARDS * count + k, leftwards)
        store(scratch, _RHO * count + k, rho)
        store(scratch, _REACH * count + k, reach)
        store(scratch, _B_WEIGHT * count + k, b_weight)
        store(scratch, _B_RATE * count + k, fma(b_weight, pressure, b_rate))
        add_rate(work, stage, weights, _Q * count + k, (u + v) * alpha)
        add_rate(work, stage, weights, _R * count + k, r_rate)
        rho = fma(rho, decay, rightwards)  # ρₖ₊₁ = E² ρₖ + E (even + odd)
        from_right = fma(leftwards, reach, from_right)
        reach = reach * decay
        q = next_q
        u = next_u
        v = next_v

    laps = -1 / math.expm1(-setting.length / alpha)
    from_left = rho * laps
    lam = from_right * laps
    for k in range(count - 1, -1, -1):
        rho = fma(load(scratch, _REACH * count + k), from_left, load(scratch, _RHO * count + k))
        b_rate = load(scratch, _B_RATE * count + k)
        b_rate = b_rate - load(scratch, _B_WEIGHT * count + k) * (rho + lam)
        # λₖ = E² λₖ₊₁ + E (even − odd)
        lam = fma(lam, load(scratch, _DECAY * count + k), load(scratch, _LEFTWARDS * count + k))
        u_rate = (rho - lam) * 0.5
        if setting.has_terms:
            gain = load(work.gain, k)
            u_rate = fma(gain * alpha, load(source, _U * count + k), u_rate)
        add_rate(work, stage, weights, _U * count + k, u_rate)
        add_rate(work, stage, weights, _B * count + k, b_rate)


@inner
def width_of_gap(setting: ParticleSetting, unknowns: np.ndarray, k: int) -> Vector:
    q = load(unknowns, k)
    if k + 1 < setting.particles:
        return load(unknowns, k + 1) - q
    return load(unknowns, 0) + setting.length - q


@inner
def split_gaps(
    setting: ParticleSetting, unknowns: np.ndarray, lane: int, spares: int, left_over: int
) -> None:
    """Put a spare in the middle of each gap that is too wide. With u = w, it changes nothing."""
    count = setting.particles
    new = left_over
    for k in range(spares, count):
        q, next_q, u, next_u = _ends(setting, unknowns, lane, k)
        for array in range(_MARKS):
            put(unknowns, array * count + new, lane, get(unknowns, array * count + k, lane))
        if next_q - q > setting.widest:
            half = (next_q - q) / 2
            w = (u + next_u) / (2 * math.cosh(min(half / setting.alpha, WIDEST_GAP)))
            r = get(unknowns, _R * count + k, lane)
            put(unknowns, _Q * count + new + 1, lane, q + half)
            put(unknowns, _U * count + new + 1, lane, w)
            _set_gap(setting, unknowns, lane, new, half, w - u, r)
            _set_gap(setting, unknowns, lane, new + 1, half, next_u - w, r)
            new += 1
        new += 1


@inner
def _sample_terms(setting: ParticleSetting, work: ParticleWork, source: np.ndarray) -> None:
    term_fields.sample_gain(setting, work, source)
    if setting.has_source:
        for k in range(setting.particles):
            store(work.middles, k, fma(width_of_gap(setting, source, k), 0.5, load(source, k)))
        term_fields.sample_sources(setting, work)


@inner
def _arcsinh_ratio(S: Vector) -> Vector:
    """Taylor's series for arcsinh(S) / S."""
    square = S * S
    return fma(fma(fma(square, -15 / 336, 3 / 40), square, -1 / 6), square, 1.0)


@inner
def _reset_wide_gaps(setting: ParticleSetting, unknowns: np.ndarray, lane: int) -> None:
    count = setting.particles
    for k in range(count):
        r = get(unknowns, _R * count + k, lane)
        if abs(r) > _WIDE_R:
            q, next_q, u, next_u = _ends(setting, unknowns, lane, k)
            _set_gap(setting, unknowns, lane, k, next_q - q, next_u - u, r)


@inner
def _ends(
    setting: ParticleSetting, unknowns: np.ndarray, lane: int, k: int
) -> tuple[float, float, float, float]:
    """Read q at the two ends of a gap, and then u."""
    count = setting.particles
    following = k + 1 if k + 1 < count else 0
    next_q = get(unknowns, _Q * count + following, lane)
    return (
        get(unknowns, _Q * count + k, lane),
        next_q if following else next_q + setting.length,
        get(unknowns, _U * count + k, lane),
        get(unknowns, _U * count + following, lane),
    )


@inner
def _set_gap(
    setting: ParticleSetting,
    unknowns: np.ndarray,
    lane: int,
    k: int,
    gap: float,
    rise: float,
    sign: float,
) -> None:
    """Set r and b from the width of a gap, and the rise of u across it."""
    r = math.copysign(math.sqrt(math.sinh(min(gap / setting.alpha, WIDEST_GAP) / 2)), sign)
    put(unknowns, _R * setting.particles + k, lane, r)
    put(unknowns, _B * setting.particles + k, lane, rise / (2 * r))
