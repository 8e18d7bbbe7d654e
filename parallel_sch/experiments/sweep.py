"""One study for each combination of the values of some keys, all on the same Brownian paths."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from parallel_sch.engines import catalogue
from parallel_sch.ensemble.runner import run
from parallel_sch.errors import AccuracyWarning, InputError, InputWarning, writing
from parallel_sch.results import Results
from parallel_sch.results.opening import is_hdf5
from parallel_sch.results.studies import StudyLike, load_study
from parallel_sch.runtime.alone import or_alone
from parallel_sch.runtime.mpi import together
from parallel_sch.runtime.stopping import Deadline
from parallel_sch.study import Study
from parallel_sch.study.clock import default_noise_step
from parallel_sch.study.keys.fitting import common_measure

if TYPE_CHECKING:
    from mpi4py import MPI

_MOST_STUDIES = 10_000
_LONGEST_VALUE = 40  # characters, in a file's name
_LONGEST_NAME = 240  # in bytes, which leaves room for ".h5.checkpoints"


def sweep(
    study: StudyLike,
    values: Mapping[str, Any],
    folder: str | os.PathLike[str],
    *,
    comm: MPI.Intracomm | None = None,
    max_time: float | None = None,
    **options: Any,
) -> list[Results]:
    """Run a study once for each value of a key, or for each combination of the values of several.

    The runs share their Brownian paths. As with `run`, what is already there is not computed again.
    `report` and `figures` set the results side by side.

    Args:
        study: The study, or anything that `load_study` can read.
        values: A list of values for each key, as in `{"domain.alpha": [0.5, 1]}`.
        folder: The folder in which each run gets a results file.
        comm: An MPI communicator, all of whose ranks make this call.
        max_time: Stop after this many seconds in all.
        options: Any other arguments of `run`.
    """
    deadline = Deadline(max_time)
    with together(or_alone(comm)):
        studies = swept_studies(study, {}, values, Path(folder).expanduser())
    return list(run_each(studies, comm, deadline, **options))


def run_each(
    studies: Mapping[Path, Study], comm: MPI.Intracomm | None, deadline: Deadline, **options: Any
) -> Iterator[Results]:
    """Run the studies of a sweep into their files. Each warning names its file."""
    for path, study in studies.items():
        with together(or_alone(comm)), writing(path.parent):
            path.parent.mkdir(parents=True, exist_ok=True)
        with warnings.catch_warnings():  # This makes Python forget those of the last file.
            warnings.showwarning = partial(_show_warning, warnings.showwarning, path)
            results = run(study, path, comm=comm, max_time=deadline.remaining(), **options)
        yield results


def _show_warning(show: Callable[..., None], path: Path, message: Any, *details: Any) -> None:
    is_ours = isinstance(message, InputWarning | AccuracyWarning)
    show(type(message)(f"{path}: {message}") if is_ours else message, *details)


def swept_studies(
    source: StudyLike, overrides: Mapping[str, Any], values: Mapping[str, Any], folder: Path
) -> dict[Path, Study]:
    """Make the studies, each under its file. Every one is checked here, before any is run."""
    if not (isinstance(values, Mapping) and values):
        raise InputError('a sweep needs a key and its values, such as {"domain.alpha": [0.5, 1]}')
    sweeps = {key: _listed(key, own) for key, own in values.items()}
    studies = _on_the_same_paths(source, overrides, sweeps, folder)
    for study in studies.values():
        catalogue.check(study)
    return {folder / name: study for name, study in studies.items()}


def _listed(key: str, values: Any) -> list[Any]:
    """Make a plain list of the values of a key. They name the files, so cannot be functions."""
    if isinstance(values, list | tuple | range | np.ndarray) and len(values):
        with suppress(AttributeError):
            return json.loads(json.dumps(list(values), default=lambda array: array.tolist()))
    raise InputError(f"a sweep needs a list of numbers or formulas for {key}; it is {values!r:.80}")


def _on_the_same_paths(
    source: StudyLike, overrides: Mapping[str, Any], sweeps: Mapping[str, list[Any]], folder: Path
) -> dict[str, Study]:
    if (count := math.prod(map(len, sweeps.values()))) > _MOST_STUDIES:
        raise InputError(f"the sweep gives {count} studies; the limit is {_MOST_STUDIES}")
    if both := sorted(overrides.keys() & sweeps.keys()):
        raise InputError(f"{', '.join(both)} cannot be both set and swept")
    choices = [
        dict(zip(sweeps, values, strict=True)) for values in itertools.product(*sweeps.values())
    ]
    studies = {
        _file_name(choice): load_study(source, {**overrides, **choice}) for choice in choices
    }
    if len(studies) < count:
        raise InputError("a sweep must not repeat a value")

    moves_noise_step = "time.step" in sweeps or "noise.areas" in sweeps
    has_noise = any(any(study.noise.strengths) for study in studies.values())
    if not (moves_noise_step and has_noise) or any(s.given.noise.step for s in studies.values()):
        return studies
    defaults = {name: default_noise_step(s.time.step, s.noise.areas) for name, s in studies.items()}
    noise_steps = _noise_steps(defaults, folder)
    return {
        name: load_study(source, {**overrides, **choice, "noise.step": noise_steps[name]})
        for name, choice in zip(studies, choices, strict=True)
    }


def _noise_steps(steps: Mapping[str, float], folder: Path) -> dict[str, float]:
    """Choose one noise step for all files if that can be. Those in the folder keep their own."""
    swept = {*folder.glob("*time.step=*.h5"), *folder.glob("*noise.areas=*.h5")}
    paths = filter(is_hdf5, sorted(swept))
    stored = {path.name: load_study(path).noise.step or 0.0 for path in paths}
    common = common_measure(set(steps.values()))
    chosen = {}
    for name, step in steps.items():
        fitting = (old for old in stored.values() if math.isclose(common_measure({step, old}), old))
        chosen[name] = stored.get(name) or next(fitting, common)
    if others := [name for name in steps if stored and chosen[name] not in stored.values()]:
        message = (
            f"{', '.join(others)} will follow other Brownian paths than the files already in "
            f"{folder}, whose noise.step is too long for it. To share paths, set noise.step to the "
            "smallest step that you will want, and use another folder"
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    return chosen


def _file_name(choice: Mapping[str, Any]) -> str:
    name = ",".join(f"{key}={_word(value)}" for key, value in choice.items())
    if len(raw := name.encode()) > _LONGEST_NAME:
        start = raw[: _LONGEST_NAME - 13].decode(errors="ignore")
        name = f"{start}-{hashlib.sha256(raw).hexdigest()[:12]}"
    return f"{name}.h5"


def _word(value: Any) -> str:
    """Spell a value as itself if that suits a file name, and otherwise as a hint with a hash."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = "+".join(map(_word, value)) if isinstance(value, list) else str(value)
    if re.fullmatch(rf"[\w.+-]{{1,{_LONGEST_VALUE}}}", text, re.ASCII):
        return text
    hint = re.sub(r"[^A-Za-z0-9.]+", "_", text)[: _LONGEST_VALUE - 7].strip("_")
    return f"{hint}-{hashlib.sha256(text.encode()).hexdigest()[:6]}"
