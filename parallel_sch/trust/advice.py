"""Remedies that several signs share. Each follows the word "Use"."""

from parallel_sch.engines.catalogue import engine_for_breaking, method_of
from parallel_sch.study import Study


def smaller_step(study: Study) -> str:
    if not any(study.noise.strengths) or study.clock.substeps > 1:
        return "a smaller time.step"
    return "a smaller time.step (set noise.step to keep the paths)"


def finer_resolution(study: Study) -> str:
    if method_of(study).has_grid:
        return "more domain.cells"
    graded = ', or solver.spacing = "graded"' if study.solver.spacing == "uniform" else ""
    return f"more particles in domain.cells{graded}"


def without_a_mesh(study: Study) -> str:
    engine = engine_for_breaking(study)
    return f"--engine {engine}" if engine else finer_resolution(study)


def past_breaking(study: Study) -> str:
    if study.equation.viscosity:
        return "more domain.cells, or enough equation.viscosity for the mesh to resolve the front"
    if not study.noise_kind.advects:
        return 'some equation.viscosity, or compare with solver.scheme = "momentum" on firedrake'
    return '--engine particles with solver.breaking = "conserve" or "dissipate"'
