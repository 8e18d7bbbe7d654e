"""Implicit midpoint steps of the finite element equations, for a vector of members.

The unknown is the midpoint value w. Each iteration takes three sweeps of the mesh: one to form the
residual, and two to solve for a correction. Corrections only need to be roughly right, so all is
in single precision except what sets the accuracy of the solution:

    iteration 0   the residual at u, in single precision
    iteration 1   the residual at the first w, in double
    iteration 2   that residual, plus in single precision what the small change since adds to it;
                  iteration 3 too under varying noise, which often needs it
    later ones    in double, and from the fifth with the matrix built again

The choice depends on the iteration alone, so a member's bits never depend on its neighbours.
docs/explanation/method.md has the algebra.
"""

import numpy as np

from parallel_sch.engines.base import FROZEN_ITERATIONS, MAX_ITERATIONS, STALLED, TOLERANCE
from parallel_sch.engines.lanes import (
    Vector,
    any_lane,
    fill_lane,
    filled,
    larger,
    load,
    put,
    read_lane,
    single,
    smaller,
    store,
    where,
    width_of,
)
from parallel_sch.engines.simd import correction, residual
from parallel_sch.engines.simd.noise import Stencils, sum_modes
from parallel_sch.engines.simd.operators import Scheme, Work
from parallel_sch.jit import inner
from parallel_sch.model.outcome import Outcome

_NOT_CONVERGED, _NOT_FINITE = float(Outcome.NOT_CONVERGED), float(Outcome.NOT_FINITE)
_SINGLE_ROUND_OFF = 1e-7
_LEAST_UPDATED = 1e-12  # In single precision, a smaller u times its correction can underflow.
_SMALLEST_RESIDUAL = 1e-38  # Below this, single precision begins to lose digits.
_LIMIT = 6 * TOLERANCE  # A residual is six times the error in w.
_VISCOUS_ROUND_OFF = 1e-14  # Four roundings of w, under weights whose sizes add up to 12.


def advance(
    scheme: Scheme,
    work: Work,
    stencils: Stencils | None,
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
        last = min(first + width, len(states)) - 1
        for lane in range(width):  # Spare lanes repeat the last member.
            fill_lane(work.u, lane, states[min(first + lane, last)])
            fill_lane(work.endings, lane, endings[min(first + lane, last)])
        for step in range(kicks.shape[1]):
            for lane in range(width):
                for mode in range(kicks.shape[2]):
                    put(work.kick, mode, lane, kicks[min(first + lane, last), step, mode])
            shift = load(work.kick, 0)
            if stencils is not None:
                sum_modes(stencils, work, noise)
                shift = filled(shift, 0.0)
            _take_step(scheme, work, noise, shift, step)
        for member in range(first, last + 1):
            read_lane(work.u, member - first, states[member])
            read_lane(work.endings, member - first, endings[member])


@inner
def _take_step(
    scheme: Scheme, work: Work, noise: np.ndarray | None, shift: Vector, step: int
) -> None:
    """A lane that has failed is ignored."""
    active = load(work.endings, 0) <= 0.0
    no_lane = active ^ active
    start = zero = filled(shift, 0.0)
    top = bottom = previous = round_off = single(zero)
    last_update = 2 if noise is None else 3
    for iteration in range(MAX_ITERATIONS):
        is_update = 1 < iteration <= last_update
        if iteration == 0:
            end, top, bottom = residual.sweep(
                scheme, work, noise, shift, single(zero), residual.AT_U
            )
        elif is_update:
            end, _, _ = residual.sweep(scheme, work, noise, shift, single(zero), residual.UPDATE)
        else:
            if iteration >= FROZEN_ITERATIONS:
                top, bottom = residual.factorise(scheme, work, noise, shift)
            end, _, _ = residual.sweep(scheme, work, noise, shift, start, residual.AT_W)
        size = larger(top, 0.0 - bottom)
        missed = (end if is_update else end - start) * scheme.laps
        start = start if is_update else start + missed
        source = work.correction if is_update else work.residual
        error = correction.sweep_backward(scheme, work, source, single(missed), size, active)

        # The correction under way is always applied, so what counts is the next residual,
        # predicted from the last two. Lanes that are finished get no further corrections.
        corrected = active
        limit = smaller(top - bottom, size) * _LIMIT  # A current is no part of the wave.
        converged = (error <= limit) | (error * (error / previous) <= limit)
        if iteration == 0:  # Single precision may not even see the wave.
            converged = no_lane
        elif iteration == 1:
            round_off = error * _SINGLE_ROUND_OFF
        elif is_update:
            converged = converged & (round_off <= limit) & (size > _LEAST_UPDATED)
        elif iteration > last_update + 1:  # Two residuals in double show if round-off is reached.
            floor = _LIMIT + _VISCOUS_ROUND_OFF * scheme.diffusion
            is_small = error <= size * floor + _SMALLEST_RESIDUAL
            converged = converged | (is_small & (error > previous * STALLED))
        finite = error <= 1e30
        _record(work.endings, active ^ (active & finite), _NOT_FINITE, step)
        active, previous = (active & finite) ^ (active & finite & converged), error

        ends_step = not any_lane(active) or iteration == MAX_ITERATIONS - 1
        origin = work.midpoint if iteration else work.u
        if ends_step:
            correction.sweep_forward(work, corrected, origin, is_update, correction.END_STEP)
            break
        if 0 < iteration < last_update:
            correction.sweep_forward(work, corrected, origin, is_update, correction.HOLD)
        else:
            correction.sweep_forward(work, corrected, origin, is_update, correction.MOVE_W)
    _record(work.endings, active, _NOT_CONVERGED, step)


@inner
def _record(endings: np.ndarray, failed: Vector, reason: float, step: int) -> None:
    store(endings, 0, where(failed, reason, load(endings, 0)))
    store(endings, 1, where(failed, step, load(endings, 1)))
