"""A solution, laid out for reading."""

import math

from parallel_sch.diagnostics import Derived, declared
from parallel_sch.engines.catalogue import method_of
from parallel_sch.presentation.ensembles import STOPPED
from parallel_sch.presentation.layout import cautions, number, paragraph, sections, table
from parallel_sch.results.format.variables import BROKEN
from parallel_sch.simulation.single import Solution
from parallel_sch.wording import member_label

_VALUES = "energy", "mass", "peak_height", "peak_position"


def report(solution: Solution) -> str:
    study = solution.study
    assert study is not None
    member = member_label(study.noise.strengths[0], solution.realisation, study.starts.is_random)
    draws = ", ".join(f"{name} = {value:.6g}" for name, value in solution.parameters.items())
    heading = (
        f"One wave: {member}{f', with {draws}' if draws else ''}. The {study.solver.engine} engine "
        f"ran to t = {study.time.end:g} at resolution {study.domain.cells[0]}."
    )

    has_stopped = study.solver.stops_at_breaking and not math.isnan(solution.breaking_time)
    never = (
        "not before it ended" if has_stopped or solution.failure else f"not by {study.time.end:g}"
    )
    labels = {"breaking_time": BROKEN} if method_of(study).follows_breaking else {}
    labels |= {own.name: own.event for own in declared(study, Derived) if own.event}
    times = {**solution.event_times, "breaking_time": solution.breaking_time}
    events = [[f"{n}: {labels[n]}", number(times[n], ".4g", never)] for n in sorted(labels)]

    series = solution.diagnostics
    names = [name for name in series if name in _VALUES or name.startswith("integral_")]
    values = [[name, *(number(value, ".4g") for value in series[name][[0, -1]])] for name in names]
    return sections(
        paragraph(heading),
        table(["event", "time"], events, has_labels=True),
        table(["value", "at the start", "at the end"], values, has_labels=True) if values else "",
        paragraph(STOPPED) if has_stopped else "",
        paragraph(f"Failed: {solution.failure}") if solution.failure else "",
        cautions(solution.warnings),
    )
