"""Real launchers and real signals. Run under MPICH with serial h5py, and Open MPI with mpio."""

import os
import pty
import select
import signal

import helpers
import numpy as np
import pytest
from helpers import LONG, assert_one_message, assert_same_bits, cli, finish, started, wait_until

import parallel_sch as sch

pytestmark = [pytest.mark.launcher, pytest.mark.slow]

# A batch of LONG is 12000 steps at each of two resolutions. Both of these fall inside a member.
CRAWL_IN_FIRST_BATCH = helpers.crawling(500)
CRAWL_AFTER_A_BATCH = helpers.crawling(25000)


@pytest.fixture
def long_run(tmp_path, output):
    return "run", helpers.study_file(tmp_path, base=LONG), "-o", output


def wait_for_more_members(output, known=0):
    wait_until(lambda: helpers.noisy_members_done(output) > known)


def wait_for_crawl(job):
    assert "crawling" in job.stdout.readline()


def steps_saved(output):
    total = 0
    for path in output.parent.glob("r.h5.checkpoints/*.npz"):
        with np.load(path) as checkpoint:
            total += checkpoint["steps"]
    return total


def test_sixteen_ranks_give_the_same_bits(short_run, output, small):
    result = cli(*short_run, "--group-size", 2, ranks=16)
    assert result.stdout == f"{output}: 9 members done, 0 failed\n"
    assert "7/7 members" in result.stderr
    assert_same_bits(output, small.path)


def test_each_signal_stops_the_job_and_the_next_goes_on(long_run, output, unbroken):
    saved = 0
    for number, ranks, targets in [
        (signal.SIGUSR1, 2, lambda job: [job]),
        (signal.SIGTERM, 2, lambda job: helpers.rank_processes(job)[-1:]),
        (signal.SIGINT, None, lambda job: [job]),
    ]:
        arguments = *long_run, "--group-size", ranks or 1
        with started(*arguments, ranks=ranks, program=CRAWL_IN_FIRST_BATCH) as job:
            wait_for_crawl(job)
            for target in targets(job):
                target.send_signal(number)
            result = finish(job)
        assert result.returncode == 75, result.stderr
        assert result.stderr.count(f"stopped by {number.name}") == 1
        assert "same command again" in result.stderr
        assert steps_saved(output) > saved
        saved = steps_saved(output)

    result = cli(*long_run, "--max-time", 0, ranks=2, program=CRAWL_IN_FIRST_BATCH, expect=75)
    assert "the time limit" in result.stderr
    assert steps_saved(output) > saved
    cli(*long_run, ranks=3)
    assert_same_bits(output, unbroken.path)
    assert sorted(path.name for path in output.parent.iterdir()) == ["r.h5", "study.toml"]


def test_kill_9_loses_no_finished_member(long_run, output, unbroken):
    done = 0
    for ranks in 2, None:
        with started(
            *long_run, "--group-size", ranks or 1, ranks=ranks, program=CRAWL_AFTER_A_BATCH
        ):
            wait_for_more_members(output, done)
            done = helpers.noisy_members_done(output)
        results = sch.open_results(output)
        finished = results.status == 1
        assert done <= finished[1:].sum() < finished[1:].size
        np.testing.assert_array_equal(results["nu"][finished], unbroken["nu"][finished])
        done = finished[1:].sum()
    cli(*long_run, ranks=2)
    assert_same_bits(output, unbroken.path)


def test_a_file_in_use_can_be_read_but_not_claimed(long_run, output, tmp_path):
    with started(*long_run, "--group-size", 2, ranks=2, program=CRAWL_AFTER_A_BATCH) as job:
        wait_for_more_members(output)
        for rank in helpers.rank_processes(job):
            rank.suspend()
        assert_one_message(cli(*long_run, "--overwrite", expect=2), "in use by another job")
        assert "unfinished" in cli("report", output).stdout
        assert "unfinished" in cli("plot", output, "-o", tmp_path, "--format", "svg").stderr
    assert "Unfinished" in (tmp_path / "histograms.svg").read_text()


@pytest.mark.parametrize("how", ["exception", "exception_in_a_message"])
def test_an_exception_on_one_rank_ends_the_job(short_run, how):
    result = cli(*short_run, "--group-size", 2, ranks=2, program=helpers.crashing(how), expect=1)
    assert result.stderr.count("Rank 1 failed") == 1
    assert result.stderr.count("ZeroDivisionError") == 1


@pytest.mark.firedrake
def test_an_exception_on_a_shared_mesh_ends_the_job(tmp_path, output):
    study = helpers.study_file(tmp_path, {"domain.cells": 40, "solver.engine": "firedrake"})
    arguments = "run", study, "-o", output, "--group-size", 2
    result = cli(*arguments, ranks=2, program=helpers.crashing("exception"), expect=1)
    assert result.stderr.count("Rank 1 failed") == 1


def test_failed_members_give_exit_code_1(tmp_path, output, fragile):
    cli("run", helpers.study_file(tmp_path, base=helpers.FRAGILE), "-o", output, ranks=2, expect=1)
    assert_same_bits(output, fragile.path)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["--set", "initial.u=9**9**9**9"], "initial.u"),
        (["--group-size", "2"], "does not divide the 3 ranks"),
        (["--shard", "one"], "--shard"),
        (["-o", "/dev/null/r.h5"], "cannot write"),
    ],
)
def test_bad_input_gets_one_message_from_three_ranks(short_run, output, arguments, phrase):
    assert_one_message(cli(*short_run, *arguments, ranks=3, expect=2), phrase)
    assert [path.name for path in output.parent.iterdir()] == ["study.toml"]


def test_a_write_error_in_mid_run_stops_all_ranks_with_one_message(long_run, output):
    with started(*long_run, ranks=2, program=CRAWL_AFTER_A_BATCH) as job:
        wait_for_crawl(job)
        output.with_name("r.h5.checkpoints").touch()  # in the way of the folder
        job.send_signal(signal.SIGUSR1)
        assert_one_message(finish(job), "cannot write", "Finished members are kept")


def test_a_terminal_gets_a_bar_even_through_mpiexec(short_run):
    screen, terminal = pty.openpty()
    cli(*short_run, ranks=2, stderr=terminal)
    shown = b""
    while select.select([screen], [], [], 0.2)[0]:
        shown += os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)
    assert b"100%|" in shown
    assert b"left" in shown


def test_doctor_finds_the_environment_fit():
    assert "starts two ranks in one world" in cli("doctor").stdout


@pytest.mark.firedrake
def test_the_launcher_of_another_mpi_is_refused(short_run, output):
    foreign = {"PATH": f"{helpers.ROOT / '.venv/bin'}:{os.environ['PATH']}"}
    assert_one_message(cli(*short_run, ranks=2, env=foreign, expect=2), "each is alone")
    with_mpich = {"python": helpers.ROOT / ".venv/bin/python"}
    assert_one_message(cli(*short_run, ranks=2, **with_mpich, expect=2), "each is alone")
    assert not output.exists()
    assert "belongs to another MPI" in cli("doctor", env=foreign, expect=2).stdout


@pytest.mark.firedrake
def test_sigterm_checkpoints_firedrake_on_a_shared_mesh(tmp_path, output):
    one = {"noise.strengths": 0.1, "noise.realisations": 1, "domain.cells": 200, "time.end": 30}
    arguments = ["run", helpers.study_file(tmp_path, one), "-o", output, "--engine", "firedrake"]
    shared = {"ranks": 2, "program": CRAWL_IN_FIRST_BATCH}
    cli(*arguments, "--group-size", 2, "--max-time", 0, expect=75, **shared)
    saved = steps_saved(output)
    with started(*arguments, "--group-size", 2, **shared) as job:
        wait_for_crawl(job)
        helpers.rank_processes(job)[-1].terminate()
        assert finish(job).returncode == 75
    assert 0 < saved < steps_saved(output)
    cli(*arguments)
    expected = sch.solve(helpers.study(one)).diagnostics["energy"]
    np.testing.assert_allclose(sch.open_results(output)["energy"][0, 0, 0], expected, atol=1e-7)


LAUNCHER = """
import subprocess, sys, parallel_sch as sch
sch.run(sch.load_study(sys.argv[1]), "alone.h5")
launch = ["mpiexec", "-n", "2", sys.executable, "-m", "parallel_sch"]
sys.exit(subprocess.call([*launch, "run", "alone.h5", "-o", "r.h5"]))
"""


def test_a_script_that_has_run_alone_can_still_launch_mpiexec(tmp_path, output, small):
    cli(helpers.study_file(tmp_path), program=("-c", LAUNCHER), cwd=tmp_path)
    assert_same_bits(output, small.path)


def test_a_task_farm_does_its_work_and_mpiexec_does_it_once(output, small):
    farm = {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "4"}
    cli("merge", small.path, "-o", output, env=farm)
    assert "9 members done" in cli("report", output, env=farm).stdout
    assert cli("report", output, ranks=2).stdout.count("9 members done") == 1
