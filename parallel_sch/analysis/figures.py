"""Chooses the figures that results support."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from parallel_sch.analysis.events import stopped
from parallel_sch.analysis.plots import averages, ensembles, fields, parameters, series, style
from parallel_sch.analysis.plots.canvas import Figures
from parallel_sch.analysis.plots.style import add_note
from parallel_sch.analysis.trajectory import Trajectory
from parallel_sch.diagnostics.indicators import INDICATORS, has_indicators
from parallel_sch.errors import InputError
from parallel_sch.results import Results, Status
from parallel_sch.results.accuracy import covering
from parallel_sch.results.members import event_labels
from parallel_sch.study import Member
from parallel_sch.trust import AccuracyIssue
from parallel_sch.wording import listed

NOTHING_YET = "there is nothing to draw until a member is finished"

_COMPARED = "events", "mean", "energy", "peakon_misfit", "probes", "integrals", "peak_height"
_STOPS = 'Particles stop when the wave breaks. To go on, set solver.breaking to "conserve".'

_NEEDS = {  # The variables without which a figure cannot be drawn.
    "energy": ["energy"],
    "peakon_misfit": ["peakon_misfit"],
    "nu": ["nu"],
    "min_slope": ["min_slope"],
    "peak_height": ["peak_height"],
    "mean": ["u_final"],
    "spectrum": ["u_final"],
    "histograms": list(INDICATORS),
    "trajectories": ["peak_height", "peak_position"],
}
_OF_A_MEMBER: dict[str, Callable[[Trajectory], Figure]] = {
    "min_slope": lambda member: series.min_slope({"": member}),
    "trajectories": series.trajectories,
    "nu": series.nu,
    "profiles": fields.profiles,
    "space_time": fields.space_time,
}
_NU_IS_INFINITE = "the crests of initial.peakons are infinitely sharp"


def of_files(
    files: Mapping[str, Results], strength: float | None, realisation: int | None
) -> Figures:
    """Draw one file, or else the figures that several share, with a curve for each."""
    members = [choose_member(results, strength, realisation) for results in files.values()]
    if not any(members):
        return Figures()
    lacking = skipped(*files.values())
    drawn = Figures(_of_any_files(files, lacking))
    results = next(iter(files.values()))
    if len(files) == 1:
        drawn |= _of_one_file(results, lacking)

    for label, own in files.items():
        prefix = f"{label}: " if len(files) > 1 else ""
        for name, figure in drawn.items():
            note_gaps(figure, own, prefix)
            strengths = own.study.noise.strengths
            note_issues(figure, own.doubts, _shown(name, own), strengths, prefix=prefix)
    for figure in drawn.values():
        style.explain_empty_panels(figure, "Every wave had ended by then.")

    if len(files) == 1 and members[0]:
        drawn |= _of_a_member(Trajectory.in_file(results, members[0]), {}, lacking)
    drawn.skipped = {n: why for n, why in lacking.items() if len(files) == 1 or n in _COMPARED}
    return drawn


def of_trajectory(member: Trajectory) -> Figures:
    """Draw a wave that is in no file."""
    lacking = {"nu": _NU_IS_INFINITE} if "p" in member.series else {}
    for figure, needs in _NEEDS.items():
        if figure in _OF_A_MEMBER and not member.series.keys() >= set(needs):
            lacking[figure] = f"add {', '.join(needs)} to diagnostics.keep"
    contents = _contents([name for name in member.series if name.startswith("integral_")])
    kept = {n: own for n, own in contents.items() if own and member.series.keys() >= set(own)}
    drawn = Figures(_of_a_member(member, kept, lacking))
    drawn.skipped = lacking
    return drawn


def _of_one_file(results: Results, lacking: Mapping[str, str]) -> dict[str, Figure]:
    drawers = {"histograms": ensembles.histograms, "spectrum": averages.spectrum}
    if results.study.scope.random:
        drawers["parameters"] = parameters.outcomes
    return {name: draw(results) for name, draw in drawers.items() if name not in lacking}


def _of_a_member(
    member: Trajectory, contents: Mapping[str, list[str]], lacking: Mapping[str, str]
) -> dict[str, Figure]:
    """Draw the figures that only one member has, and some `contents` that an ensemble has too."""
    drawn = {name: draw(member) for name, draw in _OF_A_MEMBER.items() if name not in lacking}
    drawn |= {name: series.of_one_member(member, names) for name, names in contents.items()}
    for name, figure in drawn.items():
        add_note(figure, member.label)
        if member.has_stopped:
            add_note(figure, f"It broke at t = {member.breaking_time:.4g}. {_STOPS}")
        shown = contents.get(name) or _NEEDS.get(name, ["u"])
        note_issues(figure, member.doubts, shown, [member.strength], paths=True)
        style.explain_empty_panels(figure, "The wave had ended by then.")
    return drawn


def skipped(*files: Results) -> dict[str, str]:
    """The figures that cannot be drawn from all these files, and what would give each."""
    reasons = {}
    for results in files:
        study = results.study
        stored = results.variables
        if not has_indicators(study):
            reasons["histograms"] = "use a mesh engine, with two or more domain.cells"
        if results.is_exact_in_space:
            reasons["nu"] = _NU_IS_INFINITE
        if not len(study.clock.snapshot_steps):
            reasons["profiles"] = reasons["space_time"] = (
                "set time.snapshots or time.snapshot_every"
            )
        if "probe_u" not in stored or study.diagnostics.probes != files[0].study.diagnostics.probes:
            alike = ", alike in every file" if len(files) > 1 else ""
            reasons["probes"] = f"set diagnostics.probes{alike}"
        names = {name.rpartition("/")[2] for name in stored}
        cause = "format 1 did not record it: run the study again, into another file"
        for figure, needs in _NEEDS.items():
            if lacking := ", ".join(name for name in needs if name not in names):
                reasons[figure] = (
                    f"add {lacking} to diagnostics.keep" if study.diagnostics.keep else cause
                )
        if not event_labels(results):
            reasons["events"] = "add the time of an event to diagnostics.keep"
    if not _integrals(*files):
        reasons["integrals"] = "set diagnostics.integrals"
    return reasons


def note_gaps(figure: Figure, results: Results, prefix: str = "") -> None:
    for status, text in (Status.PENDING, "Unfinished: {} to do"), (Status.FAILED, "{} failed"):
        if count := np.sum(results.status == status):
            add_note(figure, prefix + text.format(f"{count} of {results.status.size} members"))
    if stopped(results).any():
        add_note(figure, prefix + _STOPS)


def note_issues(
    figure: Figure,
    issues: Sequence[AccuracyIssue],
    quantities: Sequence[str],
    strengths: Sequence[float],
    paths: bool = False,
    prefix: str = "",
) -> None:
    where: dict[str, list[float]] = {}
    for strength in strengths:
        for issue in covering(issues, quantities, strength, paths):
            where.setdefault(issue.sign, []).append(strength)
    signs = (
        sign if len(own) == len(strengths) else f"{sign} (at strength {listed(own)})"
        for sign, own in where.items()
    )
    if where:
        add_note(figure, f"{prefix}In doubt: {'; '.join(signs)}")


def _shown(figure: str, results: Results) -> list[str]:
    """The quantities in a figure."""
    return {
        "events": [f"{name}_time" for name in event_labels(results)],
        "parameters": list(parameters.shown(results)),
        "histograms": list(INDICATORS),
        "probes": ["probe_u"],
        "integrals": _integrals(results),
    }.get(figure, [figure if figure in results.variables else "u"])


def choose_member(
    results: Results, strength: float | None, realisation: int | None
) -> Member | None:
    noise = results.study.noise
    if strength is not None:
        nearest = noise.strengths[np.abs(np.subtract(noise.strengths, strength)).argmin()]
        if not math.isclose(nearest, strength, rel_tol=1e-5):  # as near as a report prints it
            allowed = ", ".join(map(str, noise.strengths))
            raise InputError(f"{results.path} has no strength {strength:g}. Allowed: {allowed}")
        strength = nearest
    if realisation is not None and not 0 <= realisation < noise.realisations:
        raise InputError(
            f"{results.path} has no realisation {realisation}. "
            f"Allowed: 0 to {noise.realisations - 1}"
        )
    first = realisation or 0
    status = results.status[:, first : None if realisation is None else first + 1]
    candidates = [
        Member(i, first + int(matches.argmax()))
        for i, row in enumerate(status)
        for matches in (row == Status.DONE, row == Status.FAILED)
        if strength in (None, noise.strengths[i]) and matches.any()
    ]
    if not candidates and (strength, realisation) != (None, None):
        raise InputError(f"{results.path} is unfinished, and that member has not been computed")
    return min(
        candidates,
        key=lambda m: (results.status[m], noise.strengths[m.strength] == 0),
        default=None,
    )


def _contents(integrals: list[str]) -> dict[str, list[str]]:
    """Name the series in each figure of them."""
    return {
        "energy": ["energy"],
        "peakon_misfit": ["peakon_misfit"],
        "probes": ["probe_u"],
        "integrals": integrals,
    }


def _of_any_files(files: Mapping[str, Results], lacking: Mapping[str, str]) -> dict[str, Figure]:
    drawn = {} if "events" in lacking else {"events": ensembles.event_probabilities(files)}
    if "mean" not in lacking:
        drawn["mean"] = averages.final_mean(files)
    contents = _contents(_integrals(*files.values()))
    if len(files) > 1 or "trajectories" in lacking:
        contents["peak_height"] = ["peak_height"]
    peak_counts = {results.study.diagnostics.peaks for results in files.values()}
    if len(peak_counts) == 1 and all("peak_heights" in r.variables for r in files.values()):
        contents["peak_heights"] = ["peak_heights"]
    shown = {figure: names for figure, names in contents.items() if figure not in lacking}
    return drawn | {figure: averages.series_mean(files, names) for figure, names in shown.items()}


def _integrals(first: Results, *others: Results) -> list[str]:
    names = [name for name in first.variables if name.startswith("integral_")]
    return [name for name in names if all(name in other.variables for other in others)]
