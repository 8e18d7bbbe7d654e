import helpers
import numpy as np
import pytest

import parallel_sch as sch
from parallel_sch.ensemble.dry_run import makespan
from parallel_sch.ensemble.schedule import batch_sizes, make_batches, make_teams, shard_members

CELLS = [1000, 1500, 2000, 2500, 3000]


def test_resolutions_are_dealt_by_cost():
    assert make_teams(CELLS, 2, True) == [(1, (3000, 2000)), (1, (2500, 1500, 1000))]


def test_spare_ranks_share_the_largest_meshes_or_stand_idle():
    assert [team.ranks for team in make_teams(CELLS, 7, True)] == [2, 2, 1, 1, 1]
    assert make_teams(CELLS, 7, False)[-1] == (2, ())
    assert make_teams([8], 3, True) == [(2, (8,)), (1, ())]


@pytest.mark.parametrize(
    ("groups", "sizes"), [(2, [16] * 30 + [11, 10]), (129, [4] * 117 + [3] * 11), (1024, [1] * 501)]
)
def test_vectors_narrow_rather_than_leave_groups_idle(groups, sizes):
    study = sch.load_study("steep")
    batches = list(make_batches(study, shard_members(study, (0, 1)), groups, 16))
    assert sorted(map(len, batches), reverse=True) == sizes
    assert sorted(tuple(member) for batch in batches for member in batch) == sorted(study.members)


def test_batches_lengthen_beside_a_root_that_computes_but_leave_rounds_to_even_out():
    study = helpers.study({"time.end": 4})
    alone, many, few = (batch_sizes(study, *n, 16) for n in [(10**6, 1), (10**6, 4), (20_000, 4)])
    assert alone[0] <= few[0] < many[0]
    assert len(few) >= 4 * 8


def test_the_strengths_advance_together_and_the_strongest_ends_first():
    study = sch.load_study("steep", {"noise.strengths": [0.1, 0.3, 0.2], "noise.realisations": 96})
    batches = make_batches(study, shard_members(study, (0, 1)), 2, 16)
    assert [batch[0, 0] for batch in batches] == [1, 2, 0] * 4 + [1, 1, 2, 2, 0, 0]


def test_vectors_narrow_to_fit_in_memory():
    study = sch.load_study("steep", {"domain.cells": 10**6})
    assert set(batch_sizes(study, 501, 1, 16)) <= {1, 2}


def test_members_stay_in_their_shards_as_the_ensemble_grows():
    before, after = (helpers.study({"noise.realisations": count}) for count in (3, 7))
    for study in before, after:
        assert np.argwhere(shard_members(study, (1, 3))).tolist() == sorted(
            map(list, study.members[1::3])
        )
    assert set(before.members[1::3]) < set(after.members[1::3])


def test_makespan():
    assert makespan([3, 1, 1, 2], 2) == 4
