"""A second opinion, from an independent method that is first shown to have converged."""

import dataclasses
import importlib.util
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parallel_sch.engines import catalogue
from parallel_sch.experiments.check.differences import differences, distances
from parallel_sch.experiments.check.trial import Trial, Variant
from parallel_sch.study import Study, read_study
from parallel_sch.trust.measures import largest

_SECONDS = 8.0  # No finer run is begun that would cost more.
_MARGIN = 4  # A disagreement counts if it is this many times the method's own last change.
_MOST_PARTS, _MOST_STEPS, _MESH_WORK = 64, 20_000, 2e8


class Opinion(NamedTuple):
    engine: str | None
    distance: np.ndarray  # in u, for each member
    errors: dict[str, np.ndarray]  # NaN where the method's own error could explain them
    is_converged: bool


def second_opinion(base: Trial, tolerance: float) -> Opinion:
    found, coarser = Opinion(None, np.full(len(base.u), np.nan), {}, False), None
    for variant in _ladder(base):
        finer = base.again(variant)
        if coarser is not None:
            found = _opinion(base, coarser, finer, tolerance)
            if found.is_converged or 3 * finer.seconds > _SECONDS:
                break
        coarser = finer
    return found


def _opinion(base: Trial, coarser: Trial, finer: Trial, tolerance: float) -> Opinion:
    if catalogue.method_of(base.study).follows_breaking:  # Nothing else can judge what follows.
        clock = finer.study.clock
        is_late = clock.times(clock.snapshot_steps) >= base.recording.breaking_time[:, None]
        errors, own = (
            {"u": largest(np.where(is_late, np.nan, distances(trial, finer)))}
            for trial in (base, coarser)
        )
    else:
        errors, own = differences(base, finer), differences(finer, coarser)
    counted = {n: np.where(errors[n] > _MARGIN * own[n], errors[n], np.nan) for n in errors}
    is_settled = np.isfinite(counted["u"]) | ~(_MARGIN * own["u"] > tolerance)
    return Opinion(finer.study.solver.engine, errors["u"], counted, bool(is_settled.all()))


def _ladder(base: Trial) -> Iterator[Variant]:
    """Ever finer runs by the best other method that can solve the study."""
    study, cells = base.original, base.recording.cells
    particles = {"engine": "particles", "breaking": "conserve", "spacing": "graded"}
    if catalogue.method_of(study).follows_breaking:
        # Particles take steps far too long for a mesh, so the mesh takes each in equal parts.
        share = np.nan_to_num(base.recording.breaking_time.max() / study.time.end, nan=1)
        parts = int(np.clip(_MOST_STEPS // (share * study.clock.steps + 1), 2, _MOST_PARTS))
        work = len(base.u) * share * study.clock.steps * parts
        cells = int(np.clip(_MESH_WORK / work, 500, 2000))
        coarse = Variant(cells, parts=parts // 2, solver={"engine": "simd"}, share=share)
        yield from (coarse, dataclasses.replace(coarse, cells=2 * cells, parts=parts))
    elif _can_solve(study, particles):
        yield from (Variant(125 * 2**n, solver=particles) for n in range(10))
    elif catalogue.method_of(study) is not catalogue.SPECTRAL:
        yield from (Variant(64 * 2**n, solver={"engine": "fourier"}) for n in range(10))
    elif _can_solve(study, {"engine": "simd"}):
        yield from (Variant(cells * 2**n, parts=2**n, solver={"engine": "simd"}) for n in range(8))
    elif importlib.util.find_spec("firedrake"):
        solver = {"engine": "firedrake", "scheme": "momentum"}
        cost = catalogue.member_seconds(read_study(study, {"solver": solver}), cells)
        if len(base.u) * cost <= _SECONDS:
            yield from (Variant(cells * 2**n, parts=2**n, solver=solver) for n in range(4))


def _can_solve(study: Study, solver: dict[str, str]) -> bool:
    return solver["engine"] in catalogue.able_engines(read_study(study, {"solver": solver}))
