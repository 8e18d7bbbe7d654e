"""Runs a series of studies under one time limit, each into a results file that can be resumed."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from parallel_sch.engines.catalogue import method_of
from parallel_sch.ensemble.runner import run
from parallel_sch.errors import AccuracyWarning, InputError, writing
from parallel_sch.results import Results
from parallel_sch.runtime.alone import or_alone
from parallel_sch.runtime.mpi import together
from parallel_sch.runtime.stopping import Deadline
from parallel_sch.study import Study, read_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mpi4py import MPI


@dataclass(frozen=True)
class Campaign:
    folder: Path
    deadline: Deadline
    comm: MPI.Intracomm | None = None
    engine: str = "simd"
    group_size: int = 1
    quick: bool = False
    figure_format: str = "png"
    progress: bool = False

    def run(self, name: str, study: Study) -> Results:
        """Run a study on the campaign's engine, unless it is one for particles."""
        with together(or_alone(self.comm)), writing(runs := self.folder / "runs"):
            on_mesh = read_study(study, {"solver.engine": self.engine})
            if not method_of(on_mesh).has_grid:
                raise InputError(f"the paper's experiments need meshes; {self.engine} has none")
            runs.mkdir(parents=True, exist_ok=True)
        group_size = 1
        if method_of(study).has_grid:
            study = on_mesh
            group_size = self.group_size
        # The settings are not the user's to mend, and each figure names its own doubts.
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            return run(
                study,
                runs / f"{name}_{study.solver.engine}{'_quick' if self.quick else ''}.h5",
                comm=self.comm,
                group_size=group_size,
                max_time=self.deadline.remaining(),
                progress=self.progress,
            )

    def on_root(self, write: Callable[[], list[Path]]) -> list[Path]:
        """Have the root write some files while the others wait. Returns their paths."""
        comm = or_alone(self.comm)
        with together(comm):
            paths = write() if comm.rank == 0 else []
        return paths

    def save(self, figures: Mapping[str, Figure]) -> list[Path]:
        from parallel_sch.analysis.plots.canvas import Figures  # on the root only
        from parallel_sch.analysis.plots.style import add_note

        if self.quick:
            for figure in figures.values():
                add_note(figure, "QUICK RUN: reduced settings, not the paper's")
        return Figures(figures).save(self.folder, self.figure_format)
