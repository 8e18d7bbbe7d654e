"""Fields that are sums of peakons, in the unknowns that stay finite through a collision.

Across the gap from one particle to the next, r² = sinh(gap / 2α) and u rises by 2 r b.
docs/explanation/method.md has the algebra.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from parallel_sch.jit import compiled, evaluate
from parallel_sch.model.fields.base import Crest, Fields, Integrands, Slopes
from parallel_sch.model.fields.gap_integrals import integrals_over_gaps
from parallel_sch.model.fields.peaks import Maxima
from parallel_sch.model.fields.slopes import sampled_slopes
from parallel_sch.model.peakons import gaps_between, weights_at
from parallel_sch.model.projection import nodes

_KINK = 0.5  # Of a lone peakon's slope.
_CLOSED = 1e-6  # In units of α. A narrower gap has no inside to speak of.

_Q, _U, _R, _B = range(4)  # arrays in a row of unknowns


class Labels(NamedTuple):
    """Which particles the study's own peakons are. Each array is shaped (member, peakon)."""

    particle: np.ndarray  # the index of each among the particles
    offset: np.ndarray  # the whole periods that were taken off its q


class _Gaps(NamedTuple):
    """The measures of the gap to the right of each particle."""

    slope: np.ndarray  # at its middle
    middle: np.ndarray
    mass: np.ndarray
    energy: np.ndarray


class _Maximum(NamedTuple):
    height: np.ndarray
    position: np.ndarray
    gap: np.ndarray  # that it lies in, or −1 if it is at a particle


@dataclass(frozen=True)
class PeakonFields(Fields):
    """Waves that are sums of peakons."""

    u: np.ndarray
    length: float
    alpha: float
    unknowns: np.ndarray
    """A row for each member, which begins with q, u, r and b. The q rise by less than L."""
    spares: np.ndarray
    """The number of each member's first particles that only repeat the next."""
    labels: Labels | None = None
    """Where the study's peakons are, or None if particles only stand in for a smooth wave."""

    @property
    def q(self) -> np.ndarray:
        return self._unknown(_Q)

    @cached_property
    def height(self) -> np.ndarray:
        return self._maximum.height

    def peak_position(self) -> np.ndarray:
        return self._maximum.position % self.length

    def local_maxima(self) -> Maxima:
        maxima = Maxima.room(*self.u.shape)
        sides = self._slopes_beside_peakons()
        compiled(_list_crests)(self.unknowns, *sides, self.alpha, self.labels is None, *maxima)
        return maxima

    def at(self, x: np.ndarray) -> np.ndarray:
        behind, ahead, left, right = found = np.empty((4, len(self.u), len(x)))
        sizes = self.u.shape[1], self.length, self.alpha
        compiled(_locate)(self.unknowns, self.spares, *sizes, np.array(x, float), found)
        return evaluate(_between, behind=behind, ahead=ahead, left=left, right=right)[0]

    def on_grid(self, points: int) -> np.ndarray:
        return self.at(nodes(points, self.length))

    def slopes(self) -> Slopes:
        if self.labels is None:
            # The kinks only stand in for a smooth wave, so slopes are taken between them.
            gaps = self._gaps
            return sampled_slopes(
                gaps.slope, gaps.middle, self.peak, self.length, self.spares, is_smooth=True
            )
        sides = np.stack(self._slopes_beside_peakons(), axis=-1).reshape(len(self.q), -1)
        gap = self._maximum.gap
        after_peak = np.where(gap < 0, 2 * self.peak + 1, (2 * gap + 2) % sides.shape[1])
        return sampled_slopes(sides, np.repeat(self.q, 2, axis=1), after_peak, self.length)

    def momenta(self) -> np.ndarray:
        left, right = self._slopes_beside_peakons()
        return self.alpha * (left - right)

    def mass_and_energy(self) -> tuple[np.ndarray, np.ndarray]:
        mass, energy = np.empty((2, len(self.u)))
        compiled(_totals)(self._gaps.mass, self._gaps.energy, mass, energy)
        return mass, energy

    def crest(self) -> Crest:
        crest = np.zeros((3, len(self.u)))
        sizes = self.length, self.alpha, self.reach
        compiled(_crest)(self.unknowns, self._gaps.energy, self.peak, *sizes, crest)
        return Crest(*crest)

    def integrals(
        self, integrands: Integrands, widest: float = np.inf, **numbers: np.ndarray
    ) -> np.ndarray:
        sizes = self.u.shape[1], self.length, self.alpha, widest
        return integrals_over_gaps(self.unknowns, *sizes, integrands, numbers)

    @cached_property
    def _maximum(self) -> _Maximum:
        """The highest point of each wave.

        u bends away from zero between particles, so only a wave that is negative all over can have
        its highest point there.
        """
        rows = np.arange(len(self.u))
        found = _Maximum(self.u[rows, self.peak], self.q[rows, self.peak], np.full(len(rows), -1))
        if len(rows := np.flatnonzero(found.height < 0)):
            q = self.q[rows]
            u = self.u[rows]
            width = gaps_between(q, self.length) / self.alpha
            tops, offsets = evaluate(_top, width=width, left=u, right=np.roll(u, -1, axis=1))
            best = np.arange(len(rows)), tops.argmax(axis=1)
            inside = tops[best], q[best] + self.alpha * offsets[best], best[1]
            is_higher = tops[best] > found.height[rows]
            for values, own in zip(found, inside, strict=True):
                values[rows[is_higher]] = own[is_higher]
        return found

    @cached_property
    def _gaps(self) -> _Gaps:
        measures = np.empty((4, *self.u.shape))
        compiled(_gaps)(self.unknowns, self.u.shape[1], self.length, self.alpha, measures)
        return _Gaps(*measures)

    def _unknown(self, number: int) -> np.ndarray:
        count = self.u.shape[1]
        return self.unknowns[:, number * count : (number + 1) * count]

    def _slopes_beside_peakons(self) -> tuple[np.ndarray, np.ndarray]:
        """u_x just to the left of each, and just to the right."""
        gaps = {"slope": self._gaps.slope, "mass": self._gaps.mass, "r": self._unknown(_R)}
        at_starts, at_ends = evaluate(_slopes_at_ends, self.alpha, **gaps)
        return np.hstack([at_ends[:, -1:], at_ends[:, :-1]]), at_starts


def _slopes_at_ends(alpha: float, slope: Any, mass: Any, r: Any) -> list[Any]:
    tilt = slope * np.sqrt(1 + r**4)
    bow = mass * (1 / (2 * alpha**2))
    return [tilt - bow, tilt + bow]


def _between(behind: Any, ahead: Any, left: Any, right: Any) -> list[Any]:
    of_left, of_right = weights_at(behind, ahead)
    return [left * of_left + right * of_right]


def _top(width: Any, left: Any, right: Any) -> list[Any]:
    """Find the height of any maximum inside a gap, or else −∞, and how far into the gap it is."""
    decay = np.exp(-width)
    behind = left - decay * right
    ahead = right - decay * left
    offset = (width + np.log(behind / ahead)) / 2
    top = 2 * np.sqrt(behind * ahead * decay) / np.expm1(-2 * width)
    is_inside = (offset > 0) & (offset < width) & (width > _CLOSED)
    return [np.where(is_inside, top, -np.inf), offset]


def _locate(
    unknowns: np.ndarray,
    spares: np.ndarray,
    count: int,
    length: float,
    alpha: float,
    x: np.ndarray,
    found: np.ndarray,
) -> None:
    """Find each point's gap by bisection, and list the arguments of `_between`."""
    for m in range(len(unknowns)):
        q = unknowns[m]
        for point in range(len(x)):
            inside = q[0] + (x[point] - q[0]) % length
            left = spares[m]
            right = count
            while right - left > 1:
                middle = (left + right) // 2
                is_behind = q[middle] <= inside
                left = middle if is_behind else left
                right = right if is_behind else middle
            end = q[right] if right < count else q[0] + length
            found[0, m, point] = (inside - q[left]) / alpha
            found[1, m, point] = (end - inside) / alpha
            found[2, m, point] = unknowns[m, count + left]
            found[3, m, point] = unknowns[m, count + right % count]


def _list_crests(
    unknowns: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    alpha: float,
    is_smooth: bool,
    heights: np.ndarray,
    positions: np.ndarray,
    counts: np.ndarray,
) -> None:
    """A peakon is a crest even beside a taller one, but a smooth wave's kinks are not."""
    members, count = left.shape
    for m in range(members):
        u = unknowns[m, count : 2 * count]
        for k in range(count):
            least = _KINK / alpha * abs(u[k]) if is_smooth else 0.0
            is_kink = left[m, k] > least and right[m, k] < -least
            if is_kink or (is_smooth and u[k] > u[k - 1] and u[k] >= u[k + 1 - count]):
                heights[m, counts[m]] = u[k]
                positions[m, counts[m]] = unknowns[m, k]
                counts[m] += 1


def _gaps(
    unknowns: np.ndarray, count: int, length: float, alpha: float, result: np.ndarray
) -> None:
    """Work out the parts of a _Gaps. `mass` first holds the mean of u at a gap's two ends."""
    for m in range(len(unknowns)):
        row = unknowns[m]
        q = row[:count]
        u = row[count:]
        r = row[2 * count :]
        b = row[3 * count :]
        slope = result[0, m]
        middle = result[1, m]
        mass = result[2, m]
        energy = result[3, m]
        for k in range(count - 1):
            middle[k] = (q[k] + q[k + 1]) / 2
            mass[k] = (u[k] + u[k + 1]) / 2
        middle[-1] = (q[-1] + q[0] + length) / 2
        mass[-1] = (u[count - 1] + u[0]) / 2
        for k in range(count):
            mean = mass[k]
            sinh = r[k] * r[k]
            cosh = math.sqrt(1 + sinh * sinh)
            tanh = sinh / cosh
            mass[k] = 2 * alpha * mean * tanh
            energy[k] = alpha * (mean * mean * tanh + cosh * b[k] * b[k])
        for k in range(count):
            ratio = b[k] / (alpha * r[k])
            slope[k] = ratio if r[k] != 0 else 0.0


def _totals(
    masses: np.ndarray, energies: np.ndarray, total_mass: np.ndarray, total_energy: np.ndarray
) -> None:
    """Add up each member's gaps in order, so that the number of its spares changes no bit."""
    for m in range(len(masses)):
        mass = energy = 0.0
        for k in range(masses.shape[1]):
            mass += masses[m, k]
            energy += energies[m, k]
        total_mass[m] = mass
        total_energy[m] = energy


def _crest(
    unknowns: np.ndarray,
    energies: np.ndarray,
    peaks: np.ndarray,
    length: float,
    alpha: float,
    reach: float,
    crest: np.ndarray,
) -> None:
    """Fill the rows of a Crest, from a walk over the gaps to either side of the peak."""
    members, count = energies.shape
    q = unknowns[:, :count]
    u = unknowns[:, count:]
    for m in range(members):
        for side in range(2):
            near = peaks[m]
            step = 2 * side - 1
            remaining = reach
            total = 0.0
            while True:
                far = near + step
                lap = 0.0
                if far < 0 or far == count:
                    far = far - step * count
                    lap = length
                width = step * (q[m, far] - q[m, near]) + lap
                if not width < remaining:
                    break
                total += energies[m, near if side else far]
                near = far
                remaining = remaining - width

            # Of the last gap, only the part up to the window's end counts.
            part = remaining / alpha
            rest = (width - remaining) / alpha
            end = u[m, near] * math.exp(-part) * math.expm1(-2 * rest)
            end += u[m, far] * math.exp(-rest) * math.expm1(-2 * part)
            end /= math.expm1(-2 * (part + rest))
            tanh = math.tanh(part / 2)
            both = end + u[m, near]
            rise = end - u[m, near]
            total += alpha * (both * both * tanh + rise * rise / tanh) / 4
            crest[0, m] += total
            crest[1 + side, m] = end
