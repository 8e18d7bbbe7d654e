"""The fields of the terms: tabulated once a step, and looked up at the particles.

Through a step, the terms add −(v m_x + 2 v_x m) + a m + c + d u + e u_x to dm/dt. The velocity v
moves particles, the gain a scales them, and the rest is a source that lies between them.
"""

import math

import numpy as np

from parallel_sch.engines.particles.workspace import (
    GAIN,
    SOURCE,
    VELOCITY,
    FieldTable,
    ParticleSetting,
    ParticleWork,
)
from parallel_sch.jit import inner
from parallel_sch.jit.lanes import (
    Vector,
    any_lane,
    filled,
    floor,
    fma,
    get,
    load,
    load_flat,
    magnitude,
    store,
    store_flat,
    width_of,
)
from parallel_sch.jit.look_up import look_up


@inner
def tabulate(
    setting: ParticleSetting, work: ParticleWork, lane: int, increment: np.ndarray
) -> tuple[float, float]:
    """Tabulate the fields for the step that a lane is about to take.

    Returns the rate at which they stretch or scale the wave, and max v − min v.
    """
    rate = v_range = 0.0
    if setting.has_velocity:
        low, high, rate = _tabulate(setting, work, setting.fields[VELOCITY], lane, increment)
        v_range = high - low
    if setting.has_terms:
        rates_of_a_unit = 0.0, 1.0, setting.dt / setting.alpha, 1.0, 1 / setting.alpha
        for number in range(GAIN, len(setting.fields)):
            if setting.fields[number].entries:
                low, high, _ = _tabulate(setting, work, setting.fields[number], lane, increment)
                rate += max(-low, high) * rates_of_a_unit[number]
    return rate, v_range


@inner
def sample_velocity(
    setting: ParticleSetting, work: ParticleWork, positions: np.ndarray, with_v_xx: bool
) -> None:
    """Look up v and its derivatives at the first rows of `positions`."""
    into = work.v, work.v_x, work.v_xx
    _sample(setting, work, setting.fields[VELOCITY], positions, into, 2 if with_v_xx else 1)


@inner
def sample_gain(setting: ParticleSetting, work: ParticleWork, positions: np.ndarray) -> None:
    """Look up a and its slope at the first rows of `positions`."""
    into = work.gain, work.gain_slope, work.gain_slope
    if setting.fields[GAIN].entries:
        _sample(setting, work, setting.fields[GAIN], positions, into, 1)


@inner
def sample_sources(setting: ParticleSetting, work: ParticleWork) -> None:
    """Look up c, d and e at the middles of the gaps."""
    for number, values in enumerate((work.source, work.source_by_u, work.source_by_slope)):
        field = setting.fields[SOURCE + number]
        if field.entries:
            _sample(setting, work, field, work.middles, (values, values, values), 0)


@inner
def load_of_gap(
    setting: ParticleSetting, work: ParticleWork, k: int, mean: Vector, delta: Vector, tanh: Vector
) -> Vector:
    """Find the rate at which the source in gap k adds to p at each of its ends.

    That is Galerkin's method, with the peakons as a basis, by the midpoint rule. u is `mean` ∓
    `delta` at the two ends, and `tanh` is that of gap / 2α.
    """
    c = load(work.source, k)
    d = load(work.source_by_u, k)
    e = load(work.source_by_slope, k)
    return fma(fma(d, mean, c), tanh, e * delta * (1 / setting.alpha))


@inner
def _tabulate(
    setting: ParticleSetting,
    work: ParticleWork,
    field: FieldTable,
    lane: int,
    increment: np.ndarray,
) -> tuple[float, float, float]:
    """Add up one field's modes. Returns its least and greatest values, and its greatest slope."""
    table = setting.table
    pieces = setting.pieces
    first_row = (field.place * width_of(work.substep) + lane) * pieces
    rows = range(first_row, first_row + (pieces if field.varies else 1))
    for row in rows:
        store(work.noise, row, filled(load(table, 0), 0.0))
    for entry in range(field.first, field.first + field.entries):
        weight = increment[setting.modes[entry]]
        offset = entry * pieces - first_row
        for row in rows:
            store(work.noise, row, fma(load(table, offset + row), weight, load(work.noise, row)))

    steepest = 0.0
    low = math.inf
    high = -math.inf
    for row in rows:
        store(work.noise, row, load(work.noise, row) * (1 / setting.dt))
        value = get(work.noise, row, 0)
        slope = get(work.noise, row, 1)
        steepest = max(steepest, abs(slope))
        low = min(low, value)
        high = max(high, value)
    return low, high, steepest * pieces / setting.length


@inner
def _sample(
    setting: ParticleSetting,
    work: ParticleWork,
    field: FieldTable,
    positions: np.ndarray,
    into: tuple[np.ndarray, np.ndarray, np.ndarray],
    derivatives: int,
) -> None:
    """Look up one field and so many of its derivatives. Those of a uniform one stay 0.

    In a loop of their own, many look-ups can be under way.
    """
    members = width_of(positions)
    tables = work.noise[field.place * members * setting.pieces :]
    scale = setting.pieces / setting.length
    stride = setting.pieces if members > 1 else 0
    loaded = filled(load(work.full, 0), 0.0)
    coefficients = look_up(tables, setting.pieces, stride, loaded)
    if not field.varies:
        for first in range(0, setting.particles * members, width_of(work.full)):
            store_flat(into[0], first, coefficients[0])
        return
    for first in range(0, setting.particles * members, width_of(work.full)):
        place = load_flat(positions, first, work.full) * scale
        piece = floor(place)
        if any_lane(magnitude(piece - loaded) > 0.0):  # Most particles share their neighbour's.
            coefficients = look_up(tables, setting.pieces, stride, piece)
            loaded = piece
        value, slope, half_bend = _polynomial(coefficients, place - piece)
        store_flat(into[0], first, value)
        if derivatives > 0:
            store_flat(into[1], first, slope * scale)
        if derivatives > 1:
            store_flat(into[2], first, half_bend * (2 * scale * scale))


@inner
def _polynomial(coefficients: tuple[Vector, ...], s: Vector) -> tuple[Vector, Vector, Vector]:
    """Evaluate a piece's polynomial, its slope and half of its second derivative."""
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
