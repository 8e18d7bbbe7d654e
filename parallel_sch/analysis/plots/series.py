"""Figures of one member's diagnostics against time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from parallel_sch.analysis.plots import style
from parallel_sch.diagnostics.indicators import has_indicators, resolution_slope
from parallel_sch.results import Results
from parallel_sch.study import Member


def nu(results: Results, member: Member) -> Figure:
    """ν at each resolution, its slope against Δx, and the histogram whose mean is Π."""
    figure, (axes,) = style.panels(1, 3 if has_indicators(results.study) else 1)
    values = results.member("nu", *member)
    _by_resolution(axes[0], results, values, "ν")
    if has_indicators(results.study):
        clock = results.study.clock
        slope = resolution_slope(values, results.study.dx)
        axes[1].axvspan(*clock.window, color="0.9", label="window")
        axes[1].plot(clock.sample_times, slope, color=style.BLUE, linewidth=0.6)
        axes[1].set(xlabel="t", ylabel="dν / dΔx")
        in_window = slope[clock.window_samples]
        axes[2].hist(in_window[np.isfinite(in_window)], 25, color=style.BLUE)
        axes[2].set(xlabel="dν / dΔx in the shaded window", ylabel="samples")
        _mark(axes[2], "Π", in_window.mean(), vertical=True)
    return figure


def min_slope(cases: Mapping[str, tuple[Results, Member]]) -> Figure:
    """min u_x at each resolution and its slope against Δx, with a titled row for each case."""
    fitted = all(has_indicators(results.study) for results, _ in cases.values())
    figure, axes = style.panels(len(cases), 2 if fitted else 1, sharey="col")
    for (title, (results, member)), row in zip(cases.items(), axes, strict=True):
        values = results.member("min_slope", *member)
        _by_resolution(row[0], results, values, "min $u_x$")
        row[0].set_title(title, loc="left", fontsize="medium")
        if fitted:
            slope = resolution_slope(values, results.study.dx)
            row[1].plot(results.study.clock.sample_times, slope, color=style.BLUE, linewidth=0.6)
            row[1].set(xlabel="t", ylabel="d min $u_x$ / dΔx")
            _mark(row[1], "ω", slope.max(), vertical=False)
    return figure


def trajectories(results: Results, member: Member) -> Figure:
    """The paths and momenta of given peakons, or else the path and height of the highest peak."""
    study = results.study
    finest = np.argmax(study.domain.cells)
    times = study.clock.sample_times
    tracked = {"q", "p"} <= results.variables.keys()
    names = ("q", "p") if tracked else ("peak_position", "peak_height")
    positions, sizes = (results.member(n, *member)[finest].reshape(len(times), -1) for n in names)
    figure, ((left, right),) = style.panels(1, 2)
    for k, (position, size) in enumerate(zip(positions.T, sizes.T, strict=True)):
        colour = style.PALETTE[k % len(style.PALETTE)]
        x = position % study.domain.length
        # Lift the pen where the path crosses the boundary, or the highest peak becomes another.
        jumps = np.flatnonzero(np.abs(np.diff(x)) > study.domain.length / 8) + 1
        left.plot(np.insert(times, jumps, np.nan), np.insert(x, jumps, np.nan), color=colour)
        right.plot(times, size, color=colour, label=f"peakon {k}")
    left.set(xlabel="t", ylabel="position q" if tracked else "position of the highest peak")
    right.set(xlabel="t", ylabel="momentum p" if tracked else "its height")
    if 1 < sizes.shape[1] <= len(style.PALETTE):
        right.legend(frameon=False, fontsize="small")
    return figure


def _by_resolution(panel: Axes, results: Results, values: np.ndarray, label: str) -> None:
    cells = results.study.domain.cells
    unit = results.method.unit
    order = np.argsort(cells)
    for rank, (i, colour) in enumerate(zip(order, style.ordered_colours(len(cells)), strict=True)):
        times = results.study.clock.sample_times
        depth = 2 - rank / len(cells)
        panel.plot(times, values[i], color=colour, linewidth=0.7, label=cells[i], zorder=depth)
    panel.set(xlabel="t", ylabel=label)
    legend = panel.legend(title=unit, fontsize="x-small", title_fontsize="x-small", frameon=False)
    for line in legend.get_lines():
        line.set_linewidth(2)


def _mark(panel: Axes, name: str, value: np.ndarray, vertical: bool) -> None:
    if np.isfinite(value):
        draw = panel.axvline if vertical else panel.axhline
        draw(float(value), color=style.VERMILION, linestyle="--")
        panel.set_title(f"{name} = {value:.4g}", loc="right", fontsize="medium")
