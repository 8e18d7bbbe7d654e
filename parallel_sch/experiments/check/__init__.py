"""Whether what a study reports can be trusted, from members that are run again more finely."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from parallel_sch import trust
from parallel_sch.engines import catalogue
from parallel_sch.errors import InputError
from parallel_sch.experiments.check import options, second, statistics
from parallel_sch.experiments.check.differences import differences, observed_order
from parallel_sch.experiments.check.trial import Trial, Variant
from parallel_sch.experiments.check.verdict import Check, Errors
from parallel_sch.results.studies import StudyLike, as_study
from parallel_sch.study import Member, Study, limits
from parallel_sch.trust import AccuracyIssue, advice
from parallel_sch.trust.issues import affected_quantities
from parallel_sch.trust.measures import energy_drift, largest
from parallel_sch.trust.wording import at_strengths, percent

__all__ = ["Check", "Errors", "check"]

_MOST_STRENGTHS, _MOST_MEMBERS, _MOST_REALISATIONS = 6, 16, 4
_ORDER_SECONDS = 3.0  # A third run, which only gives the order, is cut short to cost this.
_NO_ORDER = 0.25
_LOST = 1.0  # An error in u that says nothing of how it will fall.


@dataclass
class Source:
    """One cause of error, and what it does to each quantity of each member."""

    name: str
    errors: dict[str, np.ndarray] = field(default_factory=dict)
    order: float = np.nan

    def worst(self, chosen: np.ndarray | slice = slice(None)) -> dict[str, float]:
        return {name: float(largest(errors[chosen])) for name, errors in self.errors.items()}


def check(study: StudyLike, tolerance: float = trust.TOLERANCE) -> Check:
    """Measure the errors of a study, by running a few members more finely and on a second engine.

    Args:
        study: The study, or anything that `load_study` can read.
        tolerance: The largest relative error to accept.
    """
    if not (isinstance(tolerance, int | float) and 0 < tolerance < 1):
        raise InputError(f"the tolerance must be a number between 0 and 1; it is {tolerance}")
    study = given = as_study(study)
    catalogue.check(study)
    option_steps = options.steps_to_try(given)
    of_options = list(options.issues_of_options(given, option_steps))
    study = catalogue.on_stand_in(study)
    members, cells = _members(study), max(study.domain.cells)
    strengths = np.array([study.noise.strengths[member.strength] for member in members])

    base = Trial.run(study, members, Variant(cells))
    step = _refined("step", base, Variant(cells, halvings=1), Variant(cells, halvings=2))
    resolution = Source("resolution")
    if not catalogue.is_exact_in_space(study):
        factor = 2 if 4 * cells <= limits.MAX_CELLS else 0.5
        finer = (Variant(int(cells * factor**n)) for n in (1, 2))
        resolution = _refined("resolution", base, *finer)
    opinion = second.second_opinion(base, tolerance)

    monitor = trust.AccuracyMonitor(study, tolerance)
    for evidence in base.recording.evidence(base.recording.final_fields()):
        monitor.observe(evidence)
    issues = monitor.issues()
    measured = [
        issue
        for source in (step, resolution, Source(f"{opinion.engine} engine", opinion.errors))
        for issue in _measured_issue(study, source, strengths, tolerance)
    ]
    measured = statistics.sifted(study, measured, issues, tolerance)
    issues = [sign for sign in issues if not any(_repeats(sign, d) for d in measured)] + measured
    issues += of_options
    is_lost = np.fmax(step.errors["u"], resolution.errors.get("u", 0)) > _LOST
    near = ~np.isin(strengths, strengths[is_lost])
    least_order = 0.5 * strengths.any()  # A few paths show an order only roughly.

    rows = [
        Errors(
            strength=xi,
            members=int(np.sum(chosen := strengths == xi)),
            step_error=step.worst(chosen)["u"],
            mesh_error=resolution.worst(chosen).get("u", np.nan),
            energy_drift=float(largest(energy_drift(base.recording.series["energy"][chosen])))
            if study.conserves_energy(xi)
            else np.nan,
            engine_distance=float(largest(opinion.distance[chosen])),
            errors={source.name: source.worst(chosen) for source in (step, resolution)},
            paths_trusted=not any(xi in issue.strengths for issue in issues),
            statistics_trusted=not any(xi in issue.biased for issue in issues),
        )
        for xi in np.unique(strengths).tolist()
    ]
    return Check(
        engine=study.solver.engine,
        cells=cells,
        second_engine=opinion.engine,
        strengths=rows,
        warnings=trust.sentences(issues),
        tolerance=tolerance,
        second_converged=opinion.is_converged,
        step_order=step.order,
        resolution_order=resolution.order,
        suggested_step=study.time.step / _refinement(step, near, tolerance, least_order),
        suggested_cells=cells * _refinement(resolution, near, tolerance, 0),
        suggested_for=tuple(np.unique(strengths[near]).tolist()),
        doubts=issues,
        study_engine=given.solver.engine,
        petsc_options=catalogue.petsc_options(given),
        option_steps=option_steps,
    )


def _members(study: Study) -> list[Member]:
    few = catalogue.entry_of(study).is_slow
    ordered = np.argsort(study.noise.strengths)
    picks = np.linspace(len(ordered) - 1, 0, 2 if few else _MOST_STRENGTHS)
    chosen = ordered[np.unique(picks.round().astype(int))].tolist()
    each = (_MOST_MEMBERS - 1) // max(1, len(set(chosen) - {study.deterministic_index}))
    each = 1 if few else min(each, _MOST_REALISATIONS, study.noise.realisations)
    return [
        Member(i, j) for i in chosen for j in range(1 if i == study.deterministic_index else each)
    ]


def _refined(name: str, base: Trial, finer: Variant, finest: Variant) -> Source:
    """Twice the change from one refinement is the error of a method of first order."""
    second = base.again(finer)
    errors = {name: 2 * change for name, change in differences(base, second).items()}
    chosen, order = np.flatnonzero(errors["u"] <= _LOST), np.nan
    if len(chosen):
        finest = dataclasses.replace(finest, share=_ORDER_SECONDS / (4 * base.seconds))
        third = Trial.run(base.original, base.recording.members[chosen], finest)
        order = observed_order(base.u[chosen], second.u[chosen], third.u)
    return Source(name, errors, order if finest.cells >= finer.cells else -order)


def _repeats(sign: AccuracyIssue, measured: AccuracyIssue) -> bool:
    within = set(sign.strengths) <= set(measured.strengths) and set(sign.biased) <= set(
        measured.biased
    )
    return (
        sign.cause == measured.cause and within and set(sign.quantities) <= set(measured.quantities)
    )


def _refinement(source: Source, members: np.ndarray, tolerance: float, least_order: float) -> float:
    """The power of two that gives half the tolerance. NaN if the error does not fall."""
    if not members.any():
        return np.nan
    error = largest(np.array([0, *source.worst(members).values()]))
    if error <= tolerance:
        return 1
    if (order := np.fmax(source.order, least_order)) < _NO_ORDER:
        return np.nan
    return float(2 ** np.ceil(np.log2(2 * error / tolerance) / np.clip(order, 0.5, 2)))


def _measured_issue(
    study: Study, source: Source, strengths: np.ndarray, tolerance: float
) -> Iterator[AccuracyIssue]:
    worst = {name: error for name, error in source.worst().items() if error > tolerance}
    if not worst:
        return
    failing = np.any([source.errors[name] > tolerance for name in worst], axis=0)
    where = tuple(np.unique(strengths[failing]).tolist())
    sizes = ", ".join(f"{percent(error)} in {name}" for name, error in worst.items())
    remedy = {"step": advice.smaller_step(study), "resolution": advice.finer_resolution(study)}
    text = (
        f"The {source.name} gives errors of up to {sizes}{at_strengths(study, where)}. "
        f"Use {remedy[source.name]}."
        if source.name in remedy
        else f"The {source.name}, which has converged, differs by up to {sizes}"
        f"{at_strengths(study, where)}. Refine until the two agree, or use that engine."
    )
    quantities = affected_quantities(study, () if "u" in worst else worst)
    yield AccuracyIssue(source.name, text, quantities, where, where, source.name)
