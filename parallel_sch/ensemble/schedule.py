"""Who computes what: members into shards and batches, resolutions onto the ranks of a group."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from parallel_sch.errors import InputError
from parallel_sch.study import Member, Study

_BATCH_BYTES = 200 * 2**20
_WORK_BYTES_PER_CELL = 100
_SMALL_BATCH = 2 * 10**7  # Cell-steps. Under this, the cost of each call and each commit shows.
_MOST_MEMBERS = 1024
_FEWEST_CELLS_PER_RANK = 4


class Team(NamedTuple):
    """The ranks of a group that work through some of its resolutions together."""

    ranks: int
    cells: tuple[int, ...]


def shard_members(study: Study, shard: tuple[int, int]) -> list[Member]:
    index, count = shard
    if not 0 <= index < count:
        raise InputError(f"a shard I/N needs 0 <= I < N; it is {index}/{count}")
    return study.members[index::count]


def count_groups(ranks: int, group_size: int) -> int:
    if group_size < 1 or ranks % group_size:
        sizes = ", ".join(str(size) for size in range(1, ranks + 1) if ranks % size == 0)
        raise InputError(
            f"--group-size {group_size} does not divide the {ranks} rank(s). Allowed: {sizes}"
        )
    return ranks // group_size


def make_batches(
    study: Study, members: Sequence[Member], groups: int, width: int
) -> list[list[Member]]:
    """Full batches for as many rounds as there are, then the rest spread over all the groups."""
    # Results are copied once or twice on their way to the root.
    each = 3 * study.member_bytes + _WORK_BYTES_PER_CELL * sum(study.domain.cells)
    work = sum(study.domain.cells) * study.clock.steps
    while 2 * width * work <= _SMALL_BATCH and 2 * width <= _MOST_MEMBERS:
        width *= 2
    while width > 1 and width * each > _BATCH_BYTES:
        width //= 2

    # Like strengths need like numbers of iterations. The strongest take longest, so go early.
    strengths = study.noise.strengths
    ordered = sorted(members, key=lambda m: (study.is_noisy(m), -strengths[m.strength]))
    rounds, rest = divmod(len(ordered), groups * width)
    sizes = [width] * (rounds * groups) + [len(range(g, rest, groups)) for g in range(groups)]
    queue = iter(ordered)
    return [list(itertools.islice(queue, size)) for size in sizes if size]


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
