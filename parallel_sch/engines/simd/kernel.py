"""Implicit midpoint steps of the finite element equations, for a vector of members.

The unknown is the midpoint value w. All matrices but the advection are circulant, so ΔF and ΔG
fold into one Helmholtz solve, and 3/Δx times the equation for u reads

    residual = local(w) + (1 − r S₊)⁻¹ (1 − r S₋)⁻¹ source(w).

Each iteration corrects w by solving with "mass plus advection", which is a backward recursion
followed by a forward one. All four recursions fit in two sweeps of the mesh:

    forward:   finish the last correction and apply it; form (1 − r S₊) residual
    backward:  undo (1 − r S₊); start the next correction

The residual is formed in double precision, so the solution has that accuracy. Corrections only
need to be roughly right, and single precision halves their cost. docs/method.md has the algebra.
"""

from typing import Any

import numpy as np

from parallel_sch.engines.base import FROZEN_ITERATIONS, MAX_ITERATIONS, TOLERANCE
from parallel_sch.engines.simd.lanes import (
    any_lane,
    double,
    filled,
    fma,
    load,
    magnitude,
    single,
    sqrt,
    store,
    where,
)
from parallel_sch.engines.simd.operators import Scheme, Work
from parallel_sch.jit import inner
from parallel_sch.model.outcome import Outcome

Vector = Any  # A lanes.Lanes value, which exists only in compiled code.

_NOT_CONVERGED, _NOT_FINITE = float(Outcome.NOT_CONVERGED), float(Outcome.NOT_FINITE)
_NEGLIGIBLE = 1e-7  # Where a decaying term of a correction is cut off.
_MAX_REACH = 100_000  # Cells over which such a term is followed, if it will not decay.
_FLOOR = 1e-24  # Added to residuals, relative to u, so that tails never go subnormal.


def advance(
    scheme: Scheme,
    work: Work,
    kicks: np.ndarray,
    stencils: np.ndarray | None,
    noise: np.ndarray | None,
    steps: int,
    endings: np.ndarray,
) -> int:
    """Take `steps` steps of `work.u`, and return the number of iterations used.

    With constant noise `kicks` holds ΣΞΔW / 2Δx for each step. Otherwise it holds ΔW for each step
    and mode, and `noise` is room for the sum of the `stencils`. The two rows of `endings` are each
    lane's Outcome and the step at which it failed. A lane that has failed is ignored.
    """
    alive = load(endings, 0) <= 0.0
    zero = filled(load(work.u, 0), 0.0)
    gain = zero
    for i in range(len(work.u)):
        store(work.midpoint, i, load(work.u, i))
        store(work.pending, i, single(zero))
        store(work.forward_weight, i, single(zero + 1.0))

    iterations = 0
    for step in range(steps + 1):
        shift = zero
        if step < steps:
            if stencils is None:
                shift = load(kicks, step)
            else:
                _sum_modes(stencils, kicks, step, noise)
        active, start = alive, zero
        size = previous = single(zero)
        for iteration in range(MAX_ITERATIONS):
            # A step's first sweep also completes the step before it.
            if iteration == 0:
                end, moment, size = _forward(scheme, work, noise, shift, gain, start, True, True)
                if step == steps:
                    return iterations
            else:
                refresh = iteration >= FROZEN_ITERATIONS
                end, moment, _ = _forward(scheme, work, noise, shift, gain, start, False, refresh)
            missed = (end - start) * scheme.laps
            start = start + missed
            error = _backward(scheme, work, single(missed), moment, size, active)
            iterations += 1

            # The correction just started is always applied, so what counts is the next residual,
            # predicted from the last two. Lanes that are finished get no further corrections.
            gain = where(active, zero - 1 / 6, 0.0)
            limit = size * (6 * TOLERANCE)
            converged = (error <= limit) | (error * (error / previous) <= limit)
            finite = error <= 1e30
            alive = _record(endings, alive, active ^ (active & finite), _NOT_FINITE, step)
            active = alive & (active ^ (active & converged))
            previous = error
            if not any_lane(active):
                break
        alive = _record(endings, alive, active, _NOT_CONVERGED, step)
    return iterations


@inner
def _record(endings: np.ndarray, alive: Vector, failed: Vector, reason: float, step: int) -> Vector:
    store(endings, 0, where(failed, reason, load(endings, 0)))
    store(endings, 1, where(failed, step, load(endings, 1)))
    return alive ^ failed


@inner
def _sum_modes(stencils: np.ndarray, kicks: np.ndarray, step: int, noise: np.ndarray) -> None:
    nodes, modes, _ = stencils.shape
    zero = filled(load(kicks, 0), 0.0)
    for i in range(nodes):
        shift = left = own = right = zero
        for mode in range(modes):
            kick = load(kicks, step * modes + mode)
            shift = fma(kick, stencils[i, mode, 0], shift)
            left = fma(kick, stencils[i, mode, 1], left)
            own = fma(kick, stencils[i, mode, 2], own)
            right = fma(kick, stencils[i, mode, 3], right)
        store(noise, 4 * i, shift)
        store(noise, 4 * i + 1, left)
        store(noise, 4 * i + 2, own)
        store(noise, 4 * i + 3, right)


@inner
def _forward(
    scheme: Scheme,
    work: Work,
    noise: np.ndarray | None,
    shift: Vector,
    gain: Vector,
    start: Vector,
    new_step: bool,
    new_weights: bool,
) -> tuple[Vector, Vector, Vector]:
    """Add `gain` times the correction to w, and leave (1 − r S₊) residual in `work.pending`.

    A row needs two nodes on each side, so the sweep runs four nodes past the end and yields rows
    2, ..., N − 1, 0, 1. The periodic Helmholtz recursion begins from the guess `start`. Returned
    are its last value, Σ r^k times the k-th row, and max |u| on a new step.
    """
    u, midpoint, pending, backward_weight, forward_weight = work
    courant, slope_weight, nonlocal_weight, decay, _, _, powers = scheme
    cells = len(u)
    zero = filled(start, 0.0)
    correction = _wrapped_start(pending, forward_weight, magnitude(gain) > 0.0)
    moment = size = single(zero)
    # The digit counts nodes back from j.
    w1 = w2 = change1 = speed1 = from_left = local2 = source2 = source1 = zero
    helmholtz = start

    for j in range(cells + 4):
        i = j if j < cells else j - cells
        w, old = load(midpoint, i), load(u, i)
        if j < cells:
            weight = load(forward_weight, i)
            correction = fma(1.0 - weight, correction, weight * load(pending, i))
            w = fma(double(correction), gain, w)
            if new_step:
                w = old = fma(w, 2.0, zero - old)
                store(u, i, w)
                size = _larger(magnitude(single(w)), size)
            store(midpoint, i, w)
        if noise is not None:
            shift = load(noise, 4 * i)
        speed = fma(w, courant, shift)
        if new_weights:
            _factorise(single(speed), backward_weight, forward_weight, i)

        # Mass and advection on the cell between nodes j − 1 and j.
        change = zero if new_step else w - old
        rise, rise1 = w - w1, w1 - w2
        at_left, at_right = fma(rise, speed1, change1), fma(rise, speed, change)
        local1 = fma(at_left, 2.0, at_right) + from_left
        from_left = fma(at_right, 2.0, at_left)

        # The right-hand sides f of ΔF and g of ΔG at node j − 1; the source is D f + M g.
        f = fma(fma(rise, rise, rise1 * rise1), slope_weight, w1 * (w2 + w1 + w))
        if noise is None:
            source, source2, source1 = f - source2, source1, f
        else:
            row = 4 * (i - 1 if i > 0 else cells - 1)
            g = load(noise, row + 1) * w2
            g = fma(load(noise, row + 3), w, fma(load(noise, row + 2), w1, g))
            source, source2, source1 = f + g + source2, fma(g, 4.0, source1), g - f

        if j >= 4:
            helmholtz = fma(helmholtz, decay, source)
            value = single(fma(helmholtz, nonlocal_weight, fma(local1, -decay, local2)))
            store(pending, j - 2 if j - 2 < cells else j - 2 - cells, value)
            moment = fma(value, powers[np.uintp(j - 4)], moment)
        w2, w1, change1, speed1, local2 = w1, w, change, speed, local1
    return helmholtz, moment, size


@inner
def _backward(
    scheme: Scheme, work: Work, missed: Vector, moment: Vector, size: Vector, active: Vector
) -> Vector:
    """Turn `work.pending` into a half-solved correction, and return the largest residual.

    `missed` is what the forward sweep's starting guess lacked.
    """
    pending, weights, powers = work.pending, work.backward_weight, scheme.powers
    cells, decay = len(pending), scheme.decay
    missed = missed * (scheme.nonlocal_weight * decay)
    residual = fma(missed, scheme.echo, moment) * scheme.laps
    floor = size * _FLOOR
    largest = correction = filled(size, 0.0)
    for k in range(cells - 1, -1, -1):
        i = k + 2 if k + 2 < cells else k + 2 - cells
        residual = fma(residual, decay, fma(missed, powers[np.uintp(k)], load(pending, i)) + floor)
        largest = _larger(magnitude(residual), largest)
        weight = load(weights, i)
        correction = fma(1.0 - weight, correction, weight * residual)
        store(pending, i, correction)

    # The recursion began from zero: carry its last value on round the domain until it has faded.
    carried = where(active, correction, 0.0)
    cutoff = largest * _NEGLIGIBLE
    i = 1
    for _ in range(_MAX_REACH):
        carried = where(magnitude(carried) > cutoff, carried * (1.0 - load(weights, i)), 0.0)
        if not any_lane(magnitude(carried) > 0.0):
            break
        store(pending, i, load(pending, i) + carried)
        i = i - 1 if i > 0 else cells - 1
    return fma(residual, 0.0, largest)  # NaN if any residual was.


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
        counts = magnitude(reach) > _NEGLIGIBLE
        if not any_lane(counts):
            break
        reach = where(counts, reach, 0.0)
        i = i - 1 if i > 0 else len(pending) - 1
    return total


@inner
def _factorise(speed: Vector, backward: np.ndarray, forward: np.ndarray, i: int) -> None:
    """The weights that would solve "mass plus advection" exactly if `speed` were uniform."""
    centre = sqrt(fma(speed, speed, 1 / 3)) + 1.0
    ahead, behind = centre + speed, centre - speed
    scale = 2.0 / (ahead * behind)
    store(backward, i, ahead * scale)
    store(forward, i, behind * scale)


@inner
def _larger(a: Vector, b: Vector) -> Vector:
    return where(a > b, a, b)
