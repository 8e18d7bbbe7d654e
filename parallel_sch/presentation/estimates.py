"""An estimate, and the plan for one, laid out for reading."""

import datetime
import math

from parallel_sch.estimation.planning.answer import Estimate
from parallel_sch.estimation.planning.finding import MULTILEVEL, SUBSETS, Finding
from parallel_sch.presentation.layout import cautions, number, paragraph, sections, table
from parallel_sch.wording import counted

# The columns of a table of levels, in order, and how each is written.
_COLUMNS = {
    "route": "d",
    "cells": "d",
    "step": ".3g",
    "members": "d",
    "runs": "d",
    "cost": ".1e",
    "mean": ".4g",
    "error": ".1e",
    "variance": ".1e",
    "kurtosis": ".1f",
    "consistency": ".2f",
    "ratio to the finest": ".3f",
}
_LEGENDS = {
    MULTILEVEL: "The first row is the quantity itself on the coarsest level. Each other row is "
    "the change from the level before. The cost is in nominal seconds for one member.",
    SUBSETS: "Each route by which the rare event can come has independent runs. A coarse run "
    "searches on the first level, and gives a value on all three. A fine run searches on the last. "
    "The cost is in nominal seconds for one run.",
}


def report(found: Estimate, with_levels: bool) -> str:
    limits = [f"{found.absolute:g}"] if found.absolute else []
    limits += [f"{100 * found.relative:g}%"] if found.relative else []
    on_path = " on the given path" if found.study.has_one_path else ""
    heading = (
        f"The estimate of {found.quantity}{on_path} to within {' or '.join(limits)} "
        f"took {counted(max(round(found.core_seconds), 1), 'core-second')}."
    )
    header = ["strength", "value [95% interval]", "sampling error", "allowed for bias", "method"]
    header += ["tolerance"]
    rows = [
        [
            f"{xi:g}",
            own.describe(),
            number(own.sampling_error, ".1e"),
            number(own.bias, ".1e"),
            own.method,
            "met" if own.met else "not met",
        ]
        for xi, own in zip(found.strengths, found.findings, strict=True)
    ]
    parts = [f"{heading}\n{table(header, rows)}"]
    if with_levels:
        findings = zip(found.strengths, found.findings, strict=True)
        parts += [_levels(xi, own) for xi, own in findings if own.levels]
        methods = dict.fromkeys(own.method for own in found.findings if own.levels)
        parts += [paragraph(_LEGENDS[method]) for method in methods]
    return sections(*parts, cautions(found.warnings))


def _levels(strength: float, found: Finding) -> str:
    names = [name for name in _COLUMNS if name in found.levels[0]]
    rows = [[number(row[name], _COLUMNS[name]) for name in names] for row in found.levels]
    lines = [f"Levels at strength {strength:g}", table(names, rows)]
    words = {"alpha": "means fall", "beta": "variances fall", "gamma": "costs grow"}
    known = [key for key in words if math.isfinite(found.rates.get(key, math.nan))]
    if known:
        rates = ", ".join(f"{words[key]} by 2^{found.rates[key]:.2f}" for key in known)
        lines.append(f"Fitted rates: at each level, {rates}.")
    lines += [
        f"Route {row['route']}: {row['fine runs']} fine runs show that the coarse ones miss "
        f"{row['missed']:.1%}, which the answer allows for."
        for row in found.levels
        if row.get("fine runs", 0) > 0
    ]
    first = found.levels[0]
    if (whole := first.get("variance of the quantity", 0)) and whole != first["variance"]:
        lines.append(f"Control variates brought the first row's variance down from {whole:.1e}.")
    if (weight := found.levels[-1].get("weight", 1)) > 1:
        lines.append(f"The last row counts {weight:.2f} times, for what lies between the samples.")
    if own := found.own_level:
        lines.append(
            f"The levels were checked against {own['members']} members at resolution "
            f"{own['cells']} and step {own['step']:.3g}."
        )
    return "\n".join(lines)


def plan(found: Estimate, ranks: int) -> str:
    rows = [
        [
            f"{xi:g}",
            f.describe(),
            f.method,
            str(datetime.timedelta(seconds=math.ceil(f.seconds_left / ranks))),
        ]
        for xi, f in zip(found.strengths, found.findings, strict=True)
    ]
    reasons = [reason for finding in found.findings for reason in finding.reasons]
    note = "A tolerance that calls for finer levels than the pilot's will take longer."
    # Scripts look for this header as it is.
    header = ["strength", "from a pilot", "method", f"time on {ranks} rank(s)"]
    return "\n".join(filter(None, [table(header, rows), note, cautions(reasons)]))
