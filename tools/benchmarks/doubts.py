"""How often warnings are wrong: small random studies, against their converged answers.

The signs were tuned on seeds 0 to 2, so the figures to quote are those of another.
"""

import dataclasses
import math
import multiprocessing
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

import parallel_sch as sch
from benchmarks.dice import Dice
from parallel_sch.engines import catalogue

STUDIES, SEED, TOLERANCE = 300, 3, 0.01
_SAMPLES = 20
_PARTICLES, _FOURIER_POINTS = 3000, 1536  # of a reference
_FINER = 32  # noise steps in a time step, which the reference takes one at a time
_AREA_SUBSTEPS = 4, 32, 256
_FINER_WITH_AREAS = 4096
_PROFILES = {
    "hump": ("u", "exp(-(wrap(x - L/3) / {width})^2)"),
    "positive": ("m", "2 * sech(wrap(x - L/3) / {width})^3"),
    "pair": ("u", "sech(wrap(x - L/4) / {width}) - 0.6 * sech(wrap(x - 2*L/3) / {width})"),
    "swell": ("u", "0.5 * sin(2*pi*x/L)"),
    "peakon": ("u", "cosh(wrap(x - L/3 - L/2) / alpha) / cosh(L / (2*alpha))"),
}
_RESOLUTIONS = {"simd": (60, 2000), "particles": (24, 600), "fourier": (32, 512)}
_NOISES = {
    "none": ["1"],
    "constant": ["1"],
    "one mode": ["sin(2*pi*x/L)"],
    "modes": ["cos(2*pi*x/L)", "sin(4*pi*x/L)", "cos(6*pi*x/L)"],
}


class Trial(NamedTuple):
    error: float
    doubted_by_solve: bool
    doubted_by_check: bool
    family: str


def draw_study(seed: int, number: int) -> sch.Study:
    dice = Dice(seed, number)
    key, shape = _PROFILES[dice.one_of(*_PROFILES)]
    level, height = dice.one_of(0, 0, 0.3, 1), dice.between(0.1, 1)
    profile = f"{level} + {height} * ({shape.format(width=dice.between(0.5, 3))})"
    noise, engine = dice.one_of(*_NOISES), dice.one_of(*_RESOLUTIONS)
    end, steps = dice.between(0.5, 8), _SAMPLES * dice.one_of(1, 2, 5, 10, 20)
    study = sch.build_study(
        domain={
            "length": dice.one_of(10, 20, 40),
            "alpha": dice.between(0.2, 2),
            "cells": int(dice.between(*_RESOLUTIONS[engine])),
        },
        initial={key: profile},
        noise={
            "basis": _NOISES[noise],
            "strengths": 0 if noise == "none" else dice.between(0.02, 0.8),
            "seed": number,
            "step": end / steps / _FINER,
        },
        time={
            "end": end,
            "step": end / steps,
            "sample_every": end / _SAMPLES,
            "snapshot_every": end / _SAMPLES,
        },
        solver={
            "engine": engine,
            "breaking": "conserve",
            "spacing": dice.one_of("uniform", "graded"),
        },
    )
    if dice.one_of(True, False, False):
        return study
    study = sch.load_study(study, _draw_terms(dice, _NOISES[noise]))
    if engine == "particles" or dice.one_of(True, False):
        return study

    size, start = dice.between(0.02, 0.5), end * dice.between(0.1, 0.7)
    pulse = f"exp(-((t - {start}) / {end * dice.between(0.003, 0.1)})^2)"
    forcings = [f"-{size} * u", f"-{size} * u * u_x", f"{size} * sech(wrap(x - L/2)) * {pulse}"]
    forcings += [f"{size} * cos({int(dice.between(2, 200))}*2*pi*x/L)"]
    changes = {
        "equation.viscosity": dice.one_of(0, dice.between(0.003, 0.3)),
        "equation.forcing": dice.one_of(None, *forcings) if engine == "fourier" else None,
    }
    return sch.load_study(study, changes)


def _draw_terms(dice: Dice, basis: list[str]) -> dict[str, Any]:
    parts = []
    for _ in range(dice.one_of(1, 1, 2)):
        kind = dice.one_of("transport", "energy", "additive", "multiplicative")
        is_ito = kind == "multiplicative" and dice.one_of(True, False)
        size = 0.2 if kind == "additive" else 1
        parts.append({"kind": kind, "basis": basis, "size": size, "ito": is_ito})
    return {
        "noise.parts": parts,
        "equation.damping": dice.one_of(0, 0, dice.between(0.02, 0.5)),
        "equation.dispersion": dice.one_of(0, 0, dice.between(0.02, 0.5) * dice.one_of(1, -1)),
    }


def is_plain(study: sch.Study) -> bool:
    """Whether a study has no viscosity and no forcing, as particles need."""
    return "particles" in catalogue.able_engines(study)


def family_of(study: sch.Study) -> str:
    if not is_plain(study):
        return "viscosity or forcing"
    is_transport = all(term.kind.advects for term in study.terms)
    return "transport noise alone" if is_transport else "other noise or named terms"


def reference(study: sch.Study, coarsening: int) -> sch.Solution:
    """Solve a study far more finely, with snapshots on its own grid."""
    is_rough = any(study.noise.strengths) and not study.has_constant_noise
    parts = max(1, (_FINER if is_rough else 4) // coarsening**2)
    cells, finer = max(study.domain.cells), {"time.step": study.time.step / parts}
    if is_plain(study):
        solver = {"engine": "particles", "breaking": "conserve", "spacing": "graded"}
        changes = {"domain.cells": _PARTICLES // coarsening, "time.snapshot_points": cells}
        return sch.solve(sch.load_study(study, finer | changes | {"solver": solver}))
    changes = {"domain.cells": _FOURIER_POINTS // coarsening}
    exact = sch.solve(sch.load_study(study, finer | changes | {"solver.engine": "fourier"}))
    every = math.ceil(_FOURIER_POINTS / cells)
    return dataclasses.replace(exact, u=signal.resample(exact.u, every * cells, axis=1)[:, ::every])


def errors(study: sch.Study, found: sch.Solution, exact: sch.Solution) -> dict[str, float]:
    """Measure the relative errors of u, the height, the energy and each event's time."""
    size = np.maximum(exact.u.std(axis=1), exact.u[0].std())
    swing = np.maximum(np.ptp(exact.u, axis=1), np.ptp(exact.u[0]))
    heights = found.diagnostics["peak_height"] - exact.diagnostics["peak_height"]
    energy, mass = exact.diagnostics["energy"], exact.diagnostics["mass"]
    of_wave = energy - mass**2 / (2 * study.domain.length)
    result = {
        "energy": np.max(
            np.abs(found.diagnostics["energy"] - energy) / np.maximum(of_wave, of_wave[0])
        ),
        "u": np.max(np.sqrt(np.mean((found.u - exact.u) ** 2, axis=1)) / size),
        "height": np.max(np.abs(heights) / swing),
    }
    times = {
        name: (t, exact.event_times[name], 1 / _SAMPLES) for name, t in found.event_times.items()
    }
    if study.solver.engine == "particles":
        times["breaking_time"] = found.breaking_time, exact.breaking_time, 0
    for name, (*pair, spacing) in times.items():  # Most are known only to a sample.
        early, late = sorted(np.fmin(np.array(pair) / study.time.end, 1))
        result[name] = max(0, late - early - spacing - 1e-9) / (late or 1)
    return {name: float(np.nan_to_num(error, nan=1)) for name, error in result.items()}


def true_error(study: sch.Study, found: sch.Solution) -> float:
    """Find a study's error.

    It is NaN if a coarser reference would put the study in another class.
    """
    fine, coarse = (max(errors(study, found, reference(study, n)).values()) for n in (1, 2))
    return fine if _class(fine) == _class(coarse) else np.nan


def trial(seed: int, number: int) -> Trial:
    warnings.simplefilter("ignore")
    study = draw_study(seed, number)
    return _judged(study, study, family_of(study))


def trial_with_areas(seed: int, number: int) -> Trial | None:
    """Try a study with areas, if it can take them.

    The reference knows more of the path than it does.
    """
    warnings.simplefilter("ignore")
    study = draw_study(seed, number)
    if catalogue.engine_for_areas(study) != study.solver.engine:
        return None
    finely = {"noise.areas": True, "noise.step": study.time.step / _FINER_WITH_AREAS}
    exact = sch.load_study(study, finely)
    noise_step = study.time.step / _AREA_SUBSTEPS[number % len(_AREA_SUBSTEPS)]
    by_noise_step = sch.load_study(exact, {"time.step": noise_step})
    increments = by_noise_step.path(0).increments(0, by_noise_step.clock.steps)
    given = sch.load_study(exact, {"noise.step": noise_step, "noise.increments": increments})
    return _judged(given, exact, "with areas")


def _judged(study: sch.Study, for_reference: sch.Study, family: str) -> Trial:
    found = sch.solve(study)
    is_doubted = not sch.check(study, remedy=False).trusted
    return Trial(true_error(for_reference, found), bool(found.warnings), is_doubted, family)


def _class(error: float) -> str:
    return "wrong" if error > 3 * TOLERANCE else "right" if error < TOLERANCE / 3 else "between"


def table(trials: list[Trial]) -> Iterator[str]:
    yield "| Equation | Studies | Count | Doubted by `solve` | Doubted by `check` |"
    yield "|---|---|--:|--:|--:|"
    for equation in sorted({t.family for t in trials}):
        known = [t for t in trials if t.family == equation and not np.isnan(t.error)]
        for kind in "wrong", "between", "right":
            chosen = [t for t in known if _class(t.error) == kind]
            by_solve = sum(t.doubted_by_solve for t in chosen)
            by_check = sum(t.doubted_by_check for t in chosen)
            yield f"| {equation} | {kind} | {len(chosen)} | {by_solve} | {by_check} |"
    yield f"\n{sum(np.isnan(t.error) for t in trials)} more had no converged reference."


def doubts(_: Path) -> None:
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        trials = list(pool.map(trial, [SEED] * STUDIES, range(STUDIES)))
        trials += filter(None, pool.map(trial_with_areas, [SEED] * STUDIES, range(STUDIES)))
    print("\n".join(table(trials)))
