"""Fields that are sums of peakons, in the unknowns that stay finite through a collision.

Across the gap from one particle to the next, r² = sinh(gap / 2α) and u rises by 2 r b.
docs/explanation/method.md has the algebra.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parallel_sch.jit import compiled
from parallel_sch.model.fields import Crest, Fields, Quadrature, Slopes
from parallel_sch.model.peakons import in_order, interpolate
from parallel_sch.model.projection import gauss_rule, nodes

_GAUSS_POINTS = 5
_PIECES_PER_ALPHA = 4
_KINK = 0.5  # Of a lone peakon's slope.
_CLOSED = 1e-6  # In units of α. A narrower gap has no inside to speak of.


@dataclass(frozen=True)
class PeakonFields(Fields):
    unknowns: np.ndarray
    """Each row begins with q, u, r and b. The q rise through less than one period."""
    tracked: tuple[np.ndarray, np.ndarray] | None = None
    """If the peakons are the solution itself: the index of each, and what to add to its q."""

    @property
    def q(self) -> np.ndarray:
        return self._unknown(0)

    @cached_property
    def height(self) -> np.ndarray:
        return self._summit[0]

    def peak_position(self) -> np.ndarray:
        return self._summit[1] % self.length

    def summits(self) -> tuple[np.ndarray, np.ndarray]:
        """A peakon is one even beside a taller one, but the kinks of a smooth wave are not."""
        left, right = self._slopes_beside_peakons()
        least = _KINK * np.abs(self.u) / self.alpha * (self.tracked is None)
        is_top = (left > least) & (right < -least)
        if self.tracked is None:
            is_top |= np.isfinite(super().summits()[0])
        return np.where(is_top, self.u, -np.inf), self.q

    def at(self, x: np.ndarray) -> np.ndarray:
        rows = zip(in_order(self.q, self.length), self.u, strict=True)
        return np.array([interpolate(x, q, u, self.length, self.alpha) for q, u in rows])

    def on_grid(self, points: int) -> np.ndarray:
        return self.at(nodes(points, self.length))

    def slopes(self) -> Slopes:
        if self.tracked is None:
            # The kinks only stand in for a smooth wave, so slopes are taken between them.
            return Slopes(self._gaps[0], self._gaps[1], self.peak)
        sides = np.stack(self._slopes_beside_peakons(), axis=-1).reshape(len(self.q), -1)
        gap = self._summit[2]
        after_peak = np.where(gap < 0, 2 * self.peak + 1, (2 * gap + 2) % sides.shape[1])
        return Slopes(sides, np.repeat(self.q, 2, axis=1), after_peak)

    def momenta(self) -> np.ndarray:
        left, right = self._slopes_beside_peakons()
        return self.alpha * (left - right)

    def mass_and_energy(self) -> tuple[np.ndarray, np.ndarray]:
        return self._gaps[2].sum(axis=1), self._gaps[3].sum(axis=1)

    def crest(self) -> Crest:
        sizes = self.length, self.alpha, self.reach
        return Crest(*compiled(_crest)(self.unknowns, self._gaps[3], self.peak, *sizes))

    def quadratures(self) -> Iterator[Quadrature]:
        places, weights = gauss_rule(_GAUSS_POINTS)
        for q, u, r, b in zip(*map(self._unknown, range(4)), strict=True):
            apart = np.diff(q, append=q[0] + self.length) / self.alpha
            widths = np.where(r * r < 1, 2 * np.arcsinh(r * r), apart)
            pieces = np.ceil(widths * _PIECES_PER_ALPHA).astype(int)
            gap = np.repeat(np.arange(len(q)), pieces)
            piece = np.arange(len(gap)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
            width, piece_width = widths[gap], widths[gap] / pieces[gap]
            inside = (piece + places[:, None]) * piece_width
            even = np.exp(inside - width) + np.exp(-inside)
            odd = np.expm1(inside - width) - np.expm1(-inside)
            level = (u + np.roll(u, -1))[gap] / 2 / (1 + np.exp(-width))
            tilt = (r * b)[gap] / -np.expm1(-width)
            yield Quadrature(
                x=(q[gap] + self.alpha * inside) % self.length,
                weights=self.alpha * weights[:, None] * piece_width,
                u=level * even + tilt * odd,
                u_x=(level * odd + tilt * even) / self.alpha,
            )

    @cached_property
    def _summit(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """max u, where it is, and the gap that it lies in, or −1 if it is at a particle.

        u bends away from zero between particles, so only a wave that is negative all over can
        have its highest point there.
        """
        rows = np.arange(len(self.u))
        height, place, gap = (
            self.u[rows, self.peak],
            self.q[rows, self.peak],
            np.full(len(rows), -1),
        )
        for row in np.flatnonzero(height < 0):
            q, left, right = self.q[row], self.u[row], np.roll(self.u[row], -1)
            width = np.diff(q, append=q[0] + self.length) / self.alpha
            decay = np.exp(-width)
            with np.errstate(all="ignore"):
                behind, ahead = left - decay * right, right - decay * left
                offset = (width + np.log(behind / ahead)) / 2
                tops = 2 * np.sqrt(behind * ahead * decay) / np.expm1(-2 * width)
            tops[~((offset > 0) & (offset < width) & (width > _CLOSED))] = -np.inf
            if tops[best := tops.argmax()] > height[row]:
                height[row], gap[row] = tops[best], best
                place[row] = q[best] + self.alpha * offset[best]
        return height, place, gap

    @cached_property
    def _gaps(self) -> np.ndarray:
        """The slope at the middle of each gap, that middle, and the gap's mass and energy."""
        return compiled(_gaps)(self.unknowns, self.u.shape[1], self.length, self.alpha)

    def _unknown(self, number: int) -> np.ndarray:
        count = self.u.shape[1]
        return self.unknowns[:, number * count : (number + 1) * count]

    def _slopes_beside_peakons(self) -> tuple[np.ndarray, np.ndarray]:
        tilt = self._gaps[0] * np.hypot(1, self._unknown(2) ** 2)
        bow = self._gaps[2] / (2 * self.alpha**2)
        return np.roll(tilt + bow, 1, axis=1), tilt - bow


def _gaps(unknowns: np.ndarray, count: int, length: float, alpha: float) -> np.ndarray:
    result = np.empty((4, len(unknowns), count))
    for m, row in enumerate(unknowns):
        q, u, r, b = row[:count], row[count:], row[2 * count :], row[3 * count :]
        slope, middle, mass, energy = result[0, m], result[1, m], result[2, m], result[3, m]
        for k in range(count - 1):
            middle[k], mass[k] = (q[k] + q[k + 1]) / 2, (u[k] + u[k + 1]) / 2
        middle[-1], mass[-1] = (q[-1] + q[0] + length) / 2, (u[count - 1] + u[0]) / 2
        for k in range(count):
            mean, sinh = mass[k], r[k] * r[k]
            cosh = math.sqrt(1 + sinh * sinh)
            tanh = sinh / cosh
            mass[k] = 2 * alpha * mean * tanh
            energy[k] = alpha * (mean * mean * tanh + cosh * b[k] * b[k])
        for k in range(count):
            ratio = b[k] / (alpha * r[k])
            slope[k] = ratio if r[k] != 0 else 0.0
    return result


def _crest(
    unknowns: np.ndarray,
    energies: np.ndarray,
    peaks: np.ndarray,
    length: float,
    alpha: float,
    reach: float,
) -> np.ndarray:
    members, count = energies.shape
    q, u = unknowns[:, :count], unknowns[:, count:]
    crest = np.zeros((3, members))
    for m in range(members):
        for side in range(2):
            near, step, left, total = peaks[m], 2 * side - 1, reach, 0.0
            while True:
                far, lap = near + step, 0.0
                if far < 0 or far == count:
                    far, lap = far - step * count, length
                width = step * (q[m, far] - q[m, near]) + lap
                if not width < left:
                    break
                total += energies[m, near if side else far]
                near, left = far, left - width

            # Of the last gap, only the part up to the window's end counts.
            part, rest = left / alpha, (width - left) / alpha
            end = u[m, near] * math.exp(-part) * math.expm1(-2 * rest)
            end += u[m, far] * math.exp(-rest) * math.expm1(-2 * part)
            end /= math.expm1(-2 * (part + rest))
            tanh = math.tanh(part / 2)
            total += alpha * ((end + u[m, near]) ** 2 * tanh + (end - u[m, near]) ** 2 / tanh) / 4
            crest[0, m] += total
            crest[1 + side, m] = end
    return crest
