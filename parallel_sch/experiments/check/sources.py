"""The error that one cause gives, by Richardson's extrapolation from finer runs."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field

import numpy as np

from parallel_sch.engines import catalogue
from parallel_sch.experiments.check.differences import differences, observed_order
from parallel_sch.experiments.check.trial import Trial, Variant
from parallel_sch.study import Study, limits
from parallel_sch.trust import AccuracyIssue, advice
from parallel_sch.trust.issues import affected_quantities, at_strengths
from parallel_sch.trust.measures import largest
from parallel_sch.trust.sign import NOISE_STEP, RESOLUTION, STEP
from parallel_sch.wording import percent

LOST = 1.0
"""An error in u that says nothing of how it will fall."""

AREA_ORDER = 1
"""The order of convergence of single paths in the step, with `noise.areas`."""

_ORDER_SECONDS = 3.0  # A third run, which only gives the order, is cut short to cost this.
_NO_ORDER = 0.25  # An error of a lower order is not taken to fall at all.
_USUAL_ORDERS = 0.5, 2  # An extrapolation keeps between these.


@dataclass
class ErrorSource:
    """One cause of error, and what it does to each quantity of each member."""

    name: str
    errors: dict[str, np.ndarray] = field(default_factory=dict)
    order: float = np.nan
    remedy: str | None = None
    """The remedy that follows "Use", or None if the errors are differences from another engine."""

    def worst(self, chosen: np.ndarray | slice = slice(None)) -> dict[str, float]:
        return {name: float(largest(errors[chosen])) for name, errors in self.errors.items()}

    def refinement(self, members: np.ndarray, tolerance: float, least_order: float = 0) -> float:
        """The power of two that gives half the tolerance. NaN if the error does not fall."""
        if not members.any():
            return np.nan
        error = largest(np.array([0, *self.worst(members).values()]))
        if error <= tolerance:
            return 1
        order = np.fmax(self.order, least_order)
        if order < _NO_ORDER:
            return np.nan
        doublings = np.log2(2 * error / tolerance) / np.clip(order, *_USUAL_ORDERS)
        return float(2 ** np.ceil(doublings))

    def issue(self, study: Study, strengths: np.ndarray, tolerance: float) -> AccuracyIssue | None:
        """Raise an issue unless every error is within the tolerance.

        `strengths` has that of each member.
        """
        worst = {name: error for name, error in self.worst().items() if error > tolerance}
        if not worst:
            return None
        failing = np.any([self.errors[name] > tolerance for name in worst], axis=0)
        where = tuple(np.unique(strengths[failing]).tolist())
        sizes = ", ".join(f"{percent(error)} in {name}" for name, error in worst.items())
        sizes += at_strengths(study, where)
        if self.remedy:
            finding = f"The {self.name} gives errors of up to {sizes}."
            what_to_do = f"Use {self.remedy}."
        else:
            finding = f"The {self.name}, which has converged, differs by up to {sizes}."
            what_to_do = (
                "Refine domain.cells and time.step until the two agree, or use that engine."
            )
        quantities = affected_quantities(study, () if "u" in worst else worst)
        text = f"{finding} {what_to_do}"
        return AccuracyIssue(self.name, text, quantities, where, where, self.name, what_to_do)


def can_extrapolate(strengths: np.ndarray, *sources: ErrorSource) -> np.ndarray:
    """Whether every error at each member's strength is small enough to extrapolate."""
    is_lost = np.any([source.errors["u"] > LOST for source in sources if source.errors], axis=0)
    return ~np.isin(strengths, strengths[is_lost])


def from_step(base: Trial) -> ErrorSource:
    cells = base.recording.cells
    errors, order = _richardson(base, Variant(cells, halvings=1), Variant(cells, halvings=2))
    return ErrorSource(STEP, errors, order, advice.smaller_step(base.original))


def from_noise_step(base: Trial) -> ErrorSource:
    """What the unknown areas inside each noise step leave, in a study with `noise.areas`.

    Halving that step shows half of their variance. Without areas this is part of the step's error.
    """
    study = base.original
    if not study.noise.areas:
        return ErrorSource(NOISE_STEP)
    finer = base.again(Variant(base.recording.cells, bisects_noise=True))
    errors = {name: math.sqrt(2) * change for name, change in differences(base, finer).items()}
    order = 0.5 if study.driving.is_bracket.any() else 1
    return ErrorSource(NOISE_STEP, errors, order, advice.SMALLER_NOISE_STEP)


def from_resolution(base: Trial) -> ErrorSource:
    """Measure the error from the resolution.

    If finer runs would be too large, coarser ones take their place.
    """
    if catalogue.is_exact_in_space(base.original):
        return ErrorSource(RESOLUTION)
    cells = base.recording.cells
    if 4 * cells <= limits.MAX_CELLS:
        errors, order = _richardson(base, Variant(2 * cells), Variant(4 * cells))
    else:
        errors, order = _richardson(base, Variant(cells // 2), Variant(cells // 4))
        order = -order
    return ErrorSource(RESOLUTION, errors, order, advice.finer_resolution(base.original))


def _richardson(
    base: Trial, finer: Variant, finest: Variant
) -> tuple[dict[str, np.ndarray], float]:
    """Extrapolate the errors from finer runs, and find their observed order.

    For a method of first order, the error is twice the change from one refinement.
    """
    second = base.again(finer)
    errors = {name: 2 * change for name, change in differences(base, second).items()}
    chosen = np.flatnonzero(errors["u"] <= LOST)
    if not len(chosen):
        return errors, np.nan
    finest = dataclasses.replace(finest, share=_ORDER_SECONDS / (4 * base.seconds))
    third = Trial.run(base.original, base.recording.members[chosen], finest)
    return errors, observed_order(base.u[chosen], second.u[chosen], third.u)
