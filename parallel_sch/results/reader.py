"""Reads a results file, finished or not, and trusts only members whose checksums hold."""

from __future__ import annotations

import functools
import os
import tomllib
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parallel_sch.errors import InputError, InputWarning, nearest_hint
from parallel_sch.results import layout
from parallel_sch.results.layout import Status
from parallel_sch.results.record import Record, crc, member_checksum
from parallel_sch.study import Member, Study, read_study
from parallel_sch.study.loading import assemble


class Results:
    """A results file as it stood when it was opened. It holds no file open between reads.

    `results["Pi"]` is a whole variable as an array, and `results.member("nu", 1, 0)` one member's
    part of it. Members that are not finished read as NaN.
    """

    def __init__(
        self, path: Path, study: Study, attributes: dict[str, Any], status: np.ndarray
    ) -> None:
        self.path, self.study, self.attributes = path, study, attributes
        self.status = status
        """0 pending, 1 done or 2 failed, shaped (strength, realisation)."""

    def __repr__(self) -> str:
        counts = (f"{np.sum(self.status == s)} {s.name.lower()}" for s in Status)
        return f"<Results {self.path}: {', '.join(counts)}>"

    def __enter__(self) -> Results:
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to close, but people expect to open files in a with statement."""

    @property
    def mesh_free(self) -> bool:
        return bool(self.attributes["mesh_free"])

    @property
    def finished(self) -> bool:
        return bool((self.status != Status.PENDING).all())

    def computed(self) -> set[Member]:
        """The members that are done or have failed."""
        study, over = self.study, self.status != Status.PENDING
        return {m for m in study.members if over[m.strength, study.realisations_of(m)].all()}

    def lacking(self, members: Iterable[Member]) -> list[Member]:
        computed = self.computed()
        return [member for member in members if member not in computed]

    def __getitem__(self, name: str) -> np.ndarray:
        if name == "status":
            return self.status.copy()
        with _opened(self.path) as file:
            if name not in file:
                raise InputError(f"{self.path} has no variable {name}; {nearest_hint(name, file)}")
            values = file[name][...]
        if values.ndim > 1 and name != "W" and not name.startswith("tables"):
            values[self.status == Status.PENDING] = np.nan if values.dtype.kind == "f" else 0
        return values

    def member(self, name: str, strength: int, realisation: int) -> np.ndarray:
        """One member's part of a variable. Both arguments are indices."""
        with _opened(self.path) as file:
            values = np.asarray(file[name][strength, realisation])
        pending = self.status[strength, realisation] == Status.PENDING
        return np.full(values.shape, np.nan) if pending else values

    def records(self, members: Iterable[Member]) -> Iterator[Record]:
        """What is stored for each member, with a checksum worked out from it."""
        names = layout.member_variables(self.study, self.mesh_free)
        with _opened(self.path) as file:
            dataset = functools.cache(file.__getitem__)
            for member in members:
                yield self._record(dataset, names, member)

    def _record(
        self, dataset: Callable[[str], h5py.Dataset], names: Iterable[str], member: Member
    ) -> Record:
        index = tuple(member)
        diagnostics = {name: np.asarray(dataset(name)[index]) for name in names}
        path = dataset("W")[member.realisation] if self.study.is_noisy(member) else None
        snapshots = {n: dataset(layout.snapshots_name(n))[index] for n in self.study.domain.cells}
        crcs = [crc([fields]) for fields in snapshots.values()]
        return Record(
            member, diagnostics, path, snapshots, member_checksum(diagnostics, path, crcs)
        )


def open_results(path: str | os.PathLike[str]) -> Results:
    """Open a results file, also while a job is writing it. A damaged member counts as pending."""
    results = _open_unverified(Path(path))
    checksums = results["checksum"]
    claimed = [Member(*index) for index in np.argwhere(results.status != Status.PENDING).tolist()]
    damaged = [
        record.member
        for record in results.records(claimed)
        if (record.checksum, record.status)
        != (checksums[record.member], results.status[record.member])
    ]
    for member in damaged:
        results.status[member] = Status.PENDING
    if damaged:
        message = f"{path}: {len(damaged)} member(s) fail their checksum, so count as not computed"
        warnings.warn(message, InputWarning, stacklevel=2)
    return results


def load_study(
    source: str | os.PathLike[str] | Study, overrides: Mapping[str, Any] | None = None
) -> Study:
    """The study in a TOML file or a results file, a built-in one by name, or a Study varied.

    `overrides` maps keys such as "time.end" to the values that replace theirs.
    """
    if not isinstance(source, Study) and _is_hdf5(Path(source)):
        source = _open_unverified(Path(source)).study
    return read_study(source, overrides)


def _is_hdf5(path: Path) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return file.read(4) == b"\x89HDF"


def _open_unverified(path: Path) -> Results:
    with _opened(path) as file:
        attributes = dict(file.attrs)
        version = attributes.get("format_version")
        if isinstance(version, np.integer) and version > layout.FORMAT_VERSION:
            raise InputError(
                f"{path} is in results format {version}, which is newer than this parallel-sch "
                f"reads ({layout.FORMAT_VERSION}): upgrade parallel-sch"
            )
        if not {"format_version", "study", "mesh_free"} <= attributes.keys():
            raise InputError(f"{path} is not a parallel-sch results file")
        tables = {
            key: _mapped(path, group["values"]) for key, group in file.get("tables", {}).items()
        }
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            study = assemble(tomllib.loads(attributes["study"]), known=tables)
        return Results(path, study, attributes, file["status"][...])


def _mapped(path: Path, dataset: h5py.Dataset) -> np.ndarray:
    """Given increments can be large, and a rank needs only a few of them at a time."""
    offset = dataset.id.get_offset()
    if offset is None or dataset.ndim < 3:
        return dataset[...]
    return np.memmap(path, dataset.dtype, "r", offset, dataset.shape)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    """Going through a Python file keeps clear of HDF5's locks, and of other handles on the file."""
    try:
        raw = path.open("rb", buffering=0)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with raw:
        try:
            with h5py.File(raw, "r") as file:
                yield file
        except (OSError, RuntimeError, KeyError, tomllib.TOMLDecodeError) as error:
            raise InputError(
                f"{path} is not a parallel-sch results file, or is damaged ({error})"
            ) from None
