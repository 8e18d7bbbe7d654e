"""Signs that mean the same on every engine."""

from collections.abc import Iterator

import numpy as np

from parallel_sch.model.outcome import BAD_DRAWS, REASONS, Outcome
from parallel_sch.study import Study
from parallel_sch.study.coefficients import has_random_equation
from parallel_sch.trust import advice
from parallel_sch.trust.measures import energy_drift
from parallel_sch.trust.sign import Evidence, Sign

_TOO_MANY = Outcome.TOO_MANY_PARTICLES
_FAILURES = [reason for reason in REASONS if reason not in (*BAD_DRAWS, _TOO_MANY)]


def declare(study: Study) -> Iterator[Sign]:
    yield Sign(
        "members failed",
        ("failure_reason",),
        lambda evidence: _any(np.isin(evidence["failure_reason"], _FAILURES)),
        "Members failed{where}, so the statistics of the rest may be biased",
        advice.smaller_step(study),
    )
    if study.has_source:
        yield Sign(
            "too many particles",
            ("failure_reason",),
            lambda evidence: _any(evidence["failure_reason"] == _TOO_MANY),
            "Members needed more particles than their limit{where}, so the statistics of the rest "
            "may be biased",
            f"`solver.particle_limit = {2 * study.solver.particle_limit}`",
            persists=True,
        )
    drawn = "profile or equation" if has_random_equation(study) else "profile"
    yield Sign(
        "invalid draws",
        ("failure_reason",),
        lambda evidence: _any(np.isin(evidence["failure_reason"], BAD_DRAWS)),
        f"Some draws give no valid {drawn}, so the statistics are those of the rest",
        "laws under which every draw is valid, such as a lognormal or a truncated one",
    )
    if any(map(study.conserves_energy, study.noise.strengths)):
        yield Sign(
            "energy drifts",
            ("energy", "mass"),
            _drift,
            "The energy should be constant, but drifts by up to {size}{where}",
            f"{advice.finer_resolution(study)} and {advice.smaller_step(study)}",
            follows_limit=True,
        )
    if len(study.domain.cells) > 1:
        yield Sign(
            "resolutions disagree",
            ("resolution_gap",),
            lambda evidence: evidence["resolution_gap"],
            "The resolutions disagree: u differs by up to {size} between them{where}",
            advice.finer_resolution(study),
            follows_limit=True,
        )


def _any(failed: np.ndarray) -> float:
    """Count one failure as an error of 100%, however many other members there are."""
    return 1 if failed.any() else np.nan


def _drift(evidence: Evidence) -> np.ndarray | float:
    study = evidence.study
    if not study.conserves_energy(evidence.strength):
        return 0
    return energy_drift(evidence["energy"], evidence["mass"][:, :1] ** 2 / 2 / study.domain.length)
