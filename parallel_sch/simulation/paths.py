"""The Brownian paths of many members at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parallel_sch.diagnostics.keeping import keeps
from parallel_sch.errors import InputError
from parallel_sch.model.noise.brownian import over_steps, running_sums
from parallel_sch.model.noise.philox import stream_words
from parallel_sch.model.noise.quantiles import many_normals
from parallel_sch.study import Study
from parallel_sch.wording import counted

FineIncrements = Callable[[Sequence[int], int, int], np.ndarray]
"""A function like `fine_increments`, of realisations, a first step and a last."""

_WORTH_COMPILING = 16  # increments in a step of all the paths. NumPy is as quick for fewer.
# Fine increments that are read ahead.
_VALUES_EACH = 2**15
_VALUES_IN_ALL = 2**20
_VALUES_IN_A_GROUP = 2**18  # that are drawn at once. More would leave the cache.
_MOST_KEPT = 2**23  # values of a batch's whole paths, once they are reduced to steps: 64 MiB


def fine_increments(study: Study, realisations: ArrayLike, start: int, stop: int) -> np.ndarray:
    """ΔW over each `noise.step` of the time steps start, ..., stop − 1.

    The shape is (realisation, increment, mode).
    """
    chosen = np.asarray(realisations)
    modes = len(study.basis)
    substeps = study.clock.substeps
    span = start * substeps, stop * substeps
    if study.shares_path:
        fine = np.tile(study.path(0).fine(*span), (len(chosen), 1, 1))
    elif study.noise.increments or len(chosen) * modes * substeps < _WORTH_COMPILING:
        fine = np.array([study.path(j).fine(*span) for j in chosen.tolist()])
    else:
        words = stream_words(study.noise.seed, chosen, modes, *span)
        fine = many_normals(words, np.sqrt(study.noise.step or study.time.step))
    return fine.transpose(0, 2, 1)


def _in_groups(study: Study, realisations: Any, steps: int) -> list[Any]:
    """Group realisations, so that memory does not grow with the fine increments in a step."""
    size = max(1, _VALUES_IN_A_GROUP // (steps * study.clock.substeps * len(study.basis)))
    return [realisations[first : first + size] for first in range(0, len(realisations), size)]


class Paths:
    """Reduces fine increments to steps. They are the study's own, unless others are given."""

    def __init__(self, study: Study, fine: FineIncrements | None = None) -> None:
        self._study = study
        self._fine = fine or partial(fine_increments, study)

    def driving(self, realisations: Any, start: int, stop: int) -> np.ndarray:
        """The `Driving.increments` of the time steps start, ..., stop − 1."""
        return self._reduced(self._study.driving.increments, realisations, start, stop)

    def sums(self, realisations: Any, start: int, stop: int) -> np.ndarray:
        """Find ΔW over the time steps start, ..., stop − 1, shaped (realisation, step, mode)."""
        reduce = partial(over_steps, substeps=self._study.clock.substeps)
        return self._reduced(reduce, realisations, start, stop)

    def _reduced(
        self, reduce: Callable[[np.ndarray], np.ndarray], realisations: Any, start: int, stop: int
    ) -> np.ndarray:
        groups = _in_groups(self._study, realisations, stop - start)
        parts = [reduce(self._fine(group, start, stop)) for group in groups]
        return np.concatenate(parts) if len(parts) > 1 else parts[0]


class _KeptPaths(Paths):
    """Paths that keep the steps of some realisations. Each is drawn when it is first asked for."""

    def __init__(self, study: Study, realisations: np.ndarray) -> None:
        super().__init__(study)
        self._realisations = realisations
        shape = len(realisations), study.clock.steps
        self._is_drawn = np.zeros(shape, bool)
        self._driving = np.empty((*shape, study.clock.pieces, study.driving.drawn))
        self._sums = np.empty((*shape, len(study.basis)))

    def driving(self, realisations: Any, start: int, stop: int) -> np.ndarray:
        return self._driving[self._drawn_rows(realisations, start, stop), start:stop]

    def sums(self, realisations: Any, start: int, stop: int) -> np.ndarray:
        return self._sums[self._drawn_rows(realisations, start, stop), start:stop]

    def _drawn_rows(self, realisations: Any, start: int, stop: int) -> np.ndarray:
        rows = np.searchsorted(self._realisations, realisations)
        lacking = np.unique(rows[~self._is_drawn[rows, start:stop].all(axis=1)])
        for group in _in_groups(self._study, lacking, stop - start):
            fine = self._fine(self._realisations[group].tolist(), start, stop)
            self._driving[group, start:stop] = self._study.driving.increments(fine)
            self._sums[group, start:stop] = over_steps(fine, self._study.clock.substeps)
            self._is_drawn[group, start:stop] = True
        return rows


def paths_of_batch(study: Study, realisations: np.ndarray) -> Paths:
    """Make the paths that a batch's strengths, resolutions and W share.

    Fine ones are kept, if they fit.
    """
    distinct = np.unique(realisations)
    in_a_step = study.clock.pieces * study.driving.drawn + len(study.basis)
    fits = len(distinct) * study.clock.steps * in_a_step <= _MOST_KEPT
    return _KeptPaths(study, distinct) if fits and study.clock.substeps > 1 else Paths(study)


def sampled_paths(
    study: Study, members: np.ndarray, paths: Paths, pause: Callable[[], None]
) -> np.ndarray:
    """Find W at the study's samples, shaped (member, sample, mode). `pause` is called often."""
    if not keeps(study, "W"):
        return np.empty((len(members), 0, 0))
    strengths, realisations = members.T
    is_random = strengths != study.deterministic_index

    def sums(start: int, stop: int) -> np.ndarray:
        pause()
        return paths.sums(realisations[is_random], start, stop)

    clock = study.clock
    W = np.full((len(members), len(clock.sample_steps), len(study.basis)), np.nan)
    if count := int(is_random.sum()):
        W[is_random] = running_sums(sums, count, W.shape[2], clock.substeps, clock.sample_steps)
    return W


def check_reach(study: Study, realisations: np.ndarray, steps: int) -> None:
    """Refuse to go past what `noise.increments` gave."""
    if not study.noise.increments:
        return
    has_paths = study.shares_path or realisations.max() < study.noise.realisations
    if steps > study.clock.steps or not has_paths:
        members = (
            "every member"
            if study.shares_path
            else f"{counted(study.noise.realisations, 'member')}"
        )
        raise InputError(
            f"noise.increments cover {members} up to "
            f"t = {study.time.end:g}. Beyond that, pass increments to advance"
        )


class Increments:
    """Reads ahead along the paths of some realisations, so that short requests are cheap."""

    def __init__(
        self, study: Study, realisations: Sequence[int] | np.ndarray, paths: Paths | None = None
    ) -> None:
        """Follow the study's own paths, unless other `paths` are given."""
        self.realisations = realisations
        self._study = study
        self._paths = paths or Paths(study)
        self._first = 0  # the step at which `_ahead` begins
        self._ahead = np.empty((0, 0, 0))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle without what was read ahead, since that can be read again."""
        return Increments, (self._study, self.realisations, self._paths)

    def __copy__(self) -> Increments:
        twin = Increments(self._study, self.realisations, self._paths)
        twin._first = self._first
        twin._ahead = self._ahead
        return twin

    def take(self, step: int, most: int) -> np.ndarray:
        """Read the `Driving.increments` from a step on: at least one step, and at most `most`."""
        if not 0 <= step - self._first < self._ahead.shape[1]:
            self._read_from(step)
        return self._ahead[:, step - self._first :][:, :most]

    def _read_from(self, step: int) -> None:
        clock = self._study.clock
        values_each = min(_VALUES_EACH, _VALUES_IN_ALL // len(self.realisations))
        stop = step + max(1, values_each // clock.substeps // len(self._study.basis))
        if step < clock.steps:
            stop = min(stop, clock.steps)
        self._ahead = self._paths.driving(self.realisations, step, stop)
        self._first = step
