"""The constants and work arrays of the vector kernel, for one mesh."""

import math
from typing import NamedTuple

import numpy as np

from parallel_sch.jit import Flag, flag, inner
from parallel_sch.jit.lanes import allocate
from parallel_sch.study import Study

NEGLIGIBLE = 1e-7  # Where a decaying term of a correction is cut off.


class SimdSetting(NamedTuple):
    """The constants of the scheme.

    On a uniform mesh the Helmholtz matrix is Δx (1 − θ T₋)(1 − θ T₊) / (1 − θ)², where T is a
    shift.
    """

    courant: float  # Δt / 2Δx
    slope_weight: float  # of the squared differences in ΔF's right-hand side
    nonlocal_weight: float  # of ΔF and ΔG in the residual
    decay: float  # θ
    laps: float  # 1 / (1 − θ^N): the sum over all trips round the domain
    powers: np.ndarray  # θ^k, until it is negligible
    is_viscous: Flag
    only_shifts: Flag  # whether the noise only moves the whole wave
    varies: Flag  # whether some term has modes that depend on x
    advects: Flag  # whether some term moves u along
    weighs: Flag  # whether some term does more than that, and so has weights of u
    adds: Flag  # whether some term has a part without u


WEIGHTS = 3
"""The weights of u that begin a node's stencil. Its shift and then its constant may follow."""


@inner
def stencil_size(setting: SimdSetting) -> int:
    return WEIGHTS + (1 if setting.advects else 0) + (1 if setting.adds else 0)


class SimdWork(NamedTuple):
    """The fields of one vector of members. Only `u` outlives a step."""

    u: np.ndarray
    midpoint: np.ndarray
    residual: np.ndarray
    correction: np.ndarray
    held: np.ndarray  # corrections that have not yet been added to the midpoint
    backward_weight: np.ndarray
    forward_weight: np.ndarray
    diffusion: np.ndarray  # one row: μΔt / Δx²
    increments: np.ndarray  # a row for each mode
    mixed: np.ndarray  # the same for each local shape of the modes
    stencils: np.ndarray  # those of the step, at each node, or at one if they do not vary
    failures: np.ndarray  # the Outcome, and the step at which it came


def make_setting(study: Study, cells: int) -> SimdSetting:
    dx = study.domain.length / cells
    alpha = study.domain.alpha
    step = study.time.step
    stiffness = (alpha / dx) ** 2
    coupling = stiffness - 1 / 6
    decay = 2 * coupling / (1 + 2 * coupling + math.sqrt(1 + 4 * coupling))
    powers = decay ** np.arange(cells)
    return SimdSetting(
        courant=step / (2 * dx),
        slope_weight=(1 + 3 * stiffness) / 4,
        nonlocal_weight=(1 - decay) ** 2 * step / (2 * dx),
        decay=decay,
        laps=1 / (1 - decay**cells),
        powers=powers[np.abs(powers) > NEGLIGIBLE].astype(np.float32),
        is_viscous=flag(study.equation.viscosity),
        only_shifts=flag(study.has_constant_noise),
        varies=flag(not all(term.is_uniform for term in study.terms)),
        advects=flag(any(term.kind.advects for term in study.terms)),
        weighs=flag(not all(term.only_shifts for term in study.terms)),
        adds=flag(any(term.kind.pointwise(alpha).source.any() for term in study.terms)),
    )


def work_arrays(cells: int, modes: int, stencil_rows: int, width: int) -> SimdWork:
    return SimdWork(
        u=allocate(cells, width, np.float64),
        midpoint=allocate(cells, width, np.float64),
        residual=allocate(cells, width, np.float32),
        correction=allocate(cells, width, np.float32),
        held=allocate(cells, width, np.float32),
        backward_weight=allocate(cells, width, np.float32),
        forward_weight=allocate(cells, width, np.float32),
        diffusion=allocate(1, width, np.float64),
        increments=allocate(modes, width, np.float64),
        mixed=allocate(modes, width, np.float64),
        stencils=allocate(stencil_rows, width, np.float64),
        failures=allocate(2, width, np.float64),
    )
