"""Nanoseconds per cell-step per member, of the baseline and of whole runs of each engine."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import parallel_sch as sch
from parallel_sch.engines import engine_class

_ROUNDS = 5
_BASELINE_STEPS = 50
_SINES = {"noise.basis": sch.load_study("steep-sines").noise.basis}
_NOISES: dict[str, dict[str, Any]] = {
    "constant 0.05": {"noise.strengths": 0.05},
    "constant 2": {"noise.strengths": 2},
    "six modes 0.05": _SINES | {"noise.strengths": 0.05},
    "six modes 0.2": _SINES | {"noise.strengths": 0.2},
}
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}


def speed(folder: Path) -> None:
    """Machines drift, so the cases take turns and each is compared with its round's baseline."""
    cases = _cases(folder)
    rounds = [{name: case() for name, case in cases.items()} for _ in range(_ROUNDS)]
    print("| Case | ns | Times the baseline | Range over rounds |\n|---|--:|--:|--:|")
    for name in cases:
        nanoseconds = statistics.median(costs[name] for costs in rounds)
        ratios = sorted(costs["baseline"] / costs[name] for costs in rounds)
        middle, low, high = statistics.median(ratios), ratios[0], ratios[-1]
        print(f"| {name} | {nanoseconds:.4g} | {middle:.4g} | {low:.4g} to {high:.4g} |")
    print()
    for case in "six modes 0.05", "six modes 0.2", "30000 cells":
        ratio = statistics.median(
            costs[f"simd, full batch, {case}"] / costs["simd, full batch, constant 0.05"]
            for costs in rounds
        )
        print(f"Cost of {case} against constant 0.05: {ratio:.2f}")
    print(f"Diagnostics, noise and output: {_share_outside_engine(folder):.1%} of a simd run")


def run_cost(folder: Path, overrides: dict[str, Any], name: str = "steep") -> float:
    """A whole run in this process, with its set-up, diagnostics and output, but no compiling."""
    study = sch.load_study(name, overrides)
    one_step = {"time.end": study.time.step, "domain.cells": 100}
    sch.run(sch.load_study(name, overrides | one_step), folder / "warm.h5", overwrite=True)
    began = time.perf_counter()
    results = sch.run(study, folder / "timed.h5", overwrite=True)
    seconds = time.perf_counter() - began
    assert (results.status == 1).all()
    return seconds * 1e9 / (len(study.members) * sum(study.domain.cells) * study.clock.steps)


def full_batch(overrides: dict[str, Any]) -> dict[str, Any]:
    return {"noise.realisations": engine_class("simd").batch_size(), "time.end": 4} | overrides


def _cases(folder: Path) -> dict[str, Callable[[], float]]:
    weak, lone = _NOISES["constant 0.05"], {"noise.realisations": 1}
    runs = {f"simd, full batch, {name}": full_batch(noise) for name, noise in _NOISES.items()}
    runs["simd, full batch, 30000 cells"] = full_batch(
        weak | {"domain.cells": 30_000, "time.end": 2}
    )
    runs |= {
        f"simd, lone, {name}": noise | lone | {"time.end": 2} for name, noise in _NOISES.items()
    }
    firedrake = lone | {"solver.engine": "firedrake", "time.end": 0.25}
    for name in "constant 0.05", "constant 2", "six modes 0.2":
        runs[f"firedrake, {name}"] = _NOISES[name] | firedrake

    cases = {"baseline": _baseline()}
    cases |= {name: partial(run_cost, folder, overrides) for name, overrides in runs.items()}
    cases["simd, full batch, AVX2 code"] = partial(_avx2_cost, folder)
    for name, noise in _NOISES.items():
        overrides = {"noise.basis": 1, "noise.realisations": 4, "time.end": 10} | noise
        cases[f"particles, {name}"] = partial(run_cost, folder, overrides, "shallow-sines")
    return cases


def _baseline() -> Callable[[], float]:
    from benchmarks.baseline import Baseline  # Only this part needs Firedrake.

    study = sch.load_study("steep")
    meshes = [Baseline(study, cells) for cells in study.domain.cells]
    kicks = 0.05 * study.path(0).increments(0, _BASELINE_STEPS)[:, 0]
    work = _BASELINE_STEPS * sum(study.domain.cells)
    return lambda: sum(mesh.seconds(kicks) for mesh in meshes) * 1e9 / work


def _avx2_cost(folder: Path) -> float:
    script = "from benchmarks.speed import *\n"
    script += f"print(run_cost(Path({str(folder)!r}), full_batch({_NOISES['constant 0.05']})))"
    printed = subprocess.check_output([sys.executable, "-c", script], env=os.environ | _AVX2)
    return float(printed)


def _share_outside_engine(folder: Path) -> float:
    engine, inside = engine_class("simd"), 0.0
    advance = engine.advance

    def timed(*arguments: Any) -> Any:
        nonlocal inside
        began = time.perf_counter()
        endings = advance(*arguments)
        inside += time.perf_counter() - began
        return endings

    study = sch.load_study("steep", full_batch({"noise.strengths": 0.05, "time.end": 20}))
    began = time.perf_counter()
    with mock.patch.object(engine, "advance", timed):
        sch.run(study, folder / "timed.h5", overwrite=True)
    return 1 - inside / (time.perf_counter() - began)
