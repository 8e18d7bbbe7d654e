"""What an estimate comes to."""

import warnings
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.estimation.planning.finding import Finding
from parallel_sch.notebook import Reported
from parallel_sch.results.format.records import without_nan
from parallel_sch.scripting.simulation import Simulation
from parallel_sch.study import Study, read_study

_UNFINISHED = (
    "The time ran out before the tolerance was met. Give it longer, or loosen the tolerance."
)


class RareMember(NamedTuple):
    """All that it takes to run one member again, beside the study."""

    cells: int
    step: float
    stretch: float
    start: np.ndarray
    """The normals of its random start."""
    increments: np.ndarray
    """The member's ΔW, shaped (increment, mode)."""
    substeps: int = 1
    """The increments in each step. If there are several, the steps use their areas."""


@dataclass(frozen=True, repr=False)
class Estimate(Reported):
    """The answer that `estimate` returns. Each array has an entry for each strength."""

    _supported = (
        "strengths value low high met warnings finished findings study quantity core_seconds "
        "simulation to_dict"
    )

    study: Study
    """The study that was asked about."""
    quantity: str
    """The formula or comparison that was asked for."""
    absolute: float | None
    """The absolute tolerance, if one was given."""
    relative: float | None
    """The relative tolerance, if one was given."""
    findings: list[Finding]
    """How the answer was found, at each strength."""
    core_seconds: float
    """The processor time that the estimate took, summed over ranks and restarts."""
    rare_members: dict[float, RareMember]
    """One member in which the rare event comes, for each strength that has one."""
    caveats: tuple[str, ...] = ()
    """Warnings that hold even where the tolerance is met."""

    def __repr__(self) -> str:
        rows = (
            f"strength {xi:g}: {found.describe()}{'' if found.met else ', not met'}"
            for xi, found in zip(self.strengths, self.findings, strict=True)
        )
        return f"<Estimate of {self.quantity} at {'; '.join(rows)}>"

    @property
    def strengths(self) -> np.ndarray:
        """The strengths of the noise."""
        return np.array(self.study.noise.strengths)

    @property
    def value(self) -> np.ndarray:
        """The mean or the probability."""
        return np.array([found.value for found in self.findings], float)

    @property
    def low(self) -> np.ndarray:
        """The lower end of the 95% interval. It is −∞ for a mean whose error cannot be bounded."""
        return np.array([found.low for found in self.findings], float)

    @property
    def high(self) -> np.ndarray:
        """The upper end of the 95% interval. It is ∞ for a mean whose error cannot be bounded."""
        return np.array([found.high for found in self.findings], float)

    @property
    def met(self) -> np.ndarray:
        """Whether half of the interval's width is within the tolerance, and no guard objects."""
        return np.array([found.met for found in self.findings])

    @property
    def finished(self) -> bool:
        """Whether more time would change nothing."""
        return not any(found.jobs for found in self.findings)

    @property
    def warnings(self) -> list[str]:
        """Why a tolerance was not met, and what to try."""
        by_strength = [
            f"At strength {xi:g}: {reason}" if len(self.findings) > 1 else reason
            for xi, found in zip(self.strengths, self.findings, strict=True)
            for reason in ([_UNFINISHED] if found.jobs else found.reasons)
        ]
        return [*by_strength, *self.caveats]

    def simulation(self, strength: float | None = None) -> Simulation:
        """Set up a member in which the rare event comes. Advance it to `study.time.end`."""
        strength = next(iter(self.rare_members), None) if strength is None else strength
        if strength not in self.rare_members:
            raise InputError(
                "this estimate has no rare member: one is kept only if a rare event was reached"
            )
        member = self.rare_members[strength]
        steps = len(member.increments) // member.substeps
        changes = {
            "domain.cells": member.cells,
            "noise.strengths": strength,
            "noise.realisations": 1,
            "noise.areas": member.substeps > 1,
            "noise.step": member.step / member.substeps,
            "noise.increments": member.increments[None],
            "time": {"end": member.step * steps, "step": member.step},
            "diagnostics.window": None,
            "diagnostics.keep": None,
            "solver.spacing": "graded",
            "solver.stretch": member.stretch,
        }
        # The estimate has judged this study, and a rare path may well have an unusual variance.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return Simulation(read_study(self.study, changes), normals=member.start[None])

    def to_dict(self) -> dict[str, Any]:
        """Convert to plain data for JSON, with None in place of NaN and ∞."""
        shown = [item.name for item in fields(Finding) if item.name != "jobs"]
        rows = [
            {"strength": xi} | {name: getattr(found, name) for name in shown}
            for xi, found in zip(self.study.noise.strengths, self.findings, strict=True)
        ]
        names = "quantity", "absolute", "relative", "finished", "core_seconds", "warnings"
        return without_nan({name: getattr(self, name) for name in names} | {"strengths": rows})
