"""The figures of anything."""

import os
from pathlib import Path
from typing import Any

import parallel_sch as sch
from parallel_sch.analysis import figures as choosing
from parallel_sch.analysis.comparison import labelled
from parallel_sch.analysis.plots.canvas import Figures
from parallel_sch.analysis.plots.movie import save_movie
from parallel_sch.analysis.trajectory import Trajectory
from parallel_sch.errors import InputError
from parallel_sch.presentation import subjects
from parallel_sch.results.disk.claim import refuse_to_replace


def figures(
    results: Any, *, strength: float | None = None, realisation: int | None = None
) -> Figures:
    """Draw every figure that there is data for, and return them by name.

    Args:
        results: A solution, results or an estimate. It may also be a file, a folder of files, or a
            list of results or of estimates, which are drawn on the same axes.
        strength: The strength for the figures of one member. By default they show the first member
            that is done, with noise if there is any.
        realisation: The realisation for those figures.
    """
    found = subjects.opened(results)
    if subjects.are_results(found):
        return choosing.of_files(labelled(found), strength, realisation)
    if isinstance(found[0], sch.Estimate):
        from parallel_sch.analysis.plots.estimates import estimate_figures

        return estimate_figures(found)
    return choosing.of_trajectory(_trajectory(found[0]))


def movie(
    results: Any,
    path: str | os.PathLike[str],
    *,
    strength: float | None = None,
    realisation: int | None = None,
) -> Path:
    """Animate one member's snapshots, and save them as a GIF at a path.

    The other arguments are as for `figures`. Several files each have a curve.
    """
    found = subjects.opened(results)
    path = Path(path).expanduser()
    if not subjects.are_results(found):
        trajectory = _trajectory(found[0])
        return save_movie({trajectory.label: trajectory}, path)
    refuse_to_replace([path], [own.path for own in found])
    curves = {}
    for label, own in labelled(found).items():
        if member := choosing.choose_member(own, strength, realisation):
            trajectory = Trajectory.in_file(own, member)
            curves[label or trajectory.label] = trajectory
    if not curves:
        raise InputError(choosing.NOTHING_YET)
    return save_movie(curves, path)


def _trajectory(solution: Any) -> Trajectory:
    if not isinstance(solution, sch.Solution) or solution.study is None:
        raise InputError(
            f"there are no waves to draw in {solution!r:.80}: give a solution or results"
        )
    return Trajectory(
        study=solution.study,
        strength=solution.study.noise.strengths[0],
        realisation=solution.realisation,
        series={name: values[None] for name, values in solution.diagnostics.items()},
        snapshots=solution.u,
        breaking_time=solution.breaking_time,
        has_failed=bool(solution.failure),
        doubts=solution.doubts,
    )
