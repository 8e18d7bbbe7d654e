"""The jobs of an estimate and their reports, and the small HDF5 file that keeps them."""

from __future__ import annotations

import json
import time
import zlib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from parallel_sch.errors import InputError
from parallel_sch.estimation.jobs import Job, Report, Tolerance
from parallel_sch.results import opening
from parallel_sch.results.layout import provenance, replacing, write_tables
from parallel_sch.study import Study

FORMAT_VERSION = 1  # Jobs name levels by number, so the ladder is part of the format.
_LEAST_PAUSE, _PAUSE_RATIO = 1.0, 20  # between savings: in seconds, and over the time for one


@dataclass
class Ledger:
    study: Study
    quantity: str
    tolerance: Tolerance
    done: dict[Job, Report] = field(default_factory=dict)
    planned: list[Job] = field(default_factory=list)
    """The latest round. It is finished before another is planned, so a stop changes nothing."""
    _next_save: float = 0.0

    @property
    def pending(self) -> list[Job]:
        return [job for job in self.planned if job not in self.done]

    def save(self, path: Path | None, only_if_due: bool = False) -> None:
        """The file is made anew and then renamed, so a kill leaves the old one or the new."""
        began = time.monotonic()
        if path is None or (only_if_due and began < self._next_save):
            return
        contents = {
            "tolerance": self.tolerance,
            "planned": self.planned,
            "done": [*self.done.items()],
        }
        text = json.dumps(contents).encode()
        with replacing(path, like=path, size=len(text)) as file:
            file.attrs.update(provenance(self.study, "serial"))
            file.attrs.update(estimate_version=FORMAT_VERSION, quantity=self.quantity)
            file.attrs.update(study=self.study.to_toml(), checksum=zlib.crc32(text))
            file.attrs["sampling_is_default"] = int(self.study.given.time.sample_every is None)
            file["jobs"] = np.frombuffer(text, "u1")
            write_tables(file, self.study)
        self._next_save = time.monotonic() + max(
            _LEAST_PAUSE, _PAUSE_RATIO * (time.monotonic() - began)
        )

    @classmethod
    def load(cls, path: Path) -> Ledger:
        with opening.opened(path) as (file, _):
            if "estimate_version" not in file.attrs:
                raise InputError(f"{path} holds no estimate")
            if file.attrs["estimate_version"] > FORMAT_VERSION:
                raise InputError(f"{path} is from a newer parallel-sch: upgrade it")
            text = file["jobs"][...].tobytes()
            if zlib.crc32(text) != file.attrs["checksum"]:
                raise InputError(f"{path} is damaged: it fails its checksum")
            study, quantity = (
                opening.read_stored_study(path, file, dict(file.attrs)),
                file.attrs["quantity"],
            )
        contents = json.loads(text)
        done = {Job(*job): report for job, report in contents["done"]}
        planned = [Job(*job) for job in contents["planned"]]
        return cls(study, quantity, Tolerance(*contents["tolerance"]), done, planned)
