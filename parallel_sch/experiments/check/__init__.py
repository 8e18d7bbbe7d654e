"""Whether what a study reports can be trusted, from members that are run again more finely.

Begin with `check` here. Each `trial` is one such run, `sources` turns trials into errors,
`verdict` is what a user gets, and `remedy` finds what to change.
"""

from __future__ import annotations

import dataclasses
import warnings
from functools import partial

import numpy as np

from parallel_sch import trust
from parallel_sch.engines import catalogue
from parallel_sch.errors import InputError, InputWarning
from parallel_sch.experiments.check import areas, options, second, sources, statistics
from parallel_sch.experiments.check.remedy import find_remedy
from parallel_sch.experiments.check.trial import Trial, Variant
from parallel_sch.experiments.check.verdict import Check, Errors, Refinement
from parallel_sch.results.studies import StudyLike, as_study
from parallel_sch.study import Member, Study
from parallel_sch.trust import AccuracyIssue
from parallel_sch.trust.measures import energy_drift, largest
from parallel_sch.trust.sign import NOISE_STEP, RESOLUTION, STEP

__all__ = ["Check", "Errors", "check"]

_MOST_MEMBERS = 16
_MOST_STRENGTHS = 6
_MOST_REALISATIONS = 4  # of each
_STRENGTHS_IF_SLOW = 2  # with one realisation each
_LEAST_NOISY_ORDER = 0.5  # of the step. A few noisy paths show their order only roughly.


def check(study: StudyLike, tolerance: float = trust.TOLERANCE, *, remedy: bool = True) -> Check:
    """Measure the errors of a study, by running a few members more finely and on a second engine.

    Args:
        study: The study, or anything that `load_study` can read.
        tolerance: The largest relative error to accept.
        remedy: Look for changes that remove any doubts. That may take a few more checks.
    """
    if not (isinstance(tolerance, int | float) and 0 < tolerance < 1):
        raise InputError(f"the tolerance must be a number between 0 and 1; it is {tolerance}")
    given = as_study(study)
    catalogue.check(given)
    found = _judge(given, tolerance, sifts=True)
    if found.trusted or not remedy:
        return found
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # They have been given.
        changes, was_tried = find_remedy(given, found, partial(_judge, tolerance=tolerance))
    return dataclasses.replace(found, remedy=changes, remedy_was_tried=was_tried)


def _judge(given: Study, tolerance: float, sifts: bool = False) -> Check:
    """Find the doubts. Only if it `sifts` does it test which of them spare the statistics."""
    option_steps = options.steps_to_try(given)
    of_options = list(options.issues_of_options(given, option_steps))

    # Run a few members as the study would, then more finely, and then by another method.
    study = catalogue.on_stand_in(given)
    members = _members(study)
    strengths = np.array([study.noise.strengths[member.strength] for member in members])
    cells = max(study.domain.cells)
    base = Trial.run(study, members, Variant(cells))
    step = sources.from_step(base)
    noise_step = sources.from_noise_step(base)
    resolution = sources.from_resolution(base)
    opinion = second.second_opinion(base, tolerance)
    other_engine = sources.ErrorSource(f"{opinion.engine} engine", opinion.errors)

    # Join what was measured to the signs that the first run shows.
    monitor = trust.AccuracyMonitor(study, tolerance)
    for evidence in base.recording.evidence(base.recording.final_fields()):
        monitor.observe(dataclasses.replace(evidence, study=study))  # which has any given path
    of_signs = monitor.issues()
    own_sources = [step, noise_step, resolution] if study.noise.areas else [step, resolution]
    found = (source.issue(study, strengths, tolerance) for source in (*own_sources, other_engine))
    measured = list(filter(None, found))
    if sifts:
        measured = statistics.sifted(study, measured, of_signs, tolerance)
    of_signs = [sign for sign in of_signs if not any(_repeats(sign, issue) for issue in measured)]
    issues = of_signs + measured + of_options

    def row(strength: float) -> Errors:
        chosen = strengths == strength
        drift = largest(energy_drift(base.recording.series["energy"][chosen]))
        return Errors(
            strength=strength,
            members=int(chosen.sum()),
            step_error=step.worst(chosen)["u"],
            mesh_error=resolution.worst(chosen).get("u", np.nan),
            energy_drift=float(drift) if study.conserves_energy(strength) else np.nan,
            engine_distance=float(largest(opinion.distance[chosen])),
            errors={source.name: source.worst(chosen) for source in own_sources},
            paths_trusted=not any(strength in issue.strengths for issue in issues),
            statistics_trusted=not any(strength in issue.biased for issue in issues),
            noise_step_error=noise_step.worst(chosen).get("u", np.nan),
        )

    # Extrapolate to a step and a resolution that would do.
    near = sources.can_extrapolate(strengths, *own_sources)
    noisy_order = sources.AREA_ORDER if study.noise.areas else _LEAST_NOISY_ORDER
    least_order = noisy_order if strengths.any() else 0
    suggested_step = study.time.step / step.refinement(near, tolerance, least_order)
    suggested_noise_step = np.nan
    if study.noise.areas:
        longest = study.time.step / study.clock.substeps / noise_step.refinement(near, tolerance)
        suggested_noise_step = areas.dividing(suggested_step, longest)
    suggested_cells = cells * resolution.refinement(near, tolerance)
    false_limits = {sign.name for sign in monitor.signs if sign.has_false_limit}
    has_false_limit = any(issue.sign in false_limits for issue in of_signs)
    if not any(issue.cause in (STEP, NOISE_STEP, RESOLUTION) for issue in measured):
        refinement = Refinement.NOT_NEEDED
    elif has_false_limit or np.isnan(suggested_step * suggested_cells):
        refinement = Refinement.NO_USE
    else:
        refinement = Refinement.SUGGESTED

    # Where the step spoils noisy paths, try whether their areas would mend them.
    spoilt = {xi for issue in measured if issue.cause == STEP for xi in issue.strengths if xi}
    unconverged = [member for member, xi in zip(members, strengths, strict=True) if xi in spoilt]
    with_areas = None if study.noise.areas else areas.advice(study, unconverged, tolerance)

    return Check(
        engine=study.solver.engine,
        cells=cells,
        second_engine=opinion.engine,
        strengths=[row(strength) for strength in np.unique(strengths).tolist()],
        warnings=trust.sentences(issues),
        tolerance=tolerance,
        second_converged=opinion.is_converged,
        step_order=step.order,
        resolution_order=resolution.order,
        suggested_step=suggested_step,
        suggested_cells=suggested_cells,
        suggested_for=tuple(np.unique(strengths[near]).tolist()),
        doubts=issues,
        study_engine=given.solver.engine,
        petsc_options=catalogue.petsc_options(given),
        option_steps=option_steps,
        refinement=refinement,
        suggested_noise_step=suggested_noise_step,
        with_areas=with_areas,
    )


def _members(study: Study) -> list[Member]:
    """The first realisations of some strengths, from the weakest to the strongest."""
    is_slow = catalogue.entry_of(study).is_slow
    ordered = np.argsort(study.noise.strengths)
    picks = np.linspace(len(ordered) - 1, 0, _STRENGTHS_IF_SLOW if is_slow else _MOST_STRENGTHS)
    chosen = ordered[np.unique(picks.round().astype(int))].tolist()
    random = set(chosen) - {study.deterministic_index}
    room = (_MOST_MEMBERS - 1) // max(1, len(random))
    each = 1 if is_slow else min(room, _MOST_REALISATIONS, study.noise.realisations)
    return [Member(i, j) for i in chosen for j in range(each if i in random else 1)]


def _repeats(sign: AccuracyIssue, measured: AccuracyIssue) -> bool:
    """Whether a sign says nothing that the measurement does not."""
    return (
        sign.cause == measured.cause
        and set(sign.strengths) <= set(measured.strengths)
        and set(sign.biased) <= set(measured.biased)
        and set(sign.quantities) <= set(measured.quantities)
    )
