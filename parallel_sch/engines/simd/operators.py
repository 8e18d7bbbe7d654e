"""The constants and work arrays of the vector kernel, for one mesh."""

import math
from typing import NamedTuple

import numpy as np

from parallel_sch.engines.lanes import allocate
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
    # A tuple's length is part of its type, so a test of these two costs nothing once compiled.
    is_viscous: tuple[bool, ...]
    advects: tuple[bool, ...]  # whether the noise does


class Work(NamedTuple):
    """The fields of one vector of members. Only `u` outlives a step."""

    u: np.ndarray
    midpoint: np.ndarray
    residual: np.ndarray
    correction: np.ndarray
    held: np.ndarray  # corrections that have not yet been added to the midpoint
    backward_weight: np.ndarray
    forward_weight: np.ndarray
    kick: np.ndarray  # a row for each mode
    mixed: np.ndarray  # the same for each local shape of the modes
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
        is_viscous=(True,) * (study.equation.viscosity > 0),
        advects=(True,) * study.noise_kind.advects,
    )


def work_arrays(cells: int, modes: int, width: int) -> Work:
    doubles = (allocate(cells, width, np.float64) for _ in range(2))
    singles = (allocate(cells, width, np.float32) for _ in range(5))
    return Work(
        *doubles, *singles, *(allocate(rows, width, np.float64) for rows in (modes, modes, 2))
    )
