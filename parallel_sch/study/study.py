"""A validated study, and the mathematical objects that it stands for."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import tomli_w
from numpy.typing import ArrayLike

from parallel_sch.model.brownian import (
    GivenPath,
    Path,
    SeededPath,
    normals_from,
    running_sums,
    summed,
)
from parallel_sch.model.curves import Curve, Spline
from parallel_sch.model.matern import matern_modes, matern_variances
from parallel_sch.model.noise_kinds import KINDS
from parallel_sch.model.noise_sizes import NoiseSizes
from parallel_sch.model.philox import stream_words
from parallel_sch.model.profiles import Profile
from parallel_sch.model.projection import nodes
from parallel_sch.study import schema
from parallel_sch.study.clock import Clock
from parallel_sch.study.expressions import Expression
from parallel_sch.study.scope import Scope, with_formulas
from parallel_sch.study.starts import Starts

CALLABLE = "<python>"
"""Stands where a Python function was given. Its samples are among the tables."""

ARRAY = "<array>"
"""Stands for the name of a file, where an array was given."""

_STANDARD_SERIES = 9  # Counted as in the first release, so that the size limit never tightens.

_SIGN_POINTS, _TRACE = (
    4096,
    1e-3,
)  # What lies in the tails, as at the seam, cannot matter on a mesh.

_MANY_STREAMS = 256  # Fewer are not worth compiling for.

FILE_KEYS = ("initial.file", "noise.file", "noise.increments", "initial.ensemble")

FORCING_NAMES = "x", "t", "u", "u_x", "u_xx", "u_xxx", "m", "strength"


class Member(NamedTuple):
    """One strength and one realisation, by their indices, at all resolutions."""

    strength: int
    realisation: int


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Everything that decides the results of a run. Make one with `load_study` or `build_study`.

    Each table of the study file is an attribute, with its defaults filled in, as in
    `study.time.end`. A study cannot be changed, but `load_study` makes a varied copy of one.
    """

    domain: schema.Domain
    initial: schema.Initial
    noise: schema.Noise
    time: schema.Time
    diagnostics: schema.Diagnostics
    solver: schema.Solver
    given: schema.Settings
    """The same without the defaults that depend on other keys, so that those can be varied."""
    clock: Clock
    tables: Mapping[str, np.ndarray]
    """The data behind each key that names a file or a Python function."""
    inputs: tuple[str, ...] = ()
    """The files that the study was read from, which no output may replace."""
    equation: schema.Equation = field(default_factory=schema.Equation)
    scope: Scope = field(default_factory=Scope)
    """The names that formulas may use."""
    formulas: Mapping[tuple[str | int, ...], str] = field(default_factory=dict)
    """By their place, the numbers that were given in terms of parameters, and so follow them."""

    @property
    def parameters(self) -> dict[str, Any]:
        return self.given.parameters

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out what is only cached."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def __repr__(self) -> str:
        noise = self.noise
        return (
            f"<Study on {self.solver.engine}: cells {list(self.domain.cells)}, t to "
            f"{self.time.end:g} by {self.time.step:g}, {len(noise.strengths)} strength(s) × "
            f"{noise.realisations} realisation(s)>"
        )

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Return the tables as dictionaries."""
        tables = {
            name: getattr(self, name).model_dump(mode="json", exclude_none=True)
            for name in schema.Settings.model_fields
            if name != "parameters"
        }
        return ({"parameters": copy.deepcopy(self.parameters)} if self.parameters else {}) | tables

    def to_keys(self) -> dict[str, Any]:
        """The same in one level, with keys such as "time.end"."""
        tables = self.to_dict().items()
        return {f"{name}.{key}": value for name, table in tables for key, value in table.items()}

    def to_toml(self) -> str:
        """Return the text of a study file."""
        return tomli_w.dumps(with_formulas(self.to_dict(), self.formulas))

    def differences(self, other: Study) -> list[str]:
        """List the keys in which two studies differ. Data tables are compared by their contents."""
        ours, theirs = self.to_keys(), other.to_keys()
        keys = {key for key in ours | theirs if ours.get(key) != theirs.get(key)}
        for key in self.tables.keys() & other.tables.keys():
            a, b = self.tables[key], other.tables[key]
            if key == "noise.increments":  # A larger or longer ensemble brings more of them.
                steps = min(a.shape[1], b.shape[1])
                same = all(map(np.array_equal, a[:, :steps], b[:, :steps]))
            elif key == "initial.ensemble":
                same = np.array_equal(a[: len(b)], b[: len(a)])
            elif key in FILE_KEYS:
                same = np.array_equal(a, b)
            else:  # A Python function may round otherwise on another processor.
                same = a.shape == b.shape and (abs(a - b) <= 1e-13 * abs(a).max(axis=0)).all()
            keys = keys - {key} if same else keys | {key}
        return sorted(keys)

    def with_samples_of(self, stored: Study) -> Study:
        """The same study with the very samples of its Python functions that `stored` has."""
        samples = {key: table for key, table in stored.tables.items() if key not in FILE_KEYS}
        return replace(self, tables={**self.tables, **samples})

    @cached_property
    def members(self) -> list[Member]:
        """What there is to compute. The `quiet` strength comes once.

        Raising `noise.realisations` only adds to the end of the list.
        """
        indices, quiet = range(len(self.noise.strengths)), self.quiet
        return [Member(index, 0) for index in indices if index == quiet] + [
            Member(index, realisation)
            for realisation in range(self.noise.realisations)
            for index in indices
            if index != quiet
        ]

    @property
    def member_count(self) -> int:
        count = len(self.noise.strengths) * self.noise.realisations
        return count - (self.quiet is not None) * (self.noise.realisations - 1)

    @property
    def quiet(self) -> int | None:
        """The index of the strength whose one member stands for every realisation, if any."""
        is_alike = 0 in self.noise.strengths and not self.starts.is_random
        return self.noise.strengths.index(0) if is_alike else None

    def is_noisy(self, member: Member) -> bool:
        return member.strength != self.quiet

    def realisations_of(self, member: Member) -> range:
        """The realisations for which a member's results stand."""
        if not self.is_noisy(member):
            return range(self.noise.realisations)
        return range(member.realisation, member.realisation + 1)

    @property
    def member_bytes(self) -> int:
        """Roughly the size of one member's results."""
        own = len(self.diagnostics.probes) + len(self.diagnostics.integrals)
        own += 2 * (self.diagnostics.peaks or 0)
        per_sample = _STANDARD_SERIES + own + 2 * len(self.initial.peakons or ())
        per_time = per_sample * len(self.domain.cells) + len(self.basis)
        points = sum(map(self._grid_points, self.domain.cells))
        return 8 * (
            per_time * len(self.clock.sample_steps) + len(self.clock.snapshot_steps) * points
        )

    @property
    def on_particles(self) -> bool:
        """Whether `domain.cells` counts particles."""
        return self.solver.engine == "particles"

    def particle_count(self, cells: int) -> int:
        return len(self.initial.peakons or ()) or cells

    def grid(self, cells: int) -> np.ndarray:
        """The x at which the fields of one resolution are kept."""
        return nodes(self._grid_points(cells), self.domain.length)

    def _grid_points(self, cells: int) -> int:
        return (self.on_particles and self.time.snapshot_points) or cells

    def conserves_energy(self, strength: float) -> bool:
        """Whether the exact solution does."""
        if self.equation.viscosity or self.forcing or self.solver.breaking == "dissipate":
            return False
        return strength == 0 or self.has_constant_noise or KINDS[self.noise.kind].conserves_energy

    @cached_property
    def starts_level(self) -> bool:
        return not np.ptp(self.profile.velocity(nodes(_SIGN_POINTS, self.domain.length)))

    @cached_property
    def cannot_break(self) -> bool:
        """Whether the momentum has one sign, and the equation keeps it so."""
        keeps_sign = KINDS[self.noise.kind].keeps_sign
        if self.forcing or (any(self.noise.strengths) and not keeps_sign):
            return False
        for profile in self.starts.samples:
            p, q = profile.particles(_SIGN_POINTS)
            size = np.abs(profile.velocity(q % self.domain.length))
            if {-1, 1} <= set(np.sign(p[size > _TRACE * size.max()])):
                return False
        return True

    @cached_property
    def forcing(self) -> Expression | None:
        if (text := self.equation.forcing) is None:
            return None
        return self.scope.expression("equation.forcing", text, FORCING_NAMES)

    @cached_property
    def integrands(self) -> dict[str, Expression]:
        return {
            name: self.scope.expression(f"diagnostics.integrals.{name}", text, ("x", "u", "u_x"))
            for name, text in self.diagnostics.integrals.items()
        }

    @property
    def dx(self) -> np.ndarray:
        return self.domain.length / np.array(self.domain.cells)

    @cached_property
    def starts(self) -> Starts:
        texts = {"initial.u": self.initial.u, "initial.m": self.initial.m}
        curves = {
            k: self._curve(k, text, random=True) for k, text in texts.items() if text is not None
        }
        curves |= self._columns("initial.file")
        return Starts(
            self.initial, self.scope, self.noise.seed, curves, self.tables.get("initial.ensemble")
        )

    @property
    def profile(self) -> Profile:
        """The initial condition. If that is random, the first valid draw of it."""
        return self.starts.samples[0]

    def starting_waves(self, realisations: np.ndarray, cells: int) -> np.ndarray:
        """u at t = 0 on the grid of one resolution, with a row for each realisation."""
        return self.starts.velocities(self.starts.normals(realisations), self.grid(cells))

    @cached_property
    def basis(self) -> dict[str, Curve]:
        """The noise modes at strength 1, each under its key."""
        if matern := self.noise.matern:
            length = self.domain.length
            waves = matern_modes(length, matern_variances(length, **dict(matern)))
            return {f"noise.matern mode {j}": wave for j, wave in enumerate(waves)}
        formulas = {f"noise.basis[{j}]": text for j, text in enumerate(self.noise.basis or ())}
        curves = {key: self._curve(key, text) for key, text in formulas.items()}
        return curves | self._columns("noise.file")

    def noise_modes(self, x: np.ndarray) -> np.ndarray:
        """Ξ, Ξ_x and Ξ_xx at strength 1, shaped (derivative, mode, x)."""
        return np.stack([mode.jet(x) for mode in self.basis.values()], axis=1)

    @cached_property
    def has_constant_noise(self) -> bool:
        """Whether the noise only translates the wave."""
        if not KINDS[self.noise.kind].advects:
            return False
        x = nodes(max(4096, *self.domain.cells), self.domain.length)
        jets = (mode.jet(x) for mode in self.basis.values())
        return not any(np.ptp(jet[0]) or jet[1:].any() for jet in jets)

    @cached_property
    def noise_sizes(self) -> NoiseSizes:
        wanted = min(4 * max(self.domain.cells), 2**24 // len(self.basis), 2**16)
        x = nodes(max(4096, 1 << wanted.bit_length() - 1), self.domain.length)
        return NoiseSizes.of(mode.jet(x) for mode in self.basis.values())

    def path(self, realisation: int) -> Path:
        sizes = len(self.basis), self.clock.substeps
        if "noise.increments" in self.tables:
            return GivenPath(*sizes, self.tables["noise.increments"][realisation])
        return SeededPath(*sizes, self.noise.seed, realisation, self.noise.step or self.time.step)

    def increments(self, realisations: ArrayLike, start: int, stop: int) -> np.ndarray:
        """ΔW over the time steps start, ..., stop − 1, shaped (realisation, step, mode)."""
        chosen, substeps = np.asarray(realisations), self.clock.substeps
        if self.noise.increments or len(chosen) * len(self.basis) < _MANY_STREAMS:
            return np.array([self.path(j).increments(start, stop) for j in chosen.tolist()])
        words = stream_words(
            self.noise.seed, chosen, len(self.basis), start * substeps, stop * substeps
        )
        fine = normals_from(words) * np.sqrt(self.noise.step or self.time.step)
        return summed(fine, substeps).transpose(0, 2, 1)

    def paths_at(self, realisations: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """W after each of the increasing numbers of `steps`, shaped (realisation, sample, mode)."""
        shape = len(realisations), len(self.basis)
        return running_sums(
            partial(self.increments, realisations), *shape, self.clock.substeps, steps
        )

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
