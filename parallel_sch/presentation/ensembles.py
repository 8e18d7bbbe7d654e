"""The report of one results file, and of several side by side."""

import math
from collections.abc import Iterator, Mapping, Sequence

from parallel_sch.analysis.comparison import labelled, path_note
from parallel_sch.analysis.events import EventSummary
from parallel_sch.analysis.summary import (
    SPECTRUM_MEMBERS,
    Spread,
    StrengthSummary,
    Summary,
    summarise,
)
from parallel_sch.diagnostics.indicators import INDICATORS
from parallel_sch.presentation.layout import (
    cautions,
    number,
    paragraph,
    sections,
    side_by_side,
    table,
)
from parallel_sch.presentation.runs import counts
from parallel_sch.results import Results, Status
from parallel_sch.wording import counted, listed, strength_label, with_interval

STOPPED = (
    'Particles stop when the wave breaks. To go on, use `solver.breaking = "conserve"`, or '
    '"dissipate" to lose the energy of the collision.'
)
_ALIKE = 1e-4  # Quartiles that differ by less than this share of the median are left out.
_FAILURES_LISTED = 20
_FAILURES_IN_SHORT = 1
_MARK = " A value marked ! is in doubt, for the reason below."
_SECONDARY = "mass", "peak_position", "peakon_misfit"
_SPREADS = "Each value is the median over the members, with the quartiles in brackets."
# These describe a peak on the scale of the resolution, so are left to --json and --csv.
_UNPRINTED = "nu", "min_slope", "max_slope", "peak_jump", "peak_width", "spectral_tail"


def of_files(files: Sequence[Results], full: bool) -> str:
    if len(files) > 1:
        by_label = labelled(files)
        summaries = {label: summarise(own, spectra=False) for label, own in by_label.items()}
        return comparison(summaries, path_note(by_label))
    (results,) = files
    contents = f"{counts(results.status)}. A member is one realisation at one strength."
    if results.study.member_count == 1 and (results.status == Status.DONE).all():
        contents = f"one wave, with {strength_label(results.study.noise.strengths[0])}"
    lay_out = full_report if full else report
    return f"{results.path.name}: {contents}\n{lay_out(summarise(results, spectra=full))}"


def report(summary: Summary) -> str:
    """Lay out a summary on one screen, unless the study asks for much."""
    names = [name for name in summary.strengths[0].final if name not in _UNPRINTED]
    if summary.strengths[0].final.keys() >= {*_SECONDARY, "energy"}:  # It has not chosen.
        names = [name for name in names if name not in _SECONDARY]
    names = [name for name in names if not name.startswith(("parameter_", "peak_positions"))]
    if summary.has_indicators:
        names = [name for name in names if name not in ("peak_height", "energy")]
    is_uneven = any(s.failed or s.pending for s in summary.strengths)
    parts = [
        _outcomes(summary, with_counts=is_uneven) if summary.has_indicators or is_uneven else "",
        _events(summary),
        _final(summary, names),
        _failures(summary, _FAILURES_IN_SHORT),
    ]
    notes = "Add `full=True` to a report for every table."
    if summary.warnings:
        notes += _MARK
    if summary.stopped_members:
        notes += f" {STOPPED}"
    ending = [paragraph(notes), cautions(summary.warnings + summary.unchecked)]
    return _heading(summary) + "\n" + sections(*parts, "\n".join(filter(None, ending)))


def full_report(summary: Summary) -> str:
    events = [_event(summary, name) for name in summary.event_labels]
    names = [name for name in summary.strengths[0].final if name not in _UNPRINTED]
    parts = [_heading(summary), _outcomes(summary), _note_on_indicators(summary), *events]
    parts += [_final(summary, names), _spectrum(summary), _failures(summary, _FAILURES_LISTED)]
    notes = [issue.text for issue in summary.doubts] + summary.unchecked
    return sections(*parts, cautions(notes))


def _heading(summary: Summary) -> str:
    heading = (
        f"The {summary.engine} engine ran to t = {summary.end:g} "
        f"at resolution {listed(summary.cells)}."
    )
    if not summary.random_starts:
        return heading
    each = "All follow the one given path, and each" if summary.shares_path else "Each member"
    return heading + "\n" + paragraph(f"{each} draws: {'; '.join(summary.random_starts)}")


def _has_only_waves(summary: Summary) -> bool:
    """Whether no strength has statistics."""
    return all(s.is_one_wave for s in summary.strengths)


def comparison(summaries: Mapping[str, Summary], path_note: str = "") -> str:
    """Lay out a table for each strength, with a column for each file."""
    parts = []
    strengths = {s.strength for summary in summaries.values() for s in summary.strengths}
    for strength in sorted(strengths):
        columns = {
            label: dict(_figures(summary, s))
            for label, summary in summaries.items()
            for s in summary.strengths
            if s.strength == strength
        }
        names = dict.fromkeys(name for column in columns.values() for name in column)
        rows = [[name, *(column.get(name, "-") for column in columns.values())] for name in names]
        parts.append(table([strength_label(strength), *columns], rows, has_labels=True))
    labels: dict[str, list[str]] = {}
    for label, summary in summaries.items():
        for warning in summary.warnings + summary.unchecked:
            labels.setdefault(warning, []).append(label)
    issues = [f"{'; '.join(own)}: {warning}" for warning, own in labels.items()]
    mark = _MARK if issues else ""
    spreads = "" if all(map(_has_only_waves, summaries.values())) else _SPREADS
    note = f"Series are taken at the end, at the finest resolution. {spreads}".strip() + mark
    return sections(*parts, paragraph(f"{note} {path_note}"), cautions(issues))


def _figures(summary: Summary, s: StrengthSummary) -> Iterator[tuple[str, str]]:
    yield "done, failed, pending", f"{s.done}, {s.failed}, {s.pending}"
    if summary.has_indicators:
        for name in INDICATORS:
            yield name, _marked(s, name, _spread(getattr(s, name)))
    for name, event in s.events.items():
        key = f"{name}_time"
        if not s.is_one_wave:
            chance = _marked(s, key, _probability(event))
            yield f"chance that {summary.event_labels[name]}", chance
        yield key if s.is_one_wave else f"median {key}", _marked(s, key, _times(summary, event)[1])
    if not s.is_one_wave:
        yield "members still running at the end", str(s.reached_end)
    for name, spread in s.final.items():
        if name not in _UNPRINTED:
            yield name, _marked(s, name, _spread(spread))


def _marked(s: StrengthSummary, quantity: str, text: str) -> str:
    return text + ("!" if quantity.partition("(")[0] in s.doubted and text != "-" else " ")


def _events(summary: Summary) -> str:
    """Lay out a column for each event. One wave has a time, and no chance."""
    columns = {}
    for name, label in summary.event_labels.items():
        key = f"{name}_time"
        times = [_marked(s, key, _times(summary, s.events[name])[1]) for s in summary.strengths]
        width = max(map(len, times))
        columns[key] = [f"{label} "] + [
            time if s.is_one_wave else f"{_probability(s.events[name])}  {time:>{width}}"
            for s, time in zip(summary.strengths, times, strict=True)
        ]
    title = f"The chance of each event by t = {summary.end:g} [95% interval], and its median time"
    if _has_only_waves(summary):
        title = "The time of each event"
    return f"{title}\n{_tables(summary, columns, subtitled=True)}" if columns else ""


def _tables(summary: Summary, columns: Mapping[str, list[str]], subtitled: bool = False) -> str:
    """Lay out columns beside the strengths. If `subtitled`, each begins with its meaning."""
    strengths = ["strength", *[""] * subtitled, *(f"{s.strength:g}" for s in summary.strengths)]
    is_one_wave = _has_only_waves(summary) and len(summary.strengths) == 1
    headed = [[f"{name} ", *cells] for name, cells in columns.items()]
    return "\n".join(side_by_side([] if is_one_wave else [strengths], headed))


def _of_spreads(summary: Summary) -> str:
    return "" if _has_only_waves(summary) else ": the median [quartiles]"


def _outcomes(summary: Summary, with_counts: bool = True) -> str:
    tallies = ["done", "failed", "pending"] if with_counts else []
    header = ["strength", *tallies]
    rows = [
        [f"{s.strength:g}", *(str(getattr(s, name)) for name in tallies)] for s in summary.strengths
    ]
    if not summary.has_indicators:
        return table(header, rows)

    for row, s in zip(rows, summary.strengths, strict=True):
        row += [_marked(s, name, _spread(getattr(s, name))) for name in INDICATORS]
        row.append(f"{s.noise_courant:.2g}")
    title = paragraph(
        f"The paper's indicators{_of_spreads(summary)}. Pi < 0 points to a peakon, and omega > 0 "
        "to breaking. Courant is how many cells the noise typically moves the wave in a step."
    )
    return f"{title}\n{table([*header, *INDICATORS, 'Courant'], rows)}"


def _note_on_indicators(summary: Summary) -> str:
    if not summary.has_indicators:
        return "The paper's indicators Pi and omega are absent, as they need two or more meshes."
    if not (summary.exact and len(summary.strengths) > 1):
        return ""
    values = ", ".join(f"{name} = {_short(value)}" for name, value in summary.exact.items())
    return paragraph(
        "Constant noise only translates the wave, so every strength should have the values of "
        f"strength 0: {values}. Any departure from them is discretisation error."
    )


def _event(summary: Summary, name: str) -> str:
    has_statistics = not _has_only_waves(summary)
    header = ["seen", "unknown", "chance [95%]", "time quartiles"] if has_statistics else ["time"]
    compared = len(summary.cells) > 1
    rows = []
    for s in summary.strengths:
        event = s.events[name]
        times = _times(summary, event)
        chance = "-" if s.is_one_wave else _marked(s, f"{name}_time", _probability(event))
        time = _marked(s, f"{name}_time", times[1] if s.is_one_wave else ", ".join(times))
        statistics = [f"{event.seen}/{event.members}", str(event.unknown), chance]
        row = [f"{s.strength:g}", *(statistics if has_statistics else []), time]
        gaps = (number(gap, ".2g") for gap in (event.median_time_gap, event.largest_time_gap))
        rows.append([*row, str(event.split_verdicts), ", ".join(gaps)] if compared else row)
    title = f"{name}_time: {summary.event_labels[name]} by t = {summary.end:g}"
    title += f", at resolution {max(summary.cells)}"
    if compared:
        title += f"; the last two columns compare it with {sorted(summary.cells)[-2]}"
        header += ["disagree", "time gap (median, max)"]
    lines = [paragraph(title), table(["strength", *header], rows)]
    if broke := sum(s.events[name].broke_first for s in summary.strengths):
        lines.append(f"{counted(broke, 'member')} stopped on breaking, without this event.")
    if name == "breaking" and summary.stopped_members:
        lines.append(paragraph(STOPPED))
    went_on = summary.mesh_free and not summary.stopped_members
    if (
        name == "formation"
        and went_on
        and any(s.events["breaking"].seen for s in summary.strengths)
    ):
        lines.append("Breaking narrows a peak too, so use peakon_time to tell a peakon.")
    return "\n".join(lines)


def _final(summary: Summary, names: list[str]) -> str:
    columns = {n: [_marked(s, n, _spread(s.final[n])) for s in summary.strengths] for n in names}
    columns = {name: cells for name, cells in columns.items() if set(cells) != {"- "}}
    if columns and any(s.reached_end < s.done + s.failed for s in summary.strengths):
        running = [f"{s.reached_end} of {s.done + s.failed} " for s in summary.strengths]
        columns = {"members still running": running} | columns
    title = f"Values at t = {summary.end:g}{_of_spreads(summary)}"
    return f"{title}\n{_tables(summary, columns)}" if columns else ""


def _spectrum(summary: Summary) -> str:
    start = ", ".join(f"{height:.5g}" for height in summary.initial_heights) or "none"
    lines = []
    if summary.has_lax_pair and not summary.random_starts:
        lines.append(paragraph(f"Heights of the peakons that the wave holds at the start: {start}"))
    rows = [
        [f"{s.strength:g}"]
        + [_marked(s, "u", _spread(y)) for y in (x.peakons, x.antipeakons, x.tallest, x.deepest)]
        for s in summary.strengths
        if (x := s.spectrum) and x.members
    ]
    if rows:
        lines.append(f"Peakons held at the end, in up to {SPECTRUM_MEMBERS} members a strength")
        lines.append(table(["strength", "peakons", "antipeakons", "tallest", "deepest"], rows))
    return "\n".join(lines)


def _failures(summary: Summary, most: int) -> str:
    lines = []
    for f in summary.failures[:most]:
        draw = f" ({f.draw})" if f.draw else ""
        lines.append(
            f"Failed: strength {f.strength:g}, realisation {f.realisation}, at t = {f.time:g} "
            f"with {f.cells} cells: {f.reason}{draw}"
        )
    if len(summary.failures) > most:
        lines.append(
            f"... and {len(summary.failures) - most} more, which the table of members lists"
        )
    return "\n".join(lines)


def _probability(event: EventSummary) -> str:
    if math.isnan(event.probability):
        return "-"
    return with_interval(event.probability, *event.interval)


def _times(summary: Summary, event: EventSummary) -> list[str]:
    """Write the quartiles of an event's time."""
    never = f"not by {summary.end:g}"
    if event.broke_first:
        never = "broke first"
    elif event.members == event.unknown:
        never = "-"
    return [number(time, ".4g", never) for time in event.quartiles]


def _spread(spread: Spread) -> str:
    if math.isnan(spread.median):
        return "-"
    if spread.upper_quartile - spread.lower_quartile <= _ALIKE * abs(spread.median):
        return _short(spread.median)
    return with_interval(spread.median, spread.lower_quartile, spread.upper_quartile)


def _short(value: float) -> str:
    return format(value, ".2f" if 10 <= abs(value) < 1e5 else "z.4g")
