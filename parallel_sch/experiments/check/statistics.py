"""Whether an error in single paths biases their statistics, or only shuffles the members.

Many members are run again more finely, twice: the second time with the halves of each step
exchanged. That is the antithetic correction of `estimate`, so a few hundred members are enough.
"""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from parallel_sch.engines import catalogue
from parallel_sch.estimation.methods import multilevel
from parallel_sch.estimation.methods.summaries import SampleSummary
from parallel_sch.experiments.check.differences import scales
from parallel_sch.experiments.check.trial import Trial, Variant
from parallel_sch.study import Member, Study
from parallel_sch.trust import AccuracyIssue
from parallel_sch.trust.issues import at_strengths, averages_over_paths
from parallel_sch.trust.sign import NOISE_STEP, RESOLUTION, STEP

_SECONDS = 15.0  # for all the strengths, by the catalogue's costs
_BATCH = 32  # members
_MOST_MEMBERS = 1024
_FEWEST_CELLS = 100
# A member and its two finer runs cost this many members, if the resolution is refined or is not.
_COST_WITH_CELLS = 9
_COST_OF_STEP = 5
_LIKELY = 2  # standard errors
_SURELY = 3
_SHUFFLING = STEP, NOISE_STEP, RESOLUTION  # the causes of error that may only shuffle the members


def sifted(
    study: Study, issues: list[AccuracyIssue], signs: list[AccuracyIssue], tolerance: float
) -> list[AccuracyIssue]:
    """The measured doubts, without the strengths at which the statistics are shown to hold."""

    def biased(among: Iterable[AccuracyIssue]) -> set[float]:
        return {xi for issue in among for xi in issue.biased}

    if not averages_over_paths(study):
        return issues
    certain = biased(signs) | biased(d for d in issues if d.cause not in _SHUFFLING)
    cleared = set()
    seconds = _SECONDS
    for strength in sorted(biased(issues) - certain):
        if study.noise.strengths.index(strength) != study.deterministic_index:
            refines = strength in biased(d for d in issues if d.cause == RESOLUTION)
            holds, spent = _statistics_hold(study, strength, refines, tolerance, seconds)
            seconds -= spent
            if holds:
                cleared.add(strength)

    def sift(issue: AccuracyIssue) -> AccuracyIssue:
        spared = sorted(cleared.intersection(issue.biased))
        where = at_strengths(study, spared)
        note = f" Statistics{where} are still right to within sampling error." if spared else ""
        left = tuple(xi for xi in issue.biased if xi not in cleared)
        return dataclasses.replace(issue, text=issue.text + note, biased=left)

    return list(map(sift, issues))


def _statistics_hold(
    study: Study, strength: float, refines: bool, tolerance: float, seconds: float
) -> tuple[bool, float]:
    """Test whether a bias hides in the study's own sampling error. Also returns the cost."""
    cells = max(study.domain.cells)
    index = study.noise.strengths.index(strength)
    if not refines:  # The step's bias shows as well on fewer cells, and so on more members.
        cells = max(cells // 4, min(cells, _FEWEST_CELLS))
    cost = (
        _BATCH
        * catalogue.member_seconds(study, cells)
        * (_COST_WITH_CELLS if refines else _COST_OF_STEP)
    )
    is_given = study.noise.increments or study.initial.ensemble
    most = study.noise.realisations if is_given else _MOST_MEMBERS
    batches = min(int(seconds // cost), most // _BATCH)
    finer = Variant(2 * cells if refines else cells, halvings=1, bisects_noise=True, snapshots=1)
    antithetic = dataclasses.replace(finer, exchanged=True)
    root_of_members = math.sqrt(study.noise.realisations)
    values = []
    corrections = []
    for batch in range(batches):
        members = [Member(index, batch * _BATCH + n) for n in range(_BATCH)]
        base = Trial.run(study, members, Variant(cells, snapshots=1))
        coarse = _outcomes(base, base)
        fine = _outcomes(base.again(finer), base)
        twin = _outcomes(base.again(antithetic), base)
        values.append(coarse)
        corrections.append(multilevel.correction(fine, twin, coarse))

        biases = [_bias(_sample(row)) for row in np.hstack(corrections)]
        spreads = [_sample(row).deviation for row in np.hstack(values)]
        if any(bias.size - _SURELY * bias.error > tolerance for bias in biases):
            return False, cost * (batch + 1)
        if all(
            bias.size + _LIKELY * bias.error <= tolerance + _LIKELY * spread / root_of_members
            for bias, spread in zip(biases, spreads, strict=True)
        ):
            return True, cost * (batch + 1)
    return False, cost * batches


def _bias(corrections: SampleSummary) -> multilevel.Bias:
    """The bias of the coarser of two levels, by Richardson's extrapolation of first order."""
    return multilevel.Bias(2 * abs(corrections.mean), 2 * corrections.error)


def _sample(values: np.ndarray) -> SampleSummary:
    """Summarise the independent members that have a value. Signs tell of those that have none."""
    known = values[np.isfinite(values)]
    return SampleSummary.of(known[:, None] if len(known) else np.zeros((1, 1)))


def _outcomes(trial: Trial, base: Trial) -> np.ndarray:
    """Measure each statistic in each member, in units in which the tolerance applies to means.

    A series at the end is taken on a scale that turns logarithmic, as medians and quartiles are
    what is reported. An event gives whether it came, and when.
    """
    rows = []
    for name, scale in scales(base).items():
        last = trial.recording.series[name][:, -1].reshape(len(scale), -1)
        start = trial.recording.series[name][:, 0].reshape(len(scale), -1)
        size = np.where(scale[:, 0] > 1e-200, scale[:, 0], np.nanmedian(scale[:, -1]))
        shift = np.arcsinh((last - start) / size[:, None]).T
        rows += [*shift, *np.abs(shift)]
    end = trial.study.time.end
    for times in trial.events.values():
        rows += [np.isfinite(times), np.log(np.fmin(times, end) + end / 100)]
    return np.array(rows, float)
