"""The equation for the coefficients of u, by the pseudospectral method.

With H = 1 − α²∂ₓₓ, the forcing f, and the velocity v = Σ Ξ ΔW / Δt of transport noise,

    u_t = μ u_xx + N(u),    N(u) = −local − H⁻¹ (∂ₓ flux + source),

    local = (u + v) u_x,    flux = u² + α²u_x²/2 − B,    source = A − f.

The weak forms of the added terms give A − ∂ₓB. One transform takes only two sums back from the
grid, so the three are made into two. Where it can, setting.py moves A into local and flux.
Otherwise local joins the source, which needs u_xx on the grid:

    N(u) = −H⁻¹ (∂ₓ (flux − α²∂ₓ local) + source + local).

Products are formed on half as many points again as the series needs, by Orszag's rule, so quadratic
terms have no aliasing.
"""

import numpy as np

from parallel_sch.engines.catalogue import INNERMOST_RADIX, MOST_GROWTH, STABLE_TURN
from parallel_sch.engines.fourier.fft import (
    Block,
    entry,
    field,
    finish_to_series,
    pair,
    read_block,
    set_register,
    sum_on_grid,
    to_grid,
    write_block,
)
from parallel_sch.engines.fourier.workspace import (
    GROWTH,
    NO_TERM,
    SIZE,
    TURNING,
    FourierSetting,
    FourierWork,
    Terms,
)
from parallel_sch.jit import inner
from parallel_sch.jit.calls import run_loop
from parallel_sch.jit.complex_lanes import (
    Complex,
    coefficient,
    conjugate,
    phase,
    plus_scaled,
    scaled,
    set_coefficient,
    times,
)
from parallel_sch.jit.lanes import Vector, filled, fma, larger, load, magnitude, store

Maxima = tuple[Vector, Vector, Vector]
"""The largest |u + v|, |u_x| and rate of stretching by the noise, over the grid."""


@inner
def set_noise(setting: FourierSetting, work: FourierWork) -> None:
    """Put a step's noise on the grid. For any number of modes, that takes only a few transforms."""
    waves = setting.kinds * setting.noise_waves
    zero = filled(load(work.v, 0), 0.0)
    for row in range(2 * waves):
        store(work.v, row, zero)
    modes = setting.modes
    for n, wave in enumerate(modes.wave):
        speed = load(work.increments, modes.mode[n]) * (1 / setting.dt)
        real, imaginary = coefficient(work.v, wave)
        real = fma(speed, modes.value[n].real, real)
        imaginary = fma(speed, modes.value[n].imag, imaginary)
        set_coefficient(work.v, wave, (real, imaginary))

    for n in range(len(setting.noise_pairings) // waves):
        signal = work.noise[2 * n * work.plan.points :]
        factors = setting.noise_pairings[n * waves : (n + 1) * waves]
        sum_on_grid(work.plan, work.v, factors, setting.noise_waves, signal)


@inner
def translate(setting: FourierSetting, work: FourierWork) -> None:
    """Apply a step of constant transport noise, which is an exact shift."""
    turn = phase(load(work.v, 0) * (-setting.dt * setting.k[1]), work.room)
    power = turn
    for n in range(1, len(setting.k)):
        set_coefficient(work.u, n, times(coefficient(work.u, n), power))
        power = times(power, turn)


@inner
def substep_rate(setting: FourierSetting, work: FourierWork, sizes: Maxima) -> Vector:
    """The sub-steps that each member needs in a unit of time."""
    speed, slope, stretching = sizes
    # The shortest wave turns fastest, which gives the CFL condition. A forcing adds to both rates.
    turning = speed * setting.k[-1] + load(work.each, TURNING)
    growth = slope + stretching + load(work.each, GROWTH)
    return larger(turning / STABLE_TURN, growth / MOST_GROWTH)


@inner
def transform_products(setting: FourierSetting, work: FourierWork, measures: bool) -> Maxima:
    """Replace the wave by the transform of local + i flux. If asked, measure the wave too.

    The wave lacks only its innermost pass, unless a source needed it on the grid.
    """
    zero = filled(load(work.wave, 0), 0.0)
    sizes = zero, zero
    for first in range(0, work.plan.points, INNERMOST_RADIX):
        wave = read_block(work.plan, work.wave, first, not setting.has_source)
        if measures:
            for j in range(INNERMOST_RADIX):
                sizes = _with_point(sizes, setting, work, first + j, wave[j])
        products = _block_of_products(setting, work, first, wave)
        write_block(work.plan, work.wave, first, products)
    finish_to_series(work.plan, work.wave)
    speed, slope = sizes
    return speed, slope, _stretching(setting, work) if measures else zero


@inner
def _with_point(
    sizes: tuple[Vector, Vector],
    setting: FourierSetting,
    work: FourierWork,
    place: int,
    wave: Complex,
) -> tuple[Vector, Vector]:
    speed, slope = sizes
    u, u_x = wave
    return larger(magnitude(_with_v(setting, work, place, u)), speed), larger(magnitude(u_x), slope)


@inner
def _with_v(setting: FourierSetting, work: FourierWork, place: int, u: Vector) -> Vector:
    return u if setting.v == NO_TERM else u + field(work.plan, work.noise, setting.v, place)


@inner
def _stretching(setting: FourierSetting, work: FourierWork) -> Vector:
    """Add up the greatest rates at which each kind of term stretches or scales the wave."""
    total = filled(load(work.wave, 0), 0.0)
    for term in setting.growth_terms:
        greatest = filled(total, 0.0)
        for place in range(work.plan.points):
            greatest = larger(magnitude(field(work.plan, work.noise, term, place)), greatest)
        total = total + greatest
    return total


@inner
def _block_of_products(
    setting: FourierSetting, work: FourierWork, first: int, wave: Block
) -> Block:
    def at(j: int) -> Complex:
        return _products(setting, work, first + j, wave[j])

    return at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7)


@inner
def _products(setting: FourierSetting, work: FourierWork, place: int, wave: Complex) -> Complex:
    """Form local + i flux at one place of the grid."""
    u, u_x = wave
    slope = u_x * (setting.alpha * setting.alpha)
    local = u * u_x
    flux = fma(slope, u_x * 0.5, u * u)
    if setting.has_source:
        u_xx = field(work.plan, work.bends, 0, place)
        local_x = fma(_with_v(setting, work, place, u), u_xx, u_x * u_x)  # but for v_x u_x
        flux = fma(local_x, -setting.alpha * setting.alpha, flux)
        local = local + field(work.plan, work.source, 0, place)
    if len(setting.noise_pairings):
        local = _with_noise(local, setting.local, work, place, u, u_x)
        flux = _with_noise(flux, setting.flux, work, place, u, slope)
    return local, flux


@inner
def find_bends(setting: FourierSetting, work: FourierWork, series: np.ndarray) -> None:
    """Put u_xx on the grid, and u_xxx if the forcing has it."""
    pair(work.plan, series, setting.bend_pairing, work.bends)
    to_grid(work.plan, work.bends)


@inner
def measure_forcing(setting: FourierSetting, work: FourierWork) -> None:
    """Find the greatest rates at which the forcing grows and turns waves."""
    plan = work.plan
    size = growth = turning = filled(load(work.wave, 0), 0.0)
    for place in range(plan.points):
        gain = magnitude(field(plan, work.source, 0, place)) * setting.dt
        size = larger(magnitude(field(plan, work.wave, 0, place)) + gain, size)
    set_register(plan, work.numbers, SIZE, size)
    run_loop(work.find_rates)
    for place in range(plan.points):
        rates = entry(plan, work.rates, place)
        growth = larger(rates[0], growth)
        turning = larger(rates[1], turning)
    store(work.each, GROWTH, growth)
    store(work.each, TURNING, turning)


@inner
def _with_noise(
    total: Vector, terms: Terms, work: FourierWork, place: int, u: Vector, slope: Vector
) -> Vector:
    if terms.by_one != NO_TERM:
        total = total + field(work.plan, work.noise, terms.by_one, place)
    if terms.by_u != NO_TERM:
        total = fma(field(work.plan, work.noise, terms.by_u, place), u, total)
    if terms.by_u_x != NO_TERM:
        total = fma(field(work.plan, work.noise, terms.by_u_x, place), slope, total)
    return total


@inner
def nonlinear(setting: FourierSetting, n: int, at_n: Complex, at_minus_n: Complex) -> Complex:
    """Coefficient n of N(u), from two harmonics of the transformed products."""
    own = scaled(at_n, setting.gains[n, 0])
    return plus_scaled(own, conjugate(at_minus_n), setting.gains[n, 1])
