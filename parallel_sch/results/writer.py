"""Writes members into a results file, so that a kill at any moment loses no finished one."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from parallel_sch.errors import writing
from parallel_sch.results.layout import snapshots_name, sync
from parallel_sch.results.record import Record
from parallel_sch.study import Member, Study

if TYPE_CHECKING:
    from mpi4py import MPI


def driver() -> str:
    return "mpio" if h5py.get_config().mpi else "serial"


@contextmanager
def open_writer(path: Path, study: Study, comm: MPI.Intracomm) -> Iterator[Writer | None]:
    """Collective. With parallel h5py every rank gets a Writer, and otherwise only the root."""
    parallel = driver() == "mpio"
    if not parallel and comm.rank != 0:
        yield None
        return
    # HDF5's own lock would shut out readers; `claim` keeps other writers away.
    options = {"driver": "mpio", "comm": comm} if parallel else {"locking": False}
    with writing(path):
        file = h5py.File(path, "r+", **options)
    try:
        yield Writer(file, study, parallel)
    except BaseException:
        if comm.size == 1:  # Closing is collective, and the other ranks may never come.
            file.close()
        raise
    file.close()


class Writer:
    def __init__(self, file: h5py.File, study: Study, parallel: bool = False) -> None:
        self.parallel = parallel  # Asking the file for its driver would be a collective call.
        self._file, self._study, self._path = file, study, Path(file.filename)
        self._dataset = functools.cache(file.__getitem__)

    def put_snapshots(self, member: Member, cells: int, snapshots: np.ndarray) -> None:
        """Any rank may call this by itself, and must `flush` before the member is committed."""
        self._put(snapshots_name(cells), member, snapshots)

    def commit(self, records: Sequence[Record]) -> None:
        """Write the data, then the checksums, and only then the statuses."""
        self.put_data(records)
        self.flush()
        self.put_statuses(records)
        self.flush()

    def put_data(self, records: Sequence[Record]) -> None:
        for record in records:
            for name, values in record.diagnostics.items():
                self._put(name, record.member, values)
            for cells, snapshots in record.snapshots.items():
                self.put_snapshots(record.member, cells, snapshots)
            if record.path is not None:
                self._write("W", (record.member.realisation,), record.path)
            self._put("checksum", record.member, np.array(record.checksum))

    def put_statuses(self, records: Sequence[Record]) -> None:
        for record in records:
            self._put("status", record.member, np.array(record.status))

    def reset_statuses(self, status: np.ndarray) -> None:
        self._write("status", (), status)

    def flush(self) -> None:
        with writing(self._path):
            # The mpio driver holds no raw data back, and its flush would be collective.
            if not self.parallel:
                self._file.flush()
            sync(self._path)

    def _put(self, name: str, member: Member, values: np.ndarray) -> None:
        for realisation in self._study.realisations_of(member):
            self._write(name, (member.strength, realisation), values)

    def _write(self, name: str, index: tuple[int, ...], values: np.ndarray) -> None:
        """`dataset[index] = values`, at a fraction of the cost. The root's time limits scaling."""
        if not values.size:
            return
        dataset = self._dataset(name).id
        target = dataset.get_space()
        target.select_hyperslab(index + (0,) * values.ndim, (1,) * len(index) + values.shape)
        with writing(self._path):
            source = h5py.h5s.create_simple((1,) * len(index) + values.shape)
            dataset.write(source, target, np.ascontiguousarray(values))
