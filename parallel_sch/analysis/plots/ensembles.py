"""Figures of a whole ensemble."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parallel_sch.analysis.events import event_times
from parallel_sch.analysis.plots import style
from parallel_sch.analysis.summary import (
    INDICATORS,
    TRUSTED_COURANT,
    noise_courant,
    noiseless_values,
)
from parallel_sch.results import Results

_LABELS = {"Pi": "Π", "Pi_published": "Π as published", "omega": "ω"}
_EVENT_LABELS = {"formation": "a peakon has formed", "breaking": "the wave has broken"}
_BINS = 60
_MOST_ROWS = 40


def histograms(results: Results) -> Figure:
    """Π, Π as published and ω, with a row for each strength and strength 0 as a line."""
    study = results.study
    rows = [i for i, strength in enumerate(study.noise.strengths) if strength != 0] or [0]
    figure, axes = style.panels(len(rows), 3, 1.3 * min(1, _MOST_ROWS / len(rows)), sharex="col")
    figure.set_figheight(figure.get_figheight() + 0.9)
    noiseless = noiseless_values(results)
    for name, column in zip(INDICATORS, axes.T, strict=True):
        values = results[name]
        edges = np.histogram_bin_edges(values[np.isfinite(values)], _BINS)
        for row, panel in zip(rows, column, strict=True):
            panel.hist(values[row][np.isfinite(values[row])], edges, color=style.BLUE)
            panel.yaxis.set_major_locator(MaxNLocator(3, integer=True))
            if noiseless:
                line = panel.axvline(noiseless[name], color=style.VERMILION, linestyle="--")
        column[-1].set_xlabel(_LABELS[name])
        column[-1].xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))

    courants = noise_courant(study)
    for row, (first, *_) in zip(rows, axes, strict=True):
        doubt = ": Π unreliable" if courants[row] > TRUSTED_COURANT else ""
        title = f"ξ = {study.noise.strengths[row]:g}, noise Courant {courants[row]:.2g}{doubt}"
        first.set_title(title, loc="left", fontsize="small")
        first.set_ylabel("members")
    if noiseless:
        meaning = "exact answer (strength 0)" if study.has_constant_noise else "without noise"
        figure.legend([line], [meaning], loc="outside lower center", frameon=False)
    return figure


def event_probabilities(results: Results) -> Figure:
    """The probability that each event has come, against time, with 95% bands."""
    events, strengths = event_times(results), results.study.noise.strengths
    figure, axes = style.panels(1, len(events), 3.4, sharex=True, sharey=True)
    noisy = sorted(strength for strength in strengths if strength != 0)
    many = len(noisy) > len(style.PALETTE)
    colours = dict(
        zip(noisy, style.ordered_colours(len(noisy)) if many else style.PALETTE, strict=False)
    )
    for (name, by_strength), panel in zip(events.items(), axes[0], strict=True):
        for strength, event in zip(strengths, by_strength, strict=True):
            if not len(event.times):
                continue
            times = np.union1d([0, results.study.time.end], [event.times, event.failure_times])
            times = times[~np.isnan(times)]
            estimate, low, high = event.probability(times)
            colour, dashes = colours.get(strength, "black"), "--" if event.exact else "-"
            panel.step(
                times, estimate, dashes, where="post", color=colour, label=f"ξ = {strength:g}"
            )
            panel.fill_between(times, low, high, step="post", color=colour, alpha=0.18, linewidth=0)
        if any(event.broke_first for event in by_strength):
            panel.set_title("members end when they break", fontsize="small")
        panel.set(xlabel="t", ylabel=f"P({_EVENT_LABELS[name]})", ylim=(-0.03, 1.03))
    # Once every member has had the last event, nothing more can happen.
    last = np.concatenate([event.times for event in list(events.values())[-1]]).max()
    if 0 < 1.2 * last < results.study.time.end:
        axes[0, 0].set_xlim(0, 1.2 * last)
    handles, labels = axes[0, 0].get_legend_handles_labels()
    columns = 3 * len(events)
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    return figure
