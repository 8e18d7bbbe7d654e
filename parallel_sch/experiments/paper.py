"""The experiments of Bendall, Cotter and Holm, their seven figures, and the true answer."""

import os
from pathlib import Path
from typing import Any

from parallel_sch.experiments.campaign import Campaign
from parallel_sch.experiments.convergence import measure_rates
from parallel_sch.results import Results
from parallel_sch.runtime.stopping import Deadline
from parallel_sch.study import Member, builtin_studies, read_study

_SNAPSHOTS = {"steep": [0, 0.6, 1.2, 2, 6, 20], "shallow": [0, 3, 6, 9, 13, 20]}
_HALF_WIDTHS = {"steep": 2.5, "shallow": 4.0}

_QUICK_ENSEMBLE = {
    "domain.cells": [400, 600, 800, 1000, 1200],
    "time.step": 2e-3,
    "noise.realisations": 16,
}
_ON_PARTICLES = {
    "domain.cells": 500,
    "time.step": 0.02,
    "time.sample_every": 0.1,
    "time.snapshot_points": 2000,
    "solver": {"engine": "particles", "breaking": "conserve", "spacing": "graded"},
}


def paper(
    folder: str | os.PathLike[str], *, max_time: float | None = None, **options: Any
) -> list[Path]:
    """Reproduce the paper's experiments, and return the paths of the figures and the rates.

    Only the root rank gets those paths. The results files go in the folder's `runs`.

    Args:
        folder: The folder in which the files go.
        max_time: Stop after this many seconds. The same call then goes on.
        options: Any of `engine`, `quick` and `figure_format`, as the command `paper` has them, and
            of `comm`, `group_size` and `progress`, as `run` has them.
    """
    paths, _ = reproduce(Campaign(Path(folder).expanduser(), Deadline(max_time), **options))
    return paths


def reproduce(campaign: Campaign) -> tuple[list[Path], list[Results]]:
    """Run the experiments. Returns the files that were made, and the results behind them."""
    paths = measure_rates(campaign)
    profiles = {}
    ensembles = {}
    truths = {}
    for name, snapshots in _SNAPSHOTS.items():
        overrides: dict[str, Any] = {
            "domain.cells": 4000 if campaign.quick else 20_000,
            "time.step": 2e-3 if campaign.quick else 1e-3,
            "time.snapshots": snapshots,
            "noise.strengths": 0,
            "noise.realisations": 1,
        }
        source = builtin_studies()[name]
        profiles[name] = campaign.run(f"{name}_profile", read_study(source, overrides))
        study = read_study(source, _QUICK_ENSEMBLE if campaign.quick else {})
        ensembles[name] = campaign.run(name, study)
        same_paths = _ON_PARTICLES | {"noise.step": study.noise.step}
        truths[name] = campaign.run(name, read_study(study, same_paths))
    paths += campaign.on_root(lambda: _draw(campaign, profiles, ensembles, truths))
    return paths, [*profiles.values(), *ensembles.values(), *truths.values()]


def _draw(
    campaign: Campaign,
    profiles: dict[str, Results],
    ensembles: dict[str, Results],
    truths: dict[str, Results],
) -> list[Path]:
    # Only the root needs Matplotlib.
    from parallel_sch.analysis.figures import note_gaps, note_issues
    from parallel_sch.analysis.plots import fields, series
    from parallel_sch.analysis.plots.ensembles import histograms
    from parallel_sch.analysis.plots.truth import true_answer
    from parallel_sch.analysis.trajectory import Trajectory

    noiseless = Member(0, 0)
    cases = {
        f"{name} profile": Trajectory.in_file(own, noiseless) for name, own in ensembles.items()
    }
    figures = {
        "nu": series.nu(cases["shallow profile"]),
        "min_slope": series.min_slope(cases),
        "true_answer": true_answer({name: (ensembles[name], truths[name]) for name in truths}),
    }
    for name, results in ensembles.items():
        profile = Trajectory.in_file(profiles[name], noiseless)
        figures[f"{name}_profile"] = fields.profiles(profile, _HALF_WIDTHS[name])
        figures[f"{name}_histograms"] = histograms(results)
        note_gaps(figures[f"{name}_histograms"], results)
        note_issues(figures[f"{name}_profile"], profiles[name].doubts, ["u"], [0])
    return campaign.save(figures)
