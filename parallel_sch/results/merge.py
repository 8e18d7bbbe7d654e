"""Joins the finished members of several results files into one."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.results.claim import claim
from parallel_sch.results.layout import new_file
from parallel_sch.results.opening import is_hdf5
from parallel_sch.results.reader import Results, open_results, open_unverified
from parallel_sch.results.records import Records, checksums, completed, derived_values, field_crcs
from parallel_sch.results.rows import Rows
from parallel_sch.results.variables import Variables, member_variables
from parallel_sch.results.writer import Writer
from parallel_sch.study import Member, Study


def merge(
    shards: Sequence[str | os.PathLike[str]],
    output: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> Results:
    """Join results files of one study. Members that none of them holds stay pending."""
    sources = [open_results(shard) for shard in shards]
    if not sources:
        raise InputError("there are no files to merge")
    first, *others = sources
    for other in others:
        if keys := first.study.differences(other.study):
            raise InputError(
                f"{first.path} and {other.path} hold different studies: "
                f"they differ in {', '.join(keys)}"
            )
    path = Path(output).expanduser().resolve()
    with claim(path, spare=[source.path for source in sources], may_replace=True):
        if path.exists() and not overwrite:
            kind = "a results file" if is_hdf5(path) else "not a results file"
            raise InputError(
                f"{output} exists already, and is {kind}. Choose another file, or pass "
                "--overwrite to replace it"
            )
        return combine(path, first.study, first.attributes, sources)


def combine(
    path: Path,
    study: Study,
    attributes: Mapping[str, Any],
    sources: Sequence[Results],
    members: Iterable[Member] | None = None,
    like: Path | None = None,
) -> Results:
    """Make a new file at `path`, which the caller has claimed, holding all that `sources` do.

    They may be of an older format, and have fewer strengths or realisations, or other thresholds.
    With `members`, the file has room only for those and the sources' own.
    """
    variables = member_variables(study)
    for source in sources:  # A later version may have recorded more.
        known = variables.keys() | member_variables(source.study).keys()
        variables |= {name: v for name, v in source.variables.items() if name not in known}
    found = [renumbered(source, study) for source in sources]
    rows = Rows.of(study, None if members is None else set(members).union(*found))

    taken: set[Member] = set()
    with new_file(path, study, variables, rows, attributes, like or path) as file:
        writer = Writer(file, rows, np.zeros(study.noise.realisations, bool))
        for source, its_members in zip(sources, found, strict=True):
            wanted = [old for new, old in its_members.items() if new not in taken]
            taken.update(its_members)
            for records in source.records(wanted):
                records = _converted(records, source.study, study, variables)
                writer.put_data(records)
                writer.put_statuses(records)
    results = open_unverified(path)
    results.study = study
    return results


def renumbered(source: Results, study: Study) -> dict[Member, Member]:
    """The source's finished members, under the indices that they have in a larger study."""
    indices = _strength_indices(source.study, study)
    return {Member(indices[m.strength], m.realisation): m for m in source.computed()}


def _strength_indices(smaller: Study, larger: Study) -> list[int]:
    return [larger.noise.strengths.index(strength) for strength in smaller.noise.strengths]


def _converted(records: Records, old: Study, new: Study, variables: Variables) -> Records:
    members = records.members.copy()
    members[:, 0] = np.take(_strength_indices(old, new), members[:, 0])
    values = completed(variables, records.values, variables, len(members))
    if old.diagnostics != new.diagnostics:
        values |= derived_values(new, values)
    of_fields = [field_crcs(variables, values, cells) for cells in new.domain.cells]
    return Records(members, values, records.paths, checksums(variables, values, of_fields))
