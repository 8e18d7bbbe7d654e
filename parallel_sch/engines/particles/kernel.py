"""The time loop for many members, each in a lane of a vector and with a clock of its own.

Each increment is spread evenly over its step. That is the Wong-Zakai approximation (1965), which
converges to the Stratonovich solution. It leaves ordinary differential equations, which RK4 solves
in sub-steps. Members need different numbers of sub-steps, so a lane takes the next member as soon
as it is free.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from parallel_sch.engines.particles import canonical, rk4, term_fields
from parallel_sch.engines.particles.workspace import (
    GOES_ON,
    NEEDS_SPARES,
    ParticleSetting,
    ParticleWork,
)
from parallel_sch.jit.lanes import (
    fill_lane,
    filled,
    get,
    load,
    put,
    read_lane,
    store,
    where,
    width_of,
)
from parallel_sch.model.outcome import Outcome

form: Any = canonical  # or regularised: `advance` is compiled for each

_IDLE = -1


class Clocks(NamedTuple):
    """Where each member has got to in a block."""

    step: np.ndarray
    remaining: np.ndarray  # the time to the end of that step
    status: np.ndarray  # from the form's `choose_substep`
    broke: np.ndarray  # in steps from t = 0
    substeps: np.ndarray  # in all
    in_step: np.ndarray  # the sub-steps taken in the present step
    spares: np.ndarray  # the particles that are not yet in use


class Occupancy(NamedTuple):
    """What each lane is doing."""

    member: np.ndarray  # or _IDLE
    has_table: np.ndarray  # of the fields in that member's present step
    term_rate: np.ndarray  # at which those stretch or scale the wave
    v_range: np.ndarray  # max v − min v

    @classmethod
    def idle(cls, width: int) -> "Occupancy":
        return cls(np.full(width, _IDLE), np.zeros(width, bool), np.zeros(width), np.zeros(width))


def advance(
    setting: ParticleSetting,
    work: ParticleWork,
    states: np.ndarray,
    members: np.ndarray,
    increments: np.ndarray,
    first_step: int,
    progress: Clocks,
    lanes: Occupancy,
) -> None:
    """Take the given members to the end of the block, or until they cannot go on."""
    width = width_of(work.substep)
    begun = 0
    while True:
        # 1. Fill the idle lanes, and tabulate the fields in those that begin a step.
        is_busy = False
        for lane in range(width):
            if lanes.member[lane] == _IDLE and begun < len(members):
                lanes.member[lane] = members[begun]
                lanes.has_table[lane] = False
                fill_lane(work.unknowns, lane, states[members[begun]])
                begun += 1
            m = lanes.member[lane]
            is_busy |= m != _IDLE
            if m != _IDLE and not lanes.has_table[lane]:
                lanes.has_table[lane] = True
                increment = increments[m, progress.step[m]]
                sizes = term_fields.tabulate(setting, work, lane, increment)
                lanes.term_rate[lane], lanes.v_range[lane] = sizes
        if not is_busy:
            return

        # 2. A source needs particles everywhere, so split the gaps that have grown too wide.
        if setting.has_terms and setting.has_source:
            too_wide = filled(load(work.substep, 0), 0.0)
            for k in range(setting.particles):
                is_wide = form.width_of_gap(setting, work.unknowns, k) > setting.widest
                too_wide = where(is_wide, too_wide + 1.0, too_wide)
            store(work.measures, 0, too_wide)
            for lane in range(width):
                m = lanes.member[lane]
                needed = int(get(work.measures, 0, lane)) if m != _IDLE else 0
                if needed and needed >= progress.spares[m]:  # One spare always stays.
                    progress.status[m] = NEEDS_SPARES
                    lanes.member[lane] = _IDLE
                    read_lane(work.unknowns, lane, states[m])
                elif needed:
                    spares = progress.spares[m]
                    form.split_gaps(setting, work.unknowns, lane, spares, spares - needed)
                    progress.spares[m] -= needed

        # 3. Choose each member's sub-step, or take it out of its lane.
        form.measure(setting, work)
        for lane in range(width):
            m = lanes.member[lane]
            h = 0.0
            if m != _IDLE:
                remaining = progress.remaining[m]
                term_rate = lanes.term_rate[lane]
                v_range = lanes.v_range[lane]
                status, h, to_collision = form.choose_substep(
                    setting, work, lane, states[m], remaining, term_rate, v_range
                )
                if not math.isnan(to_collision):
                    end_of_step = first_step + progress.step[m] + 1
                    progress.broke[m] = end_of_step + (to_collision - remaining) / setting.dt
                if progress.in_step[m] > setting.most_substeps:
                    status = Outcome.OUTGROWN.value
                if status != GOES_ON:
                    progress.status[m] = status
                    lanes.member[lane] = _IDLE
                    read_lane(work.unknowns, lane, states[m])
            put(work.substep, 0, lane, h)

        # 4. Take that sub-step in all lanes at once.
        for stage in range(rk4.STAGES):
            form.take_stage(setting, work, stage)

        # 5. Move the clocks on, and take out the members that have reached the end.
        for lane in range(width):
            m = lanes.member[lane]
            if m != _IDLE:
                progress.remaining[m] -= get(work.substep, 0, lane)
                progress.substeps[m] += 1
                progress.in_step[m] += 1
                if progress.remaining[m] <= 0:
                    progress.step[m] += 1
                    progress.remaining[m] = setting.dt
                    progress.in_step[m] = 0
                    lanes.has_table[lane] = False
                if progress.step[m] == increments.shape[1]:
                    lanes.member[lane] = _IDLE
                    read_lane(work.unknowns, lane, states[m])


def regularise(
    setting: ParticleSetting,
    work: ParticleWork,
    lanes: np.ndarray,
    states: np.ndarray,
    result: np.ndarray,
) -> None:
    """Convert canonical states to rows of q, u, r and b. `lanes` is room for a vector of those."""
    width = width_of(lanes)
    for first in range(0, len(states), width):
        for lane in range(min(width, len(states) - first)):
            fill_lane(work.unknowns, lane, states[first + lane])
        canonical.regularise(setting, work, lanes)
        for lane in range(min(width, len(states) - first)):
            read_lane(lanes, lane, result[first + lane])
