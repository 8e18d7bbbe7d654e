"""Nanoseconds per cell-step per member, of the baseline and of whole runs of each engine."""

import statistics
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import parallel_sch as sch
from benchmarks import cases
from parallel_sch.engines import engine_class

_ROUNDS = 3
_BASELINE_STEPS = 30
_FORTY = {"noise.basis": [f"{f}({2 * n}*pi*x/L)" for n in range(1, 21) for f in ("sin", "cos")]}
_APART = {"noise.basis": "1", "initial.perturbation": {"size": 1e-9, "basis": "1"}}
_FOURIER = {"solver.engine": "fourier", "domain.cells": 512, "time.sample_every": 0.1}
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}

# Each is the first case's cost over the second's.
_RATIOS = [
    ("simd, six modes", "simd"),
    ("simd, forty modes", "simd"),
    ("simd, 30000 cells", "simd"),
    ("simd, last release", "simd"),
    ("simd, one member, last release", "simd, one member"),
    ("particles, last release", "particles"),
    ("particles, after breaking, last release", "particles, after breaking"),
    ("particles, one member, last release", "particles, one member"),
    ("simd, six modes, last release", "simd, six modes"),
    ("ms for the true answer, last release", "ms for the true answer"),
    ("ms for a member on simd", "ms for the true answer"),
]


def speed(folder: Path) -> None:
    """Time the engines.

    Machines drift, so the cases take turns, and ratios are taken within a round.
    """
    timers = _timers(folder)
    rounds = [{name: timer() for name, timer in timers.items()} for _ in range(_ROUNDS)]
    for costs in rounds:
        costs["ms for a member on simd"] = costs["simd"] * _cell_steps("steep", {}) / 1e6
        for name in "ms for the true answer", "ms for the true answer, last release":
            costs[name] *= _cell_steps("steep-conserve", cases.TRUE_ANSWER) / 1e6

    def ratio(above: str, below: str) -> str:
        ratios = sorted(costs[above] / costs[below] for costs in rounds)
        return f"{statistics.median(ratios):.4g} ({ratios[0]:.4g} to {ratios[-1]:.4g})"

    print("| Case | Cost | Times the baseline |\n|---|--:|--:|")
    for name in rounds[0]:
        gain = ratio("baseline", name) if name.startswith("simd") else ""
        print(f"| {name} | {statistics.median(costs[name] for costs in rounds):.4g} | {gain} |")
    print("\n| Cost of | Over that of | Ratio |\n|---|---|--:|")
    for above, below in _RATIOS:
        print(f"| {above} | {below} | {ratio(above, below)} |")


def _cell_steps(name: str, overrides: cases.Overrides) -> int:
    study = sch.load_study(name, overrides)
    return sum(study.domain.cells) * study.clock.steps


def _timers(folder: Path) -> dict[str, Callable[[], float]]:
    def size(members: int, end: float, strength: float = 0.05) -> dict[str, Any]:
        return {"noise.realisations": members, "time.end": end, "noise.strengths": strength}

    def here(name: str, overrides: cases.Overrides) -> Callable[[], float]:
        return partial(cases.run_cost, str(folder), name, overrides)

    def both(label: str, name: str, overrides: cases.Overrides) -> dict[str, Any]:
        versions = {label: {}, f"{label}, last release": cases.last_release(folder)}
        arguments = "run_cost", str(folder), name, overrides
        return {key: partial(cases.elsewhere, env, *arguments) for key, env in versions.items()}

    full = engine_class("simd").batch_size()
    after = {"domain.cells": [1000, 2000], "time.step": 4e-3, "noise.step": 2e-3}
    after |= {"time.sample_every": 0.02}
    return {
        "baseline": baseline(),
        **both("simd", "steep", size(full, 4)),
        "simd, strength 2": here("steep", size(full, 2, 2)),
        **both("simd, six modes", "steep", size(full, 2) | cases.SIX_MODES),
        "simd, forty modes": here("steep", size(full, 2) | _FORTY),
        "simd, 30000 cells": here("steep", size(full, 1) | {"domain.cells": 30_000}),
        "simd, AVX2 code": partial(
            cases.elsewhere, _AVX2, "run_cost", str(folder), "steep", size(8, 2)
        ),
        **both("simd, one member", "steep", size(1, 4)),
        **both("particles", "shallow-sines", size(64, 2)),
        **both("particles, after breaking", "steep-sines-conserve", size(16, 8) | after),
        "particles, constant noise, random starts": here("shallow-sines", size(64, 2) | _APART),
        "fourier, six modes": here("shallow-sines", size(32, 1) | _FOURIER),
        **both("particles, one member", "shallow-sines", size(1, 20)),
        **both(
            "ms for the true answer",
            "steep-conserve",
            cases.TRUE_ANSWER | {"noise.realisations": 1024},
        ),
    }


def baseline(steps: int = _BASELINE_STEPS) -> Callable[[], float]:
    from benchmarks.speed.baseline import Baseline  # Only this part needs Firedrake.

    study = sch.load_study("steep")
    meshes = [Baseline(study, cells) for cells in study.domain.cells]
    increments = 0.05 * study.path(0).increments(0, steps)[:, 0]
    work = steps * sum(study.domain.cells)
    return lambda: sum(mesh.seconds(increments) for mesh in meshes) * 1e9 / work
