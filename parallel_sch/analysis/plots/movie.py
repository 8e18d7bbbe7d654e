"""A member's snapshots as an animated GIF."""

import functools
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from parallel_sch.analysis.plots import style
from parallel_sch.analysis.trajectory import Trajectory
from parallel_sch.errors import InputError, writing

_MOST_FRAMES = 400
_SECONDS = 8  # for the whole, if the frames then last from 0.04 to 0.5 s


def save_movie(cases: Mapping[str, Trajectory], path: Path) -> Path:
    """Save a movie with a curve for each labelled case, at the times that they all have."""
    curves = {label: (own.x, own.snapshot_times, own.snapshots) for label, own in cases.items()}
    times = functools.reduce(np.intersect1d, (own for _, own, _ in curves.values()))
    if len(times) < 2:
        raise InputError("a movie needs two or more snapshots: set time.snapshot_every")
    times = times[style.evenly(len(times), _MOST_FRAMES)]

    figure, ((panel,),) = style.panels(1, 1, 3.2)
    figure.set(figwidth=7, dpi=90)
    lines = [
        panel.plot(x, u[0], color=colour, label=label)[0]
        for (label, (x, _, u)), colour in zip(
            curves.items(), style.colours(len(curves)), strict=True
        )
    ]
    for _, _, u in curves.values():
        panel.update_datalim([(0, np.nanmin(u)), (0, np.nanmax(u))])
    panel.autoscale_view()
    panel.set(xlabel="x", ylabel="u", title="t")
    style.legend_below(figure)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    figure.set_layout_engine("none")  # so that the axes hold still

    def frames() -> Iterator[Image.Image]:
        for time in times:
            for line, (_, own, u) in zip(lines, curves.values(), strict=True):
                line.set_ydata(u[own.searchsorted(time)])
            panel.set_title(f"t = {time:g}")
            canvas.draw()
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    images = frames()
    milliseconds = int(np.clip(1000 * _SECONDS / len(times), 40, 500))
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        next(images).save(path, save_all=True, append_images=images, duration=milliseconds, loop=0)
    return path
