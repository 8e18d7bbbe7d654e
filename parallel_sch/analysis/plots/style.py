"""What all the figures share."""

from collections.abc import Mapping
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from parallel_sch.errors import writing

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
PALETTE = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
BLUE, VERMILION = PALETTE[:2]
WIDTH = 9.0  # inches


def panels(
    rows: int, columns: int, row_height: float = 2.9, **sharing: bool | str
) -> tuple[Figure, np.ndarray]:
    figure = Figure(
        figsize=(min(WIDTH, 5.5 * columns), 0.4 + rows * row_height), layout="constrained"
    )
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)  # type: ignore[call-overload]
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def ordered_colours(count: int) -> np.ndarray:
    """For things that come in order, such as resolutions: light to dark."""
    return mpl.colormaps["viridis"](np.linspace(0, 0.85, count))[::-1]


def add_note(figure: Figure, note: str) -> None:
    """Add a line to the figure's heading."""
    figure.suptitle("\n".join(filter(None, [figure.get_suptitle(), note])), fontsize="medium")


def save_figures(figures: Mapping[str, Figure], folder: Path, suffix: str) -> list[Path]:
    paths = [folder / f"{name}.{suffix}" for name in figures]
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for path, figure in zip(paths, figures.values(), strict=True):
            figure.savefig(path, dpi=200)
    return paths
