"""Reads a results file, finished or not, and trusts only members whose checksums hold."""

from __future__ import annotations

import functools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from parallel_sch.engines.catalogue import Method, is_exact_in_space, method_of
from parallel_sch.errors import InputError, InputWarning, NotFoundError, nearest_hint
from parallel_sch.notebook import Reported
from parallel_sch.results import opening
from parallel_sch.results.format.records import Records, Status, whole_checksums
from parallel_sch.results.format.rows import read_rows
from parallel_sch.results.format.variables import Variable, blank_value, member_bytes
from parallel_sch.study import Member, Study
from parallel_sch.wording import counted

if TYPE_CHECKING:
    import pandas
    import xarray

    from parallel_sch.trust import AccuracyIssue

_BLOCK_BYTES = 2**24  # that are read at once
_INDEX_BYTES = 64  # that go with each member in a block
_MOST_LISTED = 8  # strengths, in a message
_IDENTIFYING = "study", "format_version"  # attributes, which no job changes

Datasets = Callable[[str], h5py.Dataset]


class Results(Reported):
    """A results file as it stood when it was opened. No file is held open between reads.

    `results["energy"]` reads a whole variable as an array, in which members that are not finished
    are NaN. If the file has since been replaced or extended, a read raises `InputError`, and you
    must open it again.
    """

    _supported = (
        "path study status finished warnings variables attributes keys member to_xarray "
        "to_dataframe"
    )

    path: Path
    """Where the file is."""
    study: Study
    """The study that the file holds."""
    attributes: dict[str, Any]
    """The file's root attributes, such as the versions of the libraries that wrote it."""
    status: np.ndarray
    """The status of each strength and realisation: 0 is pending, 1 done and 2 failed."""
    variables: dict[str, Variable]
    """The variables that each member has, by name."""
    newly_computed = 0
    """The number of members that `run` has just computed, if it returned these results."""
    _held: tuple[h5py.File, Datasets] | None = None

    def __init__(
        self, path: Path, study: Study, attributes: dict[str, Any], status: np.ndarray
    ) -> None:
        self.path = Path(path).resolve()
        self.study = study
        self.attributes = attributes
        self.status = status
        with opening.opened(self.path) as (file, self._stamp):
            self.variables, self.rows, self._checksums = opening.read_contents(
                file, study, attributes
            )

    def take_in_own_writing(self) -> None:
        """Accept what this job has written.

        It holds the claim, and has kept `status` up to date.
        """
        with opening.opened(self.path) as (file, self._stamp):
            self._checksums = file["checksum"][...]
        vars(self).pop("doubts", None)

    def __repr__(self) -> str:
        counts = (f"{np.sum(self.status == s)} {s.name.lower()}" for s in Status)
        return f"<Results {self.path}: {', '.join(counts)}>"

    def __enter__(self) -> Results:
        return self

    def __exit__(self, *_: object) -> None:
        """Do nothing. No file is held open, but people expect to open one in a with statement."""

    @property
    def method(self) -> Method:
        return method_of(self.study)

    @property
    def is_exact_in_space(self) -> bool:
        return is_exact_in_space(self.study)

    @property
    def mesh_free(self) -> bool:
        return bool(self.attributes["mesh_free"])

    @property
    def finished(self) -> bool:
        """Whether no member is pending."""
        return bool((self.status != Status.PENDING).all())

    @functools.cached_property
    def doubts(self) -> list[AccuracyIssue]:
        """The signs of a wrong answer that the finished members show, with what each is about."""
        from parallel_sch.results.accuracy import accuracy_issues  # which needs this class

        return accuracy_issues(self)

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust the results, each with its remedy, as `report` gives them."""
        return [issue.text for issue in self.doubts if issue.biased]

    @property
    def finished_paths(self) -> np.ndarray:
        """Whether each realisation's row of W has been written."""
        is_noisy = np.arange(len(self.status)) != self.rows.deterministic_index
        return (self.status[is_noisy] != Status.PENDING).any(axis=0)

    def computed_mask(self) -> np.ndarray:
        """The members that are done or have failed. A deterministic one is realisation 0."""
        over = self.status != Status.PENDING
        if (deterministic := self.rows.deterministic_index) is not None:
            over[deterministic, 0] = over[deterministic].all()
            over[deterministic, 1:] = False
        return over

    def computed(self) -> set[Member]:
        return set(map(Member._make, np.argwhere(self.computed_mask()).tolist()))

    def lacking(self, members: Iterable[Member]) -> list[Member]:
        computed = self.computed()
        return [member for member in members if member not in computed]

    def __iter__(self) -> Iterator[str]:
        names: list[str] = []
        with self._opened() as file:
            file.visititems(lambda name, item: names.append(name) if _is_data(item) else None)
        return iter(names)

    def __contains__(self, name: object) -> bool:
        return name in self.variables or name in self.keys()

    def keys(self) -> list[str]:
        """List the names of the variables and the coordinates."""
        return list(self)

    def _ipython_key_completions_(self) -> list[str]:
        return self.keys()

    def unknown(self, name: str) -> InputError:
        """The error for a name that the file lacks."""
        if fields := [known for known in self.variables if known.endswith(f"/{name}")]:
            hint = f"each resolution has its own: {', '.join(fields)}"
        elif keep := self.study.diagnostics.keep:
            hint = f"its diagnostics.keep is {list(keep)}"
        else:
            hint = nearest_hint(str(name), [*self.variables, "W", "time", "snapshot"])
        return NotFoundError(f"{self.path} has no variable {name}; {hint}")

    def __getitem__(self, name: str) -> np.ndarray:
        if name == "status":
            return self.status.copy()
        with self._opened() as file:
            if not (isinstance(name, str) and name and _is_data(file.get(name))):
                raise self.unknown(name)
            values = file[name][...]
        if name == "W":
            stored = values
            values = np.full((self.status.shape[1], *stored.shape[1:]), np.nan)
            values[self.rows.paths] = stored
            values[~self.finished_paths] = np.nan
        elif name in self.variables or name == "checksum":
            if name != "checksum" and self.rows.listed is not None:
                blank = self.variables[name].blank(1)  # which the row number −1 picks
                values = np.concatenate([values, blank])[self.rows.numbers]
            values[self.status == Status.PENDING] = blank_value(values.dtype)
        return values

    def member(self, name: str, strength: int, realisation: int) -> np.ndarray:
        """Read one member's part of a variable. `strength` is an index into the study's list."""
        self._check_member(strength, realisation)
        if name not in self.variables:
            return np.asarray(self[name][strength, realisation])
        if self.status[strength, realisation] == Status.PENDING:
            return np.full(self.variables[name].shape, np.nan)
        with self._opened() as file:
            return np.asarray(self.rows.read(file[name], strength, np.array([realisation]))[0])

    def blocks(
        self, names: Iterable[str], strength: int, realisations: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        """A few finished realisations of one strength at a time, and their rows of the variables.

        Memory does not grow with the size of the ensemble.
        """
        with self._opened() as file:
            dataset = self._held[1] if self._held else functools.cache(file.__getitem__)
            yield from self._blocks(dataset, names, strength, realisations)

    def reduced(
        self, names: Sequence[str], reduce: Callable[..., np.ndarray], *shape: int
    ) -> np.ndarray:
        """What `reduce` makes of blocks of the named variables, by strength and realisation."""
        result = np.full((*self.status.shape, *shape), np.nan)
        with self.held_open():
            for strength, row in enumerate(result):
                for realisations, values in self.blocks(names, strength):
                    row[realisations] = reduce(*values.values())
        return result

    def records(self, members: np.ndarray) -> Iterator[Records]:
        """Read what is stored for the finished members in a mask, in batches."""
        with self._opened() as file:
            dataset = functools.cache(file.__getitem__)
            for strength, row in enumerate(members):
                yield from self._records(dataset, strength, np.flatnonzero(row))

    def to_xarray(self, cells: int | None = None) -> xarray.Dataset:
        """Read every series, and the waves at one resolution, which is by default the finest.

        The attribute `warnings` has a line for each of the `warnings`. A variable that is in doubt
        has that attribute too.
        """
        from parallel_sch.results.labelled import as_dataset

        cells = max(self.study.domain.cells) if cells is None else cells
        if cells not in self.study.domain.cells:
            allowed = ", ".join(map(str, self.study.domain.cells))
            raise InputError(f"{self.path} has no resolution {cells}. Allowed: {allowed}")
        with self.held_open():
            return as_dataset(self, cells)

    def to_dataframe(self) -> pandas.DataFrame:
        """Make a table with a row for each member, and the columns of `parallel-sch report --csv`.

        Each reason to doubt single members is given as an `AccuracyWarning`, and is kept in
        `attrs["warnings"]`.
        """
        from parallel_sch.results.members import as_dataframe

        return as_dataframe(self)

    @contextmanager
    def held_open(self) -> Iterator[None]:
        """Open and verify the file once for all the reads in a block."""
        outer = self._held
        with self._opened() as file:
            self._held = outer or (file, functools.cache(file.__getitem__))
            try:
                yield
            finally:
                self._held = outer

    def damaged(self, file: h5py.File) -> np.ndarray:
        """Which members claim to be finished, but do not match their checksums."""
        damaged = (self.status != Status.PENDING) & (self.rows.numbers < 0)
        dataset = functools.cache(file.__getitem__)
        for strength, row in enumerate(damaged):
            for records in self._records(dataset, strength, np.flatnonzero(~row)):
                row[records.members[:, 1]] = self._fails_checks(dataset, strength, records)
        return damaged

    def _check_member(self, strength: int, realisation: int) -> None:
        strengths, realisations = self.status.shape
        if not _is_index(strength, strengths):
            choices = enumerate(self.study.noise.strengths[:_MOST_LISTED])
            raise NotFoundError(
                f"strength must be an index into study.noise.strengths; it is {strength!r}. Use "
                + ", ".join(f"{index} for {value:g}" for index, value in choices)
            )
        if not _is_index(realisation, realisations):
            raise NotFoundError(
                f"realisation must be a whole number under {realisations}; it is {realisation!r}"
            )

    def _fails_checks(self, dataset: Datasets, strength: int, records: Records) -> np.ndarray:
        realisations = records.members[:, 1]
        is_format1 = self.attributes["format_version"] == 1
        has_paths = self._has_paths(strength)
        paths = records.paths if has_paths and is_format1 else None
        found = whole_checksums(self.study, self.variables, records.values, paths)
        fails = found != records.checksums
        fails |= records.status != self.status[strength, realisations]
        if has_paths and not is_format1:
            fails |= records.path_checksums != self._of_paths(dataset("W_checksum"), realisations)
        return fails

    def _blocks(
        self,
        dataset: Datasets,
        names: Iterable[str],
        strength: int,
        realisations: np.ndarray | None,
    ) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        variables = {name: self.variables[name] for name in names}
        status = self.status[strength]
        if realisations is None:
            finished = np.flatnonzero(status)
        else:
            finished = realisations[status[realisations] != Status.PENDING]
        bytes_each = member_bytes(variables) + _INDEX_BYTES
        if self.rows.has_paths:
            bytes_each += 8 * len(self.study.clock.sample_steps) * len(self.study.basis)
        size = max(1, _BLOCK_BYTES // bytes_each)
        edges = finished.searchsorted(np.arange(size, len(status), size))
        for block in filter(len, np.split(finished, edges)):
            values = {name: self.rows.read(dataset(name), strength, block) for name in variables}
            yield block, values

    def _records(
        self, dataset: Datasets, strength: int, realisations: np.ndarray
    ) -> Iterator[Records]:
        for block, values in self._blocks(dataset, self.variables, strength, realisations):
            paths = np.empty((len(block), 0, 0))
            if self._has_paths(strength):
                paths = self._of_paths(dataset("W"), block)
            members = np.column_stack([np.full(len(block), strength), block])
            yield Records(members, values, paths, self._checksums[strength, block])

    def _has_paths(self, strength: int) -> bool:
        return self.rows.has_paths and strength != self.rows.deterministic_index

    def _of_paths(self, dataset: h5py.Dataset, realisations: np.ndarray) -> np.ndarray:
        return read_rows(dataset, (), self.rows.paths.searchsorted(realisations))

    @contextmanager
    def _opened(self) -> Iterator[h5py.File]:
        """The file, provided that it still holds what was verified."""
        if self._held:
            yield self._held[0]
            return
        with opening.opened(self.path) as (file, stamp):
            attributes = opening.read_attributes(self.path, file)
            over = self.status != Status.PENDING
            is_same = all(attributes[key] == self.attributes[key] for key in _IDENTIFYING)
            is_same = is_same and stamp.size == self._stamp.size
            is_same = is_same and not ((file["checksum"][...] != self._checksums) & over).any()
            # A job may be adding to an unfinished file. Any other change calls for the checksums.
            is_growing = stamp.inode == self._stamp.inode and not self.finished
            is_expected = stamp == self._stamp or is_growing
            if not is_same or (not is_expected and self.damaged(file).any()):
                raise InputError(
                    f"{self.path} has been replaced or changed since it was opened: open it again"
                )
            self._stamp = stamp
            yield file


def _is_index(value: object, count: int) -> bool:
    return isinstance(value, int | np.integer) and -count <= int(value) < count


def _is_data(item: object) -> bool:
    return isinstance(item, h5py.Dataset)


def open_results(path: str | os.PathLike[str]) -> Results:
    """Open a results file, even while a job is writing it.

    Every checksum is verified, and a member that fails its checksum counts as pending.
    """
    results = open_unverified(Path(path).expanduser())
    with results._opened() as file:
        damaged = results.damaged(file)
    results.status[damaged] = Status.PENDING
    if damaged.any():
        message = (
            f"{path}: the checksum fails for {counted(damaged.sum(), 'member')}, now counted as "
            "not computed"
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    return results


def open_unverified(path: Path) -> Results:
    with opening.opened(path) as (file, _):
        attributes = opening.read_attributes(path, file)
        study = opening.read_stored_study(path, file, attributes)
        status = file["status"][...]
    return Results(path, study, attributes, status)
