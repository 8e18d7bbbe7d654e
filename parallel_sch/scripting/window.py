"""The noise of some steps, which stays on the ranks that hold its members."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parallel_sch.errors import InputError
from parallel_sch.model.noise.philox import stream_words
from parallel_sch.model.noise.quantiles import many_normals
from parallel_sch.notebook import Documented
from parallel_sch.runtime.mpi import together
from parallel_sch.scripting.arguments import Seed, checked_key, checked_mask, whole_numbers
from parallel_sch.scripting.meetings import Arguments
from parallel_sch.scripting.placement import Placement

_VALUES_AT_ONCE = 2**15  # that are drawn. More would leave the cache.


class NoiseWindow(Documented):
    """Every member's ΔW over some steps, as `Simulation.draw` makes it and `advance` takes it.

    It does what a Metropolis move of the noise needs, and no rank draws or holds more than its own
    members' part. `numpy.asarray` gives all of it to read, shaped (member, step, mode).
    """

    _supported = "shape select jittered accept"

    def __init__(self, placement: Placement, own: np.ndarray, deviation: float) -> None:
        self._placement = placement
        self._own = own
        self._deviation = deviation
        self._name = f"noise {placement.groups.meeting.next_number()}"

    @classmethod
    def drawn(
        cls, placement: Placement, shape: tuple[int, ...], deviation: float, key: int
    ) -> NoiseWindow:
        """Draw increments of one shape for each member."""
        with together(placement.groups.world):
            own = _normals(key, placement.own, shape, deviation)
        return cls(placement, own, deviation)

    def __repr__(self) -> str:
        return f"<NoiseWindow shaped {self.shape}>"

    def __len__(self) -> int:
        return len(self._placement)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        self._agree("asarray", dict)
        whole = np.array(self._placement.gathered(lambda: {"dW": self._own})["dW"], dtype)
        whole.flags.writeable = bool(copy)  # A write to what seems to be a view would be lost.
        return whole

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of members, of increments for each, and of modes."""
        return len(self), *self._own.shape[1:]

    def select(self, indices: ArrayLike) -> None:
        """Resample, so that member j takes the noise of member `indices[j]`."""

        def read() -> Arguments:
            return {"indices": whole_numbers("indices", indices, len(self))}

        sources = self._agree("select", read)["indices"]
        placement = self._placement.of_copies(sources)
        self._own = self._placement.copied(self._own, sources, placement)
        self._placement = placement

    def jittered(self, size: float, seed: Seed) -> NoiseWindow:
        """Propose √(1 − size²) times this noise, plus `size` times a fresh one.

        That is the preconditioned Crank-Nicolson proposal of Cotter, Roberts, Stuart and White
        (2013). It keeps the noise's own law, so the likelihood alone decides whether to accept it.

        Args:
            size: The size of the move, from 0 to 1.
            seed: A whole number or a NumPy generator, for the fresh noise.
        """

        def read() -> Arguments:
            if not (isinstance(size, int | float | np.number) and 0 <= size <= 1):
                raise InputError(f"size must be a number from 0 to 1; it is {size!r:.80}")
            return {"size": float(size), "seed": checked_key(seed)}

        share, key = self._agree("jittered", read).values()
        with together(self._placement.groups.world):
            members = self._placement.own
            kept = math.sqrt(1 - share**2), self._own
            own = _normals(key, members, self.shape[1:], share * self._deviation, kept)
        return NoiseWindow(self._placement, own, self._deviation)

    def accept(self, proposal: NoiseWindow, where: ArrayLike) -> None:
        """Take the noise of a proposal for the members at which `where` is true."""

        def read() -> Arguments:
            is_like = isinstance(proposal, NoiseWindow) and proposal.shape == self.shape
            if not (is_like and proposal.is_held_like(self._placement)):
                raise InputError(
                    f"the proposal must be a NoiseWindow shaped {self.shape}, on the same ranks; "
                    f"it is {proposal!r:.80}"
                )
            return {"where": checked_mask("where", where, len(self))}

        is_taken = self._agree(f"accept of {name_of(proposal)}", read)["where"]
        rows = np.flatnonzero(self._placement.own_rows(is_taken))
        self._own[rows] = proposal.rows_for(self._placement)[rows]

    def is_held_like(self, placement: Placement) -> bool:
        return placement.groups is self._placement.groups

    def rows_for(self, placement: Placement) -> np.ndarray:
        """Give this rank the rows of the members that it holds in a placement on the same ranks."""
        if np.array_equal(placement.holders, self._placement.holders):
            return self._own
        return self._placement.copied(self._own, np.arange(len(self)), placement)

    def _agree(self, call: str, read: Callable[[], Arguments]) -> Arguments:
        return self._placement.groups.meeting.agree(f"{call} on {self._name}", read)


def _normals(
    key: int,
    members: np.ndarray,
    shape: tuple[int, ...],
    deviation: float,
    added: tuple[float, np.ndarray] | None = None,
) -> np.ndarray:
    """Draw from the stream of the key and each member's number, and add a multiple of an array."""
    size = math.prod(shape)
    at_once = max(1, _VALUES_AT_ONCE // size)
    found = np.empty((len(members), *shape))
    for first in range(0, len(members), at_once):
        rows = slice(first, first + at_once)
        words = stream_words(key, members[rows], 1, 0, size)
        found[rows] = many_normals(words, deviation).reshape(-1, *shape)
        if added:
            found[rows] += added[0] * added[1][rows]
    return found


def name_of(noise: object) -> str:
    """Name a window in a call, so that ranks which pass different ones are refused."""
    return noise._name if isinstance(noise, NoiseWindow) else "an array"
