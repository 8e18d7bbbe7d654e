"""The one time loop, which `solve`, `run` and a user's own script all drive."""

from __future__ import annotations

import copy
import numbers
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from parallel_sch import trust
from parallel_sch.diagnostics import Final, Sampled, declared
from parallel_sch.engines import Engine, StepStatus, engine_for
from parallel_sch.errors import AccuracyWarning, InputError
from parallel_sch.model.fields import Fields
from parallel_sch.model.outcome import Outcome, describe_failure
from parallel_sch.results.studies import StudyLike, as_study
from parallel_sch.simulation.arguments import (
    checked_increments,
    chosen_realisations,
    real,
    whole_numbers,
)
from parallel_sch.simulation.paths import Increments, Paths
from parallel_sch.simulation.states import States
from parallel_sch.study import Study, read_study

Arrays = dict[str, np.ndarray]

BLOCK_SECONDS = 0.1  # Signals and messages are attended to between blocks.


class Simulation:
    """Members at one strength and resolution, which you step yourself. No file is written.

    `solve` and `run` use this same loop, so all three give the same numbers. A member ends if it
    fails, or if it breaks on particles that stop. Its u is then NaN until you assign or select it.

    Args:
        study: The study, or anything that `load_study` can read.
        members: The number of members, by default 1. Member j has realisation j.
        strength: The strength of the noise, by default the study's first that is not zero.
        cells: The resolution, by default the study's finest.
        realisations: The realisation of each member, in place of `members`.
    """

    step: int
    """The number of steps that have been taken."""
    x: np.ndarray
    """The points at which `u` is given."""
    _origin: tuple[int, States]  # since when, and from what, the wave has been left to itself

    def __init__(
        self,
        study: StudyLike,
        members: int | None = None,
        *,
        strength: float | None = None,
        cells: int | None = None,
        realisations: Sequence[int] | None = None,
    ) -> None:
        chosen = chosen_realisations(members, realisations)
        study = narrowed(as_study(study), strength, cells)
        engine = engine_for(study)(study, study.domain.cells[0])
        self._start(engine, study.starts.normals(chosen), chosen)
        for issue in trust.foreseen(study):
            warnings.warn(issue.text, AccuracyWarning, stacklevel=2)

    @classmethod
    def from_normals(cls, engine: Engine, normals: np.ndarray) -> Simulation:
        """Members with those starts, on the first paths of the engine's study."""
        simulation = cls.__new__(cls)
        simulation._start(engine, normals, range(len(normals)))
        return simulation

    def _start(self, engine: Engine, normals: np.ndarray, realisations: Sequence[int]) -> None:
        states = engine.initial_states(normals)
        self._begin(
            engine, states, np.full(len(states), engine.study.noise.strengths[0]), realisations, 0
        )
        self._normals, self._origin = normals, (0, States(states.copy()))
        invalid = np.isnan(states[:, 0])
        self._fates.reason[invalid], self._fates.failed[invalid] = Outcome.BAD_DRAW, 0
        self._warn_of_failures(invalid)

    @classmethod
    def from_states(
        cls,
        engine: Engine,
        states: np.ndarray,
        strengths: np.ndarray,
        realisations: Sequence[int],
        step: int,
        paths: Paths | None = None,
        first_block: int = 1,
    ) -> Simulation:
        """For a run: any members, as they are after `step` steps. `states` advances in place.

        `first_block` is the steps in the first block. Later ones follow from how long that took.
        """
        simulation = cls.__new__(cls)
        simulation._begin(engine, states, strengths, realisations, step)
        simulation._increments = Increments(engine.study, realisations, paths)
        simulation._block = first_block
        return simulation

    def _begin(
        self,
        engine: Engine,
        states: np.ndarray,
        strengths: np.ndarray,
        realisations: Sequence[int],
        step: int,
    ) -> None:
        self.study, self.step, self.x = engine.study, step, engine.study.grid(engine.cells)
        self._engine, self._states, self._strengths = engine, States(states), strengths
        self._increments = Increments(self.study, realisations)
        self.realisations = realisations
        self._fates = StepStatus.none(len(states))
        self._block, self._is_assigned = 1, False
        self._lent: tuple[np.ndarray, np.ndarray] | None = None  # u as handed out, and a copy

    def __repr__(self) -> str:
        return f"<Simulation of {len(self)} member(s) at t = {self.t:g}>"

    def __len__(self) -> int:
        return len(self._states)

    @property
    def t(self) -> float:
        """The time now."""
        return float(self.study.clock.times(np.array([self.step]))[0])

    @property
    def u(self) -> np.ndarray:
        """The waves now, shaped (member, x). You may assign it, or edit it before the next step.

        A change to one member does not affect the others. On `particles`, a rescaling or a small
        change keeps the member's particles. Any other wave starts again from particles at `x`.
        """
        if self._lent is None:
            u = self._measured(lambda fields: {"u": fields.on_grid(len(self.x))})["u"]
            self._lent = u, u.copy()
        return self._lent[0]

    @u.setter
    def u(self, values: ArrayLike) -> None:
        shape, given = (len(self), len(self.x)), real("u", values)
        try:
            u = np.broadcast_to(given, shape).copy()
        except ValueError:
            raise InputError(f"u must be real and shaped {shape}, or {shape[1:]} for all") from None
        self._lent = u, self.u if self._lent is None else self._lent[1]
        self._take_edits()

    @property
    def live(self) -> np.ndarray:
        """The indices of the members that have not ended."""
        self._take_edits()
        return self._states.live

    @property
    def fates(self) -> StepStatus:
        """A new object whenever a step has changed it."""
        return self._fates

    @property
    def breaking_time(self) -> np.ndarray:
        """When each member first broke, or NaN if it has not. Only `particles` can tell."""
        return self._fates.broke * self.study.time.step

    @property
    def failures(self) -> list[str | None]:
        """Why each member failed, or None if it has not."""
        times = self._fates.failed * self.study.time.step
        return [
            describe_failure(reason, time, self.study.starts.describe(z)) if reason else None
            for reason, time, z in zip(self._fates.reason, times, self._normals, strict=True)
        ]

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        """The value that each member drew for each random parameter."""
        return self.study.starts.parameters(self._normals)

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the members as they now are, each with its remedy.

        They come from comparing the wave now with the wave at the start, or at your last change.
        """
        series = partial(_all_of, declared(self.study, Sampled, everything=True))
        final = partial(_all_of, declared(self.study, Final, everything=True))
        now, (step, states) = self._measured(series) | self._measured(final), self._origin
        first = self._measured(series, states)
        values = now | {name: np.stack([first[name], now[name]], axis=1) for name in first}
        values["u_start"] = self._measured(final, states)["u_final"]
        values |= {"failure_reason": self._fates.reason, "breaking_time": self.breaking_time}
        times = np.array([step, self.step]) * self.study.time.step
        evidence = trust.Evidence(self.study, self._strengths[0], times, values, self._is_assigned)
        return trust.sentences(trust.issues_in(evidence))

    def advance(self, steps: int | None = None, *, increments: ArrayLike | None = None) -> None:
        """Step every member along its own path, which goes on past `time.end`.

        Args:
            steps: The number of steps, by default 1.
            increments: Your own increments ΔW to use, of variance `time.step`, shaped
                (member, step, mode). The strength multiplies them.
        """
        if increments is not None:
            increments = checked_increments(increments, len(self), steps, len(self.study.basis))
            steps = increments.shape[1]
        steps = 1 if steps is None else steps
        if not (isinstance(steps, numbers.Integral) and steps >= 0):
            raise InputError(f"steps must be a whole number, 0 or more; it is {steps}")

        self._take_edits()
        failed_before = self._fates.reason != 0
        for _ in self.blocks(steps, increments):
            pass
        self._warn_of_failures((self._fates.reason != 0) & ~failed_before)

    def _warn_of_failures(self, has_failed: np.ndarray) -> None:
        if len(failed := np.flatnonzero(has_failed)):
            message = f"{len(failed)} member(s) failed. In the first, {self.failures[failed[0]]}"
            warnings.warn(message, RuntimeWarning, stacklevel=3)

    def blocks(self, steps: int, increments: np.ndarray | None = None) -> Iterator[int]:
        """Advance in blocks of about a tenth of a second, yielding the member-steps of each.

        The caller may stop at any yield. How the steps fall into blocks never affects the results.
        """
        first, last, comm = self.step, self.step + steps, self._engine.comm
        if increments is None:
            self._increments.check(last)
        while self.step < last and len(live := self.live):
            began, most = time.perf_counter(), min(self._block, last - self.step)
            if increments is None:
                dw = self._increments.take(self.step, most)
            else:
                dw = increments[:, self.step - first :][:, :most]
            self._advance_block(self._strengths[:, None, None] * dw)

            seconds = max(time.perf_counter() - began, 1e-9)
            if comm is not None and comm.size > 1:
                seconds = comm.bcast(seconds)  # Ranks that share a mesh keep in step.
            self._block = max(1, min(4 * self._block, int(dw.shape[1] * BLOCK_SECONDS / seconds)))
            yield dw.shape[1] * len(live)
        self.step = last

    def at(self, x: ArrayLike) -> np.ndarray:
        """Evaluate u at any points. The result is shaped (member, point)."""
        points = np.atleast_1d(real("x", x))
        if points.ndim != 1 or not np.isfinite(points).all():
            raise InputError("x must be a list of finite positions")
        return self._measured(lambda fields: {"u": fields.at(points)})["u"]

    def diagnostics(self) -> dict[str, np.ndarray]:
        """Measure each series now, such as "energy". Each array has a row for each member."""
        return self._measured(partial(_all_of, declared(self.study, Sampled)))

    def select(self, indices: ArrayLike) -> None:
        """Resample, as a particle filter does. The number of members may change.

        Member j takes the state of member `indices[j]`, and keeps its own path.
        """
        chosen = whole_numbers("indices", indices, len(self))
        self._take_edits()
        if len(chosen) != len(self):
            after = max(self.realisations) + 1
            more = range(after, after + len(chosen) - len(self))
            self.realisations = [*self.realisations[: len(chosen)], *more]
            self._increments = Increments(self.study, self.realisations)
        self._normals = self._normals[chosen]
        self._states, self._strengths = self._states.chosen(chosen), self._strengths[chosen]
        self._fates, self._lent = StepStatus(*(values[chosen] for values in self._fates)), None
        self._origin = self._origin[0], self._origin[1].chosen(chosen)

    def retire(self, members: np.ndarray) -> None:
        """End those members here, as nothing more is wanted of them."""
        self._states.end(members)

    def copy(self) -> Simulation:
        """Make an independent simulation in the same state, on the same paths."""
        self._take_edits()
        twin = Simulation.__new__(Simulation)
        vars(twin).update(vars(self), _increments=copy.copy(self._increments))
        twin._lent = None
        twin.select(np.arange(len(self)))
        return twin

    __copy__ = copy

    def __getstate__(self) -> dict[str, Any]:
        self._take_edits()
        return vars(self) | {"_lent": None}

    def _advance_block(self, kicks: np.ndarray) -> None:
        for members, states in list(self._states.alike()):
            own = kicks if len(members) == len(self) else kicks[members]
            fates = self._engine.advance(states, own, self.step, self._strengths[members])
            self._states.put(members, states)
            if fates.any():
                reason, failed, broke = (values.copy() for values in self._fates)
                reason[members], failed[members] = fates.reason, fates.failed
                broke[members] = np.fmin(broke[members], fates.broke)
                stopped = np.isfinite(fates.broke) & self.study.solver.stops_at_breaking
                self._states.end(members[stopped | (fates.reason != 0)])
                self._fates = StepStatus(reason, failed, broke)
        self.step, self._lent = self.step + kicks.shape[1], None

    def _measured(self, measure: Callable[[Fields], Arrays], of: States | None = None) -> Arrays:
        """New arrays with a row for every member, which is NaN where it has nothing."""
        self._take_edits()
        parts = list((self._states if of is None else of).alike())
        parts = parts or [(np.empty(0, int), self._engine.initial_state()[None])]  # for the shapes
        found = [(members, measure(self._engine.fields(states))) for members, states in parts]
        result = {}
        for name in found[0][1]:
            shape = max(values[name].shape[1:] for _, values in found)
            result[name] = np.full((len(self), *shape), np.nan)
            for members, values in found:
                part = values[name][: len(members)]
                place: Any = members, *map(slice, part.shape[1:])
                result[name][place] = part
        return result

    def _take_edits(self) -> None:
        """Give new states to the members whose u was changed. The others are left alone."""
        if self._lent is None:
            return
        u, before = self._lent
        edited = ~((u == before) | (np.isnan(u) & np.isnan(before))).all(axis=1)
        if not edited.any():
            return
        if not np.isfinite(u[edited]).all():
            self._lent = None
            raise InputError("u must be finite")
        for member in np.flatnonzero(edited).tolist():
            old = self._states.row(member)
            state = None if np.isnan(old[0]) else self._engine.nudged(old, u[member])
            if state is None:
                state = self._engine.state_for(u[member])
                for values, fresh in zip(self._fates, StepStatus.none(1), strict=True):
                    values[member] = fresh[0]
            self._states.put(np.array([member]), state[None])
        before[edited], self._is_assigned = u[edited], True
        self._origin = self.step, self._states.chosen(np.arange(len(self)))


def narrowed(study: Study, strength: float | None, cells: int | None, **more: Any) -> Study:
    """The study at one strength and one resolution: by default the first noisy and the finest."""
    if strength is None:
        strength = next(filter(None, study.noise.strengths), 0.0)
    cells = max(study.domain.cells) if cells is None else cells
    return read_study(study, {"noise.strengths": [strength], "domain.cells": [cells]} | more)


def _all_of(declarations: Sequence[Sampled | Final], fields: Fields) -> Arrays:
    return {
        name: values
        for declaration in declarations
        for name, values in zip(declaration.descriptions, declaration.measure(fields), strict=True)
    }
