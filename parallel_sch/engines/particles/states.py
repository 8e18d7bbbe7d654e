"""Where each number is in a state of the particle engine.

A state begins with its core, which is all that the kernel sees. For N particles the core holds

    if the member stops at breaking    the 2N + 1 unknowns of canonical.py
    otherwise                          room for the 5N numbers of regularised.py, and then one that
                                       says which of the two forms it holds.

Then come the Labels of peakons that were drawn at random. Last, under constant noise, comes the
distance that the noise has moved the whole wave.

If the equation has a source, the first few particles are spares, which wait to split a gap. They
lie on the first that is in use, with no momentum. So long as one is left, their number changes no
bit of the result, and most are left out of the work.
"""

import numpy as np

from parallel_sch.engines.catalogue import labels_in_state, numbers_per_particle, room_for
from parallel_sch.engines.particles.workspace import CANONICAL
from parallel_sch.jit import compiled
from parallel_sch.model.peakons import gaps_between
from parallel_sch.study import Study


class StateLayout:
    """The places of the core, the labels and the shift in the states of one study."""

    def __init__(self, study: Study, cells: int) -> None:
        self._study = study
        self._cells = cells
        self._length = study.domain.length
        self._per_particle = numbers_per_particle(study)
        self._stops = study.solver.stops_at_breaking
        self.label_count = labels_in_state(study)
        self._after_core = self.label_count + (1 if study.has_constant_noise else 0)

    def new_state(self, p: np.ndarray, q: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Make a state in canonical form. q rises through less than one period."""
        gaps = gaps_between(q, self._length)
        if self._study.has_source:
            p, gaps = self._with_spares(p, gaps)
        count = len(p)
        core_size = self._per_particle * count + 1
        state = np.zeros(core_size + self._after_core)
        state[:count] = p
        state[count : 2 * count] = gaps
        state[2 * count] = q[0]
        state[core_size : core_size + self.label_count] = labels[: self.label_count]
        return state

    def cores(self, states: np.ndarray) -> np.ndarray:
        """View the cores of some states. That is the very same array if it holds nothing else."""
        return states[:, : -self._after_core] if self._after_core else states

    def labels(self, states: np.ndarray) -> np.ndarray:
        return states[:, states.shape[1] - self._after_core :][:, : self.label_count]

    def particles(self, cores: np.ndarray) -> int:
        """Count the particles in each core. Assigning u can change their number."""
        return cores.shape[1] // self._per_particle

    def canonical_rows(self, cores: np.ndarray) -> np.ndarray:
        return np.flatnonzero(self._is_canonical(cores))

    def spares(self, cores: np.ndarray) -> np.ndarray:
        """Count the spares in each core."""
        spares = np.zeros(len(cores), np.int64)
        if self._study.has_source:
            rows = np.ascontiguousarray(cores)
            compiled(_count_spares)(rows, self.particles(cores), self._is_canonical(cores), spares)
        return spares

    def resized(self, cores: np.ndarray, count: int, into: np.ndarray | None = None) -> np.ndarray:
        """Give cores a number of particles, by dropping or repeating their first spares."""
        old = self.particles(cores)
        if into is None:
            into = np.empty((len(cores), self._per_particle * count + 1))
        kept = min(old, count)
        source = cores[:, :-1].reshape(len(cores), -1, old)
        target = into[:, :-1].reshape(len(cores), -1, count)
        target[..., -kept:] = source[..., -kept:]
        target[..., :-kept] = source[..., :1]
        into[:, -1] = cores[:, -1]
        rows = self.canonical_rows(cores)
        into[rows, 2 * count : -1] = 0
        into[rows, 2 * count] = cores[rows, 2 * old]
        return into

    def _is_canonical(self, cores: np.ndarray) -> np.ndarray:
        return self._stops | (cores[:, -1] == CANONICAL)

    def _with_spares(self, p: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Divide wide gaps by particles with no momentum, and put the spares before them all."""
        parts = np.maximum(np.rint(gaps * self._cells / self._length), 1).astype(int)
        momenta = np.zeros(parts.sum())
        momenta[np.cumsum(parts) - parts] = p
        spares = room_for(self._study, max(self._cells, len(p))) - len(momenta), 0
        return np.pad(momenta, spares), np.pad(np.repeat(gaps / parts, parts), spares)


def _count_spares(
    cores: np.ndarray, count: int, is_canonical: np.ndarray, spares: np.ndarray
) -> None:
    """Count the first particles that are just like the next, with no gap between them."""
    for m in range(len(cores)):
        core = cores[m]
        for k in range(count - 1):
            if is_canonical[m]:
                is_spare = core[count + k] == 0
            else:
                is_alike = core[k] == core[k + 1] and core[count + k] == core[count + k + 1]
                is_spare = is_alike and core[2 * count + k] == 0 and core[3 * count + k] == 0
            if not is_spare:
                break
            spares[m] += 1
