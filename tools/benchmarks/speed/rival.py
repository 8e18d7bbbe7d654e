"""Where particles cannot serve: our cheapest way to each error, against Diffrax's and exponax's.

All follow the same increments, spread evenly over their steps. Drawing those is timed once, and is
added to the cost of each.
"""

import functools
import itertools
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import parallel_sch as sch
from benchmarks.cases import Overrides
from benchmarks.norms import relative_distance
from benchmarks.speed import peers
from benchmarks.speed.peers import Run
from parallel_sch.simulation.paths import Paths

_MEMBERS = 32
_FIRST_TURNS = 3
_LIKELIEST = 3  # ways of each side
_TURNS = 21
_ERRORS = 1e-3, 1e-4, 1e-5, 1e-6
_OURS = "fourier"
_SIDES = [_OURS], ["Diffrax Bosh3", "Diffrax Tsit5"], ["exponax ETDRK3", "exponax ETDRK4"]

_SMOOTH = {
    "initial": {"u": "0.5 * sech(wrap(x - L/4))"},
    "noise": {"strengths": 0.2},
    "time": {"end": 4, "step": 1},
}
_FILTER = {
    "initial": {"u": "0.2 * sech(wrap(x - 403/15)) + 0.5 * sech(wrap(x - 203/15))"},
    "noise": {"matern": {"length": 1, "smoothness": 5.5}, "strengths": (63 / 512) ** 0.5},
    "time": {"end": 1, "step": 0.025},
}
# The same for every side. Each has only small factors, so that it suits any transform.
_POINTS = 48, 54, 64, 72, 80, 96, 108, 120, 128, 144, 160, 180, 192, 216, 240, 256, 288, 320, 384
# The parts into which a step may be cut.
_MANY = 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20
_FEW = 1, 2, 3, 4
_VISCOUS = {"equation.viscosity": 0.01}
_FORCED = _VISCOUS | {"equation.forcing": peers.FORCING}
_ONE_MODE = {"noise.basis": "sin(2*pi*x/L)"}
_GRID_RANGE = 1.5  # A grid finer by more than this saves too few steps to be the cheapest.
_EXACT_POINTS = 1024
_HEADING = (
    "| Case | Error | Ours, ms | Diffrax over ours | exponax over ours |\n|---|--:|--:|--:|--:|"
)


def rival(folder: Path) -> None:
    """Time waves with viscosity."""
    print(_HEADING)
    _compare(folder, "A smooth wave", _study(_SMOOTH, _VISCOUS), _MANY)
    _compare(folder, "The filter's wave", _study(_FILTER, _VISCOUS), _FEW)


def forced(folder: Path) -> None:
    """Time waves that have a nonlinear forcing too."""
    print(_HEADING)
    _compare(folder, "A smooth wave", _study(_SMOOTH, _FORCED | _ONE_MODE), _MANY)
    _compare(folder, "The filter's wave", _study(_FILTER, _FORCED), _FEW)


def _study(tables: Mapping[str, Any], changes: Overrides) -> sch.Study:
    return sch.load_study(sch.build_study(**tables), changes)


def _compare(folder: Path, name: str, study: sch.Study, parts: Sequence[int]) -> None:
    with peers.started(folder) as peer:
        for error, ours, *others in _costs(peer, study, parts):
            ratios = " | ".join(f"{other / ours:.1f}" for other in others)
            print(f"| {name} | {error:g} | {1e3 * ours:.2g} | {ratios} |", flush=True)


def _costs(peer: peers.Peer, study: sch.Study, parts: Sequence[int]) -> Iterator[list[float]]:
    """Each error, and what it costs us and each peer. The likeliest ways are timed in turns."""

    def draw() -> Run:
        began = time.process_time()
        increments = Paths(study).sums(np.arange(_MEMBERS), 0, study.clock.steps)
        return Run((time.process_time() - began) / _MEMBERS, increments)

    def spread(count: int) -> np.ndarray:
        return np.repeat(draw().u / count, count, axis=1)

    @functools.cache
    def way(solver: str, points: int, count: int) -> peers.Method:
        dw = spread(count)
        if solver == _OURS:
            return _ours(study, points, dw)
        return peer.method(study, solver, points, dw, 0 * dw)

    exact = way(_OURS, _EXACT_POINTS, 3 * max(parts))().u

    @functools.cache
    def error_of(method: peers.Method) -> float:
        with np.errstate(all="ignore"):  # Some steps are too long to be stable.
            return float(np.sqrt(np.mean(relative_distance(method().u, exact) ** 2)))

    def enough(solver: str, error: float) -> Iterator[peers.Method]:
        """The fewest steps on each grid, from the coarsest grid that will do."""
        counts = list(parts)
        coarsest = math.inf
        for points in _POINTS:
            if points > _GRID_RANGE * coarsest:
                return
            while len(counts) > 1 and error_of(way(solver, points, counts[-2])) <= error:
                counts.pop()
            if error_of(method := way(solver, points, counts[-1])) <= error:
                coarsest = min(coarsest, points)
                yield method

    def fastest(solvers: Sequence[str], error: float) -> list[peers.Method]:
        methods = [method for solver in solvers for method in enough(solver, error)]
        rough = peers.in_turns(methods, _FIRST_TURNS)
        return [methods[number] for number in np.argsort(rough)[:_LIKELIEST]]

    for error in _ERRORS:
        likeliest = [fastest(solvers, error) for solvers in _SIDES]
        methods = [draw, *itertools.chain(*likeliest)]
        seconds = dict(zip(methods, peers.in_turns(methods, _TURNS), strict=True))
        least = (min(map(seconds.__getitem__, side), default=np.inf) for side in likeliest)
        yield [error, *(seconds[draw] + own for own in least)]


def _ours(study: sch.Study, points: int, dw: np.ndarray) -> peers.Method:
    changes = {
        "solver.engine": "fourier",
        "domain.cells": points,
        "time.step": study.time.end / dw.shape[1],
    }
    start = sch.Simulation(sch.load_study(study, changes), len(dw))

    def run() -> Run:
        simulation = start.copy()
        began = time.process_time()
        simulation.advance(increments=dw)
        return Run((time.process_time() - began) / len(dw), peers.on_x(simulation.u))

    return run
