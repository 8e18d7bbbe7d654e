"""One set of changes that should remove a check's doubts. It is tried, if that is cheap enough."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from parallel_sch.engines import catalogue
from parallel_sch.errors import InputError
from parallel_sch.experiments.check.areas import long_step
from parallel_sch.experiments.check.verdict import Check, Refinement
from parallel_sch.study import Study, read_study
from parallel_sch.study.keys.fitting import times_for_step
from parallel_sch.wording import changes_in

_MOST_TRIES = 4
_SECONDS = 2.0  # for the first run of a try, by the catalogue. The whole try costs about ten runs.
_PARTICLES = 500  # with which a study that leaves a grid begins

Changes = dict[str, Any]


class TriedChanges(NamedTuple):
    changes: Changes  # There are none if no way was found.
    was_tried: bool


def find_remedy(study: Study, found: Check, judge: Callable[[Study], Check]) -> TriedChanges:
    """Follow the advice of a check, and then that of a check of the changed study, and so on."""
    members = sum(row.members for row in found.strengths)
    changes: Changes = {}
    current = study
    for tries in range(_MOST_TRIES + 1):
        options = (changes | option for option in _options(current, found))
        accepted = [(own, new) for own in options if (new := _changed(study, own))]
        if not accepted:
            break
        changes, current = min(accepted, key=lambda pair: _seconds(pair[1]))
        if tries == _MOST_TRIES or members * _seconds(current) > _SECONDS:
            is_predicted = not tries or found.refinement is Refinement.SUGGESTED
            return TriedChanges(_needed(study, changes) if is_predicted else {}, False)
        found = judge(current)
        if found.trusted:
            return TriedChanges(_needed(study, changes), True)
    return TriedChanges({}, False)


def _options(study: Study, found: Check) -> Iterator[Changes]:
    """List the next things to try, which are of the first kind that applies."""
    unmeasured = [doubt for doubt in found.doubts if not doubt.cause]
    advised = next(filter(None, (changes_in(doubt.advice) for doubt in unmeasured)), {})
    engine = advised.get("solver.engine")
    if found.refinement is Refinement.NO_USE and catalogue.method_of(study).has_grid:
        engine = catalogue.engine_for_breaking(study) or engine
    if engine:
        yield advised | _on_engine(study, engine)
    elif advised:
        yield advised
    elif found.refinement is Refinement.SUGGESTED or found.with_areas:
        yield from _extrapolated(study, found)
    elif found.refinement is Refinement.NOT_NEEDED:  # Only signs are left, and they give no size.
        advice = " ".join(doubt.advice for doubt in found.doubts)
        if "time.step" in advice:
            yield _with_step(study, study.time.step / 4)
        elif "domain.cells" in advice:
            yield _with_cells(study, 2 * found.cells)


def _extrapolated(study: Study, found: Check) -> Iterator[Changes]:
    cells = _with_cells(study, found.suggested_cells)
    if found.refinement is Refinement.SUGGESTED:
        yield cells | _with_step(study, found.suggested_step, found.suggested_noise_step)
    if areas := found.with_areas:
        where = cells if areas.engine == found.engine else _on_engine(study, areas.engine)
        yield where | {"noise.areas": True} | _with_step(study, areas.step, areas.noise_step)


def _on_engine(study: Study, engine: str) -> Changes:
    if catalogue.ENGINES[engine].method.has_grid:
        return {"solver.engine": engine}
    changes = {"solver.engine": engine, "solver.breaking": "conserve", "solver.spacing": "graded"}
    same_paths = _with_step(study, long_step(study), study.noise.step or math.nan)
    return changes | {"domain.cells": _PARTICLES} | same_paths


def _with_cells(study: Study, finest: float) -> Changes:
    """Scale all the resolutions alike, as the paper's indicators compare them."""
    if math.isnan(finest):
        return {}
    cells = [round(own * finest / max(study.domain.cells)) for own in study.domain.cells]
    return {"domain.cells": cells if len(cells) > 1 else cells[0]}


def _with_step(study: Study, step: float, noise_step: float = math.nan) -> Changes:
    changes = {"time.step": float(f"{step:.14g}")} | times_for_step(study.given, step)
    if any(study.noise.strengths) and not math.isnan(noise_step):
        changes["noise.step"] = float(f"{noise_step:.14g}")
    return changes


def _changed(study: Study, changes: Changes) -> Study | None:
    """Change a study, unless that is refused or would stretch its given increments."""
    try:
        new = read_study(study, changes)
        catalogue.check(new)
    except InputError:
        return None
    return None if study.noise.increments and new.noise.step != study.noise.step else new


def _needed(study: Study, changes: Changes) -> Changes:
    """Leave out the changes that only repeat what the study says."""
    tables = study.given.model_dump(mode="json")

    def is_new(key: str) -> bool:
        table, name = key.split(".")
        return tables[table][name] not in (changes[key], [changes[key]])

    return {key: changes[key] for key in changes if is_new(key)}


def _seconds(study: Study) -> float:
    return catalogue.member_seconds(catalogue.on_stand_in(study), max(study.domain.cells))
