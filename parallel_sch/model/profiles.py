"""Initial conditions, and how each becomes a mesh function or a set of particles."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from parallel_sch.model import peakons
from parallel_sch.model.curves import Curve, GridSpline
from parallel_sch.model.kinks import find_kinks, moved_onto
from parallel_sch.model.projection import GOLDEN, nodes, project

FULL_DETAIL = 2**16
_EVEN_SHARE = 0.2  # of graded particles
_ROUND_OFF = 1e-14  # of u − α²u_xx, against u


@dataclass(frozen=True)
class Profile(ABC):
    """A wave at t = 0."""

    length: float
    alpha: float

    @abstractmethod
    def velocity(self, x: np.ndarray) -> np.ndarray:
        """u at each x in [0, L]."""

    @abstractmethod
    def particles(self, count: int, graded: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The momenta p and positions q of peakons that add up to the profile."""

    def on_grid(self, points: int) -> np.ndarray:
        """Evaluate u at x = 0, L / points, 2L / points, ..."""
        return self.velocity(nodes(points, self.length))

    def projected(self, cells: int) -> np.ndarray:
        return project(self.velocity, cells, self.length)


@dataclass(frozen=True)
class SmoothProfile(Profile):
    """A profile that is given by a curve, and not by peakons."""

    detail: int = field(default=FULL_DETAIL, kw_only=True)
    """The points on which m is inverted, and by which particles are graded."""

    @abstractmethod
    def momentum(self, x: np.ndarray) -> np.ndarray:
        """m at each x in [0, L]."""

    def _positions(self, count: int, graded: bool) -> np.ndarray:
        """Place the particles.

        Graded ones have the density |m|^(2/3), for the least error in energy.
        """
        if graded:
            edges = np.linspace(0, self.length, max(self.detail, 4 * count) + 1)
            density = np.abs(self.momentum((edges[1:] + edges[:-1]) / 2)) ** (2 / 3)
            density = np.nan_to_num(density, posinf=0)
            if density.any():
                share = np.cumsum(_EVEN_SHARE + (1 - _EVEN_SHARE) * density / density.mean())
                return np.interp(nodes(count, share[-1]), np.append(0, share), edges)
        return nodes(count, self.length)


@dataclass(frozen=True)
class VelocityProfile(SmoothProfile):
    """A profile that is given by u."""

    u: Curve

    def velocity(self, x: np.ndarray) -> np.ndarray:
        return self.u.values(x)

    def momentum(self, x: np.ndarray) -> np.ndarray:
        u, _, u_xx = self.u.jet(x)
        m = u - self.alpha**2 * u_xx
        return np.where(np.abs(m) <= _ROUND_OFF * np.abs(u), 0.0, m)

    def particles(self, count: int, graded: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Choose peakons whose sum equals u at each of them."""
        kinks = find_kinks(self.u, self.length, count)
        q = moved_onto(self._positions(count, graded), kinks, self.length)
        return peakons.momenta(q, self.velocity(q), self.length, self.alpha), q


@dataclass(frozen=True)
class MomentumProfile(SmoothProfile):
    """A profile that is given by m."""

    m: Curve

    def velocity(self, x: np.ndarray) -> np.ndarray:
        return self._u.values(x)

    def momentum(self, x: np.ndarray) -> np.ndarray:
        return self.m.values(x)

    def particles(self, count: int, graded: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Choose peakons that each have the sign of m where they are."""
        q = self._positions(count, graded)
        gaps = peakons.gaps_between(q, self.length)
        return self.momentum(q) * (gaps + np.roll(gaps, 1)) / (2 * self.alpha), q

    def on_grid(self, points: int) -> np.ndarray:
        """Evaluate u on a grid by adding each wave to its alias, which is quicker than a spline."""
        series = self._series.copy()
        series[1:-1] *= 2
        folded = np.pad(series, (0, -len(series) % points)).reshape(-1, points).sum(axis=0)
        return np.fft.ifft(folded, norm="forward").real

    def aliasing(self) -> np.ndarray:
        """Estimate the error in each Fourier coefficient of u, by sampling m at other points."""
        return np.abs(self._inverted(shift=GOLDEN * self.length / self.detail) - self._series)

    @cached_property
    def _u(self) -> Curve:
        return GridSpline(np.fft.irfft(self._series, norm="forward"), self.length)

    @cached_property
    def _series(self) -> np.ndarray:
        return self._inverted(shift=0)

    def _inverted(self, shift: float) -> np.ndarray:
        """Solve u − α² u_xx = m in Fourier space."""
        x = nodes(self.detail, self.length)
        k = 2 * np.pi * np.fft.rfftfreq(len(x), x[1])
        m = np.fft.rfft(self.momentum(x + shift), norm="forward")
        return (m * np.exp(-1j * k * shift) if shift else m) / (1 + (self.alpha * k) ** 2)


@dataclass(frozen=True)
class PeakonProfile(Profile):
    p: tuple[float, ...]
    q: tuple[float, ...]

    def velocity(self, x: np.ndarray) -> np.ndarray:
        return peakons.velocity(x, self.p, self.q, self.length, self.alpha)

    def particles(self, count: int, graded: bool = False) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.p), np.array(self.q)

    def projected(self, cells: int) -> np.ndarray:
        return project(self.velocity, cells, self.length, kinks=self.q)
