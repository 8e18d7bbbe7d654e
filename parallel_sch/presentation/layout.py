"""Tables and paragraphs of plain text."""

import math
import re
import textwrap
from collections.abc import Iterable, Iterator

_WIDTH = 100
_ADVICE = re.compile(r"`[^`]*`")
_GLUE = "\N{NO-BREAK SPACE}"


def table(header: list[str], rows: list[list[str]], has_labels: bool = False) -> str:
    """Align columns to the right, but for a first one of labels."""
    lines = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    if has_labels:
        lines = [[label.ljust(widths[0]), *rest] for label, *rest in lines]
    return "\n".join("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)


def side_by_side(labels: list[list[str]], columns: list[list[str]]) -> Iterator[str]:
    """Lay out columns in as few tables as fit the page, with the columns of `labels` in each."""

    def of(some: list[list[str]]) -> str:
        header, *rows = map(list, zip(*labels, *some, strict=True))
        return table(header, rows)

    shown: list[list[str]] = []
    for column in columns:
        if shown and max(map(len, of([*shown, column]).splitlines())) > _WIDTH:
            yield of(shown)
            shown = []
        shown.append(column)
    if shown:
        yield of(shown)


def paragraph(text: str, indent: str = "") -> str:
    """Break a text into lines, but never inside advice that is to be pasted."""
    glued = _ADVICE.sub(lambda advice: advice[0].replace(" ", _GLUE), text)
    lines = textwrap.fill(
        glued, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return lines.replace(_GLUE, " ")


def cautions(warnings: Iterable[str]) -> str:
    return "\n".join(paragraph(f"! {warning}", "  ") for warning in warnings)


def sections(*texts: str) -> str:
    return "\n\n".join(filter(None, texts))


def number(value: float, style: str, otherwise: str = "-") -> str:
    return otherwise if math.isnan(value) else format(value, style)
