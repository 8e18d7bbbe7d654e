"""The study's forcing. NumPy evaluates the formula, so the kernel calls back to Python for it."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import fft

from parallel_sch.engines.fourier.etdrk4 import STAGE_TIMES
from parallel_sch.engines.fourier.workspace import GROWTH, SUBSTEP, TURNING, Setting, Work
from parallel_sch.model.projection import nodes
from parallel_sch.study import Study
from parallel_sch.study.coefficients import Coefficients, forcing_parameters

NO_FORCING = 0  # in place of the id of a function

_NUDGE = 1e-6  # in a field, for the forcing's derivative by a finite difference


class Forcing:
    def __init__(self, study: Study, setting: Setting, points: int) -> None:
        assert study.forcing is not None
        steady = "x", "strength", *forcing_parameters(study)
        self._steady_parts, self._formula = study.forcing.hoisted(steady)
        self._dt = setting.dt
        self._x = nodes(points, study.domain.length)

        # The Fourier multiplier that takes u to each field that the forcing names.
        ik = 1j * setting.k
        symbols = {"u": ik**0, "u_x": ik, "u_xx": ik**2, "u_xxx": ik**3, "m": 1 / setting.inverse_H}
        self._symbols = {name: symbols[name] for name in symbols if name in study.forcing.names}
        self._gains = {name: np.abs(symbols[name] * setting.inverse_H).max() for name in symbols}

    def callback(self, stack: Work, coefficients: Coefficients) -> Callable[[int, int, int], None]:
        """With a member for each lane. It takes the step, the sub-steps taken, and the stage."""
        numbers = {"strength": coefficients.strength, **coefficients.parameters}
        columns = {name: values.reshape(len(stack.u), -1, 1) for name, values in numbers.items()}
        parts = {name: part(x=self._x, **columns) for name, part in self._steady_parts.items()}
        return functools.partial(self._evaluate, stack, parts)

    def _evaluate(
        self, stack: Work, parts: dict[str, np.ndarray], step: int, taken: int, stage: int
    ) -> None:
        """Fill in `stack.forcing`, and at first the rates at which it turns and grows waves."""
        each = stack.each["lanes"]
        fields = self._fields(stack, stage)
        time = step * self._dt + each[:, SUBSTEP, :, None] * (taken + STAGE_TIMES[stage])
        forcing = self._formula(t=time, **parts, **fields)
        _by_member(stack.forcing)[:] = forcing
        if taken or stage:
            return
        each[:, [TURNING, GROWTH]] = 0
        for name in fields:
            nudged = self._formula(t=time, **parts, **fields | {name: fields[name] + _NUDGE})
            derivative = np.abs(np.nan_to_num(nudged - forcing)).max(axis=-1) / _NUDGE
            only_turns = name == "u_xxx"  # as dispersion does
            each[:, TURNING if only_turns else GROWTH] += derivative * self._gains[name]

    def _fields(self, stack: Work, stage: int) -> dict[str, np.ndarray]:
        """Those that the forcing names, shaped (vector, lane, x)."""
        points = len(self._x)
        wave = _by_member(stack.wave)
        at_hand = {"u": wave[..., :points], "u_x": wave[..., points:]}
        series = _by_member(stack.stage if stage else stack.u)
        return {
            name: at_hand[name].copy()
            if name in at_hand
            else fft.irfft(series.copy().view(complex) * symbol, points, norm="forward")
            for name, symbol in self._symbols.items()
        }


def _by_member(vectors: np.ndarray) -> np.ndarray:
    """A view that is shaped (vector, lane, row)."""
    return vectors["lanes"].transpose(0, 2, 1)
