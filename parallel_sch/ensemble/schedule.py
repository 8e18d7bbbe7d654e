"""Who computes what: members into shards and batches, resolutions onto the ranks of a group.

A set of members is a mask shaped (strength, realisation), and a batch has a row of those two
indices for each. The deterministic strength has only realisation 0.
"""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from parallel_sch.engines.catalogue import is_exact_in_space, member_seconds, pause_seconds
from parallel_sch.errors import InputError, InputWarning
from parallel_sch.results.format.variables import member_bytes, member_variables
from parallel_sch.study import Study
from parallel_sch.wording import changed, counted

_BATCH_BYTES = 200 * 2**20  # of memory, at the most
_WORK_BYTES_PER_CELL = 100  # roughly, of a member's state and an engine's arrays
_COPIES = 3  # of a member's results, on their way to the root

# The lengths of batches are in seconds, by the catalogue's costs.
_SHORTEST_BATCH = 0.2
_LONGEST_BATCH = 20.0
_LONGEST_PAUSE = 1.0  # in which a batch hears no stop
_SECONDS_PER_GROUP = 5e-3  # A batch lasts this long for each group, so the root is mostly idle.
# A root that computes answers only between its blocks, so others lose less with longer batches.
_SHARED_BATCH = 2.0
_FEWEST_ROUNDS = 8  # of those, so that the groups still end together

_MANY_GROUPS = 32  # from which the root only collects
_FEWEST_CELLS_PER_RANK = 4  # of a mesh that ranks share


class Team(NamedTuple):
    """The ranks of a group that work through some of its resolutions together."""

    ranks: int
    cells: tuple[int, ...]


def shard_members(study: Study, shard: tuple[int, int]) -> np.ndarray:
    """Make the mask of a shard, which is every n-th of `study.members`."""
    index, count = shard
    if not 0 <= index < count:
        raise InputError(f"a shard I/N needs 0 <= I < N; it is {index}/{count}")
    chosen = np.zeros(study.member_count, bool)
    chosen[index::count] = True
    mask = np.zeros((len(study.noise.strengths), study.noise.realisations), bool)
    if study.deterministic_index is not None:  # Its one member comes first.
        mask[study.deterministic_index, 0] = chosen[0]
        chosen = chosen[1:]
    is_random = np.arange(len(mask)) != study.deterministic_index
    mask[is_random] = chosen.reshape(study.noise.realisations, is_random.sum()).T
    return mask


def count_groups(ranks: int, group_size: int) -> int:
    if group_size < 1 or ranks % group_size:
        sizes = ", ".join(str(size) for size in range(1, ranks + 1) if ranks % size == 0)
        raise InputError(
            f"`group_size={group_size}` does not divide the {counted(ranks, 'rank')}. Allowed: "
            f"{sizes}"
        )
    return ranks // group_size


def root_computes(groups: int) -> bool:
    """Whether the root computes too.

    Among many groups it only collects, or all would wait on it.
    """
    return groups < _MANY_GROUPS


def computing_groups(groups: int) -> int:
    return groups if root_computes(groups) else groups - 1


def batch_sizes(study: Study, members: int, groups: int, width: int) -> list[int]:
    """Fill whole batches for as many rounds as there are, and spread the rest over the groups."""
    size = _full_size(study, members, groups, width)
    working = computing_groups(groups)
    rounds, rest = divmod(members, working * size)
    last_round = [len(range(group, rest, working)) for group in range(min(working, rest))]
    return [size] * (rounds * working) + last_round


def _full_size(study: Study, members: int, groups: int, width: int) -> int:
    """The engine's `width`, doubled until a batch lasts long enough, and halved until it fits."""
    seconds_each = sum(member_seconds(study, cells) for cells in study.domain.cells)
    seconds = min(max(_SHORTEST_BATCH, groups * _SECONDS_PER_GROUP), _LONGEST_BATCH)
    if groups > 1 and root_computes(groups):
        seconds = max(seconds, min(_SHARED_BATCH, members * seconds_each / groups / _FEWEST_ROUNDS))
    bytes_each = _COPIES * member_bytes(member_variables(study)) + 8 * len(study.basis)
    bytes_each += _WORK_BYTES_PER_CELL * sum(study.domain.cells)

    size = width
    while 2 * size * seconds_each <= seconds:
        size *= 2
    pause = pause_seconds(study, max(study.domain.cells))
    while size > 1 and (size * bytes_each > _BATCH_BYTES or size * pause > _LONGEST_PAUSE):
        size //= 2
    return size


def make_batches(
    study: Study, members: np.ndarray, groups: int, width: int
) -> Iterator[np.ndarray]:
    """Divide members into batches of like strengths, which need like numbers of iterations."""
    strengths = study.noise.strengths
    deterministic = study.deterministic_index
    order = np.array(
        sorted(range(len(strengths)), key=lambda i: (i != deterministic, -strengths[i]))
    )
    # The members in that order of strengths, each as one number. A batch is a stretch of them.
    queue = np.flatnonzero(members[order])
    sizes = np.array(batch_sizes(study, len(queue), groups, width), int)
    firsts = np.cumsum(sizes) - sizes

    due = _when_due(queue[firsts] // members.shape[1], groups)
    for batch in np.argsort(due, kind="stable"):
        numbers = queue[firsts[batch] : firsts[batch] + sizes[batch]]
        places, realisations = np.divmod(numbers, members.shape[1])
        yield np.column_stack([order[places], realisations])


def _when_due(strength_of_batch: np.ndarray, groups: int) -> np.ndarray:
    """Find the share of the run at which each batch is dealt out.

    The strengths advance together, so that the pace so far tells the time left. But each keeps a
    batch for every group until the end, where the strongest go first, as they take longest.
    """
    due = np.ones(len(strength_of_batch))
    for strength in np.unique(strength_of_batch):
        early = np.flatnonzero(strength_of_batch == strength)[:-groups]
        due[early] = np.arange(len(early)) / max(len(early), 1)
    return due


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


def warn_of_idle_ranks(study: Study, teams: Sequence[Team]) -> None:
    if not teams[-1].cells:
        message = (
            f"{counted(teams[-1].ranks, 'rank')} of each group will be idle: the "
            f"{study.solver.engine} engine cannot spread "
            f"{counted(len(study.domain.cells), 'resolution')} over so many"
        )
        warnings.warn(message, InputWarning, stacklevel=4)


def warn_of_idle_resolutions(study: Study) -> None:
    if is_exact_in_space(study) and (count := len(study.domain.cells)) > 1:
        message = (
            f"particles move initial.peakons exactly, so the {count} resolutions in domain.cells "
            f"all give one answer, at {count} times the cost and the size of file. Use "
            f"{changed({'domain.cells': max(study.domain.cells)})}"
        )
        warnings.warn(message, InputWarning, stacklevel=4)


def _deal(costs: list[int], count: int) -> list[list[int]]:
    """Deal out costs by Graham's LPT rule: the largest first, each to the lightest hand.

    Swaps then even them out.
    """
    hands: list[list[int]] = [[] for _ in range(count)]
    for cost in costs:
        min(hands, key=sum).append(cost)
    while _swap_one_pair(hands):
        pass
    return sorted((sorted(hand, reverse=True) for hand in hands), reverse=True)


def _swap_one_pair(hands: list[list[int]]) -> bool:
    """Make one swap that brings two hands closer. Returns whether there was one."""
    for heavy, light in itertools.permutations(hands, 2):
        for i, j in itertools.product(range(len(heavy)), range(len(light))):
            if 0 < heavy[i] - light[j] < sum(heavy) - sum(light):
                heavy[i], light[j] = light[j], heavy[i]
                return True
    return False
