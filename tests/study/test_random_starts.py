"""Parameters, perturbations and given ensembles."""

import helpers
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import parallel_sch as sch
from parallel_sch.presentation import ensembles as reports

ENGINES = ["simd", "particles", "fourier", pytest.param("firedrake", marks=pytest.mark.firedrake)]
X = np.arange(64) * 40 / 64
FIELDS = np.array([height / np.cosh((X - 20) / 3) for height in (0.1, 0.2, 0.3, 0.4)])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_each_member_starts_from_its_own_draw(tmp_path, engine):
    overrides = {"solver.engine": engine, "domain.cells": 400, "time.end": 0.02}
    study = helpers.study(helpers.RANDOM | overrides | {"time.snapshots": 0})
    results = sch.run(study, tmp_path / "r.h5")
    height, centre = results["parameter_height"], results["parameter_centre"]
    assert (height == height[0]).all() and len(set(height[0])) == 3
    x = results["cells_400/x"]
    expected = height[..., None] / np.cosh(((x - centre[..., None] + 20) % 40 - 20) / 2)
    np.testing.assert_allclose(results["cells_400/u"][:, :, 0], expected, atol=2e-4)
    chosen = sch.Simulation(study, realisations=[2, 0], strength=0.4)
    chosen.advance(2)
    np.testing.assert_array_equal(chosen.u, results["cells_400/u_final"][2, [2, 0]])
    np.testing.assert_array_equal(chosen.parameters["height"], height[0, [2, 0]])


def test_draws_have_their_laws_and_depend_only_on_their_own_names():
    laws = helpers.RANDOM["parameters"] | {"a": {"normal": [1, "width"]}, "b": "2 * a"}
    study, plain = helpers.study(helpers.RANDOM | {"parameters": laws}), helpers.study()
    draws = study.starts.parameters(study.starts.normals(range(4000)))
    exact = {"a": stats.norm(1, 2), "b": stats.norm(2, 4), "centre": stats.uniform(10, 20)}
    for name, law in (exact | {"height": stats.lognorm(0.3, scale=np.exp(-1))}).items():
        assert stats.kstest(draws[name], law.cdf).pvalue > 1e-4
    assert abs(np.corrcoef(draws["a"], draws["centre"])[0, 1]) < 4 / np.sqrt(4000)
    fewer = sch.Simulation(helpers.study(helpers.RANDOM), realisations=[7, 3])
    np.testing.assert_array_equal(fewer.parameters["height"], draws["height"][[7, 3]])
    np.testing.assert_array_equal(study.path(1).increments(0, 9), plain.path(1).increments(0, 9))


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [{"matern": {"length": 2, "smoothness": 5.5}}, {"basis": ["sin(pi*x/20)", "cos(pi*x/20)"]}],
)
def test_a_perturbation_has_its_size(shape):
    study = helpers.study({"initial.u": 1, "initial.perturbation": {"size": 0.05} | shape})
    u = study.starts.velocities(study.starts.normals(range(1000)), 20)[:, 7]
    assert stats.kstest(u, stats.norm(1, 0.05).cdf).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        helpers.RANDOM | {"solver.engine": "fourier"},
        {"initial.ensemble": FIELDS, "solver.engine": "particles"},
        {"initial.perturbation": {"size": 0.05, "basis": ["1", "sin(pi*x/20)"]}},
        {"parameters": helpers.RANDOM["parameters"], "solver.engine": "particles"}
        | {"initial.peakons": [{"p": "height", "q": "centre"}, {"p": 1, "q": 20}]},
    ],
    ids=["parameters", "ensemble", "perturbation", "peakons"],
)
def test_starts_hold_through_stops_shards_and_extension(tmp_path, monkeypatch, overrides):
    study, paths = helpers.study(overrides), [tmp_path / f"{n}.h5" for n in range(2)]
    with monkeypatch.context() as patch, pytest.raises(sch.StoppedEarly):
        helpers.stop_after(patch, 3)
        sch.run(study, paths[0], shard=(0, 2))
    for n, path in enumerate(paths):
        sch.run(study, path, shard=(n, 2))
    merged = sch.merge(paths, tmp_path / "r.h5").path
    larger = sch.load_study(merged, {"noise.realisations": 4, "time.end": 0.5})
    fresh = sch.run(larger, tmp_path / "fresh.h5")
    helpers.assert_same_bits(sch.run(larger, merged).path, fresh.path)
    assert len(set(fresh["mass"][0, :, 0, 0])) == 4
    if "initial.peakons" in overrides:
        assert len(set(np.sign(fresh["parameter_centre"][0] - 20))) == 2
        np.testing.assert_allclose(fresh["q"][0, :, 0, 0, 0], fresh["parameter_centre"][0])
    if "initial.ensemble" in overrides:
        np.testing.assert_allclose(fresh["peak_height"][0, :, 2, 0], FIELDS.max(axis=1))


@pytest.mark.slow
def test_a_constant_stands_in_any_formula_and_numbers_follow_it(tmp_path):
    overrides = {"parameters": {"T": 0.2, "size": "100 * T", "k": "2*pi/L"}, "time.end": "2 * T"}
    study = helpers.study(overrides | {"domain.length": "size", "noise.basis": "sin(k*x)"})
    path = sch.run(study, tmp_path / "r.h5").path
    for source in study, path:
        varied = sch.load_study(source, {"parameters.T": 0.3})
        assert (varied.time.end, varied.domain.length) == (0.6, 30)
        assert varied.noise_modes(np.array([7.5]))[0] == pytest.approx(1)
    with pytest.warns(sch.InputWarning, match="no formula uses parameters.sise; did you mean size"):
        sch.load_study(study, {"parameters.sise": 3})


@pytest.mark.slow
def test_an_invalid_draw_fails_its_member_alone_and_is_named(tmp_path):
    overrides = {"parameters.a": {"normal": [0.3, 1]}, "initial.u": f"sqrt(a) * {helpers.SMOOTH}"}
    results = sch.run(helpers.study(overrides | {"noise.realisations": 8}), tmp_path / "r.h5")
    a, summary = results["parameter_a"], sch.summarise(results)
    assert 0 < (a < 0).mean() < 1
    np.testing.assert_array_equal(results.status, np.where(a < 0, 2, 1))
    text = reports.report(summary)
    assert f"no valid profile (a = {a[a < 0][0]:.6g})" in text
    assert "a ~ normal(0.3, 1)" in text
    (points, _), *_ = (p.lines[:2] for p in sch.figures(results)["parameters"].axes[-1:])
    np.testing.assert_array_equal(
        points.get_xydata().T, [a[0], results["peak_height"][0, :, 2, -1]]
    )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"parameters": {"a": "b + 1"}}, "parameters.a uses the unknown name 'b'"),
        ({"parameters": {"a": "b", "b": "a"}}, "circular: . needs . needs"),
        ({"parameters.x": 1}, "would hide the x"),
        ({"parameters.energy": 1}, "would hide the diagnostic"),
        ({"parameters.a": np.nan}, "must be a finite number"),
        ({"parameters.a": {"gamma": [1, 2]}}, "lognormal"),
        ({"parameters.a": {"uniform": [2, 1]}}, "low ≤ high"),
        (helpers.RANDOM | {"noise.basis": "height"}, "random parameter height"),
        (helpers.RANDOM | {"time.end": "height"}, "random parameter height"),
        (helpers.RANDOM | {"initial.u": "log(-height)"}, "not in any of 64 draws"),
        ({"initial.ensemble": FIELDS[:2]}, "2 row.*realisations is 3"),
        ({"initial.ensemble": FIELDS * [[1], [np.nan], [1], [1]]}, r"\[1, 0\] is not finite"),
        ({"initial.perturbation": {"size": 1}}, "one of matern and basis"),
        ({"diagnostics.events": {"low": "peak_height"}}, "must be a comparison"),
        ({"diagnostics.events": {"low": "peak_hight < 1"}}, "did you mean peak_height"),
        ({"diagnostics.events": {"peakon": "t > 1"}}, "would hide the built-in"),
        ({"diagnostics.keep": "enrgy"}, "did you mean energy"),
        ({"equation.forcing": "u_t"}, "unknown name 'u_t'"),
    ],
)
def test_bad_input_is_named_before_any_work(overrides, message):
    with pytest.raises(sch.InputError, match=message):
        helpers.study(overrides)


def test_a_pickled_ensemble_is_not_loaded(tmp_path):
    np.save(tmp_path / "starts.npy", np.array([{}, {}]), allow_pickle=True)
    with pytest.raises(sch.InputError, match="not a whole NumPy array of numbers"):
        helpers.study({"initial.ensemble": tmp_path / "starts.npy"})


LABELLED = xr.DataArray(FIELDS, {"realisation": range(4), "x": X})
CLOSED = np.column_stack([FIELDS, FIELDS[:, 0]])
FORMS = {
    "frame": pd.DataFrame(FIELDS),
    "frame with x across": pd.DataFrame(FIELDS, columns=X),
    "frame with x down": pd.DataFrame(FIELDS.T, pd.Index(X, name="x")),
    "frame with a column x": pd.DataFrame({"x": X} | dict(zip("abcd", FIELDS, strict=True))),
    "xarray": LABELLED,
    "xarray, turned": LABELLED.T,
    "xarray with no x": LABELLED.drop_vars("x").T,
    "named fields": dict(zip("abcd", FIELDS, strict=True)),
    "x above": np.vstack([X, FIELDS]),
    "x beside": np.vstack([X, FIELDS]).T,
    "x = L too": np.vstack([np.append(X, 40), CLOSED]),
    "numbered": np.column_stack([np.arange(1, 5), FIELDS]),
    "csv": pd.DataFrame(FIELDS).to_csv(),
    "csv with no index": pd.DataFrame(FIELDS).to_csv(index=False),
    "csv with a named index": pd.DataFrame(FIELDS).rename_axis("member").add_prefix("V").to_csv(),
    "csv with named rows": pd.DataFrame(FIELDS, list("abcd")).to_csv(header=False),
    "csv with x down": LABELLED.T.to_pandas().add_prefix("u").to_csv(),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ensembles_labels_are_no_part_of_its_fields(tmp_path, form):
    if isinstance(source := FORMS[form], str):
        (source := tmp_path / "starts.csv").write_text(FORMS[form])
    found = helpers.study({"initial.ensemble": source}).tables["initial.ensemble"]
    np.testing.assert_array_equal(found, FIELDS)


def test_fields_that_begin_with_one_two_three_are_not_taken_for_numbered():
    waves = np.outer([1, 2, 3], np.cos(np.pi * X / 20))
    found = helpers.study({"initial.ensemble": waves}).tables["initial.ensemble"]
    np.testing.assert_array_equal(found, waves)


def test_an_ensemble_on_other_points_is_not_read_in_silence():
    with pytest.raises(sch.InputError, match="even steps from 0 over one period of 40"):
        helpers.study({"initial.ensemble": LABELLED.assign_coords(x=X - 20)})
    with pytest.warns(sch.InputWarning, match="leave out any at x = L"):
        helpers.study({"initial.ensemble": CLOSED})
