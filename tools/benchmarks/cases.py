"""Timed runs. They use only what the last release had too, so that it can be timed beside us."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE
from typing import Any

import parallel_sch as sch

LAST_RELEASE = "06a0e72"  # 0.4
ROOT = Path(__file__).parents[2]

Overrides = Mapping[str, Any]

# A steep member to t = 20 at ξ = 2, right to 0.1%, on the study steep-conserve.
TRUE_ANSWER = {
    "domain.cells": 250,
    "noise.strengths": 2,
    "noise.step": 0.05,
    "time.step": 0.05,
    "time.sample_every": 0.2,
}
# 32 particles and 100 steps under six modes, on the study steep-sines-conserve.
COARSE = {"domain.cells": 32, "noise.strengths": 0.2, "time.end": 2}
COARSE |= {"time.step": 0.02, "noise.step": 0.02}
SIX_MODES = {"noise.basis": sch.load_study("steep-sines").noise.basis}
ONE_NUMBER = {"time.sample_every": 20, "diagnostics.keep": "peak_height"}


def run_cost(folder: str, name: str, overrides: Overrides) -> float:
    """Nanoseconds per cell-step per member of a whole run, with all but the compiling."""
    warnings.simplefilter("ignore")
    study, path = sch.load_study(name, overrides), Path(folder, "timed.h5")
    brief = {"domain.cells": 50, "time.end": min(study.time.end, 100 * study.time.step)}
    brief["noise.realisations"] = min(study.noise.realisations, 256)
    if study.solver.breaking != "stop":
        brief["time.end"] = 2
    sch.run(sch.load_study(study, brief), path, overwrite=True)
    began = time.perf_counter()
    results = sch.run(study, path, overwrite=True)
    seconds = time.perf_counter() - began
    assert (results.status == 1).all()
    return seconds * 1e9 / (len(study.members) * sum(study.domain.cells) * study.clock.steps)


def first_use(folder: str, name: str, overrides: Overrides) -> float:
    """Core-seconds for a run and a lone wave, which are so small that they are all compiling."""
    warnings.simplefilter("ignore")
    os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
    began = time.process_time()
    study = sch.load_study(name, overrides)
    sch.run(study, Path(folder, "timed.h5"), overwrite=True)
    sch.solve(study, strength=study.noise.strengths[-1])
    return time.process_time() - began


def estimate_cost(name: str, overrides: Overrides, quantity: str, relative: float) -> float:
    """Core-seconds to meet the tolerance, with all but the compiling."""
    warnings.simplefilter("ignore")
    study = sch.load_study(name, overrides)
    sch.estimate(study, quantity, absolute=1)
    began = time.process_time()
    found = sch.estimate(study, quantity, relative=relative)
    seconds = time.process_time() - began
    assert found.met.all()
    print(found, file=sys.stderr)
    return seconds


def last_release(folder: Path) -> dict[str, str]:
    """The environment in which a process imports the last release."""
    source = folder / "release"
    if not source.exists():
        source.mkdir()
        archive = subprocess.check_output(
            ["git", "archive", LAST_RELEASE, "parallel_sch"], cwd=ROOT
        )
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
    return {"PYTHONPATH": str(source)}


@contextmanager
def another_process(env: Mapping[str, str]) -> Iterator[Callable[..., float]]:
    """Give a way to call this file's functions, by name, in a new process."""
    command = [sys.executable, "-m", __name__]
    with subprocess.Popen(command, env={**os.environ, **env}, stdin=PIPE, stdout=PIPE) as process:

        def call(function: str, *arguments: Any) -> float:
            assert process.stdin and process.stdout
            process.stdin.write(f"{json.dumps([function, *arguments])}\n".encode())
            process.stdin.flush()
            return float(process.stdout.readline())

        yield call


def elsewhere(env: Mapping[str, str], function: str, *arguments: Any) -> float:
    with another_process(env) as call:
        return call(function, *arguments)


def in_both(folder: Path, function: str, *arguments: Any) -> tuple[float, float]:
    """Call one of this file's functions on our code, and then on the last release."""
    ours = elsewhere({}, function, *arguments)
    return ours, elsewhere(last_release(folder), function, *arguments)


if __name__ == "__main__":
    for function, *arguments in map(json.loads, sys.stdin):
        print(globals()[function](*arguments), flush=True)
