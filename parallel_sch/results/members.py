"""What each member came to, as one number in each of some columns."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from parallel_sch.diagnostics.indicators import INDICATORS
from parallel_sch.errors import AccuracyWarning
from parallel_sch.model.outcome import REASONS, Outcome
from parallel_sch.results.accuracy import doubts_of_members
from parallel_sch.results.format.records import Status, without_nan
from parallel_sch.results.format.variables import in_group
from parallel_sch.results.reader import Results


def as_dataframe(results: Results) -> Any:
    import pandas

    with results.held_open():
        frame = pandas.DataFrame(member_table(results)).astype({"failure_cells": float})
        frame.attrs["warnings"] = doubts_of_members(results)
    for doubt in frame.attrs["warnings"]:
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)
    return frame


def member_rows(results: Results) -> Iterator[dict[str, Any]]:
    """List the rows of the `member_table`, with None in place of NaN."""
    with results.held_open():
        table = member_table(results)
    for row in zip(*table.values(), strict=True):
        yield without_nan(dict(zip(table, row, strict=True)))


def member_table(results: Results) -> dict[str, np.ndarray]:
    """Make columns with an entry for each strength and realisation, at the finest resolution."""
    strengths, realisations = np.indices(results.status.shape)
    statuses = np.array([status.name.lower() for status in sorted(Status)], object)
    columns = {
        "strength": np.array(results.study.noise.strengths)[strengths],
        "realisation": realisations,
        "status": statuses[results.status],
    }
    first = *INDICATORS, "formation_time", "breaking_time"
    columns |= {name: column(results, name) for name in first} | _failures(results)

    # Scripts may rely on the places of the columns, so newer ones come last.
    events = {f"{name}_time" for name in event_labels(results)} - columns.keys()
    columns |= {name: column(results, name) for name in sorted(events)} | final_values(results)
    return {name: values.ravel() for name, values in columns.items()}


def event_labels(results: Results) -> dict[str, str]:
    """What has happened at each event that the file has the times of."""
    variables = sorted(results.variables.items())
    return {name.removesuffix("_time"): v.event for name, v in variables if v.event}


def column(results: Results, name: str) -> np.ndarray:
    """One number for each member, at the finest resolution. NaN if the file does not keep it."""
    if name not in results.variables:
        return np.broadcast_to(np.nan, results.status.shape)
    finest = int(np.argmax(results.study.domain.cells))
    return results[name][..., finest] if results.variables[name].is_by_cells else results[name]


def _failures(results: Results) -> dict[str, np.ndarray]:
    has_failed = results.status == Status.FAILED
    cells, reasons = np.full((2, *has_failed.shape), None)
    cells[has_failed] = results["failure_cells"][has_failed].astype(int).tolist()
    reasons[has_failed] = [REASONS[Outcome(n)] for n in results["failure_reason"][has_failed]]
    times = np.where(has_failed, results["failure_time"], np.nan)
    return {"failure_time": times, "failure_cells": cells, "failure_reason": reasons}


def final_values(results: Results) -> dict[str, np.ndarray]:
    """Whatever else the file has that gives one number for each member."""
    finest = int(np.argmax(results.study.domain.cells))
    columns = dict[str, np.ndarray]()
    places = {("cells", "time"): (finest, -1), ("cells",): (finest,), (): ()}
    for name in in_group(results.variables, ""):
        variable = results.variables[name]
        if variable.event or name in INDICATORS or name.startswith(("failure_", "breaking_")):
            continue
        indices = {name: places[variable.dimensions]} if variable.dimensions in places else {}
        if variable.dimensions == ("cells", "time", "probe"):
            probes = enumerate(variable.axes[-1].values)
            indices = {f"{name}({x:.10g})": (finest, -1, n) for n, x in probes}
        if variable.dimensions == ("cells", "time", "peak"):
            indices = {f"{name}({n})": (finest, -1, n) for n in range(variable.shape[-1])}
        if indices:
            table = results.reduced([name], partial(_pick, list(indices.values())), len(indices))
            columns |= dict(zip(indices, np.moveaxis(table, -1, 0), strict=True))
    return columns


def _pick(indices: list[tuple[int, ...]], block: np.ndarray) -> np.ndarray:
    return np.column_stack([np.moveaxis(block, 0, -1)[index] for index in indices])
