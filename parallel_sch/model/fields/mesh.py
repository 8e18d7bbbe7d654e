"""Fields that are piecewise linear on a uniform mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_sch.jit import compiled, evaluate
from parallel_sch.model.fields.base import Crest, Fields, Integrands, Slopes
from parallel_sch.model.fields.peaks import Maxima
from parallel_sch.model.fields.slopes import sampled_slopes
from parallel_sch.model.projection import gauss_means, nodes

_GAUSS_POINTS = 3  # exact up to u⁵


@dataclass(frozen=True)
class MeshFields(Fields):
    """Waves that are linear between the nodes of a uniform mesh."""

    u: np.ndarray
    length: float
    alpha: float

    @property
    def _dx(self) -> float:
        return self.length / self.u.shape[1]

    def peak_position(self) -> np.ndarray:
        return self.peak * self._dx

    def at(self, x: np.ndarray) -> np.ndarray:
        cells = self.u.shape[1]
        whole, part = np.divmod(x % self.length * cells / self.length, 1)
        cell = whole.astype(int)
        values = np.empty((len(self.u), len(x)))
        compiled(_between)(self.u, cell % cells, (cell + 1) % cells, part, values)
        return values

    def on_grid(self, points: int) -> np.ndarray:
        return self.u if points == self.u.shape[1] else self.at(nodes(points, self.length))

    def slopes(self) -> Slopes:
        values = np.empty(self.u.shape)
        compiled(_slopes)(self.u, self._dx, values)
        centres = (np.arange(self.u.shape[1]) + 0.5) * self._dx
        return sampled_slopes(values, centres[None], self.peak, self.length)

    def local_maxima(self) -> Maxima:
        maxima = Maxima.room(*self.u.shape)
        compiled(_list_maxima)(self.u, self._dx, *maxima)
        return maxima

    def mass_and_energy(self) -> tuple[np.ndarray, np.ndarray]:
        mass, energy = np.empty((2, len(self.u)))
        compiled(_mass_and_energy)(self.u, self._dx, self.alpha, mass, energy)
        return mass, energy

    def crest(self) -> Crest:
        crest = np.zeros((3, len(self.u)))
        compiled(_crest)(self.u, self.peak, self._dx, self.alpha, self.reach, crest)
        return Crest(*crest)

    def integrals(
        self, integrands: Integrands, widest: float = np.inf, **numbers: np.ndarray
    ) -> np.ndarray:
        right = np.hstack([self.u[:, 1:], self.u[:, :1]])
        cells = {"x": nodes(self.u.shape[1], self.length), "left": self.u, "right": right}
        columns = {name: values[:, None] for name, values in numbers.items()}
        return evaluate(_over_a_cell, integrands, self._dx, **cells, **columns).sum(axis=2)


def _over_a_cell(
    integrands: Integrands, dx: float, x: Any, left: Any, right: Any, **numbers: Any
) -> list[Any]:
    rise = right - left

    def at(place: float) -> Any:
        return integrands(x=x + place * dx, u=left + place * rise, u_x=rise * (1 / dx), **numbers)

    return [mean * dx for mean in gauss_means(at, _GAUSS_POINTS)]


def _between(
    u: np.ndarray, lefts: np.ndarray, rights: np.ndarray, parts: np.ndarray, values: np.ndarray
) -> None:
    for member in range(len(u)):
        for point in range(len(parts)):
            left = u[member, lefts[point]]
            values[member, point] = left + parts[point] * (u[member, rights[point]] - left)


def _slopes(u: np.ndarray, dx: float, slopes: np.ndarray) -> None:
    members, cells = u.shape
    for member in range(members):
        for i in range(cells - 1):
            slopes[member, i] = (u[member, i + 1] - u[member, i]) * (1 / dx)
        slopes[member, -1] = (u[member, 0] - u[member, -1]) * (1 / dx)


def _list_maxima(
    u: np.ndarray, dx: float, heights: np.ndarray, positions: np.ndarray, counts: np.ndarray
) -> None:
    members, cells = u.shape
    for member in range(members):
        left = u[member, cells - 1]
        for i in range(cells):
            here = u[member, i]
            if here > left and here >= u[member, i + 1 - cells]:
                heights[member, counts[member]] = here
                positions[member, counts[member]] = i * dx
                counts[member] += 1
            left = here


def _mass_and_energy(
    u: np.ndarray, dx: float, alpha: float, mass: np.ndarray, energy: np.ndarray
) -> None:
    members, cells = u.shape
    for member in range(members):
        total = squares = rises = 0.0
        left = u[member, cells - 1]
        for i in range(cells):
            right = u[member, i]
            total += right
            squares += left * (2 * left + right)
            rises += (right - left) * (right - left)
            left = right
        mass[member] = total * dx
        energy[member] = (dx * squares / 3 + alpha * alpha * rises / dx) / 2


def _crest(
    u: np.ndarray, peaks: np.ndarray, dx: float, alpha: float, reach: float, crest: np.ndarray
) -> None:
    """Fill the rows of a Crest, from a walk to either side of the peak."""
    members, cells = u.shape
    whole = int(reach / dx)
    for member in range(members):
        for side in range(2):
            node = peaks[member]
            step = 2 * side - 1
            near = u[member, node]
            total = 0.0
            for cell in range(whole + 1):
                node = (node + step) % cells if node == 0 or node == cells - 1 else node + step
                share = 1.0 if cell < whole else reach / dx - whole
                rise = u[member, node] - near
                tilt = alpha / dx * rise
                far = near + share * rise
                total += share * ((near * (near + far) + far * far) / 3 + tilt * tilt)
                near = far
            crest[0, member] += total * dx / 2
            crest[1 + side, member] = near
