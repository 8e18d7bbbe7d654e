"""What is installed, and whether it fits together."""

import platform
import shutil
import subprocess
import sys
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

import click

from parallel_sch.cli.console import BAD_INPUT, FINISHED, say
from parallel_sch.errors import InputError
from parallel_sch.runtime.launcher import launch
from parallel_sch.runtime.mpi import library_name, start_mpi, world
from parallel_sch.wording import as_flags, counted

# It prints one string, as the separate words of two unbuffered ranks would interleave.
_PROBE = "from parallel_sch.runtime.mpi import world; print(f'size {world().size}')"
_PROBE_SECONDS = 30


def _launcher() -> str:
    if launch().launcher:
        return f"{launch().launcher}, with {counted(world().size, 'rank')} in one world"
    own = Path(sys.prefix, "bin", "mpiexec")
    remedy = f"activate the environment, or use {own}" if own.exists() else "load your MPI's module"
    if not (mpiexec := shutil.which("mpiexec")):
        raise InputError(f"there is no mpiexec on PATH, so only one rank can run: {remedy}")
    command = [mpiexec, "-n", "2", sys.executable, "-c", _PROBE]
    try:
        probe = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_PROBE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{mpiexec} did not start two ranks in {_PROBE_SECONDS} s") from None
    if "size 2" in probe.stdout:
        return f"{mpiexec}, which starts two ranks in one world"
    if "each is alone" in probe.stderr:
        raise InputError(f"{mpiexec} belongs to another MPI, so every rank is alone: {remedy}")
    said = " ".join(probe.stderr.replace("--", "").split())[:200]
    raise InputError(f"{mpiexec} cannot start two ranks ({said}). If it is another MPI's, {remedy}")


def _library() -> str:
    start_mpi()
    return library_name()


def _hdf5() -> str:
    import h5py

    version = f"h5py {h5py.version.version}, HDF5 {h5py.version.hdf5_version}"
    if not h5py.get_config().mpi:
        raise InputError(
            f"{version} is serial, so the root rank writes everything. "
            "tools/setup --firedrake builds a parallel one"
        )
    return f"{version}, with the mpio driver"


def _firedrake() -> str:
    from parallel_sch.engines import engine_class

    engine_class("firedrake")
    return metadata.version("firedrake")


def _petsc() -> str:
    try:
        from petsc4py import PETSc
    except ImportError:
        raise InputError("only Firedrake needs it, and Firedrake comes with it") from None
    return ".".join(map(str, PETSc.Sys.getVersion()))


def _vectors() -> str:
    from parallel_sch.engines import engine_class
    from parallel_sch.jit import vector_bits

    members = engine_class("simd").batch_size()
    return f"{vector_bits()} bits, {members} members at once, Numba {metadata.version('numba')}"


# The launcher is tried first: Open MPI's mpiexec will not start from a process that runs MPI.
_CHECKS: list[tuple[str, Callable[[], str], bool]] = [
    ("Launcher", _launcher, True),
    ("MPI library", _library, True),
    ("Parallel HDF5", _hdf5, False),
    ("Firedrake", _firedrake, False),
    ("PETSc", _petsc, False),
    ("Vector width", _vectors, True),
]


@click.command()
def doctor() -> int:
    """Say what is installed, and how to get what is missing."""
    say(f"parallel-sch {metadata.version('parallel-sch')} on Python {platform.python_version()}")
    code = FINISHED
    for name, check, required in _CHECKS:
        try:
            verdict = "ok"
            detail = check()
        except InputError as error:
            verdict = "PROBLEM" if required else "missing"
            detail = as_flags(str(error))
            code = BAD_INPUT if required else code
        say(f"{name:<15}{verdict:<9}{detail}")
    return code
