import shutil
import tempfile
from pathlib import Path

import pytest

from parallel_sch.runtime.mpi import world


@pytest.fixture
def comm():
    comm = world()
    assert comm.size > 1
    return comm


@pytest.fixture
def output(comm):
    folder = comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None)
    yield Path(folder, "r.h5")
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(folder)
