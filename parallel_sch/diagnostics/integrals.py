"""Mass, energy, and the integrals that a study names."""

from collections.abc import Iterator, Sequence

import numpy as np

from parallel_sch.diagnostics.declaration import Declaration, Sampled
from parallel_sch.model.fields import Fields
from parallel_sch.study import Study


def declare(study: Study) -> Iterator[Declaration]:
    yield Sampled(
        {"mass": "integral of u", "energy": "half the integral of u^2 + alpha^2 u_x^2"},
        lambda fields: fields.mass_and_energy(),
    )

    def measure(fields: Fields) -> Sequence[np.ndarray]:
        rows = [
            [
                np.sum(weights * np.broadcast_to(integrand(x=x, u=u, u_x=u_x), u.shape))
                for integrand in study.integrands.values()
            ]
            for x, weights, u, u_x in fields.quadratures()
        ]
        return list(np.transpose(rows))

    if formulas := study.diagnostics.integrals:
        texts = {f"integral_{name}": f"integral of {formulas[name]}" for name in study.integrands}
        yield Sampled(texts, measure)
