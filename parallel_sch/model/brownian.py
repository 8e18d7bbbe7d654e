"""Brownian paths that can be read from any step onwards."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_CHUNK_VALUES, _VALUES_IN_ALL = 2**15, 2**19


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
        return summed(self.fine(start * self.substeps, stop * self.substeps), self.substeps).T

    def after(self, steps: np.ndarray) -> np.ndarray:
        """W after each of the increasing numbers of `steps`, shaped (sample, mode)."""
        sizes = 1, self.modes, self.substeps
        return running_sums(lambda *span: self.increments(*span)[None], *sizes, steps)[0]


def summed(fine: np.ndarray, substeps: int) -> np.ndarray:
    """Each run of that many along the last axis."""
    if substeps <= 2:  # NumPy's sum is slow over so short an axis.
        return fine if substeps == 1 else fine[..., ::2] + fine[..., 1::2]
    return np.ascontiguousarray(fine).reshape(*fine.shape[:-1], -1, substeps).sum(axis=-1)


def running_sums(
    increments: Callable[[int, int], np.ndarray],
    paths: int,
    modes: int,
    substeps: int,
    steps: np.ndarray,
) -> np.ndarray:
    """In pieces, so that memory does not grow with the length of the run."""
    size = max(1, min(_CHUNK_VALUES, _VALUES_IN_ALL // paths) // (modes * substeps))
    values, last = np.zeros((paths, len(steps), modes)), np.zeros((paths, 1, modes))
    for done in range(0, steps[-1], size):
        chunk = increments(done, min(done + size, steps[-1]))
        running = np.cumsum(np.concatenate([last, chunk], axis=1), axis=1)
        inside = slice(*np.searchsorted(steps, [done, done + chunk.shape[1]], side="right"))
        values[:, inside], last = running[:, steps[inside] - done], running[:, -1:]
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
        block, skipped = divmod(start, 4)  # Philox yields four words for each count.
        words = np.empty((self.modes, stop - start), np.uint64)
        for mode in range(self.modes):
            key = np.random.SeedSequence(self.seed, spawn_key=(self.realisation, mode))
            stream = np.random.Philox(key, counter=block)
            words[mode] = stream.random_raw(skipped + stop - start)[skipped:]
        return normals_from(words) * np.sqrt(self.fine_step)


def normals_from(words: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri  # Slow to import, and reports seldom need it.

    return ndtri(((words >> np.uint64(12)) + 0.5) * 2.0**-52)


def named_normals(seed: int, name: str, realisations: np.ndarray) -> np.ndarray:
    """One for each realisation, from a stream that depends only on the seed and the name."""
    tag = np.frombuffer(hashlib.sha256(name.encode()).digest()[:16], "<u4").tolist()
    key, words = np.random.SeedSequence(seed, spawn_key=tag), []
    for run in np.split(realisations, np.flatnonzero(np.diff(realisations) != 1) + 1):
        words.append(np.random.Philox(key, counter=int(run[0])).random_raw(4 * len(run))[::4])
    return normals_from(np.concatenate(words))


@dataclass(frozen=True)
class GivenPath(Path):
    table: np.ndarray  # (increment, mode)

    def fine(self, start: int, stop: int) -> np.ndarray:
        return np.asarray(self.table[start:stop], float).T


@dataclass(frozen=True)
class HalvedPath(Path):
    """The same Brownian motion in steps of half the length.

    If a fine increment straddles the middle of a step, the Brownian bridge divides it.
    """

    whole: Path
    bridge: Path  # independent, with the variance of `whole`'s fine increments
    exchanged: bool = False
    """Whether each two halves change places, which gives another path that is just as likely."""

    def fine(self, start: int, stop: int) -> np.ndarray:
        first, last, substeps = start // 2, (stop + 1) // 2, self.whole.substeps
        fine = self.whole.fine(first * substeps, last * substeps).reshape(self.modes, -1, substeps)
        middle, straddles = divmod(substeps, 2)
        before = fine[..., :middle].sum(axis=-1)
        if straddles:
            before += (fine[..., middle] + self.bridge.fine(first, last)) / 2
        halves = [before, fine.sum(axis=-1) - before][:: -1 if self.exchanged else 1]
        return np.stack(halves, axis=-1).reshape(self.modes, -1)[:, start % 2 :][:, : stop - start]


@dataclass(frozen=True)
class SpreadPath(Path):
    """Each increment of `whole` in equal parts: no new path, but shorter steps along the old."""

    whole: Path
    parts: int

    def fine(self, start: int, stop: int) -> np.ndarray:
        steps = np.arange(start, stop) // self.parts
        return self.whole.increments(steps[0], steps[-1] + 1)[steps - steps[0]].T / self.parts
