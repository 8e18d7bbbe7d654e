"""What a user waits for beside the steps: the compiler, and a report."""

import io
import statistics
import time
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np

import parallel_sch as sch
from benchmarks import cases
from benchmarks.speed.features import ENGINES, plain_study
from parallel_sch.cli.inspecting import report

_TURNS = 3
_TINY = {"time.end": 2, "domain.cells": 64, "noise.realisations": 32, "noise.strengths": [0, 0.1]}
_STUDIES = {"simd": "steep", "fourier": "steep-sines", "particles": "steep-sines-conserve"}
_WAVES = (f"sin({2 * n}*pi*x/L - t)*tanh({n}*u)/{100 * n}" for n in range(1, 21))
_FORMULAS = {"short": "-0.1*u^2*m + 0.01*sin(2*pi*x/L - t)", "long": " + ".join(_WAVES)}
_STRENGTHS = 1000
_SWEEP = {
    "noise.strengths": np.linspace(0, 0.3, _STRENGTHS).tolist(),
    "noise.realisations": 4,
    "time.sample_every": 0.1,
    "diagnostics.keep": None,
}


def compiling(folder: Path) -> None:
    """Time a first run and a first lone wave with nothing cached, and then a new formula."""
    print("| Engine | Core-seconds | The last release over ours, in each turn |\n|---|--:|---|")
    for engine, name in _STUDIES.items():
        arguments = "first_use", str(folder), name, _TINY | {"solver.engine": engine}
        turns = [cases.in_both(folder, *arguments) for _ in range(_TURNS)]
        ratios = ", ".join(f"{old / new:.2f}" for new, old in turns)
        print(f"| {engine} | {np.median(turns, axis=0)[0]:.1f} | {ratios} |", flush=True)

    print("\n| New forcing | Characters | Core-seconds |\n|---|--:|--:|")
    _first_step("0.1*u")  # compiles the kernel
    for label, formula in _FORMULAS.items():
        seconds = _seconds(partial(_first_step, formula))
        print(f"| {label} | {len(formula)} | {seconds:.2f} |", flush=True)


def reporting(folder: Path) -> None:
    """Time the report of a great many strengths, against the run that made them."""
    print("| Engine | Seconds to run | The report over the run |\n|---|--:|--:|")
    path = folder / "strengths.h5"
    for engine in ENGINES:
        study = sch.load_study(plain_study(engine), _SWEEP)
        run = partial(sch.run, study, path, overwrite=True)
        summarise = partial(report.main, [str(path)], standalone_mode=False)
        with redirect_stdout(io.StringIO()):
            turns = [(_seconds(run), _seconds(summarise)) for _ in range(1 + _TURNS)]
        ratio = statistics.median(late / early for early, late in turns[1:])  # The first compiles.
        print(f"| {engine} | {turns[-1][0]:.1f} | {ratio:.2f} |", flush=True)


def _first_step(forcing: str) -> None:
    study = sch.load_study(plain_study("fourier"), {"equation.forcing": forcing})
    sch.Simulation(study).advance(1)


def _seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began
