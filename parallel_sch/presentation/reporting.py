"""The report of anything."""

from collections.abc import Sequence
from typing import Any

import parallel_sch as sch
from parallel_sch.errors import InputError
from parallel_sch.notebook import PlainText
from parallel_sch.presentation import ensembles, subjects
from parallel_sch.presentation.layout import sections
from parallel_sch.wording import as_flags, set_options


def report(anything: Any, *, full: bool = False) -> str:
    """Return the text that the command line prints.

    A notebook shows the same for an object that ends a cell, with its advice spelt for Python.

    Args:
        anything: A solution, results, a check or an estimate. It may also be a file, a folder of
            files, or a list of results or of estimates, which are set side by side.
        full: Give every table, and not just a summary.
    """
    found = subjects.opened(anything)
    return PlainText(as_flags(_text(found, full, for_shell=True)))


def shown(subject: Any) -> str:
    """Make the text that a notebook shows for an object."""
    return _text([subject], full=False, for_shell=False)


def _text(found: Sequence[Any], full: bool, for_shell: bool) -> str:
    # Each kind is imported only if it must be, as results alone need neither Numba nor MPI.
    if subjects.are_results(found):
        return ensembles.of_files(found, full)
    match first := found[0]:
        case sch.Study():
            return first.to_toml().rstrip()
        case sch.Summary():
            return ensembles.full_report(first) if full else ensembles.report(first)
        case sch.Estimate():
            from parallel_sch.presentation import estimates

            return sections(*(estimates.report(own, with_levels=for_shell) for own in found))
        case sch.Solution():
            from parallel_sch.presentation import solutions

            return solutions.report(first)
        case sch.Check():
            from parallel_sch.presentation import checks

            in_python = f"study = sch.load_study(study, {first.remedy})"
            return checks.report(first, set_options(first.remedy) if for_shell else in_python)
    raise InputError(
        f"a report needs a solution, results, a check, an estimate or a file; it got {first!r:.80}"
    )
