"""Figures of a whole ensemble."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from parallel_sch.analysis.events import event_times
from parallel_sch.analysis.plots import style
from parallel_sch.analysis.summary import noiseless_values
from parallel_sch.diagnostics.indicators import INDICATORS
from parallel_sch.results import Results
from parallel_sch.results.members import event_labels
from parallel_sch.trust.signs.elements import TRUSTED_COURANT, noise_courant
from parallel_sch.wording import strength_label

_LABELS = {
    "Pi": "Π, under 0 for a peakon",
    "Pi_published": "Π as published",
    "omega": "ω, over 0 for breaking",
}
_BINS = 60
_MOST_ROWS = 40


def histograms(results: Results) -> Figure:
    """Π, Π as published and ω, with a row for each strength and strength 0 as a line."""
    study = results.study
    rows = [i for i in range(len(study.noise.strengths)) if i != study.deterministic_index] or [0]
    figure, axes = style.panels(len(rows), 3, 1.3 * min(1, _MOST_ROWS / len(rows)), sharex="col")
    figure.set_figheight(figure.get_figheight() + 0.9)
    noiseless = noiseless_values(results)
    colours = style.strength_colours(study.noise.strengths)
    for name, column in zip(INDICATORS, axes.T, strict=True):
        values = results[name]
        edges = np.histogram_bin_edges(values[np.isfinite(values)], _BINS)
        for row, panel in zip(rows, column, strict=True):
            colour = colours[study.noise.strengths[row]]
            panel.hist(values[row][np.isfinite(values[row])], edges, color=colour)
            panel.yaxis.set_major_locator(MaxNLocator(3, integer=True))
            if noiseless:
                line = panel.axvline(noiseless[name], color=colours[0], linestyle="--")
        column[-1].set_xlabel(_LABELS[name])
        column[-1].xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))

    courants = [noise_courant(study, strength) for strength in study.noise.strengths]
    for row, (first, *_) in zip(rows, axes, strict=True):
        caution = ": Π unreliable" if courants[row] > TRUSTED_COURANT else ""
        title = (
            f"{strength_label(study.noise.strengths[row])}, Courant {courants[row]:.2g}{caution}"
        )
        first.set_title(title, loc="left", fontsize="small")
        first.set_ylabel("members")
    if noiseless:
        meaning = (
            "strength 0, which every member should equal"
            if study.has_constant_noise
            else "without noise"
        )
        figure.legend([line], [meaning], loc="outside lower center", frameon=False)
    return figure


def event_probabilities(files: Mapping[str, Results]) -> Figure:
    """The probability that each event has come, against time, with 95% bands.

    One file has a curve for each strength. Several have a row of panels for each instead.
    """
    labels = {name: text for r in files.values() for name, text in event_labels(r).items()}
    strengths = sorted({xi for results in files.values() for xi in results.study.noise.strengths})
    is_alone = len(files) == 1
    by_strength = style.strength_colours(strengths)
    rows = 1 if is_alone else len(strengths)
    height = 3.4 if is_alone else 2.4 * min(1, 20 / rows)
    figure, axes = style.panels(rows, len(labels), height, sharex="col", sharey=True)
    ends = dict.fromkeys(labels, 0.0)
    for (label, results), colour in zip(files.items(), style.colours(len(files)), strict=True):
        end = results.study.time.end
        for name, events in event_times(results).items():
            for strength, event in zip(results.study.noise.strengths, events, strict=True):
                if not len(event.times):
                    continue
                panel = axes[0 if is_alone else strengths.index(strength), list(labels).index(name)]
                if is_alone:
                    label = strength_label(strength)
                    colour = by_strength[strength]
                else:
                    panel.set_title(strength_label(strength), fontsize="medium")
                times = np.union1d([0, end], [event.times, event.failure_times])
                times = times[~np.isnan(times)]
                estimate, low, high = event.probability(times)
                is_one_wave = event.exact or results.study.noise.realisations == 1
                dashes = "--" if event.exact and is_alone and len(strengths) > 1 else "-"
                panel.step(times, estimate, dashes, where="post", color=colour, label=label)
                if not is_one_wave:
                    look = {"step": "post", "color": colour, "alpha": 0.18, "linewidth": 0}
                    panel.fill_between(times, low, high, **look)
                # Once every member has had the event, nothing more can happen.
                ends[name] = max(ends[name], np.fmin(end, 1.2 * event.times.max()) or end)
    has_bands = any(panel.collections for panel in figure.axes)
    for (name, text), column in zip(labels.items(), axes.T, strict=True):
        for panel in column:
            panel.set(xlabel="t", xlim=(0, ends[name] or 1), ylim=(-0.03, 1.03))
            style.set_literally(panel.yaxis.label, f"chance that {text}" if has_bands else text)
            if not has_bands:
                panel.set_yticks([0, 1], ["no", "yes"])
    style.legend_below(figure, "with 95% bands" if has_bands else "")
    return figure
