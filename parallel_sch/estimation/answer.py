"""What an estimate comes to."""

from __future__ import annotations

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parallel_sch.engines import engine_for
from parallel_sch.errors import InputError
from parallel_sch.estimation.jobs import Finding
from parallel_sch.estimation.ledger import Ledger
from parallel_sch.estimation.problem import Problem
from parallel_sch.results.records import without_nan
from parallel_sch.simulation.simulation import Simulation
from parallel_sch.study import Study, read_study

_UNFINISHED = (
    "The time ran out before the tolerance was met. Give it longer, or loosen the tolerance."
)


@dataclass(frozen=True, repr=False)
class Estimate:
    """Each array has an entry for each of the study's strengths.

    `low` to `high` is a 95% interval for the exact equation, so it allows for the step and the
    resolution. Where no honest one can be given it is everything, and `warnings` say why.
    """

    study: Study
    quantity: str
    absolute: float | None
    relative: float | None
    findings: list[Finding]
    """The method, and its levels or the curve of its tail."""
    core_seconds: float
    _rare: dict[float, tuple[int, list[float]]]

    @classmethod
    def of(cls, problem: Problem, ledger: Ledger) -> Estimate:
        findings = [problem.assess(xi, ledger.done) for xi in problem.study.noise.strengths]
        rare = {
            job.strength: (job.level, report["member"])
            for job, report in sorted(ledger.done.items())
            if "member" in report
        }
        seconds = sum(report["seconds"] for report in ledger.done.values())
        return cls(
            problem.study, problem.quantity.text, *problem.tolerance, findings, seconds, rare
        )

    def __repr__(self) -> str:
        rows = (
            f"ξ = {xi:g}: {describe(found)}{'' if found.met else ', not met'}"
            for xi, found in zip(self.strengths, self.findings, strict=True)
        )
        return f"<Estimate of {self.quantity} at {'; '.join(rows)}>"

    @property
    def strengths(self) -> np.ndarray:
        return np.array(self.study.noise.strengths)

    @property
    def value(self) -> np.ndarray:
        return np.array([found.value for found in self.findings], float)

    @property
    def low(self) -> np.ndarray:
        return np.array([found.low for found in self.findings], float)

    @property
    def high(self) -> np.ndarray:
        return np.array([found.high for found in self.findings], float)

    @property
    def met(self) -> np.ndarray:
        """Whether half of the interval's width is within the tolerance."""
        return np.array([found.met for found in self.findings])

    @property
    def finished(self) -> bool:
        """Whether more time would change nothing."""
        return not any(found.jobs for found in self.findings)

    @property
    def warnings(self) -> list[str]:
        """Why a tolerance was not met, and what to try."""
        return [
            f"At strength {xi:g}: {reason}" if len(self.findings) > 1 else reason
            for xi, found in zip(self.strengths, self.findings, strict=True)
            for reason in found.reasons + [_UNFINISHED] * bool(found.jobs)
        ]

    def simulation(self, strength: float | None = None) -> Simulation:
        """A member in which the rare event comes, at t = 0. Advance it up to `study.time.end`."""
        strength = next(iter(self._rare), None) if strength is None else strength
        if strength not in self._rare:
            raise InputError(
                "no rare member is kept: only subset simulation that reaches the event has one"
            )
        ladder = Problem(self.study, self.quantity, self.absolute, self.relative).ladder(strength)
        level, z = self._rare[strength][0], np.array([self._rare[strength][1]])
        changes = {"noise.increments": ladder.increments(level, z), "noise.realisations": 1}
        study = read_study(ladder.study(level), changes | {"diagnostics.keep": None})
        engine = engine_for(study, quietly=True)(study, ladder.cells(level))
        return Simulation.from_normals(engine, ladder.split(z)[0])

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with None in place of NaN and ∞."""
        rows = [
            {"strength": xi} | dataclasses.asdict(dataclasses.replace(found, jobs=[]))
            for xi, found in zip(self.study.noise.strengths, self.findings, strict=True)
        ]
        names = "quantity", "absolute", "relative", "finished", "core_seconds", "warnings"
        kept = [{key: value for key, value in row.items() if key != "jobs"} for row in rows]
        return without_nan({name: getattr(self, name) for name in names} | {"strengths": kept})


def open_estimate(path: str | os.PathLike[str]) -> Estimate:
    """The estimate in a file, as far as it has got."""
    ledger = Ledger.load(Path(path).expanduser())
    return Estimate.of(Problem(ledger.study, ledger.quantity, *ledger.tolerance), ledger)


def describe(found: Finding) -> str:
    """With as many digits as the interval calls for."""
    with np.errstate(all="ignore"):
        digits = np.log10(np.abs(found.value) / np.float64(found.high - found.low)) + 3
    digits = int(np.clip(np.nan_to_num(digits, nan=3), 3, 10))
    if np.isnan(found.value):
        return "not known yet"
    return f"{found.value:.{digits}g} [{found.low:.{digits}g}, {found.high:.{digits}g}]"
