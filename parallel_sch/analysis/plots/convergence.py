"""The figure of errors against Δx and Δt."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from parallel_sch.analysis.plots import style
from parallel_sch.analysis.rates import Convergence
from parallel_sch.wording import with_interval


def convergence(space: Convergence, time: Convergence) -> Figure:
    figure, (axes,) = style.panels(1, 2, 3.3)
    for panel, fit, label in zip(axes, (space, time), ("Δx", "Δt"), strict=True):
        sizes = np.array(fit.sizes)
        rms = np.array(fit.rms_errors)
        paths = panel.loglog(sizes, np.transpose(fit.errors), color="0.8", linewidth=0.6)
        paths[0].set_label(f"each of {len(paths)} paths")
        line = sizes**fit.rate * np.exp(np.mean(np.log(rms / sizes**fit.rate)))
        rate = f"rate, with its 95% interval: {with_interval(fit.rate, *fit.interval)}"
        panel.loglog(sizes, rms, "x", color=style.BLUE, label="root mean square", zorder=3)
        panel.loglog(sizes, line, color=style.VERMILION, label=rate)
        panel.set(xlabel=label, ylabel="$L^2$ error against the peakon SDE")
        panel.legend(frameon=False, fontsize="small")
    axes[0].set_xticks(space.sizes, [f"{size:.2g}" for size in space.sizes])
    axes[0].xaxis.set_minor_formatter(NullFormatter())
    return figure
