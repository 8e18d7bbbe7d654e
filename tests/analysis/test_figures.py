import io
import warnings

import helpers
import numpy as np
import pytest

import parallel_sch as sch

pytestmark = pytest.mark.slow

ALWAYS = {
    "events",
    "nu",
    "min_slope",
    "trajectories",
    "mean",
    "energy",
    "peakon_misfit",
    "spectrum",
}
FIELDS = {"profiles", "space_time"}
COLLISION = {"initial.peakons": [{"p": 9, "q": 19.5}, {"p": -9, "q": 20.5}]}


def drawn(results):
    figures = sch.figures(results)
    for figure in figures.values():
        figure.savefig(io.BytesIO(), format="png", dpi=30)
    return set(figures)


@pytest.mark.parametrize(
    ("overrides", "names"),
    [
        ({"noise.strengths": 0, "time.snapshots": 0.4}, ALWAYS | FIELDS | {"histograms"}),
        ({"domain.cells": 50, "time.snapshots": []}, ALWAYS),
        (COLLISION | {"solver.engine": "particles"}, ALWAYS - {"nu"} | FIELDS),
    ],
)
def test_every_figure_that_a_file_supports(tmp_path, overrides, names):
    results = sch.run(helpers.study(overrides), tmp_path / "r.h5")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        assert drawn(results) == names


def test_failures_are_drawn_and_counted(fragile):
    assert "histograms" in drawn(fragile)
    failed = np.sum(fragile.status == 2)
    assert f"{failed} of 16 members failed" in sch.figures(fragile)["histograms"].get_suptitle()


def test_the_figures_show_the_data(small):
    figures = sch.figures(small, strength=0.4, realisation=2)
    panels = figures["histograms"].axes
    assert len(panels) == 6
    assert sum(bar.get_height() for bar in panels[0].patches) == 3
    assert panels[0].lines[0].get_xdata()[0] == small["Pi"][0, 0]
    np.testing.assert_array_equal(figures["nu"].axes[0].lines[0].get_ydata(), small["nu"][2, 2, 0])
    with pytest.raises(sch.InputError, match=r"Allowed: 0\.0, 0\.1, 0\.4"):
        sch.figures(small, strength=0.3)


def test_an_empty_file_has_a_summary_and_no_figures(tmp_path):
    results = sch.run(helpers.study(), tmp_path / "r.h5", shard=(99, 100))
    assert sch.figures(results) == {}
    assert sch.summarise(results).to_dict()["strengths"][0]["Pi"]["median"] is None


@pytest.mark.parametrize(("u", "colours"), [("sin(2*pi*x/L)", "RdBu_r"), (helpers.SMOOTH, "Reds")])
def test_only_a_signed_field_gets_a_diverging_map(tmp_path, u, colours):
    results = sch.run(helpers.study({"initial.u": u}), tmp_path / "r.h5")
    (image,) = sch.figures(results)["space_time"].axes[0].collections
    assert image.get_cmap().name == colours
    assert (sum(image.get_clim()) == 0) == (colours == "RdBu_r")
