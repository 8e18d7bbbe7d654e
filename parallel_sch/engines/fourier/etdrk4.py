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

import math
from collections.abc import Callable

import numpy as np

from parallel_sch.jit import compiled

_E, _Q, _F1, _F2, _F3 = range(5)  # rows of a table
_SMALL = 1.0  # Below this |z|, the φ-functions come from their series. Above it little cancels.
_PHI3_SERIES = tuple(1 / math.factorial(n + 3) for n in reversed(range(17)))  # exact up to there


def tables(viscosity: np.ndarray, k: np.ndarray, h: np.ndarray) -> np.ndarray:
    """E, Q, f₁, f₂ and f₃ for D = μk², with a table for each viscosity μ and its step h.

    They are real, so each is given twice, to act on complex numbers as pairs of floats.
    """
    result = np.empty((len(h), 5, 2 * len(k)))
    compiled(_fill_tables)(viscosity, k, h, result)
    return result


def _fill_tables(
    viscosity: np.ndarray, k: np.ndarray, steps: np.ndarray, result: np.ndarray
) -> None:
    """By the functions φⱼ(z) = Σ zⁿ/(n + j)!, which do not cancel near z = 0.

    That form is as in Hochbruck and Ostermann (Exponential integrators, 2010).
    """
    E = np.empty(len(k))
    phi1 = np.empty(len(k))
    phi2 = np.empty(len(k))
    phi3 = np.empty(len(k))
    for number in range(len(steps)):
        h = steps[number]
        factor = -viscosity[number] * h

        # The series is taken for every wave, as a loop without branches vectorises.
        for n in range(len(k)):
            z = max(factor * k[n] * k[n], -_SMALL)
            total = 0.0
            for term in _PHI3_SERIES:
                total = total * z + term
            phi3[n] = total
            phi2[n] = 1 / 2 + z * phi3[n]
            phi1[n] = 1 + z * phi2[n]
            E[n] = math.sqrt(1 + z * phi1[n])
        for n in range(len(k)):
            z = factor * k[n] * k[n]
            if z < -_SMALL:
                E[n] = math.exp(z / 2)
                phi1[n] = (E[n] * E[n] - 1) / z
                phi2[n] = (phi1[n] - 1) / z
                phi3[n] = (phi2[n] - 1 / 2) / z

        table = result[number]
        for n in range(len(k)):
            Q = h * phi1[n] / (1 + E[n])
            f1 = h * (phi1[n] - 3 * phi2[n] + 4 * phi3[n])
            f2 = h * (2 * phi2[n] - 4 * phi3[n])
            f3 = h * (4 * phi3[n] - phi2[n])
            for place in 2 * n, 2 * n + 1:
                table[_E, place] = E[n]
                table[_Q, place] = Q
                table[_F1, place] = f1
                table[_F2, place] = f2
                table[_F3, place] = f3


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
