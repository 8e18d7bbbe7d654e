"""Joins the finished members of several results files into one."""

import os
from collections.abc import Sequence
from pathlib import Path

from parallel_sch.errors import InputError
from parallel_sch.results.combining import combine
from parallel_sch.results.disk.claim import claim
from parallel_sch.results.opening import is_hdf5
from parallel_sch.results.reader import Results
from parallel_sch.results.studies import ResultsLike, as_results


def merge(
    shards: Sequence[ResultsLike],
    output: str | os.PathLike[str],
    *,
    overwrite: bool = False,
) -> Results:
    """Join results files of one study. Members that none of them holds stay pending.

    Args:
        shards: The files to join.
        output: The file to write.
        overwrite: Replace that file if it exists.
    """
    sources = [as_results(shard) for shard in shards]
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
                "`overwrite=True` to replace it"
            )
        return combine(path, first.study, first.attributes, sources)
