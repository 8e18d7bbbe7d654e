"""Hands each member to the form of the equations that suits it, with the spares that it needs.

Every member begins in the form of canonical.py. One that may go through collisions changes to that
of regularised.py as it nears its first.
"""

import functools
from types import ModuleType

import numpy as np

from parallel_sch.engines.base import StepStatus
from parallel_sch.engines.catalogue import particle_count
from parallel_sch.engines.particles import canonical, kernel, regularised
from parallel_sch.engines.particles.noise_table import count_pieces, noise_table
from parallel_sch.engines.particles.states import StateLayout
from parallel_sch.engines.particles.workspace import (
    CANONICAL,
    GAIN,
    GOES_ON,
    NEARS_COLLISION,
    NEEDS_SPARES,
    REGULARISED,
    VELOCITY,
    ParticleSetting,
    ParticleWork,
    work_arrays,
)
from parallel_sch.jit import compiled, flag, vector_bits
from parallel_sch.model.outcome import Outcome
from parallel_sch.study import Study

_MAX_SUBSTEPS = 10_000  # in one step
_SUBSTEPS_PER_GAP = 4  # more, as each gap may close
_WIDEST = 2  # times L / cells. Half of such a gap is as wide as the gaps at the start.
# Spares join the work in lots, so that its arrays are seldom made anew.
_LOTS = 16  # in `cells` particles
_LEAST_LOT = 4


class Stepper:
    """Steps the cores of one study, at one resolution."""

    def __init__(self, study: Study, cells: int, layout: StateLayout) -> None:
        pieces = count_pieces(study, cells)
        table, modes, fields = noise_table(study, pieces)
        particles = particle_count(study, cells)
        self._setting = ParticleSetting(
            particles=particles,
            length=study.domain.length,
            alpha=study.domain.alpha,
            dt=study.clock.piece,
            stretch=study.solver.stretch,
            pieces=pieces,
            table=table,
            modes=modes,
            fields=fields,
            has_velocity=bool(fields[VELOCITY].entries),
            has_terms=flag(any(field.entries for field in fields[GAIN:])),
            has_source=study.has_source,
            widest=_WIDEST * study.domain.length / cells,
            most_substeps=_MAX_SUBSTEPS + _SUBSTEPS_PER_GAP * particles,
            stops=study.solver.stops_at_breaking,
            dissipates=study.solver.breaking == "dissipate",
        )
        self._layout = layout
        self._lot = max(cells // _LOTS, _LEAST_LOT)
        self._last_substeps = np.empty(0, np.int64)
        # Kept from block to block: fresh memory would cost a page fault every few particles.
        self._work = functools.lru_cache(maxsize=6)(self._allocate)

    def advance(self, cores: np.ndarray, increments: np.ndarray, first_step: int) -> StepStatus:
        """Advance contiguous cores in place."""
        members = len(cores)
        dt = self._setting.dt
        step, status, substeps, in_step, spares = np.zeros((5, members), np.int64)
        remaining = np.full(members, dt)
        broke = np.full(members, np.nan)
        progress = kernel.Clocks(step, remaining, status, broke, substeps, in_step, spares)
        if self._setting.has_source:
            self._advance_with_spares(cores, increments, first_step, progress)
        else:
            self._advance_rows(cores, np.arange(members), increments, first_step, progress)
        self._last_substeps = substeps

        reason = np.maximum(status, 0).astype("i1")
        failed = np.full(members, np.nan)
        if reason.any():
            failed = np.where(reason, first_step + step + 1 - remaining / dt, np.nan)
        return StepStatus(reason, failed, broke)

    def trimmed(self, cores: np.ndarray, least: int = 0) -> np.ndarray:
        """Leave out all but a few of the spares of some cores, but keep `least` particles."""
        if not self._setting.has_source:
            return cores
        room = self._layout.particles(cores)
        in_use = room - self._layout.spares(cores).min()
        lots = max(in_use + self._lot // 2, least) // self._lot + 1
        return self._layout.resized(cores, min(lots * self._lot, room))

    def regularised(self, cores: np.ndarray, members: int) -> np.ndarray:
        """Find q, u, r and b, from cores in canonical form that are among so many `members`."""
        width = _width(members)
        setting = self._setting_for(cores)
        work = self._work(canonical, setting.particles, width)
        room = self._work(regularised, setting.particles, width).trial
        result = np.empty((len(cores), regularised.rows(setting.particles)))
        regularise = compiled(kernel.regularise, self._variant(width))
        regularise(setting, work, room, np.ascontiguousarray(cores), result)
        return result

    def _advance_with_spares(
        self, cores: np.ndarray, increments: np.ndarray, first_step: int, progress: kernel.Clocks
    ) -> None:
        """Work on few of the spares, and go on with more whenever a member runs out of them."""
        room = self._layout.particles(cores)
        rows = np.arange(len(cores))
        count = 0
        while len(rows) and count < room:
            progress.status[rows] = GOES_ON
            trimmed = self.trimmed(cores, least=count)
            count = self._layout.particles(trimmed)
            progress.spares[:] = self._layout.spares(trimmed)
            self._advance_rows(trimmed, rows, increments, first_step, progress)
            self._layout.resized(trimmed, room, into=cores)
            rows = np.flatnonzero(progress.status == NEEDS_SPARES)
        progress.status[rows] = Outcome.TOO_MANY_PARTICLES

    def _advance_rows(
        self,
        cores: np.ndarray,
        rows: np.ndarray,
        increments: np.ndarray,
        first_step: int,
        progress: kernel.Clocks,
    ) -> None:
        setting = self._setting_for(cores)
        width = _width(len(cores))  # Each width must be compiled, so stragglers get no other.
        if len(self._last_substeps) == len(cores) > 1:  # The slowest first, or they end alone.
            rows = rows[np.argsort(-self._last_substeps[rows])]

        def advance_in(form: ModuleType, rows: np.ndarray) -> None:
            if len(rows):
                variant = f"{form.__name__.rpartition('.')[2]}_{self._variant(width)}"
                work = self._work(form, setting.particles, width)
                advance = compiled(kernel.advance, variant, form=form)
                lanes = kernel.Occupancy.idle(width)
                advance(setting, work, cores, rows, increments, first_step, progress, lanes)

        if setting.stops:
            advance_in(canonical, rows)
            return
        advance_in(canonical, rows[cores[rows, -1] == CANONICAL])
        nearing = np.flatnonzero(progress.status == NEARS_COLLISION)
        if len(nearing):
            cores[nearing] = self._ready_to_collide(cores[nearing], len(cores))
            progress.status[nearing] = GOES_ON
        advance_in(regularised, rows[cores[rows, -1] != CANONICAL])

    def _ready_to_collide(self, cores: np.ndarray, members: int) -> np.ndarray:
        p = cores[:, : self._layout.particles(cores)]
        following = np.roll(p, -1, axis=1)
        # A particle with no momentum, if it lies between, is swept up in the collision.
        marks = (p >= 0) & (following <= 0) & (p != following) | self._setting.has_source
        form = np.full((len(cores), 1), REGULARISED)
        return np.hstack([self.regularised(cores, members), marks, form])

    def _setting_for(self, cores: np.ndarray) -> ParticleSetting:
        count = self._layout.particles(cores)
        is_same = count == self._setting.particles
        return self._setting if is_same else self._setting._replace(particles=count)

    def _variant(self, width: int) -> str:
        return f"{width}_terms" if self._setting.has_terms else str(width)

    def _allocate(self, form: ModuleType, count: int, width: int) -> ParticleWork:
        return work_arrays(self._setting._replace(particles=count), form.rows(count), width)


def _width(members: int) -> int:
    return 1 if members == 1 else vector_bits() // 64
