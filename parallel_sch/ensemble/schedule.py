"""Who computes what: members into shards and batches, resolutions onto the ranks of a group.

A set of members is a mask shaped (strength, realisation), and a batch has a row of those two
indices for each. The deterministic strength has only realisation 0.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from parallel_sch.engines.catalogue import member_seconds
from parallel_sch.errors import InputError
from parallel_sch.results.variables import member_bytes, member_variables
from parallel_sch.study import Study

_BATCH_BYTES = 200 * 2**20
_WORK_BYTES_PER_CELL = 100
_SHORTEST_BATCH, _LONGEST_BATCH = 0.2, 20.0  # seconds, by the catalogue's costs
_SECONDS_PER_GROUP = 5e-3  # A batch lasts this long for each group, so the root is mostly idle.
_GROUPS_FOR_A_CLERK = 32
# A root that computes answers only between its blocks, so others lose less with longer batches.
_SHARED_BATCH, _FEWEST_ROUNDS = 2.0, 8
_FEWEST_CELLS_PER_RANK = 4


class Team(NamedTuple):
    """The ranks of a group that work through some of its resolutions together."""

    ranks: int
    cells: tuple[int, ...]


def shard_members(study: Study, shard: tuple[int, int]) -> np.ndarray:
    """Every n-th of `study.members`."""
    index, count = shard
    if not 0 <= index < count:
        raise InputError(f"a shard I/N needs 0 <= I < N; it is {index}/{count}")
    chosen, first = np.zeros(study.member_count, bool), int(study.deterministic_index is not None)
    chosen[index::count] = True
    mask = np.zeros((len(study.noise.strengths), study.noise.realisations), bool)
    noisy = np.arange(len(mask)) != study.deterministic_index
    mask[noisy] = chosen[first:].reshape(mask.shape[1], noisy.sum()).T
    mask[~noisy, 0] = chosen[0]
    return mask


def count_groups(ranks: int, group_size: int) -> int:
    if group_size < 1 or ranks % group_size:
        sizes = ", ".join(str(size) for size in range(1, ranks + 1) if ranks % size == 0)
        raise InputError(
            f"--group-size {group_size} does not divide the {ranks} rank(s). Allowed: {sizes}"
        )
    return ranks // group_size


def root_computes(groups: int) -> bool:
    """Among many groups it only collects, as they would otherwise all wait on its steps."""
    return groups < _GROUPS_FOR_A_CLERK


def batch_sizes(study: Study, members: int, groups: int, width: int) -> list[int]:
    """Full batches for as many rounds as there are, then the rest spread over all the groups."""
    # Results are copied once or twice on their way to the root.
    each = 3 * member_bytes(member_variables(study)) + 8 * len(study.basis)
    each += _WORK_BYTES_PER_CELL * sum(study.domain.cells)
    seconds = sum(member_seconds(study, cells) for cells in study.domain.cells)
    wanted = min(max(_SHORTEST_BATCH, groups * _SECONDS_PER_GROUP), _LONGEST_BATCH)
    if groups > 1 and root_computes(groups):
        wanted = max(wanted, min(_SHARED_BATCH, members * seconds / groups / _FEWEST_ROUNDS))
    while 2 * width * seconds <= wanted:
        width *= 2
    while width > 1 and width * each > _BATCH_BYTES:
        width //= 2
    groups -= not root_computes(groups)
    rounds, rest = divmod(members, groups * width)
    return [width] * (rounds * groups) + [
        len(range(g, rest, groups)) for g in range(min(groups, rest))
    ]


def make_batches(
    study: Study, members: np.ndarray, groups: int, width: int
) -> Iterator[np.ndarray]:
    """A batch keeps to like strengths, as those need like numbers of iterations.

    The strengths advance together, so that the pace so far tells the time left. But the strongest
    take longest, so they go first in the last round.
    """
    strengths = study.noise.strengths
    order = np.array(
        sorted(range(len(strengths)), key=lambda i: (i != study.deterministic_index, -strengths[i]))
    )
    queue = np.flatnonzero(members[order])
    sizes = np.array(batch_sizes(study, len(queue), groups, width), int)
    firsts = np.cumsum(sizes) - sizes
    _, begins, which, counts = np.unique(
        queue[firsts] // members.shape[1],
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    turns, early = np.arange(len(sizes)) - begins[which], (counts - groups)[which]
    for n in np.argsort(np.minimum(turns / np.maximum(early, 1) + (early < 1), 1), kind="stable"):
        places, realisations = np.divmod(queue[firsts[n] : firsts[n] + sizes[n]], members.shape[1])
        yield np.column_stack([order[places], realisations])


def make_teams(cells: Sequence[int], group_size: int, shares_resolution: bool) -> list[Team]:
    """Deal out the resolutions by cost. Ranks that cannot be used form a team with none."""
    hands = _deal(sorted(cells, reverse=True), min(group_size, len(cells)))
    teams = [Team(1, tuple(hand)) for hand in hands]
    for spare in range(group_size - len(teams), 0, -1):
        busiest = max(teams, key=lambda team: team.cells[0] / team.ranks)
        divisible = busiest.cells[0] >= _FEWEST_CELLS_PER_RANK * (busiest.ranks + 1)
        if not (shares_resolution and divisible):
            return [*teams, Team(spare, ())]
        teams[teams.index(busiest)] = Team(busiest.ranks + 1, busiest.cells)
    return teams


def _deal(costs: list[int], count: int) -> list[list[int]]:
    """The largest first, each to the lightest hand; then swaps, while any evens two hands out."""
    hands: list[list[int]] = [[] for _ in range(count)]
    for cost in costs:
        min(hands, key=sum).append(cost)
    while swap := next(
        (
            (heavy, i, light, j)
            for heavy, light in itertools.permutations(hands, 2)
            for i, j in itertools.product(range(len(heavy)), range(len(light)))
            if 0 < heavy[i] - light[j] < sum(heavy) - sum(light)
        ),
        None,
    ):
        heavy, i, light, j = swap
        heavy[i], light[j] = light[j], heavy[i]
    return sorted((sorted(hand, reverse=True) for hand in hands), reverse=True)
