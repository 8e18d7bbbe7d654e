"""Integrals of formulas in a Fourier series, with a member in each lane.

Each interval of the dealiased grid gets a Gauss rule. The points that share a place in their
intervals make a shifted grid, so each place takes one transform.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from parallel_sch.engines.catalogue import dealiased_points
from parallel_sch.engines.fourier.fft import (
    FftPlan,
    lanes_for,
    make_plan,
    pair,
    pairing,
    places_of,
    register_row,
    registers_of,
    set_register,
    set_registers,
    spread,
    to_grid,
    unit_of_length,
)
from parallel_sch.jit import compiled
from parallel_sch.jit.calls import run_loop
from parallel_sch.jit.formulas import Loop, bind
from parallel_sch.jit.lanes import (
    allocate,
    as_lanes,
    fill_lane,
    filled,
    fma,
    load,
    members_in_lanes,
    read_lane,
    store,
)
from parallel_sch.model.fields.base import Integrands
from parallel_sch.model.projection import gauss_rule, nodes

_GAUSS_POINTS = 4  # which makes six for each point of the study's grid


class _IntegralsWork(NamedTuple):
    plan: FftPlan
    shifts: np.ndarray  # of each Gauss point's grid
    weights: np.ndarray
    pairings: np.ndarray  # for u and u_x on each of those grids, one after the other
    series: np.ndarray
    signal: np.ndarray
    numbers: np.ndarray  # a register for the shift, and then one for each of a member's own numbers
    x: np.ndarray  # in registers, before the shift
    find_values: Loop
    values: np.ndarray  # of the integrands, which take registers in turn
    totals: np.ndarray


def integrals_of(
    series: np.ndarray,
    length: float,
    alpha: float,
    integrands: Integrands,
    numbers: Mapping[str, np.ndarray],
) -> np.ndarray:
    """Do the work of `Fields.integrals`."""
    count, waves = series.shape
    width = lanes_for(count, dealiased_points(2 * waves))
    work = _work(integrands, tuple(numbers), waves, length, alpha, width)
    columns = np.reshape([*numbers.values()], (-1, count)).T.copy()
    found = np.empty((count, len(work.totals)))
    members = members_in_lanes(count, width)
    compiled(_integrate, str(width))(work, series.view(float), columns, members, found)
    return found.T


@functools.lru_cache(maxsize=8)
def _work(
    integrands: Integrands,
    names: tuple[str, ...],
    waves: int,
    length: float,
    alpha: float,
    width: int,
) -> _IntegralsWork:
    def vectors(count: int) -> np.ndarray:
        return allocate(count, width, np.float64)

    def formula(x: Any, shift: Any, u_x: Any, **others: Any) -> Any:
        return integrands(x=x + shift, u_x=u_x * (1 / unit), **others)

    points = dealiased_points(2 * waves)
    plan = make_plan(points, width)
    unit = unit_of_length(length, alpha, waves)
    shifts, weights = np.multiply(gauss_rule(_GAUSS_POINTS), length / points)
    ik = 2j * np.pi / length * np.arange(waves)
    moves = np.exp(ik * shifts[:, None])
    pairings = as_lanes(np.vstack([pairing(move, move * ik * unit)["lanes"] for move in moves]))

    signal = vectors(2 * points)
    numbers = vectors((1 + len(names)) * plan.full["lanes"].size // width)
    x = spread(plan, signal, nodes(points, length)[np.argsort(places_of(points))])
    arrays = x, *registers_of(plan, signal, 2), *registers_of(plan, numbers, 1 + len(names))
    variables = dict(zip(("x", "u", "u_x", "shift", *names), arrays, strict=True))
    count = len(formula(**{name: np.ones(0) for name in variables}))
    values = vectors(count * points)
    loop = bind(formula, variables, registers_of(plan, values, count))
    return _IntegralsWork(
        plan,
        shifts,
        weights,
        pairings,
        vectors(2 * waves),
        signal,
        numbers,
        x,
        loop,
        values,
        vectors(count),
    )


def _integrate(
    work: _IntegralsWork,
    series: np.ndarray,
    numbers: np.ndarray,
    members: np.ndarray,
    found: np.ndarray,
) -> None:
    plan = work.plan
    waves = len(work.series) // 2
    zero = filled(load(work.series, 0), 0.0)
    for vector in range(len(members)):
        for lane in range(members.shape[1]):
            fill_lane(work.series, lane, series[members[vector, lane]])
        set_registers(plan, work.numbers, 1, numbers, members[vector])

        for n in range(_GAUSS_POINTS):
            pair(plan, work.series, work.pairings[n * waves : (n + 1) * waves], work.signal)
            to_grid(plan, work.signal)
            set_register(plan, work.numbers, 0, filled(zero, work.shifts[n]))
            run_loop(work.find_values)
            for integrand in range(len(work.totals)):
                total = zero
                for place in range(plan.points):
                    row = register_row(plan, work.values, integrand, len(work.totals), place)
                    total = total + load(work.values, row)
                so_far = load(work.totals, integrand) if n else zero
                store(work.totals, integrand, fma(total, work.weights[n], so_far))

        for lane in range(members.shape[1]):
            read_lane(work.totals, lane, found[members[vector, lane]])
