"""Turns a profile into particles, and hands each member to the form of the equations that suits it.

A state holds the unknowns of plain.py. One that may go through collisions has room for those of
regular.py, changes to them as it nears its first, and says in its last number which it holds.
After that core come the labels of peakons that were drawn at random, and under constant noise the
distance that the noise has moved the whole wave.
"""

from __future__ import annotations

import functools
import warnings
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from parallel_sch.engines.base import Engine, Fates
from parallel_sch.engines.catalogue import labels_in_state, particle_count
from parallel_sch.engines.lanes import as_lanes
from parallel_sch.engines.particles import kernel, nudging, plain, regular
from parallel_sch.engines.particles.noise_table import noise_table
from parallel_sch.engines.particles.shared import (
    NEARS_COLLISION,
    PLAIN,
    REGULAR,
    Setting,
    Work,
    work_arrays,
)
from parallel_sch.errors import InputWarning
from parallel_sch.jit import check_processor, compiled, vector_bits
from parallel_sch.model.peakon_fields import Labels, PeakonFields
from parallel_sch.model.peakons import gaps_between, momenta
from parallel_sch.model.profiles import Profile

if TYPE_CHECKING:
    from mpi4py import MPI

    from parallel_sch.study import Study

_TAIL = 1e-3  # Where |u| is under this share of its height.


class ParticleEngine(Engine):
    def __init__(self, study: Study, cells: int, comm: MPI.Intracomm | None = None) -> None:
        super().__init__(study, cells, comm)
        length, breaking = study.domain.length, study.solver.breaking
        table = noise_table(study.noise_modes, length)
        self._setting = Setting(
            particles=particle_count(study, cells),
            length=length,
            alpha=study.domain.alpha,
            dt=study.time.step,
            stretch=study.solver.stretch,
            pieces=table.shape[1],
            table=as_lanes(table.reshape(-1, table.shape[2])),
            varies=not study.has_constant_noise,
            stops=breaking == "stop",
            dissipates=breaking == "dissipate",
        )
        self._labels, self._translates = labels_in_state(study), study.has_constant_noise
        self._tail = self._labels + self._translates
        self._speeds = table[:, 0, 0]  # of constant modes
        self._last_effort = np.empty(0, np.int64)
        # Kept from block to block: fresh memory would cost a page fault every few particles.
        self._work = functools.lru_cache(maxsize=4)(self._allocate)

    @classmethod
    def batch_size(cls) -> int:
        """Several for each lane, so that members which need more sub-steps can be evened out."""
        return 8 * vector_bits() // 64

    @classmethod
    def check(cls, study: Study, comm: MPI.Intracomm | None = None) -> None:
        """Warn of momentum of the other sign that is only a flaw in the profile's tails."""
        check_processor()
        if study.initial.peakons or study.solver.breaking != "stop":
            return
        p, q = study.profile.particles(min(max(study.domain.cells), 4000))
        if p.min() >= 0 or p.max() <= 0:
            return
        u = np.abs(study.profile.velocity(q))
        trace = np.where(p * p.sum() < 0, np.abs(p), 0)
        share, is_long = trace.sum() / (abs(p.sum()) or 1), u.max() * study.time.end > q[-1] / 2
        in_tails = trace[u > _TAIL * u.max()].sum() < 0.1 * trace.sum()
        if in_tails and share > (1e-11 if is_long else 1e-7):
            message = (
                f"the profile has a trace of momentum of the other sign in its tails, near "
                f"x = {q[trace.argmax()]:.4g}. The wave can break there, and particles then stop. "
                'Give the profile as initial.m, or set solver.breaking = "conserve"'
            )
            warnings.warn(message, InputWarning, stacklevel=2)

    def start(self, profile: Profile) -> np.ndarray:
        p, q = profile.particles(self.cells, graded=self.study.solver.spacing == "graded")
        order = np.argsort(q % self._setting.length)
        state = self._states(p[None, order], q[order] % self._setting.length)[0]
        return np.concatenate([state, self._tracking(q)[: self._labels], [0] * self._translates])

    def state_for(self, u: np.ndarray) -> np.ndarray:
        x = self.study.grid(self.cells)
        state = self._states(momenta(x, u[None], self._setting.length, self._setting.alpha), x)[0]
        return np.append(state, np.zeros(self._tail))

    def nudged(self, state: np.ndarray, u: np.ndarray) -> np.ndarray | None:
        x, old = self.study.grid(self.cells), self._core(state[None])[0]
        core = nudging.nudged(old, self.fields(state[None]), x, u, self._setting.stops)
        return None if core is None else np.append(core, state[len(core) :])

    def advance(
        self,
        states: np.ndarray,
        kicks: np.ndarray,
        first_step: int = 0,
        strengths: np.ndarray | None = None,
    ) -> Fates:
        core = self._core(states)
        if self._translates:
            core = np.ascontiguousarray(self._distinct(core))
            # The noise is then no part of the core, so members that began alike stay alike.
            moves = functools.reduce(np.add, (kicks * self._speeds).transpose(2, 0, 1))
            states[:, -1] = np.cumsum(np.column_stack([states[:, -1], moves]), axis=1)[:, -1]
            own = self._advance(core, np.zeros((len(core), kicks.shape[1], 1)), first_step)
            fates = Fates(*(values.repeat(len(states) // len(core)) for values in own))
        else:
            fates = self._advance(core, kicks, first_step)
        if core is not states:
            states[:, : core.shape[1]] = core
        return fates

    def _advance(self, states: np.ndarray, kicks: np.ndarray, first_step: int) -> Fates:
        members, setting = len(states), self._setting_for(states)
        step, verdict, effort = np.zeros((3, members), np.int64)
        progress = kernel.Progress(
            step, np.full(members, setting.dt), verdict, np.full(members, np.nan), effort
        )
        kicks = np.ascontiguousarray(kicks)

        def advance_in(form: ModuleType, rows: np.ndarray) -> None:
            if len(rows):
                if len(self._last_effort) == members > 1:  # The slowest first, or they end alone.
                    rows = rows[np.argsort(-self._last_effort[rows])]
                width = _width(members)  # Each width must be compiled, so stragglers get no other.
                variant = f"{form.__name__.rpartition('.')[2]}_{width}"
                work = self._work(form, setting.particles, width)
                advance = compiled(kernel.advance, variant, form=form)
                advance(setting, work, states, rows, kicks, first_step, progress)

        advance_in(plain, np.arange(members) if setting.stops else self._plain_rows(states))
        if not setting.stops:
            if len(nearing := np.flatnonzero(verdict == NEARS_COLLISION)):
                states[nearing] = self._ready_to_collide(states[nearing], _width(members))
            advance_in(regular, np.flatnonzero(states[:, -1] != PLAIN))

        self._last_effort = effort
        reason = np.maximum(verdict, 0).astype("i1")
        failed = np.full(members, np.nan)
        if reason.any():
            failed[reason > 0] = (first_step + step + 1 - progress.left / setting.dt)[reason > 0]
        return Fates(reason, failed, progress.broke)

    def fields(self, states: np.ndarray) -> PeakonFields:
        tail, states = states[:, states.shape[1] - self._tail :], self._core(states)
        setting, distinct = self._setting_for(states), self._distinct(states)
        count, width = setting.particles, _width(len(distinct))
        if setting.stops:
            unknowns = self._regularised(distinct, width)
        else:
            unknowns = distinct
            if len(rows := self._plain_rows(distinct)):
                unknowns = distinct[:, : regular.rows(count)].copy()
                unknowns[rows] = self._regularised(distinct[rows], width)
        if self._translates:
            unknowns = unknowns[:, : regular.rows(count)].repeat(len(states) // len(distinct), 0)
            unknowns[:, :count] += tail[:, -1:]
        tracked = None
        if count == len(self.study.initial.peakons or ()):
            labels = tail[:, : self._labels] if self._labels else self._own_labels[None]
            tracked = Labels(labels[:, :count].astype(int), labels[:, count:])
        u = unknowns[:, count : 2 * count]
        return PeakonFields(u, setting.length, setting.alpha, unknowns, tracked)

    def _tracking(self, q: np.ndarray) -> np.ndarray:
        """Of peakons as they were given: the index of each in a state, and its whole laps."""
        inside = q % self._setting.length
        return np.append(np.argsort(np.argsort(inside)), q - inside)

    @functools.cached_property
    def _own_labels(self) -> np.ndarray:
        return self._tracking(self.study.profile.particles(self.cells)[1])

    def _core(self, states: np.ndarray) -> np.ndarray:
        core = states[:, : states.shape[1] - self._tail] if self._tail else states
        return core.copy() if self._labels and not self._translates else core

    def _distinct(self, cores: np.ndarray) -> np.ndarray:
        """One for all, if constant noise has left them alike."""
        return cores[:1] if self._translates and (cores == cores[0]).all() else cores

    def _states(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        count = len(q)
        states = np.zeros((len(p), (2 if self._setting.stops else 5) * count + 1))
        states[:, :count] = p
        states[:, count : 2 * count] = gaps_between(q, self._setting.length)
        states[:, 2 * count] = q[0]
        return states

    def _setting_for(self, states: np.ndarray) -> Setting:
        """Assigning u can change the number of particles."""
        count = states.shape[1] // (2 if self._setting.stops else 5)
        is_same = count == self._setting.particles
        return self._setting if is_same else self._setting._replace(particles=count)

    @staticmethod
    def _plain_rows(states: np.ndarray) -> np.ndarray:
        return np.flatnonzero(states[:, -1] == PLAIN)

    def _ready_to_collide(self, states: np.ndarray, width: int) -> np.ndarray:
        p = states[:, : self._setting_for(states).particles]
        following = np.roll(p, -1, axis=1)
        # A particle with no momentum, if it lies between, is swept up in the collision.
        marks = (p >= 0) & (following <= 0) & (p != following)
        return np.hstack([self._regularised(states, width), marks, np.full((len(p), 1), REGULAR)])

    def _regularised(self, states: np.ndarray, width: int) -> np.ndarray:
        setting, states = self._setting_for(states), np.ascontiguousarray(states)
        result = np.empty((len(states), regular.rows(setting.particles)))
        work, room = (self._work(form, setting.particles, width) for form in (plain, regular))
        compiled(kernel.regularise, str(width))(setting, work, room.trial, states, result)
        return result

    def _allocate(self, form: ModuleType, count: int, width: int) -> Work:
        return work_arrays(self._setting._replace(particles=count), form.rows(count), width)


def _width(members: int) -> int:
    return 1 if members == 1 else vector_bits() // 64
