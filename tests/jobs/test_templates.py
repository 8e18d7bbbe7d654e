"""The templates in jobs/, on a real slurmctld and slurmd that talk on loopback."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import helpers
import numpy as np
import pytest
from helpers import wait_until

import parallel_sch as sch

pytestmark = pytest.mark.slurm

ONE_MACHINE = ["--nodes=1", "--ntasks-per-node=2", "--mem-per-cpu=100M"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def configuration(folder):
    host = socket.gethostname().split(".")[0]
    assert socket.gethostbyname(host).startswith("127."), "SLURM would listen beyond loopback"
    return f"""
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={free_port()}
SlurmdPort={free_port()}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock,cred_expire=5
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/ctld.pid
SlurmdPidFile={folder}/d.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=1000
PartitionName=test Nodes=ALL Default=YES State=UP
"""


@pytest.fixture(scope="module")
def slurm():
    """A function that runs a command against the cluster, and returns what it printed."""
    with ExitStack() as stack:
        folder = Path(tempfile.mkdtemp())
        stack.callback(shutil.rmtree, folder)
        folder.chmod(0o755)
        (folder / "slurm.conf").write_text(configuration(folder))
        (folder / "key").touch(0o400)
        (folder / "key").write_bytes(os.urandom(128))
        env = os.environ | {"SLURM_CONF": str(folder / "slurm.conf")}
        env["PATH"] += ":/usr/sbin"

        def start(*command):
            daemon = stack.enter_context(subprocess.Popen(command, env=env, cwd=folder))
            stack.callback(daemon.terminate)

        def call(*command, cwd=None, **variables):
            command = list(map(str, command))
            return subprocess.check_output(command, env=env | variables, cwd=cwd, text=True).strip()

        files = {
            "socket": "munge.sock",
            "key-file": "key",
            "pid-file": "m.pid",
            "seed-file": "seed",
        }
        start("munged", "-F", "--force", *(f"--{k}={folder / name}" for k, name in files.items()))
        wait_until((folder / "munge.sock").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: call("sinfo", "-h", "-o", "%t") == "idle")
        yield call
        call("scancel", "--user=root")
        wait_until(lambda: not call("squeue", "-h"))


def logs(folder):
    return "".join(path.read_text() for path in folder.glob("slurm-*.out"))


def submit(slurm, folder, template, study, *options, environment=".venv"):
    arguments = helpers.ROOT / "jobs" / template, study, "r.h5"
    command = "sbatch", "--parsable", *ONE_MACHINE, *options, *arguments
    return slurm(*command, cwd=folder, SCH_ENVIRONMENT=str(helpers.ROOT / environment))


def signal_once_at_work(slurm, folder, job):
    wait_until(lambda: "members" in logs(folder))
    slurm("scancel", "--signal=USR1", job)


def assert_requeued_and_completed(slurm, folder, job):
    wait_until(lambda: not slurm("squeue", "-h"), 400)
    assert "stopped by SIGUSR1" in logs(folder)
    record = slurm("scontrol", "show", "job", job)
    assert "JobState=COMPLETED" in record, logs(folder)
    assert "Restarts=0" not in record


def test_simd(slurm, tmp_path, unbroken):
    job = submit(slurm, tmp_path, "simd.sbatch", helpers.study_file(tmp_path, base=helpers.LONG))
    signal_once_at_work(slurm, tmp_path, job)
    assert_requeued_and_completed(slurm, tmp_path, job)
    helpers.assert_same_bits(tmp_path / "r.h5", unbroken.path)


def test_firedrake_warned_by_the_wall_time(slurm, tmp_path):
    # Half a minute of work or more. SLURM looks at time limits twice a minute.
    overrides = {"noise.strengths": 0.1, "noise.realisations": 1, "time.end": 80, "time.step": 2e-3}
    overrides |= {"domain.cells": [100, 150], "time.snapshots": 1}
    study = helpers.study_file(tmp_path, overrides)
    # The template asks for its signal five minutes ahead, which here is at once.
    job = submit(
        slurm, tmp_path, "firedrake.sbatch", study, "--time=5", environment=".venv-firedrake"
    )
    assert_requeued_and_completed(slurm, tmp_path, job)
    results, expected = sch.open_results(tmp_path / "r.h5"), sch.solve(helpers.study(overrides))
    assert results.attributes["hdf5_driver"] == "mpio"
    np.testing.assert_allclose(results["cells_150/u"][0, 0], expected.u, atol=1e-7)
    np.testing.assert_allclose(
        results["energy"][0, 0, 1], expected.diagnostics["energy"], atol=1e-6
    )


def test_array_with_merge_and_report(slurm, tmp_path, unbroken):
    study = helpers.study_file(tmp_path, base=helpers.LONG)
    settings = {"SCH_SHARDS": "2", "SCH_SBATCH_OPTIONS": " ".join(ONE_MACHINE)}
    settings["SCH_ENVIRONMENT"] = str(helpers.ROOT / ".venv")
    slurm("bash", helpers.ROOT / "jobs/array.sbatch", study, "r.h5", cwd=tmp_path, **settings)
    wait_until(lambda: "members" in logs(tmp_path))
    task = slurm("squeue", "-h", "--states=RUNNING", "-o", "%i")
    signal_once_at_work(slurm, tmp_path, task)
    assert_requeued_and_completed(slurm, tmp_path, task)
    helpers.assert_same_bits(tmp_path / "r.h5", unbroken.path)
    assert "144 members done, 0 failed" in (tmp_path / "r.txt").read_text()


def test_a_cancelled_job_saves_its_work_and_stays_cancelled(slurm, tmp_path):
    job = submit(slurm, tmp_path, "simd.sbatch", "steep")
    wait_until(lambda: logs(tmp_path).count("members") > 1)
    slurm("scancel", job)
    wait_until(lambda: not slurm("squeue", "-h"))
    assert "JobState=CANCELLED" in slurm("scontrol", "show", "job", job)
    assert list(tmp_path.glob("r.h5.checkpoints/*.npz"))
