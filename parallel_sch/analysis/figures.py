"""Chooses the figures that a results file supports."""

import numpy as np
from matplotlib.figure import Figure

from parallel_sch.analysis.plots import ensembles, fields, series
from parallel_sch.analysis.plots.style import add_note
from parallel_sch.analysis.summary import has_indicators
from parallel_sch.errors import InputError
from parallel_sch.results import Results, Status
from parallel_sch.study import Member


def figures(
    results: Results, *, strength: float | None = None, realisation: int | None = None
) -> dict[str, Figure]:
    """Every figure that the results support, by name. There are none until a member is finished.

    Figures of one member show the given strength and realisation, or else the first that is done,
    with noise if there is any.
    """
    member = _choose(results, strength, realisation)
    if member is None:
        return {}
    of_ensemble = {"events": ensembles.event_probabilities(results)}
    if has_indicators(results):
        of_ensemble["histograms"] = ensembles.histograms(results)
    for figure in of_ensemble.values():
        note_gaps(figure, results)

    of_member = {
        "nu": series.nu(results, member),
        "min_slope": series.min_slope({"": (results, member)}),
        "trajectories": series.trajectories(results, member),
    }
    if results.mesh_free and results.study.initial.peakons:
        del of_member["nu"]  # It is infinite for a true peakon.
    if results.study.time.snapshots:
        of_member["profiles"] = fields.profiles(results, member)
        of_member["space_time"] = fields.space_time(results, member)
    failed = " (failed)" if results.status[member] == Status.FAILED else ""
    name = f"ξ = {results.study.noise.strengths[member.strength]:g}"
    for figure in of_member.values():
        add_note(figure, f"{name}, realisation {member.realisation}{failed}")
    return of_ensemble | of_member


def note_gaps(figure: Figure, results: Results) -> None:
    for status, text in (Status.PENDING, "Unfinished: {} to do"), (Status.FAILED, "{} failed"):
        if count := np.sum(results.status == status):
            add_note(figure, text.format(f"{count} of {results.status.size} members"))


def _choose(results: Results, strength: float | None, realisation: int | None) -> Member | None:
    noise = results.study.noise
    if strength is not None and strength not in noise.strengths:
        allowed = ", ".join(map(str, noise.strengths))
        raise InputError(f"{results.path} has no strength {strength:g}. Allowed: {allowed}")
    if realisation is not None and not 0 <= realisation < noise.realisations:
        raise InputError(
            f"{results.path} has no realisation {realisation}. "
            f"Allowed: 0 to {noise.realisations - 1}"
        )
    candidates = [
        Member(i, j)
        for i, j in np.argwhere(results.status != Status.PENDING).tolist()
        if strength in (None, noise.strengths[i]) and realisation in (None, j)
    ]
    if not candidates and (strength, realisation) != (None, None):
        raise InputError(f"{results.path} is unfinished, and that member has not been computed")
    return min(
        candidates,
        key=lambda m: (results.status[m], noise.strengths[m.strength] == 0),
        default=None,
    )
