"""Modes of the noise that are too fine for the grid. A series drops them, and a mesh aliases them.

Either way the wave can look smooth, so only the modes themselves can tell.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from parallel_sch.engines.catalogue import method_of
from parallel_sch.model.noise_kinds import Noise
from parallel_sch.study import Study
from parallel_sch.trust import advice
from parallel_sch.trust.measures import wave_size
from parallel_sch.trust.noise_sizes import noise_sizes
from parallel_sch.trust.sign import Sign


def declare(study: Study) -> Iterator[Sign]:
    if method_of(study).has_grid:
        yield Sign(
            "modes not resolved",
            (),
            lambda evidence: missed(study, evidence.strength, evidence.duration),
            "The noise has modes shorter than two cells{where}, so the wave may be off by {size}",
            f"{advice.finer_resolution(study)}, or smoother modes",
        )


def missed(study: Study, strength: float, duration: float) -> float:
    """Roughly what those modes would have done to u or to its energy, relative to the wave."""
    if not (strength and method_of(study).has_grid):
        return 0
    kind, alpha, cells = study.noise_kind, study.domain.alpha, max(study.domain.cells)
    variance = strength**2 * duration * noise_sizes(study).spectrum
    k = 2 * np.pi / study.domain.length * np.arange(len(variance))
    is_missed = 2 * np.arange(len(k)) >= cells

    def rate(out: Any, mode: Any, u: Any, u_x: Any) -> np.ndarray:
        """At one wavenumber, from a mode at another."""
        noise = Noise(1, 1j * mode, 1j * mode, -mode * mode)
        forced = kind.weak_form(1, -1j * out, u, u_x, noise, alpha) / (1 + (alpha * out) ** 2)
        return forced + kind.advects * u_x

    # The modes raise ripples on the long wave, and act on those ripples to change it in turn.
    added = variance * np.abs(rate(k, k, 0, 0)) ** 2
    wave = wave_size(study.profile.velocity(study.grid(cells))) ** 2 + added[~is_missed].sum()
    raised = np.hypot(*(abs(rate(k, k, *u) - rate(k, k, 0, 0)) for u in ((1, 0), (0, 1 / alpha))))
    ripples = (np.minimum(added, wave) / wave + variance * raised**2)[is_missed]
    in_turn = (variance * raised * abs(rate(0, -k, 1, 1j * k) - rate(0, -k, 0, 0)))[is_missed]
    energy = ripples @ (1 + (alpha * k[is_missed]) ** 2)
    return float(min(max(np.sqrt(ripples.sum()), energy) + in_turn.sum(), 1))
