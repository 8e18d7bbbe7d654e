"""The sweep that forms the residual.

All matrices but the advection are circulant, so ΔF and ΔG fold into one Helmholtz solve, and 3/Δx
times the equation for u reads

    residual = local(w) + (1 − r S₊)⁻¹ (1 − r S₋)⁻¹ source(w).

This sweep forms (1 − r S₊) residual, which needs only the forward recursion. The correction's
backward sweep undoes that factor.
"""

import numpy as np

from parallel_sch.engines.lanes import (
    Vector,
    double,
    filled,
    fma,
    in_precision_of,
    larger,
    load,
    single,
    smaller,
    sqrt,
    store,
)
from parallel_sch.engines.simd.operators import Scheme, Work
from parallel_sch.jit import inner

AT_U, AT_W, UPDATE = range(3)


@inner
def sweep(
    scheme: Scheme,
    work: Work,
    noise: np.ndarray | None,
    uniform_shift: Vector,
    start: Vector,
    kind: int,
) -> tuple[Vector, Vector, Vector]:
    """AT_U and AT_W write `work.residual`, and the first also factorises the iteration's matrix.

    UPDATE adds to that what `work.held` changes in it, and writes `work.correction`. The equations
    are quadratic, so that change is exactly their derivative halfway.

    The periodic Helmholtz recursion begins from the guess `start`, whose precision the whole sweep
    takes. Returns its last value, and for AT_U also max u and min u.
    """
    courant, slope_weight, nonlocal_weight, decay = scheme[:4]
    slope_weight *= 2 if kind == UPDATE else 1
    cells, zero = len(work.u), filled(start, 0.0)
    # v is what the linear terms act on. A digit counts nodes back from j.
    w1 = w2 = v1 = v2 = change1 = change2 = square1 = local2 = source1 = source2 = zero
    shift = shift1 = shift2 = in_precision_of(start, uniform_shift)
    helmholtz = start
    top = bottom = single(load(work.u, 0))

    i, before = cells - 2, cells - 3
    for j in range(-2, cells + 2):
        v = w = in_precision_of(start, load(work.u if kind == AT_U else work.midpoint, i))
        change = zero
        if kind == AT_W:
            change = in_precision_of(start, load(work.midpoint, i) - load(work.u, i))
        elif kind == UPDATE:
            v = change = in_precision_of(start, load(work.held, i))
            w = fma(v, 0.5, w)

        # At node j − 1: mass, advection and viscosity, and the right-hand sides of ΔF and ΔG.
        rise, across, total = v - v1, v - v2, v2 + v1 + v
        local1 = zero if kind == AT_U else fma(change1, 4.0, change2 + change)
        if kind == UPDATE:
            local1 = fma(w - w2, total * courant, local1)
            square, product, total = rise * (w - w1), w1 * total, w2 + w1 + w
            product = fma(v1, total, product)
        else:
            square, product = rise * rise, v1 * total
        f = fma(square + square1, slope_weight, product)
        if len(scheme.is_viscous):
            local1 = fma(v1 - v2 - rise, 3 * scheme.diffusion, local1)
        if noise is None:
            local1 = fma(across, fma(total, courant, shift * 3.0), local1)
            source, source2, source1 = f - source2, source1, f
        else:
            g = in_precision_of(start, load(noise, 4 * before + 1)) * v2
            g = fma(in_precision_of(start, load(noise, 4 * before + 2)), v1, g)
            g = fma(in_precision_of(start, load(noise, 4 * before + 3)), v, g)
            if len(scheme.advects):
                shift = in_precision_of(start, load(noise, 4 * i))
            elif kind != UPDATE:
                g = g + in_precision_of(start, load(noise, 4 * before))
            local1 = fma(across, fma(total, courant, shift1 + shift1), local1)
            local1 = fma(rise, shift, fma(v1 - v2, shift2, local1))
            source, source2, source1 = f + g + source2, fma(g, 4.0, source1), g - f
        if kind == AT_U:  # Here its square root and division cost nothing: no other sum needs them.
            _store_weights(scheme, work, i, single(w), single(shift))
            top, bottom = larger(single(w), top), smaller(single(w), bottom)

        # At node j − 2, where the source D f + M g is now complete.
        if j >= 2:
            helmholtz = fma(helmholtz, decay, source)
            value = single(fma(helmholtz, nonlocal_weight, fma(local1, -decay, local2)))
            if kind == UPDATE:
                store(work.correction, j - 2, load(work.residual, j - 2) + value)
            else:
                store(work.residual, j - 2, value)
        w2, w1, v2, v1 = w1, w, v1, v
        change2, change1, shift2, shift1 = change1, change, shift1, shift
        square1, local2 = square, local1
        i, before = i + 1 if i + 1 < cells else 0, i
    return double(helmholtz), top, bottom


@inner
def factorise(
    scheme: Scheme, work: Work, noise: np.ndarray | None, shift: Vector
) -> tuple[Vector, Vector]:
    """At the present w. Returns max w and min w."""
    top = bottom = single(load(work.midpoint, 0))
    for i in range(len(work.u)):
        if noise is not None and len(scheme.advects):
            shift = load(noise, 4 * i)
        w = single(load(work.midpoint, i))
        _store_weights(scheme, work, i, w, single(shift))
        top, bottom = larger(w, top), smaller(w, bottom)
    return top, bottom


@inner
def _store_weights(scheme: Scheme, work: Work, i: int, w: Vector, shift: Vector) -> None:
    """Those that solve mass, advection and viscosity exactly at a uniform speed."""
    speed = fma(w, scheme.courant, shift)
    centre = sqrt(fma(speed, speed, 1 / 3 + 2 * scheme.diffusion)) + 1.0
    ahead, behind = centre + speed, centre - speed
    scale = 2.0 / (ahead * behind)
    store(work.backward_weight, i, ahead * scale)
    store(work.forward_weight, i, behind * scale)
