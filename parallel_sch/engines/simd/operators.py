"""The constants and work arrays of the vector kernel, for one mesh."""

import math
from typing import NamedTuple

import numpy as np

from parallel_sch.engines.lanes import allocate
from parallel_sch.model.noise_kinds import KINDS, Noise
from parallel_sch.model.projection import gauss_rule
from parallel_sch.study import Study

NEGLIGIBLE = 1e-7  # Where a decaying term of a correction is cut off.


class Scheme(NamedTuple):
    """On a uniform mesh the Helmholtz matrix is Δx (1 − r S₋)(1 − r S₊) / (1 − r)², S a shift."""

    courant: float  # Δt / 2Δx
    slope_weight: float  # of the squared differences in ΔF's right-hand side
    nonlocal_weight: float  # of ΔF and ΔG in the residual
    decay: float  # r
    laps: float  # 1 / (1 − r^N): the sum over all trips round the domain
    powers: np.ndarray  # r^k, until it is negligible
    diffusion: float  # μΔt / Δx²
    advects: bool  # whether the noise does


class Work(NamedTuple):
    """The fields of one vector of members. Only `u` outlives a step."""

    u: np.ndarray
    midpoint: np.ndarray
    pending: np.ndarray  # the residual on its way to becoming a correction
    backward_weight: np.ndarray
    forward_weight: np.ndarray
    kick: np.ndarray  # a row for each mode
    endings: np.ndarray


def scheme(study: Study, cells: int) -> Scheme:
    dx, alpha, step = study.domain.length / cells, study.domain.alpha, study.time.step
    stiffness = (alpha / dx) ** 2
    coupling = stiffness - 1 / 6
    decay = 2 * coupling / (1 + 2 * coupling + math.sqrt(1 + 4 * coupling))
    powers = decay ** np.arange(cells)
    return Scheme(
        courant=step / (2 * dx),
        slope_weight=(1 + 3 * stiffness) / 4,
        nonlocal_weight=(1 - decay) ** 2 * step / (2 * dx),
        decay=decay,
        laps=1 / (1 - decay**cells),
        powers=powers[np.abs(powers) > NEGLIGIBLE].astype(np.float32),
        diffusion=study.equation.viscosity * step / dx**2,
        advects=KINDS[study.noise.kind].advects,
    )


def work_arrays(cells: int, modes: int, width: int) -> Work:
    doubles = (allocate(cells, width, np.float64) for _ in range(2))
    singles = (allocate(cells, width, np.float32) for _ in range(3))
    return Work(*doubles, *singles, *(allocate(rows, width, np.float64) for rows in (modes, 2)))


def noise_stencils(study: Study, modes: np.ndarray) -> np.ndarray:
    """For each node and mode, one number and then the three weights of u in ΔG's right-hand side.

    That number is Ξ / 2Δx if the noise advects, and otherwise the part of that side without u.
    `modes` holds Ξ, Ξ_x and Ξ_xx at the nodes, shaped (derivative, mode, node).
    """
    kind, alpha, dx = (
        KINDS[study.noise.kind],
        study.domain.alpha,
        study.domain.length / modes.shape[-1],
    )
    stencils = np.zeros((4, *modes.shape[1:]))
    for side in -1, 1:  # the two cells beside each node
        rises = np.roll(modes, -side, axis=-1) - modes
        for s, weight in zip(*gauss_rule(2), strict=True):
            f, f1, f2 = modes + s * rises
            noise = Noise(f, side * rises[0] / dx, f1, f2)
            hat, other_hat = (1 - s, -side / dx), (s, side / dx)
            constant, of_own, of_other = (
                weight * dx / study.time.step * kind.forcing(hat[0], hat[1], u, u_x, noise, alpha)
                for u, u_x in ((0, 0), hat, other_hat)
            )
            stencils[0] += constant
            stencils[2] += of_own - constant
            stencils[2 + side] += of_other - constant
    if kind.advects:
        stencils[0] = modes[0] / (2 * dx)
    return np.ascontiguousarray(stencils.T)
