"""What each member draws before it starts: a function of standard normals, if there are any."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from parallel_sch.errors import InputError
from parallel_sch.model.curves import Curve, GridSpline, Sum
from parallel_sch.model.noise.brownian import named_normals
from parallel_sch.model.noise.matern import matern_field, matern_variances
from parallel_sch.model.profiles import (
    FULL_DETAIL,
    MomentumProfile,
    PeakonProfile,
    Profile,
    VelocityProfile,
)
from parallel_sch.model.projection import fine_points, nodes
from parallel_sch.study.formulas.expressions import Expression
from parallel_sch.study.formulas.laws import Law
from parallel_sch.study.formulas.scope import Scope
from parallel_sch.study.keys import schema
from parallel_sch.study.limits import MAX_SIZE
from parallel_sch.wording import counted

_ROW = "initial.ensemble"  # the name of the normal that picks a row
_DETAIL = 2**13  # at least, of a profile that is made for each member
_SAMPLES = 8  # valid draws that stand for a random start, where it is checked or judged
_TRIES = 64  # draws among which those are looked for


def describe_draw(parameters: Mapping[str, np.ndarray], member: int) -> str:
    """Write out the parameters of one member."""
    return ", ".join(f"{name} = {parameters[name][member]:.6g}" for name in sorted(parameters))


@dataclass(frozen=True, eq=False)
class Starts:
    """The random start of each member, as a function of a row of standard normals."""

    initial: schema.Initial
    scope: Scope
    seed: int
    curves: Mapping[str, Curve]  # what the initial table gives, if anything, under its key
    ensemble: np.ndarray | None
    cells: int  # the finest resolution

    @cached_property
    def names(self) -> list[str]:
        """The name of each normal: the parameters with a law, the row, and the perturbation."""
        names = sorted(name for name, law in self.scope.random.items() if isinstance(law, Law))
        if self.ensemble is not None:
            names.append(_ROW)
        modes = len(self._basis) if self._variances is None else 2 * len(self._variances) - 1
        return names + [f"initial.perturbation[{j}]" for j in range(modes)]

    @cached_property
    def is_level(self) -> bool:
        """Whether u is the same everywhere, in the first valid draw."""
        return not np.ptp(self.samples[0].velocity(nodes(fine_points(self.cells), self._length)))

    @property
    def is_random(self) -> bool:
        """Whether anything is drawn, for the wave or for any other use."""
        return bool(self.scope.random or self.initial.perturbation or self.initial.ensemble)

    @cached_property
    def profile_parameters(self) -> set[str]:
        """The random parameters that the profile's formulas use."""
        formulas = [*self.curves.values(), *itertools.chain(*self._peakons)]
        names = {name for f in formulas if isinstance(f, Expression) for name in f.names}
        return names & self.scope.random.keys()

    @property
    def has_random_profile(self) -> bool:
        return bool(self.profile_parameters or self.initial.perturbation or self.initial.ensemble)

    def normals(self, realisations: ArrayLike) -> np.ndarray:
        """Draw normals shaped (realisation, name).

        Realisation j gets row j of `initial.ensemble`.
        """
        realisations = np.asarray(realisations)
        normals = np.empty((len(realisations), len(self.names)))
        for column, name in zip(normals.T, self.names, strict=True):
            if name == _ROW:
                column[:] = self._normals_of_rows(realisations)
            else:
                column[:] = named_normals(self.seed, name, realisations)
        return normals

    def parameters(self, normals: np.ndarray) -> dict[str, np.ndarray]:
        """The value of each random parameter, for each row of normals."""
        laws = {name: law for name, law in self.scope.random.items() if isinstance(law, Law)}
        with np.errstate(all="ignore"):
            drawn = {name: laws[name].draw(normals[:, self.names.index(name)]) for name in laws}
        return self.with_formulas(drawn)

    def with_formulas(self, drawn: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Work out the parameters that are formulas, from the values of those that have laws."""
        values: dict[str, np.ndarray] = {}
        with np.errstate(all="ignore"):
            for name, rule in self.scope.random.items():
                values[name] = drawn[name] if isinstance(rule, Law) else rule(**values)
        return values

    def describe_realisation(self, realisation: int) -> str:
        return describe_draw(self.parameters(self.normals([realisation])), 0)

    def profile(self, normals: np.ndarray) -> Profile | None:
        """Make the profile of a row of normals.

        It is None if it would not be finite, or would have two peakons in one place.
        """
        values = {name: float(value[0]) for name, value in self.parameters(normals[None]).items()}
        sizes = self._length, self.scope.alpha or 1
        if self.initial.peakons:
            p, q = np.array([[part(**values) for part in pair] for pair in self._peakons]).T
            is_valid = (np.abs([p, q]) <= MAX_SIZE).all() and len(set(q % self._length)) == len(q)
            return PeakonProfile(*sizes, tuple(p), tuple(q)) if is_valid else None
        curve = self._curve(normals, values)
        gives_momentum = bool(self.initial.m) or self.initial.holds == "m"
        kind = MomentumProfile if gives_momentum else VelocityProfile
        if not self.is_random:
            return kind(*sizes, curve, detail=fine_points(self.cells, FULL_DETAIL))
        detail = fine_points(self.cells, _DETAIL)
        is_valid = (np.abs(curve.values(nodes(detail // 4, self._length))) <= MAX_SIZE).all()
        return kind(*sizes, curve, detail=detail) if is_valid else None

    def each(self, normals: np.ndarray, make: Callable[[Profile], np.ndarray]) -> np.ndarray:
        """Apply `make` to each row's profile. A row that has no profile gives NaN."""
        if not self.has_random_profile:
            return np.tile(make(self.samples[0]), (len(normals), 1))
        with np.errstate(all="ignore"):
            rows = [make(profile) if profile else None for profile in map(self.profile, normals)]
        like = next((row for row in rows if row is not None), None)
        blank = np.nan * (make(self.samples[0]) if like is None else like)
        return np.array(
            [blank if row is None or not np.isfinite(row).all() else row for row in rows]
        )

    def velocities(self, normals: np.ndarray, points: int) -> np.ndarray:
        """Evaluate u at t = 0 on a grid of so many points, with a row for each row of normals."""
        return self.each(normals, lambda profile: profile.on_grid(points))

    @cached_property
    def samples(self) -> list[Profile]:
        """The first few valid profiles."""
        count = _TRIES if self.ensemble is None else min(_TRIES, len(self.ensemble))
        found: list[Profile] = []
        for normals in self.normals(range(count if self.has_random_profile else 1)):
            if len(found) < _SAMPLES and (profile := self.profile(normals)):
                found.append(profile)
        if found:
            return found
        message = "the initial profile must be finite"
        if self.initial.peakons:
            message = "initial.peakons must all be finite and have different positions q, modulo L"
        if self.has_random_profile:
            example = self.describe_realisation(0)
            message += f", but is not in any of {count} draws, such as {example}"
        raise InputError(message)

    def curves_to_check(self) -> dict[str, Curve]:
        """The curves of the start, by key. Those of a random start are from one valid draw."""
        if not self.is_random or self.initial.peakons:
            return dict(self.curves)
        key = next(iter(self.curves), _ROW)
        profile = self.samples[0]
        assert isinstance(profile, MomentumProfile | VelocityProfile)
        return {key: profile.m if isinstance(profile, MomentumProfile) else profile.u}

    @property
    def _length(self) -> float:
        assert self.scope.length is not None
        return self.scope.length

    def _normals_of_rows(self, realisations: np.ndarray) -> np.ndarray:
        """Find the normal at the middle of each row's share of the normal law."""
        from scipy.special import ndtri

        assert self.ensemble is not None
        if (last := realisations.max()) >= len(self.ensemble):
            raise InputError(
                f"{_ROW} has {counted(len(self.ensemble), 'row')}, so no realisation {last}"
            )
        return ndtri((realisations + 0.5) / len(self.ensemble))

    def _curve(self, normals: np.ndarray, values: dict[str, float]) -> Curve:
        curve: Curve
        if self.ensemble is not None:
            rows = len(self.ensemble)
            share = Law("uniform", 0, rows).draw(normals[self.names.index(_ROW)])
            row = np.asarray(self.ensemble[min(int(share), rows - 1)], float)
            curve = GridSpline(row, self._length)
        else:
            (curve,) = self.curves.values()
            if isinstance(curve, Expression):
                curve = curve.given(values)
        if not self.initial.perturbation:
            return curve
        first = self.names.index("initial.perturbation[0]")
        weights = self.initial.perturbation.size * normals[first:]
        if self._variances is None:
            return Sum([curve, *self._basis], [1, *weights])
        return Sum([curve, matern_field(self._length, self._variances, weights)], [1, 1])

    @cached_property
    def _variances(self) -> np.ndarray | None:
        matern = self.initial.perturbation and self.initial.perturbation.matern
        return matern_variances(self._length, **dict(matern)) if matern else None

    @cached_property
    def _basis(self) -> list[Expression]:
        texts = (self.initial.perturbation and self.initial.perturbation.basis) or ()
        key = "initial.perturbation.basis[{}]".format
        return [self.scope.expression(key(j), text, ("x",)) for j, text in enumerate(texts)]

    @cached_property
    def _peakons(self) -> list[list[Expression]]:
        """The formulas for p and q of each peakon."""
        return [
            [
                self.scope.expression(f"initial.peakons[{n}].{key}", str(value), (), random=True)
                for key, value in peakon
            ]
            for n, peakon in enumerate(self.initial.peakons or ())
        ]
