"""The velocities of a batch of members at one instant: what diagnostics are measured on."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from parallel_sch.model.fields.peaks import Maxima, Peaks, highest_peaks

Integrands = Callable[..., Sequence[Any]]
"""A formula for `jit.formulas`, of x, u, u_x and any numbers. It should be made only once."""


class Slopes(NamedTuple):
    """The extremes of u_x and the inflection points, for each member."""

    highest: np.ndarray
    lowest: np.ndarray
    apart: np.ndarray  # from the highest rightwards to the lowest
    jump: np.ndarray  # its fall between the inflection points beside the highest peak
    width: np.ndarray  # the distance between those


class Crest(NamedTuple):
    """The wave within `Fields.reach` of its highest point, for each member."""

    energy: np.ndarray  # ½∫(u² + α²u_x²)
    left: np.ndarray  # u at the two ends
    right: np.ndarray


class Fields(ABC):
    """The waves of a batch of members. Not a bit of one may depend on which others are there."""

    u: np.ndarray
    """The velocity at the nodes or the particles, shaped (member, point)."""
    length: float
    alpha: float

    @property
    def reach(self) -> float:
        """The half-width of the Crest: α, or half of a domain that is shorter than 2α."""
        return min(self.alpha, self.length / 2)

    @cached_property
    def peak(self) -> np.ndarray:
        """The index of each member's highest point."""
        return self.u.argmax(axis=1)

    @cached_property
    def height(self) -> np.ndarray:
        return self.u[np.arange(len(self.u)), self.peak]

    def peaks(self, count: int) -> Peaks:
        """Find the highest few peaks, in order, with NaN where there are fewer.

        One that is within α/2 of a higher one is taken for a ripple on it.
        """
        return highest_peaks(self.local_maxima(), count, self.length, self.alpha / 2)

    @abstractmethod
    def local_maxima(self) -> Maxima:
        """List the points that may be peaks."""

    @abstractmethod
    def peak_position(self) -> np.ndarray:
        """Find the position of each member's highest point, in [0, L)."""

    @abstractmethod
    def at(self, x: np.ndarray) -> np.ndarray:
        """u at any points, shaped (member, point)."""

    @abstractmethod
    def on_grid(self, points: int) -> np.ndarray:
        """u at x = 0, L / points, 2L / points, ..."""

    @abstractmethod
    def slopes(self) -> Slopes:
        """Measure u_x, wherever that is best defined."""

    @abstractmethod
    def mass_and_energy(self) -> tuple[np.ndarray, np.ndarray]:
        """∫u and ½∫(u² + α²u_x²), exactly."""

    @abstractmethod
    def crest(self) -> Crest:
        """Measure the wave round its highest point, exactly."""

    @abstractmethod
    def integrals(
        self, integrands: Integrands, widest: float = np.inf, **numbers: np.ndarray
    ) -> np.ndarray:
        """Integrate over the domain by a Gauss rule that straddles no kink.

        The result is shaped (integrand, member), and each of the `numbers` has one for each member.
        Fields without cells of their own keep the rule's pieces to the `widest`.
        """
