"""What the plans for means and for rare events share: the review of an answer, and costs."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

from parallel_sch.estimation.levels.levels import Levels
from parallel_sch.estimation.planning import guards, testimony
from parallel_sch.estimation.planning.finding import Finding, Tolerance
from parallel_sch.estimation.planning.guards import Objection, Remedy
from parallel_sch.estimation.planning.ledger import AnyJob, FinishedJobs
from parallel_sch.estimation.planning.testimony import Precision
from parallel_sch.estimation.workers.job import Search
from parallel_sch.estimation.workers.witness import WITNESSES, Witness
from parallel_sch.trust import TOLERANCE
from parallel_sch.wording import percent

MOST_NEW_LEVELS = 4
"""The levels that are added for a doubt that stays. They cost up to 256 times as much."""

SomeJob = TypeVar("SomeJob", bound=AnyJob)


class Review(NamedTuple):
    objections: list[Objection]
    jobs: list[AnyJob]
    """The witness that must yet be heard, if there is one."""
    own_level: dict[str, float]
    """The check at the study's own level, as a Finding has it."""


@dataclass(frozen=True)
class Planner:
    """All that the plan at one strength follows from."""

    levels: Levels
    finished: FinishedJobs
    tolerance: Tolerance
    centres: tuple[float, ...] = ()
    """The centres of positions, as the survey found them."""

    def job(
        self, kind: type[SomeJob], level: int, first: int, size: int, search: Search | None = None
    ) -> SomeJob:
        return kind(self.levels.strength, level, first, size, search, self.centres)

    def witness(self, level: int, search: Search | None = None) -> Witness:
        return self.job(Witness, level, 0, WITNESSES if self.levels.is_random else 1, search)

    def review(
        self, jobs: Iterable[AnyJob], finest: int, precision: Precision, search: Search | None
    ) -> Review:
        """Test the answer that some jobs give, by the guards that both methods have."""
        levels = self.levels
        witness, doubts = self._last_witness(finest, precision, search)
        missing = self.finished.missing([*jobs, witness])
        if objection := guards.missing_values(missing, levels.ladder.end, levels.own_step):
            return Review([objection], [], {})
        if (error := levels.unresolved(finest)) > TOLERANCE:
            doubts.append(guards.objection("unresolved data", percent(error)))
        heard = self.finished.result(witness)
        own_level = {}
        if heard and witness.level > finest:
            doubts += testimony.blind_levels(heard.trace, finest, precision)
            own_level = levels.describe(witness.level) | {"members": witness.size}
        return Review(doubts, [] if heard else [witness], own_level)

    def _last_witness(
        self, finest: int, precision: Precision, search: Search | None
    ) -> tuple[Witness, list[Objection]]:
        """Find the witness that decides, or is lacking, and the doubts that it leaves for good.

        The pilot's can only refuse. The next is as fine as the study and the answer, and finer
        ones follow for as long as there are doubts.
        """
        levels = self.levels
        first = max(levels.own, finest)
        for level in levels.first_finest, *range(first, first + MOST_NEW_LEVELS + 1):
            witness = self.witness(level, search)
            if (heard := self.finished.result(witness)) is None:
                return witness, []
            doubts = testimony.doubts(heard, levels, precision)
            persists = any(doubt.remedy is Remedy.NONE for doubt in doubts)
            if persists or (level >= first and not (doubts and levels.can_reach(level + 1))):
                break
        return witness, testimony.for_good(doubts, heard, levels)

    def no_convergence(
        self, finest: int, objections: list[Objection], search: Search | None = None
    ) -> list[Objection]:
        """Give up on finer levels, and so on the objections that they were to answer."""
        levels = self.levels
        ended = guards.objection("no convergence", levels.cells(finest), levels.step(finest))
        heard = self.finished.result(self.witness(levels.first_finest, search))
        return testimony.for_good([*objections, ended], heard, levels)

    def to_do(self, jobs: list[AnyJob], value: float = math.nan) -> Finding:
        return Finding(value=value, jobs=jobs, seconds_left=self.seconds(jobs))

    def seconds(self, jobs: Iterable[AnyJob]) -> float:
        """Predict the time that jobs take on one core. It decides nothing."""
        usual = statistics.median_low(self._paces.values() or [1])
        return sum(job.cost(self.levels) * self._paces.get(job.kind, usual) for job in jobs)

    @cached_property
    def _paces(self) -> dict[int, float]:
        """Measured seconds over the catalogue's, in the larger half of each kind of job."""
        paces = defaultdict(list)
        for job in sorted(self.finished.reports, key=lambda job: job.cost(self.levels)):
            paces[job.kind].append(self.finished.reports[job].seconds / job.cost(self.levels))
        return {kind: statistics.median_low(own[len(own) // 2 :]) for kind, own in paces.items()}
