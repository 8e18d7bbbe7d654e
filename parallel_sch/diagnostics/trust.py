"""Signs that a solution is wrong, and what to do about each."""

from collections.abc import Mapping

import numpy as np

from parallel_sch.study import Study

TOLERANCE = 0.01
"""The drift in energy, or the relative error in u, that is worth a warning."""

_STEEP = 1.5  # Of α|u_x| to the bound on |u|. A peakon has 1, and on a mesh overshoots a little.


def energy_drift(energy: np.ndarray) -> np.ndarray:
    """The largest relative change along the last axis, up to any early end."""
    start = energy[..., :1]
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(np.fmax.reduce(np.abs(energy - start) / start, axis=-1))


def breaks_on_mesh(study: Study, series: Mapping[str, np.ndarray], times: np.ndarray) -> np.ndarray:
    """Whether the true wave breaks by the end, which no mesh can follow.

    With |u| ≤ c, a slope σ = −αu_x grows at least as fast as (σ² − c²) / 2α. Once it is well over
    c, it is infinite within (2α / c) artanh(c / σ). Noise that varies can shift this a little.
    Viscosity prevents it if the front, of width √(μ / |u_x|), stays wider than a cell.
    """
    if study.on_particles:
        return np.zeros(series["energy"].shape[:-1], bool)
    length, alpha = study.domain.length, study.domain.alpha
    with np.errstate(all="ignore"):
        bound = np.sqrt(series["energy"] / alpha / np.tanh(length / (2 * alpha)))
        ratio = -alpha * series["min_slope"] / bound
        latest = times + 2 * alpha / bound * np.arctanh(1 / ratio)
    is_unresolved = -series["min_slope"] * study.dx.min() ** 2 > study.equation.viscosity
    return ((ratio > _STEEP) & (latest <= study.time.end) & is_unresolved).any(axis=-1)


def smaller_step(study: Study) -> str:
    if not any(study.noise.strengths):
        return "a smaller time.step"
    return "a smaller time.step (runs share their paths only if they have the same noise.step)"


def finer_resolution(study: Study) -> str:
    if not study.on_particles:
        return "more domain.cells"
    graded = ', or solver.spacing = "graded"' if study.solver.spacing == "uniform" else ""
    return f"more particles in domain.cells{graded}"


def drift_warning(study: Study, drift: float, where: str = "") -> str:
    remedy = smaller_step(study)
    if not study.on_particles:
        remedy = f"more cells and {remedy}, or {_past_breaking(study)}"
    return f"The energy should be constant, but drifts by up to {drift:.1%}{where}. Use {remedy}."


def breaking_warning(study: Study, where: str = "") -> str:
    return (
        f"The wave has broken on a mesh{where}, and after that even meshes that agree can be far "
        f"from the true solution. Use {_past_breaking(study)}."
    )


def resolution_warning(study: Study, distance: float, where: str = "") -> str:
    return (
        f"The resolutions disagree: u differs by up to {distance:.1%} between them{where}. "
        f"Use {finer_resolution(study)}."
    )


def doubts_of_one(study: Study, series: Mapping[str, np.ndarray]) -> list[str]:
    """The warnings for one solution of a study with one strength."""
    doubts, drift = [], float(energy_drift(series["energy"]))
    if study.conserves_energy(study.noise.strengths[0]) and drift > TOLERANCE:
        doubts.append(drift_warning(study, drift))
    if breaks_on_mesh(study, series, study.clock.sample_times):
        doubts.append(breaking_warning(study))
    return doubts


def _past_breaking(study: Study) -> str:
    if study.equation.viscosity:
        return "more domain.cells, or enough equation.viscosity for the mesh to resolve the front"
    if study.noise.kind != "transport":
        return 'some equation.viscosity, or compare with solver.scheme = "momentum" on firedrake'
    return '--engine particles with solver.breaking = "conserve" or "dissipate"'
