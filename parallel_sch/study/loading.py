"""Builds a Study from a file, a built-in name or plain dictionaries."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from parallel_sch.errors import InputError, nearest_hint
from parallel_sch.model.noise.matern import matern_variances
from parallel_sch.study import checks
from parallel_sch.study.clock import Clock, default_noise_step, make_clock
from parallel_sch.study.formulas.scope import formulas_in, with_formulas
from parallel_sch.study.functions import sample_function
from parallel_sch.study.keys import schema
from parallel_sch.study.keys.overrides import inner_tables, is_overridden, override
from parallel_sch.study.keys.validation import validate
from parallel_sch.study.keys.values import as_list
from parallel_sch.study.limits import MAX_CHOSEN_MODES, MAX_MODES, MAX_STUDY_BYTES
from parallel_sch.study.study import ARRAY, CALLABLE, Study
from parallel_sch.study.tables import ensembles, increments, samples
from parallel_sch.study.text import read_text
from parallel_sch.wording import counted

Overrides = Mapping[str, Any]
AnyPart = TypeVar("AnyPart", bound=schema.NoisePart)

_INCREMENTS = "noise.increments"
_DEFAULT_BASIS = ("1",)


def builtin_studies() -> dict[str, Path]:
    paths = Path(__file__).parent.glob("builtin/*.toml")
    return dict(sorted((path.stem, path) for path in paths))


def read_study(source: str | os.PathLike[str] | Study, overrides: Overrides | None = None) -> Study:
    """Read a study file or a built-in study, or vary an existing Study."""
    if isinstance(source, Study):
        given = source.given.model_dump(mode="json", exclude_none=True)
        given["parameters"] = source.parameters  # JSON has no infinite numbers.
        known = dict(source.tables)
        if source.has_one_path:
            known[_INCREMENTS] = known[_INCREMENTS][0]
        return assemble(
            with_formulas(given, source.formulas),
            overrides,
            known=known,
            known_length=source.domain.length,
            inputs=source.inputs,
        )
    path = Path(os.path.expanduser(source))
    builtin = builtin_studies()
    folder = path.parent
    if str(source) in builtin and not path.is_file():
        path = builtin[str(source)]
    elif not os.path.exists(path):
        raise InputError(
            f"{source} is neither a file nor a built-in study; {nearest_hint(str(source), builtin)}"
        )
    text = read_text(path, MAX_STUDY_BYTES)
    try:
        contents = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_quoting(text, error)}") from None
    return assemble(contents, overrides, folder, inputs=[path])


def _quoting(text: str, error: Exception) -> str:
    """Say that a formula or a word needs quotes, if the line at fault has one without them."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.rstrip().split("\n")[int(place[1]) - 1 if place else -1 :][:1]
    bare = re.fullmatch(r"\s*([\w.]+)\s*=\s*([^\"'#{=]+?)\s*(#.*)?", "".join(line))
    if not (bare and re.search(r"[A-Za-z*/^]", bare[2])):
        return ""
    if bare[2].startswith("["):
        return ". Each formula in a list needs quotes round it"
    return f'. A formula or a word needs quotes, as in {bare[1]} = "{bare[2][:80]}"'


def assemble(
    contents: Mapping[str, Any],
    overrides: Overrides | None = None,
    folder: Path = Path(),
    known: Mapping[str, np.ndarray] | None = None,
    known_length: float | None = None,
    inputs: Iterable[str | Path] = (),
) -> Study:
    """Validate a study. `known` holds tables that were read before, so their files may be gone.

    `known_length` is that of the domain which they were read for, if this one may differ.
    """
    overrides = overrides or {}
    contents = dict(contents)
    parameters = contents.get("parameters")
    own_parameters = set(parameters) if isinstance(parameters, Mapping) else set()
    # A new profile drops initial.holds, so that key must come after it.
    for key in sorted(overrides, key=lambda key: key == "initial.holds"):
        override(contents, key, overrides[key])

    tables = inner_tables(contents)
    arrays = _take_arrays(tables)
    functions = _take_functions(tables)
    settings, scope = validate(contents)
    clock = make_clock(settings)

    data = _tables_in_use(settings, known or {}, overrides)
    domain = settings.domain
    if known_length not in (None, domain.length):
        _refuse_tables_of_x(data.keys() - functions.keys() - arrays.keys())
    for key, function in functions.items():
        data[key] = sample_function(key, function, domain.length, max(domain.cells))
    paths = {
        key: _found(name, folder, is_set=is_overridden(key, overrides))
        for key, name in _file_names(settings).items()
        if key not in data and key not in arrays
    }
    settings = _read_tables(settings, clock, paths | arrays, data)
    has_one_path = _INCREMENTS in data and data[_INCREMENTS].ndim == 2
    if has_one_path:
        data[_INCREMENTS] = data[_INCREMENTS][None]

    study = Study(
        **{name: table for name, table in _with_defaults(settings, clock) if name != "parameters"},
        scope=scope,
        formulas=dict(formulas_in(contents, settings.model_dump(), scope)),
        given=settings,
        clock=clock,
        tables=data,
        has_one_path=has_one_path,
        inputs=tuple(dict.fromkeys(map(os.path.realpath, [*inputs, *paths.values()]))),
    )
    checks.check(study)
    added = settings.parameters.keys() - own_parameters
    checks.check_use(study, [name for name in added if f"parameters.{name}" in overrides])
    return study


def _found(name: str, folder: Path, is_set: bool) -> Path:
    """Find a data file beside the study.

    A name that was set from outside is first looked for here.
    """
    path = Path(os.path.expanduser(name))
    beside = folder / path
    return path if is_set and (path.exists() or not beside.exists()) else beside


def _take_arrays(tables: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Replace each table that is a Python object by a marker, and return them under their keys."""

    def is_table(value: Any) -> bool:
        return isinstance(value, list | tuple | Mapping) or bool(getattr(value, "ndim", 0))

    def is_matrix(value: Any) -> bool:
        is_nested = isinstance(value, list | tuple) and value and all(map(is_table, value))
        return bool(is_nested) or getattr(value, "ndim", 0) == 2

    initial = tables.get("initial", {})
    for field in "u", "m":
        given = initial.get(field)
        if isinstance(given, list | tuple) and any(
            isinstance(g, str) or callable(g) for g in given
        ):
            raise InputError(
                f"initial.{field} takes one formula, not a list. To compare several, sweep "
                f"over initial.{field}"
            )
        if is_table(given) and "file" not in initial:
            initial |= {"file": initial.pop(field), "holds": field}

    arrays = {}
    for name, table in tables.items():
        if is_matrix(table.get("basis")) and "file" not in table:
            table["file"] = table.pop("basis")
        for field in schema.FILE_FIELDS:
            if is_table(table.get(field)):
                arrays[f"{name}.{field}"] = table[field]
                table[field] = ARRAY
    return arrays


def _take_functions(tables: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Replace each Python function by a marker, and return the functions under their keys."""
    functions = {}

    def marked(key: str, value: Any) -> Any:
        if not callable(value):
            return value
        functions[key] = value
        return CALLABLE

    for name, table in tables.items():
        table |= {k: marked(f"{name}.{k}", table[k]) for k in ("u", "m") if k in table}
        if table.get("basis") is not None:
            modes = enumerate(as_list(table["basis"]))
            table["basis"] = [marked(f"{name}.basis[{j}]", mode) for j, mode in modes]
    return functions


def _file_names(settings: schema.Settings) -> dict[str, str]:
    """List the data files that a study names, under their keys."""
    tables = {"initial": settings.initial, "noise": settings.noise, **settings.noise.parts_by_key}
    return {
        f"{name}.{field}": file
        for name, table in tables.items()
        for field in schema.FILE_FIELDS
        if (file := getattr(table, field, None))
    }


def _refuse_tables_of_x(kept: set[str]) -> None:
    if stale := sorted(kept - {_INCREMENTS, "initial.ensemble"}):
        raise InputError(
            "domain.length cannot be changed under tables sampled for the old one: give "
            f"{' and '.join(stale)} again too"
        )


def _tables_in_use(
    settings: schema.Settings, known: Mapping[str, np.ndarray], overrides: Overrides
) -> dict[str, np.ndarray]:
    formulas = {"initial.u": settings.initial.u, "initial.m": settings.initial.m}
    for name, part in settings.noise.parts_by_key.items():
        formulas |= {f"{name}.basis[{j}]": text for j, text in enumerate(part.basis or ())}
    names = formulas | _file_names(settings)
    # A marker can only stand for what is known, but a file that is named anew is read anew.
    keys = {key for key, name in names.items() if name in (CALLABLE, ARRAY)}
    keys |= {key for key in _file_names(settings) if not is_overridden(key, overrides)}
    return {key: table for key, table in known.items() if key in keys}


def _read_tables(
    settings: schema.Settings, clock: Clock, sources: Mapping[str, Any], data: dict[str, np.ndarray]
) -> schema.Settings:
    """Add the sources' tables to `data`. Returns the settings, with what the headings revealed."""
    length = settings.domain.length
    initial = settings.initial
    noise = settings.noise
    if (key := "initial.file") in sources:
        data[key], holds = samples.read_profile(sources[key], length, initial.holds)
        initial = initial.model_copy(update={"holds": "m" if holds == "m" else None})

    modes = 0
    for name, part in noise.parts_by_key.items():
        if (key := f"{name}.file") in sources:
            data[key] = samples.read_modes(key, sources[key], length)
        if part.matern:
            modes += _matern_count(f"{name}.matern", part.matern, length)
        elif part.file:
            modes += data[key].shape[1] - 1
        else:
            modes += len(part.basis or _DEFAULT_BASIS)
    if initial.perturbation and initial.perturbation.matern:
        _matern_count("initial.perturbation.matern", initial.perturbation.matern, length)
    if (key := "initial.ensemble") in sources:
        data[key] = ensembles.read_ensemble(sources[key], length)
    if key in data and len(data[key]) < noise.realisations:
        raise InputError(
            f"{key} has {counted(len(data[key]), 'row')}, but noise.realisations is "
            f"{noise.realisations}"
        )
    shape = noise.realisations, clock.steps * clock.substeps, modes
    if (key := _INCREMENTS) in sources:
        data[key] = increments.read_increments(sources[key], shape, clock.step / clock.substeps)
    elif key in data and data[key].ndim == 2:
        one_path = 1, *shape[1:]
        data[key] = increments.fit_increments(data[key][None], one_path, f"the stored {key}")[0]
    elif key in data:
        data[key] = increments.fit_increments(data[key], shape, f"the stored {key}")
    return settings.model_copy(update={"initial": initial})


def _matern_count(key: str, matern: schema.Matern, length: float) -> int:
    modes = 2 * len(matern_variances(length, **dict(matern))) - 1
    limit = MAX_CHOSEN_MODES + 1 if matern.modes or matern.variance else MAX_MODES
    if modes > limit:
        raise InputError(
            f"{key} needs more than the limit of {limit} modes on this domain: raise its length or "
            "its smoothness, or give the number of `modes` or the share of the `variance` to keep"
        )
    return modes


def _with_defaults(settings: schema.Settings, clock: Clock) -> schema.Settings:
    """Fill in the defaults that depend on other keys, so that a stored study is explicit."""
    noise = settings.noise
    parts = noise.parts and tuple(map(_with_a_basis, noise.parts))
    noise = noise.model_copy(update={"parts": parts}) if parts else _with_a_basis(noise)
    settings = settings.model_copy(update={"noise": noise})
    defaults: dict[str, dict[str, Any]] = {
        "noise": {"step": default_noise_step(clock.step, noise.areas)},
        "time": {"sample_every": float(clock.times(np.array([clock.stride]))[0])},
        "diagnostics": {
            "window": clock.window,
            "formation_width": schema.default_formation_width(settings.domain.alpha),
        },
    }
    filled = {}
    for name, values in defaults.items():
        section = getattr(settings, name)
        missing = {key: value for key, value in values.items() if getattr(section, key) is None}
        filled[name] = section.model_copy(update=missing)
    return settings.model_copy(update=filled)


def _with_a_basis(part: AnyPart) -> AnyPart:
    has_modes = part.basis or part.file or part.matern
    return part if has_modes else part.model_copy(update={"basis": _DEFAULT_BASIS})
