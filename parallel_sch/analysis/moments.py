"""Means and spreads over an ensemble, from a few members at a time."""

from typing import NamedTuple

import numpy as np

from parallel_sch.errors import InputError, nearest_hint
from parallel_sch.results import Results


class Moments(NamedTuple):
    mean: np.ndarray
    spread: np.ndarray
    """The sample standard deviation: NaN from a single member, but 0 at strength 0."""


def mean_and_spread(results: Results, name: str) -> Moments:
    """Of a variable over the realisations, with a row for each strength.

    The variable is never loaded whole. NaN is left out: members that are not finished, and those
    that have ended by that time.
    """
    rows = [moments(results, name, strength) for strength in range(len(results.status))]
    return Moments(*map(np.array, zip(*rows, strict=True)))


def moments(results: Results, name: str, strength: int) -> Moments:
    if name not in results.variables:
        hint = nearest_hint(name, results.variables)
        raise InputError(f"{results.path} has no variable {name}; {hint}")
    is_quiet = strength == results.rows.quiet
    count, mean, squares = np.zeros((3, *results.variables[name].shape))
    with np.errstate(invalid="ignore", divide="ignore"):
        for _, values in results.blocks([name], strength, np.zeros(1, int) if is_quiet else None):
            # Chan's update, which does not cancel when the spread is small.
            block = values[name]
            added = (~np.isnan(block)).sum(axis=0)
            block_mean = np.nansum(block, axis=0) / np.maximum(added, 1)
            share, shift = added / np.maximum(count + added, 1), block_mean - mean
            squares = (
                squares + np.nansum((block - block_mean) ** 2, axis=0) + shift**2 * count * share
            )
            count, mean = count + added, mean + shift * share
        spread = np.sqrt(squares / (count if is_quiet else count - 1))
    return Moments(np.where(count, mean, np.nan), np.where(count, spread, np.nan))
