"""Implicit midpoint steps of the finite element equations, for a vector of members.

The unknown is the midpoint value w. All matrices but the advection are circulant, so ΔF and ΔG
fold into one Helmholtz solve, and 3/Δx times the equation for u reads

    residual = local(w) + (1 − r S₊)⁻¹ (1 − r S₋)⁻¹ source(w).

Each iteration corrects w by solving with "mass plus advection", which is a backward recursion
followed by a forward one. All of it takes three sweeps of the mesh:

    _residual:  form (1 − r S₊) residual, which needs only the forward Helmholtz recursion
    _backward:  undo (1 − r S₊), and begin the correction
    _forward:   finish the correction, and apply it

Fusing the last with the first is slower, as the recursions no longer fit in the registers.

Corrections only need to be roughly right, so they, and the residual behind the first one, are in
single precision. Every later residual is in double, which sets the accuracy of the solution.
docs/method.md has the algebra.
"""

import numpy as np

from parallel_sch.engines.base import FROZEN_ITERATIONS, MAX_ITERATIONS, TOLERANCE
from parallel_sch.engines.lanes import (
    Vector,
    any_lane,
    double,
    fill_lane,
    filled,
    fma,
    in_precision_of,
    larger,
    load,
    magnitude,
    put,
    read_lane,
    single,
    sqrt,
    store,
    where,
    width_of,
)
from parallel_sch.engines.simd.operators import NEGLIGIBLE, Scheme, Work
from parallel_sch.jit import inner
from parallel_sch.model.outcome import Outcome

_NOT_CONVERGED, _NOT_FINITE = float(Outcome.NOT_CONVERGED), float(Outcome.NOT_FINITE)
_MAX_REACH = 100_000  # Cells over which a periodic term is followed, if it will not fade.
_FLOOR = 1e-24  # Added to residuals, relative to u, so that tails never go subnormal.


def advance(
    scheme: Scheme,
    work: Work,
    stencils: np.ndarray | None,
    noise: np.ndarray | None,
    states: np.ndarray,
    kicks: np.ndarray,
    endings: np.ndarray,
) -> None:
    """Advance the states, a vector at a time. `kicks` is shaped (member, step, mode).

    With constant noise it has one mode, which is ΣΞΔW / 2Δx. Otherwise it holds ΔW, and `noise` is
    room for the sum of the `stencils`. A row of `endings` gets a member's Outcome and the step at
    which it failed.
    """
    width = width_of(work.u)
    for first in range(0, len(states), width):
        members = min(width, len(states) - first)
        for lane in range(width):  # Spare lanes repeat the last member.
            fill_lane(work.u, lane, states[first + min(lane, members - 1)])
            fill_lane(work.endings, lane, endings[first + min(lane, members - 1)])
        _advance_vector(scheme, work, stencils, noise, kicks[first : first + members])
        for lane in range(members):
            read_lane(work.u, lane, states[first + lane])
            read_lane(work.endings, lane, endings[first + lane])


@inner
def _advance_vector(
    scheme: Scheme,
    work: Work,
    stencils: np.ndarray | None,
    noise: np.ndarray | None,
    kicks: np.ndarray,
) -> None:
    """A lane that has failed is ignored."""
    members, steps, modes = kicks.shape
    endings = work.endings
    alive = load(endings, 0) <= 0.0
    zero = shift = filled(load(work.u, 0), 0.0)
    for i in range(len(work.u)):
        store(work.midpoint, i, load(work.u, i))

    for step in range(steps):
        for lane in range(width_of(work.u)):
            for mode in range(modes):
                put(work.kick, mode, lane, kicks[min(lane, members - 1), step, mode])
        if stencils is None:
            shift = load(work.kick, 0)
        else:
            _sum_modes(stencils, work.kick, noise)
        active, start = alive, zero
        size = previous = single(zero)
        for iteration in range(MAX_ITERATIONS):
            if iteration == 0 or iteration >= FROZEN_ITERATIONS:
                size = _factorise(scheme, work, noise, shift)
            if iteration == 0:
                end = _residual(scheme, work, noise, shift, single(start), True)
            else:
                end = _residual(scheme, work, noise, shift, start, False)
            missed = (end - start) * scheme.laps
            start = start + missed
            error = _backward(scheme, work, single(missed), size, active)

            # The correction under way is always applied, so what counts is the next residual,
            # predicted from the last two. Lanes that are finished get no further corrections.
            corrected = active
            limit = size * (6 * TOLERANCE)
            converged = (error <= limit) | (error * (error / previous) <= limit)
            finite = error <= 1e30
            alive = _record(endings, alive, active ^ (active & finite), _NOT_FINITE, step)
            active = alive & (active ^ (active & converged))
            previous = error
            ends_step = not any_lane(active) or iteration == MAX_ITERATIONS - 1
            _forward(work, corrected, ends_step)
            if ends_step:
                break
        alive = _record(endings, alive, active, _NOT_CONVERGED, step)


@inner
def _record(endings: np.ndarray, alive: Vector, failed: Vector, reason: float, step: int) -> Vector:
    store(endings, 0, where(failed, reason, load(endings, 0)))
    store(endings, 1, where(failed, step, load(endings, 1)))
    return alive ^ failed


@inner
def _sum_modes(stencils: np.ndarray, kicks: np.ndarray, noise: np.ndarray) -> None:
    nodes, modes, _ = stencils.shape
    zero = filled(load(kicks, 0), 0.0)
    for i in range(nodes):
        shift = left = own = right = zero
        for mode in range(modes):
            kick = load(kicks, mode)
            shift = fma(kick, stencils[i, mode, 0], shift)
            left = fma(kick, stencils[i, mode, 1], left)
            own = fma(kick, stencils[i, mode, 2], own)
            right = fma(kick, stencils[i, mode, 3], right)
        store(noise, 4 * i, shift)
        store(noise, 4 * i + 1, left)
        store(noise, 4 * i + 2, own)
        store(noise, 4 * i + 3, right)


@inner
def _residual(
    scheme: Scheme,
    work: Work,
    noise: np.ndarray | None,
    uniform_shift: Vector,
    start: Vector,
    first: bool,
) -> Vector:
    """Leave (1 − r S₊) residual in `work.pending`. In a step's `first` sweep, w is still u.

    The periodic Helmholtz recursion begins from the guess `start`, whose precision the whole sweep
    takes. Its last value is returned.
    """
    u, midpoint, pending = work.u, work.midpoint, work.pending
    courant, slope_weight, nonlocal_weight, decay = scheme[:4]
    cells = len(u)
    zero = filled(start, 0.0)
    # A digit counts nodes back from j.
    w1 = w2 = change1 = change2 = square1 = local2 = source1 = source2 = zero
    shift = shift1 = shift2 = in_precision_of(start, uniform_shift)
    helmholtz = start

    i = cells - 2
    for j in range(-2, cells + 2):
        w = in_precision_of(start, load(midpoint, i))
        change = zero if first else in_precision_of(start, load(midpoint, i) - load(u, i))

        # At node j − 1: mass and advection, and the right-hand sides f of ΔF and g of ΔG.
        rise, total = w - w1, w2 + w1 + w
        square = rise * rise
        f = fma(square + square1, slope_weight, w1 * total)
        local1 = zero if first else fma(change1, 4.0, change2 + change)
        if scheme.diffusion:
            local1 = fma(w1 - w2 - rise, 3 * scheme.diffusion, local1)
        if noise is None:
            local1 = fma(w - w2, fma(total, courant, shift * 3.0), local1)
            source, source2, source1 = f - source2, source1, f
        else:
            row = 4 * (i - 1 if i > 0 else cells - 1)
            g = zero
            if scheme.advects:
                shift = in_precision_of(start, load(noise, 4 * i))
            else:
                g = in_precision_of(start, load(noise, row))
            local1 = fma(w - w2, fma(total, courant, shift1 + shift1), local1)
            local1 = fma(rise, shift, fma(w1 - w2, shift2, local1))
            g = fma(in_precision_of(start, load(noise, row + 1)), w2, g)
            g = fma(in_precision_of(start, load(noise, row + 2)), w1, g)
            g = fma(in_precision_of(start, load(noise, row + 3)), w, g)
            source, source2, source1 = f + g + source2, fma(g, 4.0, source1), g - f

        # At node j − 2, where the source D f + M g is now complete.
        if j >= 2:
            helmholtz = fma(helmholtz, decay, source)
            value = fma(helmholtz, nonlocal_weight, fma(local1, -decay, local2))
            store(pending, j - 2, single(value))
        w2, w1, change2, change1, shift2, shift1 = w1, w, change1, change, shift1, shift
        square1, local2 = square, local1
        i = i + 1 if i + 1 < cells else 0
    return double(helmholtz)


@inner
def _backward(scheme: Scheme, work: Work, missed: Vector, size: Vector, active: Vector) -> Vector:
    """Turn `work.pending` into a half-solved correction, and return the largest residual.

    `missed` is what the starting guess of `_residual` lacked.
    """
    pending, weights, powers = work.pending, work.backward_weight, scheme.powers
    cells, decay = len(pending), scheme.decay
    largest = correction = residual = filled(size, 0.0)

    # Close the forward Helmholtz recursion, and find where the backward one starts.
    missed = missed * (scheme.nonlocal_weight * decay)
    for i in range(len(powers)):
        row = fma(missed, powers[i], load(pending, i))
        store(pending, i, row)
        residual = fma(row, powers[i], residual)
    residual = residual * scheme.laps

    floor = size * _FLOOR
    for i in range(cells - 1, -1, -1):
        residual = fma(residual, decay, load(pending, i) + floor)
        largest = larger(magnitude(residual), largest)
        weight = load(weights, i)
        correction = fma(1.0 - weight, correction, weight * residual)
        store(pending, i, correction)

    # The recursion began from zero: carry its last value on round the domain until it has faded.
    carried = where(active, correction, 0.0)
    cutoff = largest * NEGLIGIBLE
    i = cells - 1
    for _ in range(_MAX_REACH):
        carried = where(magnitude(carried) > cutoff, carried * (1.0 - load(weights, i)), 0.0)
        if not any_lane(magnitude(carried) > 0.0):
            break
        store(pending, i, load(pending, i) + carried)
        i = i - 1 if i > 0 else cells - 1
    return fma(residual, 0.0, largest)  # NaN if any residual was.


@inner
def _forward(work: Work, active: Vector, ends_step: bool) -> None:
    """Finish the correction and apply it to w. If the step ends, u and w become 2w − u."""
    u, midpoint, pending, weights = work.u, work.midpoint, work.pending, work.forward_weight
    correction = _wrapped_start(pending, weights, active)
    gain = where(active, filled(load(u, 0), -1 / 6), 0.0)
    for i in range(len(u)):
        weight = load(weights, i)
        correction = fma(1.0 - weight, correction, weight * load(pending, i))
        w = fma(double(correction), gain, load(midpoint, i))
        if ends_step:
            w = w + w - load(u, i)
            store(u, i, w)
        store(midpoint, i, w)


@inner
def _wrapped_start(pending: np.ndarray, weights: np.ndarray, active: Vector) -> Vector:
    """The value that the periodic forward recursion has just before node 0."""
    total = filled(load(pending, 0), 0.0)
    reach = where(active, total + 1.0, 0.0)
    i = len(pending) - 1
    for _ in range(_MAX_REACH):
        weight = load(weights, i)
        total = fma(reach * weight, load(pending, i), total)
        reach = reach * (1.0 - weight)
        counts = magnitude(reach) > NEGLIGIBLE
        if not any_lane(counts):
            break
        reach = where(counts, reach, 0.0)
        i = i - 1 if i > 0 else len(pending) - 1
    return total


@inner
def _factorise(scheme: Scheme, work: Work, noise: np.ndarray | None, shift: Vector) -> Vector:
    """Store the weights that would solve mass, advection and viscosity exactly at a uniform speed.

    Returns max |w|.
    """
    size = filled(single(shift), 0.0)
    for i in range(len(work.u)):
        if noise is not None and scheme.advects:
            shift = load(noise, 4 * i)
        w = single(load(work.midpoint, i))
        size = larger(magnitude(w), size)
        speed = fma(w, scheme.courant, single(shift))
        centre = sqrt(fma(speed, speed, 1 / 3 + 2 * scheme.diffusion)) + 1.0
        ahead, behind = centre + speed, centre - speed
        scale = 2.0 / (ahead * behind)
        store(work.backward_weight, i, ahead * scale)
        store(work.forward_weight, i, behind * scale)
    return size
