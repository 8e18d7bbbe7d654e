"""The figures of an estimate."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from parallel_sch.analysis.plots import style
from parallel_sch.analysis.plots.canvas import Figures
from parallel_sch.analysis.plots.series import WIDE_RANGE
from parallel_sch.estimation.planning.answer import Estimate
from parallel_sch.estimation.planning.finding import MULTILEVEL, Finding
from parallel_sch.wording import listed, strength_label

_ERRORS_IN_A_BAR = 1.96  # standard errors, for 95%
_APART = 0.15  # the estimates at one strength, against the strengths


def estimate_figures(estimates: Sequence[Estimate]) -> Figures:
    """Draw the answers of some estimates, and how a lone one was found."""
    found = estimates[0]
    figures = Figures(answer=answers(estimates))
    if len(estimates) > 1:
        return figures
    findings = dict(zip(found.study.noise.strengths, found.findings, strict=True))
    colours = style.strength_colours(found.study.noise.strengths)
    by_levels = {xi: f for xi, f in findings.items() if f.method == MULTILEVEL and f.levels}
    if by_levels:
        figures["levels"] = levels(by_levels, colours)
    if by_subsets := {xi: f for xi, f in findings.items() if f.curve and f.high < 1}:
        figures["tail"] = tails(by_subsets, "threshold", "chance of passing it", colours)
    unmet = listed(xi for xi, own in findings.items() if not own.met)
    for figure in figures.values():
        style.add_note(figure, found.quantity + (f": not met at strength {unmet}" if unmet else ""))
    return figures


def answers(estimates: Sequence[Estimate]) -> Figure:
    """Draw each value with its interval. A withheld interval leaves its value hollow."""
    figure, ((panel,),) = style.panels(1, 1, 3.2)
    strengths = sorted({xi for found in estimates for xi in found.study.noise.strengths})
    own_colours = style.strength_colours(strengths)
    for n, (found, colour) in enumerate(zip(estimates, style.colours(len(estimates)), strict=True)):
        offset = _APART * (n - (len(estimates) - 1) / 2) * min(1, 4 / len(estimates))
        for xi, own in zip(found.study.noise.strengths, found.findings, strict=True):
            x = strengths.index(xi) + offset
            look = {"color": colour if len(estimates) > 1 else own_colours[xi]}
            label = f"{n + 1}: {found.quantity}" if len(estimates) > 1 else ""
            panel.plot(x, own.value, "o", mfc=None if own.met else "white", label=label, **look)
            if np.isfinite([own.value, own.low, own.high]).all():
                panel.plot([x, x], [own.low, own.high], "_-", zorder=1, **look)
    low, high = panel.dataLim.intervaly
    if high > WIDE_RANGE * low > 0:
        panel.set_yscale("log")
    panel.set_xticks(range(len(strengths)), [f"{xi:g}" for xi in strengths])
    panel.set(xlabel="strength", ylabel="estimate, with its 95% interval")
    panel.set_xlim(-0.5, len(strengths) - 0.5)
    is_met = all(found.met.all() for found in estimates)
    style.legend_below(figure, "" if is_met else "hollow: the tolerance was not met")
    style.explain_empty_panels(figure, "No value was found. The report says why.")
    return figure


def levels(findings: Mapping[float, Finding], colours: Mapping[float, style.Colour]) -> Figure:
    """Draw how the levels converge.

    The first point of each curve is the quantity itself, and the others are its changes.
    """
    figure, (axes,) = style.panels(1, 3)
    for strength, found in findings.items():
        columns = "step", "mean", "variance", "members", "error"
        table = [[row.get(name, 0) for name in columns] for row in found.levels]
        steps, means, variances, members, errors = np.transpose(table)
        look = {"color": colours[strength], "label": strength_label(strength)}
        for panel, values in zip(axes, (np.abs(means), variances, members), strict=True):
            panel.plot(steps[values > 0], values[values > 0], "o-", markersize=4, **look)
        bars = _ERRORS_IN_A_BAR * errors
        axes[0].errorbar(steps, np.abs(means), bars, fmt="none", capsize=3, color=look["color"])
    every = sorted({row["step"] for found in findings.values() for row in found.levels})
    ticks = every[:: 1 + len(every) // 6]
    for panel, label in zip(
        axes, ("size of the mean, with 95% bars", "variance", "members"), strict=True
    ):
        panel.set(xlabel="step of the level", ylabel=label, xscale="log", yscale="log")
        panel.set_xticks(ticks, [f"{step:.2g}" for step in ticks])
        panel.set_xticks([], minor=True)
        panel.invert_xaxis()
    style.explain_empty_panels(figure, "It is 0 on every level.")
    style.legend_below(figure, "the coarsest level, and then the change to each finer one")
    return figure


def tails(
    findings: Mapping[float, Finding],
    xlabel: str,
    ylabel: str,
    colours: Mapping[float, style.Colour] | None = None,
) -> Figure:
    figure, ((panel,),) = style.panels(1, 1, 4)
    colours = colours or style.strength_colours(list(findings))
    for strength, found in findings.items():
        x = found.curve["threshold"]
        colour = colours[strength]
        panel.plot(x, found.curve["value"], color=colour, label=strength_label(strength))
        panel.fill_between(
            x, found.curve["low"], found.curve["high"], color=colour, alpha=0.25, lw=0
        )
    panel.set(xlabel=xlabel, ylabel=ylabel, yscale="log")
    panel.grid(color="0.92")
    style.legend_below(figure, "with 95% bands")
    return figure
