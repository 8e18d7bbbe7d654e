"""The arithmetic between the transforms, each in one pass. equations.py has the formulas.

Two real fields share a complex transform: u + i u_x on the way to the grid, and the local term
plus i times the flux on the way back.
"""

import numpy as np

ONE, U, U_X, LOCAL, FLUX, SOURCE = range(6)  # what a term of the noise multiplies, and adds to


def paired(u: np.ndarray, k: np.ndarray, wave: np.ndarray) -> None:
    """The two-sided series of u + i u_x."""
    waves, points = len(k), wave.shape[1]
    for member in range(len(u)):
        row, own = wave[member], u[member]
        for n in range(waves):
            row[n] = complex(own[n].real * (1 - k[n]), own[n].imag * (1 - k[n]))
        row[waves : points - waves + 1] = 0
        backwards, ahead, own = row[::-1], k[1:], own[1:]
        for n in range(waves - 1):
            backwards[n] = complex(own[n].real * (1 + ahead[n]), -own[n].imag * (1 + ahead[n]))
        row[0] = row[0].real


def products(
    wave: np.ndarray, noise: np.ndarray, roles: np.ndarray, alpha: float, source: np.ndarray
) -> None:
    """Overwrite the wave with the local term and the flux. Only noise has a source."""
    fields = np.ones((6, wave.shape[1]))
    u, u_x, local, flux = fields[U], fields[U_X], fields[LOCAL], fields[FLUX]
    for member in range(len(wave)):
        row = wave[member]
        if not len(roles):
            for i in range(len(row)):
                w, w_x = row[i].real, row[i].imag
                row[i] = complex(w * w_x, w * w + alpha * alpha / 2 * (w_x * w_x))
            continue
        for i in range(len(row)):
            u[i], u_x[i] = row[i].real, row[i].imag
        for i in range(len(row)):
            local[i], flux[i] = u[i] * u_x[i], u[i] * u[i] + alpha * alpha / 2 * (u_x[i] * u_x[i])
        own = source[member]
        own[:] = 0
        for term in range(len(roles)):
            part, factor = noise[member, term], fields[roles[term, 0]]
            total = own if roles[term, 1] == SOURCE else fields[roles[term, 1]]
            for i in range(len(row)):
                total[i] += part[i] * factor[i]
        for i in range(len(row)):
            row[i] = complex(local[i], flux[i])


def rate(
    pair: np.ndarray, source: np.ndarray, k: np.ndarray, smooth: np.ndarray, result: np.ndarray
) -> None:
    """From the unscaled transforms of the products. `source` may have no columns."""
    scale = -1 / pair.shape[1]
    for member in range(len(result)):
        row, extra, own = pair[member], source[member], result[member]
        own[0] = scale * row[0].real
        ahead, behind, rest, k_n, smooth_n = row[1:], row[::-1], own[1:], k[1:], smooth[1:]
        for n in range(len(rest)):
            weight = k_n[n] * smooth_n[n]
            plus, minus = (1 + weight) * (scale / 2), (1 - weight) * (scale / 2)
            rest[n] = complex(
                plus * ahead[n].real + minus * behind[n].real,
                plus * ahead[n].imag - minus * behind[n].imag,
            )
        for n in range(min(len(own), len(extra))):
            weight = scale * smooth[n]
            own[n] += complex(weight * extra[n].real, weight * extra[n].imag)


def extremes(wave: np.ndarray, noise: np.ndarray, advects: bool) -> np.ndarray:
    """The greatest speed and the steepest slope of each member."""
    result = np.empty((2, len(wave)))
    for member in range(len(wave)):
        speed = slope = 0.0
        for i, value in enumerate(wave[member]):
            speed = max(speed, abs(value.real + (noise[member, 0, i] if advects else 0.0)))
            slope = max(slope, abs(value.imag))
        result[0, member], result[1, member] = speed, slope
    return result


def translate(u: np.ndarray, angles: np.ndarray) -> None:
    """Turn the longest wave back through the angle, and the others in proportion."""
    for member in range(len(u)):
        turn, phase, own = np.exp(-1j * angles[member]), 1 + 0j, u[member]
        for n in range(len(own)):
            own[n] *= phase
            phase *= turn
