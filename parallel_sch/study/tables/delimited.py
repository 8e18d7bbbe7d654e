"""Reads a table from text, as R, pandas, NumPy, MATLAB, Mathematica or a spreadsheet writes it."""

import csv
import itertools
import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.study.limits import MAX_TABLE_BYTES, MIN_TABLE_ROWS
from parallel_sch.study.tables.table import Table, counts_rows, without_units
from parallel_sch.study.text import read_text
from parallel_sch.wording import counted

# Fortran writes D or Q for E, and no letter at all before an exponent of three digits.
# Mathematica writes *^, and may mark the precision with a backtick.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:\.\d*|,\d+)?|\.\d+))(?:`[`\d.]*)?(?:(?:[edq]|\*\^)([+-]?\d+)|([+-]\d{3}))?",
    re.I | re.ASCII,
)
_FRACTION = re.compile(r"([+-]?\d{1,30})/([1-9]\d{0,29})", re.ASCII)
_MISSING = r"[+-]?(?:nan|inf|infinity)|n/?a|null|none|#(?:n/a|div/0!|value!|num!|ref!|name\?)"
_COMMENT = re.compile(rf"^\s*\"?(?!{_MISSING})(?:#|%|!|//|\(\*).*|\s(?!{_MISSING})[#!].*", re.I)
_DATE = re.compile(r"\d+([-/.])\w+\1\d+|\d+:\d\d")  # or a time of day
_BLANK = re.compile(r"[\s,;\"]*")
_NESTED_LIST = re.compile(r"\s*(?:\(\*.*\*\))?\s*[\[{][-+\[\]{}\s\d.,eE*^`/]*[\]}]\s*")
_DELIMITERS = (" ", ";", ",")
_LINES_TO_SNIFF = 200

CellsByLine = dict[int, list[str]]  # the cells of each line, by its number


def read_table(path: Path, columns: int | None) -> Table:
    """Read a text file.

    `columns` is the width to expect, or None for two or more, and only settles doubts.
    """
    text = _without_brackets(read_text(path, MAX_TABLE_BYTES)).split("\n")
    stripped = (_COMMENT.sub("", line) for line in text)
    lines = {n: line for n, line in enumerate(stripped, 1) if not _BLANK.fullmatch(line)}
    try:
        delimiter = _delimiter(list(lines.values())[-_LINES_TO_SNIFF:], columns)
        rows = {n: _split(line, delimiter) for n, line in lines.items()}
    except csv.Error as error:
        raise InputError(f"{path} is not a table of numbers: {error}") from None

    labelled = _labelled_rows(rows)
    if any(row[0] for row in labelled.values()):
        labels = [row.pop(0) for row in labelled.values()]
        return Table(str(path), _values(path, labelled).T, labels)

    if _drop_notes(rows):
        lines = {n: ("\t" if delimiter == " " else delimiter).join(row) for n, row in rows.items()}
    heading = _take_headings(path, rows, delimiter)
    above = [line for line in text[: min(rows) - 1] if not _BLANK.fullmatch(line)]
    header = _header(heading, lines, above[-1] if above else "", rows, delimiter)
    _trim_columns(header, list(rows.values()), columns)
    return Table(str(path), _values(path, rows), header, list(rows), rows[min(rows)])


def holds_notes(cells: Iterable[object]) -> bool:
    """Whether a column has words or dates, and nothing that could be meant for a number."""
    return {bool(_is_word(text) or _DATE.match(text)) for text in map(str, cells) if text} == {True}


def _drop_notes(rows: CellsByLine) -> bool:
    """Remove the columns of words from a table whose header has an x. Returns whether any were."""
    top = next((n for n, row in rows.items() if "x" in map(_plain_name, row)), None)
    if top is None:
        return False
    header, body = rows[top], [row for n, row in rows.items() if n > top]
    notes = [
        column
        for column, name in enumerate(header)
        if _plain_name(name) not in ("x", "u", "m")
        and holds_notes([cell for row in body for cell in row[column : column + 1]])
    ]
    for row in *body, header:
        if len(row) <= len(header):
            row[:] = [cell for column, cell in enumerate(row) if column not in notes]
    return bool(notes)


def _plain_name(heading: str) -> str:
    return without_units(heading).strip().lower()


def _without_brackets(text: str) -> str:
    """Rewrite a nested list, as Mathematica, JSON or NumPy prints one, with a line for each row."""
    if not _NESTED_LIST.fullmatch(text):
        return text
    rows = re.findall(r"[\[{]([^\[\]{}]*)[\]}]", re.sub(r"\(\*.*\*\)", "", text))
    return "\n".join(" ".join(row.replace(",", " ").split()) for row in rows)


def _values(path: Path, rows: CellsByLine) -> np.ndarray:
    _check_decimal_marks(path, rows)
    width = int(np.bincount([len(row) for row in rows.values()]).argmax())
    values = np.empty((len(rows), width))
    for index, (n, row) in enumerate(rows.items()):
        numbers = [_number(cell) for cell in row]
        if None in numbers:
            cell = row[numbers.index(None)]
            problem = f"holds {cell[:40]!r}, not a finite number" if cell else "has no value"
            raise InputError(f"{path}, line {n}: column {numbers.index(None) + 1} {problem}")
        if len(row) != width:
            raise InputError(
                f"{path}, line {n}: expected {counted(width, 'value')}, found {len(row)}"
            )
        values[index] = numbers
    return values


def _number(cell: str) -> float | None:
    if match := _NUMBER.fullmatch(cell):
        value = float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
        return value if math.isfinite(value) else None
    match = _FRACTION.fullmatch(cell)
    return int(match[1]) / int(match[2]) if match else None


def _split(line: str, delimiter: str) -> list[str]:
    cells = line.split() if delimiter == " " else next(csv.reader([line], delimiter=delimiter))
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _delimiter(lines: list[str], columns: int | None) -> str:
    """Choose the delimiter that gives most rows of the right width.

    That settles what a comma is.
    """

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [[_number(cell) for cell in _split(line, delimiter) if cell] for line in lines]
        widths = [len(row) for row in rows if None not in row]
        fitting = sum(width == columns if columns else width > 1 for width in widths)
        # A stray row must not decide, when the table as a whole has another width.
        return fitting * (2 * fitting >= len(rows)), sum(len(r) - r.count(None) for r in rows)

    return max(_DELIMITERS, key=merit)


def _is_word(token: str) -> bool:
    return not re.fullmatch(_MISSING, token, re.I) and not re.match(r"[+-]?\.?\d|\*+$", token)


def _labelled_rows(rows: CellsByLine) -> CellsByLine:
    """The rows at the end that are a name and then a whole series, as in a table on its side."""

    def is_labelled(n: int) -> bool:
        label, *cells = rows[n]
        is_series = len(cells) >= MIN_TABLE_ROWS and None not in map(_number, cells)
        return _is_word(label) and is_series  # pandas gives its header an empty name.

    return {n: rows[n] for n in sorted(itertools.takewhile(is_labelled, reversed(rows)))}


def _is_heading(row: list[str], width: int) -> bool:
    """Whether a line above the data is a title or header, rather than a first row with a hole."""
    is_word = [_is_word(token) for token in " ".join(row).split()]
    opens_with_phrase = len(row[0].split()) > 1 and any(is_word)
    numbered = [str(n) for n in range(width - 1)]  # by pandas, with no name over its index
    is_numbered = width > 1 and row in (numbered, ["", *numbered])
    return any(is_word[:1]) or sum(is_word) > 1 or opens_with_phrase or is_numbered


def _take_headings(path: Path, rows: CellsByLine, delimiter: str) -> int | None:
    """Remove the lines above the data. Returns the number of the last."""
    width = len(_without_blank_end(rows[max(rows)])) if rows else 0
    headings = list(itertools.takewhile(lambda n: _is_heading(rows[n], width), rows))
    removed = [rows.pop(n) for n in headings]
    if not rows:
        raise InputError(f"{path} holds no rows of numbers")
    if not headings:
        return None

    # One word and a row's worth of numbers is more likely a row that has been typed into. Whole
    # numbers may still name columns, as in "x, 1, 2" or "mode 1".
    width, tokens = len(rows[min(rows)]), " ".join(removed[-1]).split()
    numbers = [number for number in map(_number, tokens) if number is not None]
    like_data = any(number % 1 for number in numbers) or len(numbers) == width > 1
    plain_word = len(tokens) == len(numbers) + 1 and not tokens[0].endswith((":", "="))
    if plain_word and like_data and width - 1 <= len(numbers) <= width:
        raise InputError(
            f"{path}, line {headings[-1]}: {delimiter.join(removed[-1])[:60]!r} could be a title "
            "or a damaged row. Start it with # if it is a title"
        )
    return headings[-1]


def _header(
    heading: int | None, lines: dict[int, str], line_above: str, rows: CellsByLine, delimiter: str
) -> list[str]:
    """Find a name for each column, in the last heading or in a comment, as NumPy writes it."""
    first_row = rows[min(rows)]
    widths = len(first_row), len(_without_blank_end(first_row))

    def words(line: str) -> list[str]:
        return re.findall(r"[^\s,;\"'#%!]+", without_units(line).rpartition(":")[2])

    if heading is not None:
        line = lines[heading]
        readings = [_split(line, "\t" if "\t" in line else delimiter), words(line)]
        for names in readings:
            if len(names) in widths:
                return names
        # R's write.table puts nothing over its row names.
        is_numbered = counts_rows([_number(row[0]) or 0 for row in rows.values()])
        for names in readings:
            if len(names) + 1 in widths and is_numbered:
                return ["", *names]
    names = words(line_above)
    return names if len(names) in widths and "x" in map(str.lower, names) else []


def _without_blank_end(row: list[str]) -> list[str]:
    return row[: max((n + 1 for n, cell in enumerate(row) if cell), default=1)]


def _trim_columns(header: list[str], rows: list[list[str]], columns: int | None) -> None:
    """Remove nameless columns: empty ones at either side, and row numbers that are not x."""
    header[:] = _without_blank_end(header)
    for row in rows:
        row[len(header) :] = _without_blank_end(row)[len(header) :]
    while not any(header[:1]) and all(len(row) > 1 for row in rows):
        first, second = ([_number(row[n]) or 0 for row in rows] for n in (0, 1))
        x_follows = len(rows) < MIN_TABLE_ROWS or (np.diff(second) > 0).all()
        is_spare = len(header) > columns if columns else x_follows
        if any(row[0] for row in rows) and not (header and counts_rows(first) and is_spare):
            break
        for row in header, *rows:
            del row[:1]


def _check_decimal_marks(path: Path, rows: CellsByLine) -> None:
    def first_with(mark: str) -> str | None:
        cells = ((n, cell) for n, row in rows.items() for cell in row)
        found = (f"line {n}: {c}" for n, c in cells if mark in c and _number(c) is not None)
        return next(found, None)

    if (comma := first_with(",")) and (point := first_with(".")):
        raise InputError(
            f"{path}, {comma} has a comma, but {point} has a point. "
            "Use one decimal mark throughout, and no thousands separator"
        )
