"""Figures of one member's diagnostics against time."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parallel_sch.analysis.plots import style
from parallel_sch.analysis.trajectory import Trajectory
from parallel_sch.diagnostics.indicators import has_indicators, resolution_slope
from parallel_sch.study import Study

MOST_PANELS = 12
WIDE_RANGE = 20  # Over this, a linear axis would hide all but the largest values.
_DASHES = "-", "--", ":", "-."  # of the peakons in turn


def nu(member: Trajectory) -> Figure:
    """Draw ν at each resolution, its slope against Δx, and the histogram whose mean is Π."""
    study = member.study
    figure, (axes,) = style.panels(1, 3 if has_indicators(study) else 1)
    _by_resolution(axes[0], member, "nu", "ν, the sharpness of the crest")
    if has_indicators(study):
        clock = study.clock
        colour = colour_of(member)
        slope = resolution_slope(member.series["nu"], study.dx)
        axes[1].axvspan(*clock.window, color="0.9", label="window")
        axes[1].plot(clock.sample_times, slope, color=colour, linewidth=0.6)
        axes[1].set(xlabel="t", ylabel="dν / dΔx")
        in_window = slope[clock.window_samples]
        axes[2].hist(in_window[np.isfinite(in_window)], 25, color=colour)
        axes[2].set(xlabel="dν / dΔx in the shaded window", ylabel="samples")
        _mark(axes[2], "their mean, Π", in_window.mean(), vertical=True)
    return figure


def min_slope(members: Mapping[str, Trajectory]) -> Figure:
    """Draw min u_x at each resolution and its slope against Δx, with a titled row for each."""
    fitted = all(has_indicators(member.study) for member in members.values())
    figure, axes = style.panels(len(members), 2 if fitted else 1, sharey="col")
    for (title, member), row in zip(members.items(), axes, strict=True):
        _by_resolution(row[0], member, "min_slope", "min $u_x$")
        row[0].set_title(title, loc="left", fontsize="medium")
        if fitted:
            slope = resolution_slope(member.series["min_slope"], member.study.dx)
            times = member.study.clock.sample_times
            row[1].plot(times, slope, color=colour_of(member), linewidth=0.6)
            row[1].set(xlabel="t", ylabel="d min $u_x$ / dΔx")
            _mark(row[1], "its maximum, ω", slope.max(), vertical=False)
    return figure


def trajectories(member: Trajectory) -> Figure:
    """Draw the paths and momenta of given peakons, or else those of the highest peak."""
    study = member.study
    times = study.clock.sample_times
    tracked = {"q", "p"} <= member.series.keys()
    names = ("q", "p") if tracked else ("peak_position", "peak_height")
    positions, sizes = (member.finest(name).reshape(len(times), -1) for name in names)
    figure, ((left, right),) = style.panels(1, 2)
    for k, (position, size) in enumerate(zip(positions.T, sizes.T, strict=True)):
        look = {"color": colour_of(member), "linestyle": _DASHES[k % len(_DASHES)]}
        x = position % study.domain.length
        # Lift the pen where the path crosses the boundary, or the highest peak becomes another.
        jumps = np.flatnonzero(np.abs(np.diff(x)) > study.domain.length / 8) + 1
        left.plot(np.insert(times, jumps, np.nan), np.insert(x, jumps, np.nan), **look)
        right.plot(times, size, label=f"peakon {k}", **look)
    left.set(xlabel="t", ylabel="position q" if tracked else "position of the highest peak")
    right.set(xlabel="t", ylabel="momentum p" if tracked else "its height")
    style.keep_level(right)
    if 1 < sizes.shape[1] <= len(_DASHES):
        right.legend(frameon=False, fontsize="small")
    return figure


def of_one_member(member: Trajectory, names: Sequence[str]) -> Figure:
    """Draw series against time, with a panel for each series and probe."""
    parts = [(n, part) for n in names for part in np.ndindex(member.series[n].shape[2:])]
    figure, axes = style.wrapped_panels(min(len(parts), MOST_PANELS), sharex=True)
    for panel, (name, part) in zip(axes, parts, strict=False):
        times = member.study.clock.sample_times
        panel.plot(times, member.finest(name).T[part], color=colour_of(member))
        set_axes(panel, member.study, name, part)
    style.legend_below(figure)
    return figure


def set_axes(panel: Axes, study: Study, name: str, part: tuple[int, ...]) -> None:
    """Label and scale a panel in which a series, or one part of it, has been drawn."""
    label = name
    for n in part:
        label = f"u at x = {study.diagnostics.probes[n]:g}" if name == "probe_u" else f"{name}[{n}]"
    panel.set(xlabel="t", ylabel=label)
    if name == "energy" and _spans_decades(panel):
        panel.set_yscale("log", nonpositive="clip")
        panel.set_ylim(bottom=min(np.nanmin(line.get_ydata()) for line in panel.lines) / 3)
    elif name == "peakon_misfit":
        threshold = study.diagnostics.misfit_threshold
        panel.axhline(threshold, label="a peakon is below this", **style.REFERENCE)
        panel.set_yscale("log", nonpositive="clip")
        panel.set_ylim(threshold / 100, 2)
    else:
        style.keep_level(panel)


def colour_of(member: Trajectory) -> style.Colour:
    return style.strength_colours(member.study.noise.strengths)[member.strength]


def _spans_decades(panel: Axes) -> bool:
    curves = [np.asarray(line.get_ydata(), float) for line in panel.lines]
    return any(np.fmax.reduce(curve) > WIDE_RANGE * curve[0] > 0 for curve in curves) and all(
        np.fmin.reduce(curve) > 0 for curve in curves
    )


def _by_resolution(panel: Axes, member: Trajectory, name: str, label: str) -> None:
    cells = member.study.domain.cells
    times = member.study.clock.sample_times
    colours = style.ordered_colours(len(cells)) if len(cells) > 1 else [colour_of(member)]
    for rank, (i, colour) in enumerate(zip(np.argsort(cells), colours, strict=True)):
        look = {"color": colour, "linewidth": 0.7, "zorder": 2 - rank / len(cells)}
        panel.plot(times, member.series[name][i], label=cells[i], **look)
    panel.set(xlabel="t", ylabel=label)
    style.keep_level(panel)
    if len(cells) > 1:
        unit = member.unit
        key = panel.legend(title=unit, fontsize="x-small", title_fontsize="x-small", frameon=False)
        for line in key.get_lines():
            line.set_linewidth(2)


def _mark(panel: Axes, name: str, value: np.ndarray, vertical: bool) -> None:
    if np.isfinite(value):
        draw = panel.axvline if vertical else panel.axhline
        draw(float(value), **style.REFERENCE)
        panel.set_title(f"{name} = {value:.4g}", loc="right", fontsize="medium")
