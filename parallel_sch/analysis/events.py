"""Statistics of the time of an event that some members never reach."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from parallel_sch.notebook import Documented
from parallel_sch.results import Results, Status
from parallel_sch.results.members import event_labels

_Z = NormalDist().inv_cdf(0.975)


def wilson(events: ArrayLike, trials: int) -> tuple[np.ndarray, np.ndarray]:
    """The 95% Wilson score interval of a probability."""
    k = np.asarray(events, float)
    centre = k + _Z**2 / 2
    spread = _Z * np.sqrt(k * (trials - k) / trials + _Z**2 / 4)
    low = (centre - spread) / (trials + _Z**2)
    high = (centre + spread) / (trials + _Z**2)
    return np.where(k == 0, 0.0, low), np.where(k == trials, 1.0, high)


class ProbabilityEstimate(NamedTuple):
    """An estimate, and the ends of its 95% interval."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True)
class EventTimes:
    """One event at one strength, over the finished members."""

    times: np.ndarray  # at the finest resolution; NaN where the event was not seen
    coarser: np.ndarray | None  # the same at the next finest
    failure_times: np.ndarray  # NaN for members that did not fail
    exact: bool  # Without noise there is nothing to sample.
    broke_first: int = 0  # members that ended by breaking, without this event

    @property
    def unknown(self) -> np.ndarray:
        """The members that failed before the event was seen."""
        return np.isnan(self.times) & ~np.isnan(self.failure_times)

    def probability(self, by: ArrayLike) -> ProbabilityEstimate:
        """Estimate the probability that the event has come by each time.

        The estimate leaves out members whose fate is unknown. The interval allows for all of them
        having had the event, and for none.
        """
        seen = np.searchsorted(np.sort(self.times), by, side="right")
        lost = np.searchsorted(np.sort(self.failure_times[self.unknown]), by, side="right")
        trials = len(self.times)
        with np.errstate(invalid="ignore"):
            estimate = seen / (trials - lost)
        if self.exact:
            return ProbabilityEstimate(estimate, seen / trials, (seen + lost) / trials)
        low, _ = wilson(seen, trials)
        _, high = wilson(seen + lost, trials)
        return ProbabilityEstimate(estimate, low, high)


@dataclass(frozen=True)
class EventSummary(Documented):
    """The statistics of one event at one strength."""

    _supported = "probability interval quartiles members seen unknown broke_first"

    members: int
    """The number of members that are done or have failed."""
    seen: int
    """The number of members in which the event came."""
    unknown: int
    """The number of members that failed before the event came."""
    broke_first: int
    """The number of members that ended by breaking first.

    They count as not having had the event.
    """
    probability: float
    """The probability that the event comes by the final time."""
    interval: tuple[float, float]
    """The 95% Wilson interval of the probability."""
    quartiles: tuple[float, ...]
    """The three quartiles of the event's time. One that lies beyond the final time is NaN."""
    split_verdicts: int | None
    """The members in which only one of the two finest resolutions has the event."""
    median_time_gap: float
    largest_time_gap: float
    """The most that the event's time differs between the two finest resolutions."""


def stopped(results: Results) -> np.ndarray:
    """Which members ended by breaking, at the finest resolution."""
    broke = np.isfinite(results["breaking_time"][..., np.argmax(results.study.domain.cells)])
    return broke & results.study.solver.stops_at_breaking


def event_times(results: Results) -> dict[str, list[EventTimes]]:
    """Find each event's times at each strength."""
    finest, *others = np.argsort(results.study.domain.cells)[::-1]
    failure_times = results["failure_time"]
    broke = stopped(results)
    finished = results.status != Status.PENDING
    events: dict[str, list[EventTimes]] = {}
    for name in event_labels(results):
        key = f"{name}_time" if f"{name}_time" in results.variables else name
        times = results[key]
        lost = failure_times
        if series := results.variables[key].watches:
            # A member from an older format has no such series, so its fate is unknown throughout.
            starts = results.reduced([series], lambda values: values[:, finest, 0])
            lost = np.where(np.isnan(starts), 0, failure_times)
        events[name] = [
            EventTimes(
                times[i, finished[i], finest],
                times[i, finished[i], others[0]] if others else None,
                lost[i, finished[i]],
                exact=i == results.study.deterministic_index,
                broke_first=int(np.sum(broke[i] & np.isnan(times[i, :, finest]))),
            )
            for i in range(len(finished))
        ]
    return events


def summarise_event(event: EventTimes) -> EventSummary:
    known = np.nan_to_num(event.times[~event.unknown], nan=np.inf)
    quartiles = np.full(3, np.nan)
    if len(known):
        # All members are watched to the same time, so this is the Kaplan-Meier estimate.
        quartiles = np.quantile(known, [0.25, 0.5, 0.75], method="inverted_cdf")
        quartiles[np.isinf(quartiles)] = np.nan
    probability, low, high = event.probability(np.inf) if len(event.times) else np.full(3, np.nan)

    split = None
    gaps = np.empty(0)
    if event.coarser is not None:
        differs = np.isnan(event.times) != np.isnan(event.coarser)
        split = int(np.sum(differs & np.isnan(event.failure_times)))
        gaps = np.abs(event.times - event.coarser)
        gaps = gaps[~np.isnan(gaps)]
    return EventSummary(
        members=len(event.times),
        seen=int(np.isfinite(event.times).sum()),
        unknown=int(event.unknown.sum()),
        broke_first=event.broke_first,
        probability=float(probability),
        interval=(float(low), float(high)),
        quartiles=tuple(quartiles.tolist()),
        split_verdicts=split,
        median_time_gap=float(np.median(gaps)) if len(gaps) else np.nan,
        largest_time_gap=float(gaps.max()) if len(gaps) else np.nan,
    )
