"""Plans a quantity that a rare event carries, by subset simulation of each route and the guards."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from parallel_sch.estimation import guards, searching, tails
from parallel_sch.estimation.finding import SUBSETS, Finding
from parallel_sch.estimation.guards import Objection, Remedy
from parallel_sch.estimation.jobs import Job, Kind, Search
from parallel_sch.estimation.planning import Situation
from parallel_sch.estimation.question import RareEvent
from parallel_sch.estimation.samples import Sample
from parallel_sch.study.conditions import Comparison, Condition

_MOST_DECADES = 14  # A search gives up at a probability of 10 to the minus this.
_SPARE_DECADES = 3  # below the tolerance, since the size of what the event carries is not known
_PILOT_RUNS = 4  # on each level
_SET = 4, 2, 1  # runs on the three levels, from the lowest, whose runs are the cheapest
_FEWEST_SETS = 4  # before an answer is met
_MOST_NEW_LEVELS = 4  # above the pilot's, unless three as fine as the study's own need more
_BIAS_SHARE = 0.5  # of the tolerance
_EVEN_SHARE = 0.1  # of the tolerance goes evenly to the routes, and the rest by their values
_DEPTH = 5  # A chance of 1e-6 changes by about 5 times a shift, in units of the spread.


def assess(situation: Situation, event: RareEvent) -> Finding:
    conditions = situation.levels.question.routes(event)
    if objection := guards.too_many_routes(len(conditions)):
        return Finding(SUBSETS).withhold(objection)
    decades = _decades(situation.tolerance.at(event.usual) / max(abs(event.usual), 1))
    routes = [Route(situation, Search(event, n, decades)) for n in range(len(conditions))]

    value = event.usual + sum(route.value for route in routes)
    if jobs := [job for route in routes for job in route.pilot_jobs]:
        return Finding(value=value, jobs=jobs, seconds_left=situation.seconds(jobs))
    found = _described(situation, routes, event)
    if final := [o for route in routes for o in route.objections if o.remedy is Remedy.NONE]:
        return found.withhold(*dict.fromkeys(final))

    tolerance = situation.tolerance.at(found.value)
    is_wide = (found.high - found.low) / 2 > tolerance
    whole = sum(abs(route.value) for route in routes)
    for route in routes:
        share = (1 - _EVEN_SHARE) * abs(route.value) / (whole or 1) + _EVEN_SHARE / len(routes)
        plan = route.plan(share * tolerance if is_wide else math.inf)
        if plan.objections:
            return found.withhold(*plan.objections)
        found.jobs += plan.jobs
        found.seconds_left += plan.seconds
    found.met = not found.jobs
    return found


def _decades(tolerance: float) -> int:
    """How deep a search need go, for what it then leaves to be well within the tolerance."""
    if not tolerance:
        return _MOST_DECADES
    return int(np.clip(math.ceil(-math.log10(tolerance)) + _SPARE_DECADES, 1, _MOST_DECADES))


@dataclass
class Plan:
    jobs: list[Job] = field(default_factory=list)
    seconds: float = 0.0
    """For those, and for all that seems to be needed after them."""
    objections: list[Objection] = field(default_factory=list)
    """Why no more work will help."""


class Route:
    """The runs for one route as they stand, and what to do about them."""

    def __init__(self, situation: Situation, search: Search) -> None:
        self._situation = situation
        self._levels = situation.levels
        self.search = search
        self.top = self._levels.first_finest
        while not self._jobs_of_new_level(self.top + 1):
            self.top += 1
        self.numbers = range(self.top - 2, self.top + 1)
        self._results = [situation.work.runs(search, level) for level in self.numbers]
        self.runs = tails.Levels(*([r.run for r in own.values()] for own in self._results))
        self.pilot_jobs = [job for level in self.numbers for job in self._jobs(level, _PILOT_RUNS)]
        self.pilot_jobs += situation.work.lacking([situation.signs_job(self.top, search)])

        finest_runs = next((runs for runs in reversed(self.runs) if runs), [])
        self.value = float(np.mean([run.value for run in finest_runs])) if finest_runs else 0.0
        self.tail: tails.Tail | None = None
        self.ends = [-math.inf, math.inf]
        self.objections: list[Objection] = []
        if not self.pilot_jobs:
            self._pool()

    def _pool(self) -> None:
        dead_ends = [any(run.bound is not None for run in runs) for runs in self.runs]
        if not any(dead_ends):
            rate = self._levels.bias_rate(self.top)
            unresolved = self._levels.unresolved(self.top)
            self.tail = tails.pooled(self.runs, rate, unresolved)
            self.value = self.tail.value
            self.ends = self.tail.ends
        elif dead_ends[-1]:
            bound = tails.bound([*self.runs.middle, *self.runs.top])
            if not self._levels.question.condition:
                self.ends = [-bound, bound]
            else:  # A probability can only move away from its usual 0 or 1.
                self.ends = [-bound, 0] if self.search.event.usual else [0, bound]

        jobs = [job for results in self._results for job in results]
        accuracy = (self.tail.width if self.tail else 1) / _DEPTH
        self.objections = self._situation.objections(jobs, self.top, accuracy, self.search)
        if self.tail:
            runs = [run for own in self.runs for run in own]
            disagreement = guards.runs_disagree(tails.values_on_top(self.runs), runs)
            self.objections += [disagreement] if disagreement else []

    def plan(self, tolerance: float) -> Plan:
        """`tolerance` is this route's share, or infinite if the whole is narrow enough."""
        too_coarse = [item for item in self.objections if item.remedy is Remedy.FINER_LEVEL]
        is_wide = (self.ends[1] - self.ends[0]) / 2 > tolerance
        if too_coarse or self._needs_finer_level(tolerance):
            return self._with_finer_level(too_coarse)
        lacking_trace = self._situation.lacking_trace(self.top, self.search)
        if self.tail is None:
            if is_wide and not lacking_trace:
                return Plan(objections=[guards.event_not_reached(max(map(abs, self.ends)))])
            return Plan(lacking_trace, self._situation.seconds(lacking_trace))

        count = min(len(runs) // each for runs, each in zip(self.runs, _SET, strict=True))
        wanted = max(_FEWEST_SETS, 2 * count if self.objections else count)
        if is_wide:
            wanted = max(wanted, count + 1, self._sets_needed(self.tail, tolerance))
        next_round = min(wanted, max(2 * count, _FEWEST_SETS))
        jobs = self._more_runs(next_round) + lacking_trace
        share = (wanted - count) / max(next_round - count, 1)
        whole = self._situation.seconds(self._more_runs(next_round)) * share
        return Plan(jobs, max(whole, self._situation.seconds(jobs)))

    def _needs_finer_level(self, tolerance: float) -> bool:
        if self.tail is None:  # Either only coarser levels miss the event, or a finer one may not.
            return math.isinf(self.ends[1]) or any(run.is_near for run in self.runs.top)
        allowed = math.asinh(tolerance / abs(self.value))
        bias = self.tail.bias
        return self.tail.width > allowed and bias.size - 2 * bias.error > _BIAS_SHARE * allowed

    def _with_finer_level(self, objections: list[Objection]) -> Plan:
        levels = self._levels
        top = self.top
        last = max(levels.first_finest + _MOST_NEW_LEVELS, levels.own + 2)
        if top >= last or not levels.can_reach(top + 2):
            ended = guards.no_convergence(levels.cells(top), levels.step(top))
            return Plan(objections=[ended, *objections])
        jobs = self._jobs_of_new_level(top + 1)
        return Plan(jobs, self._situation.seconds(jobs))

    def _sets_needed(self, tail: tails.Tail, tolerance: float) -> int:
        """All of the width but the bias that is certain falls as the root of their number."""
        allowed = math.asinh(tolerance / abs(tail.value))
        sets = sum(map(len, self.runs)) / sum(_SET)
        certain = max(tail.bias.size - tail.bias.error, 0)
        room = max(allowed - certain, (1 - _BIAS_SHARE) * allowed)
        return math.ceil(sets * ((tail.width - certain) / room) ** 2)

    def _more_runs(self, sets: int) -> list[Job]:
        """To make up that many sets, the dearest first."""
        levels = reversed([*zip(self.numbers, _SET, strict=True)])
        return [job for level, each in levels for job in self._jobs(level, sets * each)]

    def _jobs_of_new_level(self, level: int) -> list[Job]:
        signs = self._situation.work.lacking([self._situation.signs_job(level, self.search)])
        return self._jobs(level, _PILOT_RUNS) + signs

    def _jobs(self, level: int, count: int) -> list[Job]:
        """To bring a level up to that many runs."""
        situation = self._situation
        size = searching.population(self._levels, level)
        numbers = range(len(situation.work.runs(self.search, level)), count)
        jobs = (situation.job(Kind.SUBSETS, level, n, size, self.search) for n in numbers)
        return situation.work.lacking(jobs)

    def rows(self) -> list[dict[str, float]]:
        ratios = self.tail.ratios if self.tail else [math.nan] * len(self.runs)
        rows = []
        for level, runs, ratio in zip(self.numbers, self.runs, ratios, strict=True):
            sample = Sample.of(np.array([[run.value] for run in runs]))
            job = next(iter(self._situation.work.runs(self.search, level)))
            rows.append(
                {
                    "route": self.search.route,
                    "cells": self._levels.cells(level),
                    "step": self._levels.step(level),
                    "runs": len(runs),
                    "cost": self._situation.cost(job),
                    "mean": sample.mean,
                    "error": sample.error,
                    "variance": sample.variance,
                    "kurtosis": sample.kurtosis,
                    "ratio to the finest": ratio,
                }
            )
        return rows


def _described(situation: Situation, routes: list[Route], event: RareEvent) -> Finding:
    """The routes' intervals are added end to end, which holds whatever their errors share."""
    value = event.usual + sum(route.value for route in routes)
    low, high = event.usual + np.sum([route.ends for route in routes], axis=0)
    found = Finding(SUBSETS, value, float(low), float(high))
    found.levels = [row for route in routes for row in route.rows()]
    if reached := [route.tail for route in routes if route.tail]:
        found.sampling_error = sum(tail.sampling_error for tail in reached)
        found.bias = sum(tail.half_width for tail in reached) - found.sampling_error
    if any(situation.trace(route.top, route.search) for route in routes):
        found.own_level = situation.describe_trace()

    question = situation.levels.question
    route = routes[0]
    if question.condition and not event.usual and len(routes) == 1 and route.tail:
        found.curve = curve_table(question.routes(event)[0], tails.curve(route.runs, route.tail))
    return found


def curve_table(route: Condition, curve: tails.Curve) -> dict[str, list[float]]:
    """As a Finding has it."""
    return {
        "threshold": _thresholds(route, curve.score).tolist(),
        "value": curve.value.tolist(),
        "low": curve.low.tolist(),
        "high": curve.high.tolist(),
    }


def _thresholds(route: Condition, scores: np.ndarray) -> np.ndarray:
    """For a comparison with a number, what would stand in its place. Otherwise just the scores."""
    if not isinstance(route, Comparison) or bool(route.high.names) == bool(route.low.names):
        return scores
    return route.low() + scores if route.high.names else route.high() - scores
