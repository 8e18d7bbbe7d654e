"""Figures of means and spreads, for one file or for several side by side."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parallel_sch.analysis import waves
from parallel_sch.analysis.events import stopped
from parallel_sch.analysis.moments import moments
from parallel_sch.analysis.plots import style
from parallel_sch.analysis.plots.series import MOST_PANELS, WIDE_RANGE, set_axes
from parallel_sch.analysis.summary import SPECTRUM_MEMBERS
from parallel_sch.results import Results, Status
from parallel_sch.results.format.variables import group_name
from parallel_sch.wording import strength_label

Files = Mapping[str, Results]  # by label

_MEMBERS_DRAWN = 3
_BAND = "curves with bands: mean ± standard deviation"
_NO_SPECTRUM = "There is no spectrum. With this equation,\na wave holds no fixed peakons."


def final_mean(files: Files) -> Figure:
    """Draw u at the end, with a panel for each strength.

    One file also shows a few of its members.
    """
    strengths = _strengths(files)
    figure, axes = style.wrapped_panels(len(strengths), sharex=True)
    for panel, strength in zip(axes, strengths, strict=True):
        counts = []
        for label, results, index, colour in _cases(files, strength):
            cells = max(results.study.domain.cells)
            name = f"{group_name(cells)}/u_final"
            x = results.study.grid(cells)
            mean, spread, count = moments(results, name, index)
            _band(panel, x, mean, spread, colour, label)
            counts.append((count[0], np.count_nonzero(results.status[index])))
            if len(files) > 1 or not np.nansum(spread):
                continue
            for j in np.flatnonzero(results.status[index])[:_MEMBERS_DRAWN]:
                u = results.member(name, index, j)
                panel.plot(x, u, color="0.45", linewidth=0.6, zorder=1, label="a few members")
        panel.set(xlabel="x", ylabel="u at the end")
        title = strength_label(strength)
        if any(finished > max(count, 1) for count, finished in counts):
            title += f"\n{', '.join(f'{a} of {b}' for a, b in counts)} members get to the end"
        panel.set_title(title, fontsize="medium")
    _add_legend(figure)
    return figure


def series_mean(files: Files, names: Sequence[str]) -> Figure:
    """Draw series against time, at the finest resolution.

    One file has a panel for each series and probe. Several have one for each strength too.
    """
    first = next(iter(files.values()))
    curves = [(n, part) for n in names for part in np.ndindex(first.variables[n].shape[2:])]
    strengths = _strengths(files)
    groups = [strengths] if len(files) == 1 else [[strength] for strength in strengths]
    places = [(*curve, group) for curve in curves for group in groups]
    ensembles = [results for results in files.values() if results.status.shape[1] > 1]
    thins_out = any(stopped(r).any() or (r.status == Status.FAILED).any() for r in ensembles)
    figure, axes = style.wrapped_panels(min(len(places), MOST_PANELS) + int(thins_out), sharex=True)
    tally = axes.pop() if thins_out else None
    if len(places) > MOST_PANELS:
        style.add_note(figure, f"The first {MOST_PANELS} of {len(places)} panels")
    for panel, (name, part, group) in zip(axes, places, strict=False):
        for strength in group:
            for label, results, index, colour in _cases(files, strength):
                finest = np.argmax(results.study.domain.cells)
                mean, spread, count = (m[finest].T[part] for m in moments(results, name, index))
                if len(files) == 1:
                    label = strength_label(strength)
                _band(panel, results.study.clock.sample_times, mean, spread, colour, label)
                if tally is not None and (name, part) == curves[0]:
                    tally.plot(results.study.clock.sample_times, count, color=colour)
                    tally.set(xlabel="t", ylabel="members in the mean")
        set_axes(panel, first.study, name, part)
        panel.set_title(strength_label(group[0]) if len(files) > 1 else "", fontsize="medium")
    _add_legend(figure)
    return figure


def spectrum(results: Results) -> Figure:
    """The heights of the peakons that the wave holds at the start, and at the end by strength."""
    figure, ((panel,),) = style.panels(1, 1, 3.4)
    if not results.study.has_lax_pair:
        panel.set_axis_off()
        panel.text(0.5, 0.5, _NO_SPECTRUM, ha="center", va="center")
        return figure
    strengths = results.study.noise.strengths
    start = waves.initial_heights(results.study)
    for height in start[waves.counted(start)]:
        panel.axhline(height, label="at the start", **style.REFERENCE)
    colours = style.strength_colours(strengths)
    for index, strength in enumerate(strengths):
        heights = waves.final_heights(results, index, SPECTRUM_MEMBERS)
        offsets = np.linspace(-0.3, 0.3, len(heights) + 2)[1:-1, None] + 0 * heights
        shown = waves.counted(heights)
        panel.plot(index + offsets[shown], heights[shown], ".", color=colours[strength])
    some = f", in up to {SPECTRUM_MEMBERS} members" if results.study.member_count > 1 else ""
    panel.plot([], [], ".", color="black", label=f"at the end{some}")
    if np.abs(panel.get_ylim()).max() > WIDE_RANGE * abs(start[0]) > 0:
        # Linear up to a whole power of ten, so that no tick crowds that of zero.
        panel.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(abs(start[0]))))
        panel.autoscale(axis="y")
    panel.axhline(0, color="0.7", linewidth=0.6)
    panel.set_xticks(range(len(strengths)), [f"{strength:g}" for strength in strengths])
    panel.set(
        xlabel="strength",
        ylabel="heights of the peakons in the wave",
        xlim=(-0.5, len(strengths) - 0.5),
    )
    style.legend_below(figure)
    return figure


def _strengths(files: Files) -> list[float]:
    found = sorted({xi for results in files.values() for xi in results.study.noise.strengths})
    return [found[n] for n in style.evenly(len(found), MOST_PANELS)]


def _cases(files: Files, strength: float) -> Iterator[tuple[str, Results, int, style.Colour]]:
    """List the files that have a strength. Several files have a colour each."""
    for (label, results), colour in zip(files.items(), style.colours(len(files)), strict=True):
        strengths = results.study.noise.strengths
        if strength in strengths:
            own = colour if len(files) > 1 else style.strength_colours(strengths)[strength]
            yield label, results, strengths.index(strength), own


def _add_legend(figure: Figure) -> None:
    has_bands = any(panel.collections for panel in figure.axes)
    style.legend_below(figure, _BAND if has_bands else "")


def _band(
    panel: Axes,
    x: np.ndarray,
    mean: np.ndarray,
    spread: np.ndarray,
    colour: style.Colour,
    label: str,
) -> None:
    panel.plot(x, mean, color=colour, label=label)
    if np.nansum(spread):
        panel.fill_between(x, mean - spread, mean + spread, color=colour, alpha=0.2, linewidth=0)
