"""What is to be estimated, and which of the two methods suits it."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from parallel_sch.engines import catalogue
from parallel_sch.errors import InputError
from parallel_sch.estimation.levels.ladder import Ladder
from parallel_sch.estimation.levels.levels import Levels
from parallel_sch.estimation.methods.tails import Run
from parallel_sch.estimation.planning import guards, means, rare_events
from parallel_sch.estimation.planning.answer import Estimate, RareMember
from parallel_sch.estimation.planning.finding import Finding, Tolerance
from parallel_sch.estimation.planning.ledger import AnyJob, FinishedJobs, Ledger, Report
from parallel_sch.estimation.planning.planner import Planner
from parallel_sch.estimation.question.kinds import Certainty, Mean, ask
from parallel_sch.estimation.workers.survey import Survey
from parallel_sch.study import Study

# A survey has as many members as it can afford, within these bounds.
_SURVEY_SECONDS = 2.0
_FEWEST_SURVEYED = 128
_MOST_SURVEYED = 1024
_LOOSE = 1e-3  # of what an event changes. Sampling meets that cheaply, however rare the event.


class Problem:
    def __init__(
        self, study: Study, quantity: str, absolute: float | None, relative: float | None
    ) -> None:
        given = {"absolute": absolute, "relative": relative}
        if absolute is None and relative is None:
            raise InputError(
                "an estimate needs a tolerance, such as `absolute=0.01`, or `relative=0.05` for 5% "
                "of the answer"
            )
        for name, value in given.items():
            if value is not None and not (isinstance(value, numbers.Real) and 0 < value < math.inf):
                raise InputError(f"the {name} tolerance must be a positive number; it is {value}")
        if study.noise.increments and not study.has_one_path:
            raise InputError(
                "an estimate draws its own paths or follows a single given one, so it cannot use "
                "noise.increments that have an axis of realisations. Give one path, shaped "
                "(step, mode)"
            )
        catalogue.check(study)
        self.study = study
        ask(study, quantity)  # A bad quantity is refused before any file is touched.
        self.quantity = quantity
        self.tolerance = Tolerance(*(value and float(value) for value in given.values()))
        self.ladders: dict[float, Ladder] = {}
        """Each strength's Ladder. A file's must be put here before any levels are asked for."""
        self._levels: dict[float, Levels] = {}

    def levels(self, strength: float) -> Levels:
        if strength not in self._levels:
            levels = Levels(self.study, self.quantity, strength, self.ladders.get(strength))
            self._levels[strength] = levels
            self.ladders[strength] = levels.ladder
        return self._levels[strength]

    def planner(self, strength: float, done: Mapping[AnyJob, Report]) -> Planner:
        return Planner(self.levels(strength), FinishedJobs(done, strength), self.tolerance)

    def estimate(self, ledger: Ledger, findings: list[Finding] | None = None) -> Estimate:
        """Work out the answer from the finished jobs, which neither ranks nor stops can change.

        `findings` are what `assess` makes of those jobs, if the caller has them already.
        """
        planners = [self.planner(xi, ledger.done) for xi in self.study.noise.strengths]
        findings = findings or [assess(planner) for planner in planners]
        rare_members = {}
        for planner, found in zip(planners, findings, strict=True):
            strength = planner.levels.strength
            if pending := [job for job in ledger.pending if job.strength == strength]:
                found.met = False
                found.jobs = pending
            if member := _rare_member(planner):
                rare_members[strength] = member
        asked = self.study, self.quantity, *self.tolerance
        return Estimate(*asked, findings, ledger.seconds, rare_members)


def assess(planner: Planner) -> Finding:
    """Find what the finished jobs come to, and what to do next."""
    levels = planner.levels
    question = levels.question
    if not levels.can_reach(level := max(levels.own, levels.first_finest)):
        objection = guards.objection(
            "own level out of reach", levels.cells(level), levels.step(level)
        )
        found = Finding().withhold(objection)
        return found if question.is_formula else found.as_probability()
    if isinstance(question, Certainty):
        return means.certainty(planner)
    if isinstance(question, Mean):
        needs_survey = question.cut or (question.kinks and levels.is_random)
        return _after_a_survey(planner) if needs_survey else means.assess(planner)
    is_loose = (planner.tolerance.absolute or 0) >= _LOOSE
    return (means.assess(planner) if is_loose else _after_a_survey(planner)).as_probability()


def _after_a_survey(planner: Planner) -> Finding:
    """Choose the method by a survey of plain members, as a rare event might carry the quantity."""
    levels = planner.levels
    level = levels.first_finest - 1
    count = int(np.clip(_SURVEY_SECONDS / levels.seconds(level), _FEWEST_SURVEYED, _MOST_SURVEYED))
    job = planner.job(Survey, level, 0, count if levels.is_random else 1)
    if (survey := planner.finished.result(job)) is None:
        return planner.to_do([job])
    planner = replace(planner, centres=survey.centres)
    event = survey.rare_event
    if not event or planner.tolerance.at(event.usual) >= _LOOSE * event.size:
        return means.assess(planner)
    return rare_events.assess(planner, event)


def _rare_member(planner: Planner) -> RareMember | None:
    """Take a hit from the finest level, and there from the likeliest route."""
    results = {
        (job.level, abs(report.result.value)): report.result.hit
        for job, report in planner.finished.reports.items()
        if isinstance(report.result, Run) and report.result.hit
    }
    if not results:
        return None
    levels = planner.levels
    (level, _) = max(results)
    normals = np.array([results[max(results)]])
    return RareMember(
        cells=levels.cells(level),
        step=levels.step(level),
        stretch=levels.stretch(level),
        start=levels.layout.start(normals)[0],
        increments=levels.increments(level, normals)[0],
        substeps=levels.ladder.substeps,
    )
