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

from parallel_sch.results import Results, Status
from parallel_sch.study import Study
from parallel_sch.trust import listed

if TYPE_CHECKING:
    from parallel_sch.ensemble.dry_run import Plan
    from parallel_sch.experiments.check import Check

_WIDTH = 100


def counts(status: np.ndarray) -> str:
    pending, done, failed = (np.sum(status == value) for value in Status)
    tally = f"{done} {'member' if done == 1 else 'members'} done, {failed} failed"
    return f"unfinished, {tally}, {pending} pending" if pending else tally


def missing(results: Results) -> str:
    lines = ["Missing members:"]
    for strength, row in zip(results.study.noise.strengths, results.status, strict=True):
        if pending := np.flatnonzero(row == Status.PENDING).tolist():
            lines.append(f"  strength {strength:g}: realisations {_ranges(pending)}")
    return "\n".join(lines)


def plan(study: Study, plan: Plan) -> str:
    noise, clock = study.noise, study.clock
    sizes = collections.Counter(plan.batches)
    teams = "; ".join(
        f"{team.ranks} rank(s) on resolution {'+'.join(map(str, team.cells))}"
        if team.cells
        else f"{team.ranks} rank(s) idle"
        for team in plan.teams
    )
    idle = max(0, plan.groups - len(plan.batches))
    lines = {
        "Engine": study.solver.engine,
        "Members": f"{plan.members} of {study.member_count} to compute, from "
        f"{noise.realisations} realisation(s) at strength {listed(noise.strengths)}",
        "Each member": f"{clock.steps} steps, {len(clock.sample_steps)} samples and "
        f"{len(clock.snapshot_steps)} snapshot(s), at resolution {listed(study.domain.cells)}",
        "Groups": f"{plan.groups}{f' ({idle} idle)' if idle else ''}, each with {teams}",
        "Batches": ", ".join(f"{count} of {size} member(s)" for size, count in sizes.items())
        or "none",
        "File size": f"{plan.file_bytes / 1e6:,.1f} MB",
        "Estimated time": f"{datetime.timedelta(seconds=math.ceil(plan.seconds))}, "
        "plus start-up, from a short calibration on this core",
    }
    return "\n".join(f"{name + ':':<16}{text}" for name, text in lines.items())


def check(found: Check) -> str:
    header = ["strength", "step", "resolution", "energy drift"]
    header += [f"vs {found.second_engine or 'other engine'}", "largest other error"]
    header += ["paths", "statistics"]
    rows = []
    for row in found.strengths:
        errors = row.step_error, row.mesh_error, row.energy_drift, row.engine_distance
        others = [
            (e, name) for own in row.errors.values() for name, e in own.items() if name != "u"
        ]
        error, name = max((pair for pair in others if pair[0] > 0), default=(0, ""))
        cells = [f"{row.strength:g}", *(number(e, ".1e") for e in errors)]
        verdicts = (
            "ok" if holds else "doubted" for holds in (row.paths_trusted, row.statistics_trusted)
        )
        rows.append([*cells, f"{error:.1e} in {name}" if name else "-", *verdicts])
    members = sum(row.members for row in found.strengths)
    title = paragraph(
        f"The {found.engine} engine ran {members} member(s) at resolution {found.cells}, and again "
        "with half the step and with twice the resolution. The table gives the largest relative "
        f"error in u from each cause.{_what_was_judged(found)}{_second_opinion(found)}"
    )
    paths, statistics = (
        "" if holds else "not " for holds in (found.paths_trusted, found.statistics_trusted)
    )
    verdict = (
        f"Verdict: {'' if found.trusted else 'not '}trusted to {100 * found.tolerance:g}%. "
        f"Single paths are {paths}trusted, and statistics are {statistics}trusted."
    )
    notes = paragraph(f"{_orders(found)} {_suggestion(found)}".strip())
    parts = title, table(header, rows), notes, cautions(found.warnings), verdict
    return "\n\n".join(filter(None, parts))


def _second_opinion(found: Check) -> str:
    if not found.second_engine or found.second_converged:
        return ""
    return (
        f" The {found.second_engine} engine was tried as a second opinion. It did not converge "
        "everywhere, and is ignored where it did not."
    )


def _orders(found: Check) -> str:
    orders = {"step": found.step_order, "resolution": found.resolution_order}
    if any(row.strength for row in found.strengths):
        del orders["step"]  # From a few noisy paths it is uncertain by about 1.
    known = [f"{p:.1f} in the {name}" for name, p in orders.items() if not math.isnan(p)]
    return f"The observed order of convergence is {' and '.join(known)}." if known else ""


def _what_was_judged(found: Check) -> str:
    options = ", ".join(f"{name} = {value}" for name, value in found.petsc_options.items())
    if found.study_engine == found.engine:
        return f" It ran with solver.petsc: {options}." if options else ""
    text = f" It stands in for {found.study_engine}, which solves the same equations."
    if options and found.option_steps:
        text += f" solver.petsc ({options}) was tried there for {found.option_steps} step(s)."
    elif options:
        text += f" solver.petsc ({options}) was not tried, as Firedrake is not installed here."
    return text


def _suggestion(found: Check) -> str:
    signs = {issue.sign for issue in found.doubts}
    if not signs & {"step", "resolution"}:
        return ""
    if "broken on a mesh" in signs or math.isnan(found.suggested_step * found.suggested_cells):
        return "The error cannot be shown to fall, so no step or resolution can be suggested."
    is_all = len(found.suggested_for) == len(found.strengths)
    where = "" if is_all else f" at strength {listed(found.suggested_for)}"
    return (
        f"For single paths to meet the tolerance{where}, try "
        f"time.step = {found.suggested_step:.10g} and domain.cells = {found.suggested_cells:.0f}."
    )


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
