import helpers
import numpy as np
import pytest

import parallel_sch as sch

pytestmark = pytest.mark.firedrake
FIREDRAKE = {"solver.engine": "firedrake", "noise.basis": helpers.SINES}


def test_snes_view_shows_the_fieldsplit_and_the_file_says_mpio(tmp_path):
    overrides = {"time.end": 0.01, "time.snapshots": 0.01, "noise.realisations": 1}
    arguments = ["run", helpers.study_file(tmp_path, overrides), "-o", tmp_path / "r.h5"]
    arguments += ["--engine", "firedrake", "--group-size", 2]
    view = helpers.cli(*arguments, "--set", "solver.petsc={snes_view = true}", ranks=4).stdout
    assert "FieldSplit with MULTIPLICATIVE composition: total splits = 3" in view
    attributes = sch.open_results(tmp_path / "r.h5").attributes
    assert (attributes["hdf5_driver"], attributes["engine"]) == ("mpio", "firedrake")


@pytest.mark.filterwarnings("error::parallel_sch.InputWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "lu", "snes_view": False, "snes_lag_jacobian": 1},
        {"mat_type": "aij", "ksp_type": "gmres"},
        {"snes_stol": 0},
        {"snes_linesearch_type": "bt", "pc_type": "lu"},
        {"fieldsplit_u": {"ksp_type": "gmres", "ksp_rtol": 1e-12, "pc_type": "jacobi"}},
    ],
)
def test_other_solvers_reach_the_same_solution(options):
    default = sch.solve(helpers.study(FIREDRAKE))
    chosen = sch.solve(helpers.study(FIREDRAKE | {"solver.petsc": options}))
    np.testing.assert_allclose(chosen.u, default.u, atol=1e-9)


def test_options_take_effect_and_do_not_outlive_their_study():
    with pytest.warns(RuntimeWarning, match="did not converge at t = 0"):
        sch.solve(helpers.study(FIREDRAKE | {"solver.petsc": {"snes_max_it": 1}}))
    assert sch.solve(helpers.study(FIREDRAKE)).failure is None


@pytest.mark.parametrize("option", ["ksp_type", "fieldsplit_u_pc_type"])
def test_a_bad_option_is_refused_before_any_file_is_made(tmp_path, option):
    study = helpers.study(FIREDRAKE | {"solver.petsc": {option: "nonsense"}})
    with pytest.raises(sch.InputError, match=r"solver\.petsc.*nonsense"):
        sch.run(study, tmp_path / "r.h5")
    assert not list(tmp_path.iterdir())


def test_a_misspelt_option_gets_a_warning():
    options = {"snes_rtoll": 1e-3, "snes_max_it": 30, "fieldsplit_u_pc_factor_fill": 2.0}
    with pytest.warns(sch.InputWarning, match="no use of snes_rtoll$"):
        sch.solve(helpers.study(FIREDRAKE | {"solver.petsc": options}))


def test_a_chain_of_short_jobs_finishes_a_member(tmp_path, monkeypatch):
    study = helpers.study(FIREDRAKE | {"noise.strengths": 0.1, "noise.realisations": 1})
    sch.run(study, tmp_path / "whole.h5")
    helpers.stop_after(monkeypatch, 5)
    for jobs in range(1, 200):  # noqa: B007
        try:
            sch.run(study, tmp_path / "chain.h5")
            break
        except sch.StoppedEarly:
            assert list(tmp_path.glob("chain.h5.checkpoints/*.npz"))
    assert jobs > 4
    helpers.assert_same_bits(tmp_path / "chain.h5", tmp_path / "whole.h5")


def test_a_damaged_or_unwritable_cache_only_costs_a_compilation(tmp_path):
    one = {"noise.strengths": 0.1, "noise.realisations": 1, "domain.cells": 20}
    run = "run", helpers.study_file(tmp_path, FIREDRAKE | one), "--overwrite", "-o"
    env = {"PYOP2_CACHE_DIR": str(tmp_path / "cache")}
    helpers.cli(*run, tmp_path / "cold.h5", env=env)
    (processor,) = (tmp_path / "cache").iterdir()
    assert processor.name.startswith("cpu-")
    files = list(processor.glob("??/*"))
    assert {".so", ".pickle"} <= {path.suffix for path in files}
    for path in files:
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 - 1] + b"?")
    env["FIREDRAKE_TSFC_KERNEL_CACHE_DIR"] = "/dev/null/cache"
    helpers.cli(*run, tmp_path / "damaged.h5", env=env)
    helpers.assert_same_bits(tmp_path / "damaged.h5", tmp_path / "cold.h5")
