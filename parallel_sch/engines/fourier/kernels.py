"""The arithmetic between the transforms, each in one pass. equations.py has the formulas."""

import numpy as np


def padded(u: np.ndarray, factors: np.ndarray, series: np.ndarray) -> None:
    members, waves = u.shape
    for field in range(len(factors)):
        for member in range(members):
            row, own, factor = series[field, member], u[member], factors[field]
            for k in range(waves):
                row[k] = own[k] * factor[k]
            for k in range(waves, len(row)):
                row[k] = 0


def products(
    u: np.ndarray, u_x: np.ndarray, noise: np.ndarray, alpha: float, terms: np.ndarray
) -> None:
    """The local term, the flux, and if there is room for it the source."""
    for member in range(len(u)):
        w, w_x, own = u[member], u_x[member], noise[member]
        local, flux, source = terms[0, member], terms[1, member], terms[-1, member]
        if len(own):
            f, constant, of_u, of_slope = own[0], own[1], own[2], own[3]
            for i in range(len(w)):
                local[i] = (w[i] + f[i]) * w_x[i]
            for i in range(len(w)):
                source[i] = constant[i] + of_u[i] * w[i] + of_slope[i] * w_x[i]
        else:
            for i in range(len(w)):
                local[i], source[i] = w[i] * w_x[i], 0
        for i in range(len(w)):
            flux[i] = w[i] * w[i] + alpha * alpha / 2 * (w_x[i] * w_x[i])
        for i in range(len(w) if len(own) > 4 else 0):
            flux[i] -= own[4, i] + own[5, i] * w[i] + own[6, i] * w_x[i]


def rate(
    series: np.ndarray, k: np.ndarray, smooth: np.ndarray, scale: float, result: np.ndarray
) -> None:
    has_source = 1.0 if len(series) > 2 else 0.0
    for member in range(len(result)):
        local, flux, source = series[0, member], series[1, member], series[-1, member]
        for n in range(len(k)):
            real = has_source * source[n].real - k[n] * flux[n].imag
            imag = has_source * source[n].imag + k[n] * flux[n].real
            result[member, n] = complex(
                -scale * (local[n].real + smooth[n] * real),
                -scale * (local[n].imag + smooth[n] * imag),
            )
