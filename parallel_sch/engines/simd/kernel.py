"""Implicit midpoint steps of the finite element equations, for a vector of members.

These are the equations of firedrake/equations.py: Crank-Nicolson on the linear terms. The unknown
is the midpoint value w = ū, and a simplified Newton iteration finds it. Each iteration takes three
sweeps of the mesh: one to form the residual, and two to solve for a correction.

This is mixed-precision iterative refinement. Corrections only need to be roughly right, so all is
in single precision except what sets the accuracy of the solution:

    iteration 0   the residual at u, in single precision
    iteration 1   the residual at the first w, in double
    iteration 2   that residual, plus in single precision what the small change since adds to it;
                  iteration 3 too under noise that does more than shift, which often needs it
    later ones    in double, and from the fifth with the matrix built again

The choice depends on the iteration alone, so a member's bits never depend on its neighbours.
docs/explanation/method.md has the algebra.
"""

import numpy as np

from parallel_sch.engines.base import FROZEN_ITERATIONS, MAX_ITERATIONS, STALLED, TOLERANCE
from parallel_sch.engines.simd import correction, residual
from parallel_sch.engines.simd.noise import Stencils, sum_modes
from parallel_sch.engines.simd.workspace import SimdSetting, SimdWork
from parallel_sch.jit import inner
from parallel_sch.jit.lanes import (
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
from parallel_sch.model.outcome import Outcome

_NOT_CONVERGED = float(Outcome.NOT_CONVERGED)
_NOT_FINITE = float(Outcome.NOT_FINITE)
_SINGLE_ROUND_OFF = 1e-7  # relative, in a residual that is kept in single precision
_LEAST_UPDATED = 1e-12  # In single precision, a smaller u times its correction can underflow.
_SMALLEST_RESIDUAL = 1e-38  # Below this, single precision begins to lose digits.
_LIMIT = 6 * TOLERANCE  # A residual is six times the error in w.
_LARGEST_RESIDUAL = 1e30  # A larger one is about to overflow single precision.
_VISCOUS_ROUND_OFF = 1e-14  # Four roundings of w, under weights whose sizes add up to 12.


def advance(
    setting: SimdSetting,
    work: SimdWork,
    stencils: Stencils,
    states: np.ndarray,
    increments: np.ndarray,
    diffusion: np.ndarray,
    failures: np.ndarray,
) -> None:
    """Advance the states, a vector at a time. `increments` is shaped (member, step, mode).

    `diffusion` is each member's μΔt / Δx². A row of `failures` gets a member's Outcome and the step
    at which it failed.
    """
    width = width_of(work.u)
    for first in range(0, len(states), width):
        last = min(first + width, len(states)) - 1
        for lane in range(width):  # Spare lanes repeat the last member.
            fill_lane(work.u, lane, states[min(first + lane, last)])
            fill_lane(work.failures, lane, failures[min(first + lane, last)])
            put(work.diffusion, 0, lane, diffusion[min(first + lane, last)])
        for step in range(increments.shape[1]):
            for lane in range(width):
                for mode in range(increments.shape[2]):
                    put(
                        work.increments, mode, lane, increments[min(first + lane, last), step, mode]
                    )
            sum_modes(setting, stencils, work)
            _take_step(setting, work, step)
        for member in range(first, last + 1):
            read_lane(work.u, member - first, states[member])
            read_lane(work.failures, member - first, failures[member])


@inner
def _take_step(setting: SimdSetting, work: SimdWork, step: int) -> None:
    """Take `work.u` through one step. A lane that has failed is ignored."""
    active = load(work.failures, 0) <= 0.0
    zero = filled(load(work.u, 0), 0.0)
    guess = zero  # for the start of the periodic Helmholtz recursion
    top = bottom = previous = round_off = single(zero)
    last_update = 2 if setting.only_shifts else 3
    for iteration in range(MAX_ITERATIONS):
        is_update = 1 < iteration <= last_update

        # 1. Form the residual.
        if iteration == 0:
            end, top, bottom = residual.sweep(setting, work, single(zero), residual.AT_U)
        elif is_update:
            end, _, _ = residual.sweep(setting, work, single(zero), residual.UPDATE)
        else:
            if iteration >= FROZEN_ITERATIONS:
                top, bottom = residual.factorise(setting, work)
            end, _, _ = residual.sweep(setting, work, guess, residual.AT_W)
        missed = (end if is_update else end - guess) * setting.laps
        if not is_update:
            guess = guess + missed

        # 2. Begin to solve for the correction. That also gives the size of the residual.
        size = larger(top, 0.0 - bottom)
        source = work.correction if is_update else work.residual
        error = correction.sweep_backward(setting, work, source, single(missed), size, active)

        # 3. Find the lanes for which this correction is the last.
        if iteration == 1:
            round_off = error * _SINGLE_ROUND_OFF
        converged = _is_converged(
            work, iteration, last_update, error, previous, round_off, size, top - bottom
        )
        corrected = active
        finite = error <= _LARGEST_RESIDUAL
        _record(work.failures, _without(active, finite), _NOT_FINITE, step)
        active = _without(active & finite, converged)
        previous = error

        # 4. Finish the correction, and apply it.
        origin = work.midpoint if iteration else work.u
        if not any_lane(active) or iteration == MAX_ITERATIONS - 1:
            correction.sweep_forward(work, corrected, origin, is_update, correction.END_STEP)
            break
        if 0 < iteration < last_update:
            correction.sweep_forward(work, corrected, origin, is_update, correction.HOLD)
        else:
            correction.sweep_forward(work, corrected, origin, is_update, correction.MOVE_W)
    _record(work.failures, active, _NOT_CONVERGED, step)


@inner
def _is_converged(
    work: SimdWork,
    iteration: int,
    last_update: int,
    error: Vector,
    previous: Vector,
    round_off: Vector,
    size: Vector,
    swing: Vector,
) -> Vector:
    """Find the lanes for which the correction under way is the last that is needed.

    That correction is always applied, so the next residual counts too. It is predicted from the
    last two. `size` is max |u|, and `swing` is max u − min u.
    """
    limit = smaller(swing, size) * _LIMIT  # A current is no part of the wave.
    converged = (error <= limit) | (error * (error / previous) <= limit)
    if iteration == 0:  # No lane is, as single precision may not even see the wave.
        converged = _without(converged, converged)
    elif 1 < iteration <= last_update:
        converged = converged & (round_off <= limit) & (size > _LEAST_UPDATED)
    elif iteration > last_update + 1:  # Two residuals in double show if round-off is reached.
        floor = single(_LIMIT + _VISCOUS_ROUND_OFF * load(work.diffusion, 0))
        is_small = error <= size * floor + _SMALLEST_RESIDUAL
        converged = converged | (is_small & (error > previous * STALLED))
    return converged


@inner
def _without(lanes: Vector, others: Vector) -> Vector:
    return lanes ^ (lanes & others)


@inner
def _record(failures: np.ndarray, failed: Vector, reason: float, step: int) -> None:
    store(failures, 0, where(failed, reason, load(failures, 0)))
    store(failures, 1, where(failed, step, load(failures, 1)))
