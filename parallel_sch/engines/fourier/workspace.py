"""The constants and work arrays of the kernel."""

from typing import NamedTuple

import numpy as np

from parallel_sch.engines.fourier.fft import FftPlan, make_plan
from parallel_sch.jit.lanes import allocate

NO_TERM = -1
TABLE_ROWS = 5  # of ETDRK4, for each wave

# Rows of `FourierWork.each`. WANTED is the number of sub-steps, before any limit.
VISCOSITY, WANTED, SUBSTEPS, SUBSTEP, TURNING, GROWTH, TABLED_VISCOSITY, TABLED_SUBSTEP = range(8)

# The first registers of `FourierWork.numbers`. SIZE is that of u, by the end of the step.
TIME, SIZE, OWN_NUMBERS = range(3)


class Terms(NamedTuple):
    """The noise's terms in one sum, as numbers of fields in `FourierWork.noise`, or NO_TERM."""

    by_one: int = NO_TERM
    by_u: int = NO_TERM
    by_u_x: int = NO_TERM


class ModeSeries(NamedTuple):
    """The modes' Fourier coefficients: mode `mode[n]` adds `value[n]` to v at `wave[n]`."""

    mode: np.ndarray
    wave: np.ndarray
    value: np.ndarray


class FourierSetting(NamedTuple):
    unit: float  # of the lengths and times here and in FourierWork, in the study's units
    dt: float
    alpha: float
    k: np.ndarray  # the wavenumbers
    inverse_H: np.ndarray
    wave_pairing: np.ndarray  # for u and u_x
    bend_pairing: np.ndarray  # for u_xx and u_xxx
    gains: np.ndarray  # from the transformed products to N(u)
    modes: ModeSeries
    kinds: int  # of term. Each has its own series in v, one after the other.
    noise_waves: int  # up to the last that a mode has
    translates: bool  # whether the noise only moves the whole wave
    noise_pairings: np.ndarray  # for each two fields of the noise, one after the other
    v: int  # the field that is the velocity of transport noise, or NO_TERM
    local: Terms  # with any source
    flux: Terms  # Its `by_u_x` multiplies α²u_x.
    growth_terms: np.ndarray  # likewise, for the rate at which each kind stretches or scales a wave
    has_source: bool


class FourierWork(NamedTuple):
    """The arrays for one vector of members."""

    plan: FftPlan
    each: np.ndarray  # a few numbers about each member
    room: np.ndarray  # for two more
    increments: np.ndarray  # a row for each mode
    numbers: np.ndarray  # a register for each of the forcing's variables that is the same for all x

    # Series.
    u: np.ndarray
    stage: np.ndarray  # where N is next evaluated, for a source to see
    total: np.ndarray  # the new u, so far
    rest_of_c: np.ndarray  # E a − Q N(u)
    v: np.ndarray
    table: np.ndarray

    # Signals.
    wave: np.ndarray  # u + i u_x, and then local + i flux, and then the transform of that
    source: np.ndarray  # −f, as its first field
    noise: np.ndarray  # one after the other
    bends: np.ndarray  # u_xx + i u_xxx
    rates: np.ndarray  # at which the forcing grows waves, + i that at which it turns them

    # The Loops of forcing.py, which fill `source` and `rates`. They are empty without a forcing.
    find_source: np.ndarray = np.zeros(0, np.int64)
    find_rates: np.ndarray = np.zeros(0, np.int64)


def make_work(
    setting: FourierSetting, points: int, modes: int, numbers: int, width: int
) -> FourierWork:
    """Allocate the arrays for `width` members, each of which gives the forcing some `numbers`."""

    def vectors(count: int) -> np.ndarray:
        return allocate(count, width, np.float64)

    plan = make_plan(points, width)
    waves = len(setting.k)
    waves_in_v = setting.kinds * setting.noise_waves
    return FourierWork(
        plan=plan,
        each=vectors(TABLED_SUBSTEP + 1),
        room=vectors(2),
        increments=vectors(modes),
        numbers=vectors((OWN_NUMBERS + numbers) * plan.full["lanes"].size // width),
        u=vectors(2 * waves),
        stage=vectors(2 * waves),
        total=vectors(2 * waves),
        rest_of_c=vectors(2 * waves),
        v=vectors(2 * waves_in_v),
        table=vectors(TABLE_ROWS * waves),
        wave=vectors(2 * points),
        source=vectors(2 * points),
        noise=vectors(2 * points * len(setting.noise_pairings) // waves_in_v),
        bends=vectors(2 * points),
        rates=vectors(2 * points),
    )
