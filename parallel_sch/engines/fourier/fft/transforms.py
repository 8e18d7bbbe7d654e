"""Fast Fourier transforms in place, with a member in each lane.

A signal has three thirds, as pairs.py explains. In each, both ways work out
X[n] = Σ x[l] exp(−2πi nl/M). The way to the grid is by decimation in frequency (Gentleman and
Sande, 1966), which leaves the points in digit-reversed order. A product does not mind that. The way
back is the transpose, decimation in time (Cooley and Tukey, 1965), which takes them in that order.

A pass of radix r cuts each block of r s places into r blocks of s. On the way to the grid it is

    x[p + j s] ← exp(−2πi jp/(rs)) Σₗ x[p + l s] exp(−2πi jl/r),    for p < s and j < r.

The innermost pass has s = 1, and always the same radix. So a caller can take a block through it,
form products, and go back through it, all in registers. The other passes are the outer ones.

A signal is made of whole vector registers, of real and of imaginary parts in turn. A register holds
one place of several members, or else neighbouring places of a lone one.
"""

import functools
from typing import NamedTuple

import numpy as np

from parallel_sch.engines.catalogue import INNERMOST_RADIX
from parallel_sch.engines.fourier.fft.butterflies import transformed
from parallel_sch.jit import compiled, inner, subroutine, vector_bits
from parallel_sch.jit.calls import address_of, call_compiled
from parallel_sch.jit.complex_lanes import Complex
from parallel_sch.jit.lanes import Vector, allocate, as_lanes, get, load, put, store, width_of
from parallel_sch.jit.unrolling import read, turned, write

_RADICES = 8, 6, 5, 4, 3, 2  # Longer ones spill out of the registers.
_MOST_POINTS_IN_LANES = 2**13  # With more, a vector of members is too large for the cache.
_LONE_COST = 4  # of a member by itself, at the most, over that of one in a full vector

Block = tuple[Complex, ...]  # the places of one butterfly of the innermost pass


class FftPlan(NamedTuple):
    points: int
    third: int  # of the points
    roots: np.ndarray  # the cosine and the sine of 2πn/N, for n up to a third of the N points
    places: np.ndarray  # of each point of the grid
    passes: np.ndarray  # for each outer one: r, the registers in s, and its first row of twiddles
    twiddles: np.ndarray  # for each pass, each register of p, and each j > 0: a cosine and a sine
    full: np.ndarray  # Only its width matters: that of a vector register.
    address: int = 0  # of `_outer_passes`, compiled for that width


def lanes_for(members: int, points: int) -> int:
    """How many members to transform together."""
    width = vector_bits() // 64
    is_few = members <= max(width // _LONE_COST, 1)
    return 1 if is_few or points > _MOST_POINTS_IN_LANES else width


def make_plan(points: int, width: int) -> FftPlan:
    """Plan the transforms on a grid whose size is from `catalogue.transform_points`."""
    full = allocate(1, vector_bits() // 64, np.float64)
    together = vector_bits() // 64 // width  # places in a register
    third = points // 3
    radices = _radices(third // INNERMOST_RADIX)
    passes = np.empty((len(radices), 3), int)
    twiddles = np.empty((0, together))
    span = third
    for number, radix in enumerate(radices):
        span //= radix
        passes[number] = radix, span // together, len(twiddles)
        p = np.arange(span).reshape(-1, 1, together)
        angles = 2 * np.pi * p * np.arange(1, radix)[:, None] / (radix * span)
        own = np.stack([np.cos(angles), np.sin(angles)], axis=2)
        twiddles = np.vstack([twiddles, own.reshape(-1, together)])

    roots = np.exp(2j * np.pi * np.arange(third + 1) / points).view(float).reshape(-1, 2)
    plan = FftPlan(
        points, third, as_lanes(roots), places_of(points), passes, as_lanes(twiddles), full
    )
    outer_passes = compiled(_outer_passes, str(width))
    outer_passes(plan, allocate(2 * points, width, np.float64), True)
    return plan._replace(address=address_of(outer_passes))


def places_of(points: int) -> np.ndarray:
    """The place of each point of the grid, which has its digits in reverse."""
    radices = 3, *_radices(points // 3 // INNERMOST_RADIX), INNERMOST_RADIX
    places = np.arange(points).reshape(radices).T.ravel()
    places[2::3] = np.roll(places[2::3], -1)  # The last third begins at point −1.
    return places


@functools.cache
def _radices(length: int) -> tuple[int, ...]:
    """Factor a length into as few radices as can be, and then as evenly as can be.

    Each pass is limited by its stores.
    """
    if length == 1:
        return ()
    choices = [(radix, *_radices(length // radix)) for radix in _RADICES if length % radix == 0]
    return min(choices, key=lambda radices: (len(radices), sum(radices)))


def registers_of(plan: FftPlan, vectors: np.ndarray, count: int) -> list[np.ndarray]:
    """View so many things that take registers in turn, such as a signal's two fields."""
    registers = vectors["lanes"].reshape(-1, count, plan.full["lanes"].size)
    return list(registers.transpose(1, 0, 2))


def spread(plan: FftPlan, signal: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Make registers that match a signal's, from a value for all members at each place."""
    repeated = np.repeat(values, signal["lanes"].shape[1])
    return as_lanes(repeated.reshape(-1, plan.full["lanes"].size))["lanes"]


@inner
def set_register(plan: FftPlan, vectors: np.ndarray, register: int, value: Vector) -> None:
    """Fill a register with a number for each member, the same at all its places."""
    together = width_of(plan.full) // width_of(vectors)
    for row in range(register * together, (register + 1) * together):
        store(vectors, row, value)


@inner
def set_registers(
    plan: FftPlan, vectors: np.ndarray, first: int, numbers: np.ndarray, members: np.ndarray
) -> None:
    """Fill a register for each column of `numbers`, which has a row for each member."""
    together = width_of(plan.full) // width_of(vectors)
    for row in range(together * numbers.shape[1]):
        for lane, member in enumerate(members):
            put(vectors, together * first + row, lane, numbers[member, row // together])


@inner
def entry(plan: FftPlan, signal: np.ndarray, place: int) -> Complex:
    return field(plan, signal, 0, place), field(plan, signal, 1, place)


@inner
def set_entry(plan: FftPlan, signal: np.ndarray, place: int, value: Complex) -> None:
    store(signal, _row_of(plan, signal, 0, place), value[0])
    store(signal, _row_of(plan, signal, 1, place), value[1])


@inner
def field(plan: FftPlan, signals: np.ndarray, number: int, place: int) -> Vector:
    """Read a field at one place. Signals lie end to end, and each holds two fields."""
    return load(signals, _row_of(plan, signals, number, place))


@inner
def field_in_lane(plan: FftPlan, signal: np.ndarray, number: int, point: int, lane: int) -> float:
    """Read one member's field at a point of the grid, which is not the same as a place."""
    return get(signal, _row_of(plan, signal, number, plan.places[point]), lane)


@inner
def _row_of(plan: FftPlan, signals: np.ndarray, number: int, place: int) -> int:
    """Find the row of a field at a place.

    With four places to a register, a signal's rows are  r₀ r₁ r₂ r₃  i₀ i₁ i₂ i₃  r₄ r₅ r₆ r₇ ...
    """
    part = number & 1  # 0 for the real part, and 1 for the imaginary
    return (number - part) * plan.points + register_row(plan, signals, part, 2, place)


@inner
def register_row(plan: FftPlan, vectors: np.ndarray, number: int, count: int, place: int) -> int:
    """Find the row at a place, of one of so many fields that take registers in turn."""
    together = width_of(plan.full) // width_of(vectors)  # places in a register: a power of two
    in_register = place & (together - 1)
    return count * (place - in_register) + number * together + in_register


@inner
def to_grid(plan: FftPlan, signal: np.ndarray) -> None:
    begin_to_grid(plan, signal)
    innermost_pass(plan, signal)


@inner
def to_series(plan: FftPlan, signal: np.ndarray) -> None:
    innermost_pass(plan, signal)
    finish_to_series(plan, signal)


@inner
def begin_to_grid(plan: FftPlan, signal: np.ndarray) -> None:
    """Make all the passes of `to_grid` but the innermost."""
    call_compiled(plan.address, (plan, signal, True))


@inner
def finish_to_series(plan: FftPlan, signal: np.ndarray) -> None:
    """Make all the passes of `to_series` but the innermost."""
    call_compiled(plan.address, (plan, signal, False))


@subroutine
def innermost_pass(plan: FftPlan, signal: np.ndarray) -> None:
    for first in range(0, plan.points, INNERMOST_RADIX):
        write_block(plan, signal, first, read_block(plan, signal, first, False))


@inner
def read_block(plan: FftPlan, signal: np.ndarray, first: int, with_pass: bool) -> Block:
    """Read the places of one innermost butterfly, and if asked take them through it."""

    def at(j: int) -> Complex:
        return entry(plan, signal, first + j)

    values = at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7)
    return transformed(values) if with_pass else values


@inner
def write_block(plan: FftPlan, signal: np.ndarray, first: int, values: Block) -> None:
    """Take values through one innermost butterfly, and write them to its places."""
    values = transformed(values)
    for j in range(INNERMOST_RADIX):
        set_entry(plan, signal, first + j, values[j])


def _outer_passes(plan: FftPlan, signal: np.ndarray, is_to_grid: bool) -> None:
    count = len(plan.passes)
    for n in range(count):
        _pass(plan, signal, n if is_to_grid else count - 1 - n, is_to_grid)


@inner
def _pass(plan: FftPlan, signal: np.ndarray, number: int, is_to_grid: bool) -> None:
    """Make one outer pass over a signal. Places and spans count registers here."""
    radix = plan.passes[number, 0]
    span = plan.passes[number, 1]
    places = plan.points * width_of(signal) // width_of(plan.full)

    def butterflies(length: int) -> None:
        first = 0
        while first < places:
            row = plan.passes[number, 2]
            for place in range(first, first + span):
                values = read(length, signal, place, span, plan.full)
                if is_to_grid:
                    values = turned(transformed(values), plan.twiddles, row)
                else:
                    values = transformed(turned(values, plan.twiddles, row))
                write(signal, place, span, values)
                row += 2 * (length - 1)
            first += length * span

    # Each length must be known when the code is compiled.
    if radix == 8:
        butterflies(8)
    elif radix == 6:
        butterflies(6)
    elif radix == 5:
        butterflies(5)
    elif radix == 4:
        butterflies(4)
    elif radix == 3:
        butterflies(3)
    else:
        butterflies(2)
