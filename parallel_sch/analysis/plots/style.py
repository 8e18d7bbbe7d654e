"""What all the figures share."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text

from parallel_sch.analysis.plots.canvas import ShownFigure

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
PALETTE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
BLUE, VERMILION = PALETTE[:2]
REFERENCE: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 0.8}
"""The look of a line to compare with. Colours are kept for strengths, or else for files."""
WIDTH = 9.0  # inches
_LINE = 0.15  # the height of a line of a heading, in inches
_LEAST_SPAN = 0.1  # of an axis, against the size of its values
_CONSTANT = 0.01  # A curve that varies by less than this share of its size says by how much.
_REASON_WIDTH = 30  # characters, which fit in the narrowest panel
_UNLABELLED = re.compile(r"|_nolegend_|_child\d+")  # Matplotlib's own names

Colour = Any  # anything that Matplotlib takes for one


def panels(
    rows: int, columns: int, row_height: float = 2.9, **sharing: bool | str
) -> tuple[Figure, np.ndarray]:
    figure = ShownFigure(
        figsize=(min(WIDTH, 5.5 * columns), 0.4 + rows * row_height), layout="constrained"
    )
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)  # type: ignore[call-overload]
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def wrapped_panels(
    count: int, row_height: float = 2.6, **sharing: bool
) -> tuple[Figure, list[Axes]]:
    """Make a figure with `count` panels, in rows of up to three."""
    columns = 2 if count == 4 else min(3, count)
    rows = math.ceil(count / columns)
    figure, axes = panels(rows, columns, row_height + 0.6 if rows == 1 else row_height, **sharing)
    for panel in axes.flat[count:]:
        panel.set_visible(False)
    return figure, list(axes.flat[:count])


def evenly(count: int, most: int) -> np.ndarray:
    """Choose up to `most` of the numbers below `count`, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def set_literally(place: Text, text: str) -> None:
    """Set a text that may be a user's: $ is no markup, and what cannot be drawn is spelt out."""
    characters = (c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    place.set(text="".join(characters), parse_math=False, usetex=False)


def legend_below(figure: Figure, title: str = "") -> None:
    """Add a legend of every label, once each. Matplotlib would drop any that starts with _."""
    entries = {
        str(artist.get_label()): artist
        for panel in figure.axes
        for artist in panel.get_children()
        if isinstance(artist, Line2D | Patch | Collection)
        and not _UNLABELLED.fullmatch(str(artist.get_label()))
    }
    if not (entries or title):
        return
    columns = int(10 * figure.get_figwidth() / (7 + max(map(len, entries), default=0)))
    legend = figure.legend(
        entries.values(),
        [""] * len(entries),
        loc="outside lower center",
        ncols=max(1, columns),
        frameon=False,
        title=title or None,
    )
    for place, label in zip(legend.get_texts(), entries, strict=True):
        set_literally(place, label)


def colours(count: int) -> Sequence[Colour]:
    return PALETTE[:count] if count <= len(PALETTE) else list(ordered_colours(count))


def strength_colours(strengths: Sequence[float]) -> dict[float, Colour]:
    """Give each of a study's strengths the colour that it has in all the figures."""
    noisy = sorted(filter(None, strengths))
    return {0: "black", **dict(zip(noisy, colours(len(noisy)), strict=True))}


def ordered_colours(count: int) -> np.ndarray:
    """Choose colours from light to dark, for things that come in order, such as resolutions."""
    return mpl.colormaps["viridis"](np.linspace(0, 0.85, count))[::-1]


def add_note(figure: Figure, note: str) -> None:
    """Add a line to the figure's heading."""
    lines = textwrap.wrap(note, int(13 * figure.get_figwidth()))
    heading = "\n".join(filter(None, [figure.get_suptitle(), *lines]))
    set_literally(figure.suptitle("", fontsize="small"), heading)
    figure.set_figheight(figure.get_figheight() + _LINE * len(lines))


def keep_level(panel: Axes) -> None:
    """Let a constant look constant. Matplotlib would stretch its round-off over the whole axis."""
    low, high = panel.dataLim.intervaly
    size = max(abs(low), abs(high))
    if not high - low < _LEAST_SPAN * size < math.inf:
        return
    middle = (low + high) / 2
    panel.set_ylim(middle - _LEAST_SPAN * size * 0.6, middle + _LEAST_SPAN * size * 0.6)
    if 0 < (change := (high - low) / size) < _CONSTANT:
        text = f"constant to {change:.0e} of its size"
        panel.text(0.98, 0.04, text, transform=panel.transAxes, ha="right", size="small", c="0.4")


def explain_empty_panels(figure: Figure, reason: str) -> None:
    for panel in figure.axes:
        is_empty = not np.isfinite(panel.dataLim.get_points()).all()
        if is_empty and panel.axison and panel.get_subplotspec():
            text = textwrap.fill(reason, _REASON_WIDTH)
            look: dict[str, Any] = {
                "ha": "center",
                "va": "center",
                "size": "small",
                "backgroundcolor": "white",
            }
            panel.text(0.5, 0.5, text, transform=panel.transAxes, **look)
