"""All that is stored of a batch of members, and its checksums."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from parallel_sch.diagnostics import Derived, declared
from parallel_sch.results.variables import Variables, group_name, in_group
from parallel_sch.study import Study


class Status(IntEnum):
    PENDING = 0
    DONE = 1
    FAILED = 2


@dataclass(frozen=True)
class Records:
    """Every array has a row for each member."""

    members: np.ndarray  # the indices of the strength and the realisation
    values: dict[str, np.ndarray]  # by variable; without fields that their owners have written
    paths: np.ndarray  # W; meaningless at strength 0
    checksums: np.ndarray

    @property
    def status(self) -> np.ndarray:
        return np.where(self.values["failure_reason"], Status.FAILED, Status.DONE).astype("i1")


def crcs(arrays: Iterable[np.ndarray], members: int) -> np.ndarray:
    """For each member, the CRC-32 of its rows of the arrays, one after another."""
    running = [0] * members
    for array in arrays:
        rows: Any = np.ascontiguousarray(array).reshape(members, array.size // members)
        running = list(map(zlib.crc32, rows, running)) if array.size else running
    return np.array(running, "<u4")


def field_crcs(variables: Variables, values: Mapping[str, np.ndarray], cells: int) -> np.ndarray:
    arrays = [values[name] for name in in_group(variables, group_name(cells))]
    return crcs(arrays, len(arrays[0]))


def checksums(
    variables: Variables,
    values: Mapping[str, np.ndarray],
    of_fields: Sequence[np.ndarray],
    paths: Sequence[np.ndarray] = (),
) -> np.ndarray:
    """Fields enter by a CRC for each resolution, so that they need not leave their owners.

    Only format 1 has `paths` in a member's checksum.
    """
    arrays = [values[name] for name in in_group(variables, "")]
    return crcs([*arrays, *paths, np.column_stack(of_fields)], len(arrays[0]))


def derived_values(study: Study, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    with np.errstate(invalid="ignore", divide="ignore"):
        return {derived.name: derived.derive(values) for derived in declared(study, Derived)}


def completed(
    variables: Variables, values: Mapping[str, np.ndarray], names: Iterable[str], members: int
) -> dict[str, np.ndarray]:
    """The named variables in the file's own types, and blank where `values` lacks them."""
    return {
        name: np.asarray(values[name], variables[name].dtype)
        if name in values
        else variables[name].blank(members)
        for name in names
    }


def without_nan(data: Any) -> Any:
    """For JSON, which has no NaN and no ∞."""
    if isinstance(data, dict):
        return {key: without_nan(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [without_nan(value) for value in data]
    data = data.item() if isinstance(data, np.generic) else data
    return None if isinstance(data, float) and not np.isfinite(data) else data
