from unittest import mock

import helpers
import numpy as np
import pytest
from numpy import nan
from scipy import stats

import parallel_sch as sch
from parallel_sch.analysis.events import EventTimes, summarise_event, wilson
from parallel_sch.analysis.rates import fit_convergence
from parallel_sch.results import opening, reader
from parallel_sch.trust.signs.elements import noise_courant


@pytest.mark.parametrize(("k", "n"), [(0, 10), (3, 10), (200, 200), (1, 1)])
def test_wilson_matches_scipy(k, n):
    assert wilson(k, n) == pytest.approx(stats.binomtest(k, n).proportion_ci(method="wilson"))


def test_members_that_never_get_there_push_the_quartiles_up():
    times, coarser = np.array([4, 1, nan, 3, nan]), np.array([4.5, 1, 9, 3.25, nan])
    event = summarise_event(EventTimes(times, coarser, np.full(5, nan), exact=False))
    assert event.probability == 0.6
    np.testing.assert_array_equal(event.quartiles, [3, 4, nan])
    assert (event.split_verdicts, event.median_time_gap, event.largest_time_gap) == (1, 0.25, 0.5)


def test_members_that_failed_first_widen_the_interval():
    event = EventTimes(np.array([1, 2, nan, nan]), None, np.array([nan, 5, 3, nan]), exact=False)
    summary = summarise_event(event)
    assert (summary.seen, summary.unknown, summary.probability) == (2, 1, 2 / 3)
    assert summary.interval == (wilson(2, 4)[0], wilson(3, 4)[1])


def test_the_rate_of_a_power_law():
    sizes = np.array([1, 0.5, 0.1])
    fit = fit_convergence(sizes, np.array([sizes**1.5, 3 * sizes**1.5]))
    assert [fit.rate, *fit.interval] == pytest.approx([1.5] * 3)
    mixed = fit_convergence(sizes, np.array([sizes**rate for rate in np.linspace(1, 2, 16)]))
    assert 1 < mixed.interval[0] < mixed.rate < mixed.interval[1] < 2


def test_the_papers_noise_courant_numbers():
    np.testing.assert_allclose(
        [noise_courant(sch.load_study("steep"), xi) for xi in (0.05, 0.2, 0.5)],
        [0.08, 0.34, 0.84],
        atol=0.005,
    )


def test_the_summary(small):
    summary = sch.summarise(small)
    assert summary.exact["Pi"] == small["Pi"][0, 0]
    assert summary.strengths[2].omega.median == np.median(small["omega"][2])
    assert [row.Pi_trusted for row in summary.strengths] == [True, True, False]


@pytest.mark.slow
def test_varying_noise_has_no_exact_answer(tmp_path):
    results = sch.run(helpers.study({"noise.basis": helpers.SINES}), tmp_path / "r.h5")
    assert sch.summarise(results).exact is None


@pytest.mark.slow
def test_means_and_spreads_are_numpys_but_read_in_blocks(fragile, monkeypatch):
    monkeypatch.setattr(reader, "_BLOCK_BYTES", 3000)
    assert len(list(fragile.blocks(["cells_120/u"], 1))) > 2
    for name in "cells_120/u", "Pi":
        mean, spread = sch.mean_and_spread(fragile, name)
        np.testing.assert_allclose(mean, np.nanmean(fragile[name], axis=1), atol=1e-14)
        np.testing.assert_allclose(spread, np.nanstd(fragile[name], axis=1, ddof=1), atol=1e-14)


def test_a_summary_opens_its_file_once_for_any_number_of_strengths(tmp_path, monkeypatch):
    study = helpers.study({"noise.strengths": np.linspace(0, 0.1, 7).tolist()})
    results = sch.run(study, tmp_path / "r.h5")
    opened = mock.Mock(wraps=opening.opened)
    monkeypatch.setattr(opening, "opened", opened)
    brief = sch.summarise(results, spectra=False).to_dict()
    assert opened.call_count == 1

    whole = sch.summarise(results).to_dict()
    for row in whole["strengths"]:
        assert row["spectrum"]["members"]
        row["spectrum"] = None
    assert brief == whole
