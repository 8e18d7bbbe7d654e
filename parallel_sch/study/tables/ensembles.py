"""A given field for each realisation."""

import warnings
from typing import Any

import numpy as np

from parallel_sch.errors import InputError, InputWarning
from parallel_sch.study.limits import MAX_SIZE, MIN_TABLE_ROWS
from parallel_sch.study.tables.sources import load
from parallel_sch.study.tables.table import Table, counts_rows

_ROUNDING = 0.05  # of the spacing, for an x that was printed with few digits


def read_ensemble(source: Any, length: float) -> np.ndarray:
    """Shaped (realisation, x), at x = 0, L/N, 2L/N, ... for any N."""
    table = load("initial.ensemble", _plain(source), None)
    values, x = table.values, None
    if values.ndim == 2 and values.size:
        for row, numbers in enumerate(values):
            if not (usable := np.abs(numbers) <= MAX_SIZE).all():
                raise InputError(
                    f"{table.source}: the value at [{row}, {usable.argmin()}] is not finite"
                )
        values, x = _fields_and_x(table, length)
    if values.ndim != 2 or not len(values) or values.shape[1] < MIN_TABLE_ROWS:
        raise InputError(
            f"{table.source} must be shaped (realisation, x), with at least {MIN_TABLE_ROWS} "
            f"points; its shape is {values.shape}"
        )
    if x is not None:
        if not (points := _points_in_period(x, length)):
            raise InputError(
                f"{table.source}: x must run in even steps from 0 over one period of {length:g}; "
                f"it has {len(x)} points from {x[0]:g} to {x[-1]:g}"
            )
        return values[:, :points]
    first, second, last = values[:, 0], values[:, 1], values[:, -1]
    if np.abs(first - last).max() < 1e-9 * np.abs(first - second).max():
        message = (
            f"{table.source}: each field ends with its first value. The points are taken to be "
            "0, L/N, ..., L − L/N, so leave out any at x = L"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return values


def _plain(source: Any) -> Any:
    """Of pandas or xarray, the fields, under a row of their x if they have one."""
    if "x" in getattr(source, "dims", ()) and getattr(source, "ndim", 0) == 2:
        source = source.transpose(..., "x")
    frame = (
        source.to_pandas()
        if getattr(source, "ndim", 0) == 2 and hasattr(source, "dims")
        else source
    )
    if not hasattr(frame, "columns") or "x" in frame.columns:
        return frame
    frame = frame.T if frame.index.name == "x" else frame
    has_x = frame.columns.dtype.kind in "fiu" and not counts_rows(frame.columns)
    return np.vstack([frame.columns, frame]) if has_x else frame.to_numpy()


def _fields_and_x(table: Table, length: float) -> tuple[np.ndarray, np.ndarray | None]:
    """Without any numbers of the rows or columns, which are no part of a field."""
    values, names = table.values, table.names
    if "x" in names:
        fields = [n for n, name in enumerate(names) if name != "x" and not _is_index(table, n)]
        return values.T[fields], values[:, names.index("x")]
    if table.header and not table.lines:  # Named vectors, which a table holds as its columns.
        return values.T, None
    if _stands_apart(values) and _points_in_period(values[:, 0], length):
        return values.T[1:], values[:, 0]
    if _is_index(table, 0) or (_stands_apart(values) and counts_rows(values[:, 0])):
        values = values[:, 1:]
    if len(values) > 1 and (np.diff(values[0]) > 0).all():  # No periodic field only rises.
        return values[1:], None if counts_rows(values[0]) else values[0]
    return values, None


def _is_index(table: Table, column: int) -> bool:
    is_headed = table.names[column] in ("realisation", "realization", "member")
    return is_headed or (table.is_headed_as_index(column) and counts_rows(table.values[:, column]))


def _stands_apart(values: np.ndarray) -> bool:
    """Whether the first column is too far from the second to be part of the same fields."""
    steps = np.abs(np.diff(values[[0, -1]], axis=1)).max(axis=0)
    return len(steps) > 1 and bool(steps[0] > 3 * steps[1:].max())


def _points_in_period(x: np.ndarray, length: float) -> int:
    """Not counting any at x = L. 0 if they are not evenly spaced from 0."""
    for points in len(x), len(x) - 1:
        if (
            points >= MIN_TABLE_ROWS
            and np.abs(x * points / length - np.arange(len(x))).max() < _ROUNDING
        ):
            return points
    return 0
