"""Tables, plans and checks, laid out for reading."""

from __future__ import annotations

import collections
import datetime
import itertools
import math
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from parallel_sch.analysis.cautions import listed
from parallel_sch.diagnostics.trust import TOLERANCE
from parallel_sch.results import Results, Status
from parallel_sch.study import Study

if TYPE_CHECKING:
    from parallel_sch.ensemble.estimate import Plan
    from parallel_sch.experiments.check import Check

_WIDTH = 100


def counts(status: np.ndarray) -> str:
    pending, done, failed = (np.sum(status == value) for value in Status)
    tally = f"{done} members done, {failed} failed"
    return f"unfinished, {tally}, {pending} pending" if pending else tally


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
        f"{listed(noise.strengths)}; {noise.realisations} realisation(s)",
        "Each member": f"cells {listed(study.domain.cells)}; {clock.steps} steps; "
        f"{len(clock.sample_steps)} samples; {len(clock.snapshot_steps)} snapshot(s)",
        "Groups": f"{plan.groups}{f' ({idle} idle)' if idle else ''}, each with {teams}",
        "Batches": ", ".join(f"{count} of {size}" for size, count in sizes.items()) or "none",
        "File size": f"{plan.file_bytes / 1e6:,.1f} MB",
        "Estimated time": f"{datetime.timedelta(seconds=math.ceil(plan.seconds))}, "
        "plus start-up, from a short calibration on this core",
    }
    return "\n".join(f"{name + ':':<16}{text}" for name, text in lines.items())


def check(found: Check) -> str:
    header = ["strength", "members", "step", "resolution", "energy drift"]
    header.append(f"from {found.second_engine}" if found.second_engine else "second engine")
    rows = [
        [f"{row.strength:g}", str(row.members), *(number(error, ".1e") for error in errors)]
        for row in found.strengths
        for errors in [(row.step_error, row.mesh_error, row.energy_drift, row.engine_distance)]
    ]
    title = (
        f"Engine {found.engine} at resolution {found.cells}: the largest relative errors in u, in "
        "L2, from halving the step and doubling the resolution on the same paths"
    )
    if found.engine == "particles":
        title += (
            ". The distance from a mesh is taken before breaking. It holds the mesh's own error, "
            "so the verdict leaves it out"
        )
    verdict = f"Verdict: trusted. Every error is under {TOLERANCE:.0%}."
    if not found.trusted:
        verdict = f"{cautions(found.warnings)}\n\nVerdict: not trusted."
    return "\n\n".join([paragraph(title), table(header, rows), verdict])


def table(header: list[str], rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in [header, *rows])


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def cautions(warnings: Iterable[str]) -> str:
    return "\n".join(paragraph(f"! {warning}", "  ") for warning in warnings)


def number(value: float, style: str, otherwise: str = "-") -> str:
    return otherwise if math.isnan(value) else format(value, style)


def _ranges(numbers: list[int]) -> str:
    """0-3, 7, 9-10"""
    runs = (list(run) for _, run in itertools.groupby(enumerate(numbers), lambda x: x[1] - x[0]))
    return ", ".join(f"{r[0][1]}-{r[-1][1]}" if len(r) > 1 else str(r[0][1]) for r in runs)
