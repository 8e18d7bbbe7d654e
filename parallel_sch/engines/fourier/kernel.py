"""The time loop for many members, each in a lane of a vector.

Each increment is spread evenly over its step. That is the Wong-Zakai approximation (1965), which
converges to the Stratonovich solution. It leaves an ordinary differential equation for ETDRK4.
Each member takes as many sub-steps as it needs, so its result does not depend on the others.
"""

from typing import NamedTuple

import numpy as np

from parallel_sch.engines.fourier import equations, etdrk4
from parallel_sch.engines.fourier.fft import (
    begin_to_grid,
    harmonics,
    harmonics_of,
    innermost_pass,
    pair,
    set_harmonics,
    set_register,
    set_registers,
)
from parallel_sch.engines.fourier.workspace import (
    OWN_NUMBERS,
    SUBSTEP,
    SUBSTEPS,
    TIME,
    VISCOSITY,
    WANTED,
    FourierSetting,
    FourierWork,
)
from parallel_sch.jit import inner
from parallel_sch.jit.calls import run_loop
from parallel_sch.jit.complex_lanes import Complex, set_coefficient
from parallel_sch.jit.lanes import (
    any_lane,
    fill_lane,
    filled,
    floor,
    get,
    larger,
    load,
    put,
    read_lane,
    store,
    where,
)
from parallel_sch.model.outcome import Outcome

_MAX_SUBSTEPS = 2000  # in one step. A member that needs more has outgrown the step.


class Batch(NamedTuple):
    """The members to advance, with a row for each. `reasons` and `failed` are as in StepStatus."""

    states: np.ndarray
    increments: np.ndarray
    viscosity: np.ndarray
    numbers: np.ndarray  # that the forcing may use
    reasons: np.ndarray
    failed: np.ndarray
    first_step: int


def advance(setting: FourierSetting, work: FourierWork, batch: Batch, members: np.ndarray) -> None:
    """Take a batch through its steps. `members` are shaped (vector, lane)."""
    for vector in range(len(members)):
        _advance_vector(setting, work, batch, members[vector])


@inner
def _advance_vector(
    setting: FourierSetting, work: FourierWork, batch: Batch, members: np.ndarray
) -> None:
    for lane, member in enumerate(members):
        fill_lane(work.u, lane, batch.states[member])
        put(work.each, VISCOSITY, lane, batch.viscosity[member])
    set_registers(work.plan, work.numbers, OWN_NUMBERS, batch.numbers, members)

    for step in range(batch.increments.shape[1]):
        for lane, member in enumerate(members):
            fill_lane(work.increments, lane, batch.increments[member, step])
        _take_step(setting, work, batch.first_step + step)

        have_failed = True
        for lane, member in enumerate(members):
            reason = _outcome(work.u, work.each, lane)
            if reason and not batch.reasons[member]:
                batch.reasons[member] = reason
                batch.failed[member] = batch.first_step + step
            have_failed &= reason != 0
        if have_failed:
            break
    for lane, member in enumerate(members):
        read_lane(work.u, lane, batch.states[member])


@inner
def _take_step(setting: FourierSetting, work: FourierWork, step: int) -> None:
    equations.set_noise(setting, work)
    taken = 0
    while taken == 0 or any_lane(load(work.each, SUBSTEPS) > taken):
        for stage in range(len(etdrk4.STAGE_TIMES)):
            _take_stage(setting, work, step, taken, stage)
        taken += 1
    if setting.translates:
        equations.translate(setting, work)


@inner
def _take_stage(
    setting: FourierSetting, work: FourierWork, step: int, taken: int, stage: int
) -> None:
    """Go to the grid, form the products, and come back. `taken` counts the sub-steps so far."""
    begins_step = taken == 0 and stage == 0
    if stage == 0:  # Later stages find the wave paired by the one before.
        pair(work.plan, work.u, setting.wave_pairing, work.wave)
    begin_to_grid(work.plan, work.wave)
    if setting.has_source:
        innermost_pass(work.plan, work.wave)
        equations.find_bends(setting, work, work.stage if stage else work.u)
        if len(work.find_source):
            into_step = load(work.each, SUBSTEP) * (taken + etdrk4.STAGE_TIMES[stage])
            set_register(work.plan, work.numbers, TIME, into_step + step * setting.dt)
            run_loop(work.find_source)
            if begins_step:
                equations.measure_forcing(setting, work)

    sizes = equations.transform_products(setting, work, begins_step)
    if begins_step:
        _choose_substeps(setting, work, sizes)
        etdrk4.tabulate(setting, work)
    _use_products(setting, work, taken, stage)


@inner
def _use_products(setting: FourierSetting, work: FourierWork, taken: int, stage: int) -> None:
    """Add N(u) to the step, and pair the next stage's wave.

    Waves p and q share their places, so it can go straight back into those.
    """
    plan = work.plan
    is_moving = load(work.each, SUBSTEPS) > taken
    zero = filled(load(work.wave, 0), 0.0)

    def next_harmonics(n: int, at_n: Complex, at_minus_n: Complex) -> tuple[Complex, Complex]:
        found = (zero, zero), (zero, zero)
        if n < len(setting.k):
            N = equations.nonlinear(setting, n, at_n, at_minus_n)
            if stage == etdrk4.LAST_STAGE:
                etdrk4.add_last_term(work, n, N, is_moving)
            else:
                following = etdrk4.add_term(work, stage, n, N)
                found = harmonics_of(setting.wave_pairing, n, following)
                if setting.has_source:
                    set_coefficient(work.stage, n, following)
        return found

    for p in range(plan.third // 2 + 1):
        q = plan.third - p
        at_p, at_minus_q = harmonics(plan, work.wave, p)
        at_q, at_minus_p = harmonics(plan, work.wave, q)
        of_p = next_harmonics(p, at_p, at_minus_p)
        of_q = next_harmonics(q, at_q, at_minus_q) if p < q else of_p
        if stage != etdrk4.LAST_STAGE:
            set_harmonics(plan, work.wave, p, of_p[0], of_q[1])
            if p:
                set_harmonics(plan, work.wave, q, of_q[0], of_p[1])


@inner
def _choose_substeps(setting: FourierSetting, work: FourierWork, sizes: equations.Maxima) -> None:
    """Divide the step for each member. One that wants too many sub-steps takes one, and fails."""
    rounded_up = -floor(equations.substep_rate(setting, work, sizes) * -setting.dt)
    wanted = larger(filled(rounded_up, 1.0), rounded_up)
    substeps = where(wanted <= _MAX_SUBSTEPS, wanted, 1.0)
    store(work.each, WANTED, wanted)
    store(work.each, SUBSTEPS, substeps)
    store(work.each, SUBSTEP, setting.dt / substeps)


@inner
def _outcome(u: np.ndarray, each: np.ndarray, lane: int) -> int:
    """Judge the step that a member has just taken. One that fails is made NaN, and costs no more.

    Whatever is not finite reaches the mean within a stage, through the transforms.
    """
    wanted = get(each, WANTED, lane)
    outcome = Outcome.OK.value
    if not np.isfinite(get(u, 0, lane) + wanted):
        outcome = Outcome.NOT_FINITE.value
    elif wanted > _MAX_SUBSTEPS:
        outcome = Outcome.OUTGROWN.value
    if outcome:
        put(u, 0, lane, np.nan)
    return outcome
