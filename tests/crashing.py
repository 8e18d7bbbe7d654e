"""`crashing.py HOW ARGUMENTS...` is the command line, whose rank 1 crashes in one of these ways."""

import ctypes
import resource
import sys

from parallel_sch.cli import main
from parallel_sch.ensemble.exchange import WorkerExchange
from parallel_sch.runtime.launcher import launch
from parallel_sch.simulation.recording import Recording


def exception():
    Recording.advance = lambda *_: 1 / 0


def exception_in_a_message():
    """The others go on waiting for this rank, so it has to abort the job."""
    WorkerExchange.next_task = WorkerExchange.poll = lambda *_: 1 / 0


def segmentation_fault():
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    Recording.advance = lambda *_: ctypes.string_at(0)


if __name__ == "__main__":
    crash = globals()[sys.argv.pop(1)]
    if launch().rank == 1:
        crash()
    main()
