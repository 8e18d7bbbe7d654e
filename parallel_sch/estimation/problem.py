"""What is to be estimated: which method suits it, and how each job is done."""

import functools
import math
import numbers
import time
from collections.abc import Callable

from parallel_sch.engines import catalogue
from parallel_sch.errors import InputError
from parallel_sch.estimation import multilevel, tails
from parallel_sch.estimation.jobs import Done, Finding, Job, Report, Tolerance, of_level
from parallel_sch.estimation.levels import Ladder
from parallel_sch.estimation.quantity import Quantity
from parallel_sch.estimation.sampling import sample
from parallel_sch.estimation.subsets import SubsetRun
from parallel_sch.study import Study

_SURVEY_LEVEL = 2
_SURVEYED, _FEWEST_SURVEYED, _SURVEY_SECONDS = 1024, 128, 5.0
_COMMON = 16  # hits in the survey, from which plain sampling serves
_LOOSE = 1e-3  # An absolute tolerance that sampling meets cheaply, however rare the event.


class Problem:
    def __init__(
        self, study: Study, quantity: str, absolute: float | None, relative: float | None
    ) -> None:
        given = {"absolute": absolute, "relative": relative}
        if absolute is None and relative is None:
            raise InputError("an estimate needs a tolerance: give an absolute or a relative one")
        for name, value in given.items():
            if value is not None and not (isinstance(value, numbers.Real) and 0 < value < math.inf):
                raise InputError(f"the {name} tolerance must be a positive number; it is {value}")
        if study.noise.increments:
            raise InputError("an estimate draws its own paths, so takes no noise.increments")
        catalogue.check(study)
        self.study, self.quantity = study, Quantity(study, quantity)
        self.tolerance = Tolerance(*(value and float(value) for value in given.values()))
        self.ladder = functools.cache(lambda strength: Ladder(study, self.quantity, strength))

    def do(self, job: Job, attend: Callable[[], None]) -> Report:
        """`attend` is called between blocks of steps, and may raise."""
        began, ladder = time.process_time(), self.ladder(job.strength)
        ladder.attend, random = attend, job.random(self.study.noise.seed)
        is_tail = job.kind == "subsets"
        report = SubsetRun(ladder, job, random).run() if is_tail else sample(ladder, job, random)
        return report | {"seconds": time.process_time() - began}

    def assess(self, strength: float, done: Done) -> Finding:
        """From the finished jobs alone, so a run can go on from any of them."""
        ladder, done = (
            self.ladder(strength),
            {j: r for j, r in done.items() if j.strength == strength},
        )
        if not self.quantity.condition:
            return multilevel.assess(ladder, done, self.tolerance)
        if not ladder.is_random:
            return _certainty(multilevel.assess(ladder, done, Tolerance(1, None)), done)
        if not (survey := of_level(done, "single", _SURVEY_LEVEL)):
            count = min(
                max(int(_SURVEY_SECONDS / ladder.seconds(_SURVEY_LEVEL)), _FEWEST_SURVEYED),
                _SURVEYED,
            )
            return Finding(low=0, high=1, jobs=[Job(strength, "single", _SURVEY_LEVEL, 0, count)])
        is_common = survey[0]["mean"] * survey[0]["count"] >= _COMMON
        if is_common or (self.tolerance.absolute or 0) >= _LOOSE:
            found = multilevel.assess(ladder, done, self.tolerance)
        else:
            found = tails.assess(ladder, done, self.tolerance)
        found.value, found.low, found.high = (
            min(max(number, 0), 1) for number in (found.value, found.low, found.high)
        )
        return found


def _certainty(found: Finding, done: Done) -> Finding:
    """With nothing random, an event comes or does not. `found` is of its score."""
    pairs = sorted(job for job in done if job.kind == "pair")
    found.value = done[pairs[-1]]["holds"] if pairs else math.nan
    found.low, found.high = (found.value, found.value) if found.met else (0, 1)
    found.bias = 0.0 if found.met else math.nan
    return found
