"""How much of a run is safely on the disk. A job that cannot raise it should not be requeued."""

import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.results.reader import open_unverified


def steps_saved(output: Path) -> int:
    """Over all members and resolutions of a results file, or of a sweep's folder of them."""
    if output.is_dir():
        return sum(map(steps_saved, output.glob("*.h5")))
    total, folder = 0, output.with_name(output.name + ".checkpoints")
    files = []
    for path in output, *folder.glob("until-*.h5"):
        with suppress(InputError):
            files.append(open_unverified(path))
    for results in files:
        # A longer run takes the shorter one's place, and then counts its steps again.
        study, done = results.study, int(results.computed_mask().sum())
        total += done * len(study.domain.cells) * study.clock.steps
    for path in folder.glob("*.npz"):
        with (
            suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
            np.load(path) as saved,
        ):
            total += int(saved["steps"])
    return total
