"""The sweep that forms the residual.

All matrices but the advection are circulant, so ΔF and ΔG fold into one Helmholtz solve, and 3/Δx
times the equation for u reads

    residual = local(w) + (1 − θ T₊)⁻¹ (1 − θ T₋)⁻¹ source(w).

The local part is mass, advection and viscosity. The source is D r_F + M r_G, from the right-hand
sides of ΔF and ΔG. The stencils of D and M are (−1, 0, 1) and (1, 4, 1), up to their factors.

This sweep forms (1 − θ T₊) residual, which needs only the forward recursion. The correction's
backward sweep undoes that factor.
"""

from parallel_sch.engines.simd.workspace import WEIGHTS, SimdSetting, SimdWork, stencil_size
from parallel_sch.jit import inner
from parallel_sch.jit.lanes import (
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

AT_U, AT_W, UPDATE = range(3)


@inner
def sweep(
    setting: SimdSetting,
    work: SimdWork,
    start: Vector,
    kind: int,
) -> tuple[Vector, Vector, Vector]:
    """Form the residual in one pass over the mesh, in the way that `kind` names.

    AT_U and AT_W write `work.residual`, and the first also factorises the iteration's matrix.

    UPDATE adds to that what `work.held` changes in it, and writes `work.correction`. The equations
    are quadratic, so that change is exactly their derivative halfway.

    The periodic Helmholtz recursion begins from the guess `start`, whose precision the whole sweep
    takes. Returns its last value, and for AT_U also max u and min u.
    """
    courant = setting.courant
    slope_weight = setting.slope_weight * (2 if kind == UPDATE else 1)
    nonlocal_weight = setting.nonlocal_weight
    decay = setting.decay
    cells = len(work.u)
    zero = filled(start, 0.0)
    helmholtz = start
    viscous_weight = in_precision_of(start, 3.0 * load(work.diffusion, 0))
    at_rest = _under_the_root(work)
    top = bottom = single(load(work.u, 0))

    # A stencil slides along the mesh. Its right, middle and left are the nodes j, j − 1 and j − 2.
    # v is what the linear terms act on: w itself, or in an UPDATE the change in w.
    w_mid = w_left = v_mid = v_left = change_mid = change_left = zero
    left_square = local_left = source_mid = source_left = zero
    shift = shift_mid = shift_left = in_precision_of(start, _shift(setting, work, 0))
    weights = _weights(setting, work, 0, start)
    right = cells - 2  # j, taken round the domain
    mid = cells - 3
    for j in range(-2, cells + 2):
        v = w = in_precision_of(start, load(work.u if kind == AT_U else work.midpoint, right))
        change = zero
        if kind == AT_W:
            change = in_precision_of(start, load(work.midpoint, right) - load(work.u, right))
        elif kind == UPDATE:
            v = change = in_precision_of(start, load(work.held, right))
            w = fma(v, 0.5, w)
        rise = v - v_mid
        across = v - v_left
        total = v_left + v_mid + v

        # At the middle node: M (w − u), and r_F from w² + α²w_x²/2.
        local = zero if kind == AT_U else fma(change_mid, 4.0, change_left + change)
        if kind == UPDATE:
            local = fma(w - w_left, total * courant, local)
            right_square = rise * (w - w_mid)
            product = w_mid * total
            total = w_left + w_mid + w
            product = fma(v_mid, total, product)
        else:
            right_square = rise * rise
            product = v_mid * total
        r_F = fma(right_square + left_square, slope_weight, product)
        if setting.is_viscous:
            local = fma(v_mid - v_left - rise, viscous_weight, local)

        # There too: advection by U = w Δt + V, and r_G. They add to the source at all three nodes.
        if setting.varies:
            weights = _weights(setting, work, mid, start)
            shift = in_precision_of(start, _shift(setting, work, right))
        if setting.varies and setting.advects:
            local = fma(across, fma(total, courant, shift_mid + shift_mid), local)
            local = fma(rise, shift, fma(v_mid - v_left, shift_left, local))
        else:
            local = fma(across, fma(total, courant, shift * 3.0), local)
        if not setting.weighs:
            source = r_F - source_left
            source_left = source_mid
            source_mid = r_F
        else:
            r_G = fma(weights[2], v, fma(weights[1], v_mid, weights[0] * v_left))
            if setting.adds and kind != UPDATE:
                r_G = r_G + weights[3]
            source = r_F + r_G + source_left
            source_left = fma(r_G, 4.0, source_mid)
            source_mid = r_G - r_F
        if kind == AT_U:  # Here its square root and division cost nothing: no other sum needs them.
            _store_weights(setting, work, right, single(w), single(shift), at_rest)
            top = larger(single(w), top)
            bottom = smaller(single(w), bottom)

        # At the left node the source is now complete, so the Helmholtz recursion can take it.
        if j >= 2:
            helmholtz = fma(helmholtz, decay, source)
            value = single(fma(helmholtz, nonlocal_weight, fma(local, -decay, local_left)))
            if kind == UPDATE:
                store(work.correction, j - 2, load(work.residual, j - 2) + value)
            else:
                store(work.residual, j - 2, value)

        # Slide on by one node.
        w_left = w_mid
        w_mid = w
        v_left = v_mid
        v_mid = v
        change_left = change_mid
        change_mid = change
        shift_left = shift_mid
        shift_mid = shift
        left_square = right_square
        local_left = local
        mid = right
        right = right + 1 if right + 1 < cells else 0
    return double(helmholtz), top, bottom


@inner
def factorise(setting: SimdSetting, work: SimdWork) -> tuple[Vector, Vector]:
    """Factorise the iteration's matrix at the present w. Returns max w and min w."""
    top = bottom = single(load(work.midpoint, 0))
    at_rest = _under_the_root(work)
    for i in range(len(work.u)):
        shift = _shift(setting, work, i if setting.varies else 0)
        w = single(load(work.midpoint, i))
        _store_weights(setting, work, i, w, single(shift), at_rest)
        top = larger(w, top)
        bottom = smaller(w, bottom)
    return top, bottom


@inner
def _weights(
    setting: SimdSetting, work: SimdWork, node: int, like: Vector
) -> tuple[Vector, Vector, Vector, Vector]:
    """Read a node's three weights of u, and the last of its stencil, which is any constant."""
    first = stencil_size(setting) * node
    return (
        in_precision_of(like, load(work.stencils, first)),
        in_precision_of(like, load(work.stencils, first + 1)),
        in_precision_of(like, load(work.stencils, first + 2)),
        in_precision_of(like, load(work.stencils, first + stencil_size(setting) - 1)),
    )


@inner
def _shift(setting: SimdSetting, work: SimdWork, node: int) -> Vector:
    """Read V / 2Δx at a node."""
    if setting.advects:
        return load(work.stencils, stencil_size(setting) * node + WEIGHTS)
    return filled(load(work.stencils, 0), 0.0)


@inner
def _under_the_root(work: SimdWork) -> Vector:
    """The part of the root in the weights that does not depend on the speed."""
    return single(1 / 3 + 2.0 * load(work.diffusion, 0))


@inner
def _store_weights(
    setting: SimdSetting, work: SimdWork, i: int, w: Vector, shift: Vector, at_rest: Vector
) -> None:
    """Store the weights 2 / (1 + √(c² + 1/3 + 2μΔt/Δx²) ∓ c), exact for a uniform c = U / 2Δx."""
    speed = fma(w, setting.courant, shift)
    centre = sqrt(fma(speed, speed, at_rest)) + 1.0
    ahead = centre + speed
    behind = centre - speed
    scale = 2.0 / (ahead * behind)
    store(work.backward_weight, i, ahead * scale)
    store(work.forward_weight, i, behind * scale)
