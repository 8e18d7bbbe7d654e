"""The equation for the coefficients of u, by the pseudospectral method.

With H = 1 − α²∂ₓₓ, the forcing f, and the velocity v = Σ Ξ ΔW / Δt of transport noise,

    u_t = μ u_xx + N(u),    N(u) = −local − H⁻¹ (∂ₓ flux + source),

    local = (u + v) u_x,    flux = u² + α²u_x²/2 − B,    source = A − f.

The kind of noise gives A − ∂ₓB. Products are formed on half as many points again as the series
needs, by Orszag's rule, so quadratic terms have no aliasing.
"""

import numpy as np

from parallel_sch.engines.catalogue import STABLE_TURN
from parallel_sch.engines.fourier.complex_lanes import (
    Complex,
    coefficient,
    phase,
    plus_scaled,
    set_coefficient,
    times,
)
from parallel_sch.engines.fourier.stockham import entry, pair_on_grid, transform
from parallel_sch.engines.fourier.workspace import GROWTH, NO_TERM, TURNING, Setting, Terms, Work
from parallel_sch.engines.lanes import Vector, filled, fma, larger, load, magnitude, store
from parallel_sch.jit import inner

_ACCURATE = 0.2  # The most that a rate of growth, times a sub-step, may be.


@inner
def set_noise(setting: Setting, work: Work) -> None:
    """From a step's increments. However many modes there are, it takes one or two transforms."""
    waves = len(setting.k)
    zero = filled(load(work.v, 0), 0.0)
    for row in range(1 if setting.translates else 2 * waves):
        store(work.v, row, zero)
    modes = setting.modes
    for n, wave in enumerate(modes.wave):
        speed = load(work.increments, modes.mode[n]) * (1 / setting.dt)
        real, imaginary = coefficient(work.v, wave)
        real = fma(speed, modes.value[n].real, real)
        imaginary = fma(speed, modes.value[n].imag, imaginary)
        set_coefficient(work.v, wave, (real, imaginary))

    for pair in range(len(setting.noise_pairings) // waves):
        factors = setting.noise_pairings[pair * waves : (pair + 1) * waves]
        pair_on_grid(work.plan, work.v, factors, work.noise[2 * pair * work.plan.points :])


@inner
def translate(setting: Setting, work: Work) -> None:
    """Constant transport noise is an exact shift."""
    turn = phase(load(work.v, 0) * (-setting.dt * setting.k[1]), work.room)
    power = turn
    for n in range(1, len(setting.k)):
        set_coefficient(work.u, n, times(coefficient(work.u, n), power))
        power = times(power, turn)


@inner
def substep_rate(setting: Setting, work: Work) -> Vector:
    """The sub-steps that each member needs in a unit of time, once its wave is on the grid."""
    advection = setting.local.by_u_x
    speed = slope = stretching = filled(load(work.wave, 0), 0.0)
    for i in range(work.plan.points):
        u, u_x = entry(work.plan, work.wave, i)
        if advection != NO_TERM:
            u = u + load(work.noise, advection + i)
        if setting.growth_term != NO_TERM:
            stretching = larger(magnitude(load(work.noise, setting.growth_term + i)), stretching)
        speed = larger(magnitude(u), speed)
        slope = larger(magnitude(u_x), slope)

    # The shortest wave turns fastest, which gives the CFL condition. A forcing adds to both rates.
    turning = speed * setting.k[-1] + load(work.each, TURNING)
    growth = slope + stretching + load(work.each, GROWTH)
    return larger(turning / STABLE_TURN, growth / _ACCURATE)


@inner
def transform_products(setting: Setting, work: Work, is_forced: bool) -> None:
    """From the wave on the grid to the transforms of local + i flux, and of the source."""
    points = work.plan.points
    zero = filled(load(work.wave, 0), 0.0)
    half_alpha_squared = setting.alpha * setting.alpha / 2
    for i in range(points):
        u, u_x = entry(work.plan, work.wave, i)
        local = u * u_x
        flux = fma(u_x * u_x, half_alpha_squared, u * u)
        if setting.has_source:
            local = _with_noise(local, setting.local, work.noise, i, u, u_x)
            flux = _with_noise(flux, setting.flux, work.noise, i, u, u_x)
            source = -load(work.forcing, i) if is_forced else zero
            store(work.source, i, _with_noise(source, setting.source, work.noise, i, u, u_x))
            store(work.source, points + i, zero)
        store(work.wave, i, local)
        store(work.wave, points + i, flux)
    transform(work.plan, work.wave)
    if setting.has_source:
        transform(work.plan, work.source)


@inner
def _with_noise(
    total: Vector, terms: Terms, noise: np.ndarray, i: int, u: Vector, u_x: Vector
) -> Vector:
    if terms.by_one != NO_TERM:
        total = total + load(noise, terms.by_one + i)
    if terms.by_u != NO_TERM:
        total = fma(load(noise, terms.by_u + i), u, total)
    if terms.by_u_x != NO_TERM:
        total = fma(load(noise, terms.by_u_x + i), u_x, total)
    return total


@inner
def nonlinear(setting: Setting, work: Work, n: int) -> Complex:
    """Coefficient n of N(u), once the products are transformed.

    If P is the transform of the pair, local = (P(k) + P*(−k))/2 and i flux = (P(k) − P*(−k))/2.
    """
    points = work.plan.points
    scale = -1 / points
    at_k = entry(work.plan, work.wave, n)
    at_minus_k = entry(work.plan, work.wave, points - n if n else 0)
    weight = setting.k[n] * setting.inverse_H[n]
    ahead = (1 + weight) * (scale / 2)
    behind = (1 - weight) * (scale / 2)
    N = at_k[0] * ahead + at_minus_k[0] * behind, at_k[1] * ahead - at_minus_k[1] * behind
    if setting.has_source:
        N = plus_scaled(N, entry(work.plan, work.source, n), scale * setting.inverse_H[n])
    return N
