"""Fields that are piecewise linear on a uniform mesh."""

from collections.abc import Iterator

import numpy as np

from parallel_sch.jit import compiled
from parallel_sch.model.fields import Crest, Fields, Quadrature, Slopes
from parallel_sch.model.projection import gauss_rule, nodes

_GAUSS_POINTS = 3  # exact up to u⁵


class MeshFields(Fields):
    @property
    def _dx(self) -> float:
        return self.length / self.u.shape[1]

    @property
    def positions(self) -> np.ndarray:
        return np.broadcast_to(np.arange(self.u.shape[1]) * self._dx, self.u.shape)

    def at(self, x: np.ndarray) -> np.ndarray:
        cells = self.u.shape[1]
        whole, part = np.divmod(x % self.length * cells / self.length, 1)
        left, right = (self.u[:, (whole.astype(int) + side) % cells] for side in (0, 1))
        return left + part * (right - left)

    def on_grid(self, points: int) -> np.ndarray:
        return self.u if points == self.u.shape[1] else self.at(nodes(points, self.length))

    def slopes(self) -> Slopes:
        values = np.empty_like(self.u)
        np.subtract(self.u[:, 1:], self.u[:, :-1], out=values[:, :-1])
        values[:, -1] = self.u[:, 0] - self.u[:, -1]
        values *= 1 / self._dx
        centres = (np.arange(values.shape[1]) + 0.5) * self._dx
        return Slopes(values, np.broadcast_to(centres, values.shape), self.peak)

    def mass_and_energy(self) -> tuple[np.ndarray, np.ndarray]:
        return compiled(_mass_and_energy)(self.u, self._dx, self.alpha)

    def crest(self) -> Crest:
        return Crest(*compiled(_crest)(self.u, self.peak, self._dx, self.alpha))

    def quadratures(self) -> Iterator[Quadrature]:
        places, weights = gauss_rule(_GAUSS_POINTS)
        x = self.positions[0] + places[:, None] * self._dx
        for u, u_x in zip(self.u, self.slopes().values, strict=True):
            inside = u + u_x * (places[:, None] * self._dx)
            yield Quadrature(x, weights[:, None] * self._dx, inside, u_x)


def _mass_and_energy(u: np.ndarray, dx: float, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    members, cells = u.shape
    mass, energy = np.empty(members), np.empty(members)
    for member in range(members):
        total = squares = rises = 0.0
        left = u[member, cells - 1]
        for right in u[member]:
            total += right
            squares += left * (2 * left + right)
            rises += (right - left) ** 2
            left = right
        mass[member], energy[member] = total * dx, (dx * squares / 3 + alpha**2 * rises / dx) / 2
    return mass, energy


def _crest(u: np.ndarray, peaks: np.ndarray, dx: float, alpha: float) -> np.ndarray:
    members, cells = u.shape
    crest = np.zeros((3, members))
    whole = int(alpha / dx)
    for member in range(members):
        for side in range(2):
            node, step = peaks[member], 2 * side - 1
            near, total = u[member, node], 0.0
            for cell in range(whole + 1):
                node = (node + step) % cells if node in (0, cells - 1) else node + step
                share = 1.0 if cell < whole else alpha / dx - whole
                rise = u[member, node] - near
                far = near + share * rise
                total += share * ((near * (near + far) + far * far) / 3 + (alpha / dx * rise) ** 2)
                near = far
            crest[0, member] += total * dx / 2
            crest[1 + side, member] = near
    return crest
