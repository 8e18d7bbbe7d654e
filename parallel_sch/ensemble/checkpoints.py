"""Members in flight, kept in a folder beside the results. Losing it costs time, never results."""

import dataclasses
import shutil
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from parallel_sch.ensemble.trajectory import Trajectory
from parallel_sch.errors import writing
from parallel_sch.model.outcome import Outcome
from parallel_sch.study import Member, Study


class Checkpoints:
    def __init__(self, results_path: Path, study: Study) -> None:
        self._folder = results_path.with_name(results_path.name + ".checkpoints")
        self._cells = study.domain.cells
        # Guards against another study's results file being moved into the place of this one.
        settings = study.to_dict()
        del settings["noise"]["realisations"]
        self._label = repr(settings)

    def save(self, trajectories: Iterable[Trajectory]) -> None:
        with writing(self._folder):
            for trajectory in trajectories:
                self._folder.mkdir(exist_ok=True)
                path = self._path(trajectory.member, trajectory.cells)
                draft = path.with_suffix(".partial")
                with draft.open("wb") as file:
                    np.savez(file, label=self._label, **vars(trajectory))
                draft.replace(path)

    def load(self, member: Member, cells: int) -> Trajectory | None:
        """None if there is no checkpoint, or if it fails the CRC that its zip file keeps."""
        try:
            with self._path(member, cells).open("rb") as file, np.load(file) as saved:
                if saved["label"] != self._label:
                    return None
                values = {field.name: saved[field.name] for field in dataclasses.fields(Trajectory)}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None
        values |= {
            "member": member,
            "cells": cells,
            "step": int(values["step"]),
            "outcome": Outcome(int(values["outcome"])),
            "end_time": float(values["end_time"]),
        }
        return Trajectory(**values)

    def discard(self, members: Iterable[Member]) -> None:
        if self._folder.exists():
            for member in members:
                for cells in self._cells:
                    with suppress(OSError):
                        self._path(member, cells).unlink()

    def clear(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _path(self, member: Member, cells: int) -> Path:
        return self._folder / f"{member.strength}-{member.realisation}-{cells}.npz"
