"""The outcomes of an ensemble, by strength and by member."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from parallel_sch.analysis.events import EventSummary, event_times, summarise_event
from parallel_sch.model.outcome import REASONS, Outcome
from parallel_sch.model.projection import nodes
from parallel_sch.results import Results, Status
from parallel_sch.study import Study

INDICATORS = ("Pi", "Pi_published", "omega")

TRUSTED_COURANT = 0.1
"""At a noise Courant number of 0.08, Π keeps nine tenths of its value; at 0.34, a quarter."""


@dataclass(frozen=True)
class Spread:
    median: float
    lower_quartile: float
    upper_quartile: float
    minimum: float
    maximum: float


@dataclass(frozen=True)
class StrengthSummary:
    strength: float
    done: int
    failed: int
    pending: int
    noise_courant: float
    Pi_trusted: bool | None
    Pi: Spread
    Pi_published: Spread
    omega: Spread
    events: dict[str, EventSummary]


@dataclass(frozen=True)
class Failure:
    strength: float
    realisation: int
    time: float
    cells: int
    reason: str


@dataclass(frozen=True)
class Summary:
    """What `parallel-sch report` prints. Values that do not exist are NaN or None."""

    engine: str
    end: float
    cells: tuple[int, ...]
    finished: bool
    mesh_free: bool
    has_indicators: bool
    """Whether there are Π and ω, which need meshes of two or more sizes."""
    exact: dict[str, float] | None
    """Π, Π as published and ω at strength 0, if the noise is constant and so cannot change them."""
    strengths: list[StrengthSummary]
    failures: list[Failure]

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with None in place of NaN."""
        return _without_nan(dataclasses.asdict(self))


def summarise(results: Results) -> Summary:
    """Counts, medians, spreads and event statistics for each strength."""
    study = results.study
    values = {name: results[name] for name in INDICATORS}
    events = event_times(results)
    courants = noise_courant(study) * (np.nan if results.mesh_free else 1)
    strengths = [
        StrengthSummary(
            strength=strength,
            done=int(np.sum(results.status[i] == Status.DONE)),
            failed=int(np.sum(results.status[i] == Status.FAILED)),
            pending=int(np.sum(results.status[i] == Status.PENDING)),
            noise_courant=float(courants[i]),
            Pi_trusted=bool(courants[i] <= TRUSTED_COURANT) if has_indicators(results) else None,
            **{name: _spread(values[name][i]) for name in INDICATORS},
            events={name: summarise_event(times[i]) for name, times in events.items()},
        )
        for i, strength in enumerate(study.noise.strengths)
    ]
    return Summary(
        engine=study.solver.engine,
        end=study.time.end,
        cells=study.domain.cells,
        finished=results.finished,
        mesh_free=results.mesh_free,
        has_indicators=has_indicators(results),
        exact=noiseless_values(results) if study.has_constant_noise else None,
        strengths=strengths,
        failures=list(_failures(results).values()),
    )


def has_indicators(results: Results) -> bool:
    return not results.mesh_free and len(results.study.domain.cells) > 1


def noiseless_values(results: Results) -> dict[str, float] | None:
    strengths = results.study.noise.strengths
    if 0 not in strengths or not has_indicators(results):
        return None
    values = {name: float(results.member(name, strengths.index(0), 0)) for name in INDICATORS}
    return None if math.isnan(values["Pi"]) else values


def noise_courant(study: Study) -> np.ndarray:
    """For each strength, how many of the finest cells the noise typically crosses in a step."""
    xi = study.noise_modes(nodes(4096, study.domain.length))[0]
    amplitude = np.sqrt((xi**2).sum(axis=0).max())
    return np.array(study.noise.strengths) * amplitude * np.sqrt(study.time.step) / study.dx.min()


def member_rows(results: Results) -> Iterator[dict[str, Any]]:
    """A row for each strength and realisation. Event times are those of the finest resolution."""
    finest = int(np.argmax(results.study.domain.cells))
    columns = {name: results[name] for name in INDICATORS}
    columns |= {name: results[name][..., finest] for name in ("formation_time", "breaking_time")}
    failures = _failures(results)
    for index, status in np.ndenumerate(results.status):
        row = {
            "strength": results.study.noise.strengths[index[0]],
            "realisation": index[1],
            "status": Status(status).name.lower(),
        }
        row |= {name: float(column[index]) for name, column in columns.items()}
        for name in "time", "cells", "reason":
            row[f"failure_{name}"] = getattr(failures.get(index), name, None)
        yield _without_nan(row)


def _failures(results: Results) -> dict[tuple[int, ...], Failure]:
    times, cells, reasons = (results[f"failure_{name}"] for name in ("time", "cells", "reason"))
    return {
        (i, j): Failure(
            strength=results.study.noise.strengths[i],
            realisation=j,
            time=float(times[i, j]),
            cells=int(cells[i, j]),
            reason=REASONS[Outcome(reasons[i, j])],
        )
        for i, j in np.argwhere(results.status == Status.FAILED).tolist()
    }


def _spread(values: np.ndarray) -> Spread:
    values = values[np.isfinite(values)]
    if not len(values):
        return Spread(*[np.nan] * 5)
    return Spread(*np.quantile(values, [0.5, 0.25, 0.75, 0, 1]).tolist())


def _without_nan(data: Any) -> Any:
    if isinstance(data, dict):
        return {key: _without_nan(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_without_nan(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
