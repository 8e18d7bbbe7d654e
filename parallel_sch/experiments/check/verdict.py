"""What a check finds."""

import dataclasses
import enum
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parallel_sch.notebook import Reported
from parallel_sch.results.format.records import without_nan
from parallel_sch.trust import TOLERANCE, AccuracyIssue


class Refinement(enum.Enum):
    """What a finer step and resolution would do for a study."""

    NOT_NEEDED = enum.auto()
    SUGGESTED = enum.auto()
    NO_USE = enum.auto()


@dataclass(frozen=True)
class Errors:
    """The largest errors over time and the members of one strength.

    Those of u are in L2, against the wave.
    """

    strength: float
    members: int
    step_error: float
    """The error in u from the step: twice the change from halving it, as for a first-order method.
    """
    mesh_error: float
    """The error in u from the resolution, found likewise by doubling the cells or particles."""
    energy_drift: float
    """The drift of the energy, or NaN where it should not be constant."""
    engine_distance: float
    errors: dict[str, dict[str, float]] = field(default_factory=dict)
    """Each quantity's error from the "step", the "resolution" and, with areas, the "noise step"."""
    paths_trusted: bool = True
    statistics_trusted: bool = True
    noise_step_error: float = np.nan
    """The error in u from the unknown areas inside each `noise.step`, with `noise.areas`."""


@dataclass(frozen=True)
class AreaAdvice:
    """How `noise.areas = true` should bring the step's error in single paths within tolerance."""

    engine: str
    step: float
    noise_step: float
    noise_step_error: float
    """The error in u that the advised noise step should leave."""
    strengths: tuple[float, ...]
    """The strengths that the advice is for."""


@dataclass(frozen=True, repr=False)
class Check(Reported):
    """What `parallel-sch check` prints."""

    _supported = (
        "trusted paths_trusted statistics_trusted remedy remedy_was_tried warnings strengths "
        "suggested_step suggested_cells suggested_noise_step with_areas to_dict"
    )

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
    """A resolution to go with the suggested step."""
    suggested_for: tuple[float, ...] = ()
    """The strengths that the suggestions are for.

    At others the error is too large to extrapolate.
    """
    doubts: list[AccuracyIssue] = field(default_factory=list)
    study_engine: str = ""
    """The engine that the study names, for which `engine` may have stood in."""
    petsc_options: dict[str, Any] = field(default_factory=dict)
    option_steps: int = 0
    """The steps for which the study's PETSc options were tried on Firedrake beforehand."""
    refinement: Refinement = Refinement.NOT_NEEDED
    suggested_noise_step: float = np.nan
    """A `noise.step` to go with the suggested step, in a study with `noise.areas`."""
    with_areas: AreaAdvice | None = None
    """Advice for paths that have not converged, if `noise.areas` would help.

    It has the `engine`, `step` and `noise_step` to use, the `noise_step_error` that is left, and
    the `strengths` it is for.
    """
    remedy: dict[str, Any] = field(default_factory=dict)
    """Changes that should remove every doubt, for `load_study`. It is empty if none were found."""
    remedy_was_tried: bool = False
    """Whether the changed study passed a check of its own. If that would be slow, it is not run."""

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
