"""The fast Fourier transform in Stockham's self-sorting form, with a member in each lane.

A signal of N points is an array of vectors: N rows of real parts, and then N of imaginary parts.
N may have the factors 2, 3 and 5. A pass of radix r, after passes whose radices multiply to s, is

    y[q + s (r p + j)] = exp(−2πi jps/N) Σₗ x[q + s p + l N/r] exp(−2πi jl/r),

for q < s, p < N/(rs) and j < r. See Van Loan (Computational frameworks for the fast Fourier
transform, 1992). The q are neighbours in memory, so even a lone member fills the vectors.
"""

import functools
from typing import NamedTuple

import numpy as np

from parallel_sch.engines.calls import address_of, call_compiled
from parallel_sch.engines.fourier.butterflies import butterfly
from parallel_sch.engines.fourier.complex_lanes import (
    Complex,
    coefficient,
    times,
)
from parallel_sch.engines.lanes import (
    allocate,
    as_lanes,
    filled,
    get,
    load,
    store,
    width_of,
)
from parallel_sch.jit import compiled, inner, subroutine, vector_bits

_RADICES = 8, 6, 5, 4, 3, 2  # Longer ones spill out of the registers.
_MOST_POINTS_IN_LANES = 2**13  # With more, a vector of members is too large for the cache.
_LONE_COST = 4  # of a member by itself, at the most, over that of one in a full vector


class Plan(NamedTuple):
    points: int
    radices: np.ndarray
    roots: np.ndarray  # the cosine and the sine of 2πn/N, for each n in turn
    spare: np.ndarray  # a signal, which the passes write in turn with the given one
    full: np.ndarray  # Only its width matters: that of a vector register.
    address: int = 0  # of `_passes`, compiled for that width


def lanes_for(members: int, points: int) -> int:
    """How many members to transform together."""
    width = vector_bits() // 64
    is_few = members <= max(width // _LONE_COST, 1)
    return 1 if is_few or points > _MOST_POINTS_IN_LANES else width


def make_plan(points: int, width: int) -> Plan:
    roots = np.exp(2j * np.pi * np.fft.fftfreq(points))
    plan = Plan(
        points,
        np.array(_radices(points)),
        roots.view(float),
        spare=allocate(2 * points, width, np.float64),
        full=allocate(1, vector_bits() // 64, np.float64),
    )
    passes = compiled(_passes, str(width))
    passes(plan, allocate(2 * points, width, np.float64))
    return plan._replace(address=address_of(passes))


@functools.cache
def _radices(points: int) -> tuple[int, ...]:
    """As few as can be, since a pass is limited by its stores. Then as even as can be."""
    if points == 1:
        return ()
    choices = [(radix, *_radices(points // radix)) for radix in _RADICES if points % radix == 0]
    return min(choices, key=lambda radices: (len(radices), sum(radices)))


def pairing(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For `pair_on_grid`, from the Fourier multipliers that take a series to two real fields."""
    factors = np.column_stack([first + 1j * second, first - 1j * second])
    return as_lanes(factors.view(float))


@subroutine
def pair_on_grid(plan: Plan, series: np.ndarray, factors: np.ndarray, signal: np.ndarray) -> None:
    """Two real fields in one transform, as the real and the imaginary part of the signal.

    Coefficient n goes to place −n, as the forward transform then acts as the inverse.
    """
    points = plan.points
    waves = len(factors)
    zero = filled(load(series, 0), 0.0)
    for place in range(waves, points - waves + 1):
        store(signal, place, zero)
        store(signal, points + place, zero)

    mean = load(series, 0)
    store(signal, 0, mean * get(factors, 0, 0))
    store(signal, points, mean * get(factors, 0, 1))
    for n in range(1, waves):
        own = coefficient(series, n)
        ahead = times(own, (get(factors, n, 0), get(factors, n, 1)))
        behind = times(own, (get(factors, n, 2), get(factors, n, 3)))
        store(signal, points - n, ahead[0])
        store(signal, 2 * points - n, ahead[1])
        store(signal, n, behind[0])
        store(signal, points + n, -behind[1])
    transform(plan, signal)


@inner
def entry(plan: Plan, signal: np.ndarray, place: int) -> Complex:
    return load(signal, place), load(signal, plan.points + place)


@inner
def transform(plan: Plan, signal: np.ndarray) -> None:
    """X[n] = Σ x[l] exp(−2πi nl/N), in place."""
    call_compiled(plan.address, plan, signal)


def _passes(plan: Plan, signal: np.ndarray) -> None:
    x = signal
    y = plan.spare
    s = 1
    for number, radix in enumerate(plan.radices):
        if number == len(plan.radices) - 1:  # The last pass can overwrite what it reads.
            y = signal
        run = s * width_of(signal)
        in_vectors = run - run % width_of(plan.full)
        if in_vectors:
            _pass(plan, x, y, radix, s, 0, in_vectors, plan.full)
        if in_vectors < run:
            _pass(plan, x, y, radix, s, in_vectors, run, signal)
        x, y = y, x
        s *= radix


@inner
def _pass(
    plan: Plan,
    x: np.ndarray,
    y: np.ndarray,
    radix: int,
    s: int,
    start: int,
    stop: int,
    like: np.ndarray,
) -> None:
    """For q from `start` to `stop`, in vectors as wide as those of `like`.

    Places count numbers here, and not rows.
    """
    imaginary = plan.points * width_of(x)
    apart = imaginary // radix
    run = s * width_of(x)

    def butterflies(length: int) -> None:
        for p in range(apart // run):
            q = start
            while q < stop:
                source = x, q + run * p, apart
                target = y, q + run * p * length, run
                butterfly(length, source, target, imaginary, (plan.roots, p * s), like)
                q += width_of(like)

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
