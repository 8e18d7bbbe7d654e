"""Checks of a study as a whole: its size, and whether its functions can be used."""

import itertools
import re
import warnings
from collections.abc import Iterable

import numpy as np

from parallel_sch.errors import InputError, InputWarning, nearest_hint
from parallel_sch.model.curves import Wave
from parallel_sch.model.projection import nodes
from parallel_sch.study import limits
from parallel_sch.study.coefficients import Coefficients, refuse_likely_bad_draws
from parallel_sch.study.keys.schema import names_a_file
from parallel_sch.study.likeness import check_increments
from parallel_sch.study.sizes import check_sizes
from parallel_sch.study.study import Study

_PROBES = 4096  # points at which a function is tried, beside the nodes of the meshes
_MOST_TIMES = 2**16  # at which a forcing is tried at the two ends of the domain
_FEW_TIMES = 8  # at which its size is found
_PERIODIC = 0.01  # The jump across the boundary that passes, as a share of the function's size.


def check(study: Study) -> None:
    check_sizes(study)
    length = study.domain.length
    meshes = [nodes(cells, length) for cells in (_PROBES, *study.domain.cells)]
    x = np.unique(np.concatenate([*meshes, [length]]))
    for key, curve in study.starts.curves_to_check().items():
        _check_curve(key, curve.jet(x)[:1], x, study.domain.alpha)
    for key, curve in study.basis.items():
        if not isinstance(curve, Wave):  # Those of a Matérn field are sound, and may be many.
            _check_curve(key, curve.jet(x), x, study.domain.alpha)
    # Reading these checks them.
    study.integrands, study.forcing, study.profile, study.driving  # noqa: B018
    refuse_likely_bad_draws(study)
    _check_forcing(study)
    _check_paths(study)
    if "noise.increments" in study.tables:
        first = np.asarray(study.tables["noise.increments"][0], float)
        check_increments(first, study.time.step / study.clock.substeps)


def _check_paths(study: Study) -> None:
    if study.has_one_path and study.noise.realisations > 1 and not study.shares_path:
        raise InputError(
            f"noise.increments has one path, but noise.realisations is {study.noise.realisations}. "
            "One path serves them all only if the start or the equation is random. Several paths "
            "go in a .npy file shaped (realisation, step, mode)"
        )


def _check_curve(key: str, jet: np.ndarray, x: np.ndarray, alpha: float) -> None:
    names = key, f"the slope of {key}", f"the second derivative of {key}"
    for order, (name, values) in enumerate(zip(names, jet, strict=False)):
        limit = limits.MAX_SIZE / alpha**order
        usable = np.abs(values) <= limit
        if not usable.all():
            at = usable.argmin()
            raise InputError(
                f"{name} must be finite and under {limit:g} in size on the whole domain; "
                f"it is {values[at]:g} at x = {x[at]:g}"
            )
    for name, values in zip(names[:2], jet, strict=False):
        if _warn_of_jump(name, values[[0, -1]], np.abs(values).max()):
            break


def _check_forcing(study: Study) -> None:
    """Warn of a forcing that jumps at the seam.

    It is tried on a level wave, as any may get there.
    """
    if not (study.forcing and "x" in study.forcing.names):
        return
    height = np.abs(study.profile.on_grid(study.fine_points)).max()
    fields = ("u", "u_x", "u_xx", "u_xxx", "m")
    others = {name: height / study.domain.alpha ** name.count("x") for name in fields}
    others |= Coefficients.typical(study, 1).parameters | {"strength": max(study.noise.strengths)}

    def at(x: np.ndarray, times: np.ndarray) -> np.ndarray:
        assert study.forcing is not None
        values = np.nan_to_num(study.forcing(x=x, t=times[:, None], **others))
        return np.broadcast_to(values, (len(times), len(x)))

    times = np.linspace(0, study.time.end, min(study.clock.steps, _MOST_TIMES) + 1)
    ends = at(np.array([0, study.domain.length]), times)
    worst = np.ptp(ends, axis=1).argmax()
    some_times = np.append(np.linspace(0, study.time.end, _FEW_TIMES), times[worst])
    size = np.abs(at(nodes(study.fine_points, study.domain.length), some_times)).max()
    when = f" at t = {times[worst]:g}" if "t" in study.forcing.names else ""
    _warn_of_jump(f"equation.forcing{when}", ends[worst], size)


def _warn_of_jump(name: str, ends: np.ndarray, size: float) -> bool:
    if jumps := bool(np.ptp(ends) > _PERIODIC * size):
        _warn(
            f"{name} is far from periodic: {ends[0]:.3g} at x = 0, {ends[1]:.3g} at x = L. A "
            "sine needs a whole number of waves in L, as in sin(2*pi*x/L). A hump at x0 needs "
            "wrap(x - x0) in place of x - x0"
        )
    return jumps


def check_samples(study: Study) -> None:
    """Warn if a Python function, which is no longer at hand, has fewer samples than cells."""
    for key in sorted(itertools.filterfalse(names_a_file, study.tables)):
        if (points := len(study.tables[key])) < max(study.domain.cells):
            _warn(f"{key} was sampled at {points} points, which is too few now: give it again too")


def check_use(study: Study, added: Iterable[str]) -> None:
    """Warn of a parameter that is set from outside and that nothing uses, so may be misspelt."""
    for name in added:
        if len(re.findall(rf"\b{name}\b", study.to_toml())) == 1:
            others = [other for other in study.parameters if other != name]
            hint = f"; {nearest_hint(name, others)}" if others else ""
            _warn(f"no formula uses parameters.{name}{hint}")


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)
