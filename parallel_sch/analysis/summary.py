"""The outcomes of an ensemble, by strength and by member."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parallel_sch.analysis import waves
from parallel_sch.analysis.events import (
    EventSummary,
    event_times,
    stopped,
    summarise_event,
)
from parallel_sch.analysis.moments import is_position, unwrapping
from parallel_sch.diagnostics.indicators import INDICATORS, has_indicators
from parallel_sch.model.outcome import REASONS, Outcome
from parallel_sch.notebook import ByName, Documented, Reported
from parallel_sch.results import Results, Status
from parallel_sch.results.accuracy import unchecked
from parallel_sch.results.format.records import without_nan
from parallel_sch.results.members import column, event_labels, final_values
from parallel_sch.results.studies import ResultsLike, as_results
from parallel_sch.study.formulas.laws import BETWEEN
from parallel_sch.trust import AccuracyIssue
from parallel_sch.trust.signs.elements import TRUSTED_COURANT, noise_courant
from parallel_sch.wording import counted

SPECTRUM_MEMBERS = 16  # of each strength: a spectrum can cost more than a member did


@dataclass(frozen=True)
class Spread:
    """The `median`, `lower_quartile`, `upper_quartile`, `minimum` and `maximum` over members."""

    median: float
    lower_quartile: float
    upper_quartile: float
    minimum: float
    maximum: float


@dataclass(frozen=True)
class Spectrum:
    """The peakons that a sample of waves holds."""

    members: int
    peakons: Spread
    """The number of peakons with at least a tenth of the size of the largest."""
    antipeakons: Spread
    tallest: Spread
    deepest: Spread

    @classmethod
    def of(cls, heights: np.ndarray) -> "Spectrum":
        counted = np.where(waves.counted(heights), heights, 0)
        return cls(
            members=len(heights),
            peakons=spread_of((counted > 0).sum(axis=1)),
            antipeakons=spread_of((counted < 0).sum(axis=1)),
            tallest=spread_of(counted.max(axis=1, initial=0)),
            deepest=spread_of(counted.min(axis=1, initial=0)),
        )


@dataclass(frozen=True)
class StrengthSummary(Documented):
    """The statistics of the members at one strength, at the finest resolution."""

    _supported = (
        "strength done failed pending events final reached_end spectrum Pi Pi_published omega "
        "noise_courant Pi_trusted doubted"
    )

    strength: float
    """The strength of the noise."""
    done: int
    """The number of members that are done."""
    failed: int
    """The number of members that failed."""
    pending: int
    """The number of members that have not been computed."""
    noise_courant: float
    """The number of cells that the noise typically moves the wave in a step, on a mesh."""
    Pi_trusted: bool | None
    """Whether the noise Courant number is small enough for Π to be trusted."""
    Pi: Spread
    """The paper's indicator Π of a peakon."""
    Pi_published: Spread
    """Π as the code of the paper's authors measures it."""
    omega: Spread
    """The paper's indicator ω of breaking."""
    events: dict[str, EventSummary]
    """The statistics of each event, by its name, such as "breaking"."""
    final: dict[str, Spread] = field(default_factory=dict)
    """Every series at the final time, and any other number that a member has."""
    spectrum: Spectrum | None = None
    """The counts and heights of the peakons and antipeakons that the final waves hold."""
    reached_end: int = 0
    """The number of members in `final`. The others failed, or stopped when they broke."""
    doubted: tuple[str, ...] = ()
    """The quantities whose statistics are in doubt."""
    is_one_wave: bool = False
    """Whether one wave is all there is at this strength, so that it has no statistics."""

    def __repr__(self) -> str:
        counts = f"{self.done} done, {self.failed} failed, {self.pending} pending"
        return f"<Summary of strength {self.strength:g}: {counts}>"


@dataclass(frozen=True)
class Failure:
    strength: float
    realisation: int
    time: float
    cells: int
    reason: str
    draw: str = ""
    """The member's random parameters, if there are any."""


@dataclass(frozen=True)
class Summary(Reported):
    """What `parallel-sch report` prints. Values that do not exist are NaN or None."""

    _supported = (
        "strengths failures warnings unchecked finished initial_heights stopped_members to_dict"
    )

    engine: str
    end: float
    cells: tuple[int, ...]
    finished: bool
    """Whether no member is pending."""
    mesh_free: bool
    has_indicators: bool
    """Whether there are Π and ω, which need meshes of two or more sizes."""
    exact: dict[str, float] | None
    """Π, Π as published and ω at strength 0, if constant noise should leave them unchanged.

    They have the error of the meshes, like any others.
    """
    strengths: list[StrengthSummary]
    """The statistics at each strength."""
    failures: list[Failure]
    """The `strength`, `realisation`, `time`, `cells` and `reason` of each member that failed."""
    warnings: list[str] = field(default_factory=list)
    """Reasons to distrust the results, each with its remedy."""
    event_labels: dict[str, str] = field(default_factory=dict)
    initial_heights: list[float] = field(default_factory=list)
    """The heights of the peakons and antipeakons that the initial wave holds."""
    stopped_members: int = 0
    """The number of members that ended when they broke, as particles do by default."""
    doubts: list[AccuracyIssue] = field(default_factory=list)
    """What each warning is about. Those that concern only single paths are here alone."""
    unchecked: list[str] = field(default_factory=list)
    """The signs of a wrong answer that could not be looked for in this file."""
    random_starts: list[str] = field(default_factory=list)
    """What each member draws."""
    shares_path: bool = False
    """Whether all members follow one given path."""
    has_lax_pair: bool = True
    """Whether a wave holds fixed peakons, as it does not with an added term that is no noise."""

    def __repr__(self) -> str:
        done = sum(row.done for row in self.strengths)
        return (
            f"<Summary of {counted(done, 'member')} on {self.engine} to t = {self.end:g}, at "
            f"{counted(len(self.strengths), 'strength')}, with "
            f"{counted(len(self.warnings), 'warning')}>"
        )

    def to_dict(self) -> dict[str, Any]:
        """Convert to plain data for JSON, with None in place of NaN."""
        return without_nan(dataclasses.asdict(self))


def summarise(results: ResultsLike, spectra: bool = True) -> Summary:
    """Work out the counts, medians, probabilities of events and warnings at each strength.

    Without `spectra` each strength's `spectrum` is None, which saves most of the time.
    """
    results = as_results(results)
    with results.held_open():
        return _summary(results, spectra)


def _summary(results: Results, spectra: bool) -> Summary:
    study = results.study
    issues = results.doubts
    ended = stopped(results)
    values = {name: column(results, name) for name in INDICATORS}
    events = event_times(results)
    final = final_values(results)
    courants = [noise_courant(study, xi) for xi in study.noise.strengths]
    strengths = [
        StrengthSummary(
            strength=strength,
            done=int(np.sum(results.status[i] == Status.DONE)),
            failed=int(np.sum(results.status[i] == Status.FAILED)),
            pending=int(np.sum(results.status[i] == Status.PENDING)),
            noise_courant=float(courants[i]),
            Pi_trusted=bool(courants[i] <= TRUSTED_COURANT) if shows_indicators(results) else None,
            Pi=spread_of(values["Pi"][i]),
            Pi_published=spread_of(values["Pi_published"][i]),
            omega=spread_of(values["omega"][i]),
            events=ByName({name: summarise_event(own[i]) for name, own in events.items()}),
            final=ByName({name: _spread(results, name, own[i]) for name, own in final.items()}),
            spectrum=_spectrum(results, i) if spectra else None,
            reached_end=int(np.sum((results.status[i] == Status.DONE) & ~ended[i])),
            is_one_wave=study.noise.realisations == 1 or i == study.deterministic_index,
            doubted=tuple(
                sorted({q for d in issues if strength in d.biased for q in d.quantities})
            ),
        )
        for i, strength in enumerate(study.noise.strengths)
    ]
    heights = waves.initial_heights(study)
    warnings = [issue.text for issue in issues if issue.biased]
    # With no noise there is nothing to compare them with, and in doubtful results they mislead.
    is_reference = study.has_constant_noise and (any(study.noise.strengths) or not warnings)
    is_reference &= not (study.forcing and study.forcing.names & {"x", "strength"})
    return Summary(
        engine=study.solver.engine,
        end=study.time.end,
        cells=study.domain.cells,
        finished=results.finished,
        mesh_free=results.mesh_free,
        has_indicators=shows_indicators(results),
        exact=noiseless_values(results) if is_reference else None,
        strengths=strengths,
        failures=list(_failures(results).values()),
        warnings=warnings,
        event_labels=event_labels(results),
        initial_heights=heights[waves.counted(heights)].tolist(),
        stopped_members=int(np.sum(ended)),
        doubts=issues,
        unchecked=unchecked(results),
        random_starts=_random_starts(results),
        shares_path=study.shares_path,
        has_lax_pair=study.has_lax_pair,
    )


def _spectrum(results: Results, strength: int) -> Spectrum:
    return Spectrum.of(waves.final_heights(results, strength, SPECTRUM_MEMBERS))


def shows_indicators(results: Results) -> bool:
    return has_indicators(results.study) and not results.variables.keys().isdisjoint(INDICATORS)


def _random_starts(results: Results) -> list[str]:
    study = results.study

    def number(value: float | str) -> str:
        return value if isinstance(value, str) else f"{value:g}"

    def law(value: Any) -> str:
        if isinstance(value, str):
            return f"= {value}"
        (kind,) = value.keys() - {BETWEEN}
        text = f"~ {kind}({', '.join(map(number, value[kind]))})"
        if BETWEEN in value:
            text += f" between {' and '.join(map(number, value[BETWEEN]))}"
        return text

    found = [f"{name} {law(study.parameters[name])}" for name in sorted(study.scope.random)]
    if perturbation := study.initial.perturbation:
        found.append(f"a perturbation of size {perturbation.size:g}")
    if study.initial.ensemble:
        found.append(f"a row of {study.initial.ensemble}")
    return found


def noiseless_values(results: Results) -> dict[str, float] | None:
    if (deterministic := results.rows.deterministic_index) is None or not shows_indicators(results):
        return None
    values = {name: float(column(results, name)[deterministic, 0]) for name in INDICATORS}
    return None if math.isnan(values["Pi"]) else values


def _failures(results: Results) -> dict[tuple[int, ...], Failure]:
    if not (results.status == Status.FAILED).any():
        return {}
    times = results["failure_time"]
    cells = results["failure_cells"]
    reasons = results["failure_reason"]
    return {
        (i, j): Failure(
            strength=results.study.noise.strengths[i],
            realisation=j,
            time=float(times[i, j]),
            cells=int(cells[i, j]),
            reason=REASONS[Outcome(reasons[i, j])],
            draw=results.study.starts.describe_realisation(j),
        )
        for i, j in np.argwhere(results.status == Status.FAILED).tolist()
    }


def _spread(results: Results, name: str, values: np.ndarray) -> Spread:
    """Find the Spread of values. Positions are taken round the domain, so may lie outside it."""
    if is_position(results, name.partition("(")[0]):
        values = unwrapping(iter([values]), results.study.domain.length)(values)
    return spread_of(values)


def spread_of(values: np.ndarray) -> Spread:
    values = values[np.isfinite(values)]
    if not len(values):
        return Spread(*[np.nan] * 5)
    return Spread(*np.quantile(values, [0.5, 0.25, 0.75, 0, 1]).tolist())
