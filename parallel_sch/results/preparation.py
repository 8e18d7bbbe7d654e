"""Decides what an existing file can give a study, and makes the file that the run will write.

Every change is made in a new file that then takes the old one's place, so a kill loses nothing.
"""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from parallel_sch.errors import InputError, writing
from parallel_sch.results.combining import combine, renumbered
from parallel_sch.results.disk.scratch import Scratch
from parallel_sch.results.format.layout import FORMAT_VERSION, provenance
from parallel_sch.results.format.records import Status
from parallel_sch.results.format.variables import lacks_measurements, member_variables
from parallel_sch.results.reader import Results, open_results
from parallel_sch.results.studies import with_sampling_of
from parallel_sch.study import Study
from parallel_sch.study.keys import schema
from parallel_sch.wording import counted


class Preparation(NamedTuple):
    results: Results
    """The file to write. If `time.end` was raised, it replaces the output only once complete."""
    members: np.ndarray
    """A mask of the members that are still to do."""
    earlier: list[Results]
    """Shorter runs to go on from, the longest first."""


def prepare(
    path: Path, study: Study, members: np.ndarray, overwrite: bool, driver: str
) -> Preparation:
    attributes = provenance(study, driver)
    if overwrite or not path.exists():
        results = combine(path, study, attributes, [], members)
        Scratch(path, study).clear()
        return Preparation(results, members, [])

    stored, study = resumable(path, study)
    scratch = Scratch(path, study)
    earlier = []
    changes = study.differences(stored.study) or (members & ~renumbered(stored, study)).any()
    if changes and not os.access(path, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    if not _can_serve(stored.study, study):  # Finished members must be stepped again, or further.
        members = members | renumbered(stored, study)
        earlier = [*_begun_extensions(scratch, study), stored]
        if not _can_serve(earlier[0].study, study):
            with writing(scratch.folder):
                scratch.make_folder()
            results = combine(scratch.extension(), study, attributes, [], members, like=path)
            return Preparation(results, members, earlier)
        stored = earlier.pop(0)

    to_do = members & ~renumbered(stored, study)
    if study.differences(stored.study) or (to_do.any() and not _has_room(stored, to_do)):
        stored = combine(stored.path, study, attributes, [stored], members)
    stored.study = study
    return Preparation(stored, to_do, earlier)


def resumable(path: Path, study: Study) -> tuple[Results, Study]:
    """The results at `path`, if `study` only adds to them, and the study as it must then be run."""
    try:
        stored = open_results(path)
    except InputError as error:
        raise InputError(
            f"{error}. Choose another file, or pass `overwrite=True` to destroy it"
        ) from None
    if study.given.time.sample_every is None and study.time.step == stored.study.time.step:
        study = with_sampling_of(stored.study, study)
    if keys := _conflicts(study, stored.study):
        values = "values" if len(keys) > 1 else "value"
        raise InputError(
            f"{path} holds a different study: it differs in "
            f"{', '.join(_both_values(key, study, stored.study) for key in keys)}. To add to it, "
            f"give the study the file's {values}, or name the file itself as the study. Choose "
            "another file to keep both, or pass `overwrite=True` to destroy its "
            f"{counted(np.sum(stored.status != Status.PENDING), 'finished member')} and start "
            "afresh"
        )
    return stored, _with_functions_of(stored.study, study)


def _with_functions_of(stored: Study, study: Study) -> Study:
    """Give a study the stored samples of its Python functions, to the last bit."""
    samples = {key: table for key, table in stored.tables.items() if not schema.names_a_file(key)}
    return replace(study, tables={**study.tables, **samples})


def _can_serve(stored: Study, study: Study) -> bool:
    """Whether finished members need no more steps."""
    return stored.clock.steps == study.clock.steps and not lacks_measurements(stored, study)


def _both_values(key: str, study: Study, stored: Study) -> str:
    ours = study.to_keys().get(key, "not set")
    theirs = stored.to_keys().get(key, "not set")
    return key if ours == theirs else f"{key} ({ours!s:.60} here, {theirs!s:.60} in the file)"


def _conflicts(study: Study, stored: Study) -> list[str]:
    """The differences that are no mere extension."""
    end = stored.clock.steps
    old_snapshots = set(stored.clock.snapshot_steps)
    is_longer = study.time.end > stored.time.end
    # One more at the old end can be drawn from the final state.
    last = end - 1 if is_longer else end
    added = {step for step in study.clock.snapshot_steps if step <= last} - old_snapshots
    keeps_snapshots = not added and old_snapshots <= set(study.clock.snapshot_steps)
    is_thinned = study.clock.stride % stored.clock.stride == 0 and study.clock.has_few_samples
    allowed = dict.fromkeys((f"diagnostics.{key}" for key in schema.THRESHOLDS), True) | {
        "noise.realisations": study.noise.realisations > stored.noise.realisations,
        "noise.strengths": set(study.noise.strengths) >= set(stored.noise.strengths),
        "diagnostics.keep": not lacks_measurements(study, stored),
        "diagnostics.peaks": (study.diagnostics.peaks or 0) > (stored.diagnostics.peaks or 0),
        "time.end": is_longer,
        "time.sample_every": is_longer and is_thinned,
        "time.snapshots": keeps_snapshots,
        "time.snapshot_every": keeps_snapshots,
    }
    return [key for key in study.differences(stored) if not allowed.get(key)]


def _begun_extensions(scratch: Scratch, study: Study) -> list[Results]:
    found = []
    for _, path in sorted(scratch.extensions().items(), reverse=True):
        with suppress(InputError):
            if not _conflicts(study, (results := open_results(path)).study):
                found.append(results)
    return found


def _has_room(stored: Results, members: np.ndarray) -> bool:
    needed = {name: variable.shape for name, variable in member_variables(stored.study).items()}
    held = {name: variable.shape for name, variable in stored.variables.items()}
    return (
        stored.attributes["format_version"] == FORMAT_VERSION
        and needed.items() <= held.items()
        and not (members & (stored.rows.numbers < 0)).any()
    )
