"""The finite element solution against the peakon SDE, on the same Brownian paths."""

import dataclasses
import functools
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parallel_sch.analysis.rates import fit_convergence
from parallel_sch.errors import InputError, writing
from parallel_sch.experiments.campaign import Campaign
from parallel_sch.model import peakons
from parallel_sch.model.noise.milstein import milstein
from parallel_sch.model.projection import l2_distance
from parallel_sch.results import Results, Status
from parallel_sch.results.format.variables import snapshots_name
from parallel_sch.results.studies import build_study
from parallel_sch.runtime.stopping import Deadline
from parallel_sch.study import Study

MODES = {
    "constant": "1",
    "varying": "sin(8*pi*x/L + pi/4)",  # Ξ, Ξ_x and Ξ_xx are all sizeable at the peakon.
}
_END = 0.1  # as in the paper
_P = 1.0  # the momentum and position of the peakon
_Q = 20.0
_PATHS = 16


class Sizes(NamedTuple):
    fine_step: float
    coarse_meshes: tuple[int, ...]
    fine_mesh: int
    step_counts: tuple[int, ...]  # Each divides the number of fine steps.


_FULL = Sizes(
    fine_step=1e-6,
    coarse_meshes=(500, 750, 1000, 1500, 2000),
    fine_mesh=20_000,
    step_counts=(1, 2, 4, 5, 8, 10, 16, 20, 32, 40, 50, 80, 125, 200, 250, 400, 625, 800,
                 1250, 2000),
)  # fmt: skip
_QUICK = Sizes(1e-5, (250, 375, 500, 750, 1000), 4000, (1, 2, 5, 10, 20, 50, 100, 200))


def convergence(
    folder: str | os.PathLike[str],
    noise: str = "constant",
    *,
    max_time: float | None = None,
    **options: Any,
) -> list[Path]:
    """Measure the mesh's rates of convergence, and return the paths of the rates and their figure.

    Args:
        folder: The folder in which the files go.
        noise: "constant" for the paper's mode, or "varying" for one that varies in space.
        max_time: Stop after this many seconds. The same call then goes on.
        options: The other options of `paper`.
    """
    if noise not in MODES:
        raise InputError(f'the noise must be "constant" or "varying"; it is {noise!r}')
    return measure_rates(Campaign(Path(folder).expanduser(), Deadline(max_time), **options), noise)


def measure_rates(campaign: Campaign, noise: str = "constant") -> list[Path]:
    """Run both refinements, and write the figure and convergence.json."""
    sizes = _QUICK if campaign.quick else _FULL

    def run(name: str, cells: Sequence[int], step: float) -> Results:
        study = build_study(
            domain={"cells": cells},
            initial={"peakons": [{"p": _P, "q": _Q}]},
            noise={"basis": MODES[noise], "realisations": _PATHS, "step": sizes.fine_step},
            time={"end": _END, "step": step, "sample_every": _END, "snapshots": _END},
        )
        return campaign.run(f"convergence_{noise}_{name}", study)

    in_space = run("space", sizes.coarse_meshes, sizes.fine_step)
    in_time = [run(f"time_{n}", [sizes.fine_mesh], _END / n) for n in sizes.step_counts]
    return campaign.on_root(lambda: _write(campaign, noise, in_space, in_time))


def _write(campaign: Campaign, noise: str, in_space: Results, in_time: list[Results]) -> list[Path]:
    from parallel_sch.analysis.plots.convergence import convergence as draw  # on the root only

    exact = _exact_peakons(in_space.study)
    space = fit_convergence(in_space.study.dx, _errors(in_space, exact))
    steps = np.array([results.study.time.step for results in in_time])
    time = fit_convergence(steps, np.hstack([_errors(results, exact) for results in in_time]))
    data = {
        "engine": campaign.engine,
        "mode": MODES[noise],
        "quick": campaign.quick,
        "paths": _PATHS,
        "space": dataclasses.asdict(space),
        "time": dataclasses.asdict(time),
    }
    path = campaign.folder / "convergence.json"
    with writing(path):
        path.write_text(json.dumps(data, indent=1) + "\n")
    return [path, *campaign.save({"convergence": draw(space, time)})]


def _exact_peakons(study: Study) -> list[tuple[float, float]]:
    """Find p and q at the end of each path, by Milstein's method at the study's own step."""
    increments = np.array([study.path(r).increments(0, study.clock.steps) for r in range(_PATHS)])
    sizes = study.domain.length, study.domain.alpha
    p, q = milstein(_P, _Q, increments, study.time.step, study.noise_modes, *sizes)
    return list(zip(p, q, strict=True))


def _errors(results: Results, exact: list[tuple[float, float]]) -> np.ndarray:
    """L2 errors, shaped (path, resolution)."""
    if (results.status != Status.DONE).any():
        raise InputError(
            f"members of {results.path} failed, so no rate can be given: see its report"
        )
    domain = results.study.domain
    fields = [results[snapshots_name(cells)][0, :, -1] for cells in domain.cells]
    errors = np.empty((len(exact), len(fields)))
    for path, (p, q) in enumerate(exact):
        u = functools.partial(peakons.velocity, p=p, q=q, length=domain.length, alpha=domain.alpha)
        errors[path] = [l2_distance(field[path], u, domain.length, kinks=[q]) for field in fields]
    return errors
