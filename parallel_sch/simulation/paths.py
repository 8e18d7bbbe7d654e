"""The Brownian paths of many members at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parallel_sch.errors import InputError
from parallel_sch.model.brownian import normals_from, running_sums, summed
from parallel_sch.model.philox import stream_words
from parallel_sch.study import Study

Paths = Callable[[Sequence[int], int, int], np.ndarray]
"""Takes realisations, a first step and a last, as `increments_of` does for a study's own paths."""

_MANY_STREAMS = 256  # Fewer are not worth compiling for.
# Increments that are read ahead.
_VALUES_EACH = 2**15
_VALUES_IN_ALL = 2**20


def increments_of(study: Study, realisations: ArrayLike, start: int, stop: int) -> np.ndarray:
    """ΔW over the time steps start, ..., stop − 1, shaped (realisation, step, mode)."""
    chosen = np.asarray(realisations)
    modes = len(study.basis)
    if study.shares_path:
        return np.tile(study.path(0).increments(start, stop), (len(chosen), 1, 1))
    if study.noise.increments or len(chosen) * modes < _MANY_STREAMS:
        return np.array([study.path(j).increments(start, stop) for j in chosen.tolist()])
    substeps = study.clock.substeps
    words = stream_words(study.noise.seed, chosen, modes, start * substeps, stop * substeps)
    fine = normals_from(words) * np.sqrt(study.noise.step or study.time.step)
    return summed(fine, substeps).transpose(0, 2, 1)


def sampled_paths(study: Study, realisations: np.ndarray) -> np.ndarray:
    """W at the study's samples, shaped (realisation, sample, mode)."""
    return running_sums(
        partial(increments_of, study, realisations),
        paths=len(realisations),
        modes=len(study.basis),
        substeps=study.clock.substeps,
        steps=study.clock.sample_steps,
    )


class Increments:
    """Reads ahead along the paths of some realisations, so that short requests are cheap."""

    def __init__(
        self, study: Study, realisations: Sequence[int], paths: Paths | None = None
    ) -> None:
        """`paths` take the place of the study's own."""
        self.realisations = realisations
        self._study = study
        self._paths = paths or partial(increments_of, study)
        self._first = 0  # the step at which `_ahead` begins
        self._ahead = np.empty((0, 0, 0))

    def __reduce__(self) -> tuple[Any, ...]:
        """What was read ahead can be read again."""
        return Increments, (self._study, self.realisations, self._paths)

    def __copy__(self) -> Increments:
        twin = Increments(self._study, self.realisations, self._paths)
        twin._first = self._first
        twin._ahead = self._ahead
        return twin

    def check(self, steps: int) -> None:
        """Refuse to go past what `noise.increments` gave."""
        study = self._study
        if not study.noise.increments:
            return
        has_paths = study.shares_path or max(self.realisations) < study.noise.realisations
        if steps > study.clock.steps or not has_paths:
            members = (
                "every member" if study.shares_path else f"{study.noise.realisations} member(s)"
            )
            raise InputError(
                f"noise.increments cover {members} up to "
                f"t = {study.time.end:g}. Beyond that, pass increments to advance"
            )

    def take(self, step: int, most: int) -> np.ndarray:
        """ΔW from that step on, shaped (member, step, mode): at least one step, if not `most`."""
        if not 0 <= step - self._first < self._ahead.shape[1]:
            self._read_from(step)
        return self._ahead[:, step - self._first :][:, :most]

    def _read_from(self, step: int) -> None:
        clock = self._study.clock
        values_each = min(_VALUES_EACH, _VALUES_IN_ALL // len(self.realisations))
        stop = step + max(1, values_each // clock.substeps // len(self._study.basis))
        if step < clock.steps:
            stop = min(stop, clock.steps)
        self._first = step
        self._ahead = self._paths(self.realisations, step, stop)
