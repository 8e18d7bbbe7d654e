"""Refuses a study whose keys are each within their limits, but which is too large as a whole."""

from __future__ import annotations

from typing import TYPE_CHECKING

from parallel_sch.errors import InputError
from parallel_sch.study import limits

if TYPE_CHECKING:
    from parallel_sch.study.study import Study

_STANDARD_SERIES = 9  # Counted as in the first release, so that the size limit never tightens.
_FLOAT_BYTES = 8


def check_sizes(study: Study) -> None:
    members = len(study.noise.strengths) * study.noise.realisations
    modes = len(study.basis)
    _check("noise.strengths × noise.realisations", members, limits.MAX_MEMBERS)
    if study.noise.file:
        _check("the number of modes in noise.file", modes, limits.MAX_MODES)
    _check("noise modes × domain.cells", modes * sum(study.domain.cells), limits.MAX_NOISE_VALUES)
    in_a_step = modes * study.clock.substeps
    _check("noise modes × time.step / noise.step", in_a_step, limits.MAX_NOISE_VALUES)
    name = "the size in bytes of one member's samples and time.snapshots"
    _check(name, member_bytes(study), limits.MAX_MEMBER_BYTES)


def _check(name: str, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{name} is {size}; the limit is {limit}")


def member_bytes(study: Study) -> int:
    """Roughly the size of one member's results."""
    series = _STANDARD_SERIES + len(study.diagnostics.probes) + len(study.diagnostics.integrals)
    series += 2 * (study.diagnostics.peaks or 0) + 2 * len(study.initial.peakons or ())
    in_a_sample = series * len(study.domain.cells) + len(study.basis)
    in_a_snapshot = sum(map(study.grid_points, study.domain.cells))
    values = in_a_sample * len(study.clock.sample_steps)
    values += in_a_snapshot * len(study.clock.snapshot_steps)
    return _FLOAT_BYTES * values
