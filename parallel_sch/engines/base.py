"""What every engine must do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from parallel_sch.model.fields import Field, MeshField
from parallel_sch.model.outcome import Outcome
from parallel_sch.model.projection import nodes

if TYPE_CHECKING:
    from mpi4py import MPI

    from parallel_sch.study import Study

TOLERANCE = 1e-11  # The error that a step's nonlinear solve may leave, relative to the size of u.
MAX_ITERATIONS = 60
FROZEN_ITERATIONS = 4  # A step that needs more is a hard one, and its matrix is built again.


class Ending(NamedTuple):
    """Why a member can go no further, and when, counted in steps from the start of the block."""

    outcome: Outcome
    steps: float


class Engine(ABC):
    """Advances members of one study at one resolution.

    A member's state is a flat array of floats that holds all there is to know of it: advancing a
    copy, on another rank or in other company, must give the same result. An engine is built once
    for each resolution and then reused for any number of members. Every rank of `comm` makes the
    same calls with the same arguments, and gets the same answers.
    """

    mesh_free: ClassVar[bool] = False
    """Whether `cells` counts particles, so that Π and ω have no meaning."""

    shares_resolution: ClassVar[bool] = False
    """Whether `comm` may hold more than one rank."""

    def __init__(self, study: Study, cells: int, comm: MPI.Intracomm | None = None) -> None:
        self.study, self.cells, self.comm = study, cells, comm

    @classmethod
    def batch_size(cls) -> int:
        """The number of members that it is best to advance together. `advance` gets no more."""
        return 1

    @classmethod  # noqa: B027
    def check(cls, study: Study) -> None:
        """Raise InputError if this engine cannot run `study`."""

    @abstractmethod
    def initial_state(self) -> np.ndarray:
        """The state at t = 0, as a new array."""

    @abstractmethod
    def advance(self, states: Sequence[np.ndarray], kicks: np.ndarray) -> list[Ending | None]:
        """Advance each state, in place, through a block of steps.

        `kicks` is strength × ΔW, shaped (member, step, mode). A member that cannot finish the
        block gets an Ending, and must not disturb the others.
        """

    @abstractmethod
    def field(self, state: np.ndarray) -> Field:
        """The velocity that a state stands for."""


class MeshEngine(Engine):
    """An engine for the finite element scheme. A state is u at x = 0, L/N, 2L/N, ..."""

    def __init__(self, study: Study, cells: int, comm: MPI.Intracomm | None = None) -> None:
        super().__init__(study, cells, comm)
        self.modes = study.noise_modes(nodes(cells, study.domain.length))
        """Ξ, Ξ_x and Ξ_xx at strength 1, shaped (derivative, mode, node)."""
        self._start = study.profile.projected(cells)

    def initial_state(self) -> np.ndarray:
        return self._start.copy()

    def field(self, state: np.ndarray) -> Field:
        return MeshField(state, self.study.domain.length, self.study.domain.alpha)
