"""An estimate, and the plan for one, laid out for reading."""

import datetime
import math

from parallel_sch.cli.text import cautions, number, table
from parallel_sch.estimation.answer import Estimate, describe


def report(found: Estimate, with_levels: bool) -> str:
    limits = [f"{found.absolute:g}"] if found.absolute else []
    limits += [f"{100 * found.relative:g}%"] if found.relative else []
    heading = f"{found.quantity}, to within {' or '.join(limits)}"
    heading += f", in {found.core_seconds:.0f} core-seconds"
    rows = [
        [f"{xi:g}", describe(f), number(f.bias, ".1e"), f.method, "met" if f.met else "not met"]
        for xi, f in zip(found.strengths, found.findings, strict=True)
    ]
    parts = [
        f"{heading}\n" + table(["strength", "value [95%]", "allowed for bias", "method", ""], rows)
    ]
    for xi, finding in zip(found.strengths, found.findings, strict=True):
        if with_levels and finding.levels:
            names = list(finding.levels[0])
            rows = [
                [f"{row[n]}" if isinstance(row[n], int) else f"{row[n]:.4g}" for n in names]
                for row in finding.levels
            ]
            note = ": the coarsest, then each change" if finding.method == "multilevel" else ""
            parts.append(f"Levels at strength {xi:g}{note}\n{table(names, rows)}")
    return "\n\n".join(filter(None, [*parts, cautions(found.warnings)]))


def plan(found: Estimate, ranks: int) -> str:
    rows = [
        [
            f"{xi:g}",
            describe(f),
            f.method,
            str(datetime.timedelta(seconds=math.ceil(f.seconds_left / ranks))),
        ]
        for xi, f in zip(found.strengths, found.findings, strict=True)
    ]
    reasons = [reason for finding in found.findings for reason in finding.reasons]
    note = "A tolerance that calls for finer levels than the pilot's will take longer."
    header = ["strength", "from a pilot", "method", f"time on {ranks} rank(s)"]
    return "\n".join(filter(None, [table(header, rows), note, cautions(reasons)]))
