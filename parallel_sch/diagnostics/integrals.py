"""Mass, energy, and the integrals that a study names."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from parallel_sch.diagnostics.declaration import Declaration, Sampled
from parallel_sch.model.fields.base import Fields
from parallel_sch.study import Study
from parallel_sch.study.formulas.expressions import Expression

# Where an integrand's growth is looked at: at any height, and far beyond any slope, in any units.
_HEIGHTS = np.outer([1, -1], np.logspace(-12, 12, 9)).ravel()
_STEEP_SLOPES = 1e20, 1e40


def declare(study: Study) -> Iterator[Declaration]:
    yield Sampled(
        {"mass": "integral of u", "energy": "half the integral of u^2 + alpha^2 u_x^2"},
        lambda fields: fields.mass_and_energy(),
    )

    has_x = any("x" in integrand.names for integrand in study.integrands.values())
    widest = study.dx.min() if has_x else np.inf

    def integrands(**variables: Any) -> list[Any]:
        return [integrand(**variables) for integrand in study.integrands.values()]

    def measure(fields: Fields) -> Sequence[np.ndarray]:
        return list(fields.integrals(integrands, widest))

    if formulas := study.diagnostics.integrals:
        texts = {f"integral_{name}": f"integral of {formulas[name]}" for name in study.integrands}
        grid = study.grid(max(study.domain.cells))
        steep = [f"integral_{n}" for n, f in study.integrands.items() if _outgrows_energy(f, grid)]
        yield Sampled(texts, measure, slopes=tuple(steep), at_breaking=dict.fromkeys(steep, np.nan))


def _outgrows_energy(integrand: Expression, x: np.ndarray) -> bool:
    """Whether an integrand grows faster than u_x². Only then may it be infinite at breaking."""
    for u, sign in itertools.product(_HEIGHTS, (1, -1)):
        flat = integrand(x=x, u=u, u_x=0.0)
        steep, steeper = (abs(integrand(x=x, u=u, u_x=sign * s)) / s**2 for s in _STEEP_SLOPES)
        if np.any((steeper / 2 > steep) | (np.isinf(steeper) & np.isfinite(flat))):
            return True
    return False
