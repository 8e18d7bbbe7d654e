"""Tries a study's PETSc options on Firedrake, where a faster engine has stood in for it."""

from collections.abc import Iterator

import numpy as np

from parallel_sch.engines import catalogue, engine_for
from parallel_sch.model.outcome import describe_failure
from parallel_sch.simulation.simulation import Simulation
from parallel_sch.study import Study
from parallel_sch.trust import AccuracyIssue
from parallel_sch.trust.issues import affected_quantities

_MOST_STEPS = 20


def steps_to_try(study: Study) -> int:
    """Options cannot change a step that is solved, but they can keep a step from being solved."""
    if catalogue.petsc_options(study) and catalogue.is_installed(study):
        return min(study.clock.steps, _MOST_STEPS)
    return 0


def issues_of_options(study: Study, steps: int) -> Iterator[AccuracyIssue]:
    """From one member at the finest resolution and the strongest noise."""
    if not steps:
        return
    engine = engine_for(study)(study, max(study.domain.cells))
    states = engine.initial_states(study.starts.normals([0]))
    strengths = np.array([max(study.noise.strengths)])
    simulation = Simulation.from_states(engine, states, strengths, [0], step=0)
    for _ in simulation.blocks(steps):
        pass
    fates = simulation.fates
    if failure := describe_failure(fates.reason[0], fates.failed[0] * study.time.step):
        text = f"On firedrake with solver.petsc, {failure}. Use other options, or a smaller step."
        everywhere = tuple(study.noise.strengths)
        yield AccuracyIssue(
            "options fail", text, affected_quantities(study), everywhere, everywhere
        )
