"""Runge-Kutta steps for many members, each in a lane of a vector with a clock of its own.

Members need different numbers of sub-steps, so a lane takes the next member as soon as it is free.
Each increment is spread evenly over its step, which converges to the Stratonovich solution.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from parallel_sch.engines.lanes import (
    fill_lane,
    filled,
    fma,
    get,
    load,
    put,
    read_lane,
    store,
    width_of,
)
from parallel_sch.engines.particles import plain
from parallel_sch.engines.particles.shared import GOES_ON, Setting, Work
from parallel_sch.jit import inner
from parallel_sch.model.outcome import Outcome

form: Any = plain  # or regular: `advance` is compiled for each

_MAX_SUBSTEPS = 10_000  # in one step, and a few more for each gap that may close


class Progress(NamedTuple):
    """Where each member has got to in a block."""

    step: np.ndarray
    left: np.ndarray  # the time to the end of that step
    verdict: np.ndarray  # from the form's `plan`
    broke: np.ndarray  # in steps from t = 0
    effort: np.ndarray  # the sub-steps taken


def advance(
    setting: Setting,
    work: Work,
    states: np.ndarray,
    members: np.ndarray,
    kicks: np.ndarray,
    first_step: int,
    progress: Progress,
) -> None:
    """Take the given members to the end of the block, or until a verdict stops them."""
    width, dt = width_of(work.substep), setting.dt
    occupant, substeps = np.full(width, -1), np.zeros(width, np.int64)
    stretching, spread, substep = np.zeros(width), np.zeros(width), np.zeros(width)
    waiting = 0
    while True:
        is_busy = False
        for lane in range(width):
            if occupant[lane] < 0 and waiting < len(members):
                occupant[lane], substeps[lane] = members[waiting], 0
                fill_lane(work.unknowns, lane, states[occupant[lane]])
                waiting += 1
            m = occupant[lane]
            is_busy |= m >= 0
            if m >= 0 and substeps[lane] == 0:
                kick = kicks[m, progress.step[m]]
                stretching[lane], spread[lane] = _sum_modes(setting, work, lane, kick)
        if not is_busy:
            return

        form.survey(setting, work)
        for lane in range(width):
            m, substep[lane] = occupant[lane], 0.0
            if m >= 0:
                left = progress.left[m]
                verdict, substep[lane], wait = form.plan(
                    setting, work, lane, states[m], left, stretching[lane], spread[lane]
                )
                if not math.isnan(wait):
                    progress.broke[m] = first_step + progress.step[m] + 1 + (wait - left) / dt
                if substeps[lane] > _MAX_SUBSTEPS + 4 * setting.particles:
                    verdict = Outcome.OUTGROWN.value
                if verdict != GOES_ON:
                    progress.verdict[m], occupant[lane] = verdict, -1
                    read_lane(work.unknowns, lane, states[m])
            put(work.substep, 0, lane, substep[lane])

        for stage in range(4):
            form.take_stage(setting, work, stage)

        for lane in range(width):
            m = occupant[lane]
            if m >= 0:
                progress.left[m] -= substep[lane]
                substeps[lane] += 1
                progress.effort[m] += 1
                if progress.left[m] <= 0:
                    progress.step[m], progress.left[m], substeps[lane] = progress.step[m] + 1, dt, 0
                if progress.step[m] == kicks.shape[1]:
                    occupant[lane] = -1
                    read_lane(work.unknowns, lane, states[m])


def regularise(
    setting: Setting, work: Work, lanes: np.ndarray, states: np.ndarray, result: np.ndarray
) -> None:
    """From plain states to rows of q, u, r and b. `lanes` is room for one vector of those."""
    width = width_of(lanes)
    for first in range(0, len(states), width):
        for lane in range(min(width, len(states) - first)):
            fill_lane(work.unknowns, lane, states[first + lane])
        plain.regularise(setting, work, lanes)
        for lane in range(min(width, len(states) - first)):
            read_lane(lanes, lane, result[first + lane])


@inner
def _sum_modes(setting: Setting, work: Work, lane: int, kick: np.ndarray) -> tuple[float, float]:
    """Tabulate the noise's velocity in this step. Returns its steepest slope, and its range."""
    table, pieces = setting.table, setting.pieces
    if not setting.varies:  # The engine moves the whole wave.
        return 0.0, 0.0

    steepest, low, high = 0.0, math.inf, -math.inf
    for piece in range(pieces):
        total, row = filled(load(table, 0), 0.0), lane * pieces + piece
        for mode in range(len(kick)):
            total = fma(load(table, mode * pieces + piece), kick[mode], total)
        store(work.noise, row, total * (1 / setting.dt))
        value, slope = get(work.noise, row, 0), get(work.noise, row, 1)
        steepest, low, high = max(steepest, abs(slope)), min(low, value), max(high, value)
    return steepest * pieces / setting.length, high - low
