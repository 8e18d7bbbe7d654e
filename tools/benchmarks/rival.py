"""Where particles cannot serve: our cheapest way to each error, against that of JAX and Diffrax.

Both follow the same increments, spread evenly over their steps, and both are timed on stepping.
"""

import itertools
import subprocess
import time
import timeit
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import parallel_sch as sch
from benchmarks import cases
from benchmarks.norms import relative_distance
from parallel_sch.model.projection import nodes
from parallel_sch.simulation.paths import increments_of

_MEMBERS, _REPEATS = 32, 3
_ERRORS = 1e-3, 1e-4, 1e-5, 1e-6
_PEER = cases.ROOT / ".venv-peer/bin/python"
_X = nodes(4096, 40)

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

Run = tuple[float, np.ndarray]  # core-seconds for a member, and each one's u at _X


def rival(folder: Path) -> None:
    print("| Case | Error | Ours, ms | The peer's, ms | Ratio |\n|---|--:|--:|--:|--:|")
    for name, (tables, points, parts) in _CASES.items():
        study = sch.build_study(**tables, equation={"viscosity": 0.01})  # type: ignore[arg-type]
        dw = increments_of(study, range(_MEMBERS), 0, study.clock.steps)
        _, exact = _ours(study, dw, 2 * max(points), 3 * max(parts))
        sizes = list(itertools.product(points, parts))
        ours = [_ours(study, dw, *size) for size in sizes]
        theirs = list(_peer(folder, study, dw, sizes))
        for error in _ERRORS:
            us, them = (_cheapest(runs, exact, error) for runs in (ours, theirs))
            print(f"| {name} | {error:g} | {1e3 * us:.3g} | {1e3 * them:.3g} | {them / us:.2g} |")


def _cheapest(runs: list[Run], exact: np.ndarray, error: float) -> float:
    errors = (np.sqrt(np.mean(relative_distance(u, exact) ** 2)) for _, u in runs)
    return min(
        (cost for (cost, _), e in zip(runs, errors, strict=True) if e <= error), default=np.inf
    )


def _ours(study: sch.Study, dw: np.ndarray, points: int, parts: int) -> Run:
    changes = {
        "solver.engine": "fourier",
        "domain.cells": points,
        "time.step": study.time.step / parts,
    }
    simulation = sch.Simulation(sch.load_study(study, changes), len(dw))
    dw = np.repeat(dw / parts, parts, axis=1)
    copies = [simulation.copy() for _ in range(_REPEATS)]
    timer = timeit.Timer(lambda: copies.pop().advance(increments=dw), timer=time.process_time)
    simulation.advance(increments=dw)  # which also compiles
    return min(timer.repeat(_REPEATS, 1)) / len(dw), _on_x(simulation.u)


def _peer(
    folder: Path, study: sch.Study, dw: np.ndarray, sizes: list[tuple[int, int]]
) -> Iterator[Run]:
    files: list[Path] = []
    for n, ((points, parts), solver) in enumerate(itertools.product(sizes, ("Bosh3", "Tsit5"))):
        x = study.grid(points)
        files += folder / f"{n}-in.npz", folder / f"{n}-out.npz"
        np.savez(
            files[-2],
            u=study.profile.velocity(x),
            modes=study.noise_modes(x)[0],
            increments=study.noise.strengths[0] * np.repeat(dw / parts, parts, axis=1),
            length=study.domain.length,
            viscosity=study.equation.viscosity,
            step=study.time.step / parts,
            solver=solver,
            repeats=_REPEATS,
        )
    subprocess.run([_PEER, Path(__file__).with_name("peer.py"), *files], check=True)
    for path in files[1::2]:
        with np.load(path) as found:
            yield float(found["seconds"]) / len(dw), _on_x(found["u"])


def _on_x(u: np.ndarray) -> np.ndarray:
    return np.fft.irfft(np.fft.rfft(u, norm="forward")[:, :-1], len(_X), norm="forward")
