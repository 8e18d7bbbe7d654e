"""Hamilton's equations for peakons (Camassa and Holm, 1993), up to the first collision.

    q̇ = u(q) + v(q),    ṗ = −p (⟨u_x⟩(q) + v_x(q) − a(q)) + the loads of the two gaps beside it,

where ⟨u_x⟩ is the mean of the slopes beside a crest, and term_fields.py has v, a and the loads.

The unknowns are p, then the gaps to the next peakon, then the first position. Gaps between peakons
of one sign shrink exponentially. As unknowns of their own they keep their relative accuracy and
their sign, however far below the spacing of floats they fall. Momenta keep their signs too.

In gap k, u = behind e^{−(x − q_k)/α} + ahead e^{−(q_{k+1} − x)/α}. One recursion from each side
gives these, so a stage costs O(N).
"""

import math

import numpy as np

from parallel_sch.engines.particles import term_fields
from parallel_sch.engines.particles.rk4 import LAST_STAGE, add_rate, stage_weights
from parallel_sch.engines.particles.substeps import even_substep, failure_of
from parallel_sch.engines.particles.workspace import (
    GOES_ON,
    NEARS_COLLISION,
    STOPS_AT_COLLISION,
    USUAL_STRETCH,
    ParticleSetting,
    ParticleWork,
)
from parallel_sch.jit import inner
from parallel_sch.jit.lanes import (
    Vector,
    any_lane,
    filled,
    fma,
    get,
    larger,
    load,
    load_flat,
    magnitude,
    put,
    sqrt,
    store,
    store_flat,
    where,
    width_of,
)
from parallel_sch.model.peakons import WIDEST_GAP

# Of α|u_x| to the size of u. Positive momentum keeps it under 1, and over 1 a collision must come.
_NEARING_RATIO = 2.0  # A member that is to go on changes to regularised.py here.
_BREAKING_RATIO = 1000.0  # One that is to stop has broken here, at the usual stretch.
_SMALL_GAP = 1e-4  # In pieces of the noise table. Below it, differences of Ξ cancel.
_SERIES_GAP = 0.25  # In units of α. Below it, the series for 1 − e^−x is exact.
_TINY = 1e-150  # Keeps gaps and momenta from going subnormal, which is slow.
_SERIES = tuple((-1) ** (n + 1) / math.factorial(n) for n in range(12, 0, -1))

_LOSS, _BEHIND, _REACH = range(3)  # arrays in the scratch space
_BOUND, _HEIGHT, _ENERGY, _FALL, _FROM_LEFT, _FROM_RIGHT = range(6)  # rows of the measures


def rows(count: int) -> int:
    return 2 * count + 1


@inner
def measure(setting: ParticleSetting, work: ParticleWork) -> None:
    """Find a bound on α|u_x|, max |u|, the Hamiltonian, and the greatest −α u_x inside a gap."""
    count = setting.particles
    unknowns = work.unknowns
    _sweep_rightwards(setting, work, unknowns)
    ahead = load(work.measures, _FROM_RIGHT)
    bound = height = energy = fall = filled(ahead, 0.0)
    for k in range(count - 1, -1, -1):
        p = load(unknowns, k)
        behind = _behind(setting, work, k)
        decay = 1.0 - load(work.scratch, k)
        u = fma(ahead, decay, behind)
        bound = larger(magnitude(behind) + magnitude(ahead), bound)
        height = larger(magnitude(u), height)
        energy = fma(p, u, energy)
        fall = larger((behind - ahead) * decay, fall)
        ahead = fma(ahead, decay, p * 0.5)
    store(work.measures, _BOUND, bound)
    store(work.measures, _HEIGHT, height)
    store(work.measures, _ENERGY, fma(load(unknowns, 2 * count), 0.0, energy * 0.5))
    store(work.measures, _FALL, fall)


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
    """Decide a member's status, its next sub-step, and the time to its first collision."""
    alpha = setting.alpha
    fall = get(work.measures, _FALL, lane)
    height = get(work.measures, _HEIGHT, lane)
    energy = get(work.measures, _ENERGY, lane)
    failure = failure_of(setting, height, energy)
    if failure != GOES_ON:
        return failure, 0.0, math.nan
    size = max(height, math.sqrt(abs(energy)))
    if not setting.stops and fall > _NEARING_RATIO * size:
        return NEARS_COLLISION, 0.0, math.nan
    # As a peakon meets an antipeakon, the slope between them follows −2 / (T − t). The error in T
    # goes as the square of T − t, so it is of fourth order in the stretch, like that of RK4.
    breaking_ratio = _BREAKING_RATIO * min(USUAL_STRETCH / setting.stretch, 1.0) ** 2
    if fall > breaking_ratio * size and 2 * alpha / fall <= remaining:
        return STOPS_AT_COLLISION, 0.0, 2 * alpha / fall
    rate = get(work.measures, _BOUND, lane) / alpha + term_rate
    return GOES_ON, even_substep(setting, remaining, rate), math.nan


@inner
def take_stage(setting: ParticleSetting, work: ParticleWork, stage: int) -> None:
    """Find the rates of one stage of RK4, from the last particle back to the first."""
    count = setting.particles
    source = work.trial if stage else work.unknowns
    if stage:  # `measure` has done it for the first.
        _sweep_rightwards(setting, work, source)
    weights = stage_weights(work, stage, 1.0)
    small_gap = _SMALL_GAP * setting.length / setting.pieces

    next_v = next_slope = filled(weights[0], 0.0)
    if setting.has_velocity:
        term_fields.sample_velocity(setting, work, work.v_xx, False)
        next_v = load(work.v, 0)
        next_slope = load(work.v_x, 0)
    if setting.has_terms:
        term_fields.sample_gain(setting, work, work.v_xx)
        if setting.has_source:
            _find_loads(setting, work, source)
    ahead = u = load(work.measures, _FROM_RIGHT)
    for k in range(count - 1, -1, -1):
        p = load(source, k)
        gap = load(source, count + k)
        loss = load(work.scratch, k)  # 1 − e^(−gap/α)
        behind = _behind(setting, work, k)
        from_ahead = fma(ahead, 0.0 - loss, ahead)  # what is left of `ahead` at particle k
        u = behind + from_ahead
        gap_rate = (ahead - behind) * loss  # u(qₖ₊₁) − u(qₖ)
        ahead = fma(p, 0.5, from_ahead)
        growth = (behind - ahead) * (1 / setting.alpha)  # −⟨u_x⟩(qₖ)
        if setting.has_velocity:
            v = load(work.v, k)
            slope = load(work.v_x, k)
            trapezium = gap * (slope + next_slope) * 0.5
            gap_rate = gap_rate + where(gap > small_gap, next_v - v, trapezium)
            growth = growth - slope
            next_v = v
            next_slope = slope
        p_rate = p * growth
        if setting.has_terms:
            p_rate = fma(p, load(work.gain, k), p_rate)
            p_rate = p_rate + load(work.loads, k)
        add_rate(work, stage, weights, k, p_rate)
        add_rate(work, stage, weights, count + k, gap_rate)
    add_rate(work, stage, weights, 2 * count, u + next_v)
    if stage == LAST_STAGE:
        _keep_normal(work.unknowns, 2 * count)


@inner
def _find_loads(setting: ParticleSetting, work: ParticleWork, source: np.ndarray) -> None:
    """Find the rate at which the source adds to each p."""
    count = setting.particles
    loads = work.loads
    for k in range(count):
        store(work.middles, k, fma(load(source, count + k), 0.5, load(work.v_xx, k)))
    term_fields.sample_sources(setting, work)

    ahead = load(work.measures, _FROM_RIGHT)
    for k in range(count - 1, -1, -1):
        loss = load(work.scratch, k)
        behind = _behind(setting, work, k)
        mean = (behind + ahead) * fma(loss, -0.5, 1.0)
        delta = (ahead - behind) * loss * 0.5
        store(loads, k, term_fields.load_of_gap(setting, work, k, mean, delta, loss / (2.0 - loss)))
        ahead = fma(load(source, k), 0.5, fma(ahead, 0.0 - loss, ahead))

    from_left = load(loads, count - 1)
    for k in range(count):  # The last gap's load passes the spares by.
        is_in_use = load(source, count + k) > 0.0
        own = load(loads, k)
        store(loads, k, where(is_in_use, own + from_left, 0.0))
        from_left = where(is_in_use, own, from_left)


@inner
def width_of_gap(setting: ParticleSetting, unknowns: np.ndarray, k: int) -> Vector:
    return load(unknowns, setting.particles + k)


@inner
def split_gaps(
    setting: ParticleSetting, unknowns: np.ndarray, lane: int, spares: int, left_over: int
) -> None:
    """Put a spare in the middle of each gap that is too wide. With p = 0, it changes nothing."""
    count = setting.particles
    new = left_over
    for k in range(spares, count):
        p = get(unknowns, k, lane)
        gap = get(unknowns, count + k, lane)
        parts = 2 if gap > setting.widest else 1
        for part in range(parts):
            put(unknowns, new, lane, 0.0 if part else p)
            put(unknowns, count + new, lane, gap / parts)
            new += 1


@inner
def regularise(setting: ParticleSetting, work: ParticleWork, result: np.ndarray) -> None:
    """Write the waves as q, u, r and b, which are the unknowns of regularised.py."""
    count = setting.particles
    unknowns = work.unknowns
    _sweep_rightwards(setting, work, unknowns)
    ahead = u = load(work.measures, _FROM_RIGHT)
    for k in range(count - 1, -1, -1):
        loss, decay = _loss_and_decay(load(unknowns, count + k) * (1 / setting.alpha))
        behind = _behind(setting, work, k)
        r = sqrt(loss / (sqrt(decay) * 2.0))
        store(result, k, load(work.v_xx, k))
        is_spare = r <= 0.0
        u = where(is_spare, u, fma(ahead, decay, behind))  # A spare is just like the next particle.
        store(result, count + k, u)
        store(result, 2 * count + k, r)
        store(result, 3 * count + k, where(is_spare, 0.0, (ahead - behind) * loss / (r * 2.0)))
        ahead = fma(ahead, decay, load(unknowns, k) * 0.5)


@inner
def _sweep_rightwards(setting: ParticleSetting, work: ParticleWork, source: np.ndarray) -> None:
    """Sum what reaches each gap from the left, and then what comes round the back."""
    count = setting.particles
    members = width_of(source)
    for first in range(0, count * members, width_of(work.full)):
        gaps = load_flat(source, count * members + first, work.full)
        store_flat(work.scratch, first, _loss_and_decay(gaps * (1 / setting.alpha))[0])

    x = load(source, 2 * count)
    from_left = from_right = filled(load(source, 0), 0.0)
    reach = from_left + 1.0  # how much of what enters at the first particle is left
    for k in range(count):
        half = load(source, k) * 0.5
        behind = from_left + half
        decay = 1.0 - load(work.scratch, _LOSS * count + k)
        store(work.v_xx, k, x)  # These equations have no use for v_xx, so the positions go there.
        x = x + load(source, count + k)
        store(work.scratch, _BEHIND * count + k, behind)
        store(work.scratch, _REACH * count + k, reach)
        from_left = behind * decay
        from_right = fma(half, reach, from_right)
        reach = reach * decay
    laps = -1 / math.expm1(-setting.length / setting.alpha)
    store(work.measures, _FROM_LEFT, from_left * laps)
    store(work.measures, _FROM_RIGHT, from_right * laps)


@inner
def _behind(setting: ParticleSetting, work: ParticleWork, k: int) -> Vector:
    reach = load(work.scratch, _REACH * setting.particles + k)
    return fma(
        reach, load(work.measures, _FROM_LEFT), load(work.scratch, _BEHIND * setting.particles + k)
    )


@inner
def _loss_and_decay(x: Vector) -> tuple[Vector, Vector]:
    """1 − e^−x and e^−x, each to its own relative accuracy. A wide gap is halved, then doubled."""
    if not any_lane(x > _SERIES_GAP):
        loss = _series(x)
        return loss, 1.0 - loss
    x = where(x > WIDEST_GAP, WIDEST_GAP, x)
    part = x
    while any_lane(part > _SERIES_GAP):
        part = where(part > _SERIES_GAP, part * 0.5, part)
    loss = _series(part)
    decay = 1.0 - loss
    while any_lane(x > part):
        loss = where(x > part, fma(loss, decay, loss), loss)
        decay = where(x > part, decay * decay, decay)
        part = where(x > part, part + part, part)
    return loss, decay


@inner
def _series(x: Vector) -> Vector:
    """Taylor's series for 1 − e^−x, in odd and even halves that do not wait for each other."""
    square = x * x
    odd = filled(x, _SERIES[1])
    even = filled(x, _SERIES[0])
    for n in range(2, len(_SERIES), 2):
        odd = fma(odd, square, _SERIES[n + 1])
        even = fma(even, square, _SERIES[n])
    return fma(even, x, odd) * x


@inner
def _keep_normal(unknowns: np.ndarray, count: int) -> None:
    for row in range(count):
        value = load(unknowns, row)
        is_tiny = (magnitude(value) <= _TINY) & (magnitude(value) > 0.0)
        if any_lane(is_tiny):
            least = where(value > 0.0, filled(value, _TINY), -_TINY)
            store(unknowns, row, where(is_tiny, least, value))
