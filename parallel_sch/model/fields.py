"""The velocity at one instant, in the two forms that engines hand back."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from parallel_sch.jit import compiled
from parallel_sch.model.diagnostics import measure_mesh, measure_slopes
from parallel_sch.model.projection import nodes


class Field(Protocol):
    def diagnostics(self) -> np.ndarray:
        """The values of `series.SERIES`."""

    def on_grid(self) -> np.ndarray:
        """u at x = 0, L/N, 2L/N, ..."""

    def tracked_peakons(self) -> np.ndarray:
        """p and q of the peakons that are followed one by one, shaped (2, peakon)."""


@dataclass(frozen=True)
class MeshField:
    u: np.ndarray
    length: float
    alpha: float

    def diagnostics(self) -> np.ndarray:
        return compiled(measure_mesh)(self.u, self.length, self.alpha)

    def on_grid(self) -> np.ndarray:
        return self.u

    def tracked_peakons(self) -> np.ndarray:
        return np.empty((2, 0))


@dataclass(frozen=True)
class PeakonField:
    """A sum of peakons. In gap k, u = behind e^{−(x − q_k)/α} + ahead e^{−(q_{k+1} − x)/α}."""

    p: np.ndarray
    q: np.ndarray  # increasing, and within one period of the first
    gaps: np.ndarray
    behind: np.ndarray
    ahead: np.ndarray
    length: float
    alpha: float
    cells: int
    tracked: tuple[np.ndarray, np.ndarray] | None
    """If the peakons are the solution itself: the index of each, and what to add to its q."""

    def diagnostics(self) -> np.ndarray:
        decay = np.exp(-self.gaps / self.alpha)
        u = self.behind + self.ahead * decay
        peak = int(np.argmax(u))
        if self.tracked is None:
            # The kinks only stand in for a smooth wave, so slopes are taken between them.
            slopes = (self.ahead - self.behind) * np.sqrt(decay) / self.alpha
            positions, after_peak = self.q + self.gaps / 2, peak
        else:
            ends = self.ahead * decay - self.behind, self.ahead - self.behind * decay
            slopes = np.roll(np.column_stack(ends).ravel(), 1) / self.alpha
            positions, after_peak = np.repeat(self.q, 2), 2 * peak + 1
        measure = compiled(measure_slopes)
        nu, low, high, jump, width = measure(slopes, positions, after_peak, self.length)
        mass, energy = self.alpha * self.p.sum(), self.alpha * (self.p * u).sum() / 2
        position = self.q[peak] % self.length
        return np.array([nu, low, high, u[peak], position, jump, width, mass, energy])

    def on_grid(self) -> np.ndarray:
        x = self.q[0] + (nodes(self.cells, self.length) - self.q[0]) % self.length
        gap = np.searchsorted(self.q, x, side="right") - 1
        inside = x - self.q[gap]
        from_behind = self.behind[gap] * np.exp(-inside / self.alpha)
        return from_behind + self.ahead[gap] * np.exp((inside - self.gaps[gap]) / self.alpha)

    def tracked_peakons(self) -> np.ndarray:
        if self.tracked is None:
            return np.empty((2, 0))
        index, offset = self.tracked
        return np.array([self.p[index], self.q[index] + offset])
