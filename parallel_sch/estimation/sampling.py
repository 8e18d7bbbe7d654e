"""Samples of the quantity on one level, or of its change from the level below."""

import numpy as np

from parallel_sch.estimation.jobs import SIGN_TOLERANCE, Job, Report
from parallel_sch.estimation.levels import Ladder

EXTREMES = 64


def sample(ladder: Ladder, job: Job, random: np.random.Generator) -> Report:
    """A pair runs the finer level twice, the second time with each two increments exchanged.

    That is the antithetic estimator of Giles and Szpruch. It cancels the error of order ½ that
    varying noise has on a path.
    """
    by_score = bool(ladder.quantity.condition) and not ladder.is_random
    report: Report = {"tried": job.members, "stopped": 0}

    def values(level: int, z: np.ndarray) -> np.ndarray:
        found = ladder.outcomes(level, z, by_score)
        report["stopped"] = max(report["stopped"], found.stopped)
        if by_score:  # With nothing random, the question is on which side of 0 the score lies.
            report.setdefault("holds", float(found.values[0]))
        return found.scores

    own, changes = [], []
    for first in range(0, job.members, size := ladder.batch(job.level)):
        z = random.standard_normal((min(size, job.members - first), ladder.size(job.level)))
        own.append(fine := values(job.level, z))
        if job.kind == "pair":
            twin = values(job.level, ladder.exchanged(z)) if ladder.modes else fine
            with np.errstate(invalid="ignore"):
                changes.append((fine + twin) / 2 - values(job.level - 1, ladder.coarsened(z)))
            if not (first or job.number):
                report["doubts"] = ladder.audit(job.level, z, SIGN_TOLERANCE)

    samples = np.concatenate(changes or own)
    report["endless"] = int(np.isinf(np.concatenate(own)).sum())
    report["lost"] = int(np.sum(~np.isfinite(samples)))
    if changes and not job.number:
        report["own"] = _moments(np.concatenate(own), 1)
    return report | _moments(samples, 1 if changes else EXTREMES + 1)


def _moments(samples: np.ndarray, extremes: int) -> Report:
    samples = samples[np.isfinite(samples)]
    mean = float(samples.mean()) if len(samples) else 0.0
    centre = np.median(samples) if len(samples) else 0.0
    return {
        "count": len(samples),
        "mean": mean,
        "squares": float(np.sum((samples - mean) ** 2)),
        "extremes": np.sort(np.abs(samples - centre))[::-1][:extremes].tolist(),
    }
