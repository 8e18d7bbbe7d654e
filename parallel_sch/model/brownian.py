"""Brownian paths that can be read from any step onwards."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

_CHUNK_VALUES = 2**15


@dataclass(frozen=True)
class Path(ABC):
    """The increments of one realisation, with `substeps` fine ones to each time step."""

    modes: int
    substeps: int

    @abstractmethod
    def fine(self, start: int, stop: int) -> np.ndarray:
        """The fine increments numbered start, ..., stop − 1, shaped (mode, increment)."""

    def increments(self, start: int, stop: int) -> np.ndarray:
        """ΔW over the time steps start, ..., stop − 1, shaped (step, mode)."""
        fine = np.ascontiguousarray(self.fine(start * self.substeps, stop * self.substeps))
        return fine.reshape(self.modes, stop - start, self.substeps).sum(axis=-1).T

    def halved(
        self, start: int, stop: int, step: float, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """ΔW over the same steps, and over their halves.

        If a fine increment straddles the middle of a step, the Brownian bridge divides it.
        """
        fine = self.fine(start * self.substeps, stop * self.substeps)
        fine = fine.reshape(self.modes, stop - start, self.substeps)
        middle, straddles = divmod(self.substeps, 2)
        whole, first = self.increments(start, stop), fine[..., :middle].sum(axis=-1).T
        if straddles:
            deviation = random.normal(0, np.sqrt(step / self.substeps) / 2, whole.shape)
            first = first + fine[..., middle].T / 2 + deviation
        return whole, np.stack([first, whole - first], axis=1).reshape(-1, self.modes)

    def chunks(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """The same in pieces, so that memory does not grow with the length of the run."""
        size = max(1, _CHUNK_VALUES // max(1, self.modes * self.substeps))
        for first in range(start, stop, size):
            yield self.increments(first, min(first + size, stop))

    def after(self, steps: np.ndarray) -> np.ndarray:
        """W after each of the increasing numbers of `steps`, shaped (sample, mode)."""
        values = np.zeros((len(steps), self.modes))
        last, done = np.zeros((1, self.modes)), 0
        for chunk in self.chunks(0, steps[-1]):
            running = np.cumsum(np.concatenate([last, chunk]), axis=0)
            inside = slice(*np.searchsorted(steps, [done, done + len(chunk)], side="right"))
            values[inside] = running[steps[inside] - done]
            last, done = running[-1:], done + len(chunk)
        return values


@dataclass(frozen=True)
class SeededPath(Path):
    """Increment n is the normal quantile of word n of a Philox stream, one stream for each mode.

    NumPy keeps the raw stream the same in all its versions, which it does not promise of its
    normal variates. One word for each increment also lets a run resume anywhere.
    """

    seed: int
    realisation: int
    fine_step: float

    def fine(self, start: int, stop: int) -> np.ndarray:
        from scipy.special import ndtri  # Slow to import, and reports never need it.

        block, skipped = divmod(start, 4)  # Philox yields four words for each count.
        words = np.empty((self.modes, stop - start), np.uint64)
        for mode in range(self.modes):
            key = np.random.SeedSequence(self.seed, spawn_key=(self.realisation, mode))
            stream = np.random.Philox(key, counter=block)
            words[mode] = stream.random_raw(skipped + stop - start)[skipped:]
        uniform = ((words >> np.uint64(12)) + 0.5) * 2.0**-52
        return ndtri(uniform) * np.sqrt(self.fine_step)


@dataclass(frozen=True)
class GivenPath(Path):
    table: np.ndarray  # (increment, mode)

    def fine(self, start: int, stop: int) -> np.ndarray:
        return np.asarray(self.table[start:stop], float).T
