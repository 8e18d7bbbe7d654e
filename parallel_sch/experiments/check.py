"""Whether a study's step and resolution can be trusted, from a few members that are run again."""

from __future__ import annotations

import dataclasses
import importlib.util
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_sch.analysis.cautions import listed
from parallel_sch.analysis.summary import without_nan
from parallel_sch.diagnostics import trust
from parallel_sch.engines import catalogue, engine_for
from parallel_sch.model.projection import nodes, relative_distance
from parallel_sch.simulation.simulation import Simulation
from parallel_sch.study import Study, limits, read_study

_MOST_STRENGTHS, _MOST_MEMBERS, _MOST_REALISATIONS = 6, 16, 4
_COMPARISONS = 50  # in the course of the run
_POINTS = 4096
_CHUNK_VALUES = 2**16
_OTHER_PARTICLES, _OTHER_CELLS = 1000, 4000
_MOST_MESH_PARTS, _MOST_MESH_STEPS = 50, 20_000
_FIREDRAKE_WORK = 3 * 10**7  # cell-steps, of which a call costs 2000: under a minute


@dataclass(frozen=True)
class Errors:
    """The largest over time and the members of one strength. Those in u are relative, in L2."""

    strength: float
    members: int
    step_error: float
    """Twice the change from halving the step, which is the error of a first-order method."""
    mesh_error: float
    """The same from doubling the cells or particles."""
    energy_drift: float
    """NaN where the energy should not be constant."""
    engine_distance: float


@dataclass(frozen=True)
class Check:
    """What `parallel-sch check` prints."""

    engine: str
    cells: int
    second_engine: str | None
    strengths: list[Errors]
    warnings: list[str]
    """What is wrong and what to change. Empty if every error is under 1%."""

    @property
    def trusted(self) -> bool:
        return not self.warnings

    def to_dict(self) -> dict[str, Any]:
        verdict = "trusted" if self.trusted else "not trusted"
        return without_nan(dataclasses.asdict(self)) | {"trusted": self.trusted, "verdict": verdict}


def check(study: Study) -> Check:
    """Run a few members at the finest resolution, then finer, and on another engine.

    All runs follow the study's own paths. Where those hold nothing finer than a step, its halves
    are drawn from the Brownian bridge.
    """
    catalogue.check(study)
    able, cells = catalogue.able_engines(study), max(study.domain.cells)
    # The two mesh engines agree to 1e-7, and one is a thousand times as fast.
    engine = (
        "simd" if study.solver.engine == "firedrake" and "simd" in able else study.solver.engine
    )
    strengths, realisations = _members(study, few=engine == "firedrake")

    def simulation(cells: int, changes: dict[str, Any]) -> Simulation:
        plain: dict[str, Any] = {"noise.increments": None, "noise.step": None, "time.snapshots": []}
        plain |= {"time.snapshot_every": None, "diagnostics.integrals": {}, "domain.cells": cells}
        varied = read_study(study, plain | {"solver.engine": engine} | changes)
        made = engine_for(varied)(varied, cells)
        states = np.tile(made.initial_state(), (len(strengths), 1))
        return Simulation.from_states(made, states, strengths, realisations, 0)

    base = simulation(cells, {})
    others = {"step": simulation(cells, {"time.step": study.time.step / 2})}
    if not (study.on_particles and study.initial.peakons):
        others["mesh"] = simulation(2 * cells if 2 * cells <= limits.MAX_CELLS else cells // 2, {})
    if second := _second_engine(study, len(strengths)):
        others["engine"] = simulation(*second)

    distances, series, times = _compare(study, base, others, realisations)
    rows = [
        Errors(
            strength=strength,
            members=int(np.sum(chosen := strengths == strength)),
            step_error=2 * _largest(distances["step"][chosen]),
            mesh_error=2 * _largest(distances["mesh"][chosen]),
            energy_drift=_largest(trust.energy_drift(series["energy"][chosen]))
            if study.conserves_energy(strength)
            else np.nan,
            engine_distance=_largest(distances["engine"][chosen]),
        )
        for strength in np.unique(strengths).tolist()
    ]
    broke = trust.breaks_on_mesh(study, series, times)
    if "engine" in others and not study.on_particles:
        broke |= np.isfinite(others["engine"].breaking_time)
    second_name = others["engine"].study.solver.engine if "engine" in others else None
    warnings = list(_warnings(study, rows, np.unique(strengths[broke]), base, second_name))
    return Check(engine, cells, second_name, rows, warnings)


def _members(study: Study, few: bool) -> tuple[np.ndarray, list[int]]:
    ordered = np.sort(study.noise.strengths)
    picks = np.linspace(len(ordered) - 1, 0, 2 if few else _MOST_STRENGTHS)
    chosen = ordered[np.unique(picks.round().astype(int))]
    each = (_MOST_MEMBERS - 1) // max(1, int(np.count_nonzero(chosen)))
    each = 1 if few else min(each, _MOST_REALISATIONS, study.noise.realisations)
    pairs = [(xi, j) for xi in chosen for j in range(each if xi else 1)]
    return np.array([xi for xi, _ in pairs]), [j for _, j in pairs]


def _second_engine(study: Study, members: int) -> tuple[int, dict[str, Any]] | None:
    """The resolution and the changes to the study that give an independent method."""
    cells = max(study.domain.cells)
    if study.on_particles:
        # Particles take steps far too long for a mesh, so the mesh takes each in equal parts.
        parts = np.clip(_MOST_MESH_STEPS // study.clock.steps, 1, _MOST_MESH_PARTS).item()
        mesh = {"solver.engine": "simd", "solver.breaking": "stop"}
        return max(cells, _OTHER_CELLS), mesh | {"time.step": study.time.step / parts}
    particles = {"engine": "particles", "breaking": "conserve", "spacing": "graded"}
    if "particles" in catalogue.able_engines(read_study(study, {"solver": particles})):
        return _OTHER_PARTICLES, {"solver": particles}
    if study.solver.scheme == "momentum":
        return cells, {"solver": {"engine": "simd"}}
    work = members * (cells + 2000) * study.clock.steps
    if work <= _FIREDRAKE_WORK and importlib.util.find_spec("firedrake"):
        return cells, {"solver": {"engine": "firedrake", "scheme": "momentum"}}
    return None


def _compare(
    study: Study, base: Simulation, others: dict[str, Simulation], realisations: list[int]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], np.ndarray]:
    """Each member's largest distance from each other run, and the base run's series and times."""
    x = nodes(_POINTS, study.domain.length)
    stops = np.unique(np.linspace(0, study.clock.steps, _COMPARISONS + 1).round().astype(int))
    distances = {name: np.full(len(base), np.nan) for name in ("step", "mesh", "engine")}
    bridges, measured = np.random.default_rng(study.noise.seed), []
    chunk = max(1, _CHUNK_VALUES // (len(study.basis) * study.clock.substeps))
    for stop in stops:
        if np.isfinite(base.breaking_time).all():  # A mesh cannot judge particles after that.
            others = {name: other for name, other in others.items() if name != "engine"}
        for start in range(base.step, stop, chunk):
            span = start, min(start + chunk, stop)
            paths = {
                j: study.path(j).halved(*span, study.time.step, bridges) for j in set(realisations)
            }
            whole, halves = (np.array([paths[j][n] for j in realisations]) for n in (0, 1))
            for name, simulation in {"base": base, **others}.items():
                parts = round(study.time.step / simulation.study.time.step)
                increments = halves if name == "step" else np.repeat(whole / parts, parts, axis=1)
                for _ in simulation.blocks(increments.shape[1], increments):
                    pass
        u = base.at(x)
        for name, simulation in others.items():
            distance = relative_distance(u, simulation.at(x))
            if name == "engine":
                distance[np.isfinite(base.breaking_time)] = np.nan
            distances[name] = np.fmax(distances[name], distance)
        measured.append(base.diagnostics())
    series = {
        name: np.stack([m[name] for m in measured], axis=1) for name in ("energy", "min_slope")
    }
    return distances, series, stops * study.time.step


def _warnings(
    study: Study, rows: list[Errors], broken: np.ndarray, base: Simulation, second: str | None
) -> Iterator[str]:
    def where(strengths: Any) -> str:
        return f" at strength {listed(strengths)}" if any(study.noise.strengths) else ""

    def worst(name: str) -> tuple[float, str] | None:
        errors = {row.strength: getattr(row, name) for row in rows}
        errors = {xi: error for xi, error in errors.items() if error > trust.TOLERANCE}
        return (max(errors.values()), where(errors)) if errors else None

    if failures := [failure for failure in base.failures if failure]:
        yield f"{len(failures)} member(s) failed: {failures[0]}. Use {trust.smaller_step(study)}."
    if found := worst("step_error"):
        error = f"The step gives an error of up to {found[0]:.1%}{found[1]}"
        yield f"{error}. Use {trust.smaller_step(study)}."
    if found := worst("mesh_error"):
        error = f"The resolution gives an error of up to {found[0]:.1%}{found[1]}"
        yield f"{error}. Use {trust.finer_resolution(study)}."
    if found := worst("energy_drift"):
        yield trust.drift_warning(study, *found)
    if len(broken):
        yield trust.breaking_warning(study, where(broken))
    # The mesh that particles are compared with has an error of its own, which is usually larger.
    if not study.on_particles and (found := worst("engine_distance")):
        yield (
            f"The {second} engine differs by up to {found[0]:.1%}{found[1]}. Refine the mesh and "
            "the step until the two agree, or use that engine."
        )


def _largest(values: np.ndarray) -> float:
    return float(np.fmax.reduce(values))
