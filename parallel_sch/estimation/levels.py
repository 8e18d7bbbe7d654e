"""A ladder of ever finer studies, on which a member is a function of standard normals.

Each level halves the step and doubles the resolution of the one below. A row of normals holds
those of the start, and then one for each step and mode.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from parallel_sch import trust
from parallel_sch.engines import Engine, catalogue, engine_for
from parallel_sch.estimation.quantity import Quantity
from parallel_sch.model.outcome import Outcome
from parallel_sch.model.peakons import velocity
from parallel_sch.model.projection import nodes
from parallel_sch.simulation.recording import Recording
from parallel_sch.study import Study, limits, read_study
from parallel_sch.trust.measures import wave_size
from parallel_sch.trust.signs.fine_modes import missed

_FEWEST_CELLS, _FEWEST_STEPS = 16, 4
_FEWEST_PARTICLES = 4  # for a mean. They feel the noise exactly, however few they are.
_PILOT_LEVELS = 3  # above the first with the fewest cells
_FURTHEST = 1 / 3  # that a crest may go in a step of a mean's particles, in units of α
_LOOSEST_STRETCH = 0.5  # RK4 is unstable at twice this.
_OWN_SAMPLES = 1024  # if the study does not choose
_ROUGHEST = 0.35  # The error in the profile, past which a level is of no use.
_RESCUES = 3
_DEAREST = 3.0  # seconds for a member, unless the study's own cost more
_AUDITED, _AUDIT_SAMPLES = 8, 32
_VALUES_TOGETHER, _MOST_TOGETHER = 2**21, 1024


class Outcomes(NamedTuple):
    values: np.ndarray  # NaN for a member that gave none
    scores: np.ndarray
    stopped: int  # of those, how many ended by breaking


class Ladder:
    def __init__(self, study: Study, quantity: Quantity, strength: float) -> None:
        self.quantity, self.strength = quantity, strength
        self._study = read_study(study, {"noise.strengths": strength, "solver.spacing": "graded"})
        self.modes = len(study.basis) if strength else 0
        self.starts = len(study.starts.names)
        self.attend: Callable[[], None] = lambda: None
        """Called between blocks of steps."""
        self.engine = functools.cache(self._engine)
        self.study = functools.cache(self._level_study)
        self._end, self._samples = self._times()

        is_exact = catalogue.method_of(study) is catalogue.PEAKONS and study.initial.peakons
        self._growth = 1 if is_exact else 2
        self._cells, self._steps, halvings = self._lowest_level()
        while halvings and self._profile_error() > _ROUGHEST:
            self._cells, self._steps, halvings = 2 * self._cells, 2 * self._steps, halvings - 1
        self._dearest = max(_DEAREST, 16 * self.seconds(halvings))
        self.pilot_levels = _PILOT_LEVELS + sum(
            self.cells(level) < _FEWEST_CELLS for level in range(min(halvings, 2)) if not is_exact
        )

    @property
    def is_random(self) -> bool:
        return bool(self.modes or self.starts)

    def cells(self, level: int) -> int:
        return self._cells * self._growth**level

    def steps(self, level: int) -> int:
        return self._steps * 2**level

    def step(self, level: int) -> float:
        return self._end / self.steps(level)

    def size(self, level: int) -> int:
        """Of a row of normals."""
        return self.starts + self.modes * self.steps(level)

    def seconds(self, level: int) -> float:
        """For one member, by the catalogue's costs."""
        each = catalogue.member_seconds(self._study, self.cells(level)) / self._study.clock.steps
        return each * self.steps(level) + 2e-3 * self._study.starts.is_random + 2e-6

    def can_reach(self, level: int) -> bool:
        fits = self.cells(level) <= limits.MAX_CELLS and self.size(level) <= _VALUES_TOGETHER
        return fits and (level <= self.pilot_levels or self.seconds(level) <= self._dearest)

    def batch(self, level: int) -> int:
        """The most members to run at once."""
        each = self.size(level) + 5 * self.cells(level) + self._samples
        return int(np.clip(_VALUES_TOGETHER // each, 1, _MOST_TOGETHER))

    def split(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views of the start's normals, and of the rest shaped (member, step, mode)."""
        path = z[:, self.starts :]
        return z[:, : self.starts], path.reshape(
            len(z), path.shape[1] // (self.modes or 1), self.modes
        )

    def coarsened(self, z: np.ndarray) -> np.ndarray:
        start, path = self.split(z)
        return _joined(start, (path[:, ::2] + path[:, 1::2]) / math.sqrt(2))

    def refined(self, z: np.ndarray, random: np.random.Generator | None) -> np.ndarray:
        """By the Brownian bridge, or with no `random` along a straight line."""
        start, path = self.split(z)
        bridge = random.standard_normal(path.shape) if random else 0
        return _joined(start, np.stack([path + bridge, path - bridge], axis=2) / math.sqrt(2))

    def exchanged(self, z: np.ndarray) -> np.ndarray:
        """With each two increments in the other order, which the level below cannot tell."""
        start, path = self.split(z)
        return _joined(start, np.stack([path[:, 1::2], path[:, ::2]], axis=2))

    def outcomes(self, level: int, z: np.ndarray, scored: bool = False) -> Outcomes:
        size = self.batch(level)
        parts = [
            self._outcomes(level, z[n : n + size], scored, _RESCUES) for n in range(0, len(z), size)
        ]
        values, scores, stopped = zip(*parts, strict=True)
        return Outcomes(np.concatenate(values), np.concatenate(scores), sum(stopped))

    def _outcomes(self, level: int, z: np.ndarray, scored: bool, rescues: int) -> Outcomes:
        """A member that fails counts as what finer levels make of it.

        That is still a function of its normals, so the sum over the levels stays right.
        """
        recording = self._recording(self.engine(level), z)
        for _ in recording.advance(self.quantity.is_decided):
            self.attend()
        values = self.quantity.values(recording)
        scores = self.quantity.scores(recording) if scored else values.copy()
        has_failed = ~np.isin(recording.failure_reason, [0, Outcome.BAD_DRAW])
        stopped = int(np.sum(np.isnan(values) & np.isfinite(recording.breaking_time) & ~has_failed))
        if rescues and (again := np.isnan(values) & has_failed).any():
            finer = self._outcomes(level + 1, self.refined(z[again], None), scored, rescues - 1)
            values[again], scores[again], stopped = (
                finer.values,
                finer.scores,
                stopped + finer.stopped,
            )
        return Outcomes(values, scores, stopped)

    def audit(self, level: int, z: np.ndarray, tolerance: float) -> dict[str, str]:
        """The signs in a few members that bear on the quantity, with their sentences."""
        steps = self.steps(level)
        stride = max(1, steps // _AUDIT_SAMPLES)
        changes = {"diagnostics.keep": None, "time.sample_every": stride * self.step(level)}
        study = read_study(self.study(level), changes)
        recording = self._recording(
            engine_for(study, quietly=True)(study, self.cells(level)), z[:_AUDITED]
        )
        for _ in recording.advance():
            self.attend()
        recording.failure_reason[:] = 0  # Those are counted in full elsewhere.
        hearing = trust.Hearing(study, tolerance).hear(
            next(recording.evidence(recording.final_fields()))
        )
        bearing = (
            d for d in hearing.doubts() if d.biased and self.quantity.needs & set(d.quantities)
        )
        return {doubt.sign: doubt.text for doubt in bearing}

    def missed(self, level: int) -> float:
        """The relative error from modes that a level cannot hold, on which lower ones all agree."""
        return missed(self.study(level), self.strength, self._end)

    def increments(self, level: int, z: np.ndarray) -> np.ndarray:
        """ΔW, shaped (member, step, mode)."""
        if not self.modes:
            return np.zeros((len(z), self.steps(level), len(self._study.basis)))
        return self.split(z)[1] * math.sqrt(self.step(level))

    def _recording(self, engine: Engine, z: np.ndarray) -> Recording:
        level = (engine.study.clock.steps // self._steps).bit_length() - 1
        dw, members = self.increments(level, z), np.arange(len(z))[:, None] * [0, 1]
        return Recording(engine, members, lambda _, a, b: dw[:, a:b], normals=self.split(z)[0])

    def _times(self) -> tuple[float, int]:
        """The end, and the intervals between samples: 1 if only the end matters."""
        horizon, every = self.quantity.horizon, self._study.given.time.sample_every
        if not self.quantity.needs_samples:
            return horizon, 1
        if every is None:
            return horizon, _OWN_SAMPLES
        clock = self._study.clock
        last = clock.sample_steps[np.searchsorted(clock.sample_times, horizon * (1 - 1e-12))]
        return float(last * clock.step), int(last // math.gcd(last, clock.stride))

    def _lowest_level(self) -> tuple[int, int, int]:
        """Its cells and steps, and how many times the study's own were halved for it."""
        study, cells = self._study, max(self._study.domain.cells)
        steps, fewest_cells, fewest_steps = self._end / study.time.step, _FEWEST_CELLS, 0.0
        is_mean = self.is_random and not self.quantity.condition
        if is_mean and catalogue.method_of(study) is catalogue.PEAKONS and self._growth > 1:
            speed = np.ptp(study.profile.velocity(nodes(4096, study.domain.length)))
            fewest_cells = _FEWEST_PARTICLES
            fewest_steps = min(steps, self._end * speed / (_FURTHEST * study.domain.alpha))
        room = cells / fewest_cells if self._growth > 1 else steps / _FEWEST_STEPS
        halvings = max(0, math.floor(math.log2(room)))
        steps = max(steps / 2**halvings, fewest_steps, _FEWEST_STEPS)
        return math.ceil(cells / self._growth**halvings), self._fitting_steps(steps), halvings

    def _fitting_steps(self, wanted: float) -> int:
        """About that many, such that doubling leads to a multiple of the samples."""
        odd = self._samples // (self._samples & -self._samples)
        return (
            math.ceil(wanted)
            if self._samples == 1
            else odd * 2 ** max(0, round(math.log2(wanted / odd)))
        )

    def _level_study(self, level: int) -> Study:
        step, every = self.step(level), self._study.given.time.sample_every
        every = self._end / self._samples if every is None or self._samples == 1 else every
        changes: dict[str, Any] = {
            "domain.cells": self.cells(level),
            # RK4's error then falls fourfold a level, like the rest, and coarse levels are cheap.
            "solver.stretch": _LOOSEST_STRETCH / 2 ** (level / 2),
            "noise.step": None,
            "noise.realisations": 2 if self._study.initial.ensemble is None else 1,
            "time": {
                "end": self._end,
                "step": step,
                "sample_every": every if self.steps(level) >= self._samples else step,
            },
            "diagnostics.window": None,
            "diagnostics.keep": sorted({"breaking_time", *self.quantity.needs, *self._guides()}),
        }
        return read_study(self._study, changes)

    def _guides(self) -> Iterator[str]:
        if self.quantity.condition and "breaking_time" in self.quantity.events:
            yield "min_slope"

    def _engine(self, level: int) -> Engine:
        return engine_for(self.study(level), quietly=True)(self.study(level), self.cells(level))

    def _profile_error(self) -> float:
        """On the lowest level. Levels that all missed the wave might agree with each other."""
        study, cells = self._study, self._cells
        x = nodes(max(4096, 4 * cells), study.domain.length)
        if catalogue.method_of(study) is catalogue.PEAKONS:
            held = velocity(
                x,
                *study.profile.particles(cells, graded=True),
                study.domain.length,
                study.domain.alpha,
            )
        else:
            held = np.interp(
                x, study.grid(cells), study.profile.projected(cells), period=study.domain.length
            )
        exact = study.profile.velocity(x)
        size = wave_size(exact) + abs(exact[0]) * study.starts_level
        return float(np.sqrt(np.mean((held - exact) ** 2)) / size)


def _joined(start: np.ndarray, path: np.ndarray) -> np.ndarray:
    return np.hstack([start, path.reshape(len(path), path[:1].size)])
