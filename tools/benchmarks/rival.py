"""Where particles cannot serve: our cheapest way to each error, against Diffrax's and exponax's.

All follow the same increments, spread evenly over their steps. Drawing those is timed once, and is
added to the cost of each.
"""

import itertools
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import parallel_sch as sch
from benchmarks import cases, peers
from benchmarks.norms import relative_distance
from benchmarks.peers import Run
from parallel_sch.simulation.paths import Paths

_MEMBERS = 32
_FIRST_TURNS = 3
_LIKELIEST = 3  # ways of each side
_TURNS = 21
_WHOLE_TURNS = 5
_ERRORS = 1e-3, 1e-4, 1e-5, 1e-6
_SOLVERS = {"Diffrax": ("Bosh3", "Tsit5"), "exponax": ("ETDRK3", "ETDRK4")}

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
# The points, and the parts into which a step is cut.
_CASES = {
    "Smooth wave with viscosity": (_SMOOTH, (96, 128, 192, 256, 320, 384, 512), (2, 4, 8, 16)),
    "The filter's Matérn case": (_FILTER, (96, 128, 160, 192, 256, 384, 512), (1, 2, 3)),
}

_WHOLE_RUN = {
    "initial.u": "0.5 * sech(wrap(x - L/4))",
    "noise.basis": "sin(2*pi*x/L)",
    "noise.strengths": 0.2,
    "noise.realisations": 128,
    "domain.cells": 256,
    "time": {"end": 4, "step": 0.01},
    "solver.engine": "fourier",
}


def rival(folder: Path) -> None:
    print("| Case | Error | Ours, ms | Diffrax over ours | exponax over ours |")
    print("|---|--:|--:|--:|--:|")
    for name, (tables, points, parts) in _CASES.items():
        study = sch.build_study(**tables, equation={"viscosity": 0.01})  # type: ignore[arg-type]
        with peers.started(folder) as peer:
            for error, ours, *others in _costs(peer, study, points, parts):
                ratios = " | ".join(f"{other / ours:.1f}" for other in others)
                print(f"| {name} | {error:g} | {1e3 * ours:.2g} | {ratios} |", flush=True)


def _costs(
    peer: peers.Peer, study: sch.Study, points: Sequence[int], parts: Sequence[int]
) -> Iterator[list[float]]:
    """Each error, and what it costs us and each peer. The likeliest ways are timed in turns."""

    def draw() -> Run:
        began = time.process_time()
        increments = Paths(study).sums(np.arange(_MEMBERS), 0, study.clock.steps)
        return Run((time.process_time() - began) / _MEMBERS, increments)

    def spread(count: int) -> np.ndarray:
        return np.repeat(draw().u / count, count, axis=1)

    exact = _ours(study, 2 * max(points), spread(3 * max(parts)))().u
    sizes = [(size, spread(count)) for size, count in itertools.product(points, parts)]
    sides = [[_ours(study, *size) for size in sizes]]
    for library, solvers in _SOLVERS.items():
        ways = itertools.product(solvers, sizes)
        sides += [[peer.method(study, f"{library} {s}", n, dw, 0 * dw) for s, (n, dw) in ways]]
    with np.errstate(all="ignore"):  # Some steps are too long to be stable.
        errors = {
            method: np.sqrt(np.mean(relative_distance(method().u, exact) ** 2))
            for method in itertools.chain(*sides)
        }
    rough = dict(zip(errors, peers.in_turns(list(errors), _FIRST_TURNS), strict=True))

    for error in _ERRORS:
        enough = ([method for method in side if errors[method] <= error] for side in sides)
        likeliest = [sorted(side, key=rough.__getitem__)[:_LIKELIEST] for side in enough]
        methods = [draw, *itertools.chain(*likeliest)]
        seconds = dict(zip(methods, peers.in_turns(methods, _TURNS), strict=True))
        least = (min(map(seconds.__getitem__, side), default=np.inf) for side in likeliest)
        yield [error, *(seconds[draw] + own for own in least)]


def whole(folder: Path) -> None:
    """A run with the default diagnostics, in turns with the last release."""
    print("| Members | Nanoseconds for a cell-step | The last release over ours, in each turn |")
    print("|--:|--:|---|")
    for members in 128, 1:
        arguments = "run_cost", str(folder), "steep", _WHOLE_RUN | {"noise.realisations": members}
        turns = [cases.in_both(folder, *arguments) for _ in range(_WHOLE_TURNS)]
        ratios = ", ".join(f"{old / new:.1f}" for new, old in turns)
        print(f"| {members} | {np.median(turns, axis=0)[0]:.0f} | {ratios} |", flush=True)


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
