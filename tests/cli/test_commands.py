import io
import json
import sys

import helpers
import numpy as np
import pandas as pd
import pytest
from helpers import assert_one_message, cli
from PIL import Image

import parallel_sch as sch
from parallel_sch.cli.options import _seconds
from parallel_sch.presentation import ensembles as reports

pytestmark = pytest.mark.slow

WATCHED = """
import atexit, sys
from parallel_sch.cli import main
heavy = {"numpy", "numba", "mpi4py.MPI", "matplotlib", "firedrake"}
atexit.register(lambda: print("loaded:", *sorted(heavy & set(sys.modules))))
main()
"""


def test_commands_load_only_what_they_need(small, tmp_path):
    def loaded(*arguments):
        return cli(*arguments, program=("-c", WATCHED)).stdout.split("loaded:")[1].split()

    assert loaded("--help") == []
    assert loaded("report", small.path) == ["numpy"]
    assert loaded("plot", small.path, "-o", tmp_path, "--format", "pdf") == ["matplotlib", "numpy"]
    assert (tmp_path / "space_time.pdf").read_bytes().startswith(b"%PDF")
    assert b"/Type3" not in (tmp_path / "space_time.pdf").read_bytes()


def test_the_report_says_what_noise_cannot_change_and_what_not_to_trust(small):
    text = " ".join(cli("report", small.path, "--full").stdout.split())
    assert f"should have the values of strength 0: Pi = {small['Pi'][0, 0]:.4g}" in text
    assert "exact" not in text
    assert "noise.step" in text
    assert "Pi cannot be trusted at strength 0.4" in text


def test_every_form_of_report_counts_failures(fragile):
    failed = np.sum(fragile.status == 2)
    assert cli("report", fragile.path, "--full").stdout.count("\nFailed: strength 4,") == failed
    data = json.loads(cli("report", fragile.path, "--json").stdout, parse_constant=pytest.fail)
    assert data["strengths"][1]["failed"] == len(data["failures"]) == failed
    table = pd.read_csv(io.StringIO(cli("report", fragile.path, "--csv").stdout))
    assert (table.status == "failed").sum() == table.failure_reason.count() == failed
    np.testing.assert_allclose(table.Pi, fragile["Pi"].ravel())


def test_a_printed_study_is_the_builtin_one(tmp_path):
    assert "overtaking" in cli("studies").stdout
    (tmp_path / "mine.toml").write_text(cli("studies", "shallow").stdout)
    assert sch.load_study(tmp_path / "mine.toml").differences(sch.load_study("shallow")) == []


def test_a_dry_run_writes_nothing_and_knows_the_size(tmp_path):
    command = (
        "run",
        helpers.study_file(tmp_path, {"noise.realisations": 300}),
        "-o",
        tmp_path / "r.h5",
    )
    plan = cli(*command, "--dry-run", "--ranks", 4, "--group-size", 2).stdout
    assert not (tmp_path / "r.h5").exists()
    assert "601 to compute" in plan
    assert "2, each with 1 rank on resolution 120; 1 rank on resolution 85+60" in plan
    assert "Estimated time: 0:00:0" in plan
    cli(*command)
    megabytes = float(plan.split("File size:")[1].split()[0])
    assert (tmp_path / "r.h5").stat().st_size / 1e6 == pytest.approx(megabytes, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ("run steeep -o r.h5", "did you mean steep?"),
        ("run steep -o r.h5 --set time.end", "table.key=value"),
        ("run steep -o r.h5 --engine gpu", "solver.engine"),
        ("run steep -o r.h5 --shard 4/4", "0 <= I < N"),
        ("run steep -o .", "not a regular file"),
        ("run steep", "--output"),
        ("run steep -o d --sweep domain.alpha=1", "needs a list"),
        ("run steep -o d --sweep domain.alpha=[1,-1]", "domain.alpha must be"),
        ("report nothing.h5", "cannot read nothing.h5"),
        ("paper -o p --engine particles", "need meshes"),
    ],
)
def test_bad_commands(tmp_path, arguments, phrase):
    assert_one_message(cli(*arguments.split(), cwd=tmp_path, expect=2), phrase)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "seconds"), [("90", 90), ("1.5h", 5400), ("2:03", 123), ("1-01:00:01", 90_001)]
)
def test_time_limits(text, seconds):
    assert _seconds(None, None, text) == seconds


def test_a_missing_firedrake_is_named_before_any_file_is_made(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "firedrake", None)
    monkeypatch.delitem(sys.modules, "parallel_sch.engines.firedrake", raising=False)
    with pytest.raises(sch.InputError, match="tools/setup --firedrake"):
        sch.run(helpers.study({"solver.engine": "firedrake"}), tmp_path / "r.h5")
    assert not list(tmp_path.iterdir())


def test_a_missing_mpi_library_is_named(tmp_path):
    env = {"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so")}
    result = cli("run", "steep", "-o", tmp_path / "r.h5", env=env, expect=2)
    assert_one_message(result, "pip install mpich")


def test_no_exit_is_silent(small):
    program = "import parallel_sch as s, parallel_sch.cli as c\ns.report = lambda *_, **__: input()"
    result = cli("report", small.path, program=("-c", f"{program}\nc.main()"), expect=1)
    assert "EOFError" in result.stderr


def test_plot_works_from_a_notebook_and_says_what_it_skipped(tmp_path):
    overrides = {"noise.strengths": np.linspace(0, 0.3, 4), "time.snapshots": []}
    path = sch.run(helpers.study(overrides), tmp_path / "r.h5").path
    env = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    result = cli("plot", path, "-o", tmp_path, "--strength", 0.1, "--format", "pdf", env=env)
    assert "Skipped space_time: set time.snapshots or time.snapshot_every" in result.stderr
    assert "Skipped probes: set diagnostics.probes" in result.stderr
    assert_one_message(cli("plot", path, "-o", tmp_path, "--movie", expect=2), "snapshot_every")


def test_small_values_keep_their_digits(tmp_path):
    results = sch.run(helpers.study({"initial.u": "1e-4 * sin(2*pi*x/L)"}), tmp_path / "r.h5")
    text = reports.report(sch.summarise(results))
    quartiles = np.quantile(results["Pi"][1], [0.5, 0.25, 0.75])
    assert "{:.1e} [{:.1e}, {:.1e}]".format(*quartiles) in text
    assert "-0.00 " not in text


def test_a_sweep_keeps_the_paths_resumes_and_is_reported_side_by_side(tmp_path):
    sweep = "--sweep", "time.step=[0.01, 0.025]", "--sweep", "domain.alpha=[0.5, 1]"
    study = tmp_path / "s.toml"
    study.write_text("[domain]\ncells=40\n[initial]\nu=1\n[noise]\n[time]\nend=0.1\nstep=0.1")
    cli("run", study, *sweep, "-o", tmp_path / "out")
    paths = sorted(tmp_path.glob("out/*"))
    assert paths[0].name == "time.step=0.01,domain.alpha=0.5.h5"
    assert np.ptp([sch.open_results(path)["W"][0, -1, 0] for path in paths]) < 1e-15
    before = [path.stat().st_mtime_ns for path in paths]
    cli("run", study, *sweep, "-o", tmp_path / "out")
    assert [path.stat().st_mtime_ns for path in paths] == before

    labels = [entry["label"] for entry in json.loads(cli("report", *paths, "--json").stdout)]
    assert labels[3] == "domain.alpha = 1, time.step = 0.025"
    table = pd.read_csv(io.StringIO(cli("report", tmp_path / "out", "--csv").stdout))
    assert table["domain.alpha"].tolist() == [0.5, 1, 0.5, 1]
    np.testing.assert_allclose(table.energy, 20)


def test_a_movie_has_a_frame_for_each_snapshot(small, tmp_path):
    cli("plot", small.path, "-o", tmp_path, "--movie")
    with Image.open(tmp_path / "movie.gif") as movie:
        assert movie.n_frames == len(helpers.SMALL["time.snapshots"])
