"""Tests the members in a results file for the signs of a wrong answer."""

import functools
from collections.abc import Iterable, Iterator

import numpy as np

from parallel_sch import trust
from parallel_sch.results.final_waves import disagreement, has_final_waves
from parallel_sch.results.format.variables import group_name, in_group
from parallel_sch.results.reader import Results
from parallel_sch.study import Study

_WHOLE_MEMBERS = 64  # of each strength, whose final fields are looked at too


def accuracy_issues(results: Results, of_statistics: bool = True) -> list[trust.AccuracyIssue]:
    monitor = trust.AccuracyMonitor(results.study)
    available = _available(results)
    series = set(in_group(results.variables, ""))
    able = [sign for sign in monitor.signs if available.issuperset(sign.needs)]
    of_series = [sign for sign in able if series.issuperset(sign.needs)]
    of_fields = [sign for sign in able if sign not in of_series]
    events = {name for name, variable in results.variables.items() if variable.event}

    def observe(signs: list[trust.Sign], strength: int, realisations: np.ndarray | None) -> None:
        names = events.union(*((*sign.needs, *sign.helped_by) for sign in signs)) & available
        for evidence in _evidence(results, names, strength, realisations):
            monitor.observe(evidence, signs)

    with results.held_open():
        for strength, status in enumerate(results.status):
            finished = np.flatnonzero(status)
            is_deterministic = strength == results.study.deterministic_index
            observe(of_series, strength, finished[:1] if is_deterministic else None)
            observe(of_fields, strength, finished[: 1 if is_deterministic else _WHOLE_MEMBERS])
    return monitor.issues(of_statistics)


def doubts_of_members(results: Results) -> list[str]:
    """List the reasons to distrust output that shows single members."""
    issues = accuracy_issues(results, of_statistics=False)
    return [issue.text for issue in issues] + unchecked(results)


def unchecked(results: Results) -> list[str]:
    """Say in a sentence which signs the file lacks the data for, if there are any."""
    if not (lacking := trust.unchecked(results.study, _available(results))):
        return []
    needs = dict.fromkeys(name for names in lacking.values() for name in names)
    names = ", ".join(name for name in needs if name not in ("u_start", "resolution_gap"))
    return [
        f"The file does not keep {names or 'u_final'}, so these signs of a wrong answer were not "
        f"looked for: {'; '.join(lacking)}. `parallel-sch check` can look for them."
    ]


def covering(
    issues: Iterable[trust.AccuracyIssue],
    quantities: Iterable[str],
    strength: float,
    paths: bool = False,
) -> list[trust.AccuracyIssue]:
    names = list(quantities)
    return [d for d in issues if any(d.covers(name, strength, paths) for name in names)]


def _stored(results: Results) -> dict[str, str]:
    """The variable that holds each piece of evidence. Fields are those of the finest resolution."""
    finest = group_name(max(results.study.domain.cells))
    variables = in_group(results.variables, "") + in_group(results.variables, finest)
    return {variable.rpartition("/")[2]: variable for variable in variables}


def _available(results: Results) -> set[str]:
    """The evidence that is stored, or can be worked out."""
    names = {*_stored(results), "u_start"}
    if has_final_waves(results):
        names.add("resolution_gap")
    return names


def _evidence(
    results: Results, names: set[str], strength: int, members: np.ndarray | None
) -> Iterator[trust.Evidence]:
    study = results.study
    stored = {name: variable for name, variable in _stored(results).items() if name in names}
    finest = int(np.argmax(study.domain.cells))
    for realisations, block in results.blocks(stored.values(), strength, members):
        values = {}
        for name, variable in stored.items():
            is_by_cells = results.variables[variable].is_by_cells
            values[name] = block[variable][:, finest] if is_by_cells else block[variable]
        if "u_start" in names:
            values["u_start"] = _starting_waves(study, tuple(realisations))
        if "resolution_gap" in names:
            values["resolution_gap"] = disagreement(results, strength, realisations)
        xi = study.noise.strengths[strength]
        yield trust.Evidence(study, xi, study.clock.sample_times, values)


@functools.lru_cache(maxsize=1)  # The strengths share them.
def _starting_waves(study: Study, realisations: tuple[int, ...]) -> np.ndarray:
    points = study.grid_points(max(study.domain.cells))
    return study.starts.velocities(study.starts.normals(realisations), points)
