import json

import helpers
import pytest

import parallel_sch as sch

pytestmark = pytest.mark.slow

FIGURES = {"convergence", "nu", "min_slope", "true_answer"}
FIGURES |= {f"{name}_{kind}" for name in ("steep", "shallow") for kind in ("profile", "histograms")}


def test_the_quick_paper_resumes_and_labels_all_its_figures(tmp_path):
    command = "paper", "-o", tmp_path, "--quick", "--format", "svg"
    # These members take thousands of steps in a block, so a gentler crawl still outlasts the limit.
    slowly = {"program": helpers.crawling(500), "env": {"SECONDS_PER_STEP": "0.001"}}
    helpers.cli(*command, "--max-time", 0, ranks=2, expect=75, **slowly)
    assert list(tmp_path.glob("runs/*.checkpoints/*.npz"))
    helpers.cli(*command, ranks=2)
    figures = list(tmp_path.glob("*.svg"))
    assert {path.stem for path in figures} == FIGURES
    assert all("QUICK RUN" in path.read_text() for path in figures)
    assert {path.stem for path in sch.paper(tmp_path, quick=True)} == FIGURES
    rates = json.loads((tmp_path / "convergence.json").read_text())
    assert 1.1 < rates["space"]["rate"] < 1.5
    assert 0.3 < rates["time"]["rate"] < 0.7


def test_varying_noise_converges_to_the_exact_peakon(tmp_path):
    helpers.cli("convergence", "-o", tmp_path, "--quick", "--noise", "varying", ranks=2)
    rates = json.loads((tmp_path / "convergence.json").read_text())
    assert rates["space"]["rate"] > 1.1
    assert rates["space"]["rms_errors"][-1] < 5e-3  # Without ΔG it is over ten times this.


def test_python_goes_on_from_the_command_and_gives_the_same_rates(tmp_path):
    helpers.cli("convergence", "-o", tmp_path, "--quick", ranks=2)
    before = (tmp_path / "convergence.json").read_text()
    (tmp_path / "convergence.json").unlink()
    rates, figure = sch.convergence(tmp_path, quick=True, figure_format="svg")
    assert rates.read_text() == before
    assert "QUICK RUN" in figure.read_text()


def test_bad_arguments_in_python_are_named_before_any_file_is_made(tmp_path):
    with pytest.raises(sch.InputError, match="need meshes"):
        sch.paper(tmp_path, engine="particles")
    with pytest.raises(sch.InputError, match='"constant" or "varying"'):
        sch.convergence(tmp_path, "sines")
    assert not list(tmp_path.iterdir())
