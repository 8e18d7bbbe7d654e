"""All that is stored of one member."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from parallel_sch.results.layout import Status
from parallel_sch.study import Member


@dataclass(frozen=True)
class Record:
    member: Member
    diagnostics: dict[str, np.ndarray]  # in the order and types of `layout.member_variables`
    path: np.ndarray | None  # W; strength 0 has none
    snapshots: dict[int, np.ndarray]  # by cells; empty where their owners have written them
    checksum: int

    @property
    def status(self) -> Status:
        return Status.FAILED if self.diagnostics["failure_reason"] else Status.DONE


def crc(arrays: Iterable[np.ndarray]) -> int:
    value = 0
    for array in arrays:
        value = zlib.crc32(np.ascontiguousarray(array).data, value)
    return value


def member_checksum(
    diagnostics: dict[str, np.ndarray], path: np.ndarray | None, snapshot_crcs: list[int]
) -> int:
    """Snapshots enter by a CRC for each resolution, so that they need not leave their owners."""
    paths = [] if path is None else [path]
    return crc([*diagnostics.values(), *paths, np.array(snapshot_crcs, "<u4")])
