"""A check, laid out for reading."""

import math

from parallel_sch.experiments.check.verdict import Check
from parallel_sch.presentation.layout import cautions, number, paragraph, sections, table
from parallel_sch.trust.sign import NOISE_STEP
from parallel_sch.wording import counted, listed


def report(found: Check, remedy: str) -> str:
    """Give the verdict, then the `remedy` as it is to be pasted, and then the evidence."""
    findings = found.warnings
    if found.remedy:  # The advice of each doubt would be its rival.
        findings = [
            doubt.text.replace(doubt.advice, "").replace("  ", " ") for doubt in found.doubts
        ]
    return sections(
        paragraph(f"Verdict: {_verdict(found)}. {_about_the_remedy(found)}".strip()),
        f"    {remedy}" if found.remedy else "",
        cautions(findings),
        _measurements(found),
    )


def _verdict(found: Check) -> str:
    tolerance = f"{100 * found.tolerance:g}%"
    wrong = [row.strength for row in found.strengths if not row.statistics_trusted]
    rough = [r.strength for r in found.strengths if r.statistics_trusted and not r.paths_trusted]

    def at(strengths: list[float]) -> str:
        return "" if len(strengths) == len(found.strengths) else f" at strength {listed(strengths)}"

    if found.trusted:
        return f"the results are trusted to {tolerance}"
    if not wrong:
        return f"statistics are trusted to {tolerance}, but single paths{at(rough)} are not"
    also = f", and single paths{at(rough)} are not either" if rough else ""
    return f"the results{at(wrong)} are not trusted to {tolerance}{also}"


def _about_the_remedy(found: Check) -> str:
    if found.trusted:
        return ""
    if not found.remedy:
        return "No one change was found that removes every doubt."
    if found.remedy_was_tried:
        return "This change was tried, and it removes every doubt:"
    return "This change should help. It was too slow to try, so check again with it:"


def _measurements(found: Check) -> str:
    has_areas = NOISE_STEP in found.strengths[0].errors
    header = ["strength", "step", "noise step"] if has_areas else ["strength", "step"]
    header += ["resolution", "energy drift"]
    header += [f"vs {found.second_engine or 'other engine'}", "largest other error"]
    header += ["paths", "statistics"]
    rows = []
    for row in found.strengths:
        errors = [row.step_error, row.noise_step_error] if has_areas else [row.step_error]
        errors += row.mesh_error, row.energy_drift, row.engine_distance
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
    halved = "the step, with half the noise step" if has_areas else "the step"
    title = paragraph(
        f"The {found.engine} engine ran {counted(members, 'member')} at resolution {found.cells}, "
        f"and again with half {halved} and with twice the resolution. The table gives the largest "
        f"relative error in u from each cause.{_what_was_judged(found)}{_second_opinion(found)}"
    )
    return sections(title, table(header, rows), paragraph(_orders(found)))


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
        text += (
            f" solver.petsc ({options}) was tried there for {counted(found.option_steps, 'step')}."
        )
    elif options:
        text += f" solver.petsc ({options}) was not tried, as Firedrake is not installed here."
    return text
