"""What both forms of the particles' equations use: work arrays, the noise, and RK4's stages."""

from typing import NamedTuple

import numpy as np

from parallel_sch.engines.lanes import (
    Vector,
    allocate,
    any_lane,
    filled,
    floor,
    fma,
    load,
    load_flat,
    look_up,
    magnitude,
    store,
    store_flat,
    width_of,
)
from parallel_sch.engines.particles.noise_table import TERMS
from parallel_sch.jit import inner, vector_bits

MAX_HEIGHT = 10.0  # Past max|u| Δt / α of this size, the wave has outgrown the step.
WIDEST = 100.0  # In units of α. A wider gap acts exactly like one of this width.

# What `plan` can say of a member, beside the Outcome of a failure.
GOES_ON, STOPS_AT_COLLISION, NEARS_COLLISION = 0, -1, -2

# The last number of a state that can go through collisions.
PLAIN, REGULAR, COLLIDED = 0.0, 1.0, 2.0

_SCRATCH_ARRAYS = 6


class Setting(NamedTuple):
    particles: int
    length: float
    alpha: float
    dt: float
    stretch: float  # The most that a rate of stretching, times a sub-step, may be.
    pieces: int
    table: np.ndarray  # a row of coefficients for each mode and piece
    varies: bool  # whether the noise depends on x
    stops: bool  # at the first collision
    dissipates: bool


class Work(NamedTuple):
    """One vector of members. Each kind of unknown takes a row for each particle in turn."""

    unknowns: np.ndarray
    trial: np.ndarray  # where the next stage is evaluated
    total: np.ndarray  # the new unknowns, so far
    scratch: np.ndarray
    survey: np.ndarray  # a few numbers about each member
    substep: np.ndarray  # 0 in idle lanes
    noise: np.ndarray  # the table of the noise's velocity: a row for each lane and piece
    v: np.ndarray  # and its value and two derivatives at each particle
    v_x: np.ndarray
    v_xx: np.ndarray
    full: np.ndarray  # Only its width matters: that of a vector register.


def work_arrays(setting: Setting, rows: int, width: int) -> Work:
    def vectors(*sizes: int) -> list[np.ndarray]:
        return [allocate(size, width, np.float64) for size in sizes]

    unknowns, trial, total = vectors(rows, rows, rows)
    scratch, survey, substep = vectors(_SCRATCH_ARRAYS * setting.particles, 8, 1)
    v, v_x, v_xx = vectors(*[setting.particles] * 3)
    noise = allocate(width * setting.pieces, TERMS, np.float64)
    full = allocate(1, vector_bits() // 64, np.float64)
    return Work(unknowns, trial, total, scratch, survey, substep, noise, v, v_x, v_xx, full)


@inner
def sample_noise(setting: Setting, work: Work, positions: np.ndarray, with_v_xx: bool) -> None:
    """At the first rows of `positions`. In a loop of its own, many look-ups can be under way."""
    members, scale = width_of(positions), setting.pieces / setting.length
    stride = setting.pieces if members > 1 else 0
    loaded = filled(load(work.full, 0), 0.0)
    coefficients = look_up(work.noise, setting.pieces, stride, loaded)
    for first in range(0, setting.particles * members, width_of(work.full)):
        place = load_flat(positions, first, work.full) * scale
        piece = floor(place)
        if any_lane(magnitude(piece - loaded) > 0.0):  # Most particles share their neighbour's.
            coefficients, loaded = look_up(work.noise, setting.pieces, stride, piece), piece
        value, slope, half_bend = _polynomial(coefficients, place - piece)
        store_flat(work.v, first, value)
        store_flat(work.v_x, first, slope * scale)
        if with_v_xx:
            store_flat(work.v_xx, first, half_bend * (2 * scale * scale))


@inner
def _polynomial(coefficients: tuple[Vector, ...], s: Vector) -> tuple[Vector, Vector, Vector]:
    c0, c1, c2, c3, c4, c5, c6, c7 = coefficients
    # Horner's rule, three times over.
    value = fma(c7, s, c6)
    slope = fma(c7, s, value)
    half_bend = fma(c7, s, slope)
    value, slope, half_bend = _horner(s, c5, value, slope, half_bend)
    value, slope, half_bend = _horner(s, c4, value, slope, half_bend)
    value, slope, half_bend = _horner(s, c3, value, slope, half_bend)
    value, slope, half_bend = _horner(s, c2, value, slope, half_bend)
    value = fma(value, s, c1)
    return fma(value, s, c0), fma(slope, s, value), half_bend


@inner
def _horner(
    s: Vector, coefficient: Vector, value: Vector, slope: Vector, half_bend: Vector
) -> tuple[Vector, Vector, Vector]:
    value = fma(value, s, coefficient)
    slope = fma(slope, s, value)
    return value, slope, fma(half_bend, s, slope)


@inner
def stage_weights(work: Work, stage: int, unit: float) -> tuple[Vector, Vector]:
    """What a rate is multiplied by, on its way to the total and to the next trial."""
    h = load(work.substep, 0) * unit
    return h * (1 / 3 if 0 < stage < 3 else 1 / 6), h * (0.5 if stage < 2 else 1.0)


@inner
def add_rate(
    work: Work, stage: int, weights: tuple[Vector, Vector], row: int, rate: Vector
) -> None:
    """Take one unknown through a stage. That overwrites the value which the stage began from."""
    if stage == 3:
        store(work.unknowns, row, fma(rate, weights[0], load(work.total, row)))
    else:
        start = load(work.unknowns, row)
        store(work.total, row, fma(rate, weights[0], load(work.total, row) if stage else start))
        store(work.trial, row, fma(rate, weights[1], start))
