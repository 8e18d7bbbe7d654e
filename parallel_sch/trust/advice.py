"""Remedies that several signs share. Each follows the word "Use"."""

from parallel_sch.engines.catalogue import PEAKONS, able_engines, method_of
from parallel_sch.study import Study


def smaller_step(study: Study) -> str:
    if not any(study.noise.strengths) or study.clock.substeps > 1:
        return "a smaller time.step"
    return "a smaller time.step (set noise.step to keep the paths)"


def finer_resolution(study: Study) -> str:
    if method_of(study) is not PEAKONS:
        return "more domain.cells"
    graded = ', or solver.spacing = "graded"' if study.solver.spacing == "uniform" else ""
    return f"more particles in domain.cells{graded}"


def particles_if_able(study: Study) -> str:
    return "--engine particles" if "particles" in able_engines(study) else finer_resolution(study)


def past_breaking(study: Study) -> str:
    if study.equation.viscosity:
        return "more domain.cells, or enough equation.viscosity for the mesh to resolve the front"
    if study.noise.kind != "transport":
        return 'some equation.viscosity, or compare with solver.scheme = "momentum" on firedrake'
    return '--engine particles with solver.breaking = "conserve" or "dissipate"'
