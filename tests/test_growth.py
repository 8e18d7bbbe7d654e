"""What it takes to add a kind of noise or an engine, done to a copy of the package."""

import shutil

import helpers
import numpy as np
import pytest

import parallel_sch as sch

ENGINE = """
from parallel_sch.engines.base import StepStatus, MeshEngine

class Growing(MeshEngine):
    def advance(self, states, increments, first_step=0, strengths=None):
        states *= 1.01 ** increments.shape[1]
        return StepStatus.none(len(states))

ENGINE = Growing
"""
DOUBLE = '"double": Kind(lambda test, _, u, u_x, n, alpha: -2 * test * n.V),'
PROGRAM = """
import numpy as np, parallel_sch as sch
grown = sch.run(sch.load_study("study.toml", {"solver.engine": "growing"}), "r.h5")
print(sch.summarise(grown))
np.save("grown.npy", grown["cells_60/u"][0, 0])
changes = {"noise.kind": "double", "noise.strengths": 0.1, "solver.engine": "fourier"}
np.save("double.npy", sch.solve(sch.load_study("study.toml", changes)).u)
"""


@pytest.mark.slow
def test_each_is_its_own_code_and_a_line_in_a_list(tmp_path):
    package = shutil.copytree(helpers.ROOT / "parallel_sch", tmp_path / "parallel_sch")

    def add(file, after, text):
        source = (package / file).read_text()
        assert source.count(after) == 1
        (package / file).write_text(source.replace(after, after + text))

    add("model/noise_kinds.py", "KINDS: Mapping[str, Kind] = {", DOUBLE)
    (package / "engines/growing").mkdir()
    (package / "engines/growing/__init__.py").write_text(ENGINE)
    entry = '"growing": Entry(ELEMENTS, 1, frozenset()),'
    add("engines/catalogue.py", "ENGINES: Mapping[str, Entry] = {", entry)
    helpers.study_file(tmp_path)
    helpers.cli(program=("-c", PROGRAM), cwd=tmp_path)

    start, _, end = np.load(tmp_path / "grown.npy")
    np.testing.assert_allclose(end, 1.01**40 * start, rtol=1e-12)
    same = {"noise.kind": "additive", "noise.strengths": 0.2, "solver.engine": "fourier"}
    expected = sch.solve(helpers.study(same)).u
    np.testing.assert_allclose(np.load(tmp_path / "double.npy"), expected, atol=1e-10)
