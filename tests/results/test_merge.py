import helpers
import pytest

import parallel_sch as sch

pytestmark = pytest.mark.slow


@pytest.fixture
def shards(tmp_path):
    return [sch.run(helpers.study(), tmp_path / f"{i}.h5", shard=(i, 3)).path for i in range(3)]


def test_merged_shards_equal_a_single_run(tmp_path, shards, small):
    assert sum(sch.open_results(shard).status for shard in shards).tolist() == small.status.tolist()
    merged = sch.merge(shards[::-1], tmp_path / "all.h5")
    helpers.assert_same_bits(merged.path, small.path)
    assert merged.attributes == small.attributes
    with pytest.raises(sch.InputError, match="overwrite=True"):
        sch.merge(shards, merged.path)


def test_missing_members_are_named_and_can_be_computed(tmp_path, shards, small):
    merged = tmp_path / "all.h5"
    result = helpers.cli("merge", *shards[:2], "-o", merged, expect=75)
    assert "strength 0.1: realisations 2\n  strength 0.4: realisations 0\n" in result.stderr
    helpers.cli("run", merged, "-o", merged)
    helpers.assert_same_bits(merged, small.path)


def test_mismatched_studies_are_refused(tmp_path, shards):
    other = sch.run(helpers.study({"noise.seed": 5}), tmp_path / "other.h5", shard=(1, 3))
    with pytest.raises(sch.InputError, match=r"differ in noise\.seed"):
        sch.merge([shards[0], other.path], tmp_path / "all.h5")
    assert not (tmp_path / "all.h5").exists()


def test_failed_members_are_carried_over(tmp_path, fragile):
    helpers.assert_same_bits(sch.merge([fragile.path], tmp_path / "all.h5").path, fragile.path)
