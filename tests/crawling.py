"""`crawling.py STEPS ARGUMENTS...` is the command line, with ranks that crawl after STEPS steps.

A rank says so on stdout. From then on it is in the middle of a member for minutes, however fast the
machine is, so a test that interrupts it is in no race.
"""

import os
import sys
import time

from parallel_sch.cli import main
from parallel_sch.simulation.recording import Recording

SECONDS_PER_STEP = float(os.environ.get("SECONDS_PER_STEP", 0.01))


def crawl_after(allowance):
    advance, taken = Recording.advance, 0

    def crawling(recording, *more):
        nonlocal taken
        for member_steps in advance(recording, *more):
            before, taken = taken, taken + member_steps / len(recording.members)
            if before <= allowance < taken:
                print("crawling", flush=True)
            time.sleep(SECONDS_PER_STEP * max(0, taken - max(before, allowance)))
            yield member_steps

    Recording.advance = crawling


if __name__ == "__main__":
    crawl_after(int(sys.argv.pop(1)))
    main()
