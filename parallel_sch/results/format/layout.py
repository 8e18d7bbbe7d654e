"""Format 2: how an empty results file is made.

Every dataset is contiguous and allocated when the file is made. From then on only raw data
changes, so no kill can leave HDF5's own structures half written.
"""

import errno
import functools
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parallel_sch.diagnostics import Axis
from parallel_sch.engines.catalogue import method_of
from parallel_sch.errors import InputError, writing
from parallel_sch.model.outcome import REASONS
from parallel_sch.results.disk.access import copy_access
from parallel_sch.results.format.rows import Rows
from parallel_sch.results.format.variables import (
    Variable,
    Variables,
    blank_value,
    common_axes,
    member_bytes,
)
from parallel_sch.study import Study

FORMAT_VERSION = 2
# Room for HDF5's own structures.
_ROOT_BYTES = 2**15
_GROUP_BYTES = 2**14
_LIBRARIES = ("parallel-sch", "numpy", "scipy", "numba", "h5py", "mpi4py", "firedrake", "petsc4py")


def provenance(study: Study, driver: str) -> dict[str, Any]:
    """The root attributes that say what computed the results."""
    engine = study.solver.engine
    mesh_free = int(not method_of(study).has_grid)
    attributes = {"engine": engine, "mesh_free": mesh_free, "hdf5_driver": driver}
    return attributes | _versions()


@functools.cache
def _versions() -> dict[str, str]:
    versions = {}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[f"{library.replace('-', '_')}_version"] = metadata.version(library)
    return versions | {"hdf5_version": h5py.version.hdf5_version}


def file_bytes(study: Study, variables: Variables, rows: Rows) -> int:
    """The size of the file, to within some kilobytes."""
    strengths, realisations = rows.shape
    members = strengths * realisations if rows.listed is None else len(rows.listed)
    groups = 1 + len(study.domain.cells)
    values = len(rows.paths) * (len(study.clock.sample_steps) * len(study.basis) + 0.5)
    values += groups * (realisations if rows.listed is None else 3 * members)
    axes = {(name.rpartition("/")[0], a.name): a for name, v in variables.items() for a in v.axes}
    values += sum(len(axis.values) for axis in axes.values())
    values += sum(table.size + sum(table.shape) for table in study.tables.values())
    records = members * member_bytes(variables) + 5 * strengths * realisations
    return records + int(8 * values) + _ROOT_BYTES + groups * _GROUP_BYTES


@contextmanager
def new_file(
    path: Path,
    study: Study,
    variables: Variables,
    rows: Rows,
    attributes: Mapping[str, Any],
    like: Path,
) -> Iterator[h5py.File]:
    """An empty results file under another name, which takes the place of `path` once complete.

    It has the permissions of `like`, if there is such a file.
    """
    with (
        replacing(path, like, file_bytes(study, variables, rows)) as draft,
        h5py.File(draft, "w", libver="earliest", locking=False) as file,
    ):
        file.attrs.update(attributes)
        file.attrs.update(
            format_version=FORMAT_VERSION,
            study=study.to_toml(),
            variables=" ".join(variables),
            window_is_default=int(study.given.diagnostics.window is None),
        )
        _lay_out(file, study, variables, rows)
        write_tables(file, study)
        yield file


@contextmanager
def replacing(path: Path, like: Path, size: int) -> Iterator[Path]:
    """Give a draft with room for `size` bytes, which takes the place of `path` once complete."""
    draft = path.with_name(path.name + ".partial")
    try:
        with writing(path):
            draft.unlink(missing_ok=True)
            _try_space(path, draft, size)
            copy_access(like, draft)
            yield draft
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


def _lay_out(file: h5py.File, study: Study, variables: Variables, rows: Rows) -> None:
    axes = common_axes(study)
    for axis in axes.values():
        _scale(file, axis)
    by_member = everyone = axes["strength"], axes["realisation"]
    by_path = axes["realisation"]
    if rows.listed is not None:
        by_path = Axis("path", rows.paths, "realisation that the path belongs to")
        numbered = Axis("member", np.arange(len(rows.listed)), "member of this shard")

    for name, variable in variables.items():
        group = file.require_group(name.rpartition("/")[0] or "/")
        lead = by_member if rows.listed is None else (numbered,)
        dataset = _add(group, name.rpartition("/")[2], lead, variable)
        if rows.listed is not None:
            dataset.attrs["coordinates"] = "member_strength member_realisation"
            for axis, indices in zip(everyone, rows.listed.T, strict=True):
                if (label := f"member_{axis.name}") not in group:
                    labels = Variable((), axis.long_name, axis.values.dtype.str)
                    _add(group, label, lead, labels)[...] = axis.values[indices]
    file["failure_reason"].attrs.update(
        flag_values=np.array(list(REASONS), "i1"),
        flag_meanings=" ".join(reason.name.lower() for reason in REASONS),
    )
    _add(file, "status", everyone, Variable((), "0 pending, 1 done, 2 failed", "i1"))
    _add(file, "checksum", everyone, Variable((), "CRC-32 of the member's data", "<u4"))
    if rows.has_paths:
        _add(file, "W", [by_path], Variable((axes["time"], axes["mode"]), "Brownian path"))
        _add(file, "W_checksum", [by_path], Variable((), "CRC-32 of the path", "<u4"))


def write_tables(file: h5py.File, study: Study) -> None:
    for key, table in study.tables.items():
        names = ("path", "row", "column")[-table.ndim :]
        own = [Axis(name, np.arange(n), name) for name, n in zip(names, table.shape, strict=True)]
        group = file.require_group(f"tables/{key}")
        _add(group, "values", own, Variable((), f"data of {key}"))[...] = table
    if study.has_one_path:
        file["tables/noise.increments"].attrs["one_path"] = 1


def _scale(group: h5py.Group, axis: Axis) -> h5py.Dataset:
    """Each group has its own copy, since xarray opens one group and looks no further."""
    if axis.name not in group:
        scale = group.create_dataset(axis.name, data=axis.values)
        scale.make_scale(axis.name)
        scale.attrs["long_name"] = axis.long_name
    return group[axis.name]


def _add(group: h5py.Group, name: str, lead: Sequence[Axis], variable: Variable) -> h5py.Dataset:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    scales = [_scale(group, axis) for axis in (*lead, *variable.axes)]
    dataset = group.create_dataset(
        name,
        shape=tuple(len(scale) for scale in scales),
        dtype=variable.dtype,
        fillvalue=blank_value(variable.dtype),
        dcpl=properties,
    )
    for axis, scale in enumerate(scales):
        dataset.dims[axis].attach_scale(scale)
    notes = {"long_name": variable.long_name, "event": variable.event, "watches": variable.watches}
    dataset.attrs.update({key: text for key, text in notes.items() if text})
    return dataset
