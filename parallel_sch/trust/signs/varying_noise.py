"""The Wong-Zakai approximation hides what a path does inside a step, such as its Lévy areas."""

from collections.abc import Iterator

import numpy as np

from parallel_sch.study import Study
from parallel_sch.trust import advice, names
from parallel_sch.trust.measures import largest, wave_size
from parallel_sch.trust.noise_sizes import noise_sizes
from parallel_sch.trust.sign import STEP, Evidence, Sign

_GROWTH = 0.3  # from `tools/benchmark doubts`


def declare(study: Study) -> Iterator[Sign]:
    if study.has_constant_noise or not study.noise_kind.advects:
        return
    yield Sign(
        "wave crosses the modes",
        ("peak_height",),
        _crossing,
        "The wave crosses much of a noise mode in one step{where}, which weakens the effect of the "
        "noise, so even means may be off by {size}",
        advice.smaller_step(study),
        explains=(names.PATHS_NOT_CONVERGED,),
    )
    yield Sign(
        names.PATHS_NOT_CONVERGED,
        ("u_start", "u_final"),
        _inside_steps,
        "Single paths may be off by {size}{where}, as they converge slowly under noise that varies "
        "in space. Statistics converge faster",
        advice.smaller_step(study),
        biases=False,
        cause=STEP,
    )


def _crossing(evidence: Evidence) -> np.ndarray:
    """Passing an angle θ of a mode in a step loses θ² / 12 of the variance of log(height)."""
    sizes = noise_sizes(evidence.study)
    angles = np.abs(evidence["peak_height"]) * evidence.study.time.step * sizes.wavenumber
    shares = 1 - np.sinc(angles / (2 * np.pi)) ** 2
    variance = (evidence.strength * sizes.slope) ** 2 * evidence.duration
    variance *= np.isfinite(shares).mean(axis=1)  # up to any early end
    return np.ma.masked_invalid(shares).mean(axis=1).filled(np.nan) * np.minimum(variance, 1)


def _inside_steps(evidence: Evidence) -> np.ndarray:
    """Modes do not commute with each other, or with the wave's own motion. That displaces it."""
    study = evidence.study
    xi = evidence.strength
    u = evidence["u_final"]
    sizes = noise_sizes(study)
    dt = study.time.step
    time = evidence.duration
    speed = largest(np.abs(u))
    shift = xi**2 * sizes.bracket * np.sqrt(dt * time) / 2
    shift = shift + xi * sizes.slope * speed * dt * np.sqrt(time / 12)
    slope = np.sqrt(np.mean((np.roll(u, 1, axis=1) - u) ** 2, axis=1)) * u.shape[1]
    change = slope / study.domain.length + sizes.wavenumber * np.sqrt(np.mean(u**2, axis=1))
    size = np.maximum(wave_size(evidence["u_start"]), wave_size(u))
    growth = 1 + _GROWTH * time * sizes.wavenumber * speed
    return np.minimum(shift * change * growth / size, 1)
