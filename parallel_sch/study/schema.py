"""The tables and keys of a study file, and what each key may hold by itself."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from parallel_sch.errors import InputError, nearest_hint
from parallel_sch.model.noise_kinds import KINDS
from parallel_sch.study import limits
from parallel_sch.study.scope import Scope, make_scope

EngineName = Literal["simd", "firedrake", "particles", "fourier"]

ALTERNATIVES = {
    "initial": ("u", "m", "peakons", "file", "ensemble"),
    "noise": ("basis", "file", "matern"),
}
"""Keys of which a table takes only one."""

THRESHOLDS = ("window", "formation_width", "misfit_threshold", "events")
"""Keys of the diagnostics table that bear only on what is derived from the samples."""


def _plain(value: Any) -> Any:
    """Python's own numbers and lists, for those of NumPy, pandas, xarray and the like."""
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def _number(value: Any, info: ValidationInfo) -> Any:
    value = _plain(value)
    if isinstance(value, str):
        try:
            return float((info.context or Scope()).expression("", value, ())())
        except InputError as error:
            raise ValueError(f"must be a number, or a formula for one, but {error}") from None
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _number_or_draw(value: Any, handler: Callable[[Any], float], info: ValidationInfo) -> Any:
    """A formula is kept as it is, if it has a random parameter in it."""
    is_random = isinstance(value, str) and info.context and info.context.is_random(value)
    return value if is_random else handler(value)


def _formula(value: Any) -> Any:
    value = _plain(value)
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def as_list(value: Any) -> list[Any]:
    """A lone value stands for a list of one."""
    if hasattr(value, "columns") and hasattr(value, "to_dict"):
        return value.to_dict("records")  # A data frame of peakons.
    value = _plain(value)
    is_lone = isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable)
    return [value] if is_lone else list(value)


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    if len(set(values)) < len(values):
        raise ValueError("must not repeat a value")
    return values


T = TypeVar("T")
Real = Annotated[float, BeforeValidator(_number), Field(ge=-1e15, le=1e15, allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_number)]
Positive = Annotated[Real, Field(gt=0), Field(ge=1e-15)]
NonNegative = Annotated[Real, Field(ge=0)]
Drawable = Annotated[Real, WrapValidator(_number_or_draw), PlainSerializer(lambda value: value)]
Formula = Annotated[str, BeforeValidator(_formula)]
FileName = Annotated[
    str,
    BeforeValidator(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value),
    Field(pattern=r"^[^\x00]+$"),
]
Several = Annotated[tuple[T, ...], BeforeValidator(as_list)]
Distinct = Annotated[Several[T], AfterValidator(_distinct)]
Cells = Annotated[Whole, Field(ge=limits.MIN_CELLS, le=limits.MAX_CELLS)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Domain(Section):
    length: Positive = 40.0
    alpha: Positive = 1.0
    cells: Distinct[Cells] = Field(
        default=(1000, 1500, 2000, 2500, 3000), min_length=1, max_length=limits.MAX_RESOLUTIONS
    )


class Equation(Section):
    viscosity: NonNegative = 0.0
    forcing: Formula | None = None


class Peakon(Section):
    p: Drawable
    q: Drawable


class Matern(Section):
    length: Positive
    smoothness: Positive
    modes: Whole | None = Field(default=None, ge=1, le=limits.MAX_CHOSEN_MODES)
    variance: Positive | None = Field(default=None, lt=1)

    @model_validator(mode="after")
    def _is_cut_once(self) -> Matern:
        if self.modes and self.variance:
            raise ValueError("takes only one of modes and variance")
        return self


Basis = Annotated[Several[Formula], Field(min_length=1, max_length=limits.MAX_MODES)]


class Perturbation(Section):
    size: NonNegative
    matern: Matern | None = None
    basis: Basis | None = None

    @model_validator(mode="after")
    def _has_one_basis(self) -> Perturbation:
        if (self.matern is None) == (self.basis is None):
            raise ValueError("needs exactly one of matern and basis")
        return self


class Initial(Section):
    u: Formula | None = None
    m: Formula | None = None
    peakons: Several[Peakon] | None = Field(
        default=None, min_length=1, max_length=limits.MAX_PEAKONS
    )
    file: FileName | None = None
    ensemble: FileName | None = None
    perturbation: Perturbation | None = None
    holds: Literal["u", "m"] | None = None

    @model_validator(mode="after")
    def _has_one_profile(self) -> Initial:
        if sum(getattr(self, key) is not None for key in ALTERNATIVES["initial"]) != 1:
            raise ValueError("needs exactly one of u, m, peakons, file and ensemble")
        if self.holds and not (self.file or self.ensemble):
            raise ValueError("takes holds only with file or ensemble")
        if self.perturbation and self.peakons:
            raise ValueError("cannot perturb peakons: give them as a formula in initial.u")
        return self


class Noise(Section):
    kind: Literal[*KINDS] = "transport"  # type: ignore[valid-type]
    matern: Matern | None = None
    basis: Several[Formula] | None = Field(default=None, min_length=1, max_length=limits.MAX_MODES)
    file: FileName | None = None
    strengths: Distinct[NonNegative] = Field(default=(1.0,), min_length=1)
    realisations: Whole = Field(default=1, ge=1, le=limits.MAX_MEMBERS)
    seed: Whole = Field(default=0, ge=0, lt=2**63)
    step: Positive | None = None
    increments: FileName | None = None

    @model_validator(mode="after")
    def _has_one_basis(self) -> Noise:
        if sum(getattr(self, key) is not None for key in ALTERNATIVES["noise"]) > 1:
            raise ValueError("takes only one of basis, file and matern")
        is_whole = self.matern and not (self.matern.modes or self.matern.variance)
        if self.matern and is_whole and self.kind == "transport" and self.matern.smoothness <= 2:
            raise ValueError(
                f"has too rough a field: matern.smoothness is {self.matern.smoothness:g}, and "
                "transport noise needs it over 2, for two derivatives, or else matern.modes"
            )
        return self


class Time(Section):
    end: Positive
    step: Positive
    sample_every: Positive | None = None
    snapshots: Distinct[NonNegative] = ()
    snapshot_every: Positive | None = None
    snapshot_points: Cells | None = None


def _named_formulas(formulas: dict[str, str]) -> dict[str, str]:
    for name in formulas:
        if not re.fullmatch(r"\w{1,64}", name, re.ASCII):
            raise ValueError(f"must have names of letters, digits and _; one is {name!r}")
    return dict(sorted(formulas.items()))


Named = Annotated[dict[str, Formula], AfterValidator(_named_formulas)]


class Diagnostics(Section):
    window: Several[NonNegative] | None = Field(default=None, min_length=2, max_length=2)
    formation_width: Positive | None = None
    misfit_threshold: Positive = 0.01
    probes: Distinct[Real] = Field(default=(), max_length=limits.MAX_PROBES)
    integrals: Named = Field(default={}, max_length=limits.MAX_INTEGRALS)
    events: Named | None = Field(default=None, max_length=limits.MAX_INTEGRALS)
    peaks: Whole | None = Field(default=None, ge=1, le=limits.MAX_PEAKONS)
    keep: Distinct[str] | None = Field(default=None, min_length=1)


def _petsc_options(options: dict[str, Any]) -> dict[str, Any]:
    """Nested tables become prefixes, as in Firedrake, and None a bare flag."""
    flat: dict[str, Any] = {}
    for name, value in options.items():
        value = _plain(value)
        if isinstance(value, Mapping):
            flat |= {f"{name}_{key}": item for key, item in _petsc_options(dict(value)).items()}
        elif value is None or isinstance(value, bool | int | float | str):
            flat[name.lstrip("-")] = True if value is None else value
        else:
            raise ValueError(f"must give {name} a number, a string, true or false")
    return flat


class Solver(Section):
    engine: EngineName = "simd"
    breaking: Literal["stop", "conserve", "dissipate"] = "stop"
    scheme: Literal["advective", "momentum"] = "advective"
    spacing: Literal["uniform", "graded"] = "uniform"
    stretch: Annotated[Positive, Field(le=0.5)] = 0.1
    petsc: Annotated[dict[str, Any], AfterValidator(_petsc_options)] = {}


class Settings(Section):
    parameters: dict[str, Any] = {}  # checked by `make_scope`
    domain: Domain = Domain()
    equation: Equation = Equation()
    initial: Initial
    noise: Noise = Noise(strengths=(0.0,))
    time: Time
    diagnostics: Diagnostics = Diagnostics()
    solver: Solver = Solver()


class _DomainOnly(BaseModel):
    domain: Domain = Domain()


def validate(tables: Mapping[str, Any]) -> tuple[Settings, Scope]:
    """The settings, and the names that their formulas may use."""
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
    location, context = problem["loc"], problem.get("ctx", {})
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)[1:]
    match problem["type"]:
        case "extra_forbidden":
            return f"unknown key {key}; {_hint(location)}"
        case "missing":
            return f"{key} is missing, and has no default"
        case "model_type" | "dict_type":
            rule = "must be a table of keys"
        case "too_short":
            rule = f"must hold at least {context['min_length']} value(s)"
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
    section: Any = Settings
    for parent in parents[:1]:
        section = Settings.model_fields[parent].annotation
    for name, inner in ("peakons", Peakon), ("perturbation", Perturbation), ("matern", Matern):
        section = inner if name in parents else section
    if word not in section.model_fields:
        for table, field in Settings.model_fields.items():
            if word in getattr(field.annotation, "model_fields", ()):
                return f"did you mean {table}.{word}?"
    return nearest_hint(str(word), section.model_fields)
