"""Reports and figures fit their study, and numbers have the digits that they need."""

import re

import helpers
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import parallel_sch as sch
from parallel_sch.wording import with_interval

ONE_WAVE = {
    "domain.cells": 400,
    "initial": {"m": "sech(wrap(x - 8) / 2)^2"},
    "noise": {"strengths": 0},
    "time": {"end": 2, "step": 0.1, "snapshot_every": 1},
    "solver.engine": "particles",
}
COLLISION = ONE_WAVE | {"initial": {"peakons": [{"p": 2, "q": 19}, {"p": -2, "q": 20}]}}


def ran(tmp_path, changes):
    return sch.run(sch.load_study("steep", changes), tmp_path / "r.h5")


def words_in(figure):
    texts = figure.findobj(lambda artist: hasattr(artist, "get_text"))
    return " ".join(" ".join(text.get_text() for text in texts).split())


@given(st.floats(-200, 200), st.floats(-10, 2), st.floats(0, 1), st.sampled_from([-1, 1]))
def test_an_interval_has_the_digits_to_tell_its_ends_apart(size, narrowness, place, sign):
    value = sign * 10**size
    width = abs(value) * 10**narrowness
    exact = value, value - place * width, value + (1 - place) * width
    shown = [float(number) for number in re.split(r"[ \[\],]+", with_interval(*exact)[:-1])]
    assert shown[1] < shown[2]
    assert shown == pytest.approx(exact, rel=0, abs=0.06 * width)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.7512, 0.7498, 0.7526), "0.7512 [0.7498, 0.7526]"),
        ((0, 0, 0.03699), "0 [0, 0.037]"),
        ((0.996, 0.95, 1.05), "1.00 [0.95, 1.05]"),
        ((1234.5, 1000, 1500), "1234 [1000, 1500]"),
        ((1.46e-6, 1.08e-6, 1.96e-6), "1.46e-06 [1.08e-06, 1.96e-06]"),
        ((2.5, -np.inf, np.inf), "2.500 [-inf, inf]"),
        ((1, 1, 1), "1"),
    ],
)
def test_some_intervals(numbers, text):
    assert with_interval(*numbers) == text


@pytest.mark.parametrize("strength", [0, 0.1])
def test_one_wave_has_times_and_no_statistics(tmp_path, strength):
    results = ran(tmp_path, ONE_WAVE | {"noise": {"strengths": strength}})
    report = sch.report(results)
    assert re.search(r"breaking_time .*\n *the wave has broken .*\n +not by 2 ", report)
    assert not re.search(r"\[|chance|median|member", report)
    assert not re.search(r"\[|chance|median|quartiles", sch.report(results, full=True))
    for figure in sch.figures(results).values():
        assert not re.search("±|chance|95%|member|ξ", words_in(figure))


def test_a_conserved_energy_looks_conserved(tmp_path):
    results = ran(tmp_path, ONE_WAVE)
    for source in results, sch.solve(results.study):
        figure = sch.figures(source)["energy"]
        (panel,) = figure.axes
        assert 0 < np.ptp(panel.lines[0].get_ydata()) < 1e-4 * np.ptp(panel.get_ylim())
        assert "constant to" in words_in(figure)


def test_an_empty_panel_says_why(tmp_path):
    results = ran(tmp_path, COLLISION)
    assert "--set solver.breaking=conserve" in sch.report(results)
    drawn = sch.figures(results)
    for figure in drawn.values():
        assert "solver.breaking" in words_in(figure)
    assert [bool(panel.texts) for panel in drawn["profiles"].axes] == [False, False, True]
    assert "had ended" in words_in(drawn["mean"])


def test_given_peakons_say_that_one_resolution_is_enough(tmp_path):
    with pytest.warns(sch.InputWarning, match="Use `domain.cells = 200`"):
        ran(tmp_path, COLLISION | {"domain.cells": [100, 200]})


def test_a_strength_has_one_colour_in_every_figure(tmp_path):
    noise = {"basis": "sin(2*pi*x/L)", "strengths": [0.2, 0, 0.1], "realisations": 4}
    drawn = sch.figures(ran(tmp_path, ONE_WAVE | {"noise": noise}), strength=0.2)
    colours = {
        name: [line.get_color() for line in drawn[name].axes[0].lines if "0.2" in line.get_label()]
        for name in ("energy", "events")
    }
    (colour,) = colours["energy"]
    assert colours["events"] == [colour]
    for name in "mean", "profiles", "trajectories":
        assert drawn[name].axes[-1].lines[0].get_color() == colour


def test_many_columns_are_shared_among_tables_that_fit_the_page(tmp_path):
    gauges = {"diagnostics.probes": list(range(1, 13))}
    report = sch.report(sch.run(helpers.study(gauges), tmp_path / "r.h5"))
    assert max(map(len, report.splitlines())) <= 100
    assert all(report.count(f"probe_u({x})") == 1 for x in gauges["diagnostics.probes"])
