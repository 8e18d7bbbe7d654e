"""What a check finds."""

import dataclasses
import enum
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parallel_sch.results.records import without_nan
from parallel_sch.trust import TOLERANCE, AccuracyIssue


class Refinement(enum.Enum):
    """What a finer step and resolution would do for a study."""

    NOT_NEEDED = enum.auto()
    SUGGESTED = enum.auto()
    NO_USE = enum.auto()


@dataclass(frozen=True)
class Errors:
    """The largest over time and the members of one strength. For u, in L2 over the wave."""

    strength: float
    members: int
    step_error: float
    """In u: twice the change from halving the step, which is the error of a first-order method."""
    mesh_error: float
    """The same from doubling the cells or particles."""
    energy_drift: float
    """NaN where the energy should not be constant."""
    engine_distance: float
    errors: dict[str, dict[str, float]] = field(default_factory=dict)
    """In each quantity: from the "step", the "resolution" and, with areas, the "noise step"."""
    paths_trusted: bool = True
    statistics_trusted: bool = True
    noise_step_error: float = np.nan
    """In u, with `noise.areas`: what the unknown areas inside each `noise.step` leave."""


@dataclass(frozen=True)
class AreaAdvice:
    """How `noise.areas = true` should bring the step's error in single paths within tolerance."""

    engine: str
    step: float
    noise_step: float
    noise_step_error: float
    """In u: what that noise step should leave."""
    strengths: tuple[float, ...]
    """Those that it is for."""


@dataclass(frozen=True, repr=False)
class Check:
    """What `parallel-sch check` prints."""

    engine: str
    """The engine that took the steps."""
    cells: int
    second_engine: str | None
    strengths: list[Errors]
    """The errors at each strength."""
    warnings: list[str]
    """What is wrong and what to change. It is empty if every error is under the tolerance."""
    tolerance: float = TOLERANCE
    second_converged: bool = False
    """Whether the second method's disagreement counted."""
    step_order: float = np.nan
    resolution_order: float = np.nan
    suggested_step: float = np.nan
    """A step with which single paths should meet the tolerance, or NaN if none was found."""
    suggested_cells: float = np.nan
    """A resolution to go with that step."""
    suggested_for: tuple[float, ...] = ()
    """The strengths that those are for: at others the error is too large to extrapolate."""
    doubts: list[AccuracyIssue] = field(default_factory=list)
    study_engine: str = ""
    """The one that the study names, for which `engine` may have stood in."""
    petsc_options: dict[str, Any] = field(default_factory=dict)
    option_steps: int = 0
    """The steps for which those options were tried on Firedrake beforehand."""
    refinement: Refinement = Refinement.NOT_NEEDED
    suggested_noise_step: float = np.nan
    """A `noise.step` to go with the suggested step, in a study with `noise.areas`."""
    with_areas: AreaAdvice | None = None
    """If paths have not converged and `noise.areas` would help: the `engine`, `step` and
    `noise_step` to use, the `noise_step_error` that is left, and the `strengths` it is for."""

    def __repr__(self) -> str:
        paths, statistics = map(verdict, (self.paths_trusted, self.statistics_trusted))
        return f"<Check to {self.tolerance:g}: single paths {paths}, statistics {statistics}>"

    @property
    def trusted(self) -> bool:
        """Whether nothing at all is doubted."""
        return not self.warnings

    @property
    def paths_trusted(self) -> bool:
        """Whether each single member is accurate to the tolerance."""
        return all(row.paths_trusted for row in self.strengths)

    @property
    def statistics_trusted(self) -> bool:
        """Whether means and probabilities over the members are accurate to the tolerance."""
        return all(row.statistics_trusted for row in self.strengths)

    def to_dict(self) -> dict[str, Any]:
        """Convert to plain data for JSON, with None in place of NaN."""
        data = without_nan(dataclasses.asdict(self))
        del data["refinement"]  # It only chooses a sentence of the printed report.
        return data | {
            "trusted": self.trusted,
            "paths_trusted": self.paths_trusted,
            "statistics_trusted": self.statistics_trusted,
            "verdict": verdict(self.trusted),
        }


def verdict(trusted: bool) -> str:
    return "trusted" if trusted else "not trusted"
