"""What the command line does, from Python and in a notebook."""

import io
import pickle

import helpers
import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest
from PIL import Image

import parallel_sch as sch

pytestmark = pytest.mark.slow

HUMP = {
    "domain.cells": 60,
    "initial": {"m": "sech(wrap(x - 8) / 2)^2"},
    "noise": {"basis": "sin(2*pi*x/L)", "strengths": [0, 0.1], "realisations": 8},
    "time": {"end": 1, "step": 0.05, "snapshot_every": 0.5},
    "diagnostics": {"probes": [8, 9], "integrals": {"cubic": "u^3"}},
    "solver.engine": "particles",
}


def hump(changes=None):
    return sch.load_study("steep", HUMP | (changes or {}))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return sch.run(hump(), tmp_path_factory.mktemp("hump") / "r.h5")


@pytest.fixture(scope="module")
def estimate(tmp_path_factory):
    path = tmp_path_factory.mktemp("hump") / "e.h5"
    return sch.estimate(hump(), "peak_height", relative=0.02, output=path), path


def test_a_report_is_what_the_command_prints(results, estimate):
    found, path = estimate
    assert helpers.cli("report", results.path).stdout == sch.report(results) + "\n"
    assert helpers.cli("report", results.path, "--full").stdout[:-1] == sch.report(
        results, full=True
    )
    assert helpers.cli("report", path).stdout == sch.report(found) + "\n" == sch.report(path) + "\n"


def test_a_data_frame_is_the_csv(tmp_path):
    failing = sch.run(helpers.study(base=helpers.FRAGILE), tmp_path / "r.h5")
    with pytest.warns(sch.AccuracyWarning) as heard:
        frame = failing.to_dataframe()
    assert frame.attrs["warnings"] == [str(warning.message) for warning in heard]
    assert {"done", "failed"} == set(frame.status)
    printed = pd.read_csv(io.StringIO(helpers.cli("report", failing.path, "--csv").stdout))
    pd.testing.assert_frame_equal(frame.fillna(np.nan), printed, check_dtype=False)


def test_a_sweep_is_that_of_the_command_and_is_not_computed_twice(tmp_path):
    values = {"domain.alpha": np.array([0.5, 1]), "time.step": (0.05, 0.1)}
    found = sch.sweep(hump(), values, tmp_path / "ours")
    assert [(r.study.domain.alpha, r.study.time.step) for r in found] == [
        (0.5, 0.05),
        (0.5, 0.1),
        (1, 0.05),
        (1, 0.1),
    ]
    np.testing.assert_allclose(found[0]["W"][:, -1], found[3]["W"][:, -1], rtol=1e-12)
    assert "domain.alpha = 0.5, time.step = 0.1" in sch.report(found)
    assert sch.figures(tmp_path / "ours").keys() == sch.figures(found).keys() >= {"mean", "probes"}

    sweeps = "--sweep", "domain.alpha=[0.5, 1]", "--sweep", "time.step=[0.05, 0.1]"
    again = helpers.cli("run", found[0].path, "-o", tmp_path / "ours", *sweeps)
    assert again.stdout.count("None was new") == 4


def test_a_sweep_of_the_step_adds_no_noise(tmp_path):
    path = tmp_path / "quiet.toml"
    path.write_text('initial.u = "sin(2*pi*x/L)"\ndomain.cells = 50\ntime = {end = 1, step = 0.1}')
    for results in sch.sweep(path, {"time.step": [0.1, 0.05]}, tmp_path):
        assert results.study.noise.strengths == (0,)


def test_a_warning_of_a_sweep_names_its_file(tmp_path):
    with pytest.warns(sch.AccuracyWarning, match=r"domain.cells=8.h5: "):
        sch.sweep(hump(), {"domain.cells": [8]}, tmp_path)


@pytest.mark.parametrize("values", [{}, {"time.end": 1}, {"time.end": []}, {"initial.u": [abs]}])
def test_a_bad_sweep_computes_nothing(tmp_path, values):
    with pytest.raises(sch.InputError, match="a sweep needs"):
        sch.sweep(hump(), values, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("engine", ["simd", "particles", "fourier"])
def test_a_solution_has_the_figures_of_its_member(tmp_path, engine):
    study = hump({"solver.engine": engine})
    solution = sch.solve(study, realisation=3)
    ours = sch.figures(solution)
    theirs = sch.figures(sch.run(study, tmp_path / "r.h5"), realisation=3)
    assert {"energy", "probes", "integrals", "space_time"} <= ours.keys() <= theirs.keys()
    for name in "profiles", "trajectories", "nu":
        assert ours[name].get_suptitle().startswith("strength 0.1, realisation 3")
        curves = (drawn[name].axes[-1].lines[0].get_ydata() for drawn in (ours, theirs))
        np.testing.assert_array_equal(*curves)
    assert Image.open(sch.movie(solution, tmp_path / "wave.gif")).n_frames == 3
    assert f"{solution.diagnostics['integral_cubic'][-1]:.4g}" in sch.report(solution)


def test_the_figures_of_an_estimate_have_its_errors(estimate):
    found, path = estimate
    drawn = sch.figures(found)
    _, _, point, bar = drawn["answer"].axes[0].lines
    assert list(point.get_ydata()) == [found.value[1]]
    assert list(bar.get_ydata()) == [found.low[1], found.high[1]]
    assert drawn["levels"].axes[0].containers
    assert list(sch.figures([found, path])) == ["answer"]


def test_figures_show_and_save_themselves(results, tmp_path):
    drawn = pickle.loads(pickle.dumps(sch.figures(results)))
    assert Image.open(io.BytesIO(drawn["mean"]._repr_png_())).format == "PNG"
    assert drawn._repr_html_().count("<img") == len(drawn)
    assert drawn.save(tmp_path, "svg") == [tmp_path / f"{name}.svg" for name in drawn]


def test_a_plan_is_that_of_a_dry_run(results):
    assert "Members:        9 of 9 to compute" in sch.plan(results.study, ranks=4)
    assert "Members:        0 of 9 to compute" in sch.plan(results.study, results.path)


def test_only_supported_names_complete(results):
    summary = sch.summarise(results)
    simulation = sch.Simulation(results.study)
    for thing in results, results.study, summary, summary.strengths[0], simulation:
        assert all(hasattr(thing, name) and not name.startswith("_") for name in dir(thing))
    assert "take_in_own_writing" not in dir(results)
    assert "energy" in results._ipython_key_completions_()


@pytest.mark.parametrize(
    ("mistake", "kind", "message"),
    [
        (
            lambda r: sch.summarise(r).strengths[0].events["breaking_time"],
            KeyError,
            "mean breaking",
        ),
        (lambda r: sch.solve(r.study).diagnostics["enrgy"], KeyError, "mean energy"),
        (lambda r: sch.figures(r)["histograms"], KeyError, "was skipped: use a mesh engine"),
        (lambda r: r["enrgy"], KeyError, "mean energy"),
        (lambda r: r.member("energy", 0.1, 0), IndexError, "Use 0 for 0, 1 for 0.1"),
        (lambda r: r.member("energy", 1, 8), IndexError, "under 8; it is 8"),
        (lambda r: sch.run(hump({"time.step": 0.1}), r.path), ValueError, "`overwrite=True`"),
        (lambda r: sch.run(r.study, r.path, group_size=2), ValueError, "`group_size=2`"),
        (lambda r: sch.estimate(r.study, "mass"), ValueError, "`relative=0.05`"),
        (lambda r: sch.solve(hump({"equation.viscosity": 1})), ValueError, '`solver.engine = "'),
        (lambda r: sch.report([r, r.study]), ValueError, "these are Results and Study"),
        (lambda r: sch.figures(r.study), ValueError, "give a solution or results"),
        (lambda r: sch.report(3), ValueError, "a report needs"),
    ],
)
def test_a_mistake_is_named_in_the_words_of_python(results, mistake, kind, message):
    with pytest.raises(sch.InputError, match=message) as raised:
        mistake(results)
    assert isinstance(raised.value, kind)
    assert "--" not in str(raised.value)


def test_the_notebook_runs_and_everything_in_it_shows_itself(tmp_path):
    notebook = nbformat.read(helpers.ROOT / "examples/first_hour.ipynb", 4)
    place = {"metadata": {"path": tmp_path}}
    nbclient.NotebookClient(notebook, timeout=helpers.PATIENCE, resources=place).execute()
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell in cells:
        *_, last = cell.outputs
        assert (
            "image/png" in last.data or "text/html" in last.data or "\n" in last.data["text/plain"]
        )
    assert sum("image/png" in cell.outputs[-1].data for cell in cells) >= 3
