import json

import helpers
import pytest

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
    rates = json.loads((tmp_path / "convergence.json").read_text())
    assert 1.1 < rates["space"]["rate"] < 1.5
    assert 0.3 < rates["time"]["rate"] < 0.7


def test_varying_noise_converges_to_the_exact_peakon(tmp_path):
    helpers.cli("convergence", "-o", tmp_path, "--quick", "--noise", "varying", ranks=2)
    rates = json.loads((tmp_path / "convergence.json").read_text())
    assert rates["space"]["rate"] > 1.1
    assert rates["space"]["rms_errors"][-1] < 5e-3  # Without ΔG it is over ten times this.
