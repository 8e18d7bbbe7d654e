"""Takes up the work in an estimate file, if it is of the very same question."""

import itertools
import shutil
import warnings
from pathlib import Path

import numpy as np

from parallel_sch.errors import InputError, InputWarning
from parallel_sch.estimation.planning.ledger import Ledger
from parallel_sch.estimation.planning.problem import Problem
from parallel_sch.estimation.storage.file import open_estimate, read_ledger
from parallel_sch.results.format.layout import replacing
from parallel_sch.study import Study

# Keys that bear on no job. Strengths may come and go, as each has jobs of its own.
_IDLE_KEYS = {
    "noise.strengths",
    "noise.realisations",
    "noise.step",
    "noise.areas",
    "solver.spacing",
    "solver.stretch",
    "diagnostics.keep",
    "diagnostics.window",
    "time.snapshots",
    "time.snapshot_every",
}


def take_up(path: Path, problem: Problem) -> Ledger | None:
    """Read the work in a file. It is None if the jobs are of an earlier method."""
    try:
        stored = open_estimate(path)
        if "".join(stored.quantity.split()) != "".join(problem.quantity.split()):
            raise InputError(f"{path} holds an estimate of {stored.quantity}")
        if keys := _differences(problem.study, stored.study):
            raise InputError(f"{path} holds a different study: it differs in {', '.join(keys)}")
    except InputError as error:
        message = f"{error}. Choose another file, or pass `overwrite=True` to destroy it"
        raise InputError(message) from None

    ledger = read_ledger(path)
    if ledger is None:
        return None
    if (stored.absolute, stored.relative) != problem.tolerance:
        ledger.planned = []  # The round was for another tolerance.
    strengths = problem.study.noise.strengths
    ledger.planned = [job for job in ledger.planned if job.strength in strengths]
    return ledger


def keep_earlier_work(path: Path) -> None:
    """Copy a file whose jobs cannot be taken up, before it is written anew."""
    names = (f"{path.stem}.earlier{number or ''}{path.suffix}" for number in itertools.count())
    copy = next(other for other in map(path.with_name, names) if not other.exists())
    with replacing(copy, like=path, size=path.stat().st_size) as draft:
        shutil.copy2(path, draft)
    message = (
        f"{path} was made by an earlier method, so the estimate starts afresh. The earlier one is "
        f"kept as {copy.name}"
    )
    warnings.warn(message, InputWarning, stacklevel=3)


def _differences(study: Study, stored: Study) -> list[str]:
    """List the keys that differ. Unlike a run, an estimate cannot grow by a table's rows."""
    keys = set(study.differences(stored))
    for key in study.tables.keys() & stored.tables.keys():
        if np.shape(study.tables[key]) != np.shape(stored.tables[key]):
            keys.add(key)
    if (study.given.time.sample_every is None) != (stored.given.time.sample_every is None):
        keys.add("time.sample_every")
    idle = _IDLE_KEYS - {"noise.step"} if study.has_one_path else _IDLE_KEYS
    return sorted(keys - idle)
