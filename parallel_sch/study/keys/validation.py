"""Checks the tables of a study against the schema, and says what is wrong in one sentence."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from pydantic import (
    BaseModel,
    ValidationError,
)

from parallel_sch.errors import InputError, nearest_hint
from parallel_sch.study.formulas.scope import Scope, make_scope
from parallel_sch.study.keys.schema import Domain, Matern, NoisePart, Peakon, Perturbation, Settings
from parallel_sch.wording import counted

_INNER_TABLES = {
    "peakons": Peakon,
    "perturbation": Perturbation,
    "parts": NoisePart,
    "matern": Matern,
}


class _DomainOnly(BaseModel):
    domain: Domain = Domain()


def validate(tables: Mapping[str, Any]) -> tuple[Settings, Scope]:
    """Check a study's tables, and return the settings and the names that formulas may use."""
    try:
        # Formulas for other numbers may use L and alpha, and the parameters.
        given = tables.get("domain")
        sizes = Domain().model_dump() | (dict(given) if isinstance(given, Mapping) else {})
        scope = make_scope(tables.get("parameters", {}), sizes["length"], sizes["alpha"])
        domain = _DomainOnly.model_validate(tables, context=scope).domain
        scope = dataclasses.replace(scope, length=domain.length, alpha=domain.alpha)
        return Settings.model_validate({**tables, "parameters": scope.given}, context=scope), scope
    except ValidationError as error:
        # A misspelt key also shows up as a missing one, but the spelling is the cause.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(_describe(first)) from None


def _describe(problem: Mapping[str, Any]) -> str:
    location = problem["loc"]
    context = problem.get("ctx", {})
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
    match problem["type"]:
        case "extra_forbidden":
            return f"unknown key {key}; {_hint(location)}"
        case "missing":
            return f"{key} is missing, and has no default"
        case "model_type" | "dict_type":
            rule = "must be a table of keys"
        case "too_short":
            rule = f"must hold at least {counted(context['min_length'], 'value')}"
        case "too_long":
            rule = f"must hold at most {context['max_length']} values"
        case "string_pattern_mismatch":
            rule = "must be a file name"
        case "value_error":
            rule = str(context["error"])
        case _:
            rule = problem["msg"].replace("Input should", "must")
    if isinstance(problem["input"], dict):
        return f"{key} {rule}"
    if problem["input"] != problem["input"]:  # NaN fails whichever bound is tried first.
        rule = "must be a finite number"
    return f"{key} {rule}; it is {repr(problem['input'])[:80]}"


def _hint(location: tuple[Any, ...]) -> str:
    *parents, word = location
    section: Any = Settings.model_fields[parents[0]].annotation if parents else Settings
    for name, inner in _INNER_TABLES.items():
        if name in parents:
            section = inner
    if word not in section.model_fields:
        for table, field in Settings.model_fields.items():
            if word in getattr(field.annotation, "model_fields", ()):
                return f"did you mean {table}.{word}?"
    return nearest_hint(str(word), section.model_fields)
