"""Finite elements with the midpoint rule: their dispersion errors, on the wave's own spectrum.

The weights come from `tools/benchmark doubts`.
"""

from collections.abc import Iterator

import numpy as np

from parallel_sch.diagnostics.indicators import has_indicators
from parallel_sch.engines.catalogue import entry_of, method_of
from parallel_sch.study import Study
from parallel_sch.trust import advice, names
from parallel_sch.trust.measures import largest, wave_size
from parallel_sch.trust.noise_sizes import noise_growth, noise_speed, steady_growth
from parallel_sch.trust.sign import RESOLUTION, STEP, Evidence, Sign
from parallel_sch.trust.spectra import FIELDS, wavenumbers, weighed

TRUSTED_COURANT = 0.1
"""The largest noise Courant number at which Π is trusted.

At 0.08, Π keeps nine tenths of its value, and at 0.34 a quarter.
"""

_GROWTH = 0.02  # of the error of the cells, in each turnover of the wave
_TIP = 0.15  # The height is off by this times u_xx Δx².
_ROUNDING = np.finfo(float).eps / 2
_LEVEL_BITS = 64  # roundings of u, by which the projection of level water may vary


def declare(study: Study) -> Iterator[Sign]:
    if not method_of(study).has_elements:
        return
    yield Sign(
        names.WAVE_TOO_NARROW,
        FIELDS,
        _from_cells,
        "The wave has reached the scale of the cells{where}, so u may be off by {size}",
        advice.finer_resolution(study),
        explains=(names.PEAK_TOO_SHARP, names.KINK_ON_A_GRID),
        cause=RESOLUTION,
    )
    heights = ("peak_height", "peak_heights") if study.diagnostics.peaks else ("peak_height",)
    yield Sign(
        names.PEAK_TOO_SHARP,
        (*FIELDS, "peak_jump", "peak_width"),
        _from_peak,
        "The peak is at the scale of the cells{where}, so its height may be off by {size}",
        advice.finer_resolution(study),
        doubts=(*heights, "peak_width", "peakon_misfit"),
        cause=RESOLUTION,
    )
    is_noisy = any(study.noise.strengths) and any(term.kind.advects for term in study.terms)
    yield Sign(
        "noise too strong" if is_noisy else "step too long",
        FIELDS,
        _from_step,
        "A step moves the wave too far for this mesh{where}: short waves lag behind, so u may be "
        "off by {size}",
        advice.smaller_step(study),
        cause=STEP,
    )
    yield Sign(
        "lost in round-off",
        FIELDS,
        _from_round_off,
        "The wave is so small{where} that its change in a step is lost in round-off, so it may be "
        "off by {size}",
        "a larger wave, or the fourier engine",
        persists=True,
    )
    if has_indicators(study):
        yield Sign(
            "Π is smeared",
            (),
            lambda evidence: noise_courant(study, evidence.strength) > TRUSTED_COURANT,
            "Pi cannot be trusted{where}: "
            f"a noise Courant number over {TRUSTED_COURANT} smears the peak",
            f"{advice.smaller_step(study)}, or peakon_time on particles",
            doubts=("Pi", "Pi_published"),
        )


def noise_courant(study: Study, strength: float) -> float:
    """How many of the finest cells the noise typically crosses in a step."""
    if not method_of(study).has_elements:
        return np.nan
    return float(noise_speed(study, strength) * np.sqrt(study.time.step) / study.dx.min())


def _from_cells(evidence: Evidence) -> np.ndarray:
    """Estimate the error from the size of the cells.

    Each wave has an error of second order in kΔx, which grows as the wave changes shape.
    """
    k = wavenumbers(evidence)
    u = evidence["u_final"]
    turnover = evidence.duration * wave_size(u)[:, None] / evidence.study.domain.alpha
    travel = evidence.duration * np.abs(u).max(axis=1, keepdims=True)
    travel = travel + noise_speed(evidence.study, evidence.strength) * np.sqrt(evidence.duration)
    phase = k * travel * (k * evidence.dx) ** 4 / 180
    return weighed(evidence, (k * evidence.dx) ** 2 * (1 / 12 + _GROWTH * turnover) + phase)


def _from_step(evidence: Evidence) -> np.ndarray:
    """Estimate the error from the length of the step.

    A step that should move a wave by δ leaves it behind by the angle (kδ)³ / 12. One that should
    scale it by exp(δ) is out by δ³ / 12.
    """
    study = evidence.study
    dt = study.time.step
    time = evidence.duration

    def cubes(steady: np.ndarray | float, noise: float) -> np.ndarray:
        """Add up δ³ over the steps, where δ = steady Δt + noise ΔW."""
        return steady * dt * time * (steady**2 * dt + 3 * noise**2) + noise**3 * dt * np.sqrt(
            15 * time
        )

    speed = np.abs(evidence["u_final"]).max(axis=1, keepdims=True)
    moved = cubes(speed, noise_speed(study, evidence.strength))
    scaled = cubes(steady_growth(study), noise_growth(study, evidence.strength))
    return weighed(evidence, (wavenumbers(evidence) ** 3 * moved + scaled) / 12)


def _from_round_off(evidence: Evidence) -> np.ndarray:
    """Estimate the error from round-off.

    At worst, each step loses all that is under the last bit of u.
    """
    start = evidence["u_start"]
    study = evidence.study
    rounding = _ROUNDING * np.abs(start).max(axis=1)
    in_a_step = rounding + entry_of(study).least_change
    lost = in_a_step * evidence.duration / study.time.step
    swing = _swing(evidence)
    has_wave = np.ptp(start, axis=1) > _LEVEL_BITS * rounding
    return np.minimum(np.divide(lost, swing / 2, out=np.zeros(len(start)), where=has_wave), 1)


def _from_peak(evidence: Evidence) -> np.ndarray:
    curvature = evidence["peak_jump"] / np.maximum(evidence["peak_width"], 2 * evidence.dx)
    swing = np.maximum(_swing(evidence), wave_size(evidence["u_start"]))
    return _TIP * largest(curvature) * evidence.dx**2 / swing


def _swing(evidence: Evidence) -> np.ndarray:
    """The larger of max u − min u at the start and at the end."""
    return np.fmax(np.ptp(evidence["u_start"], axis=1), np.ptp(evidence["u_final"], axis=1))
