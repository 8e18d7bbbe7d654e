"""Turns a Python function of x into samples, which a results file can store."""

import warnings
from collections.abc import Callable

import numpy as np

from parallel_sch.errors import InputError, InputWarning
from parallel_sch.model.curves import Spline
from parallel_sch.model.projection import GOLDEN, fine_points, nodes

PythonFunction = Callable[..., np.ndarray]

_FEWEST_POINTS = 2**15
_MISSED = 0.01  # of the integral of its size, which is worth a warning
_REPEATABLE = 1e-9  # relative. A function that sums in parallel may round otherwise each time.


def sample_function(key: str, function: PythonFunction, length: float, cells: int) -> np.ndarray:
    """Make rows of x and function(x) over [0, L], finely enough for that resolution."""
    x = np.append(nodes(fine_points(cells, _FEWEST_POINTS), length), length)
    values = _called(key, function, x)
    if not np.allclose(values, _called(key, function, x), rtol=_REPEATABLE, atol=0):
        message = (
            f"{key} gives other values each time, but is called once for all members, so they "
            "share one draw. For a start of each member's own, use [parameters], "
            "initial.perturbation or initial.ensemble"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    elif _misses_detail(Spline(x, values), key, function, x[:-1] + GOLDEN * x[1]):
        message = (
            f"{key} has detail that is too fine for the {len(x)} points at which a Python "
            "function is sampled. Give it as a formula, or use more domain.cells"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return np.column_stack([x, values])


def _misses_detail(spline: Spline, key: str, function: PythonFunction, between: np.ndarray) -> bool:
    exact = _called(key, function, between)
    return bool(np.abs(spline.values(between) - exact).sum() > _MISSED * np.abs(exact).sum())


def _called(key: str, function: PythonFunction, x: np.ndarray) -> np.ndarray:
    try:
        try:
            values = function(x.copy())
        except (TypeError, ValueError):  # It may take only one number at a time.
            values = np.array([function(point) for point in x])
        values = np.ma.filled(values, np.nan) if np.ma.is_masked(values) else values
        values = np.broadcast_to(values, x.shape).astype(float, casting="same_kind")
    except Exception as error:
        raise InputError(f"{key} must map x to real numbers, but raised {error!r}") from error
    if not np.isfinite(values).all():
        raise InputError(f"{key} is not finite at x = {x[np.argmin(np.isfinite(values))]:g}")
    return values
