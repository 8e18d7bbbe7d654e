"""Reads a table of numbers from text, as MATLAB, Fortran, NumPy or a spreadsheet writes it."""

import csv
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


def read_table(path: Path, columns: int | None) -> Table:
    """Read a table with that many columns, or with two or more if `columns` is None."""
    text = read_text(path, MAX_TABLE_BYTES).replace("\N{MINUS SIGN}", "-")
    stripped = (_COMMENT.sub("", line) for line in text.split("\n"))
    lines = {n: line for n, line in enumerate(stripped, 1) if not _BLANK.fullmatch(line)}
    try:
        delimiter = _delimiter(list(lines.values())[-_LINES_TO_SNIFF:], columns)
        rows = {n: _split(line, delimiter) for n, line in lines.items()}
    except csv.Error as error:
        raise InputError(f"{path} is not a table of numbers: {error}") from None

    for n, row in list(rows.items()):
        if not _is_heading(row):
            break
        del rows[n]
    if not rows:
        raise InputError(f"{path} holds no rows of numbers")
    _drop_empty_margins(list(rows.values()))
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
    return Table(values, list(rows), next(iter(rows.values())))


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
        rows = ([cell for cell in _split(line, delimiter) if cell] for line in lines)
        widths = [len(row) for row in rows if all(_number(cell) is not None for cell in row)]
        return sum(width == columns if columns else width > 1 for width in widths), len(widths)

    return max(_DELIMITERS, key=merit)


def _is_heading(row: list[str]) -> bool:
    """Whether a line above the data is a title or header, rather than a damaged first row."""
    tokens = " ".join(row).split()
    is_word = [
        not re.fullmatch(_MISSING, token, re.I) and not re.match(r"[+-]?\.?\d|\*+$", token)
        for token in tokens
    ]
    opens_with_phrase = len(row[0].split()) > 1 and any(is_word)
    return any(is_word[:1]) or sum(is_word) > 1 or opens_with_phrase


def _drop_empty_margins(rows: list[list[str]]) -> None:
    """Remove trailing delimiters, and columns on the left that are empty throughout."""
    for row in rows:
        while len(row) > 1 and not row[-1]:
            row.pop()
    while all(len(row) > 1 and not row[0] for row in rows):
        for row in rows:
            del row[0]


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
