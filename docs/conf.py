"""Sphinx's settings. tools/docs builds the site from the Markdown in this folder."""

import re
from importlib import metadata

from sphinx.application import Sphinx

project = "parallel-sch"
release = metadata.version("parallel-sch")
language = "en"

# MathJax is copied into the site, so that it can be read with no network.
extensions = ["myst_parser", "sphinx_copybutton", "sphinx-mathjax-offline"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False  # They would turn an option's two hyphens into a dash.
copybutton_selector = "div:not(.highlight-text) > div.highlight > pre"

html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def add_sidebar(_: Sphinx, page: str, source: list[str]) -> None:
    """Turn each list of pages in index.md into a part of the sidebar, so it is written once."""
    if page != "index":
        return
    for part in source[0].split("\n## ")[1:]:
        caption = part.partition("\n")[0]
        pages = re.findall(r"^- \[.*?\]\((.*?)\.md\)", part, re.MULTILINE)
        lines = ["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""]
        source[0] += "\n".join(lines)


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_sidebar)
