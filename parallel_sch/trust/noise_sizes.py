"""A few numbers that say how strong and how fine a study's modes are."""

import functools
import math
from typing import NamedTuple

import numpy as np

from parallel_sch.model.projection import nodes
from parallel_sch.study import Study

# The modes are looked at on a power of two of evenly spaced points.
_FEWEST_POINTS = 2**12
_MOST_POINTS = 2**16
_POINTS_PER_CELL = 4
_VALUES_IN_ALL = 2**24


class NoiseSizes(NamedTuple):
    """At strength 1."""

    value: float  # the largest √Σ Ξ²
    slope: float  # the root mean square of √Σ Ξ_x²
    wavenumber: float  # typical of those slopes
    bracket: float  # the root mean square of √Σ (Ξ Ξ′_x − Ξ′ Ξ_x)²: Lie brackets of pairs of modes
    spectrum: np.ndarray  # the mean of Σ Ξ², by the number of waves in the domain


@functools.lru_cache(maxsize=8)
def noise_sizes(study: Study) -> NoiseSizes:
    affordable = min(_VALUES_IN_ALL // len(study.basis), _MOST_POINTS)
    wanted = min(_POINTS_PER_CELL * max(study.domain.cells), affordable)
    x = nodes(max(_FEWEST_POINTS, 2 ** (wanted.bit_length() - 1)), study.domain.length)

    values, slopes, products, bends, power = np.zeros((5, len(x)))
    for mode in study.basis.values():
        xi, xi_x, xi_xx = mode.jet(x)
        values += xi * xi
        slopes += xi_x * xi_x
        products += xi * xi_x
        bends += xi_xx * xi_xx
        power += np.abs(np.fft.fft(xi, norm="forward")) ** 2
    brackets = float(np.mean(values * slopes - products**2))  # by Lagrange's identity
    return NoiseSizes(
        value=math.sqrt(values.max()),
        slope=math.sqrt(slopes.mean()),
        wavenumber=math.sqrt(bends.mean() / (slopes.mean() or 1)),
        bracket=math.sqrt(max(brackets, 0)),
        spectrum=np.append(power[0], 2 * power[1 : len(power) // 2]),
    )


def noise_speed(study: Study, strength: float) -> float:
    """The noise typically moves the wave by this times √t."""
    return strength * noise_sizes(study).value if study.noise_kind.advects else 0.0
