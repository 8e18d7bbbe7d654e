"""What the environment says about the launcher, which can be known without starting MPI."""

import os
from pathlib import Path
from typing import NamedTuple

OPEN_MPI = "Open MPI's mpiexec"

# An mpiexec inside a SLURM job sets its own variables as well as SLURM's, so SLURM comes last.
_VARIABLES = {
    OPEN_MPI: ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    "MPICH's mpiexec or srun": ("PMI_RANK", "PMI_SIZE"),
    "srun": ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
}
_PROGRAMS = ("mpiexec", "mpirun", "orterun", "prterun")
_DAEMONS = ("hydra_pmi_proxy", "orted", "prted")


class Launch(NamedTuple):
    launcher: str | None
    rank: int
    size: int


def launch() -> Launch:
    for launcher, names in _VARIABLES.items():
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdigit() and size.isdigit():
            return Launch(launcher, int(rank), int(size))
    return Launch(None, 0, 1)


def is_spare_copy() -> bool:
    """Whether mpiexec itself started this command several times, and this is not the first.

    A rank's variables alone do not show that: every command in a task farm inherits them.
    """
    try:
        parent = Path("/proc", str(os.getppid()), "comm").read_text()
    except OSError:
        return False
    return launch().rank > 0 and parent.startswith(_PROGRAMS + _DAEMONS)


def launcher_has_terminal() -> bool:
    """Whether mpiexec's stderr is a terminal. A rank's own is a pipe either way."""
    process = Path("/proc", str(os.getppid()))
    try:
        for _ in range(2):  # MPICH puts a proxy between mpiexec and the ranks.
            if (process / "comm").read_text().startswith(_PROGRAMS):
                return os.readlink(process / "fd/2").startswith(("/dev/pts/", "/dev/tty"))
            parent = (process / "stat").read_text().rpartition(")")[2].split()[1]
            process = Path("/proc", parent)
    except OSError:
        pass
    return False
