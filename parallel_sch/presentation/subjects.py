"""Opens whatever a report or figures are asked of."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import parallel_sch as sch
from parallel_sch.errors import InputError
from parallel_sch.results import Results, open_results
from parallel_sch.results.opening import is_estimate


def opened(anything: Any) -> list[Any]:
    """List results, or estimates, or one other object. A folder stands for its .h5 files."""
    subjects = list(_each(anything))
    if not subjects:
        raise InputError("there is nothing to show, as the list is empty")
    kinds = sorted({type(subject).__name__ for subject in subjects})
    if len(subjects) > 1 and kinds not in (["Results"], ["Estimate"]):
        raise InputError(
            "only results, or only estimates, can be shown together; these are "
            + " and ".join(kinds)
        )
    return subjects


def are_results(subjects: Sequence[Any]) -> bool:
    return isinstance(subjects[0], Results)


def _each(anything: Any) -> Iterator[Any]:
    if isinstance(anything, list | tuple):
        for item in anything:
            yield from _each(item)
    elif isinstance(anything, str | os.PathLike):
        path = Path(anything).expanduser()
        files = sorted(path.glob("*.h5")) if path.is_dir() else [path]
        if not files:
            raise InputError(f"the folder {path} has no .h5 file")
        yield from (sch.open_estimate(f) if is_estimate(f) else open_results(f) for f in files)
    else:
        yield anything
