"""Real processes whose caches, quotas or displays fail them. Which MPI they use does not matter."""

import os
import resource

import pytest
from helpers import assert_one_message, assert_same_bits, cli, finish, started

pytestmark = pytest.mark.slow


def test_ranks_fill_a_cold_cache_together(tmp_path, short_run, output, small):
    for _ in "cold", "warm":
        cli(*short_run, "--overwrite", ranks=3, env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
        assert_same_bits(output, small.path)
    assert list(tmp_path.glob("cache/*/*.nbc"))


def test_a_run_with_no_cache_to_write_to(short_run, output, small):
    env = {
        "NUMBA_CACHE_DIR": "/dev/null/cache",
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    cli(*short_run, env=env)
    assert_same_bits(output, small.path)


def test_a_quota_is_met_before_any_work(short_run, output):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50 * 2**20,) * 2)

    result = cli(*short_run, "--set", "noise.realisations=10000", preexec_fn=limit, expect=2)
    assert_one_message(result, "cannot write", "too large")
    assert [path.name for path in output.parent.iterdir()] == ["study.toml"]


def test_a_run_carries_on_without_its_display(short_run, output, small):
    reader, writer = os.pipe()
    os.close(reader)
    with open("/dev/full", "w") as full:
        for stream in writer, full:
            cli(*short_run, "--overwrite", stdout=stream, stderr=stream)
            assert_same_bits(output, small.path)
        assert_one_message(cli("report", output, stdout=full, expect=2), "No space left")
    os.close(writer)


SLOW_PREPARATION = """
import time
from parallel_sch.cli import main
from parallel_sch.model.profiles import VelocityProfile
def forever(*_):
    print("preparing", flush=True)
    while True:
        time.sleep(0.01)
VelocityProfile.projected = forever
main()
"""


@pytest.mark.parametrize("options", [[], ["--dry-run"]])
def test_long_preparation_can_be_interrupted(short_run, options):
    with started(*short_run, *options, program=("-c", SLOW_PREPARATION)) as job:
        assert "preparing" in job.stdout.readline()
        job.terminate()
        result = finish(job)
    assert result.returncode == 75
    assert "stopped by SIGTERM" in result.stderr
