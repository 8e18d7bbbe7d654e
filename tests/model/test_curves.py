"""Curves, and the search for their kinks."""

import numpy as np
import pytest

from parallel_sch.model.curves import FourierSeries, GridSpline, Spline, Sum
from parallel_sch.model.kinks import find_kinks
from parallel_sch.model.projection import nodes
from parallel_sch.study.formulas.expressions import Expression


@pytest.mark.parametrize("count", [1, 2, 3, 6, 7, 64])
def test_a_grid_spline_is_the_periodic_spline_of_scipy(count):
    random = np.random.default_rng(count)
    values, x = random.normal(size=count), random.uniform(-7, 14, 100)
    expected = Spline(nodes(count, 7), values, period=7).jet(x)
    np.testing.assert_allclose(GridSpline(values, 7).jet(x), expected, atol=1e-13 * count**2)


def test_values_are_the_first_part_of_a_jet():
    random = np.random.default_rng(0)
    curves = [Expression("f", text, 7, 1) for text in ("2", "max(sin(x), 0.2)^3 / (1 + x)")]
    curves += [GridSpline(random.normal(size=9), 7), FourierSeries(7, random.normal(size=5) * 1j)]
    x = random.uniform(0, 7, (3, 20))
    for curve in *curves, Sum(curves, [1, 2, 3, 4]):
        np.testing.assert_allclose(curve.values(x), curve.jet(x)[0], atol=1e-14, strict=True)


@pytest.mark.parametrize("seed", range(5))
def test_kinks_are_found_to_round_off_with_the_sharpest_first(seed):
    random = np.random.default_rng(seed)
    places = random.uniform(0, 40) + np.array([0, 13, 29])
    peaks = (f"{3 - n} * exp(-abs(wrap(x - {place})))" for n, place in enumerate(places))
    found = find_kinks(Expression("f", " + ".join(peaks), 40, 1), 40, 100)
    np.testing.assert_allclose(found, places % 40, rtol=0, atol=1e-13)
