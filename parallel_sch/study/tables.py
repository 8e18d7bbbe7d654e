"""The user's own data: sampled profiles and noise modes, and given Brownian increments."""

import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from parallel_sch.errors import InputError, InputWarning
from parallel_sch.model.projection import nodes
from parallel_sch.study.delimited import read_table

_MIN_ROWS = 6  # for a quintic spline
_CALLABLE_POINTS = 2**15


def read_samples(path: Path, length: float, columns: int | None) -> np.ndarray:
    """Rows of x and then values, over one period and without its closing point."""
    values, lines, _, header = read_table(path, columns)
    if "x" in header:
        values = values[:, np.argsort([name != "x" for name in header], kind="stable")]
    x = values[:, 0]
    spacing = np.diff(x)
    if (spacing <= 0).any():
        row = int(np.argmax(spacing <= 0)) + 1
        raise InputError(
            f"{path}, line {lines[row]}: x must increase, but {x[row]:g} follows {x[row - 1]:g}"
        )
    if len(x) < _MIN_ROWS:
        raise InputError(f"{path}, line {lines[-1]}: only {len(x)} rows; {_MIN_ROWS} are needed")

    closing_gap = length - (x[-1] - x[0])
    rounding = 0.05 * min(spacing[0], spacing[-1])
    if not -rounding <= closing_gap <= 3 * spacing.max():
        raise InputError(
            f"{path}, line {lines[-1]}: x runs from {x[0]:g} to {x[-1]:g}, but must cover "
            f"one period of the domain, whose length is {length:g}"
        )

    is_closed = closing_gap <= rounding
    data = values[:, 1:]
    end_slopes = np.abs([(data[1] - data[0]) / spacing[0], (data[-1] - data[-2]) / spacing[-1]])
    expected = 0 if is_closed else 3 * closing_gap * end_slopes.max(axis=0)
    jumps = np.abs(data[-1] - data[0]) - expected > 0.01 * np.abs(data).max(axis=0)
    if jumps.any():
        message = f"{path}: column {jumps.argmax() + 2} is far from periodic: its two ends differ"
        warnings.warn(message, InputWarning, stacklevel=2)
    return values[:-1] if is_closed else values


def sample_callable(key: str, function: Callable[..., np.ndarray], length: float) -> np.ndarray:
    """Rows of x and function(x) over [0, L]. Unlike the function, they can be stored."""
    x = np.append(nodes(_CALLABLE_POINTS, length), length)
    try:
        try:
            values = function(x.copy())
        except (TypeError, ValueError):  # It may take only one number at a time.
            values = np.array([function(point) for point in x])
        values = np.broadcast_to(values, x.shape).astype(float, casting="same_kind")
    except Exception as error:
        raise InputError(f"{key} must map x to real numbers, but raised {error!r}") from error
    if not np.isfinite(values).all():
        raise InputError(f"{key} is not finite at x = {x[np.argmin(np.isfinite(values))]:g}")
    return np.column_stack([x, values])


def read_increments(path: Path, shape: tuple[int, int, int]) -> np.ndarray:
    """Increments shaped (realisation, step, mode). The file may hold more than is needed."""
    if path.suffix.lower() == ".npy":
        return fit_increments(_map_array(path), shape, str(path))
    values, lines, first_row, _ = read_table(path, shape[2])
    numbering = [[str(n + base) for n in range(shape[2])] for base in (0, 1)]
    if first_row in numbering and (values != values.round()).any():
        raise InputError(
            f"{path}, line {lines[0]}: this could be increments or the numbers of the columns. "
            "Start it with # if it is a header; otherwise write it with a decimal mark"
        )
    return fit_increments(values[None], shape, f"{path}, line {lines[-1]}")


def fit_increments(table: np.ndarray, shape: tuple[int, int, int], source: str) -> np.ndarray:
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


def _map_array(path: Path) -> np.ndarray:
    try:
        table = np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, EOFError):
        raise InputError(f"{path} is not a whole NumPy array of numbers") from None
    if table.ndim != 3 or table.dtype.kind not in "fiu":
        raise InputError(
            f"{path} must hold real numbers shaped (realisation, step, mode), "
            f"not {table.dtype} shaped {table.shape}"
        )
    return table
