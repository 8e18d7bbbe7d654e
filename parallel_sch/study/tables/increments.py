"""Given Brownian increments."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.study.tables.sources import load
from parallel_sch.study.tables.table import TIMES, Table
from parallel_sch.wording import counted

PathsShape = tuple[int, int, int]  # realisations, steps, modes

_PATH = re.compile(r"w[_ ]?\d*")  # as the heading of W itself


def read_increments(source: Any, shape: PathsShape, step: float) -> np.ndarray:
    """Read increments, shaped (realisation, step, mode) or (step, mode) as the source is.

    The source may hold more.
    """
    table = load("noise.increments", source, shape[2])
    if table.values.ndim == 3:
        if dims := getattr(source, "dims", ()):  # of xarray
            _check_labels(table, dims[1], source[dims[1]].values, step)
        return fit_increments(table.values, shape, table.source)
    if table.values.ndim not in (1, 2) or not table.values.size:
        raise InputError(
            f"{table.source} must be shaped (step, mode) or (realisation, step, mode), "
            f"not {table.values.shape}"
        )
    table = _one_path(replace(table, values=table.values.reshape(len(table.values), -1)), shape)
    table = _without_labels(table, shape[2], step)
    values = table.values
    if all(_PATH.fullmatch(name or "") for name in table.names):
        if values[0].any():
            raise InputError(f"{table.place(0)}: W must start from 0. Head increments dW")
        values = np.diff(values, axis=0)
    return fit_increments(values[None], (1, *shape[1:]), table.place(-1))[0]


def fit_increments(table: np.ndarray, shape: PathsShape, source: str) -> np.ndarray:
    """The part of `table` that a study needs."""
    realisations, steps, modes = shape
    if table.shape[2] != modes:
        raise InputError(f"{source}: increments for {table.shape[2]} modes; the noise has {modes}")
    if table.shape[1] < steps:
        raise InputError(f"{source}: only {table.shape[1]} increments; the run needs {steps}")
    if table.shape[0] < realisations:
        raise InputError(
            f"{source}: {counted(table.shape[0], 'path')}, but noise.realisations is "
            f"{realisations}. Several paths go in a .npy file shaped (realisation, step, mode)"
        )
    table = table[:realisations, :steps]
    for realisation, path in enumerate(table):
        if not np.isfinite(path).all():
            step, mode = np.argwhere(~np.isfinite(path))[0]
            raise InputError(f"{source}: increment [{realisation}, {step}, {mode}] is not finite")
    return table


def _one_path(table: Table, shape: PathsShape) -> Table:
    """Turn a table so that it has a row for each step and a column for each mode."""
    _, steps, modes = shape
    if table.opens_with_column_numbers:
        raise InputError(
            f"{table.place(0)}: this could be increments or the numbers of the columns. "
            "Start it with # if it is a header; otherwise write it with a decimal mark"
        )
    rows, columns = table.values.shape
    is_on_its_side = columns != modes and rows == modes and columns >= max(steps, modes + 2)
    return table.transposed() if is_on_its_side else table


def _without_labels(table: Table, modes: int, step: float) -> Table:
    kept = []
    for n, (name, column) in enumerate(zip(table.names, table.values.T, strict=True)):
        if name in TIMES or (table.is_headed_as_index(n) and len(table.names) > modes):
            _check_labels(table, name, column, step)
        elif len(column) <= 2 or not (_rises_by(column, 1) or _rises_by(column, step)):
            kept.append(n)
    return table.columns(kept)


def _check_labels(table: Table, name: str | None, labels: np.ndarray, step: float) -> None:
    if not (_rises_by(labels, step) or (name not in TIMES and _rises_by(labels, 1))):
        raise InputError(
            f"{table.source}: its times must be noise.step = {step:g} apart, but {len(labels)} "
            f"run from {labels[0]:g} to {labels[-1]:g}. Give a row for each step, or set noise.step"
        )


def _rises_by(labels: np.ndarray, step: float) -> bool:
    """Whether labels rise by `step`, to within the rounding of times with few digits."""
    return bool(np.abs((labels - labels[0]) / step - np.arange(len(labels))).max() < 1 / 3)
