import dataclasses
import re
import tomllib
import warnings

import helpers
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import parallel_sch as sch
from parallel_sch.study import builtin_studies

MINIMAL = '[initial]\nu = "sech(x - 20)"  # α = 1, café\n[time]\nend = 2\nstep = 1e-3\n'


@pytest.mark.parametrize("name", builtin_studies())
def test_builtin_studies_load_quietly_and_can_be_shortened(name):
    with warnings.catch_warnings(action="error"):
        study = sch.load_study(name, {"time.end": 2})
    assert study.diagnostics.window == (1.5, 2)
    assert sch.build_study(**tomllib.loads(study.to_toml())).differences(study) == []


def test_the_papers_ensemble():
    study = sch.load_study("steep")
    assert len(study.members) == 501
    assert study.clock.steps == 40_000
    assert study.clock.sample_times[study.clock.window_samples][[0, -1]].tolist() == [15, 20]
    with pytest.raises(dataclasses.FrozenInstanceError):
        study.time = None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_defaults_in_any_encoding(tmp_path, encoding, newline):
    path = tmp_path / "study.toml"
    path.write_bytes(MINIMAL.replace("\n", newline).encode(encoding, errors="replace"))
    study = sch.load_study(path)
    assert study.members == [(0, 0)]
    assert study.noise.strengths == (0,)
    assert len(study.clock.sample_steps) == 1001
    assert study.diagnostics.formation_width == 0.1


def test_lone_values_stand_for_lists():
    study = helpers.study({"domain.cells": 1e3, "noise.strengths": 0.5, "noise.basis": [1]})
    assert (study.domain.cells, study.noise.strengths, study.noise.basis) == (
        (1000,),
        (0.5,),
        ("1",),
    )


def test_setting_one_profile_replaces_the_other():
    assert helpers.study({"initial.m": "1"}).initial.u is None


def test_varying_a_study_works_its_defaults_out_again():
    study = sch.load_study(sch.load_study("steep"), {"time.end": 2, "time.step": 1e-4})
    assert (study.diagnostics.window, study.noise.step) == ((1.5, 2), 1e-4)


def test_the_end_is_always_sampled():
    assert helpers.study({"time.sample_every": 0.3}).clock.sample_times.tolist() == [0, 0.3, 0.4]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("time.stepp", 1, "unknown key time.stepp; did you mean step?"),
        ("domian.length", 1, "did you mean domain?"),
        ("time.cells", 1, "did you mean domain.cells?"),
        ("time.end.x", 1, "end is not a table"),
        ("domain", 3, "domain must be a table"),
        ("domain.length", np.nan, "domain.length must be a finite number"),
        ("domain.length", np.inf, "domain.length must be"),
        ("domain.alpha", 0, "domain.alpha must be greater than 0"),
        ("domain.alpha", True, "domain.alpha must be a number"),
        ("domain.cells", [100, 100], "domain.cells must not repeat"),
        ("domain.cells", [100, -5], "domain.cells[1] must be greater than or equal to 4"),
        ("domain.cells", 10**12, "2000000"),
        ("domain.cells", 100.5, "domain.cells[0] must be a valid integer"),
        ("domain.cells", [], "domain.cells must hold at least 1"),
        ("initial", {"u": "1", "m": "1"}, "exactly one of u, m, peakons, file and ensemble"),
        ("initial.u", "1/(x - 20)", "initial.u must be finite"),
        ("initial.u", "exp(x)", "initial.u must be finite and under"),
        ("initial.peakons", [{"p": 1}], "initial.peakons[0].q is missing"),
        ("initial.peakons", [{"p": 1, "q": 1}, {"p": 1, "q": 41}], "different positions"),
        ("noise.basis", ["1", "sqrt(x)"], "the slope of noise.basis[1] must be finite"),
        ("noise.strengths", [-1], "noise.strengths[0] must be greater than or equal to 0"),
        ("noise.realisations", 0, "noise.realisations must be greater"),
        ("noise.realisations", 10**7, "the limit is 10000000"),
        ("noise.step", 0.003, "time.step must be a whole multiple of noise.step"),
        ("time.end", 0.405, "time.end must be a whole multiple of time.step"),
        ("time.end", 1e14, "over the limit"),
        ("time.end", 1e6, "samples; the limit"),
        ("time.step", -1, "time.step must be greater than 0"),
        ("time.sample_every", 0.015, "time.sample_every must be a whole multiple"),
        ("time.snapshots", [0.5], "time.snapshots must lie between"),
        ("diagnostics.window", [0.3, 0.5], "diagnostics.window must be [start, end] within"),
        ("diagnostics.window", [0.31, 0.32], "holds no sample"),
        ("solver.engine", "fast", "'simd', 'firedrake', 'particles' or 'fourier'"),
    ],
)
def test_bad_values_are_named(key, value, message):
    with pytest.raises(sch.InputError, match=re.escape(message)):
        helpers.study({key: value})


@pytest.mark.parametrize("overrides", [{"initial.u": "x"}, {"noise.basis": "sin(pi*x/L)"}])
def test_what_is_far_from_periodic_gets_a_warning(overrides):
    with pytest.warns(sch.InputWarning, match="far from periodic"):
        helpers.study(overrides)


KEYS = [f"{name}.{key}" for name, table in helpers.study().to_dict().items() for key in table]
KEYS += ["initial.m", "initial.peakons", "initial.file", "noise.file", "noise.increments", "noise"]
SCALARS = st.booleans() | st.integers() | st.floats() | st.text("ax1*-\0", max_size=4) | st.dates()
VALUES = st.recursive(
    SCALARS, lambda part: st.lists(part, max_size=3) | st.dictionaries(st.sampled_from("pqu"), part)
)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::parallel_sch.InputWarning")
@settings(max_examples=500)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2))
def test_any_values_make_a_study_or_one_message(overrides):
    try:
        study = helpers.study(overrides)
    except sch.InputError as error:
        assert "\n" not in str(error)
    else:
        assert sch.build_study(**tomllib.loads(study.to_toml())).differences(study) == []


@pytest.mark.filterwarnings("ignore::parallel_sch.InputWarning")
@given(st.integers(0, len(MINIMAL)), st.binary(max_size=4))
def test_any_damage_to_a_file_makes_a_study_or_one_message(tmp_path_factory, at, damage):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(MINIMAL[:at].encode() + damage + MINIMAL[at + 1 :].encode())
    try:
        assert sch.load_study(path).clock.steps > 0
    except sch.InputError as error:
        assert "\n" not in str(error)


def test_anything_array_like_is_a_list():
    study = helpers.study(
        {
            "noise.strengths": pd.Series([0.1, 0.2], index=[5, 3]),
            "domain.cells": xr.DataArray([8, 16], dims="cells"),
            "noise.basis": [np.int64(2), np.float32(0.5)],
            "noise.seed": xr.DataArray(7),
            "initial.peakons": pd.DataFrame({"p": [1], "q": [2]}),
        }
    )
    assert (study.noise.strengths, study.domain.cells) == ((0.1, 0.2), (8, 16))
    assert (study.noise.basis, study.noise.seed) == (("2", "0.5"), 7)
    assert study.initial.peakons[0].q == 2


def test_a_number_may_be_a_formula():
    study = helpers.study({"domain.length": "2*np.pi", "initial.peakons": {"p": 1, "q": "L/4"}})
    assert (study.domain.length, study.initial.peakons[0].q) == (2 * np.pi, np.pi / 2)
    with pytest.raises(sch.InputError, match=r"domain\.length must be a number.*unknown name 'L'"):
        helpers.study({"domain.length": "2*L"})


@pytest.mark.parametrize(
    "overrides",
    [{"domain.length": 80}, {"domain": {"length": 80}}, {"parameters.size": 80}, {"domain": {}}],
)
@pytest.mark.parametrize("is_function", [True, False])
def test_a_new_length_is_refused_under_old_samples_however_it_is_spelt(overrides, is_function):
    def profile(x):
        return np.cos(np.pi * x / 10)

    x = np.arange(20.0)
    study = sch.build_study(
        parameters={"size": 20},
        domain={"length": "size"},
        initial={"u": profile if is_function else (x, profile(x))},
        time={"end": 1, "step": 0.1},
    )
    with pytest.raises(sch.InputError, match=r"domain\.length cannot be changed.*give initial"):
        sch.load_study(study, overrides)
    assert sch.load_study(study, overrides | {"initial.u": profile}).domain.length != 20
    assert sch.load_study(study, {"domain.length": 20}).domain.length == 20
