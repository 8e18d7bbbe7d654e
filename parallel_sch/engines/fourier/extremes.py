"""The peak and the steepest slopes of Fourier series, with a member in each lane.

Each is first found on a fine grid, and then by Newton's method on the series itself.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from parallel_sch.engines.catalogue import transform_points
from parallel_sch.engines.fourier.fft import (
    FftPlan,
    entry,
    field,
    field_in_lane,
    harmonics,
    jet_pairing,
    lanes_for,
    make_plan,
    pair,
    set_entry,
    to_grid,
    to_series,
    unit_of_length,
)
from parallel_sch.jit import compiled, inner, subroutine
from parallel_sch.jit.complex_lanes import (
    coefficient,
    phase,
    scaled,
    set_coefficient,
    times,
)
from parallel_sch.jit.lanes import (
    Vector,
    allocate,
    any_lane,
    fill_lane,
    filled,
    fma,
    get,
    larger,
    load,
    members_in_lanes,
    put,
    read_lane,
    smaller,
    store,
    where,
    width_of,
)
from parallel_sch.model.fields.base import Crest, Slopes
from parallel_sch.model.fields.peaks import Maxima, Peaks

_FINER = 4  # times the points of the study's grid
_NEWTON_STEPS = 3
_REACH = 0.9  # of the spacing of the fine grid, so that extremes keep their order

# Rows of what is found. Those of the Slopes and the Crest are in the order of their fields.
_HEIGHT, _POSITION, _HIGH, _LOW, _APART, _JUMP, _WIDTH, _ENERGY, _LEFT, _RIGHT = range(10)


class Shape(NamedTuple):
    height: np.ndarray
    position: np.ndarray
    slopes: Slopes
    crest: Crest


class _ExtremesWork(NamedTuple):
    length: float
    plan: FftPlan
    pairing: np.ndarray  # for u, and u_x times a unit of length
    series: np.ndarray
    signal: np.ndarray
    density: np.ndarray  # the series of the energy within reach of a point
    found: np.ndarray
    room: np.ndarray


def search_points(cells: int) -> int:
    return transform_points(_FINER * cells)


def shape_of(series: np.ndarray, cells: int, length: float, alpha: float, reach: float) -> Shape:
    """Measure the peak, the slopes and the crest of each series. `reach` is that of the Crest."""
    width = lanes_for(len(series), search_points(cells))
    unit = unit_of_length(length, alpha, series.shape[1])
    work = _work(series.shape[1], search_points(cells), length, unit, width)
    found = np.empty((len(series), len(work.found)))
    window = _window(series.shape[1], search_points(cells), length, reach)
    members = members_in_lanes(len(series), width)
    compiled(_measure, str(width))(
        work, series.view(float), members, alpha / unit, reach, window, found
    )
    rows = found.T.copy()
    return Shape(
        rows[_HEIGHT], rows[_POSITION], Slopes(*rows[_HIGH:_ENERGY]), Crest(*rows[_ENERGY:])
    )


def rough_maxima(series: np.ndarray, cells: int, length: float) -> Maxima:
    """List the maxima of u on the fine grid, each at the top of a parabola through three points."""
    width = lanes_for(len(series), search_points(cells))
    work = _work(series.shape[1], search_points(cells), length, length, width)
    members = members_in_lanes(len(series), width)
    maxima = Maxima.room(members.size, search_points(cells) // 2)
    compiled(_list_maxima, str(width))(work, series.view(float), members, *maxima)
    return Maxima(*(values[: len(series)] for values in maxima))


def refined(series: np.ndarray, cells: int, length: float, rough: Peaks) -> Peaks:
    """Move rough peaks to the maxima of the series itself, and keep them in order."""
    width = lanes_for(len(series), search_points(cells))
    work = _work(series.shape[1], search_points(cells), length, length, width)
    heights, positions = np.empty((2, *rough.heights.shape))
    members = members_in_lanes(len(series), width)
    places = rough.positions * (search_points(cells) / length)
    compiled(_refine, str(width))(work, series.view(float), members, places, heights, positions)
    order = np.arange(len(series))[:, None], np.argsort(-heights, axis=1, kind="stable")
    return Peaks(heights[order], positions[order] % length)


@functools.lru_cache(maxsize=8)
def _work(waves: int, points: int, length: float, unit: float, width: int) -> _ExtremesWork:
    def vectors(count: int) -> np.ndarray:
        return allocate(count, width, np.float64)

    return _ExtremesWork(
        length,
        make_plan(points, width),
        jet_pairing(2 * np.pi / length * unit * np.arange(waves)),
        series=vectors(2 * waves),
        signal=vectors(2 * points),
        density=vectors(4 * waves),
        found=vectors(_RIGHT + 1),
        room=vectors(2),
    )


@functools.lru_cache(maxsize=8)
def _window(waves: int, points: int, length: float, reach: float) -> np.ndarray:
    """The Fourier multiplier that gives half of the integral over a window round each point."""
    return reach * np.sinc(2 * reach / length * np.arange(2 * waves)) / points


def _measure(
    work: _ExtremesWork,
    series: np.ndarray,
    members: np.ndarray,
    alpha: float,
    reach: float,
    window: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill a row of `found` for each series. `alpha` is in the unit of `work.pairing`."""
    for vector in members:
        for lane, member in enumerate(vector):
            fill_lane(work.series, lane, series[member])
        pair(work.plan, work.series, work.pairing, work.signal)
        to_grid(work.plan, work.signal)
        _find_peak_and_slopes(work)
        _find_crest(work, alpha, reach, window)
        for lane, member in enumerate(vector):
            read_lane(work.found, lane, found[member])


def _list_maxima(
    work: _ExtremesWork,
    series: np.ndarray,
    members: np.ndarray,
    heights: np.ndarray,
    positions: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill the arrays of a Maxima, which have a row for each lane."""
    plan = work.plan
    width = width_of(work.series)
    for vector in range(len(members)):
        for lane in range(width):
            fill_lane(work.series, lane, series[members[vector, lane]])
        pair(plan, work.series, work.pairing, work.signal)
        to_grid(plan, work.signal)
        here = field(plan, work.signal, 0, plan.places[-1])
        right = field(plan, work.signal, 0, plan.places[0])
        for point in range(plan.points):
            left = here
            here = right
            right = field(plan, work.signal, 0, plan.places[point + 1 - plan.points])
            is_maximum = (here > left) & (right <= here)
            if any_lane(is_maximum):
                move = (right - left) / (2 * ((here - left) + (here - right)))
                store(work.room, 0, where(is_maximum, here + move * (right - left) * 0.25, np.nan))
                store(work.room, 1, (move + point) * (work.length / plan.points))
                for lane in range(width):
                    row = vector * width + lane
                    if not math.isnan(get(work.room, 0, lane)):
                        heights[row, counts[row]] = get(work.room, 0, lane)
                        positions[row, counts[row]] = get(work.room, 1, lane)
                        counts[row] += 1


def _refine(
    work: _ExtremesWork,
    series: np.ndarray,
    members: np.ndarray,
    places: np.ndarray,
    heights: np.ndarray,
    positions: np.ndarray,
) -> None:
    for vector in members:
        for lane, member in enumerate(vector):
            fill_lane(work.series, lane, series[member])
        for point in range(places.shape[1]):
            for lane, member in enumerate(vector):
                put(work.room, 0, lane, places[member, point])
            set_coefficient(work.room, 0, _extreme(work, load(work.room, 0), 0))
            for lane, member in enumerate(vector):
                heights[member, point] = get(work.room, 0, lane)
                positions[member, point] = get(work.room, 1, lane)


@inner
def _find_peak_and_slopes(work: _ExtremesWork) -> None:
    top, highest, lowest = _extreme_places(work)
    height, position = _extreme(work, top, 0)
    store(work.found, _HEIGHT, height)
    store(work.found, _POSITION, position)

    left, right = _inflection_places(work)
    rise, at_left = _extreme(work, left, 1)
    fall, at_right = _extreme(work, right, 1)
    store(work.found, _JUMP, rise - fall)
    store(work.found, _WIDTH, _rightwards(work, at_right - at_left, left > right))

    # Between the points of the grid, the slopes beside the peak may prove to be the steepest.
    high, at_high = _extreme(work, highest, 1)
    low, at_low = _extreme(work, lowest, 1)
    goes_round = where(rise > high, left, highest) > where(low > fall, right, lowest)
    apart = where(low > fall, at_right, at_low) - where(rise > high, at_left, at_high)
    store(work.found, _HIGH, larger(rise, high))
    store(work.found, _LOW, smaller(low, fall))
    store(work.found, _APART, _rightwards(work, apart, goes_round))


@inner
def _rightwards(work: _ExtremesWork, difference: Vector, goes_round: Vector) -> Vector:
    distance = where(goes_round, difference + work.length, difference)
    return larger(filled(distance, 0.0), distance)


@inner
def _extreme_places(work: _ExtremesWork) -> tuple[Vector, Vector, Vector]:
    """Find the points of the fine grid with the greatest u, the greatest u_x and the least u_x."""
    height, high = entry(work.plan, work.signal, 0)
    low = high
    top = highest = lowest = filled(height, 0.0)
    for i in range(1, work.plan.points):
        u, u_x = entry(work.plan, work.signal, work.plan.places[i])
        top = where(u > height, i, top)
        highest = where(u_x > high, i, highest)
        lowest = where(low > u_x, i, lowest)
        height = larger(u, height)
        high = larger(u_x, high)
        low = where(low > u_x, u_x, low)
    return top, highest, lowest


@inner
def _inflection_places(work: _ExtremesWork) -> tuple[Vector, Vector]:
    """Find where the slope stops steepening, to the left and to the right of the peak."""
    points = work.plan.points
    for lane in range(width_of(work.room)):
        place = get(work.found, _POSITION, lane) * points / work.length
        after = math.ceil(place) if math.isfinite(place) else 0
        put(work.room, 0, lane, _walk(work, lane, (after - 1) % points, -1))
        put(work.room, 1, lane, _walk(work, lane, after % points, 1))
    return coefficient(work.room, 0)


@inner
def _walk(work: _ExtremesWork, lane: int, place: int, way: int) -> int:
    """Walk the grid for as long as u_x falls, if the way is 1, or rises, if it is −1."""
    points = work.plan.points
    while True:
        beyond = place + way if 0 <= place + way < points else points - 1 - place
        fall = _slope(work, lane, place) - _slope(work, lane, beyond)
        if not way * fall > 0:
            return place
        place = beyond


@inner
def _slope(work: _ExtremesWork, lane: int, point: int) -> float:
    return field_in_lane(work.plan, work.signal, 1, point, lane)


@inner
def _find_crest(work: _ExtremesWork, alpha: float, reach: float, window: np.ndarray) -> None:
    """Measure the Crest, and overwrite the signal in doing so."""
    points = work.plan.points
    zero = filled(load(work.signal, 0), 0.0)
    for i in range(points):
        u, u_x = entry(work.plan, work.signal, i)
        set_entry(work.plan, work.signal, i, (fma(u_x * u_x, alpha * alpha, u * u), zero))
    to_series(work.plan, work.signal)
    for n in range(len(window)):
        set_coefficient(work.density, n, scaled(harmonics(work.plan, work.signal, n)[0], window[n]))

    peak = load(work.found, _POSITION)
    store(work.found, _ENERGY, _derivatives(work.density, peak, work.length, work.room)[0])
    store(work.found, _LEFT, _derivatives(work.series, peak - reach, work.length, work.room)[0])
    store(work.found, _RIGHT, _derivatives(work.series, peak + reach, work.length, work.room)[0])


@inner
def _extreme(work: _ExtremesWork, place: Vector, order: int) -> tuple[Vector, Vector]:
    """Find the value and the x of an extreme near a point: of u for order 0, and of u_x for 1."""
    dx = work.length / work.plan.points
    start = x = value = place * dx
    for _ in range(_NEWTON_STEPS):
        u, u_x, u_xx, u_xxx = _derivatives(work.series, x, work.length, work.room)
        value, slope, bend = (u_x, u_xx, u_xxx) if order else (u, u_x, u_xx)
        wanted = x - where(bend != 0.0, slope / bend, 0.0)
        move = smaller(larger(wanted, start - _REACH * dx), start + _REACH * dx) - x
        x = x + move
        value = value + move * (slope + move * bend / 2)
    return value, x


@subroutine
def _derivatives(
    series: np.ndarray, x: Vector, length: float, room: np.ndarray
) -> tuple[Vector, Vector, Vector, Vector]:
    """The sum of the series at x, and its first three derivatives."""
    k_1 = 2 * math.pi / length
    power = turn = phase(x * k_1, room)
    value = load(series, 0) * 0.5
    first = second = third = filled(x, 0.0)
    for n in range(1, len(series) // 2):
        real, imaginary = times(coefficient(series, n), power)
        k = k_1 * n
        value = value + real
        first = fma(imaginary, -k, first)
        second = fma(real, -k * k, second)
        third = fma(imaginary, k * k * k, third)
        power = times(power, turn)
    return value * 2, first * 2, second * 2, third * 2
