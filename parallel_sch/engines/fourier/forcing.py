"""The study's forcing, as formulas that are compiled and tied to the kernel's arrays.

The formulas take the study's units, and the kernel has its own.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from parallel_sch.engines.fourier.fft import places_of, registers_of, spread
from parallel_sch.engines.fourier.workspace import SIZE, TIME, FourierSetting, FourierWork
from parallel_sch.jit.elementary import fma
from parallel_sch.jit.formulas import bind
from parallel_sch.model.projection import nodes
from parallel_sch.study import Study
from parallel_sch.study.coefficients import Coefficients, forcing_parameters

_ORDERS = {"u": 0, "u_x": 1, "u_xx": 2, "u_xxx": 3}  # of the derivatives in the signals
_NUDGE = 1e-6  # of the size of a field, for the forcing's derivative by a finite difference


class Forcing:
    """A study's forcing, on one grid. Its parts in x alone are worked out only once."""

    def __init__(self, study: Study, setting: FourierSetting, points: int) -> None:
        assert study.forcing is not None
        self._parts, self._formula = study.forcing.hoisted(["x"])
        self._x = nodes(points, study.domain.length)[np.argsort(places_of(points))]
        self._parameters = forcing_parameters(study)
        self._unit = setting.unit
        self._alpha = setting.alpha
        self._kept: list[np.ndarray] = []

        # The most that u_t can gain from a unit of each field in the forcing.
        k = setting.k / setting.unit
        gains = {name: (k**order * setting.inverse_H).max() for name, order in _ORDERS.items()}
        gains["m"] = 1.0
        self._gains = {name: gains[name] for name in gains if name in study.forcing.names}

    def numbers(self, coefficients: Coefficients) -> np.ndarray:
        """List each member's strength and parameters."""
        parameters = (coefficients.parameters[name] for name in self._parameters)
        return np.column_stack([coefficients.strength, *parameters])

    def tied_to(self, work: FourierWork) -> FourierWork:
        """Add the loops that work out the source, and the rates, from the wave on the grid."""
        plan = work.plan
        signals = *registers_of(plan, work.wave, 2), *registers_of(plan, work.bends, 2)
        variables = dict(zip(_ORDERS, signals, strict=True))
        names = {TIME: "t", SIZE: "the size"}
        names |= dict(enumerate(["strength", *self._parameters], len(names)))
        numbers = registers_of(plan, work.numbers, len(names))
        variables |= {name: numbers[row] for row, name in names.items()}
        for name, part in self._parts.items():
            variables[name] = spread(plan, work.wave, part(x=self._x))
        self._kept += variables.values()
        return work._replace(
            find_source=bind(self._source, variables, registers_of(plan, work.source, 2)[:1]),
            find_rates=bind(self._rates, variables, registers_of(plan, work.rates, 2)),
        )

    def _source(self, /, **variables: Any) -> list[Any]:
        return [self._formula(**self._in_the_study(variables)) * -self._unit]

    def _rates(self, /, **variables: Any) -> list[Any]:
        """Bound the rates at which the forcing grows waves, and turns them as dispersion does."""
        variables = self._in_the_study(variables)
        forcing = self._formula(**variables)
        growth: Any = 0
        turning: Any = 0
        for name, gain in self._gains.items():
            nudge = variables["the size"] * (_NUDGE / self._unit ** _ORDERS.get(name, 0))
            change = self._formula(**variables | {name: variables[name] + nudge}) - forcing
            rate = np.abs(change) * (gain * self._unit / nudge)
            rate = np.where(rate > 0, rate, 0)  # A nudge may be 0, or lead out of bounds.
            if name == "u_xxx":
                turning += rate
            else:
                growth += rate
        return [growth, turning]

    def _in_the_study(self, variables: dict[str, Any]) -> dict[str, Any]:
        fields = {name: variables[name] * self._unit**-n for name, n in _ORDERS.items() if n}
        fields["m"] = fma(variables["u_xx"], -(self._alpha**2), variables["u"])
        return variables | fields | {"t": variables["t"] * self._unit}
