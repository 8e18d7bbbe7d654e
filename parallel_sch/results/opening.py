"""Opens a results file for reading, and finds out what it holds."""

from __future__ import annotations

import io
import os
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from parallel_sch.diagnostics import Axis
from parallel_sch.errors import InputError, InputWarning
from parallel_sch.results.format import format1
from parallel_sch.results.format.layout import FORMAT_VERSION
from parallel_sch.results.format.rows import Rows
from parallel_sch.results.format.variables import Variable
from parallel_sch.study import Study
from parallel_sch.study.loading import assemble
from parallel_sch.study.tables.sources import MAPPED_BYTES


class Stamp(NamedTuple):
    """A mark that changes whenever a file is written or replaced."""

    inode: int
    size: int
    modified: int


class WholeReads(io.FileIO):
    """A file whose reads fill their buffer, as h5py expects.

    Linux gives at most 2 GiB at a time.
    """

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        done = 0
        while done < len(view):
            if not (count := self._read_some(view[done:])):
                raise OSError("it ends too soon")
            done += count
        return done

    def _read_some(self, view: memoryview) -> int | None:
        return super().readinto(view)


class Contents(NamedTuple):
    variables: dict[str, Variable]
    rows: Rows
    checksums: np.ndarray


@contextmanager
def opened(path: Path) -> Iterator[tuple[h5py.File, Stamp]]:
    """Open a file through Python, which keeps clear of HDF5's locks and other handles."""
    try:
        raw = WholeReads(path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with raw:
        stat = os.fstat(raw.fileno())
        cause = "is not a parallel-sch results file, or is damaged"
        if path.suffix == ".toml" and not is_hdf5(path):
            raise InputError(
                f"{path} is a study, not its results: run it first, to make a .h5 file"
            )
        try:
            with h5py.File(raw, "r") as file:
                if "_NCProperties" in file.attrs and "study" in file.attrs:
                    cause = "was saved again by xarray or netCDF, which lost part: use the original"
                yield file, Stamp(stat.st_ino, stat.st_size, stat.st_mtime_ns)
        except InputError:
            raise
        except (OSError, RuntimeError, KeyError, tomllib.TOMLDecodeError) as error:
            raise InputError(f"{path} {cause} ({error})") from None


def is_hdf5(path: Path) -> bool:
    if not (os.path.isfile(path) and os.access(path, os.R_OK)):
        return False
    with path.open("rb") as file:
        return file.read(4) == b"\x89HDF"


def is_estimate(path: Path) -> bool:
    with suppress(InputError), opened(path) as (file, _):
        return "estimate_version" in file.attrs
    return False


def read_estimate_study(path: Path) -> Study:
    with opened(path) as (file, _):
        return read_stored_study(path, file, dict(file.attrs))


def read_attributes(path: Path, file: h5py.File) -> dict[str, Any]:
    attributes = {name: _plain(value) for name, value in file.attrs.items()}
    version = attributes.get("format_version")
    if isinstance(version, np.integer) and version > FORMAT_VERSION:
        raise InputError(
            f"{path} is in results format {version}, which is newer than this parallel-sch "
            f"reads ({FORMAT_VERSION}): upgrade parallel-sch"
        )
    if "estimate_version" in attributes:
        raise InputError(f"{path} holds an estimate, not an ensemble: see `open_estimate`")
    if "simulation_version" in attributes:
        raise InputError(f"{path} holds a Simulation, not an ensemble: see `Simulation.restore`")
    if not {"format_version", "study", "mesh_free"} <= attributes.keys():
        raise InputError(f"{path} is not a parallel-sch results file")
    return attributes


def read_stored_study(path: Path, file: h5py.File, attributes: dict[str, Any]) -> Study:
    tables = tomllib.loads(attributes["study"])
    if "estimate_version" not in attributes:
        first_group = f"cells_{tables['domain']['cells'][0]}"
        for name in attributes.get("variables", "").split() or [first_group]:
            file[name]  # A file that has lost its groups has lost its tables too: say so first.
    if attributes.get("window_is_default", "estimate_version" in attributes):
        del tables["diagnostics"]["window"]  # so that it follows a later time.end
    if attributes.get("sampling_is_default"):
        del tables["time"]["sample_every"]
    known = {key: _mapped(path, group["values"]) for key, group in file.get("tables", {}).items()}
    if "noise.increments" in known and file["tables/noise.increments"].attrs.get("one_path"):
        known["noise.increments"] = known["noise.increments"][0]
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return assemble(tables, known=known)


def read_contents(file: h5py.File, study: Study, attributes: dict[str, Any]) -> Contents:
    rows = Rows.in_file(file, study)
    is_first = attributes["format_version"] == 1
    names = format1.variable_names(study) if is_first else attributes["variables"].split()
    events = format1.events(study) if is_first else {}
    axes: dict[str, Axis] = {}

    def axis(group: str, scale: h5py.h5d.DatasetID) -> Axis:
        name = h5py.h5ds.get_scale_name(scale).decode()  # Its path would take a search of the file.
        if (key := f"{group}/{name}") not in axes:
            dataset = h5py.Dataset(scale)
            axes[key] = Axis(name, dataset[...], _plain(dataset.attrs["long_name"]))
        return axes[key]

    variables = {}
    for name in names:
        dataset = file[name]
        own = range(2 if rows.listed is None else 1, dataset.ndim)
        scales = (h5py.h5ds.iterate(dataset.id, n, lambda scale: scale) for n in own)
        variables[name] = Variable(
            axes=tuple(axis(name.rpartition("/")[0], scale) for scale in scales),
            long_name=_plain(dataset.attrs.get("long_name", "")),
            dtype=dataset.dtype.str,
            event=events.get(name, _plain(dataset.attrs.get("event", ""))),
            watches=_plain(dataset.attrs.get("watches", "")),
        )
    return Contents(variables, rows, file["checksum"][...])


def _plain(value: Any) -> Any:
    """Undo what netCDF does to an attribute: it saves text as bytes, and a number as a list."""
    value = value[0] if isinstance(value, np.ndarray) and value.shape == (1,) else value
    return value.decode() if isinstance(value, bytes) else value


def _mapped(path: Path, dataset: h5py.Dataset) -> np.ndarray:
    """Map a dataset into memory. Given increments can be large, and a rank needs few at a time."""
    offset = dataset.id.get_offset()
    if offset is None or dataset.ndim < 3 or dataset.nbytes <= MAPPED_BYTES:
        return dataset[...]
    return np.memmap(path, dataset.dtype, "r", offset, dataset.shape)
