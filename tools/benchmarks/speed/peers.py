"""Hands cases to peer.py, which runs in an environment of its own."""

import functools
import itertools
import os
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE
from typing import NamedTuple

import numpy as np

import parallel_sch as sch
from benchmarks import cases
from parallel_sch.model.projection import nodes

X = nodes(4096, 40)
"""The points at which waves are compared."""

FORCING = "-0.1*u^2*m + 0.01*sin(2*pi*x/L)"
"""The one forcing that peer.py has. It leaves out t, which exponax's steps do not know."""

_PYTHON = cases.ROOT / ".venv-peer/bin/python"


class Run(NamedTuple):
    seconds: float  # of one core, for a member
    u: np.ndarray  # of each member, at X


Method = Callable[[], Run]
"""Solves one case in one way, as often as it is called."""


class Peer:
    def __init__(self, folder: Path, process: subprocess.Popen[str]) -> None:
        self._paths = (folder / f"case-{number}.npz" for number in itertools.count())
        self._process = process

    def method(
        self, study: sch.Study, solver: str, points: int, dw: np.ndarray, areas: np.ndarray
    ) -> Method:
        """Make a Method of a `solver` such as "Diffrax Heun".

        ΔW and H are shaped (member, step, mode).
        """
        x = study.grid(points)
        path = next(self._paths)
        np.savez(
            path,
            u=study.profile.velocity(x),
            modes=study.noise_modes(x)[0],
            increments=study.noise.strengths[0] * dw,
            areas=study.noise.strengths[0] * areas,
            length=study.domain.length,
            viscosity=study.equation.viscosity,
            step=study.time.end / dw.shape[1],
            solver=solver,
            is_forced=study.equation.forcing == FORCING,
        )
        return functools.partial(self._run, path)

    def _run(self, path: Path) -> Run:
        assert self._process.stdin and self._process.stdout
        print(path, file=self._process.stdin, flush=True)
        seconds = float(self._process.stdout.readline())
        u = np.load(f"{path}.npy")
        return Run(seconds / len(u), on_x(u))


@contextmanager
def started(folder: Path) -> Iterator[Peer]:
    """Start the peer's process.

    Both sides keep to one core, so JAX is not charged for threads that only wait.
    """
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    command = _PYTHON, Path(__file__).with_name("peer.py")
    try:
        with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True) as process:
            yield Peer(folder, process)
    finally:
        os.sched_setaffinity(0, cores)


def in_turns(methods: Sequence[Method], turns: int) -> np.ndarray:
    """The median seconds of each. The speed of a shared machine changes from second to second."""
    return np.median([[method().seconds for method in methods] for _ in range(turns)], axis=0)


def on_x(u: np.ndarray) -> np.ndarray:
    """Interpolate from the grid of a Fourier series to the points X."""
    return np.fft.irfft(np.fft.rfft(u, norm="forward")[:, :-1], len(X), norm="forward")
