"""The Brownian increments of many members, read ahead so that short requests are cheap."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.study import Study

Paths = Callable[[Sequence[int], int, int], np.ndarray]
"""To stand in place of `Study.increments`."""

_VALUES_EACH, _VALUES_IN_ALL = 2**15, 2**20


class Increments:
    def __init__(
        self, study: Study, realisations: Sequence[int], paths: Paths | None = None
    ) -> None:
        self._study, self._realisations, self._paths = study, realisations, paths
        self._first, self._ahead = 0, np.empty((0, 0, 0))

    def __reduce__(self) -> tuple[Any, ...]:
        """What was read ahead can be read again."""
        return Increments, (self._study, self._realisations, self._paths)

    def __copy__(self) -> Increments:
        twin = Increments(self._study, self._realisations, self._paths)
        twin._first, twin._ahead = self._first, self._ahead
        return twin

    def check(self, steps: int) -> None:
        """Refuse to go past what `noise.increments` gave."""
        study = self._study
        if study.noise.increments and (
            steps > study.clock.steps or max(self._realisations) >= study.noise.realisations
        ):
            raise InputError(
                f"noise.increments cover {study.noise.realisations} member(s) up to "
                f"t = {study.time.end:g}. Beyond that, pass increments to advance"
            )

    def take(self, step: int, most: int) -> np.ndarray:
        """ΔW from that step on, shaped (member, step, mode): at least one step, if not `most`."""
        if not 0 <= step - self._first < self._ahead.shape[1]:
            study, modes = self._study, len(self._study.basis)
            each = (
                min(_VALUES_EACH, _VALUES_IN_ALL // len(self._realisations)) // study.clock.substeps
            )
            stop = step + max(1, each // modes)
            stop = min(stop, study.clock.steps) if step < study.clock.steps else stop
            self._first = step
            self._ahead = (self._paths or study.increments)(self._realisations, step, stop)
        return self._ahead[:, step - self._first :][:, :most]
