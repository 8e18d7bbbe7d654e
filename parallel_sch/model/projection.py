"""Continuous piecewise-linear functions on a uniform periodic mesh."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

GOLDEN = (5**0.5 - 1) / 2
"""The golden ratio less 1, whose multiples spread evenly and never repeat with a wave."""

_GAUSS_POINTS = 8  # in each cell
_FEWEST_FINE_POINTS = 2**12


def nodes(cells: int, length: float) -> np.ndarray:
    return np.arange(cells) * length / cells


def fine_points(cells: int, least: int = _FEWEST_FINE_POINTS) -> int:
    """Count the points at which to sample a function: a power of two, and two or more to a cell."""
    return max(least, 2 ** (2 * cells - 1).bit_length())


@functools.cache
def gauss_rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    """The places and weights of Gauss-Legendre quadrature on [0, 1]."""
    places, weights = np.polynomial.legendre.leggauss(points)
    return (places + 1) / 2, weights / 2


def gauss_means(functions: Callable[[float], Sequence[Any]], points: int) -> list[Any]:
    """Average each of some functions over [0, 1]. Their values may be symbols."""
    places, weights = gauss_rule(points)
    samples = zip(*map(functions, places), strict=True)
    return [sum(w * value for w, value in zip(weights, own, strict=True)) for own in samples]


def quadrature(cells: int, length: float, kinks: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points and weights over the domain, with each cell split at any kink inside it."""
    edges = np.union1d(np.append(nodes(cells, length), length), np.mod(kinks, length))
    places, weights = gauss_rule(_GAUSS_POINTS)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * places).ravel(), (widths * weights).ravel()


def project(
    function: Function, cells: int, length: float, kinks: Sequence[float] = ()
) -> np.ndarray:
    """The nodal values of the L2 projection. The mass matrix is circulant, so FFTs invert it."""
    x, weights = quadrature(cells, length, kinks)
    dx = length / cells
    cell = np.minimum((x / dx).astype(int), cells - 1)
    rightness = x / dx - cell
    weighted = weights * function(x)
    load = np.bincount(cell, weighted * (1 - rightness), cells)
    load += np.roll(np.bincount(cell, weighted * rightness, cells), 1)
    mass_eigenvalues = dx * (2 + np.cos(2 * np.pi * np.fft.rfftfreq(cells))) / 3
    return np.fft.irfft(np.fft.rfft(load) / mass_eigenvalues, cells)


def l2_distance(
    u: np.ndarray, function: Function, length: float, kinks: Sequence[float] = ()
) -> float:
    """The L2 norm of the difference between a mesh function and `function`."""
    x, weights = quadrature(len(u), length, kinks)
    difference = np.interp(x, nodes(len(u), length), u, period=length) - function(x)
    return float(np.sqrt(np.sum(weights * difference**2)))
