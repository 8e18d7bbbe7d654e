"""Reads a table of numbers from text, as MATLAB, Fortran, NumPy or a spreadsheet writes it."""

import csv
import itertools
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.study.limits import MAX_TABLE_BYTES
from parallel_sch.study.text import read_text

# Fortran writes D or Q for E, and no letter at all before an exponent of three digits.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:\.\d*|,\d+)?|\.\d+))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.I | re.ASCII
)
_MISSING = r"[+-]?(?:nan|inf|infinity)|n/?a|null|none|#(?:n/a|div/0!|value!|num!|ref!|name\?)"
_COMMENT = re.compile(rf"^\s*\"?(?!{_MISSING})(?:#|%|!|//).*|\s(?!{_MISSING})[#!].*", re.I)
_BLANK = re.compile(r"[\s,;\"]*")
_DELIMITERS = (" ", ";", ",")
_LINES_TO_SNIFF = 200


class Table(NamedTuple):
    values: np.ndarray  # (row, column)
    lines: list[int]  # the line of the file that each row came from
    first_row: list[str]  # as it was written
    header: list[str]  # empty unless there is a name for each column


def read_table(path: Path, columns: int | None) -> Table:
    """Read a table with that many columns, or with two or more if `columns` is None."""
    text = read_text(path, MAX_TABLE_BYTES)
    stripped = (_COMMENT.sub("", line) for line in text.split("\n"))
    lines = {n: line for n, line in enumerate(stripped, 1) if not _BLANK.fullmatch(line)}
    try:
        delimiter = _delimiter(list(lines.values())[-_LINES_TO_SNIFF:], columns)
        rows = {n: _split(line, delimiter) for n, line in lines.items()}
    except csv.Error as error:
        raise InputError(f"{path} is not a table of numbers: {error}") from None

    header = _take_headings(path, rows, delimiter)
    _trim_columns(header, list(rows.values()))
    _check_decimal_marks(path, rows)

    widths = [len(row) for row in rows.values()]
    width = columns or max(2, int(np.bincount(widths).argmax()))
    values = np.empty((len(rows), width))
    for index, (n, row) in enumerate(rows.items()):
        numbers = [_number(cell) for cell in row]
        if None in numbers:
            cell = row[numbers.index(None)]
            problem = f"holds {cell[:40]!r}, not a finite number" if cell else "has no value"
            raise InputError(f"{path}, line {n}: column {numbers.index(None) + 1} {problem}")
        if len(row) != width:
            raise InputError(f"{path}, line {n}: expected {width} value(s), found {len(row)}")
        values[index] = numbers
    return Table(values, list(rows), next(iter(rows.values())), header)


def _number(cell: str) -> float | None:
    match = _NUMBER.fullmatch(cell)
    if match is None:
        return None
    value = float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    return value if math.isfinite(value) else None


def _split(line: str, delimiter: str) -> list[str]:
    cells = line.split() if delimiter == " " else next(csv.reader([line], delimiter=delimiter))
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _delimiter(lines: list[str], columns: int | None) -> str:
    """The one that gives most rows of the right width. That settles what a comma is for."""

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [[_number(cell) for cell in _split(line, delimiter) if cell] for line in lines]
        widths = [len(row) for row in rows if None not in row]
        fitting = sum(width == columns if columns else width > 1 for width in widths)
        return fitting, sum(len(row) - row.count(None) for row in rows)

    return max(_DELIMITERS, key=merit)


def _is_word(token: str) -> bool:
    return not re.fullmatch(_MISSING, token, re.I) and not re.match(r"[+-]?\.?\d|\*+$", token)


def _is_heading(row: list[str]) -> bool:
    """Whether a line above the data is a title or header, rather than a first row with a hole."""
    is_word = [_is_word(token) for token in " ".join(row).split()]
    opens_with_phrase = len(row[0].split()) > 1 and any(is_word)
    return any(is_word[:1]) or sum(is_word) > 1 or opens_with_phrase


def _take_headings(path: Path, rows: dict[int, list[str]], delimiter: str) -> list[str]:
    """Remove the lines above the data. Returns the last, if it names the columns."""
    headings = list(itertools.takewhile(lambda n: _is_heading(rows[n]), rows))
    removed = [rows.pop(n) for n in headings]
    if not rows:
        raise InputError(f"{path} holds no rows of numbers")
    if not headings:
        return []

    # One word and a row's worth of numbers is more likely a row that has been typed into. Whole
    # numbers may still name columns, as in "x, 1, 2" or "mode 1".
    width, tokens = len(next(iter(rows.values()))), " ".join(removed[-1]).split()
    numbers = [number for number in map(_number, tokens) if number is not None]
    like_data = any(number % 1 for number in numbers) or len(numbers) == width > 1
    plain_word = len(tokens) == len(numbers) + 1 and not tokens[0].endswith((":", "="))
    if plain_word and like_data and width - 1 <= len(numbers) <= width:
        raise InputError(
            f"{path}, line {headings[-1]}: {delimiter.join(removed[-1])[:60]!r} could be a title "
            "or a damaged row. Start it with # if it is a title"
        )
    return removed[-1] if len(removed[-1]) == width else []


def _trim_columns(header: list[str], rows: list[list[str]]) -> None:
    """Remove nameless columns: empty ones at either side, and the row numbers that pandas adds."""
    for row in header, *rows:
        while len(row) > (1 if row is header else max(1, len(header))) and not row[-1]:
            row.pop()
    while not any(header[:1]) and all(len(row) > 1 for row in rows):
        first = [row[0] for row in rows]
        if any(first) and not (header and first == [str(n) for n in range(len(rows))]):
            break
        for row in header, *rows:
            del row[:1]


def _check_decimal_marks(path: Path, rows: dict[int, list[str]]) -> None:
    def first_with(mark: str) -> str | None:
        cells = ((n, cell) for n, row in rows.items() for cell in row)
        found = (f"line {n}: {c}" for n, c in cells if mark in c and _number(c) is not None)
        return next(found, None)

    if (comma := first_with(",")) and (point := first_with(".")):
        raise InputError(
            f"{path}, {comma} has a comma, but {point} has a point. "
            "Use one decimal mark throughout, and no thousands separator"
        )
