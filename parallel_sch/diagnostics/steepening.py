"""How soon a wave must break, which tells that it has on an engine that cannot follow it."""

from collections.abc import Iterator

import numpy as np

from parallel_sch.diagnostics.declaration import Declaration, Sampled
from parallel_sch.engines.catalogue import method_of
from parallel_sch.jit import compiled
from parallel_sch.model.fields.base import Fields
from parallel_sch.study import Study

_STEEP = 1.5  # Of α|u_x| to |u|. A peakon has 1, and on a mesh overshoots a little.
_RIPPLE = 0.25  # Of α|u_x| to max |u|. Gentler slopes may be only a mesh's ripples.
_MEANING = "one over the longest time to breaking, with no added terms or further noise"


def declare(study: Study) -> Iterator[Declaration]:
    if not method_of(study).follows_breaking:
        yield Sampled({"breaking_rate": _MEANING}, _measure, slopes=("breaking_rate",))


def _measure(fields: Fields) -> list[np.ndarray]:
    rates = np.zeros(len(fields.u))
    compiled(_rate)(fields.u, fields.length, fields.alpha, rates)
    return [rates]


def _rate(u: np.ndarray, length: float, alpha: float, rates: np.ndarray) -> None:
    """Bound the rate of breaking.

    If α u_x < −|u| anywhere, the wave breaks within 2α / √(α²u_x² − u²).

    That is Brandolese's blow-up criterion, arXiv 1210.7782. It is a theorem of the plain equation.
    """
    members, cells = u.shape
    scale = alpha * cells / length
    for member in range(members):
        size = best = steepest = 0.0
        left = u[member, cells - 1]
        for i in range(cells):
            right = u[member, i]
            fall = (left - right) * scale
            mean = abs(left + right) / 2
            size = max(size, mean)
            left = right
            if fall > _STEEP * mean and fall * fall - mean * mean > best:
                best = fall * fall - mean * mean
                steepest = fall
        if steepest > _RIPPLE * size:
            rates[member] = best**0.5 / (2 * alpha)
