"""The kinds of noise N in dm + (∂ₓm + m∂ₓ) u dt = μ m_xx dt + N, each defined once for all engines.

The formulas are evaluated on UFL terms by Firedrake, and on arrays by the vector engine.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple


class Noise(NamedTuple):
    """Σ fΔW over the modes, where f is the strength times a mode."""

    f: Any
    f_x: Any  # the slope of the interpolant of f
    f1: Any  # the interpolants of the exact first and second derivatives
    f2: Any


class Kind(NamedTuple):
    forcing: Callable[[Any, Any, Any, Any, Noise, Any], Any]
    """Of a test function, its slope, u, u_x, the noise and α: the integrand of −N, tested.

    It must be linear in the noise, and linear or constant in u.
    """
    advects: bool = False
    """Whether f also adds to the velocity that carries u. `forcing` is then only the rest of N."""
    conserves_energy: bool = False
    keeps_sign: bool = False
    """Whether momentum keeps its sign along the flow."""


KINDS: Mapping[str, Kind] = {
    # N = −(f m_x + 2 f_x m)
    "transport": Kind(
        lambda test, _, u, u_x, n, alpha: test * (2 * u * n.f1 + alpha**2 * u_x * n.f2),
        advects=True,
        keeps_sign=True,
    ),
    # N = −(f_x u + 2 f u_x). With the interpolant's own slope, u N is a derivative on a mesh too.
    "energy": Kind(
        lambda test, _, u, u_x, n, alpha: test * (n.f_x * u + 2 * n.f * u_x),
        conserves_energy=True,
    ),
    # N = f
    "additive": Kind(lambda test, _, u, u_x, n, alpha: -test * n.f),
    # N = f m, integrated by parts
    "multiplicative": Kind(
        lambda test, test_x, u, u_x, n, alpha: (
            -(test * n.f * u + alpha**2 * (test_x * n.f + test * n.f_x) * u_x)
        ),
        keeps_sign=True,
    ),
}
