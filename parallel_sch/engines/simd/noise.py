"""The stencil of the added terms at each node, summed over their modes once a step."""

from typing import NamedTuple

import numpy as np

from parallel_sch.engines.simd.workspace import WEIGHTS, SimdSetting, SimdWork, stencil_size
from parallel_sch.jit import inner
from parallel_sch.jit.lanes import filled, fma, load, store
from parallel_sch.model.noise.kinds import NoiseIncrement, NoiseKind
from parallel_sch.model.projection import gauss_rule
from parallel_sch.study import Study

_BLOCK = 32  # nodes
_VALUES_TOGETHER = 2**16  # of the modes, so that work arrays stay small
_ACCURACY = 1e-11  # Smaller singular values are dropped, against the largest of their block.
_WORTH_IT = 0.9  # The most that the mixed shapes may cost, against the modes themselves.


class Stencils(NamedTuple):
    """The noise's terms at each node, as combinations of a few local shapes.

    Over a few nodes, any number of smooth modes are combinations of the same few shapes. A
    truncated singular value decomposition finds those.
    """

    shapes: np.ndarray  # (node, shape, term)
    mixing: np.ndarray  # (block, shape, mode); empty if the shapes are the modes themselves


def noise_stencils(study: Study, setting: SimdSetting, modes: np.ndarray) -> Stencils:
    """Find the Stencils of Ξ, Ξ_x and Ξ_xx at the nodes, shaped (derivative, mode, node)."""
    dx = study.domain.length / modes.shape[-1]
    modes = modes if setting.varies else modes[..., :1]
    _, count, nodes = modes.shape
    kept = np.flatnonzero([True] * WEIGHTS + [bool(setting.advects), bool(setting.adds)])
    terms = len(kept)
    exact = np.empty((nodes, count, terms))
    for kind, places in study.driving.kinds.items():
        for part in _parts(len(places), nodes):
            exact[:, places[part]] = _stencils(study, kind, modes[:, places[part]], dx)[..., kept]
    unmixed = Stencils(exact, np.empty((0, 0, 0)))
    if count <= terms or not setting.varies:
        return unmixed

    scales = np.maximum(exact.max(axis=(0, 1)), -exact.min(axis=(0, 1))) + np.finfo(float).tiny
    blocks = -(-nodes // _BLOCK)
    most = min(_BLOCK * terms, count)
    shapes = np.empty((blocks, _BLOCK * terms, most))
    mixing = np.empty((blocks, most, count))
    rank = 1
    for part in _parts(blocks, _BLOCK * count):
        own = exact[_BLOCK * part.start : _BLOCK * part.stop] / scales
        padded = np.concatenate([own, np.zeros((-len(own) % _BLOCK, count, terms))])
        matrices = padded.transpose(0, 2, 1).reshape(-1, _BLOCK * terms, count)
        left, sizes, mixing[part] = np.linalg.svd(matrices, full_matrices=False)
        shapes[part] = left * sizes[:, None]
        rank = max(rank, (sizes > _ACCURACY * sizes[:, :1]).sum(axis=1).max())
        if rank * (terms + count / _BLOCK) >= _WORTH_IT * terms * count:
            return unmixed  # Rough modes gain nothing.
    by_node = shapes[..., :rank].reshape(-1, terms, rank)[:nodes].transpose(0, 2, 1)
    return Stencils(np.ascontiguousarray(by_node * scales), np.ascontiguousarray(mixing[:, :rank]))


def _parts(count: int, values_each: int) -> list[slice]:
    """Divide a count of things into parts that are small enough to be worked on at once."""
    size = max(1, _VALUES_TOGETHER // values_each)
    return [slice(first, first + size) for first in range(0, count, size)]


@inner
def sum_modes(setting: SimdSetting, stencils: Stencils, work: SimdWork) -> None:
    shapes = stencils.shapes
    mixing = stencils.mixing
    size = stencil_size(setting)
    nodes, count, _ = shapes.shape
    weights = work.mixed if len(mixing) else work.increments
    zero = filled(load(weights, 0), 0.0)
    for i in range(nodes):
        if len(mixing) and i % _BLOCK == 0:
            for shape in range(count):
                store(weights, shape, zero)
            for mode in range(mixing.shape[2]):
                increment = load(work.increments, mode)
                for shape in range(count):
                    share = mixing[i // _BLOCK, shape, mode]
                    store(weights, shape, fma(increment, share, load(weights, shape)))
        left = own = right = fourth = fifth = zero
        for shape in range(count):
            weight = load(weights, shape)
            left = fma(weight, shapes[i, shape, 0], left)
            own = fma(weight, shapes[i, shape, 1], own)
            right = fma(weight, shapes[i, shape, 2], right)
            if size > 3:
                fourth = fma(weight, shapes[i, shape, 3], fourth)
            if size > 4:
                fifth = fma(weight, shapes[i, shape, 4], fifth)
        store(work.stencils, size * i, left)
        store(work.stencils, size * i + 1, own)
        store(work.stencils, size * i + 2, right)
        if size > 3:
            store(work.stencils, size * i + 3, fourth)
        if size > 4:
            store(work.stencils, size * i + 4, fifth)


def _stencils(study: Study, kind: NoiseKind, modes: np.ndarray, dx: float) -> np.ndarray:
    """Give each node and mode the three weights of u in ΔG's right side, a shift and a constant.

    The shift is Ξ / 2Δx if the mode advects, and the constant is the part of that side without u.
    """
    alpha = study.domain.alpha
    weights = np.zeros((WEIGHTS, *modes.shape[1:]))
    constant = np.zeros(modes.shape[1:])
    for side in -1, 1:  # the two cells beside each node
        rises = np.roll(modes, -side, axis=-1) - modes
        for s, weight in zip(*gauss_rule(2), strict=True):
            V, V_x, V_xx = modes + s * rises
            noise = NoiseIncrement(V, side * rises[0] / dx, V_x, V_xx)
            own_hat = 1 - s, -side / dx  # its value and its slope
            other_hat = s, side / dx
            scale = weight * dx / study.time.step
            without_u = scale * kind.weak_form(*own_hat, 0, 0, noise, alpha)
            of_own = scale * kind.weak_form(*own_hat, *own_hat, noise, alpha)
            of_other = scale * kind.weak_form(*own_hat, *other_hat, noise, alpha)
            constant += without_u
            weights[1] += of_own - without_u
            weights[1 + side] += of_other - without_u
    shift = kind.advects * modes[0] / (2 * dx)
    return np.array([*weights, shift, constant]).T
