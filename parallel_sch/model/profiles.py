"""Initial conditions, and how each becomes a mesh function or a set of particles."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parallel_sch.model import peakons
from parallel_sch.model.curves import Curve, Spline
from parallel_sch.model.projection import nodes, project

_SPECTRAL_POINTS = 2**16


@dataclass(frozen=True)
class Profile(ABC):
    length: float
    alpha: float

    @abstractmethod
    def velocity(self, x: np.ndarray) -> np.ndarray:
        """u at each x in [0, L]."""

    @abstractmethod
    def particles(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The momenta p and positions q of peakons that add up to the profile."""

    def projected(self, cells: int) -> np.ndarray:
        return project(self.velocity, cells, self.length)


@dataclass(frozen=True)
class VelocityProfile(Profile):
    u: Curve

    def velocity(self, x: np.ndarray) -> np.ndarray:
        return self.u.jet(x)[0]

    def particles(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The peakons at the nodes whose sum equals u there."""
        q = nodes(count, self.length)
        u = self.velocity(q)
        spacing = min(self.length / count / self.alpha, 100)  # Further apart, cosh only overflows.
        neighbours = np.roll(u, 1) + np.roll(u, -1)
        return (2 * np.cosh(spacing) * u - neighbours) / np.sinh(spacing), q


@dataclass(frozen=True)
class MomentumProfile(Profile):
    m: Curve

    def velocity(self, x: np.ndarray) -> np.ndarray:
        return self._u.jet(x)[0]

    def particles(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        q = nodes(count, self.length)
        return self.m.jet(q)[0] * self.length / count / self.alpha, q

    @cached_property
    def _u(self) -> Curve:
        """Solves u − α² u_xx = m in Fourier space."""
        x = nodes(_SPECTRAL_POINTS, self.length)
        wavenumbers = 2 * np.pi * np.fft.rfftfreq(len(x), x[1])
        u = np.fft.irfft(np.fft.rfft(self.m.jet(x)[0]) / (1 + (self.alpha * wavenumbers) ** 2))
        return Spline(np.append(x, self.length), np.append(u, u[0]))


@dataclass(frozen=True)
class PeakonProfile(Profile):
    p: tuple[float, ...]
    q: tuple[float, ...]

    def velocity(self, x: np.ndarray) -> np.ndarray:
        return peakons.velocity(x, self.p, self.q, self.length, self.alpha)

    def particles(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.p), np.array(self.q)

    def projected(self, cells: int) -> np.ndarray:
        return project(self.velocity, cells, self.length, kinks=self.q)
