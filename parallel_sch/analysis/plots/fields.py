"""Figures of one member's snapshots, at the finest resolution."""

import numpy as np
from matplotlib.figure import Figure

from parallel_sch.analysis.plots import style
from parallel_sch.analysis.plots.series import colour_of
from parallel_sch.analysis.trajectory import Trajectory

_MOST_PANELS = 6
_SIGNED = 0.01  # A field that dips further below zero, against its size, gets a diverging map.


def profiles(member: Trajectory, half_width: float | None = None) -> Figure:
    """Draw u at up to six times, with dashed lines at the heights of its steepest rise and fall.

    With `half_width`, each panel shows only that distance to either side of the highest peak.
    """
    x = member.x
    times = member.snapshot_times
    fields = member.snapshots
    length = member.study.domain.length
    shown = style.evenly(len(times), _MOST_PANELS)
    figure, axes = style.wrapped_panels(len(shown), 2.4, sharey=True)
    for panel, time, u in zip(axes, times[shown], fields[shown], strict=True):
        centre = x[np.argmax(u)] if half_width else length / 2
        reach = half_width or length / 2
        around = np.concatenate([x - length, x, x + length])
        inside = np.abs(around - centre) <= reach
        panel.plot(around[inside], np.tile(u, 3)[inside], color=colour_of(member))
        rises = np.roll(u, -1) - u
        for cell in np.argmax(rises), np.argmin(rises):
            line = panel.axhline(u[cell] + rises[cell] / 2, **style.REFERENCE)
        panel.set(xlabel="x", xlim=(centre - reach, centre + reach))
        panel.set_title(f"t = {time:g}", fontsize="medium")
        panel.set_ylabel("u" if panel.get_subplotspec().is_first_col() else "")  # type: ignore[union-attr]
    label = "heights of the inflection points"
    figure.legend([line], [label], loc="outside lower center", frameon=False)
    return figure


def space_time(member: Trajectory) -> Figure:
    x = member.x
    times = member.snapshot_times
    fields = member.snapshots
    figure, ((panel,),) = style.panels(1, 1, 3.8)
    middles = (times[1:] + times[:-1]) / 2
    edges = np.concatenate([times[:1], middles, times[-1:]])
    if len(times) == 1:
        edges += np.array([-0.5, 0.5]) * member.study.time.step
    walls = np.append(x, member.study.domain.length) - x[1] / 2
    low, high = np.nan_to_num([np.fmin.reduce(fields, None), np.fmax.reduce(fields, None)])
    size = max(-low, high)
    is_signed = low < -_SIGNED * size
    # Either way, white is 0 and red is positive.
    colours = {"cmap": "RdBu_r", "vmin": -size} if is_signed else {"cmap": "Reds", "vmin": 0}
    image = panel.pcolormesh(walls, edges, fields, rasterized=True, vmax=size, **colours)
    figure.colorbar(image, label="u")
    reached = np.isfinite(fields).any(axis=1).sum()  # A member may stop early.
    panel.set(xlabel="x", ylabel="t", ylim=(edges[0], edges[reached or -1]))
    return figure
