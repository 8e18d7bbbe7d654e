"""The arithmetic between the transforms, each in one pass. equations.py has the formulas.

Two real fields share a complex transform: u + i u_x on the way to the grid, and the local term
plus i times the flux on the way back.
"""

import numpy as np

ONE, U, U_X, LOCAL, FLUX, SOURCE = range(6)  # what a term of the noise multiplies, and adds to


def paired(u: np.ndarray, k: np.ndarray, wave: np.ndarray) -> None:
    """The two-sided series of u + i u_x, which is (1 − k) û at k and (1 + k) û* at −k."""
    waves = len(k)
    points = wave.shape[1]
    for member in range(len(u)):
        row = wave[member]
        own = u[member]
        for n in range(waves):
            row[n] = complex(own[n].real * (1 - k[n]), own[n].imag * (1 - k[n]))
        row[waves : points - waves + 1] = 0
        backwards = row[::-1]
        ahead = k[1:]
        own = own[1:]
        for n in range(waves - 1):
            backwards[n] = complex(own[n].real * (1 + ahead[n]), -own[n].imag * (1 + ahead[n]))
        row[0] = row[0].real


def products(
    wave: np.ndarray, noise: np.ndarray, roles: np.ndarray, alpha: float, source: np.ndarray
) -> None:
    """Overwrite the wave with the local term and the flux. Only noise has a source."""
    fields = np.ones((6, wave.shape[1]))
    u = fields[U]
    u_x = fields[U_X]
    local = fields[LOCAL]
    flux = fields[FLUX]
    for member in range(len(wave)):
        row = wave[member]
        if not len(roles):
            for i in range(len(row)):
                w = row[i].real
                w_x = row[i].imag
                row[i] = complex(w * w_x, w * w + alpha * alpha / 2 * (w_x * w_x))
            continue
        for i in range(len(row)):
            u[i] = row[i].real
            u_x[i] = row[i].imag
        for i in range(len(row)):
            local[i] = u[i] * u_x[i]
            flux[i] = u[i] * u[i] + alpha * alpha / 2 * (u_x[i] * u_x[i])
        own = source[member]
        own[:] = 0
        for term in range(len(roles)):
            part = noise[member, term]
            factor = fields[roles[term, 0]]
            total = own if roles[term, 1] == SOURCE else fields[roles[term, 1]]
            for i in range(len(row)):
                total[i] += part[i] * factor[i]
        for i in range(len(row)):
            row[i] = complex(local[i], flux[i])


def combine(
    pair: np.ndarray, source: np.ndarray, k: np.ndarray, inverse_H: np.ndarray, result: np.ndarray
) -> None:
    """−local − H⁻¹ (ik flux + source), from unscaled transforms. `source` may have no columns.

    If P is the transform of the pair, local = (P(k) + P*(−k))/2 and i flux = (P(k) − P*(−k))/2.
    """
    scale = -1 / pair.shape[1]
    for member in range(len(result)):
        N = result[member]
        N[0] = scale * pair[member][0].real

        # From the longest wave on. Slices that all begin there let the loop vectorise.
        at_k = pair[member][1:]
        at_minus_k = pair[member][::-1]
        rest = N[1:]
        wavenumbers = k[1:]
        smoothing = inverse_H[1:]
        for n in range(len(rest)):
            weight = wavenumbers[n] * smoothing[n]
            plus = (1 + weight) * (scale / 2)
            minus = (1 - weight) * (scale / 2)
            rest[n] = complex(
                plus * at_k[n].real + minus * at_minus_k[n].real,
                plus * at_k[n].imag - minus * at_minus_k[n].imag,
            )

        own_source = source[member]
        for n in range(min(len(N), len(own_source))):
            weight = scale * inverse_H[n]
            N[n] += complex(weight * own_source[n].real, weight * own_source[n].imag)


def extremes(wave: np.ndarray, noise: np.ndarray, advects: bool) -> np.ndarray:
    """The greatest speed and the steepest slope of each member."""
    result = np.empty((2, len(wave)))
    for member in range(len(wave)):
        speed = slope = 0.0
        for i, value in enumerate(wave[member]):
            speed = max(speed, abs(value.real + (noise[member, 0, i] if advects else 0.0)))
            slope = max(slope, abs(value.imag))
        result[0, member] = speed
        result[1, member] = slope
    return result


def translate(u: np.ndarray, angles: np.ndarray) -> None:
    """Turn the longest wave back through the angle, and the others in proportion."""
    for member in range(len(u)):
        turn = np.exp(-1j * angles[member])
        phase = 1 + 0j
        own = u[member]
        for n in range(len(own)):
            own[n] *= phase
            phase *= turn
