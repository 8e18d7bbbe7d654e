"""The velocities of a batch of members at one instant: what diagnostics are measured on."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np


class Slopes(NamedTuple):
    values: np.ndarray  # (member, point), in order round the domain
    positions: np.ndarray  # the same shape, or one row for all
    after_peak: np.ndarray  # for each member, the first point to the right of the highest peak


class Crest(NamedTuple):
    """The wave within `Fields.reach` of its highest point, for each member."""

    energy: np.ndarray  # ½∫(u² + α²u_x²)
    left: np.ndarray  # u at the two ends
    right: np.ndarray


class Quadrature(NamedTuple):
    x: np.ndarray
    weights: np.ndarray
    u: np.ndarray
    u_x: np.ndarray


@dataclass(frozen=True)
class Fields(ABC):
    """A member's values must not depend on which others are in the batch, even in the last bit."""

    u: np.ndarray
    """At the nodes or the particles, shaped (member, point)."""
    length: float
    alpha: float

    @property
    def reach(self) -> float:
        """α, or half of a domain that is shorter than twice that."""
        return min(self.alpha, self.length / 2)

    @cached_property
    def peak(self) -> np.ndarray:
        """The index of each member's highest point."""
        return self.u.argmax(axis=1)

    @cached_property
    def height(self) -> np.ndarray:
        return self.u[np.arange(len(self.u)), self.peak]

    def peaks(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The heights and positions of the highest few, in order, and NaN where there are fewer.

        One that is within α/2 of a higher one is taken for a ripple on it.
        """
        heights, places = self.summits()
        found, rows = np.full((2, len(heights), count), np.nan), np.arange(len(heights))
        for n in range(count):
            best = heights.argmax(axis=1)
            is_there = np.isfinite(heights[rows, best])
            found[:, is_there, n] = heights[rows, best][is_there], places[rows, best][is_there]
            apart = (places - places[rows, best][:, None] + self.length / 2) % self.length
            heights = np.where(np.abs(apart - self.length / 2) < self.alpha / 2, -np.inf, heights)
        return found[0], found[1] % self.length

    def summits(self) -> tuple[np.ndarray, np.ndarray]:
        """u at each local maximum and −∞ at other points, and where those points are."""
        u = self.u
        is_top = (u > np.roll(u, 1, axis=1)) & (u >= np.roll(u, -1, axis=1))
        x = np.arange(u.shape[1]) * (self.length / u.shape[1])
        return np.where(is_top, u, -np.inf), np.broadcast_to(x, u.shape)

    @abstractmethod
    def peak_position(self) -> np.ndarray:
        """In [0, L)."""

    @abstractmethod
    def at(self, x: np.ndarray) -> np.ndarray:
        """u at any points, shaped (member, point)."""

    @abstractmethod
    def on_grid(self, points: int) -> np.ndarray:
        """u at x = 0, L / points, 2L / points, ..."""

    @abstractmethod
    def slopes(self) -> Slopes:
        """u_x, wherever it is best defined."""

    @abstractmethod
    def mass_and_energy(self) -> tuple[np.ndarray, np.ndarray]:
        """∫u and ½∫(u² + α²u_x²), exactly."""

    @abstractmethod
    def crest(self) -> Crest:
        """Exactly, as for the energy."""

    @abstractmethod
    def quadratures(self) -> Iterator[Quadrature]:
        """For each member, a Gauss rule over the domain that straddles no kink."""
