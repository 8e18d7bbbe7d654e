"""What can only be measured from outside: start-up, memory and parallel efficiency."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple


class Usage(NamedTuple):
    seconds: float
    megabytes: float


# The peak memory of a process starts from that of its parent, so a small one stands between.
_METER = (
    "import resource, subprocess, sys\n"
    "subprocess.run(sys.argv[1:], check=True, capture_output=True)\n"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def _run_steep(folder: Path, ranks: int, *settings: str) -> Usage:
    command = ["mpiexec", "-n", str(ranks), "parallel-sch", "run", "steep", "--overwrite"]
    command += ["-o", str(folder / "process.h5"), *(f"--set={setting}" for setting in settings)]
    began = time.perf_counter()
    kilobytes = subprocess.check_output([sys.executable, "-c", _METER, *command], env=os.environ)
    return Usage(time.perf_counter() - began, int(kilobytes) / 1000)


def resources(folder: Path) -> None:
    one_batch = "noise.strengths=0.05", "noise.realisations=16"
    starts = [_run_steep(folder, 2, *one_batch, "time.end=5e-4").seconds for _ in range(4)]
    print(
        f"A whole run of one step on two ranks, warm cache: {statistics.median(starts[1:]):.2f} s"
    )
    for label, settings in {
        "16 members, 2000 steps": ["time.end=1", "time.sample_every=1e-3"],
        "160 members, 2000 steps": [
            "time.end=1",
            "time.sample_every=1e-3",
            "noise.realisations=160",
        ],
        "16 members, 40000 steps": [],
    }.items():
        print(
            f"Peak memory, {label}: {_run_steep(folder, 1, *one_batch, *settings).megabytes:.0f} MB"
        )


def scaling(folder: Path) -> None:
    for ranks in 1, 2:  # Compile the widths that each will use.
        _run_steep(folder, ranks, "noise.realisations=60", "time.end=5e-4")
    two, one = (_run_steep(folder, ranks, "noise.realisations=60").seconds for ranks in (2, 1))
    print(f"301 members of mixed strengths: {one:.1f} s on one rank, {two:.1f} s on two")
    print(f"Efficiency: {one / two / 2:.0%}")
