"""Printing from one process only, and the exit codes."""

import errno
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from parallel_sch.errors import AccuracyWarning, InputError, InputWarning
from parallel_sch.runtime import streams
from parallel_sch.runtime.launcher import is_spare_copy
from parallel_sch.runtime.mpi import world_rank
from parallel_sch.wording import as_flags

FINISHED = 0
FAILED = 1
BAD_INPUT = 2
STOPPED = 75  # EX_TEMPFAIL of sysexits.h: try again


def is_root() -> bool:
    rank = world_rank()
    return not is_spare_copy() if rank is None else rank == 0


def say(text: object, err: bool = False) -> None:
    """Print a remark on work whose result is in a file. If nobody can hear it, the work goes on."""
    if is_root():
        (streams.stderr if err else streams.stdout).write(f"{text}\n")


def show_warnings_plainly() -> None:
    """Make each of the package's own warnings one line, which the root says once."""
    show_in_full = warnings.showwarning
    shown = set()

    def show(message: Any, category: type[Warning], *details: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning | AccuracyWarning):
            show_in_full(message, category, *details, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            say(f"warning: {as_flags(str(message))}", err=True)

    warnings.showwarning = show


@contextmanager
def delivering() -> Iterator[None]:
    """Guard printing that is a command's whole purpose, so must not be lost without a word."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        streams.abandon(sys.stdout)
        if error.errno != errno.EPIPE:  # The reader, such as head, has had enough.
            raise InputError(f"cannot write to the standard output: {error.strerror}") from None


def deliver(text: str) -> None:
    if is_root():
        with delivering():
            print(text)
