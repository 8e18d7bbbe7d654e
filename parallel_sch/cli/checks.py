"""A check, laid out for reading."""

import math

from parallel_sch.cli.text import cautions, number, paragraph, table
from parallel_sch.experiments.check.verdict import Check, Refinement, verdict
from parallel_sch.trust import listed
from parallel_sch.trust.sign import NOISE_STEP
from parallel_sch.trust.wording import percent


def report(found: Check) -> str:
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
        f"The {found.engine} engine ran {members} member(s) at resolution {found.cells}, and again "
        f"with half {halved} and with twice the resolution. The table gives the largest relative "
        f"error in u from each cause.{_what_was_judged(found)}{_second_opinion(found)}"
    )
    conclusion = (
        f"Verdict: {verdict(found.trusted)} to {100 * found.tolerance:g}%. Single paths are "
        f"{verdict(found.paths_trusted)}, and statistics are {verdict(found.statistics_trusted)}."
    )
    notes = paragraph(" ".join(filter(None, (_orders(found), _suggestion(found), _areas(found)))))
    parts = title, table(header, rows), notes, cautions(found.warnings), conclusion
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
    if found.refinement is Refinement.NOT_NEEDED:
        return ""
    if found.refinement is Refinement.NO_USE:
        return "The error cannot be shown to fall, so no step or resolution can be suggested."
    is_all = len(found.suggested_for) == len(found.strengths)
    where = "" if is_all else f" at strength {listed(found.suggested_for)}"
    steps = f"time.step = {found.suggested_step:.15g}"
    if not math.isnan(found.suggested_noise_step):
        steps += f", noise.step = {found.suggested_noise_step:.15g}"
    return (
        f"For single paths to meet the tolerance{where}, try {steps} and "
        f"domain.cells = {found.suggested_cells:.0f}."
    )


def _areas(found: Check) -> str:
    advice = found.with_areas
    if advice is None:
        return ""
    engine = "" if advice.engine == found.engine else f" on the {advice.engine} engine"
    return (
        f"Paths converge faster with noise.areas = true{engine}. At strength "
        f"{listed(advice.strengths)}, try that with time.step = {advice.step:.15g} and "
        f"noise.step = {advice.noise_step:.15g}, which leaves an error of about "
        f"{percent(advice.noise_step_error)} from the path inside each noise step."
    )
