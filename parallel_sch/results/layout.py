"""Format 1: what a results file holds, and how an empty one is made.

Every dataset is contiguous and allocated when the file is made. From then on only raw data
changes, so no kill can leave HDF5's own structures half written.
"""

import errno
import math
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from enum import IntEnum
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from parallel_sch.errors import InputError, writing
from parallel_sch.model.outcome import REASONS
from parallel_sch.model.projection import nodes
from parallel_sch.model.series import SERIES
from parallel_sch.study import Study

FORMAT_VERSION = 1
_LIBRARIES = ("parallel-sch", "numpy", "scipy", "numba", "h5py", "mpi4py", "firedrake", "petsc4py")


class Status(IntEnum):
    PENDING = 0
    DONE = 1
    FAILED = 2


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    long_name: str
    dtype: str = "<f8"


MEMBER = ("strength", "realisation")
_BY_CELLS = (*MEMBER, "cells")

# The checksum runs over these in this order, so format 1 can take no more of them.
_DIAGNOSTICS = {name: Variable((*_BY_CELLS, "time"), text) for name, text in SERIES.items()} | {
    "Pi": Variable(MEMBER, "slope of nu against dx, averaged over the window"),
    "Pi_published": Variable(MEMBER, "the same of peak_jump / (peak_width + 2 dx)"),
    "omega": Variable(MEMBER, "largest slope of min_slope against dx"),
    "formation_time": Variable(_BY_CELLS, "first sample with peak_width under formation_width"),
    "breaking_time": Variable(_BY_CELLS, "time at which a peakon meets an antipeakon"),
    "failure_time": Variable(MEMBER, "time at which the member failed"),
    "failure_cells": Variable(MEMBER, "resolution at which the member failed"),
    "failure_reason": Variable(MEMBER, "why the member failed", "i1"),
}
_PEAKONS = {
    "p": Variable((*_BY_CELLS, "time", "peakon"), "momentum of each peakon"),
    "q": Variable((*_BY_CELLS, "time", "peakon"), "position of each peakon, not reduced modulo L"),
}
_OTHERS = {
    "W": Variable(("realisation", "time", "mode"), "Brownian path"),
    "status": Variable(MEMBER, "0 pending, 1 done, 2 failed", "i1"),
    "checksum": Variable(MEMBER, "CRC-32 of the member's data", "<u4"),
}


def tracked_peakons(study: Study, mesh_free: bool) -> int:
    return len(study.initial.peakons or ()) if mesh_free else 0


def member_variables(study: Study, mesh_free: bool) -> dict[str, Variable]:
    """The diagnostics of which each member has its own part."""
    return _DIAGNOSTICS | (_PEAKONS if tracked_peakons(study, mesh_free) else {})


def snapshots_name(cells: int) -> str:
    return f"cells_{cells}/u"


def provenance(study: Study, mesh_free: bool, driver: str) -> dict[str, Any]:
    """The root attributes that say what computed the results."""
    attributes = {"engine": study.solver.engine, "mesh_free": int(mesh_free), "hdf5_driver": driver}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            attributes[f"{library.replace('-', '_')}_version"] = metadata.version(library)
    return attributes | {"hdf5_version": h5py.version.hdf5_version}


def file_bytes(study: Study, mesh_free: bool) -> int:
    """The size of the file, to within a few kilobytes."""
    sizes = {name: len(values) for name, (values, _) in _coordinates(study, mesh_free).items()}
    variables = (member_variables(study, mesh_free) | _OTHERS).values()
    values = sum(math.prod(sizes[name] for name in variable.dimensions) for variable in variables)
    fields = 1 + sizes["strength"] * sizes["realisation"] * sizes["snapshot"]
    values += fields * sum(study.domain.cells) + sum(sizes.values())
    values += sum(table.size + sum(table.shape) for table in study.tables.values())
    return 8 * values + 2**16


@contextmanager
def new_file(path: Path, study: Study, attributes: Mapping[str, Any]) -> Iterator[h5py.File]:
    """An empty results file under another name, which takes the place of `path` once complete."""
    draft = path.with_name(path.name + ".partial")
    mesh_free = bool(attributes["mesh_free"])
    try:
        with writing(path):
            _try_space(path, draft, file_bytes(study, mesh_free))
            with h5py.File(draft, "w", libver="earliest", locking=False) as file:
                file.attrs.update(attributes)
                file.attrs.update(format_version=FORMAT_VERSION, study=study.to_toml())
                _lay_out(file, study, mesh_free)
                yield file
            sync(draft)
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def sync(path: Path) -> None:
    """Push what this node has written to the disk. HDF5's own flush stops at the page cache."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _try_space(path: Path, draft: Path, size: int) -> None:
    """Find out about a full disk or quota now, as HDF5 does not recover well from one."""
    free = shutil.disk_usage(draft.parent).free
    if size > free:
        raise InputError(
            f"cannot write {path}: it needs {size / 1e6:,.1f} MB of disk space, "
            f"and only {free / 1e6:,.1f} MB is free"
        )
    with draft.open("wb") as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                raise


def _coordinates(study: Study, mesh_free: bool) -> dict[str, tuple[np.ndarray, str]]:
    clock = study.clock
    coordinates = {
        "strength": (np.array(study.noise.strengths), "noise strength"),
        "realisation": (np.arange(study.noise.realisations), "realisation of the noise"),
        "cells": (np.array(study.domain.cells), "number of cells or particles"),
        "time": (clock.sample_times, "time of the diagnostics"),
        "snapshot": (clock.times(clock.snapshot_steps), "time of the snapshots"),
        "mode": (np.arange(len(study.basis)), "noise mode"),
    }
    if peakons := tracked_peakons(study, mesh_free):
        coordinates["peakon"] = np.arange(peakons), "index in initial.peakons"
    return coordinates


def _lay_out(file: h5py.File, study: Study, mesh_free: bool) -> None:
    for name, (values, long_name) in _coordinates(study, mesh_free).items():
        _add_scale(file, name, values, long_name)
    for name, variable in (member_variables(study, mesh_free) | _OTHERS).items():
        _add_variable(file, name, variable)
    file["failure_reason"].attrs.update(
        flag_values=np.array(list(REASONS), "i1"),
        flag_meanings=" ".join(reason.name.lower() for reason in REASONS),
    )
    for cells in study.domain.cells:
        _add_scale(file, f"cells_{cells}/x", nodes(cells, study.domain.length), "position")
        dimensions = (*MEMBER, "snapshot", f"cells_{cells}/x")
        _add_variable(file, snapshots_name(cells), Variable(dimensions, "velocity"))
    for key, table in study.tables.items():
        axes = ("row", "column") if table.ndim == 2 else ("path", "row", "column")
        scales = tuple(f"tables/{key}/{axis}" for axis in axes)
        for scale, axis, size in zip(scales, axes, table.shape, strict=True):
            _add_scale(file, scale, np.arange(size), axis)
        stored = _add_variable(file, f"tables/{key}/values", Variable(scales, f"data of {key}"))
        stored[...] = table


def _add_scale(file: h5py.File, name: str, values: np.ndarray, long_name: str) -> None:
    scale = file.create_dataset(name, data=values)
    scale.make_scale(name.rpartition("/")[2])
    scale.attrs["long_name"] = long_name


def _add_variable(file: h5py.File, name: str, variable: Variable) -> h5py.Dataset:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    scales = [file[dimension] for dimension in variable.dimensions]
    dataset = file.create_dataset(
        name,
        shape=tuple(len(scale) for scale in scales),
        dtype=variable.dtype,
        fillvalue=np.nan if variable.dtype == "<f8" else 0,
        dcpl=properties,
    )
    for axis, scale in enumerate(scales):
        dataset.dims[axis].attach_scale(scale)
    dataset.attrs["long_name"] = variable.long_name
    return dataset
