"""Does the jobs: it applies the two methods, which know only normals, to members of the levels."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from parallel_sch.estimation import multilevel, observation, subsets, tails
from parallel_sch.estimation.jobs import Job, Kind, Points, Result, Signs, SubsetRun, Survey, Trace
from parallel_sch.estimation.journal import Journal
from parallel_sch.estimation.levels import Levels
from parallel_sch.estimation.members import Members
from parallel_sch.estimation.observation import Missing, Observations
from parallel_sch.estimation.points import ShiftedSobol
from parallel_sch.estimation.question import Question, RareEvent
from parallel_sch.estimation.samples import Sample
from parallel_sch.study.conditions import Values

COMMON = 16
"""Members of a survey. What fewer show is rare, as their count is then unsure by over a quarter."""
INSPECTED = 8
"""Members that are looked at for signs, and that are followed up to the study's own level."""

_POPULATION, _SMALLEST_POPULATION, _POPULATION_VALUES = 480, 160, 2**24
_CARRIED = 128  # hits that are run on the levels above and below
_NUDGE = 1e-6  # the relative change in a variable by which the quantity's slope is found
_NEAR = 3  # times a correction, by which finer levels might yet raise a score


def randomisations(levels: Levels) -> int:
    return multilevel.RANDOMISATIONS if levels.is_random else 1


def population(levels: Levels, level: int) -> int:
    """Of a subset simulation, all of whose normals are in memory."""
    return int(np.clip(_POPULATION_VALUES // levels.size(level), _SMALLEST_POPULATION, _POPULATION))


def do(levels: Levels, job: Job, seed: int, journal: Journal) -> tuple[Result, Missing]:
    routes = levels.question.routes(job.search.event) if job.search else []
    members = Members(levels, journal, routes)
    result: Result
    match job.kind:
        case Kind.SURVEY:
            result = _survey(members, job, seed)
        case Kind.BASE | Kind.CORRECTION:
            result = _points(members, job, seed)
        case Kind.SUBSETS:
            result = _subset_run(members, job, seed)
        case Kind.SIGNS:
            result = Signs(members.signs(job.level, _inspected(members, job, seed)))
        case Kind.OWN_LEVEL:
            result = _trace(members, job, seed)
    return result, members.missing


def _survey(members: Members, job: Job, seed: int) -> Survey:
    levels, question = members.levels, members.levels.question
    normals = job.random(seed).standard_normal((job.size, levels.size(job.level)))
    records = members.observe(job.level, normals)
    values = members.values(records)
    if not (is_known := np.isfinite(values)).any():
        return Survey(math.nan, None)
    variables = observation.variables(records[is_known])
    return Survey(float(values[is_known].mean()), _rare_event(question, variables))


def _rare_event(question: Question, variables: Values) -> RareEvent | None:
    """The event off which the quantity is constant, if there is one and the members seldom show it.

    For a formula such as max(peak_height - 6, 0), that is the passing of one of its kinks.
    """
    values = question.values(variables)
    usual = float(np.quantile(values, 0.5, method="lower"))
    is_unusual = values != usual
    if is_unusual.sum() >= COMMON:
        return None
    if question.condition:
        return RareEvent(usual)

    for name, column in variables.items():
        nudged = column + _NUDGE * (np.abs(column) + _NUDGE)
        is_unusual |= question.values({**variables, name: nudged}) != usual
    kinks, is_explained = [], np.zeros(len(values), bool)
    for number, kink in enumerate(question.kinks):
        holds = np.broadcast_to(kink.holds(variables), values.shape)
        usually = bool(holds.mean() > 0.5)
        if np.sum(holds != usually) < COMMON:
            kinks.append((number, usually))
            is_explained |= holds != usually
    is_flat = bool(kinks) and is_explained[is_unusual].all()
    return RareEvent(usual, tuple(kinks)) if is_flat else None


def _points(members: Members, job: Job, seed: int) -> Points:
    """A correction's coarse path is built from its principal components, and then bisected."""
    levels, layout = members.levels, members.levels.layout
    is_correction, shifts = job.kind == Kind.CORRECTION, randomisations(levels)
    coarse_level, random = job.level - is_correction, job.random(seed)
    sobol = ShiftedSobol(levels.size(coarse_level), shifts, job.random(seed, shared=True))

    def values(level: int, normals: np.ndarray) -> np.ndarray:
        return _sampled(members, members.observe(level, normals))

    terms, fines, sensitivity = [], [], 0.0
    together = min(job.size, 1 << (max(levels.batch(job.level) // shifts, 1).bit_length() - 1))
    for first in range(job.first, job.first + job.size, together):
        points = sobol.normals(first, together, random)
        coarse = layout.from_components(points.reshape(together * shifts, points.shape[2]))
        normals = layout.refined(coarse, random) if is_correction else coarse
        records = members.observe(job.level, normals)
        term = fine = _sampled(members, records)
        if is_correction:
            twin = values(job.level, layout.exchanged(normals)) if layout.modes else fine
            term = multilevel.correction(fine, twin, values(coarse_level, coarse))
        if first == job.first:
            sensitivity = _sensitivity(levels.question, records)
        terms.append(term)
        fines.append(fine)
    return Points(_sample(terms, shifts), _sample(fines, shifts), sensitivity)


def _sampled(members: Members, records: Observations) -> np.ndarray:
    """The quantity. With nothing random, a condition comes down to the sign of its margin."""
    values, condition = members.values(records), members.levels.question.condition
    if members.levels.is_random or not condition:
        return values
    size = np.abs(condition.margin(observation.guides(records)))
    return (2 * values - 1) * np.where(np.isfinite(size) & (size > 0), size, 1)


def _sample(parts: list[np.ndarray], shifts: int) -> Sample:
    """A missing value is filled in only to have something to show: a guard withholds the answer."""
    values = np.concatenate(parts)
    is_known = np.isfinite(values)
    filled = np.where(is_known, values, values[is_known].mean() if is_known.any() else 0)
    return Sample.of(filled.reshape(-1, shifts).T)


def _sensitivity(question: Question, records: Observations) -> float:
    """Of a condition, it is that of its margin."""
    quantity = question.condition.margin if question.condition else question.values
    guides = (observation.guides if question.condition else observation.variables)(records[:1])
    nudged = [quantity({**guides, name: (1 + _NUDGE) * guides[name]}) for name in guides]
    with np.errstate(invalid="ignore"):
        changes = np.abs(np.subtract(nudged, quantity(guides)))
    return float(np.nan_to_num(changes, posinf=0).max(initial=0) / _NUDGE)


def _evaluate(members: Members, job: Job, level: int, normals: np.ndarray) -> subsets.Evaluation:
    """A member that takes several routes gives each an equal share, so their values add up."""
    assert job.search is not None
    routes = members.levels.question.routes(job.search.event)
    records = members.observe(level, normals)
    excess = np.nan_to_num(members.values(records) - job.search.event.usual)
    variables, guides = observation.variables(records), observation.guides(records)
    takes = np.array([route.holds(variables) & np.ones(len(records), bool) for route in routes])
    margins = [part.margin(guides) for part in routes[job.search.route].comparisons()]
    return subsets.Evaluation(
        margins=np.column_stack([np.broadcast_to(margin, len(records)) for margin in margins]),
        hits=takes[job.search.route],
        weights=takes[job.search.route] * excess / np.maximum(takes.sum(axis=0), 1),
    )


def _timeline(levels: Levels, job: Job) -> subsets.Timeline | None:
    """Whether an event comes after some time does not depend on the path after that time."""
    assert job.search is not None
    route = levels.question.routes(job.search.event)[job.search.route]
    deadline = levels.question.time_to_last(route)
    if deadline is None or not levels.layout.modes:
        return None
    clock = levels.study(job.level).clock
    stride = clock.stride if levels.question.needs_samples else 1

    def decided_by(threshold: float) -> int:
        time = min(max(deadline + threshold, 0), levels.end)
        steps = stride * (math.floor(time / clock.step / stride) + 1)
        return levels.layout.size(min(steps, clock.steps))

    return subsets.Timeline(levels.layout.starts, decided_by)


def _search(members: Members, job: Job, random: np.random.Generator) -> subsets.Search:
    assert job.search is not None
    evaluate = partial(_evaluate, members, job, job.level)
    simulation = subsets.SubsetSimulation(evaluate, random, _timeline(members.levels, job))
    return simulation.search(members.levels.size(job.level), job.size, 10.0**-job.search.decades)


def _subset_run(members: Members, job: Job, seed: int) -> SubsetRun:
    layout, random = members.levels.layout, job.random(seed)
    found = _search(members, job, random)
    if not (found.has_arrived and found.value):
        return SubsetRun(_dead_end(members, job, found, random), None)

    rows = np.flatnonzero(found.population.weights)
    hits = found.population.take(random.choice(rows, _CARRIED, replace=len(rows) < _CARRIED))
    finer = _evaluate(members, job, job.level + 1, layout.refined(hits.normals, random))
    coarser = _evaluate(members, job, job.level - 1, layout.coarsened(hits.normals))
    run = tails.Run(
        found.value,
        found.squared_variation,
        found.curve,
        finer=tails.overlap(hits.weights, finer.weights),
        coarser=tails.overlap(hits.weights, coarser.weights),
    )
    return SubsetRun(run, None if job.first else hits.normals[0].tolist())


def _dead_end(
    members: Members, job: Job, found: subsets.Search, random: np.random.Generator
) -> tails.Run:
    """An upper bound, and whether a finer level might get further than this one."""
    assert job.search is not None
    best = found.best(_CARRIED)
    here = _evaluate(members, job, job.level, best).margins
    above = _evaluate(members, job, job.level + 1, members.levels.layout.refined(best, random))
    with np.errstate(invalid="ignore"):
        might_arrive = (here + _NEAR * np.abs(above.margins - here) > 0).all(axis=1).any()
    is_stuck = found.probability > 10.0**-job.search.decades and not found.population.hits.any()

    chance = multilevel.RULE_OF_THREE * (
        found.probability if found.probability < 1 else 1 / job.size
    )
    size = 1.0
    if (
        not members.levels.question.condition
    ):  # What lies past a kink is in the units of its margin.
        size = max(abs(job.search.event.usual), found.first_distance)
        size = max(size, float(np.abs(found.population.weights).max()))
    return tails.Run(found.value, bound=chance * size, is_near=bool(might_arrive and is_stuck))


def _inspected(members: Members, job: Job, seed: int) -> np.ndarray:
    """A few members on the job's level: ordinary ones, or those nearest to a rare event."""
    levels, random = members.levels, job.random(seed)
    if not job.search:
        return random.standard_normal((job.size, levels.size(job.level)))
    level = levels.first_finest - 1
    search = job._replace(level=level, size=population(levels, level))
    normals = _search(members, search, random).best(job.size)
    for _ in range(job.level - level):
        normals = levels.layout.refined(normals, random)
    return normals


def _trace(members: Members, job: Job, seed: int) -> Trace:
    normals = _inspected(members, job, seed)
    records = {job.level: members.observe(job.level, normals)}
    members.values(records[job.level])  # Only on this level does a missing value count.
    for level in reversed(range(members.levels.first_finest - 2, job.level)):
        normals = members.levels.layout.coarsened(normals)
        records[level] = members.observe(level, normals)

    question = members.levels.question
    return Trace(
        values={n: observation.values(question, own)[0].tolist() for n, own in records.items()},
        guides={
            name: {n: observation.guides(own)[name].tolist() for n, own in records.items()}
            for name in sorted(question.variables)
        },
    )
