"""The root's part in an estimate: it plans each round, keeps the file, and shows the progress."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from parallel_sch.ensemble.exchange import WorkDone
from parallel_sch.estimation.planning.answer import Estimate
from parallel_sch.estimation.planning.finding import Finding
from parallel_sch.estimation.planning.ledger import AnyJob, Ledger, Report, Unfinished
from parallel_sch.estimation.planning.problem import Problem, assess
from parallel_sch.estimation.storage import file
from parallel_sch.estimation.workers.witness import Witness
from parallel_sch.runtime.progress import StatusLine

# Between updates of the file and of the status line.
_LEAST_PAUSE = 1.0  # seconds
_PAUSE_RATIO = 20  # times the length of one update


Assignment = tuple[AnyJob, Unfinished]
Attempt = tuple[AnyJob, Report | Unfinished]


@dataclass
class Coordinator:
    """The Master of an estimate."""

    problem: Problem
    ledger: Ledger
    path: Path | None
    ranks: int
    line: StatusLine
    pilot_only: bool
    _next_update: float = 0.0
    _seconds_after_round: float = 0.0  # on one core

    def plan_round(self) -> bool:
        """Plan the next round if the last is over, and say whether there is anything to do."""
        problem = self.problem
        ledger = self.ledger
        planners = [problem.planner(xi, ledger.done) for xi in problem.study.noise.strengths]
        findings = [assess(planner) for planner in planners]
        if self.pilot_only:
            ledger.planned = [job for own in findings if not _knows_cost(own) for job in own.jobs]
        elif not ledger.pending:
            ledger.planned = [job for own in findings for job in own.jobs]
        self._seconds_after_round = 0.0
        if not self.pilot_only:
            for planner, own in zip(planners, findings, strict=True):
                self._seconds_after_round += max(own.seconds_left - planner.seconds(own.jobs), 0)
        if ledger.pending:
            self._update(findings)
        return bool(ledger.pending)

    def tasks(self) -> Iterator[Assignment]:
        """Yield the round's jobs, the stopped ones first, so that short runs finish them."""
        unfinished = self.ledger.unfinished
        for job in sorted(self.ledger.pending, key=lambda job: job not in unfinished):
            yield job, unfinished.get(job, Unfinished())

    def enter(self, attempt: Attempt) -> None:
        self.ledger.enter(*attempt)
        if time.monotonic() >= self._next_update:
            self._update()

    def settle(self) -> None:
        """Do nothing, as `enter` has saved the file if it was time to."""

    def note_work(self, work: WorkDone) -> None:
        """Keep the status line's clock going, at any news of work."""
        self.line.tick()

    def conclude(self) -> Estimate:
        return self._update()

    def _update(self, findings: list[Finding] | None = None) -> Estimate:
        began = time.monotonic()
        found = self.problem.estimate(self.ledger, findings)
        if self.path:
            self.ledger.ladders = self.problem.ladders
            file.save(self.path, found, self.ledger)
        rows = list(zip(found.strengths, found.findings, strict=True))
        xi, shown = next(((xi, own) for xi, own in rows if own.jobs), rows[-1])
        status = f"strength {xi:g}: {shown.describe()}"
        self.line.show(status, self._seconds_left(), has_value=not math.isnan(shown.value))
        ended = time.monotonic()
        self._next_update = ended + max(_LEAST_PAUSE, _PAUSE_RATIO * (ended - began))
        return found

    def _seconds_left(self) -> float:
        """Predict the wall time left, allowing for ranks that a small round leaves idle."""
        problem = self.problem
        pending = self.ledger.pending
        in_round = sum(
            problem.planner(xi, self.ledger.done).seconds(j for j in pending if j.strength == xi)
            for xi in problem.study.noise.strengths
        )
        busy = max(min(self.ranks, len(pending)), 1)
        return in_round / busy + self._seconds_after_round / self.ranks


def _knows_cost(found: Finding) -> bool:
    """Whether the cost can be predicted, as the next jobs are on levels that have been tried."""
    return all(job.first or isinstance(job, Witness) for job in found.jobs)
