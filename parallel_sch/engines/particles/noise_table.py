"""The terms' modes as piecewise polynomials, which cost the same to look up whatever the modes."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from parallel_sch.engines.catalogue import able_engines, mode_pieces
from parallel_sch.engines.particles.workspace import TERMS, USUAL_STRETCH, VELOCITY, FieldTable
from parallel_sch.errors import InputError
from parallel_sch.jit.lanes import allocate
from parallel_sch.model.curves import Curve
from parallel_sch.model.noise import brackets
from parallel_sch.model.noise.kinds import Pointwise
from parallel_sch.model.projection import nodes
from parallel_sch.study import Study

_FEWEST_PIECES = 16
_MOST_ROWS = 2**25  # of the table, which then fits beside the rest in 4 GB
_ACCURACY = 1e-9  # of the height of a mode
_BRACKET_ACCURACY = brackets.ACCURACY / 100  # The slope is then well within that accuracy too.
_INSIDE = 1 / 3, 2 / 3  # of a piece
_VALUE_ROWS = [0, 3, 6, 7]  # the conditions that are no derivatives


class NoiseTable(NamedTuple):
    """The parts of a ParticleSetting that have these names."""

    table: np.ndarray
    modes: np.ndarray
    fields: tuple[FieldTable, ...]


@functools.cache
def _fitting_matrix() -> np.ndarray:
    """The matrix of Hermite interpolation on one piece.

    It takes the value and two derivatives at each end, then two values inside, to coefficients.
    """
    conditions = [(order, s) for s in (0, 1) for order in range(3)] + [(0, s) for s in _INSIDE]
    powers = np.eye(TERMS)
    rows = [polynomial.polyval(s, polynomial.polyder(powers, order)) for order, s in conditions]
    return np.linalg.inv(rows)


def check_size(study: Study) -> None:
    """Refuse modes whose table would be too large."""
    cells = max(study.domain.cells)
    modes = len(study.driving.modes)
    most = _MOST_ROWS / max(_weights(study).any(axis=2).sum(), 1)
    if mode_pieces(cells) > most and count_pieces(study, cells) > most:
        other = ', or `solver.engine = "fourier"`' if "fourier" in able_engines(study) else ""
        raise InputError(
            f"the noise's {modes} modes are too many and too fine for the particles engine, whose "
            f"table of them would be over its limit of {_MOST_ROWS * TERMS * 8 // 2**30} GiB: "
            f"use fewer modes{other}"
        )


def count_pieces(study: Study, cells: int) -> int:
    """Find the fewest equal pieces that are accurate, as a power of two.

    Modes that are too rough for the most pieces get those, and a sign tells what that misses.
    """
    driving = study.driving
    length = study.domain.length
    most = mode_pieces(cells)
    probes = (np.arange(most) + 0.5) / most
    accuracy = _ACCURACY * max(study.solver.stretch / USUAL_STRETCH, 1) ** 4
    accuracies = np.where(driving.is_bracket, _BRACKET_ACCURACY, accuracy)
    pieces = _FEWEST_PIECES
    for number in reversed(range(len(driving.modes))):  # The finest tend to come last.
        mode = driving.modes[number]
        exact = mode.values(probes * length)
        allowed = accuracies[number] * np.abs(exact).max()
        while np.abs(_looked_up(_fitted(mode, length, pieces), probes) - exact).max() > allowed:
            pieces *= 2
            if pieces == most:
                return pieces
    return pieces


def noise_table(study: Study, pieces: int) -> NoiseTable:
    """Make a vector of coefficients for each field, each mode that adds to it, and each piece."""
    driving = study.driving
    length = study.domain.length
    weights = _weights(study)
    field_of, mode_of = np.nonzero(weights.any(axis=2))
    table = allocate(len(mode_of) * pieces, TERMS, np.float64)
    by_entry = table["lanes"].reshape(-1, pieces, TERMS)
    for rows, field, mode in zip(by_entry, field_of, mode_of, strict=True):
        fitted = _fitted(driving.modes[mode], length, pieces)
        for order in np.flatnonzero(weights[field, mode]):
            derivative = polynomial.polyder(fitted, order, pieces / length, axis=1)
            rows[:, : TERMS - order] += weights[field, mode, order] * derivative

    varies = ~driving.of_modes([term.is_uniform for term in driving.terms])
    fields = tuple(
        FieldTable(
            first=int(np.sum(field_of < field)),
            entries=int(np.sum(field_of == field)),
            place=len(set(field_of[field_of < field])),
            varies=bool(varies[mode_of[field_of == field]].any()),
        )
        for field in range(len(Pointwise._fields))
    )
    return NoiseTable(table, mode_of.copy(), fields)


def _weights(study: Study) -> np.ndarray:
    """Find what each mode adds to each field, shaped (field, mode, derivative)."""
    driving = study.driving
    weights = driving.of_modes([term.kind.pointwise(study.domain.alpha) for term in driving.terms])
    if study.has_constant_noise:  # The engine moves the whole wave.
        weights[:, VELOCITY] = 0
    return weights.transpose(1, 0, 2)


def _fitted(mode: Curve, length: float, pieces: int) -> np.ndarray:
    """Fit polynomials that join with two derivatives. They are shaped (piece, power)."""
    width = length / pieces
    starts = nodes(pieces, length)
    left = mode.jet(starts) * width ** np.arange(3)[:, None]
    inside = [mode.values(starts + s * width) for s in _INSIDE]
    data = np.concatenate([left, np.roll(left, -1, axis=-1), inside])
    data[_VALUE_ROWS] -= left[0]  # so that a constant has no other terms, even at round-off
    coefficients = np.einsum("ce,ep->pc", _fitting_matrix(), data)
    coefficients[:, 0] = left[0]
    return coefficients


def _looked_up(coefficients: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Evaluate the polynomials at some shares of the domain."""
    piece, s = np.divmod(shares * len(coefficients), 1)
    return polynomial.polyval(s, coefficients[piece.astype(int)].T, tensor=False)
