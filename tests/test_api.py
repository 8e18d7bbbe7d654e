import copy
import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import helpers
import numpy as np
import pytest

import parallel_sch as sch


@pytest.mark.slow
def test_the_public_objects_pickle_and_copy(small):
    study = helpers.study({"noise.basis": [lambda x: np.sin(np.pi * x / 20), "cos(pi*x/20)"]})
    simulation = sch.Simulation(study, 2)
    simulation.advance(3)
    for duplicate in copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing)):
        np.testing.assert_array_equal(sch.solve(duplicate(study)).u, duplicate(sch.solve(study)).u)
        np.testing.assert_array_equal(duplicate(small)["nu"], small["nu"])
        assert duplicate(sch.summarise(small)).to_dict() == sch.summarise(small).to_dict()
        twin, original = duplicate(simulation), simulation.copy()
        twin.advance(2)
        original.advance(2)
        np.testing.assert_array_equal(twin.u, original.u)
        assert simulation.t == 0.03
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        np.testing.assert_array_equal(pool.submit(sch.solve, study).result().u, sch.solve(study).u)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    helpers.study_file(tmp_path)
    sch.run(sch.load_study("~/study.toml"), "~/r.h5")
    assert sch.merge(["~/r.h5"], "~/all.h5").path == tmp_path / "all.h5"
    assert sch.load_study("~/all.h5").differences(sch.open_results("~/r.h5").study) == []


@pytest.mark.slow
def test_functions_act_like_formulas_and_are_stored(tmp_path):
    formulas = {"initial.u": "0.5*sech(x - 10)", "noise.basis": ["sin(pi*x/10)", "1"]}
    functions = {
        "initial.u": lambda x: 0.5 / np.cosh(x - 10),
        "noise.basis": [lambda x: math.sin(math.pi * x / 10), lambda x: 1],
    }
    expected = sch.solve(helpers.study(formulas)).u
    sch.run(helpers.study(functions), tmp_path / "r.h5")
    np.testing.assert_allclose(sch.solve(sch.load_study(tmp_path / "r.h5")).u, expected, atol=1e-9)
    with pytest.raises(sch.InputError, match=r"differs in initial\.u"):
        sch.run(helpers.study(functions | {"initial.u": lambda x: 0 * x}), tmp_path / "r.h5")


@pytest.mark.parametrize(
    "function", [lambda x: x[:3], lambda x: x * np.nan, lambda: 1, lambda x: 1j * x]
)
def test_a_bad_function_is_named(function):
    with pytest.raises(sch.InputError, match=r"initial\.u"):
        helpers.study({"initial.u": function})
