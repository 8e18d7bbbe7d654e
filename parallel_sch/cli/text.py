"""Reports and plans, laid out for reading."""

from __future__ import annotations

import collections
import datetime
import itertools
import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from parallel_sch.analysis.summary import INDICATORS, TRUSTED_COURANT, Spread, Summary
from parallel_sch.results import Results, Status
from parallel_sch.study import Study

if TYPE_CHECKING:
    from parallel_sch.ensemble.estimate import Plan

_EVENTS = {"formation": "Peakon formation", "breaking": "Wave breaking"}
_FAILURES_LISTED = 20


def counts(status: np.ndarray) -> str:
    pending, done, failed = (np.sum(status == value) for value in Status)
    tally = f"{done} members done, {failed} failed"
    return f"unfinished, {tally}, {pending} pending" if pending else tally


def report(summary: Summary) -> str:
    heading = f"Engine {summary.engine}, cells {_list(summary.cells)}, t to {summary.end:g}"
    events = [_event(summary, name) for name in summary.strengths[0].events]
    return "\n\n".join(filter(None, [heading, *_outcomes(summary), *events, _failures(summary)]))


def missing(results: Results) -> str:
    lines = ["Missing members:"]
    for strength, row in zip(results.study.noise.strengths, results.status, strict=True):
        if pending := np.flatnonzero(row == Status.PENDING).tolist():
            lines.append(f"  strength {strength:g}: realisations {_ranges(pending)}")
    return "\n".join(lines)


def plan(study: Study, plan: Plan) -> str:
    noise, clock = study.noise, study.clock
    sizes = collections.Counter(len(batch) for batch in plan.batches)
    teams = "; ".join(
        f"{team.ranks} rank(s) {'on ' + '+'.join(map(str, team.cells)) if team.cells else 'idle'}"
        for team in plan.teams
    )
    idle = max(0, plan.groups - len(plan.batches))
    lines = {
        "Engine": study.solver.engine,
        "Members": f"{len(plan.members)} to compute of {len(study.members)}: strengths "
        f"{_list(noise.strengths)}; {noise.realisations} realisation(s)",
        "Each member": f"cells {_list(study.domain.cells)}; {clock.steps} steps; "
        f"{len(clock.sample_steps)} samples; {len(clock.snapshot_steps)} snapshot(s)",
        "Groups": f"{plan.groups}{f' ({idle} idle)' if idle else ''}, each with {teams}",
        "Batches": ", ".join(f"{count} of {size}" for size, count in sizes.items()) or "none",
        "File size": f"{plan.file_bytes / 1e6:,.1f} MB",
        "Estimated time": f"{datetime.timedelta(seconds=math.ceil(plan.seconds))}, "
        "plus start-up, from a short calibration on this core",
    }
    return "\n".join(f"{name + ':':<16}{text}" for name, text in lines.items())


def _outcomes(summary: Summary) -> list[str]:
    header = ["strength", "done", "failed", "pending"]
    rows = [
        [f"{s.strength:g}", *map(str, (s.done, s.failed, s.pending))] for s in summary.strengths
    ]
    if not summary.has_indicators:
        return [_table(header, rows), "Pi and omega need meshes of two or more sizes."]

    for row, s in zip(rows, summary.strengths, strict=True):
        row += [_spread(getattr(s, name)) for name in INDICATORS]
        row.append(f"{s.noise_courant:.2g}{' ' if s.Pi_trusted else '!'}")
    notes = ["Values are the median [lower quartile, upper quartile]."]
    if summary.exact:
        exact = ", ".join(f"{name} = {value:.2f}" for name, value in summary.exact.items())
        notes.append(
            "Constant noise only translates the wave, so strength 0 gives the exact answer for "
            f"every strength: {exact}. Any departure from it is discretisation error."
        )
    if doubtful := [s.strength for s in summary.strengths if not s.Pi_trusted]:
        notes.append(
            f"! Pi cannot be trusted at strength {_list(doubtful)}: the noise Courant number is "
            f"over {TRUSTED_COURANT}, so the scheme's dispersion smears the peak. Use a smaller "
            "time.step, or the particles engine."
        )
    table = _table([*header, *INDICATORS, "Courant"], rows)
    return [table, "\n".join(textwrap.fill(note, 100) for note in notes)]


def _event(summary: Summary, name: str) -> str:
    header = ["strength", "seen", "unknown", "probability [95%]", "time quartiles"]
    compared = len(summary.cells) > 1
    rows = []
    for s in summary.strengths:
        event = s.events[name]
        late = (
            f">{summary.end:g}" if event.members > event.unknown and not event.broke_first else "-"
        )
        low, high = (_number(end, ".3f") for end in event.interval)
        row = [
            f"{s.strength:g}",
            f"{event.seen}/{event.members}",
            str(event.unknown),
            f"{_number(event.probability, '.3f')} [{low}, {high}]",
            ", ".join(_number(time, ".4g", late) for time in event.quartiles),
        ]
        gaps = ", ".join(
            _number(gap, ".2g") for gap in (event.median_time_gap, event.largest_time_gap)
        )
        rows.append([*row, str(event.split_verdicts), gaps] if compared else row)
    title = f"{_EVENTS[name]} by t = {summary.end:g}, at resolution {max(summary.cells)}"
    if compared:
        title += f"; the last two columns compare it with {sorted(summary.cells)[-2]}"
        header += ["disagree", "time gap (median, max)"]
    lines = [title, _table(header, rows)]
    if broke := sum(s.events[name].broke_first for s in summary.strengths):
        lines.append(f"{broke} member(s) broke first and end there, so count as not seen.")
    if not summary.mesh_free:
        lines.append(
            "A mesh's ripples and smearing shift these times; the particles engine has neither."
        )
    return "\n".join(lines)


def _failures(summary: Summary) -> str:
    lines = [
        f"Failed: strength {f.strength:g}, realisation {f.realisation}, at t = {f.time:g} "
        f"with {f.cells} cells: {f.reason}"
        for f in summary.failures[:_FAILURES_LISTED]
    ]
    if len(summary.failures) > _FAILURES_LISTED:
        lines.append(
            f"... and {len(summary.failures) - _FAILURES_LISTED} more: --csv lists them all"
        )
    return "\n".join(lines)


def _table(header: list[str], rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in [header, *rows])


def _spread(spread: Spread) -> str:
    if math.isnan(spread.median):
        return "-"
    if spread.minimum == spread.maximum:
        return f"{spread.median:.2f}"
    return f"{spread.median:.2f} [{spread.lower_quartile:.1f}, {spread.upper_quartile:.1f}]"


def _number(value: float, style: str, otherwise: str = "-") -> str:
    return otherwise if math.isnan(value) else format(value, style)


def _list(values: Sequence[float]) -> str:
    return ", ".join(f"{value:.10g}" for value in values)


def _ranges(numbers: list[int]) -> str:
    """0-3, 7, 9-10"""
    runs = (list(run) for _, run in itertools.groupby(enumerate(numbers), lambda x: x[1] - x[0]))
    return ", ".join(f"{r[0][1]}-{r[-1][1]}" if len(r) > 1 else str(r[0][1]) for r in runs)
