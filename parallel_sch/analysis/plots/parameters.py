"""What becomes of members, against what they drew."""

import numpy as np
from matplotlib.figure import Figure

from parallel_sch.analysis.plots import style
from parallel_sch.results import Results
from parallel_sch.results.members import event_labels
from parallel_sch.wording import strength_label

_MOST_MEMBERS = 2000
_MOST_PARAMETERS = 6
_MOST_OUTCOMES = 3


def shown(results: Results) -> list[str]:
    """Choose the outcomes: the study's own events, the built-in ones, and one series at the end."""
    own = results.study.diagnostics.events or {}
    events = sorted(event_labels(results), key=lambda name: (name not in own, name == "formation"))
    series = [n for n, v in results.variables.items() if v.dimensions == ("cells", "time")]
    last = sorted(series, key=lambda name: name != "peak_height")[:1]
    return [f"{name}_time" for name in events][: _MOST_OUTCOMES - len(last)] + last


def outcomes(results: Results) -> Figure:
    """Draw outcomes against each parameter. An event that has not come is a triangle at the end."""
    study = results.study
    names = shown(results) or ["failure_time"]
    drawn = [f"parameter_{name}" for name in sorted(study.scope.random)[:_MOST_PARAMETERS]]
    figure, axes = style.panels(len(names), len(drawn), 2.3, sharex="col", sharey="row")
    colours = style.strength_colours(study.noise.strengths)
    finest = np.argmax(study.domain.cells)
    for index, strength in enumerate(study.noise.strengths):
        chosen = np.flatnonzero(results.status[index])[:_MOST_MEMBERS]
        for _, values in results.blocks([*names, *drawn], index, chosen):
            for name, row in zip(names, axes, strict=True):
                y = values[name][(slice(None), finest, -1)[: values[name].ndim]]
                never = np.isnan(y) & name.endswith("_time")
                for parameter, panel in zip(drawn, row, strict=True):
                    x = values[parameter]
                    look = {"color": colours[strength], "markersize": 3}
                    panel.plot(x, y, "o", alpha=0.7, label=strength_label(strength), **look)
                    panel.plot(
                        x[never], np.full(never.sum(), study.time.end), "^", mfc="none", **look
                    )
    for name, panel in zip(names, axes[:, 0], strict=True):
        panel.set_ylabel(name if name.endswith("_time") else f"{name} at the end")
    for parameter, panel in zip(drawn, axes[-1], strict=True):
        panel.set_xlabel(parameter.removeprefix("parameter_"))
    style.legend_below(figure, "△: not by the end")
    return figure
