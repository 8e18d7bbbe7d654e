"""A validated study, and the mathematical objects that it stands for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from parallel_sch.model.brownian import GivenPath, Path, SeededPath
from parallel_sch.model.curves import Curve, Spline
from parallel_sch.model.matern import matern_modes
from parallel_sch.model.noise_kinds import KINDS
from parallel_sch.model.noise_sizes import NoiseSizes
from parallel_sch.model.profiles import MomentumProfile, PeakonProfile, Profile, VelocityProfile
from parallel_sch.model.projection import nodes
from parallel_sch.study import schema
from parallel_sch.study.clock import Clock
from parallel_sch.study.expressions import Expression

CALLABLE = "<python>"
"""Stands where a Python function was given. Its samples are among the tables."""

ARRAY = "<array>"
"""Stands for the name of a file, where an array was given."""

_STANDARD_SERIES = 9  # Counted as in the first release, so that the size limit never tightens.

_SIGN_POINTS, _TRACE = 4096, 1e-3  # A trace of momentum, as at the seam, cannot matter on a mesh.

FILE_KEYS = ("initial.file", "noise.file", "noise.increments")


class Member(NamedTuple):
    """One strength and one realisation, by their indices, at all resolutions."""

    strength: int
    realisation: int


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Everything that decides the results of a run. Make one with `load_study` or `build_study`.

    `equation` and the first six attributes are the study file's tables, with defaults filled in.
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

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out what is only cached."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def __repr__(self) -> str:
        return f"Study({self.to_dict()})"

    def to_dict(self) -> dict[str, dict[str, Any]]:
        return {
            name: getattr(self, name).model_dump(mode="json", exclude_none=True)
            for name in schema.Settings.model_fields
        }

    def to_keys(self) -> dict[str, Any]:
        """The same in one level, with keys such as "time.end"."""
        tables = self.to_dict().items()
        return {f"{name}.{key}": value for name, table in tables for key, value in table.items()}

    def to_toml(self) -> str:
        return tomli_w.dumps(self.to_dict())

    def differences(self, other: Study) -> list[str]:
        """The keys in which two studies differ. Tables count by their contents, not their names."""
        ours, theirs = self.to_keys(), other.to_keys()
        keys = {key for key in ours | theirs if ours.get(key) != theirs.get(key)}
        for key in self.tables.keys() & other.tables.keys():
            a, b = self.tables[key], other.tables[key]
            if key == "noise.increments":  # A larger or longer ensemble brings more of them.
                steps = min(a.shape[1], b.shape[1])
                same = all(map(np.array_equal, a[:, :steps], b[:, :steps]))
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
        """What there is to compute. Strength 0 is the same in every realisation, so comes once.

        Raising `noise.realisations` only adds to the end of the list.
        """
        strengths = list(enumerate(self.noise.strengths))
        quiet = [Member(index, 0) for index, strength in strengths if strength == 0]
        return quiet + [
            Member(index, realisation)
            for realisation in range(self.noise.realisations)
            for index, strength in strengths
            if strength != 0
        ]

    @property
    def quiet(self) -> int | None:
        """The index of the strength whose one member stands for every realisation, if any."""
        return self.noise.strengths.index(0) if 0 in self.noise.strengths else None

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
        if self.equation.viscosity or self.solver.breaking == "dissipate":
            return False
        return strength == 0 or self.has_constant_noise or KINDS[self.noise.kind].conserves_energy

    @cached_property
    def starts_level(self) -> bool:
        return not np.ptp(self.profile.velocity(nodes(_SIGN_POINTS, self.domain.length)))

    @cached_property
    def cannot_break(self) -> bool:
        """Whether the momentum has one sign, and the equation keeps it so."""
        if self.noise.kind not in ("transport", "multiplicative") and any(self.noise.strengths):
            return False
        p, _ = self.profile.particles(_SIGN_POINTS)
        return bool(min(p[p > 0].sum(), -p[p < 0].sum()) <= _TRACE * np.abs(p).sum())

    @cached_property
    def integrands(self) -> dict[str, Expression]:
        sizes = self.domain.length, self.domain.alpha
        return {
            name: Expression(f"diagnostics.integrals.{name}", text, *sizes, ("x", "u", "u_x"))
            for name, text in self.diagnostics.integrals.items()
        }

    @property
    def dx(self) -> np.ndarray:
        return self.domain.length / np.array(self.domain.cells)

    @cached_property
    def profile(self) -> Profile:
        initial, sizes = self.initial, (self.domain.length, self.domain.alpha)
        if initial.peakons is not None:
            p, q = zip(*((peakon.p, peakon.q) for peakon in initial.peakons), strict=True)
            return PeakonProfile(*sizes, p, q)
        (curve,) = self.initial_curves.values()
        is_momentum = initial.m is not None or initial.holds == "m"
        return (MomentumProfile if is_momentum else VelocityProfile)(*sizes, curve)

    def starting_waves(self, realisations: np.ndarray, cells: int) -> np.ndarray:
        """u at t = 0 on the grid of one resolution, with a row for each realisation."""
        return np.tile(self.profile.velocity(self.grid(cells)), (len(realisations), 1))

    @cached_property
    def initial_curves(self) -> dict[str, Curve]:
        """The function that the initial table gives, if any, under its key."""
        formulas = {"initial.u": self.initial.u, "initial.m": self.initial.m}
        curves = {key: self._curve(key, text) for key, text in formulas.items() if text is not None}
        return curves | self._columns("initial.file")

    @cached_property
    def basis(self) -> dict[str, Curve]:
        """The noise modes at strength 1, each under its key."""
        if matern := self.noise.matern:
            waves = matern_modes(matern.length, matern.smoothness, self.domain.length)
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
        x = nodes(4096, self.domain.length)
        return NoiseSizes.of(mode.jet(x) for mode in self.basis.values())

    def path(self, realisation: int) -> Path:
        sizes = len(self.basis), self.clock.substeps
        if "noise.increments" in self.tables:
            return GivenPath(*sizes, self.tables["noise.increments"][realisation])
        return SeededPath(*sizes, self.noise.seed, realisation, self.noise.step or self.time.step)

    def _curve(self, key: str, text: str) -> Curve:
        if text == CALLABLE and key in self.tables:
            return Spline(self.tables[key][:, 0], self.tables[key][:, 1])
        return Expression(key, text, self.domain.length, self.domain.alpha)

    def _columns(self, key: str) -> dict[str, Curve]:
        if key not in self.tables:
            return {}
        x, *columns = self.tables[key].T
        return {
            f"{key} column {number}": Spline(x, column, period=self.domain.length)
            for number, column in enumerate(columns, 2)
        }
