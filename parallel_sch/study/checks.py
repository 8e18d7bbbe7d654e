"""Checks of a study as a whole: its size, and whether its functions can be used."""

import re
import warnings
from collections.abc import Iterable

import numpy as np

from parallel_sch.errors import InputError, InputWarning, nearest_hint
from parallel_sch.model.curves import Curve
from parallel_sch.model.projection import nodes
from parallel_sch.study import limits
from parallel_sch.study.coefficients import refuse_likely_bad_draws
from parallel_sch.study.sizes import check_sizes
from parallel_sch.study.study import Study

_PROBES = 4096  # points at which a function is tried, beside the nodes of the meshes
_ENOUGH_INCREMENTS = 100  # Their variance is then known to 14%.
_VARIANCE_FACTOR = 4  # by which it may differ from the step without a warning
_PERIODIC = 0.01  # The jump across the boundary that passes, as a share of the function's size.


def check(study: Study) -> None:
    check_sizes(study)
    length = study.domain.length
    meshes = [nodes(cells, length) for cells in (_PROBES, *study.domain.cells)]
    x = np.unique(np.concatenate([*meshes, [length]]))
    for key, curve in study.starts.curves_to_check().items():
        _check_curve(key, curve, x, derivatives=0)
    for key, curve in study.basis.items():
        _check_curve(key, curve, x, derivatives=2)
    # Reading these checks them.
    study.integrands, study.forcing, study.profile, study.driving  # noqa: B018
    refuse_likely_bad_draws(study)
    _check_paths(study)
    _check_variance(study)


def _check_paths(study: Study) -> None:
    if study.has_one_path and study.noise.realisations > 1 and not study.shares_path:
        raise InputError(
            f"noise.increments has one path, but noise.realisations is {study.noise.realisations}. "
            "One path serves them all only if the start or the equation is random. Several paths "
            "go in a .npy file shaped (realisation, step, mode)"
        )


def _check_curve(key: str, curve: Curve, x: np.ndarray, derivatives: int) -> None:
    jet = curve.jet(x)[: derivatives + 1]
    names = key, f"the slope of {key}", f"the second derivative of {key}"
    for name, values in zip(names, jet, strict=False):
        usable = np.abs(values) <= limits.MAX_SIZE
        if not usable.all():
            at = usable.argmin()
            raise InputError(
                f"{name} must be finite and under {limits.MAX_SIZE:g} in size on the whole domain; "
                f"it is {values[at]:g} at x = {x[at]:g}"
            )
    for name, values in zip(names[:2], jet, strict=False):
        if abs(values[-1] - values[0]) > _PERIODIC * np.abs(values).max():
            _warn(
                f"{name} is far from periodic: {values[0]:.3g} at x = 0, {values[-1]:.3g} at "
                "x = L. To centre it periodically on x0, write wrap(x - x0) in place of x - x0"
            )
            break


def check_use(study: Study, added: Iterable[str]) -> None:
    """A parameter that is set from outside, and that nothing uses, is probably misspelt."""
    for name in added:
        if len(re.findall(rf"\b{name}\b", study.to_toml())) == 1:
            others = [other for other in study.parameters if other != name]
            hint = f"; {nearest_hint(name, others)}" if others else ""
            _warn(f"no formula uses parameters.{name}{hint}")


def _check_variance(study: Study) -> None:
    """Unit normals, or W itself, are easily given in place of increments."""
    if "noise.increments" not in study.tables:
        return
    first = study.tables["noise.increments"][0]
    ratio = np.mean(np.square(first, dtype=float)) * study.clock.substeps / study.time.step
    if first.size >= _ENOUGH_INCREMENTS and not 1 / _VARIANCE_FACTOR < ratio < _VARIANCE_FACTOR:
        _warn(f"noise.increments have {ratio:.3g} times the expected variance, which is noise.step")


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
