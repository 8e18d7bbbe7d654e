"""Whether the intervals of `estimate` hold the exact answer, and what it saves."""

import math
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

import parallel_sch as sch
from parallel_sch.estimation.jobs import Job
from parallel_sch.estimation.problem import Problem
from parallel_sch.estimation.sampling import sample

SEEDS = 100

# A lone, low peakon under sin kx and cos kx: log(height) is normal, with variance s = ξ²k²t.
_HEIGHT, _VARIANCE = 1e-3, 1.0
_LOG_HEIGHT = stats.norm(math.log(_HEIGHT) + _VARIANCE / 2, math.sqrt(_VARIANCE))


class Case(NamedTuple):
    quantity: str
    relative: float
    exact: float


def _passing(probability: float, relative: float) -> Case:
    return Case(f"peak_height > {math.exp(_LOG_HEIGHT.isf(probability))!r}", relative, probability)


CASES = {
    "A mean that the step biases": Case(f"log(peak_height / {_HEIGHT})", 0.02, _VARIANCE / 2),
    "A probability of 0.3": _passing(0.3, 0.1),
    "A probability of 1e-8": _passing(1e-8, 0.5),
}


def lone_peakon(seed: int) -> sch.Study:
    return sch.build_study(
        initial={"peakons": [{"p": 2 * _HEIGHT, "q": 3}]},
        noise={"basis": ["sin(8*pi*x/L)", "cos(8*pi*x/L)"], "strengths": 5 / math.pi, "seed": seed},
        time={"end": 1, "step": 0.25},
        solver={"engine": "particles"},
    )


def covers(case: Case, seed: int) -> tuple[bool, bool]:
    warnings.simplefilter("ignore")
    found = sch.estimate(lone_peakon(seed), case.quantity, relative=case.relative)
    return bool(found.met[0]), bool(found.met[0] and found.low[0] <= case.exact <= found.high[0])


def coverage(_: Path) -> None:
    print(f"| Of {SEEDS} seeds | Met | Met, and hold the exact answer |\n|---|--:|--:|")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for name, case in CASES.items():
            met, held = np.sum(list(pool.map(covers, [case] * SEEDS, range(SEEDS))), axis=0)
            print(f"| {name} | {met} | {held} |", flush=True)


def gains(_: Path) -> None:
    """Plain sampling is costed on each level, from its measured pace, bias and variance."""
    print("| Quantity | Estimate | Core-seconds | Plain sampling | Gain |\n|---|---|--:|--:|--:|")
    for name, quantity, strength, relative in (
        ("steep-sines-conserve", "peak_height", 0.2, 0.002),
        ("steep-sines", "breaking_time > 10", 0.5, 0.3),
    ):
        study = sch.load_study(name, {"noise.strengths": strength, "time.end": 10})
        sch.estimate(study, quantity, absolute=1)  # compiles
        found = sch.estimate(study, quantity, relative=relative)
        cost, level = _plain_sampling(found)
        cells = (
            f"{found.core_seconds:.0f} | {cost:.0f} on {level} | {cost / found.core_seconds:.1f}"
        )
        print(f"| {quantity} | {found!r} | {cells} |", flush=True)


def _plain_sampling(found: sch.Estimate) -> tuple[float, str]:
    """On the cheapest level that meets the tolerance with the same allowance for bias."""
    (finding,), (strength,) = found.findings, found.study.noise.strengths
    ladder = Problem(found.study, found.quantity, None, found.relative).ladder(strength)
    is_tail, costs = finding.method == "subsets", []
    variance = finding.value if is_tail else finding.levels[0]["variance"]
    for n, row in enumerate(finding.levels):
        rest = sum(later["mean"] for later in finding.levels[n + 1 :])
        bias = abs(finding.value * (row["ratio to the finest"] - 1) if is_tail else rest)
        if (room := (found.relative or 0) * finding.value - bias - finding.bias) > 0:
            level = next(k for k in range(20) if ladder.step(k) == row["step"])
            began = time.process_time()
            sample(ladder, Job(strength, "single", level, 0, 1024), np.random.default_rng(0))
            pace = (time.process_time() - began) / 1024
            costs.append(
                (pace * variance * (1.96 / room) ** 2, f"{row['cells']} × {row['step']:.3g}")
            )
    return min(costs)


def sampled(folder: Path, members: int = 200_000) -> None:
    """A tail of the steep wave that plain sampling can just see."""
    study = sch.load_study("steep-sines", {"noise.strengths": 0.5, "time.end": 3.5})
    print(sch.estimate(study, "breaking_time > 3.5", relative=0.5))
    changes = {"domain.cells": 250, "solver.spacing": "graded", "time.sample_every": 0.5}
    changes |= {"time.step": 0.02, "noise.step": 0.02, "diagnostics.keep": "breaking_time"}
    plain = sch.load_study(study, changes | {"noise.realisations": members})
    lasted = np.isnan(sch.run(plain, folder / "sampled.h5")["breaking_time"]).sum()
    low, high = stats.binomtest(int(lasted), members).proportion_ci()
    print(f"Sampling: {lasted} of {members}, {lasted / members:.3g} [{low:.3g}, {high:.3g}]")
