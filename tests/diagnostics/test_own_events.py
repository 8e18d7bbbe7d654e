"""Events that a study names, several peaks, and keeping only some of the diagnostics."""

import io
import shutil

import helpers
import numpy as np
import pytest

import parallel_sch as sch
from parallel_sch.presentation import ensembles as reports
from parallel_sch.results.members import member_rows

EVENTS = {"moved": "not (9.9 < peak_position <= 10.1) and t > 0.1 or energy < 0"}


@pytest.mark.slow
def test_an_event_added_to_a_finished_study_takes_no_steps(tmp_path, small, begun):
    study = helpers.study({"diagnostics.events": EVENTS})
    results = sch.run(study, shutil.copy(small.path, tmp_path / "r.h5"))
    assert not begun
    holds = (np.abs(small["peak_position"] - 10) > 0.1) & (small["time"] > 0.1)
    expected = np.where(holds.any(axis=-1), small["time"][holds.argmax(axis=-1)], np.nan)
    np.testing.assert_array_equal(results["moved_time"], expected)
    event = sch.summarise(results).strengths[2].events["moved"]
    assert event.probability == np.isfinite(expected[2, :, 2]).mean() > event.interval[0]
    assert sch.figures(results)["events"].axes[1].get_ylabel().startswith("chance that not")
    helpers.assert_same_bits(results.path, sch.run(study, tmp_path / "fresh.h5").path)
    helpers.assert_same_bits(sch.run(small.study, results.path).path, small.path)


def test_an_event_may_use_a_draw_and_a_probe(tmp_path):
    events = {"up": "probe_u[1] > height / 100"}
    overrides = {"diagnostics": {"events": events, "probes": [0, 15]}, "noise.realisations": 6}
    results = sch.run(helpers.study(helpers.RANDOM | overrides), tmp_path / "r.h5")
    holds = results["probe_u"][..., 1] > results["parameter_height"][..., None, None] / 100
    assert 0 < holds.mean() < 1
    np.testing.assert_array_equal(np.isfinite(results["up_time"]), holds.any(axis=-1))
    alone = sch.solve(results.study, realisation=4).event_times["up_time"]
    np.testing.assert_array_equal(alone, results["up_time"][1, 4, 2])


@pytest.mark.parametrize("engine", ["simd", "particles", "fourier"])
def test_the_highest_peaks(engine):
    humps = "0.3 * exp(-(x - 5)^2) + 0.7 * exp(-(x - 20)^2) + 0.5 * exp(-(x - 30)^2)"
    overrides = {"initial.u": humps, "solver.engine": engine, "diagnostics.peaks": 2}
    found = sch.Simulation(helpers.study(overrides), cells=800).diagnostics()
    assert found["peak_heights"][0] == pytest.approx([0.7, 0.5], abs=1e-3)
    assert found["peak_positions"][0] == pytest.approx([20, 30])


def test_there_are_no_more_peaks_than_peakons():
    peakons = [{"p": 1, "q": 5}, {"p": 2, "q": 35}]
    overrides = {"initial.peakons": peakons, "solver.engine": "particles", "diagnostics.peaks": 3}
    found = sch.Simulation(helpers.study(overrides)).diagnostics()["peak_heights"][0]
    np.testing.assert_allclose(found, [1, 0.5, np.nan], atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simd", "particles"])
@pytest.mark.parametrize("keep", ["moved_time", "omega", "breaking_time", "u_final"])
def test_everything_copes_with_what_is_not_kept(tmp_path, engine, keep):
    overrides = {"diagnostics.events": EVENTS, "solver.engine": engine, "time.snapshots": []}
    whole = sch.run(helpers.study(overrides), tmp_path / "whole.h5")
    path = sch.run(helpers.study(overrides | {"diagnostics.keep": keep}), tmp_path / "r.h5").path
    results = sch.open_results(path)
    assert results.finished and not {"W", "nu", "Pi"} & set(results)
    for name in results.variables:
        np.testing.assert_array_equal(results[name], whole[name])
    assert keep in results.to_xarray()
    summary = sch.summarise(path)
    assert all("does not keep" in show(summary) for show in (reports.report, reports.full_report))
    assert len(list(member_rows(results))) == 9
    for figure in sch.figures(path).values():
        figure.savefig(io.BytesIO(), format="raw", dpi=10)


def test_keeping_more_computes_it_and_keeping_less_is_refused(tmp_path, small):
    path = sch.run(helpers.study({"diagnostics.keep": "mass"}), tmp_path / "r.h5").path
    helpers.assert_same_bits(sch.run(small.study, path).path, small.path)
    with pytest.raises(sch.InputError, match=r"differs in diagnostics\.keep"):
        sch.run(helpers.study({"diagnostics.keep": "mass"}), path)
