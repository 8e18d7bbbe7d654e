"""Turns a profile into particles, and particles into fields."""

from __future__ import annotations

import functools
import warnings
from typing import TYPE_CHECKING

import numpy as np

from parallel_sch.engines.base import Engine, StepStatus
from parallel_sch.engines.catalogue import is_exact_in_space, particle_count
from parallel_sch.engines.particles import nudging, regularised
from parallel_sch.engines.particles.noise_table import check_size
from parallel_sch.engines.particles.states import StateLayout
from parallel_sch.engines.particles.stepping import Stepper
from parallel_sch.errors import InputError, InputWarning
from parallel_sch.jit import check_processor, vector_bits
from parallel_sch.model.fields.peakons import Labels, PeakonFields
from parallel_sch.model.peakons import momenta
from parallel_sch.model.profiles import Profile
from parallel_sch.study import limits
from parallel_sch.study.coefficients import Coefficients

if TYPE_CHECKING:
    from mpi4py import MPI

    from parallel_sch.study import Study

_VECTORS_IN_A_BATCH = 8  # so that members which need more sub-steps can be evened out

# For the warning of momentum of the other sign.
_MOST_INSPECTED = 4000  # particles
_TAIL = 1e-3  # The tails are where |u| is under this share of its height.
_OUTSIDE_TAILS = 0.1  # If this much of that momentum lies elsewhere, it is meant.
_HARMLESS = 1e-7  # of the whole momentum
_HARMLESS_IF_REACHED = 1e-11  # the same, if the crest can travel half of the domain


class ParticleEngine(Engine):
    def __init__(self, study: Study, cells: int, comm: MPI.Intracomm | None = None) -> None:
        super().__init__(study, cells, comm)
        self._length = study.domain.length
        self._alpha = study.domain.alpha
        self._layout = StateLayout(study, cells)
        self._stepper = Stepper(study, cells, self._layout)
        self._translates = study.has_constant_noise
        self._speeds = study.noise_modes(np.zeros(1))[0, :, 0] if self._translates else np.zeros(0)

    @classmethod
    def batch_size(cls) -> int:
        return _VECTORS_IN_A_BATCH * vector_bits() // 64

    @classmethod
    def check(cls, study: Study, comm: MPI.Intracomm | None = None) -> None:
        check_processor()
        check_size(study)
        if (count := particle_count(study, max(study.domain.cells))) > limits.MAX_PARTICLES:
            raise InputError(
                f"solver.particle_limit × domain.cells is {count - 1}; the limit is "
                f"{limits.MAX_PARTICLES - 1}"
            )
        weakest = study.terms_at(min(study.noise.strengths))
        keeps_sign = all(term.kind.keeps_sign for term in weakest)
        if study.solver.stops_at_breaking and keeps_sign and not study.initial.peakons:
            _warn_of_stray_momentum(study)

    def start(self, profile: Profile) -> np.ndarray:
        p, q = profile.particles(self.cells, graded=self.study.solver.spacing == "graded")
        inside = q % self._length
        order = np.argsort(inside)
        return self._layout.new_state(p[order], inside[order], self._labels_for(q))

    def state_for(self, u: np.ndarray) -> np.ndarray:
        x = self.study.grid(self.cells)
        p = momenta(x, u, self._length, self._alpha)
        return self._layout.new_state(p, x, labels=np.zeros(self._layout.label_count))

    def nudged(self, state: np.ndarray, u: np.ndarray) -> np.ndarray | None:
        x = self.study.grid(self.cells)
        old = self._layout.cores(state[None])
        stops = self.study.solver.stops_at_breaking
        core = nudging.nudged(self._stepper.trimmed(old)[0], self.fields(state[None]), x, u, stops)
        if core is None:
            return None
        whole = self._layout.resized(core[None], self._layout.particles(old))
        return np.append(whole, state[old.shape[1] :])

    def advance(
        self,
        states: np.ndarray,
        increments: np.ndarray,
        first_step: int = 0,
        coefficients: Coefficients | None = None,
    ) -> StepStatus:
        cores = self._layout.cores(states)
        if self._translates:
            # Constant noise is an exact shift, so members that began alike have one core for all.
            noise, others = np.split(increments, [len(self._speeds)], axis=2)
            moves = functools.reduce(np.add, (noise * self._speeds).transpose(2, 0, 1))
            states[:, -1] = np.cumsum(np.column_stack([states[:, -1], moves]), axis=1)[:, -1]
            cores = self._distinct(cores) if (others == others[0]).all() else cores
        cores = np.ascontiguousarray(cores)
        increments = np.ascontiguousarray(increments[: len(cores)])
        status = self._stepper.advance(cores, increments, first_step)
        if cores is not states:
            states[:, : cores.shape[1]] = cores
        return status if len(cores) == len(states) else status.take(np.zeros(len(states), int))

    def fields(self, states: np.ndarray) -> PeakonFields:
        cores = self._stepper.trimmed(self._distinct(self._layout.cores(states)))
        count = self._layout.particles(cores)
        size = regularised.rows(count)
        spares = self._layout.spares(cores)
        rows = self._layout.canonical_rows(cores)
        if len(rows) == len(cores):
            unknowns = self._stepper.regularised(cores, len(cores))
        elif len(rows):
            unknowns = cores[:, :size].copy()
            unknowns[rows] = self._stepper.regularised(cores[rows], len(cores))
        else:
            unknowns = np.ascontiguousarray(cores)
        if self._translates:
            unknowns = unknowns[:, :size].repeat(len(states) // len(cores), axis=0)
            unknowns[:, :count] += states[:, -1:]
            spares = spares.repeat(len(states) // len(cores))

        u = unknowns[:, count : 2 * count]
        labels = self._labels_in(states, count)
        return PeakonFields(u, self._length, self._alpha, unknowns, spares, labels)

    def _labels_for(self, q: np.ndarray) -> np.ndarray:
        """Find the Labels of peakons at q, with their two parts end to end."""
        inside = q % self._length
        return np.append(np.argsort(np.argsort(inside)), q - inside)

    def _labels_in(self, states: np.ndarray, count: int) -> Labels | None:
        if not is_exact_in_space(self.study) or count != len(self.study.initial.peakons or ()):
            return None
        labels = self._layout.labels(states) if self._layout.label_count else self._own_labels
        return Labels(labels[:, :count].astype(int), labels[:, count:])

    @functools.cached_property
    def _own_labels(self) -> np.ndarray:
        _, q = self.study.profile.particles(self.cells)
        return self._labels_for(q)[None]

    def _distinct(self, cores: np.ndarray) -> np.ndarray:
        """Keep one core for all the members, if constant noise has left them alike."""
        return cores[:1] if self._translates and (cores == cores[0]).all() else cores


def _warn_of_stray_momentum(study: Study) -> None:
    """Warn of momentum of the other sign that is only a flaw in the profile's tails."""
    p, q = study.profile.particles(min(max(study.domain.cells), _MOST_INSPECTED))
    if p.min() >= 0 or p.max() <= 0:
        return
    u = np.abs(study.profile.velocity(q))
    stray = np.where(p * p.sum() < 0, np.abs(p), 0)
    is_in_tails = stray[u > _TAIL * u.max()].sum() < _OUTSIDE_TAILS * stray.sum()
    is_reached = u.max() * study.time.end > q[-1] / 2
    harmless = _HARMLESS_IF_REACHED if is_reached else _HARMLESS
    if is_in_tails and stray.sum() / (abs(p.sum()) or 1) > harmless:
        message = (
            f"the profile has a trace of momentum of the other sign in its tails, near "
            f"x = {q[stray.argmax()]:.4g}. The wave can break there, and particles then stop. "
            'Give the profile as initial.m, or use `solver.breaking = "conserve"`'
        )
        warnings.warn(message, InputWarning, stacklevel=3)
