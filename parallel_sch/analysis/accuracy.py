"""Lays a results file before the signs of a wrong answer."""

from collections.abc import Iterable, Iterator

import numpy as np

from parallel_sch import trust
from parallel_sch.analysis import waves
from parallel_sch.results import Results
from parallel_sch.results.variables import group_name

_WHOLE_MEMBERS = 64  # of each strength, whose final fields are looked at too


def accuracy_issues(results: Results, of_statistics: bool = True) -> list[trust.AccuracyIssue]:
    monitor, places = trust.AccuracyMonitor(results.study), _places(results)
    able = [sign for sign in monitor.signs if set(sign.needs) <= places.keys()]
    of_series = [sign for sign in able if not any(_is_field(places[n]) for n in sign.needs)]
    of_fields = [sign for sign in able if sign not in of_series]
    for index, status in enumerate(results.status):
        is_deterministic = index == results.study.deterministic_index
        first = np.flatnonzero(status)[: 1 if is_deterministic else _WHOLE_MEMBERS]
        for signs, members in (of_series, first if is_deterministic else None), (of_fields, first):
            names = {name for sign in signs for name in (*sign.needs, *sign.helped_by)}
            names |= {name for name, variable in results.variables.items() if variable.event}
            for evidence in _evidence(results, places, names & places.keys(), index, members):
                monitor.observe(evidence, signs)
    return monitor.issues(of_statistics)


def unchecked(results: Results) -> list[str]:
    """A sentence, if the file lacks what some signs need."""
    if not (lacking := trust.unchecked(results.study, _places(results))):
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


def _places(results: Results) -> dict[str, str]:
    """Where the file has each piece of evidence. "/" stands for what is worked out from fields."""
    finest = group_name(max(results.study.domain.cells))
    parts = ((name, *name.rpartition("/")[::2]) for name in results.variables)
    places = {short: name for name, group, short in parts if group in ("", finest)}
    can_compare = waves.has_final_waves(results)
    return places | dict.fromkeys(["u_start", *["resolution_gap"] * can_compare], "/")


def _is_field(place: str) -> bool:
    return "/" in place


def _evidence(
    results: Results,
    places: dict[str, str],
    names: set[str],
    index: int,
    members: np.ndarray | None,
) -> Iterator[trust.Evidence]:
    study, stored = results.study, {name: places[name] for name in names if places[name] != "/"}
    finest = int(np.argmax(study.domain.cells))
    for realisations, block in results.blocks(stored.values(), index, members):
        values = {
            name: block[place][:, finest] if results.variables[place].is_by_cells else block[place]
            for name, place in stored.items()
        }
        if "u_start" in names:
            x = study.grid(max(study.domain.cells))
            values["u_start"] = study.starts.velocities(study.starts.normals(realisations), x)
        if "resolution_gap" in names:
            values["resolution_gap"] = waves.disagreement(results, index, realisations)
        yield trust.Evidence(study, study.noise.strengths[index], study.clock.sample_times, values)
