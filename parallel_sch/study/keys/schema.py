"""The tables and keys of a study file, and what each key may hold by itself.

The docstrings of the tables and keys are the manual's reference of keys.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from parallel_sch.model.noise.kinds import KINDS
from parallel_sch.study import limits
from parallel_sch.study.keys.values import (
    Cells,
    Distinct,
    Drawable,
    DrawableSize,
    FileName,
    Formula,
    NonNegative,
    Positive,
    Real,
    Several,
    Whole,
    plain,
)

ALTERNATIVES = {
    "initial": ("u", "m", "peakons", "file", "ensemble"),
    "noise": ("basis", "file", "matern", "parts"),
}
"""Keys of which a table takes only one. A part of the noise is like the noise."""

FILE_FIELDS = "file", "increments", "ensemble"
"""The keys that name a data table, in whichever table has them."""

THRESHOLDS = ("window", "formation_width", "misfit_threshold", "events")
"""Keys of the diagnostics table that bear only on what is derived from the samples."""


def names_a_file(key: str) -> bool:
    return key.rpartition(".")[2] in FILE_FIELDS and not key.startswith("parameters.")


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Domain(Section):
    """The periodic interval, and how finely it is divided."""

    length: Positive = 40.0
    """The period L."""
    alpha: Positive = 1.0
    """The length scale α, which is the width of a peakon."""
    cells: Distinct[Cells] = Field(
        default=(1000, 1500, 2000, 2500, 3000), min_length=1, max_length=limits.MAX_RESOLUTIONS
    )
    """The resolutions at which each member is run. They count cells, particles or the points of a
    Fourier grid, according to the engine."""


class Equation(Section):
    """Terms that may be added to the equation.

    A coefficient that is a formula of random parameters gives each realisation its own value.
    """

    damping: DrawableSize = 0.0
    """The rate γ of a damping, which adds −γ m to dm/dt."""
    dispersion: Drawable = 0.0
    """The coefficient κ of linear dispersion, which adds −2κ u_x to dm/dt."""
    viscosity: DrawableSize = 0.0
    """The viscosity μ, which adds μ m_xx to dm/dt. The `particles` engine does not take it."""
    forcing: Formula | None = None
    """A term of your own, which is added to dm/dt. It is a formula in `x`, `t`, `u`, `u_x`, `u_xx`,
    `u_xxx`, `m`, `strength` and the parameters, which may be random. It needs the `fourier` or
    `firedrake` engine."""


class Peakon(Section):
    p: Drawable
    q: Drawable


class Matern(Section):
    """A Gaussian random field with Matérn's covariance, and with variance 1 at every point."""

    length: Positive
    """The correlation length."""
    smoothness: Positive
    """A bound on the number of the field's derivatives: it has fewer than this.

    Transport noise needs it to be over 2, unless `modes` or `variance` cuts the field short.
    """
    modes: Whole | None = Field(default=None, ge=1, le=limits.MAX_CHOSEN_MODES)
    """The number of Fourier modes to keep. By default, all but 1e-6 of the variance is kept."""
    variance: Positive | None = Field(default=None, lt=1)
    """The share of the variance to keep, in place of `modes`."""

    @property
    def is_whole(self) -> bool:
        return not (self.modes or self.variance)

    @model_validator(mode="after")
    def _is_cut_once(self) -> Matern:
        if self.modes and self.variance:
            raise ValueError("takes only one of modes and variance")
        return self


Basis = Annotated[Several[Formula], Field(min_length=1, max_length=limits.MAX_MODES)]


class Perturbation(Section):
    """A random field that is added to the initial u or m. Give either `matern` or `basis`."""

    size: NonNegative
    """The factor by which the field is multiplied."""
    matern: Matern | None = None
    """A Matérn field, with the same keys as `noise.matern`."""
    basis: Basis | None = None
    """Formulas in `x`, each of which is multiplied by a standard normal number of its own."""

    @model_validator(mode="after")
    def _has_one_basis(self) -> Perturbation:
        if (self.matern is None) == (self.basis is None):
            raise ValueError("needs exactly one of matern and basis")
        return self


class Initial(Section):
    """The wave at t = 0. Give exactly one of `u`, `m`, `peakons`, `file` and `ensemble`."""

    u: Formula | None = None
    """The velocity, as a formula in `x`."""
    m: Formula | None = None
    """The momentum, as a formula in `x`."""
    peakons: Several[Peakon] | None = Field(
        default=None, min_length=1, max_length=limits.MAX_PEAKONS
    )
    """Peakons with momenta p at positions q, as in `[{p = 2.0, q = 19.0}]`. A lone peakon has the
    height and the speed p/2. The `particles` engine moves exactly these, so give `domain.cells` one
    number, which sets only the grid of the snapshots. If the equation has a source of momentum, it
    adds that many particles between them."""
    file: FileName | None = None
    """A data table of x and either u or m."""
    ensemble: FileName | None = None
    """A data table with a wave in each row, one for each realisation. Its N columns are at
    x = 0, L/N, 2L/N and so on. Any x that is given is checked."""
    perturbation: Perturbation | None = None
    """A random field to add, as in `{size = 0.05, basis = ["sin(2*pi*x/L)"]}`."""
    holds: Literal["u", "m"] | None = None
    """Whether `file` or `ensemble` holds `u` or `m`. By default its heading decides, and a table
    without one holds `u`."""

    @model_validator(mode="after")
    def _has_one_profile(self) -> Initial:
        if sum(getattr(self, key) is not None for key in ALTERNATIVES["initial"]) != 1:
            raise ValueError("needs exactly one of u, m, peakons, file and ensemble")
        if self.holds and not (self.file or self.ensemble):
            raise ValueError("takes holds only with file or ensemble")
        if self.perturbation and self.peakons:
            raise ValueError("cannot perturb peakons: give them as a formula in initial.u")
        return self


class NoisePart(Section):
    """One part of the noise. Give at most one of `basis`, `file` and `matern`."""

    kind: Literal[*KINDS] = "transport"  # type: ignore[valid-type]
    """How the noise enters the equation: `transport`, `energy`, `additive` or `multiplicative`."""
    matern: Matern | None = None
    """Modes that make up a Matérn field, as in `{length = 1.0, smoothness = 5.5}`."""
    basis: Several[Formula] | None = Field(default=None, min_length=1, max_length=limits.MAX_MODES)
    """A formula in `x` for each mode. By default there is one constant mode, `"1"`."""
    file: FileName | None = None
    """A data table of x, with a further column for each mode."""
    size: Drawable = 1.0
    """A factor of these modes, beside the strength. It may be a formula of random parameters."""
    ito: bool = False
    """Whether the integral is Itô's, and not Stratonovich's. Only `multiplicative` and `additive`
    noise take it, and for the second it makes no difference."""

    @model_validator(mode="after")
    def _is_one_part(self) -> Self:
        if sum(source is not None for source in (self.basis, self.file, self.matern)) > 1:
            raise ValueError("takes only one of basis, file and matern")
        if self.ito and not KINDS[self.kind].takes_ito:
            raise ValueError(
                f"takes ito only for multiplicative or additive noise: the Itô form of {self.kind} "
                "noise has a drift that is no term of the equation"
            )
        is_whole = self.matern and self.matern.is_whole
        if self.matern and is_whole and self.kind == "transport" and self.matern.smoothness <= 2:
            raise ValueError(
                f"has too rough a field: matern.smoothness is {self.matern.smoothness:g}, and "
                "transport noise needs it over 2, for two derivatives, or else matern.modes"
            )
        return self


class Noise(NoisePart):
    """The noise. Give at most one of `basis`, `file`, `matern` and `parts`.

    A study that leaves out this table has no noise, and its only strength is 0.
    """

    parts: Several[NoisePart] | None = Field(
        default=None, min_length=1, max_length=limits.MAX_PARTS
    )
    """Several independent noises, which are added up. Each is a table that takes the keys `kind`,
    `matern`, `basis`, `file`, `size` and `ito`. Their modes are numbered through them in order."""
    strengths: Distinct[NonNegative] = Field(default=(1.0,), min_length=1)
    """The strengths ξ to run. Each multiplies all the modes. Strength 0 is computed only once,
    unless the start or the equation is random."""
    realisations: Whole = Field(default=1, ge=1, le=limits.MAX_MEMBERS)
    """The number of independent realisations at each strength."""
    seed: Whole = Field(default=0, ge=0, lt=2**63)
    """The seed of all the random numbers."""
    step: Positive | None = None
    """The step at which Brownian paths are drawn, by default `time.step`, or with `areas` 1/256 of
    it. Runs follow the same paths if they have the same `noise.step`, whatever their time steps."""
    areas: bool = False
    """Whether each step also uses the Lévy areas of the finer path, so that single paths converge
    faster under noise that varies in space. It needs the `particles` or `fourier` engine."""
    increments: FileName | None = None
    """Your own increments ΔW, of variance `noise.step`. Give a data table with a row for each step
    and a column for each mode, or an array shaped (realisation, step, mode). Any surplus is
    ignored. If the start or the equation is random, a table of one path serves every realisation.
    """

    @property
    def parts_by_key(self) -> dict[str, NoisePart]:
        """The parts of the noise, each under the key of its table. It may be its own only part."""
        if self.parts is None:
            return {"noise": self}
        return {f"noise.parts[{n}]": part for n, part in enumerate(self.parts)}

    @model_validator(mode="after")
    def _is_one_noise(self) -> Self:
        own = [key for key in NoisePart.model_fields if key in self.model_fields_set]
        if self.parts and (own := [key for key in own if getattr(self, key) is not None]):
            raise ValueError(f"has parts, so {own[0]} goes in one of them, as parts[0].{own[0]}")
        if self.areas and self.increments and not self.step:
            raise ValueError("needs a step, which is that of its increments, to take their areas")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        unused = NoisePart.model_fields if self.parts else ()
        return {key: value for key, value in dump(self).items() if key not in unused}


class Time(Section):
    """How long to run, and when to record."""

    end: Positive
    """The final time, which must be a whole number of steps."""
    step: Positive
    """The time step Δt."""
    sample_every: Positive | None = None
    """The time between samples of the diagnostics, by default about `end` / 1000. The start and
    the end are always sampled."""
    snapshots: Distinct[NonNegative] = ()
    """Times at which the whole wave is kept. The final wave is kept in any case."""
    snapshot_every: Positive | None = None
    """The time between further snapshots of the whole wave."""
    snapshot_points: Cells | None = None
    """The size of the grid on which the `particles` engine gives snapshots, by default the number
    of particles. Other engines ignore it."""


def _named_formulas(formulas: dict[str, str]) -> dict[str, str]:
    for name in formulas:
        if not re.fullmatch(r"\w{1,64}", name, re.ASCII):
            raise ValueError(f"must have names of letters, digits and _; one is {name!r}")
    return dict(sorted(formulas.items()))


Named = Annotated[dict[str, Formula], AfterValidator(_named_formulas)]


class Diagnostics(Section):
    """What to measure, beyond the standard diagnostics, and what to keep."""

    window: Several[NonNegative] | None = Field(default=None, min_length=2, max_length=2)
    """The times `[start, end]` over which Π is averaged, by default the last quarter of the run.
    Both ends are included."""
    formation_width: Positive | None = None
    """The `peak_width` under which `formation_time` has come, by default α/10."""
    misfit_threshold: Positive = 0.01
    """The `peakon_misfit` under which `peakon_time` has come."""
    probes: Distinct[Real] = Field(default=(), max_length=limits.MAX_PROBES)
    """Positions at which u is sampled."""
    integrals: Named = Field(default={}, max_length=limits.MAX_INTEGRALS)
    """Named formulas in `x`, `u` and `u_x` whose integrals are sampled. For example,
    `{cubic = "u^3"}` gives the series `integral_cubic`."""
    events: Named | None = Field(default=None, max_length=limits.MAX_INTEGRALS)
    """Named comparisons of series, `t` and parameters. For example, `{low = "peak_height < 0.45"}`
    gives `low_time`, the first sample at which the comparison holds."""
    peaks: Whole | None = Field(default=None, ge=1, le=limits.MAX_PEAKONS)
    """Follow this many of the highest peaks, as `peak_heights[0]`, `peak_positions[0]` and so on.
    """
    keep: Distinct[str] | None = Field(default=None, min_length=1)
    """Store only these variables, and measure only what they need. By default all are kept. Name
    `W` and `state` too if you may extend the run to a later time."""


def default_window(end: float) -> tuple[float, float]:
    return 0.75 * end, end


def default_formation_width(alpha: float) -> float:
    return alpha / 10


def _petsc_options(options: dict[str, Any]) -> dict[str, Any]:
    """Flatten PETSc options.

    Nested tables become prefixes, as in Firedrake, and None a bare flag.
    """
    flat: dict[str, Any] = {}
    for name, value in options.items():
        value = plain(value)
        if isinstance(value, Mapping):
            flat |= {f"{name}_{key}": item for key, item in _petsc_options(dict(value)).items()}
        elif value is None or isinstance(value, bool | int | float | str):
            flat[name.lstrip("-")] = True if value is None else value
        else:
            raise ValueError(f"must give {name} a number, a string, true or false")
    return flat


class Solver(Section):
    """The engine, and its settings."""

    engine: str = "simd"  # checked by engines/catalogue.py
    """The engine: `simd`, `firedrake`, `particles` or `fourier`.

    An engine refuses a study that it cannot solve, and names one that can.
    """
    breaking: Literal["stop", "conserve", "dissipate"] = "stop"
    """What particles do when the wave breaks: `stop` there, or go on and either `conserve` or
    `dissipate` the energy of the collision. Meshes never stop, and they refuse `dissipate`."""
    scheme: Literal["advective", "momentum"] = "advective"
    """The finite element scheme. `advective` is the paper's, and `momentum` needs Firedrake."""
    spacing: Literal["uniform", "graded"] = "uniform"
    """Whether particles start `uniform`, or `graded` so that they are closer where there is more
    momentum. Other engines ignore it."""
    stretch: Annotated[Positive, Field(le=0.5)] = 0.1
    """The most that a gap between particles may stretch in a sub-step, up to 0.5. The error is of
    fourth order in it."""
    particle_limit: Whole = Field(default=4, ge=3, le=limits.MAX_CELLS)
    """The most particles that a member may come to have, as a multiple of `domain.cells`. They are
    added only if the equation has a source of momentum, and a member that needs more fails."""
    petsc: Annotated[dict[str, Any], AfterValidator(_petsc_options)] = {}
    """PETSc options for the `firedrake` engine, as in `{snes_view = true}`. Other engines ignore
    them."""

    @property
    def stops_at_breaking(self) -> bool:
        return self.breaking == "stop"


class Settings(Section):
    parameters: dict[str, Any] = {}  # checked by `make_scope`
    """Names of your own for use in formulas. Each stands for a number, a formula or a random law.
    """
    domain: Domain = Domain()
    equation: Equation = Equation()
    initial: Initial
    noise: Noise = Noise(strengths=(0.0,))
    time: Time
    diagnostics: Diagnostics = Diagnostics()
    solver: Solver = Solver()
