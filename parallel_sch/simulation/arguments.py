"""Checks of the arrays that a user hands to a Simulation."""

import numpy as np
from numpy.typing import ArrayLike

from parallel_sch.errors import InputError, refuse_masked


def real(name: str, values: ArrayLike) -> np.ndarray:
    refuse_masked(name, values)
    try:
        return np.asarray(values).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers") from None


def checked_increments(
    values: ArrayLike, members: int, steps: int | None, modes: int
) -> np.ndarray:
    increments = real("increments", values)
    if increments.ndim != 3 or increments.shape[::2] != (members, modes):
        raise InputError(
            "increments must be shaped (member, step, mode) = "
            f"({members}, any, {modes}); they are {increments.shape}"
        )
    if not np.isfinite(increments).all():
        raise InputError("increments must be finite")
    if steps not in (None, increments.shape[1]):
        raise InputError(f"{steps} steps, but increments for {increments.shape[1]}")
    return increments


def whole_numbers(name: str, values: ArrayLike, limit: int) -> np.ndarray:
    chosen = np.asarray(values)
    fits = chosen.ndim == 1 and chosen.size and chosen.dtype.kind in "iu"
    if not fits or chosen.min() < 0 or chosen.max() >= limit:
        raise InputError(f"{name} must be a list of whole numbers from 0 to {limit - 1}")
    return chosen
