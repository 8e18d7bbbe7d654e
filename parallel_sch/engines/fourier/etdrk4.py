"""ETDRK4: exponential time differencing, with Runge-Kutta stages of fourth order.

It solves u′ = −D u + N(u, t) for a diagonal D, and is exact if N is constant. With z = −hD and
E = exp(z/2), a step of length h is

    a = E u + Q N(u, t)
    b = E u + Q N(a, t + h/2)
    c = E a + Q (2 N(b, t + h/2) − N(u, t))
    u ← E² u + f₁ N(u, t) + f₂ (N(a, t + h/2) + N(b, t + h/2)) + f₃ N(c, t + h).

With D = 0 this is the classical Runge-Kutta method. It is from Cox and Matthews (Exponential time
differencing for stiff systems, 2002).
"""

from collections.abc import Callable

import numpy as np

from parallel_sch.jit import compiled

_CONTOUR = np.exp(1j * np.pi * (np.arange(32) + 0.5) / 32)  # the upper half of a unit circle
_E, _Q, _F1, _F2, _F3 = range(5)  # rows of the coefficients


def coefficients(decay: np.ndarray, h: float) -> np.ndarray:
    """E, Q, f₁, f₂ and f₃, for D = `decay`.

    Their formulas cancel near z = 0. So each is averaged round a circle, as in Kassam and Trefethen
    (Fourth-order time-stepping for stiff PDEs, 2005).
    """
    z = -decay[:, None] * h + _CONTOUR
    exp_z = np.exp(z)
    Q = np.expm1(z / 2) / z
    f1 = (exp_z * (4 - 3 * z + z * z) - 4 - z) / z**3
    f2 = 2 * (exp_z * (z - 2) + 2 + z) / z**3
    f3 = (exp_z * (4 - z) - 4 - 3 * z - z * z) / z**3
    averaged = [h * values.mean(axis=1).real for values in (Q, f1, f2, f3)]
    E = np.exp(-decay * h / 2)
    return np.repeat([E, *averaged], 2, axis=1)  # They are real, so they act on pairs of floats.


def step(
    u: np.ndarray,
    N_of_u: np.ndarray,
    N: Callable[[np.ndarray, float], np.ndarray],
    tables: np.ndarray,
    which: np.ndarray,
) -> np.ndarray:
    """The new u of each member. `N` takes a stage, and the share of the step that has passed.

    Members may have steps of different lengths. Member j has the coefficients `tables[which[j]]`.
    """
    sums = np.empty((3, len(u), 2 * u.shape[1]))
    stage, result = sums[:2].view(complex)

    def add(number: int, term: np.ndarray) -> None:
        compiled(_add_term)(number, u.view(float), term.view(float), tables, which, sums)

    add(0, N_of_u)  # The stage is now a,
    add(1, N(stage, 0.5))  # then b,
    add(2, N(stage, 0.5))  # and then c.
    add(3, N(stage, 1))
    return result


def _add_term(
    number: int,
    start: np.ndarray,
    terms: np.ndarray,
    tables: np.ndarray,
    which: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Use one value of N wherever it is needed. Loops that write one array each vectorise best."""
    for member in range(len(start)):
        u = start[member]
        N = terms[member]
        table = tables[which[member]]
        E = table[_E]
        Q = table[_Q]
        stage = sums[0, member]
        result = sums[1, member]
        rest_of_c = sums[2, member]  # E a − Q N(u)

        if number < 2:
            for n in range(len(u)):
                stage[n] = E[n] * u[n] + Q[n] * N[n]
        if number == 0:
            for n in range(len(u)):
                rest_of_c[n] = E[n] * stage[n] - Q[n] * N[n]
            for n in range(len(u)):
                result[n] = E[n] * (E[n] * u[n])
        if number == 2:
            for n in range(len(u)):
                stage[n] = rest_of_c[n] + 2 * Q[n] * N[n]

        f = table[(_F1, _F2, _F2, _F3)[number]]
        for n in range(len(u)):
            result[n] += f[n] * N[n]
