"""Finds steps with which `noise.areas` would make single paths converge, by trying them."""

import math
from collections.abc import Sequence

import numpy as np

from parallel_sch.engines import catalogue
from parallel_sch.experiments.check import sources
from parallel_sch.experiments.check.trial import Trial, Variant
from parallel_sch.experiments.check.verdict import AreaAdvice
from parallel_sch.study import Member, Study, read_study
from parallel_sch.trust.measures import largest

_FEWEST_STEPS = 200  # of the first try, unless the study itself has fewer
_SUBSTEPS = 64  # in that try
_ROUND_COUNTS = [digit * 10**power for power in range(1, 7) for digit in (1, 2, 5)]
_CELLS = 250  # on another engine than the study's. The step's error hardly depends on them.


def advice(study: Study, members: Sequence[Member], tolerance: float) -> AreaAdvice | None:
    """Advise areas for a study without them.

    It is None if they would not help, or if no steps can be predicted.
    """
    engine = catalogue.engine_for_areas(study) if members else None
    if engine is None:
        return None
    tried = _with_areas(study, engine)
    base = Trial.run(tried, members, Variant(max(tried.domain.cells)))
    by_step = sources.from_step(base)
    by_noise = sources.from_noise_step(base)
    strengths = np.array([study.noise.strengths[member.strength] for member in members])
    near = sources.can_extrapolate(strengths, by_step, by_noise)

    step = tried.time.step / by_step.refinement(near, tolerance, sources.AREA_ORDER)
    first_noise_step = tried.time.step / _SUBSTEPS
    noise_step = dividing(step, first_noise_step / by_noise.refinement(near, tolerance))
    if math.isnan(noise_step):
        return None
    left = largest(by_noise.errors["u"][near]) * (noise_step / first_noise_step) ** by_noise.order
    served = tuple(np.unique(strengths[near]).tolist())
    return AreaAdvice(engine, step, noise_step, float(left), served)


def dividing(step: float, longest: float) -> float:
    """Find a noise step up to `longest`, of which the step is a round multiple. NaN gives NaN."""
    fitting = (step / count for count in _ROUND_COUNTS if step / count <= longest * (1 + 1e-9))
    return next(fitting, math.nan)


def long_step(study: Study) -> float:
    """Find a step that suits particles, of which all of a study's times are still multiples."""
    clock = study.clock
    common = math.gcd(clock.steps, clock.stride, *clock.snapshot_steps.tolist())
    most = max(clock.steps // _FEWEST_STEPS, 1)
    return study.time.step * next(n for n in range(min(common, most), 0, -1) if common % n == 0)


def _with_areas(study: Study, engine: str) -> Study:
    step = long_step(study)
    changes = {
        "noise.areas": True,
        "noise.increments": None,
        "noise.step": step / _SUBSTEPS,
        "time.step": step,
        "time.sample_every": study.time.sample_every,
    }
    if engine == study.solver.engine:
        return read_study(study, changes)
    solver = {"engine": engine, "breaking": "conserve", "spacing": "graded"}
    return read_study(study, changes | {"solver": solver, "domain.cells": _CELLS})
