import runpy

import helpers
import pytest

import parallel_sch as sch

pytestmark = pytest.mark.slow

EXAMPLES = helpers.ROOT / "examples"


def test_transport_or_energy_runs_at_a_small_size(tmp_path):
    assert helpers.cli(2, program=[EXAMPLES / "transport_or_energy.py"], cwd=tmp_path).stdout
    assert (tmp_path / "transport_or_energy.png").exists()


def test_the_table_of_outcomes_after_breaking(tmp_path, capsys):
    results = sch.run(
        sch.load_study("steep-conserve", {"noise.realisations": 2}), tmp_path / "r.h5"
    )
    runpy.run_path(EXAMPLES / "after_breaking.py")["main"](results.path)
    assert "| 9.800 | 0.6514 | 1.00 ± 0.00 | 2.00 ± 0.00 | 1.000 |" in capsys.readouterr().out


def test_the_chance_of_breaking_under_every_noise_is_drawn(tmp_path, capsys):
    example = runpy.run_path(EXAMPLES / "every_noise.py")
    for _, times in example["WAVES"].values():
        times[:] = [0.1]  # too soon for any wave to break
    example["main"](tmp_path, 0.2)
    assert capsys.readouterr().out.count(": 1 [") == 7
    assert (tmp_path / "every_noise.png").exists()


def test_the_demo_draws_its_figure_with_no_warning(tmp_path):
    done = helpers.cli(tmp_path, program=[EXAMPLES / "demo.py"], ranks=2)
    assert done.stderr == ""
    assert "breaks at t = 1.3," in done.stdout
    assert "is 0.65 without noise" in done.stdout
    assert (tmp_path / "waves.png").exists()
    assert sch.summarise(tmp_path / "waves.h5").doubts == []
