"""One run of subset simulation (Au and Beck): a rare event as a chain of events that are not rare.

The best tenth of a population is kept, and Markov moves that stay as good refill it.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from parallel_sch.estimation.jobs import SIGN_TOLERANCE, Job, Report
from parallel_sch.estimation.levels import Ladder

RAREST = 1e-14
_SHARE, _MOST_STAGES = 0.1, 40
_ACCEPTED = 0.3
_CURVE = np.array([0.9, 0.7, 0.5, 0.3, 0.2])  # shares of a population whose thresholds are noted
_CARRIED = 128
_THINNING = 2


class Population(NamedTuple):
    z: np.ndarray
    scores: np.ndarray  # −∞ for a member that gave no value
    hits: np.ndarray

    def take(self, rows: np.ndarray) -> Population:
        return Population(*(values[rows] for values in self))

    def over(self, threshold: float) -> np.ndarray:
        """A hit is over every threshold, so the events are nested whatever the score is."""
        return self.hits | (self.scores > threshold)


class SubsetRun:
    def __init__(self, ladder: Ladder, job: Job, random: np.random.Generator) -> None:
        self._ladder, self._job, self._random = ladder, job, random
        self._tally = Counter(tried=0, lost=0, stopped=0, endless=0)
        self._sizes = defaultdict[float, float](lambda: 0.5)  # of the moves, by where they begin

    def run(self) -> Report:
        ladder, level, count = self._ladder, self._job.level, self._job.members
        members = self._tried(level, self._random.standard_normal((count, ladder.size(level))))
        probability, curve, stages = 1.0, [], 0
        while members.hits.mean() < _SHARE and probability > RAREST and stages < _MOST_STAGES:
            ranks = np.where(members.hits, np.inf, members.scores)
            lower = ranks[ranks < ranks.max()]  # The best may all tie.
            if not np.isfinite(lower).any():
                break
            threshold = min(np.sort(ranks)[-int(_SHARE * count) - 1], lower.max())
            curve += _marks(ranks, probability, threshold)
            kept = np.flatnonzero(members.over(threshold))
            probability, stages = probability * len(kept) / count, stages + 1
            members = self._refilled(members.take(kept), threshold)
        curve += _marks(np.where(members.hits, np.inf, members.scores), probability, np.inf)

        report: Report = {"probability": probability * members.hits.mean(), "curve": curve}
        if members.hits.mean() < _SHARE:
            report |= self._dead_end(members, probability if stages else 1 / count)
        else:
            report |= self._carried(members.take(np.flatnonzero(members.hits)))
        return report | self._tally

    def _tried(self, level: int, z: np.ndarray) -> Population:
        values, scores, stopped = self._ladder.outcomes(level, z, scored=True)
        self._tally.update(tried=len(z), lost=int(np.isnan(values).sum()), stopped=stopped)
        return Population(z, np.where(np.isnan(values + scores), -np.inf, scores), values == 1)

    def _refilled(self, seeds: Population, threshold: float) -> Population:
        chains, count = seeds.take(self._random.permutation(len(seeds.z))), self._job.members
        states, moves = list[Population](), 0
        while len(states) * len(chains.z) < count:
            for _ in range(_THINNING):
                chains, moves = self._moved(chains, threshold, moves), moves + 1
            states.append(chains)
        return Population(*(np.concatenate(parts)[:count] for parts in zip(*states, strict=True)))

    def _moved(self, members: Population, threshold: float, turn: int) -> Population:
        """z → √(1 − β²) z + β z′ keeps the normal law, so it is accepted if the score stays over.

        To survive, what came early must stay much as it is, so some moves leave that alone.
        """
        ladder, level, z = self._ladder, self._job.level, members.z.copy()
        free = self._free_from(level, threshold)
        begin = (0, 0.8, 0.5)[turn % 3] if ladder.quantity.is_survival and ladder.modes else 0
        first = ladder.starts + int(begin * (free - ladder.starts)) if begin else 0
        size, fresh = self._sizes[begin], self._random.standard_normal((len(z), z.shape[1] - first))
        z[:, first:free] = (
            math.sqrt(1 - size**2) * z[:, first:free] + size * fresh[:, : free - first]
        )
        z[:, free:] = fresh[:, free - first :]
        proposed = self._tried(level, z)
        accepted = proposed.over(threshold)
        self._sizes[begin] = min(1, size * math.exp(accepted.mean() - _ACCEPTED))
        return Population(
            np.where(accepted[:, None], z, members.z),
            *(
                np.where(accepted, new, old)
                for new, old in zip(proposed[1:], members[1:], strict=True)
            ),
        )

    def _free_from(self, level: int, threshold: float) -> int:
        """The first normal on which being over the threshold does not depend."""
        ladder = self._ladder
        if not (ladder.quantity.is_survival and ladder.quantity.threshold):
            return ladder.size(level)
        clock, time = ladder.study(level).clock, threshold + ladder.quantity.threshold[0]
        stride = clock.stride if ladder.quantity.needs_samples else 1
        steps = stride * (np.floor(max(time, 0) / clock.step / stride) + 1)
        return ladder.starts + ladder.modes * int(min(steps, clock.steps))

    def _carried(self, hits: Population) -> Report:
        """The shares of the hits that are still hits on the level above, and on the one below."""
        ladder, level = self._ladder, self._job.level
        z = hits.z[self._random.choice(len(hits.z), _CARRIED, replace=len(hits.z) < _CARRIED)]
        report: Report = {
            "finer": float(self._tried(level + 1, ladder.refined(z, self._random)).hits.mean()),
            "coarser": float(self._tried(level - 1, ladder.coarsened(z)).hits.mean()),
        }
        if not self._job.number:
            report |= {"member": z[0].tolist(), "doubts": ladder.audit(level, z, SIGN_TOLERANCE)}
        return report

    def _dead_end(self, members: Population, probability: float) -> Report:
        """An upper bound, and whether a finer level might get further than this one."""
        ladder, level = self._ladder, self._job.level + 1
        best = members.take(np.argsort(-members.scores)[:_CARRIED])
        finer = self._tried(level, ladder.refined(best.z, self._random))
        with np.errstate(invalid="ignore"):
            reach = np.fmax.reduce(best.scores + 3 * np.abs(finer.scores - best.scores))
        doubts = {} if self._job.number else ladder.audit(level, finer.z, SIGN_TOLERANCE)
        return {
            "bound": 3 * probability,
            "is_near": bool(reach > 0 and probability > RAREST and not members.hits.any()),
            "doubts": doubts,
        }


def _marks(ranks: np.ndarray, probability: float, threshold: float) -> list[list[float]]:
    """Scores up to the threshold, and the probability of passing each."""
    scores = np.sort(ranks)[::-1][(_CURVE * len(ranks)).astype(int)]
    scores = np.unique([*scores[scores < threshold], threshold])
    return [
        [float(s), probability * float(np.mean(ranks > s))] for s in scores[np.isfinite(scores)]
    ]
