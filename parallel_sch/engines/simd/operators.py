"""The constants and work arrays of the vector kernel, for one mesh."""

import math
from typing import NamedTuple

import numpy as np

from parallel_sch.engines.lanes import allocate

NEGLIGIBLE = 1e-7  # Where a decaying term of a correction is cut off.


class Scheme(NamedTuple):
    """On a uniform mesh the Helmholtz matrix is Δx (1 − r S₋)(1 − r S₊) / (1 − r)², S a shift."""

    courant: float  # Δt / 2Δx
    slope_weight: float  # of the squared differences in ΔF's right-hand side
    nonlocal_weight: float  # of ΔF and ΔG in the residual
    decay: float  # r
    laps: float  # 1 / (1 − r^N): the sum over all trips round the domain
    powers: np.ndarray  # r^k, until it is negligible


class Work(NamedTuple):
    """The fields of one vector of members. Only `u` outlives a step."""

    u: np.ndarray
    midpoint: np.ndarray
    pending: np.ndarray  # the residual on its way to becoming a correction
    backward_weight: np.ndarray
    forward_weight: np.ndarray
    kick: np.ndarray  # a row for each mode
    endings: np.ndarray


def scheme(cells: int, length: float, alpha: float, step: float) -> Scheme:
    dx = length / cells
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
    )


def work_arrays(cells: int, modes: int, width: int) -> Work:
    doubles = (allocate(cells, width, np.float64) for _ in range(2))
    singles = (allocate(cells, width, np.float32) for _ in range(3))
    return Work(*doubles, *singles, *(allocate(rows, width, np.float64) for rows in (modes, 2)))


def noise_stencils(modes: np.ndarray, length: float, alpha: float, step: float) -> np.ndarray:
    """For each node and mode: Ξ / 2Δx, then the three weights of u in ΔG's right-hand side.

    `modes` holds Ξ, Ξ_x and Ξ_xx at the nodes, shaped (derivative, mode, node).
    """
    xi, xi_x, xi_xx = modes
    dx = length / xi.shape[-1]

    def towards(side: int) -> tuple[np.ndarray, np.ndarray]:
        stretching = dx * (xi_x + np.roll(xi_x, -side, axis=-1))
        bending = side * alpha**2 * (2 * xi_xx + np.roll(xi_xx, -side, axis=-1))
        return stretching + bending, stretching - bending + 2 * dx * xi_x

    (left, own_left), (right, own_right) = towards(-1), towards(1)
    weights = np.array([left, own_left + own_right, right]) / (6 * step)
    return np.ascontiguousarray(np.concatenate([[xi / (2 * dx)], weights]).T)
