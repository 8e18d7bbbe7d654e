"""Means and spreads over an ensemble, from a few members at a time."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from parallel_sch.diagnostics import Sampled, declared
from parallel_sch.errors import AccuracyWarning
from parallel_sch.results import Results
from parallel_sch.results.accuracy import covering
from parallel_sch.results.studies import ResultsLike, as_results


class _Pair(NamedTuple):
    mean: np.ndarray
    spread: np.ndarray
    """The sample standard deviation: NaN from a single member, but 0 at strength 0."""


class Moments(_Pair):
    """Moments over the realisations, which unpack as the mean and the spread."""

    members: np.ndarray
    """How many members each value is over."""
    warnings: list[str]

    def __repr__(self) -> str:
        counts = f"{self.members.min():g} to {self.members.max():g}" if self.members.size else "no"
        return f"<Mean and spread, each shaped {self.mean.shape}, over {counts} members>"


def mean_and_spread(results: ResultsLike, name: str) -> Moments:
    """Find the mean and the sample standard deviation of a variable over the realisations.

    The result unpacks as `mean, spread`, each with a row for each strength. Members that are not
    finished, or have ended by the time in question, are left out, and the result's `members` counts
    the rest. Positions are averaged round the domain. The variable is never loaded whole.
    """
    results = as_results(results)
    with results.held_open():
        rows = [moments(results, name, strength) for strength in range(len(results.status))]
    mean, spread, members = map(np.array, zip(*rows, strict=True))
    found = Moments(mean, spread)
    notes = []
    issues = results.doubts
    quantity = "u" if "/" in name else name
    for strength, status, counts in zip(
        results.study.noise.strengths, results.status, members, strict=True
    ):
        notes += [issue.text for issue in covering(issues, [quantity], strength)]
        finished = np.count_nonzero(status)
        if counts.size and (fewest := counts[counts > 0].min(initial=counts.max())) < finished:
            notes.append(
                f"At strength {strength:g} the mean of {name} is over as few as {fewest} of "
                f"{finished} members, as the others have no value there. `.members` has the counts."
            )
    found.members = members
    found.warnings = list(dict.fromkeys(notes))
    for note in found.warnings:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return found


class StrengthMoments(NamedTuple):
    mean: np.ndarray
    spread: np.ndarray
    members: np.ndarray


def moments(results: Results, name: str, strength: int) -> StrengthMoments:
    if name not in results.variables:
        raise results.unknown(name)
    is_deterministic = strength == results.study.deterministic_index
    length = results.study.domain.length

    def blocks() -> Iterator[np.ndarray]:
        chosen = np.zeros(1, int) if is_deterministic else None
        return (values[name] for _, values in results.blocks([name], strength, chosen))

    unwrap = unwrapping(blocks(), length) if is_position(results, name) else lambda block: block
    count, mean, squares = np.zeros((3, *results.variables[name].shape))
    with np.errstate(invalid="ignore", divide="ignore"):
        for block in map(unwrap, blocks()):
            # The pairwise update of Chan, Golub and LeVeque (1979), which does not cancel.
            added = (~np.isnan(block)).sum(axis=0)
            block_mean = np.nansum(block, axis=0) / np.maximum(added, 1)
            share = added / np.maximum(count + added, 1)
            shift = block_mean - mean
            within = np.nansum((block - block_mean) ** 2, axis=0)
            squares = squares + within + shift**2 * count * share
            count = count + added
            mean = mean + shift * share
        spread = np.sqrt(squares / (count if is_deterministic else count - 1))
    mean = mean % length if is_position(results, name) else mean
    members = count.astype(int) * (results.status.shape[1] if is_deterministic else 1)
    return StrengthMoments(np.where(count, mean, np.nan), np.where(count, spread, np.nan), members)


def is_position(results: Results, name: str) -> bool:
    return any(name in sampled.positions for sampled in declared(results.study, Sampled))


def unwrapping(blocks: Iterator[np.ndarray], length: float) -> Callable[[np.ndarray], np.ndarray]:
    """Make a function that moves positions by whole periods, to lie round their circular mean."""
    total = sum(np.nansum(np.exp(2j * np.pi / length * block), axis=0) for block in blocks)
    centre = np.angle(total) / (2 * np.pi) % 1 * length
    return lambda x: x - length * np.round((x - centre) / length)
