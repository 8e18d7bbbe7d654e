"""Members in flight, kept in a folder beside the results. Losing it costs time, never results."""

import ast
import shutil
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from parallel_sch.errors import InputError, writing
from parallel_sch.results import format1
from parallel_sch.results.access import folder_mode
from parallel_sch.simulation.recording import Arrays, Recording
from parallel_sch.study import Member, Study, schema


class Checkpoints:
    def __init__(self, results_path: Path, study: Study) -> None:
        self.folder = results_path.with_name(results_path.name + ".checkpoints")
        self._results_path, self._study = results_path, study
        self._label = repr(study.to_dict())

    def save(self, recordings: Iterable[Recording]) -> None:
        with writing(self.folder):
            for recording in recordings:
                self.make_folder()
                for row, member in enumerate(recording.members):
                    path = self._path(member, recording.cells)
                    draft = path.with_suffix(".partial")
                    arrays: dict[str, Any] = {k: v[row] for k, v in recording.progress.items()}
                    with draft.open("wb") as file:
                        np.savez(file, label=self._label, **arrays)
                    draft.replace(path)

    def make_folder(self) -> None:
        self.folder.mkdir(folder_mode(self._results_path), exist_ok=True)

    def load(self, member: Member, cells: int) -> Arrays | None:
        """None if there is no checkpoint, or if it fails the CRC that its zip file keeps."""
        try:
            with self._path(member, cells).open("rb") as file, np.load(file) as saved:
                theirs = _what_decides(ast.literal_eval(str(saved["label"])), member)
                if theirs != _what_decides(self._study.to_dict(), member):
                    return None
                return _from_first_release(saved) if "series" in saved else dict(saved)
        except (OSError, ValueError, LookupError, EOFError, SyntaxError, zipfile.BadZipFile):
            return None

    def discard(self, members: Iterable[Member]) -> None:
        if self.folder.exists():
            for member in members:
                for cells in self._study.domain.cells:
                    with suppress(OSError):
                        self._path(member, cells).unlink()

    def extension(self) -> Path:
        """Where a run to this study's end is built, while the results hold a shorter one."""
        return self.folder / f"until-{self._study.clock.steps}.h5"

    def extensions(self) -> dict[int, Path]:
        """Those that have been begun, by their numbers of steps."""
        found = (
            (path.stem.removeprefix("until-"), path) for path in self.folder.glob("until-*.h5")
        )
        return {int(steps): path for steps, path in found if steps.isdigit()}

    def clear(self, keep_longer_runs: bool = False) -> None:
        if not (keep_longer_runs and max(self.extensions(), default=0) > self._study.clock.steps):
            shutil.rmtree(self.folder, ignore_errors=True)

    def _path(self, member: Member, cells: int) -> Path:
        return self.folder / f"{member.strength}-{member.realisation}-{cells}.npz"


def _what_decides(tables: Mapping[str, Any], member: Member) -> dict[str, Any]:
    """Guards against another study's results file being moved into the place of this one."""
    try:
        settings = schema.validate(tables)[0].model_dump()  # with the defaults of any newer keys
    except InputError:
        return {}
    settings["noise"] |= {"realisations": 0, "strengths": settings["noise"]["strengths"][member[0]]}
    settings["diagnostics"] |= dict.fromkeys(schema.THRESHOLDS)
    return settings


def _from_first_release(saved: Mapping[str, np.ndarray]) -> Arrays:
    outcome, ended = int(saved["outcome"]), saved["end_time"]
    progress = dict(zip(format1.SERIES, saved["series"], strict=True))
    progress |= dict(zip("pq", saved["peakons"], strict=True))
    progress |= {"steps": saved["step"], "snapshots": saved["snapshots"]}
    progress["states"] = saved["state"] * (np.nan if outcome else 1)
    if outcome == 4:  # Breaking was then an outcome.
        return progress | {"breaking_time": ended}
    return progress | {"failure_reason": np.array(outcome), "failure_time": ended}
