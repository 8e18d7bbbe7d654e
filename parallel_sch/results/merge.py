"""Joins the finished members of several results files into one."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.results.claim import claim
from parallel_sch.results.layout import new_file
from parallel_sch.results.reader import Results, open_results
from parallel_sch.results.writer import Writer
from parallel_sch.study import Study


def merge(
    shards: Sequence[str | os.PathLike[str]],
    output: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> Results:
    """Join results files of one study. Members that none of them holds stay pending."""
    if not shards:
        raise InputError("there are no files to merge")
    first, *others = sources = [open_results(shard) for shard in shards]
    for other in others:
        if keys := first.study.differences(other.study):
            raise InputError(
                f"{first.path} and {other.path} hold different studies: "
                f"they differ in {', '.join(keys)}"
            )
    path = Path(output).resolve()
    with claim(path):
        if path.exists() and not overwrite:
            raise InputError(f"{output} exists already; pass --overwrite to replace it")
        return combine(path, first.study, first.attributes, sources)


def combine(
    path: Path, study: Study, attributes: Mapping[str, Any], sources: Sequence[Results]
) -> Results:
    """Make a new file at `path`, which the caller has claimed, holding all that `sources` do."""
    wanted = set(study.members)
    with new_file(path, study, attributes) as file:
        writer = Writer(file, study)
        for source in sources:
            found = wanted & source.computed()
            wanted -= found
            for record in source.records(sorted(found)):
                writer.put_data([record])
                writer.put_statuses([record])
        status, stored = np.asarray(file["status"]), dict(file.attrs)
    return Results(path, study, stored, status)
