"""Given Brownian increments."""

from dataclasses import replace
from typing import Any

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.study.tables.sources import load
from parallel_sch.study.tables.table import Table, counts_rows

Shape = tuple[int, int, int]  # realisations, steps, modes


def read_increments(source: Any, shape: Shape) -> np.ndarray:
    """Shaped (realisation, step, mode), or (step, mode) as the source is. It may hold more."""
    table = load("noise.increments", source, shape[2])
    if table.values.ndim == 3:
        return fit_increments(table.values, shape, table.source)
    if table.values.ndim not in (1, 2) or not table.values.size:
        raise InputError(
            f"{table.source} must be shaped (step, mode) or (realisation, step, mode), "
            f"not {table.values.shape}"
        )
    table = _one_path(replace(table, values=table.values.reshape(len(table.values), -1)), shape)
    return fit_increments(table.values[None], (1, *shape[1:]), table.place(-1))[0]


def fit_increments(table: np.ndarray, shape: Shape, source: str) -> np.ndarray:
    """The part of `table` that a study needs."""
    realisations, steps, modes = shape
    if table.shape[2] != modes:
        raise InputError(f"{source}: increments for {table.shape[2]} modes; the noise has {modes}")
    if table.shape[1] < steps:
        raise InputError(f"{source}: only {table.shape[1]} increments; the run needs {steps}")
    if table.shape[0] < realisations:
        raise InputError(
            f"{source}: {table.shape[0]} path(s), but noise.realisations is {realisations}. "
            "Several paths go in a .npy file shaped (realisation, step, mode)"
        )
    table = table[:realisations, :steps]
    for realisation, path in enumerate(table):
        if not np.isfinite(path).all():
            step, mode = np.argwhere(~np.isfinite(path))[0]
            raise InputError(f"{source}: increment [{realisation}, {step}, {mode}] is not finite")
    return table


def _one_path(table: Table, shape: Shape) -> Table:
    """The table with a row for each step and a column for each mode."""
    _, steps, modes = shape
    if table.opens_with_column_numbers:
        raise InputError(
            f"{table.place(0)}: this could be increments or the numbers of the columns. "
            "Start it with # if it is a header; otherwise write it with a decimal mark"
        )
    rows, columns = table.values.shape
    if columns != modes and rows == modes and columns >= max(steps, modes + 2):
        return table.transposed()

    def labels_steps(column: int) -> bool:
        is_time = table.names[column] in ("t", "time") and columns > modes
        values = table.values[:, column]
        is_index = table.is_headed_as_index(column) and columns > modes
        rises = (np.diff(values) > 0).all()
        return bool((is_time or is_index) and rises) or (rows > 2 and counts_rows(values))

    return table.columns([n for n in range(columns) if not labels_steps(n)])
