"""SciPy's normal quantile, in loops that vectorise, and so take under a third of the time.

It has the formulas and coefficients of `ndtri` in Moshier's Cephes library, as SciPy does, and
rounds alike. For a uniform y, with w = y − ½ and s = √(−2 log min(y, 1 − y)), the quantile is

    √(2π) (w + w³ P(w²) / Q(w²))               in the middle, and
    ± (s − log(s) / s − R(1/s) / (s S(1/s)))   in the tails.
"""

import functools
import math

import numpy as np

from parallel_sch.jit import compiled
from parallel_sch.model.noise.brownian import normals_from

_TAIL = 0.1353352832366127  # e⁻², where the tails begin
_FAR = 8  # Past this s, which comes once in 10¹⁴ draws, SciPy itself is asked.
_ROOT_OF_TWO_PI = 2.5066282746310007
_TRIED = 2**14  # values. Another way of rounding would change about half of them.
_TOGETHER = 1024  # values, which stay in the fastest cache

# The highest power comes first.
_P = (
    -59.96335010141079,
    98.00107541859997,
    -56.67628574690703,
    13.931260938727968,
    -1.2391658386738125,
)
_Q = (
    1.0,
    1.9544885833814176,
    4.676279128988815,
    86.36024213908905,
    -225.46268785411937,
    200.26021238006066,
    -82.03722561683334,
    15.90562251262117,
    -1.1833162112133,
)
_R = (
    4.0554489230596245,
    31.525109459989388,
    57.16281922464213,
    44.08050738932008,
    14.684956192885803,
    2.1866330685079025,
    -0.1402560791713545,
    -0.03504246268278482,
    -0.0008574567851546854,
)
_S = (
    1.0,
    15.779988325646675,
    45.39076351288792,
    41.3172038254672,
    15.04253856929075,
    2.504649462083094,
    -0.14218292285478779,
    -0.03808064076915783,
    -0.0009332594808954574,
)


def many_normals(words: np.ndarray, deviation: float) -> np.ndarray:
    """Do what `normals_from` does, to the last bit, and multiply by a standard deviation."""
    if _rounds_like_scipy():
        return _by_vectors(words, deviation)
    return normals_from(words) * deviation


@functools.cache
def _rounds_like_scipy() -> bool:
    """Whether our quantile has SciPy's bits. On Arm, SciPy may fuse its multiplications."""
    words = np.random.Philox(0).random_raw(_TRIED)
    return np.array_equal(_by_vectors(words, 1.0), normals_from(words))


def _by_vectors(words: np.ndarray, deviation: float) -> np.ndarray:
    words = np.ascontiguousarray(words)
    normals = np.empty(words.shape)
    room = *np.empty((3, _TOGETHER)), np.empty(_TOGETHER, np.uint64)
    if compiled(_fill)(words.reshape(-1), deviation, normals.reshape(-1), room) >= _FAR:
        is_far = np.abs(normals) > deviation * (_FAR - 1)
        normals[is_far] = normals_from(words[is_far]) * deviation
    return normals


def _fill(
    words: np.ndarray, deviation: float, normals: np.ndarray, room: tuple[np.ndarray, ...]
) -> float:
    """Fill in the normals, first as if none were in the tails. Returns the largest s."""
    y, s, sizes, tails = room  # The last says where the tails are.
    furthest = 0.0

    def horner(coefficients: tuple[float, ...], x: float) -> float:
        total = coefficients[0]
        for n in range(1, len(coefficients)):
            total = total * x + coefficients[n]
        return total

    for first in range(0, len(words), _TOGETHER):
        own = words[first : first + _TOGETHER]
        result = normals[first : first + _TOGETHER]
        for n in range(len(own)):
            y[n] = (np.int64(own[n] >> np.uint64(12)) + 0.5) * 2.0**-52
            w = y[n] - 0.5
            ratio = w * w * horner(_P, w * w) / horner(_Q, w * w)
            result[n] = (w + w * ratio) * _ROOT_OF_TWO_PI * deviation

        count = np.uint64(0)
        for n in range(len(own)):  # A branch here could not be predicted.
            tails[count] = n
            count += np.uint64((y[n] <= _TAIL) | (y[n] > 1 - _TAIL))

        # The logarithms do not vectorise, so they have loops of their own.
        for n in range(count):
            s[n] = math.log(min(y[tails[n]], 1 - y[tails[n]]))
        for n in range(count):
            s[n] = math.sqrt(-2 * s[n])
        for n in range(count):
            sizes[n] = math.log(s[n])
        for n in range(count):
            z = 1 / s[n]
            sizes[n] = s[n] - sizes[n] / s[n] - z * horner(_R, z) / horner(_S, z)
        for n in range(count):
            result[tails[n]] = math.copysign(sizes[n], y[tails[n]] - 0.5) * deviation
            furthest = max(furthest, s[n])
    return furthest
