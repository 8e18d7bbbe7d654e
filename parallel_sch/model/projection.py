"""Continuous piecewise-linear functions on a uniform periodic mesh."""

from collections.abc import Callable, Sequence

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

_GAUSS_POINTS = 8


def nodes(cells: int, length: float) -> np.ndarray:
    return np.arange(cells) * length / cells


def quadrature(cells: int, length: float, kinks: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points and weights over the domain, with each cell split at any kink inside it."""
    edges = np.union1d(np.append(nodes(cells, length), length), np.mod(kinks, length))
    points, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    half_widths = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half_widths * (points + 1)).ravel(), (half_widths * weights).ravel()


def project(
    function: Function, cells: int, length: float, kinks: Sequence[float] = ()
) -> np.ndarray:
    """The nodal values of the L2 projection."""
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
