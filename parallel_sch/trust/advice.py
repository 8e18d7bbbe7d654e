"""Remedies that several signs share. Each follows the word "Use"."""

from parallel_sch.engines.catalogue import (
    engine_for_areas,
    engine_for_breaking,
    is_exact_in_space,
    method_of,
    terms_for_breaking,
)
from parallel_sch.study import Study
from parallel_sch.wording import changed, on_engine

SMALLER_NOISE_STEP = "a smaller noise.step, which gives other paths"


def smaller_step(study: Study) -> str:
    has_own_paths = study.clock.substeps > 1 and study.given.noise.step
    if has_own_paths or not any(study.noise.strengths):
        return "a smaller time.step"
    return "a smaller time.step (set noise.step to keep the paths)"


def converged_paths(study: Study) -> str:
    engine = None if study.noise.areas else engine_for_areas(study)
    if engine is None:
        return smaller_step(study)
    other = {} if engine == study.solver.engine else {"solver.engine": engine}
    return f"{changed(other | {'noise.areas': True})}, or {smaller_step(study)}"


def finer_resolution(study: Study) -> str:
    if method_of(study).has_grid:
        return "more domain.cells"
    if is_exact_in_space(study):
        return "a smaller solver.stretch"
    graded = ', or `solver.spacing = "graded"`' if study.solver.spacing == "uniform" else ""
    return f"more particles in domain.cells{graded}"


def without_a_mesh(study: Study) -> str:
    if engine := engine_for_breaking(study):
        return on_engine(engine)
    return terms_for_breaking(study) or finer_resolution(study)


def for_breaking(study: Study) -> str:
    """Say how to find the time of breaking, in a whole clause."""
    if engine := engine_for_breaking(study):
        return f"use {on_engine(engine)}"
    if keys := terms_for_breaking(study):
        return f"write {keys}"
    return "no engine that solves this equation can. Ask about the slope, as in lowest(min_slope)"


def past_breaking(study: Study) -> str:
    if study.equation.viscosity:
        return "more domain.cells, or enough equation.viscosity for the mesh to resolve the front"
    scheme = {} if engine_for_breaking(study) else {"solver.scheme": "advective"}
    changes = scheme | {"solver.engine": "particles", "solver.breaking": "conserve"}
    return f'{changed(changes)}, or "dissipate" to lose energy'
