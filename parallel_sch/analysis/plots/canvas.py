"""Figures that show themselves in a notebook, alone or by name, with no backend to set up."""

import base64
import html
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import NoReturn

import matplotlib as mpl
from matplotlib.figure import Figure

from parallel_sch.errors import NotFoundError, writing
from parallel_sch.notebook import ByName

_SCREEN_DPI = 96
_PRINT_DPI = 200


class ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=_SCREEN_DPI)
        return picture.getvalue()


class Figures(ByName[Figure]):
    """A dictionary of Matplotlib figures by name. A notebook shows them all, or any one of them."""

    _supported = "skipped save"

    skipped: Mapping[str, str] = {}
    """The figures that could not be drawn, and what would give each."""

    def __missing__(self, name: str) -> NoReturn:
        if name in self.skipped:
            raise NotFoundError(f"the figure {name} was skipped: {self.skipped[name]}")
        super().__missing__(name)

    def _repr_html_(self) -> str:
        parts = []
        for name, figure in self.items():
            picture = base64.b64encode(ShownFigure._repr_png_(figure)).decode()  # type: ignore[arg-type]
            source = f"data:image/png;base64,{picture}"
            title = html.escape(name)
            parts.append(f'<p><code>{title}</code></p><img alt="{title}" src="{source}">')
        return "".join(parts) or "<p>There is nothing to draw.</p>"

    def save(self, folder: str | os.PathLike[str], format: str = "png") -> list[Path]:
        """Write each figure into a folder, as `parallel-sch plot` does, and return the paths."""
        folder = Path(folder).expanduser()
        paths = [folder / f"{name}.{format}" for name in self]
        # Journals refuse Matplotlib's default of Type 3 fonts.
        with writing(folder), mpl.rc_context({"pdf.fonttype": 42}):
            folder.mkdir(parents=True, exist_ok=True)
            for path, figure in zip(paths, self.values(), strict=True):
                figure.savefig(path, dpi=_PRINT_DPI)
        return paths
