import ast
import copy
import math
import multiprocessing
import pickle
import re
import sys
from concurrent.futures import ProcessPoolExecutor

import helpers
import numpy as np
import pytest
from PIL import Image

import parallel_sch as sch


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_examples_in_the_manual_run(tmp_path, page):
    blocks = re.findall(r"```python\n(.*?)```", (helpers.ROOT / page).read_text(), re.S)
    assert helpers.cli(program=("-c", "\n".join(blocks)), cwd=tmp_path).stdout
    assert list(tmp_path.glob("*.png"))


@pytest.mark.slow
def test_the_how_to_page_runs(tmp_path):
    page = (helpers.ROOT / "docs/how-to.md").read_text()
    for kind, code in re.findall(r"```(sh|python)\n(.*?)```", page, re.S):
        helpers.cli(
            python="bash" if kind == "sh" else sys.executable,
            program=("-c", "set -e\n" * (kind == "sh") + code),
            cwd=tmp_path,
        )
    with Image.open(tmp_path / "figures/movie.gif") as movie:
        assert movie.n_frames == 9
    assert sch.open_results(tmp_path / "wave.h5")["time"][-1] == 3
    assert len(list(tmp_path.glob("alphas/*.h5"))) == 2
    assert (tmp_path / "alphas/mean.png").exists()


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


def test_every_public_name_is_documented():
    manual = (helpers.ROOT / "docs/api.md").read_text()
    assert [n for n in sch.__all__ if not getattr(sch, n).__doc__ or f"`{n}" not in manual] == []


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


def test_imports_run_one_way():
    layers = ["errors", "jit", "runtime", "model", "study", "engines", "diagnostics", "trust"]
    layers += ["results", "simulation", "ensemble", "estimation", "analysis", "experiments", "cli"]
    unaware = {("simulation", "runtime")}
    unaware |= {("analysis", "engines"), ("analysis", "simulation"), ("analysis", "ensemble")}
    package = helpers.ROOT / "parallel_sch"
    for path in package.glob("*/**/*.py"):
        layer = path.relative_to(package).parts[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("parallel_sch."):
                used = node.module.split(".")[1]
                assert layers.index(used) <= layers.index(layer), f"{path} imports {used}"
                assert (layer, used) not in unaware, f"{path} imports {used}"
