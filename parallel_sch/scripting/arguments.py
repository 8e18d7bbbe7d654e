"""Checks of the numbers and arrays that a user hands to a Simulation."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from parallel_sch.errors import InputError, refuse_masked
from parallel_sch.study import Study
from parallel_sch.study.limits import MAX_MEMBERS
from parallel_sch.wording import counted

Seed = int | np.random.Generator

_KEYS = 2**63


def real(name: str, values: ArrayLike) -> np.ndarray:
    refuse_masked(name, values)
    try:
        return np.asarray(values).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers") from None


def broadcast(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """Make a new array of a shape, from that or from one row for all."""
    given = real(name, values)
    try:
        return np.broadcast_to(given, shape).copy()
    except ValueError:
        row = shape[1:] or "one number"
        raise InputError(f"{name} must be real and shaped {shape}, or {row} for all") from None


def checked_count(name: str, value: object, least: int) -> int:
    if not (isinstance(value, numbers.Integral) and int(value) >= least):
        raise InputError(f"{name} must be a whole number, {least} or more; it is {value}")
    return int(value)


def checked_key(seed: Seed) -> int:
    """Draw the key of some streams. It is never the seed itself, whose streams a study may use."""
    if not isinstance(seed, np.random.Generator):
        seed = np.random.default_rng(checked_count("seed", seed, 0))
    return int(seed.integers(_KEYS))


def checked_mask(name: str, values: ArrayLike, members: int) -> np.ndarray:
    mask = np.asarray(values)
    if mask.dtype != bool or mask.shape != (members,):
        raise InputError(f"{name} must be True or False for each of {counted(members, 'member')}")
    return mask


def checked_points(x: ArrayLike) -> np.ndarray:
    points = np.atleast_1d(real("x", x))
    if points.ndim != 1 or not np.isfinite(points).all():
        raise InputError("x must be a list of finite positions")
    return points


def observations(x: ArrayLike, observed: ArrayLike, error: ArrayLike) -> dict[str, np.ndarray]:
    points = checked_points(x)
    values = broadcast("observed", observed, points.shape)
    errors = broadcast("error", error, points.shape)
    if not (np.isfinite(values).all() and (errors > 0).all()):
        raise InputError("observed must be finite, and error must be over 0")
    return {"x": points, "observed": values, "error": errors}


def increments_in_a_step(study: Study) -> int:
    return study.clock.substeps if study.noise.areas else 1


def steps_covered(shape: tuple[int, ...], members: int, steps: int | None, study: Study) -> int:
    """Check the shape of a user's increments, and count the steps that they are for."""
    modes = len(study.basis)
    if len(shape) != 3 or shape[::2] != (members, modes):
        raise InputError(
            "increments must be shaped (member, step, mode) = "
            f"({members}, any, {modes}); they are {shape}"
        )
    in_a_step = increments_in_a_step(study)
    covered, surplus = divmod(shape[1], in_a_step)
    if surplus:
        raise InputError(
            f"with noise.areas, increments are over noise.step, and each time step takes "
            f"{in_a_step} of them; there are {shape[1]}"
        )
    if steps not in (None, covered):
        raise InputError(f"steps is {steps}, but there are increments for {covered}")
    return covered


def checked_increments(values: ArrayLike) -> np.ndarray:
    increments = real("increments", values)
    if not np.isfinite(increments).all():
        raise InputError("increments must be finite")
    return increments


def checked_normals(values: ArrayLike, members: int, names: int) -> np.ndarray:
    normals = real("normals", values)
    if normals.shape != (members, names) or not np.isfinite(normals).all():
        raise InputError(f"normals must be finite, and shaped ({members}, {names}) for this study")
    return normals.copy()


def whole_numbers(name: str, values: ArrayLike, limit: int) -> np.ndarray:
    chosen = np.asarray(values)
    fits = chosen.ndim == 1 and chosen.size and chosen.dtype.kind in "iu"
    if not fits or chosen.min() < 0 or chosen.max() >= limit:
        raise InputError(f"{name} must be a list of whole numbers from 0 to {limit - 1}")
    return chosen.astype(int)


def chosen_realisations(members: int | None, realisations: ArrayLike | None) -> np.ndarray:
    if realisations is not None:
        chosen = whole_numbers("realisations", realisations, 2**32)
        if members not in (None, len(chosen)):
            raise InputError(f"members is {members}, but there are {len(chosen)} realisations")
        return chosen
    members = 1 if members is None else members
    if not (isinstance(members, numbers.Integral) and 1 <= members <= MAX_MEMBERS):
        raise InputError(f"members must be a whole number, 1 to {MAX_MEMBERS}; it is {members}")
    return np.arange(members)
