"""The states of a batch. On particles, assigning u can leave members with several lengths."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np


class States:
    """A row for each member, padded to the longest. A member that has ended begins with NaN."""

    def __init__(self, array: np.ndarray, lengths: np.ndarray | None = None) -> None:
        self._array = array
        self._lengths = np.full(len(array), array.shape[1]) if lengths is None else lengths
        self._note_changes()

    def __len__(self) -> int:
        return len(self._array)

    def row(self, member: int) -> np.ndarray:
        return self._array[member, : self._lengths[member]]

    def take(self, members: np.ndarray) -> States:
        return States(self._array[members], self._lengths[members])

    def alike(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The live members of each length, and their states. Changes need `put` to count."""
        if self._is_whole:
            yield self.live, self._array
            return
        for length in np.unique(self._lengths[self.live]):
            members = self.live[self._lengths[self.live] == length]
            yield members, np.ascontiguousarray(self._array[members, :length])

    def put(self, members: np.ndarray, states: np.ndarray) -> None:
        if states is self._array:
            return
        if (lacking := states.shape[1] - self._array.shape[1]) > 0:
            self._array = np.pad(self._array, [(0, 0), (0, lacking)])
        self._array[members, : states.shape[1]] = states
        self._lengths[members] = states.shape[1]
        self._note_changes()

    def end(self, members: np.ndarray) -> None:
        self._array[members] = np.nan
        self._note_changes()

    def _note_changes(self) -> None:
        self.live = np.flatnonzero(~np.isnan(self._array[:, 0]))
        is_even = (self._lengths == self._array.shape[1]).all()
        self._is_whole = is_even and len(self.live) == len(self)
