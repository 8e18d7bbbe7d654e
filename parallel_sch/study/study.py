"""A validated study: its keys, and the formulas, modes and members that they describe."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from parallel_sch.model import terms
from parallel_sch.model.curves import Curve, Spline
from parallel_sch.model.noise.brownian import (
    BrownianPath,
    GivenPath,
    SeededPath,
)
from parallel_sch.model.noise.kinds import KINDS, MULTIPLICATIVE, NoiseKind
from parallel_sch.model.noise.matern import matern_modes, matern_variances
from parallel_sch.model.profiles import Profile
from parallel_sch.model.projection import fine_points, nodes
from parallel_sch.model.terms import STRENGTH, Driver, Term
from parallel_sch.notebook import Reported
from parallel_sch.study.clock import Clock
from parallel_sch.study.comparing import Comparable, differing_keys
from parallel_sch.study.driving import Driving
from parallel_sch.study.formulas.expressions import Expression
from parallel_sch.study.formulas.scope import Scope, with_formulas
from parallel_sch.study.keys import schema
from parallel_sch.study.starts import Starts
from parallel_sch.wording import counted

CALLABLE = "<python>"
"""The text that stands where a Python function was given. Its samples are among the tables."""

ARRAY = "<array>"
"""The text that stands for the name of a file, where an array was given."""

_STANDARD_SERIES = 9  # Counted as in the first release, so that the size limit never tightens.
_FLOAT_BYTES = 8

VISCOSITY = "equation.viscosity"
DAMPING = "equation.damping"
DISPERSION = "equation.dispersion"

FORCING_NAMES = "x", "t", "u", "u_x", "u_xx", "u_xxx", "m", "strength"


class Member(NamedTuple):
    """One strength and one realisation, by their indices, at all resolutions."""

    strength: int
    realisation: int


@dataclass(frozen=True, eq=False, repr=False)
class Study(Reported):
    """Everything that decides the results of a run. Make one with `load_study` or `build_study`.

    Each table of the study file is an attribute, with its defaults filled in, as in
    `study.time.end`. A study cannot be changed, but `load_study` makes a varied copy of one.
    """

    _supported = (
        "parameters domain equation initial noise time diagnostics solver to_toml to_dict "
        "differences"
    )

    domain: schema.Domain
    """The table `[domain]`."""
    initial: schema.Initial
    """The table `[initial]`."""
    noise: schema.Noise
    """The table `[noise]`."""
    time: schema.Time
    """The table `[time]`."""
    diagnostics: schema.Diagnostics
    """The table `[diagnostics]`."""
    solver: schema.Solver
    """The table `[solver]`."""
    given: schema.Settings
    """The tables without the defaults that depend on other keys, so that those can be varied."""
    clock: Clock
    tables: Mapping[str, np.ndarray]
    """The data behind each key that names a file or a Python function."""
    inputs: tuple[str, ...] = ()
    """The files that the study was read from, which no output may replace."""
    equation: schema.Equation = field(default_factory=schema.Equation)
    """The table `[equation]`."""
    scope: Scope = field(default_factory=Scope)
    """The names that formulas may use."""
    formulas: Mapping[tuple[str | int, ...], str] = field(default_factory=dict)
    """The numbers that were given as formulas of parameters, and so follow them, by their place."""
    has_one_path: bool = False
    """Whether `noise.increments` was given with no axis of realisations."""

    @property
    def parameters(self) -> dict[str, Any]:
        """The table `[parameters]`, as a dictionary."""
        return self.given.parameters

    def __getstate__(self) -> dict[str, Any]:
        """List what to pickle, which leaves out what is only cached."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def __repr__(self) -> str:
        noise = self.noise
        return (
            f"<Study on {self.solver.engine}: cells {list(self.domain.cells)}, t to "
            f"{self.time.end:g} by {self.time.step:g}, "
            f"{counted(len(noise.strengths), 'strength')} × "
            f"{counted(noise.realisations, 'realisation')}>"
        )

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Return the tables as dictionaries."""
        tables = {
            name: getattr(self, name).model_dump(mode="json", exclude_none=True)
            for name in schema.Settings.model_fields
            if name != "parameters"
        }
        if not self.parameters:
            return tables
        return {"parameters": copy.deepcopy(self.parameters)} | tables

    def to_keys(self) -> dict[str, Any]:
        """Return the tables as one dictionary, with keys such as "time.end"."""
        tables = self.to_dict().items()
        return {f"{name}.{key}": value for name, table in tables for key, value in table.items()}

    def to_toml(self) -> str:
        """Return the text of a study file."""
        return tomli_w.dumps(with_formulas(self.to_dict(), self.formulas))

    def differences(self, other: Study) -> list[str]:
        """List the keys in which two studies differ. Data tables are compared by their contents."""
        return differing_keys(self._comparable(), other._comparable())

    def _comparable(self) -> Comparable:
        return Comparable(self.to_keys(), self.tables, self.has_one_path)

    # The equation and the start

    @cached_property
    def forcing(self) -> Expression | None:
        if self.equation.forcing is None:
            return None
        return self.scope.expression(
            "equation.forcing", self.equation.forcing, FORCING_NAMES, random=True
        )

    @cached_property
    def coefficients(self) -> dict[str, float | Expression]:
        """The numbers in the equation, by their keys. A random one is a formula."""
        equation = self.equation
        given = {VISCOSITY: equation.viscosity, DAMPING: equation.damping}
        given[DISPERSION] = equation.dispersion
        given |= {f"{key}.size": part.size for key, part in self.noise.parts_by_key.items()}
        return {
            key: self.scope.expression(key, value, (), True) if isinstance(value, str) else value
            for key, value in given.items()
        }

    @cached_property
    def terms(self) -> list[Term]:
        """The terms that are added to the plain equation, but for the viscosity and the forcing."""
        found = list(self.noise_terms.values())
        for key, part in self.noise.parts_by_key.items():
            noise = self.noise_terms[key]
            if part.ito and noise.kind is MULTIPLICATIVE:
                found.append(terms.ito_drift(noise, variance=1 if part.matern else None))
        if self.equation.damping:
            found.append(terms.damping(DAMPING))
        if self.equation.dispersion:
            found.append(terms.dispersion(DISPERSION))
        return found

    def terms_at(self, strength: float) -> list[Term]:
        """List the terms that act at a strength."""
        return [term for term in self.terms if strength or not term.is_noise]

    @cached_property
    def has_source(self) -> bool:
        """Whether some term makes momentum where there was none."""
        return not all(term.kind.keeps_sign for term in self.terms)

    def conserves_energy(self, strength: float) -> bool:
        """Whether the exact solution conserves energy at a strength."""
        if self.equation.viscosity or self.forcing or self.solver.breaking == "dissipate":
            return False
        return all(term.conserves_energy for term in self.terms_at(strength))

    @property
    def has_lax_pair(self) -> bool:
        """Whether the equation is the plain one of Camassa and Holm, once the noise stops."""
        return not (self.equation.viscosity or self.forcing or self.terms_at(0))

    @cached_property
    def starts(self) -> Starts:
        texts = {"initial.u": self.initial.u, "initial.m": self.initial.m}
        curves = {
            key: self._curve(key, text, random=True)
            for key, text in texts.items()
            if text is not None
        }
        curves |= self._columns("initial.file")
        ensemble = self.tables.get("initial.ensemble")
        finest = max(self.domain.cells)
        return Starts(self.initial, self.scope, self.noise.seed, curves, ensemble, finest)

    @property
    def profile(self) -> Profile:
        """The initial condition, or its first valid draw if it is random."""
        return self.starts.samples[0]

    # The noise

    @cached_property
    def modes(self) -> dict[str, dict[str, Curve]]:
        """The modes of each part of the noise, at size 1. Parts and modes are under their keys."""
        return {key: self._modes(key, part) for key, part in self.noise.parts_by_key.items()}

    @cached_property
    def basis(self) -> dict[str, Curve]:
        """The modes of all the parts, in the order of their paths."""
        return {key: mode for modes in self.modes.values() for key, mode in modes.items()}

    @cached_property
    def noise_terms(self) -> dict[str, Term]:
        """The term of each part of the noise, under its key."""
        x = nodes(self.fine_points, self.domain.length)
        found = {}
        for key, part in self.noise.parts_by_key.items():
            modes = list(self.modes[key].values())
            jets = (mode.jet(x) for mode in modes)
            is_uniform = not any(np.ptp(jet[0]) or jet[1:].any() for jet in jets)
            factors = STRENGTH, f"{key}.size"
            found[key] = Term(KINDS[part.kind], modes, factors, Driver.PATH, is_uniform)
        return found

    def noise_modes(self, x: np.ndarray) -> np.ndarray:
        """Ξ, Ξ_x and Ξ_xx at strength 1, shaped (derivative, mode, x)."""
        return np.stack([mode.jet(x) for mode in self.basis.values()], axis=1)

    @cached_property
    def driving(self) -> Driving:
        given = self.tables.get("noise.increments")
        length = self.domain.length
        shifts = self.noise_only_shifts
        return Driving(self.noise, self.clock, self.terms, self.basis, length, given, shifts)

    @cached_property
    def has_constant_noise(self) -> bool:
        """Whether the noise only translates the wave."""
        return all(term.only_shifts for term in self.noise_terms.values())

    @property
    def noise_only_shifts(self) -> bool:
        """Whether the noise moves the whole solution, and changes nothing else about it."""
        return self.has_constant_noise and not (self.forcing and "x" in self.forcing.names)

    @property
    def shares_path(self) -> bool:
        """Whether one given path serves every realisation."""
        return self.has_one_path and self.starts.is_random

    def path(self, realisation: int) -> BrownianPath:
        sizes = len(self.basis), self.clock.substeps
        if "noise.increments" in self.tables:
            row = 0 if self.shares_path else realisation
            return GivenPath(*sizes, self.tables["noise.increments"][row])
        return SeededPath(*sizes, self.noise.seed, realisation, self.noise.step or self.time.step)

    # The members

    @property
    def deterministic_index(self) -> int | None:
        """The index of strength 0, if nothing is random there.

        One member then stands for all its realisations.
        """
        if 0 in self.noise.strengths and not self.starts.is_random:
            return self.noise.strengths.index(0)
        return None

    @cached_property
    def members(self) -> list[Member]:
        """The members to compute. Raising `noise.realisations` only adds to the end of the list."""
        deterministic = self.deterministic_index
        first = [] if deterministic is None else [Member(deterministic, 0)]
        random = [index for index in range(len(self.noise.strengths)) if index != deterministic]
        realisations = range(self.noise.realisations)
        return first + [Member(index, j) for j in realisations for index in random]

    @property
    def member_count(self) -> int:
        """The length of `members`, without making that list."""
        strengths = len(self.noise.strengths)
        if self.deterministic_index is None:
            return strengths * self.noise.realisations
        return 1 + (strengths - 1) * self.noise.realisations

    # What is recorded

    @property
    def dx(self) -> np.ndarray:
        return self.domain.length / np.array(self.domain.cells)

    @property
    def fine_points(self) -> int:
        """The number of points that show all the detail which the finest resolution can hold."""
        return fine_points(max(self.domain.cells))

    def grid(self, cells: int) -> np.ndarray:
        """List the x at which the fields of one resolution are kept.

        They come from fractions in lowest terms, so that a point of two grids is one number.
        """
        points = self.grid_points(cells)
        numbers = np.arange(points)
        common = np.gcd(numbers, points)
        return (numbers // common) * self.domain.length / (points // common)

    def grid_points(self, cells: int) -> int:
        """Count the points on which the fields of one resolution are kept."""
        if self.on_particles and self.time.snapshot_points:
            return self.time.snapshot_points
        return cells

    @property
    def member_bytes(self) -> int:
        """Roughly the size of one member's results."""
        series = _STANDARD_SERIES + len(self.diagnostics.probes) + len(self.diagnostics.integrals)
        series += 2 * (self.diagnostics.peaks or 0) + 2 * len(self.initial.peakons or ())
        in_a_sample = series * len(self.domain.cells) + len(self.basis)
        in_a_snapshot = sum(map(self.grid_points, self.domain.cells))
        values = in_a_sample * len(self.clock.sample_steps)
        values += in_a_snapshot * len(self.clock.snapshot_steps)
        return _FLOAT_BYTES * values

    @cached_property
    def integrands(self) -> dict[str, Expression]:
        return {
            name: self.scope.expression(f"diagnostics.integrals.{name}", text, ("x", "u", "u_x"))
            for name, text in self.diagnostics.integrals.items()
        }

    # Names that earlier releases offered

    @property
    def on_particles(self) -> bool:
        return self.solver.engine == "particles"

    @property
    def noise_kind(self) -> NoiseKind:
        return next(iter(self.noise_terms.values())).kind

    @property
    def random_viscosity(self) -> Expression | None:
        viscosity = self.coefficients[VISCOSITY]
        return viscosity if isinstance(viscosity, Expression) else None

    def realisations_of(self, member: Member) -> range:
        """The realisations for which a member's results stand."""
        if member.strength == self.deterministic_index:
            return range(self.noise.realisations)
        return range(member.realisation, member.realisation + 1)

    def _modes(self, key: str, part: schema.NoisePart) -> dict[str, Curve]:
        if part.matern:
            length = self.domain.length
            waves = matern_modes(length, matern_variances(length, **dict(part.matern)))
            return {f"{key}.matern mode {j}": wave for j, wave in enumerate(waves)}
        formulas = {f"{key}.basis[{j}]": text for j, text in enumerate(part.basis or ())}
        curves = {name: self._curve(name, text) for name, text in formulas.items()}
        return curves | self._columns(f"{key}.file")

    def _curve(self, key: str, text: str, random: bool = False) -> Curve:
        if text == CALLABLE and key in self.tables:
            return Spline(self.tables[key][:, 0], self.tables[key][:, 1])
        return self.scope.expression(key, text, ("x",), random)

    def _columns(self, key: str) -> dict[str, Curve]:
        if key not in self.tables:
            return {}
        x, *columns = self.tables[key].T
        return {
            f"{key} column {number}": Spline(x, column, period=self.domain.length)
            for number, column in enumerate(columns, 2)
        }
