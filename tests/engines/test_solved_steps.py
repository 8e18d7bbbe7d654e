"""A step that counts as solved is solved, however small the wave and whatever the options."""

import helpers
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parallel_sch as sch

ENGINES = ["simd", pytest.param("firedrake", marks=pytest.mark.firedrake)]
K = 2 * np.pi / 40
HUMP = {
    "initial.u": "0.5*sech(wrap(x-20)/3)",
    "domain.cells": 1000,
    "time": {"end": 0.1, "step": 5e-4},
    "noise.strengths": 0,
    "noise.realisations": 1,
    "solver.engine": "firedrake",
}
AT_22 = 0.414091  # of that hump at the end. It starts at 0.406316.


def quiet(engine, u, end, step, **more):
    tables = {"initial.u": u, "time": {"end": end, "step": step}, "domain.cells": 128}
    return helpers.study(tables | {"noise.strengths": 0, "solver.engine": engine} | more)


@pytest.mark.filterwarnings("ignore:The recursion limit")  # Importing Firedrake raises it.
@pytest.mark.parametrize("engine", ENGINES)
@settings(max_examples=8)
@given(st.floats(-10, -5), st.sampled_from([1, -3, 0.01]), st.sampled_from([1e-3, 0.02, 0.1]))
def test_a_ripple_on_a_current_travels_at_the_linear_speed(engine, exponent, level, step):
    size, end = abs(level) * 10**exponent, 200 * step
    found = sch.solve(quiet(engine, f"{level} + {size} * sin(2*pi*x/L)", end, step))
    speed = level * (1 + 2 / (1 + K**2))
    angle = end / step * 2 * np.arctan(K * speed * step / 2)  # by the midpoint rule
    expected = np.sin(K * found.x - angle)
    assert np.abs((found.u[-1] - level) / size - expected).max() < 1e-3 * (1 + abs(angle))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
def test_a_wave_goes_on_decaying_however_small_it_gets(engine):
    domain = {"length": 2 * np.pi, "cells": 64}
    study = quiet(engine, "1e-3*sin(x)", 30, 0.1, domain=domain, **{"equation.viscosity": 1})
    dx = 2 * np.pi / 64
    rate = 6 * (1 - np.cos(dx)) / (2 + np.cos(dx)) / dx**2  # of sin x on this mesh
    expected = 1e-3 * ((2 - 0.1 * rate) / (2 + 0.1 * rate)) ** 300
    assert np.ptp(sch.solve(study).u[-1]) / 2 == pytest.approx(expected, rel=2e-3, abs=0)


@pytest.mark.parametrize("engine", ENGINES)
def test_steps_that_change_less_than_the_tolerance_still_add_up(engine):
    short, long = (
        sch.solve(quiet(engine, "sech(wrap(x-20)/3)", 20 * step, step)).u for step in (1e-12, 1e-6)
    )
    expected = 1e-6 * (long[-1] - long[0])
    np.testing.assert_allclose(short[-1] - short[0], expected, atol=0.01 * expected.max())


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("size", [0, 1e-7, 1e-2])
def test_round_off_under_a_stiff_viscosity_is_no_failure(engine, size):
    stiff = {"domain": {"length": 6, "cells": 8000}, "equation.viscosity": 5}
    found = sch.solve(quiet(engine, f"-5 + {size} * sin(2*pi*x/L)", 0.2, 0.02, **stiff))
    expected = size * np.exp(-5 * (2 * np.pi / 6) ** 2 * 0.2)
    assert np.ptp(found.u[-1]) / 2 == pytest.approx(expected, rel=0.02, abs=1e-10)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("scale", [2.0**-20, 2.0**-48])
def test_a_smaller_wave_does_the_same_more_slowly(engine, scale):
    whole, small = (
        sch.solve(quiet(engine, f"{size} * sech(wrap(x-20)/3)", 1 / size, 0.05 / size)).u / size
        for size in (1, scale)
    )
    np.testing.assert_allclose(small, whole, atol=1e-9, rtol=0)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("u", "is_lost"),
    [
        ("1 + 1e-13 * sin(2*pi*x/L)", True),
        ("1e-200 * sin(2*pi*x/L)", True),
        ("1 + 1e-9 * sin(2*pi*x/L)", False),
        ("1", False),
        ("0", False),
    ],
)
def test_a_wave_below_the_arithmetic_gets_a_warning(engine, u, is_lost):
    found = sch.solve(quiet(engine, u, 0.2, 1e-3, **{"noise.strengths": 0.1}))
    assert found.failure is None
    assert any("lost in round-off" in text for text in found.warnings) == is_lost


@pytest.mark.firedrake
@pytest.mark.parametrize(
    "options",
    [
        {"snes_atol": 1e-4},
        {"snes_rtol": 0.5},
        {"snes_stol": 1},
        {"snes_type": "ksponly"},
        {"snes_convergence_test": "skip", "snes_max_it": 1},
        {"fieldsplit_u": {"ksp_type": "gmres", "ksp_atol": 1e-2}},
        {"mat_type": "aij", "ksp_type": "gmres", "ksp_atol": 1},
    ],
    ids=str,
)
def test_loose_options_cannot_leave_a_step_unsolved(options):
    found = sch.solve(helpers.study(HUMP | {"solver.petsc": options}))
    assert found.u[-1, 550] == pytest.approx(AT_22, abs=1e-6)
    on_simd = sch.solve(helpers.study(HUMP | {"solver.engine": "simd"}))
    np.testing.assert_allclose(found.u, on_simd.u, atol=1e-9, rtol=0)


@pytest.mark.firedrake
def test_options_from_outside_change_nothing_and_the_log_still_works(tmp_path):
    run = "run", helpers.study_file(tmp_path, HUMP), "-o"
    helpers.cli(*run, "plain.h5", cwd=tmp_path)
    (tmp_path / ".petscrc").write_text("-sch_snes_atol 1e-4\n-sch_fieldsplit_u_pc_type none\n")
    env = {"PETSC_OPTIONS": "-dm_refine 1 -mat_type dense -log_view"}
    result = helpers.cli(*run, "beset.h5", cwd=tmp_path, env=env)
    helpers.assert_same_bits(tmp_path / "beset.h5", tmp_path / "plain.h5")
    assert sch.open_results(tmp_path / "beset.h5")["cells_1000/u_final"][0, 0, 550] == (
        pytest.approx(AT_22, abs=1e-6)
    )
    assert result.stderr.count("outside the study are ignored") == 1
    assert "SNESSolve" in result.stdout


@pytest.mark.firedrake
def test_a_script_keeps_its_own_options():
    sch.solve(helpers.study(HUMP | {"time": {"end": 1e-3, "step": 1e-3}}))
    from petsc4py import PETSc

    database = PETSc.Options()
    own = {"mine_flag": None, "mine_number": "-1.5", "mine_words": "a b"}
    for name, value in own.items():
        database[name] = value
    before = database.getAll()
    sch.solve(helpers.study(HUMP | {"solver.petsc": {"snes_atol": 1}}))
    assert database.getAll() == before
    assert database.getString("mine_words") == "a b"
    for name in own:
        del database[name]


@pytest.mark.firedrake
def test_check_says_what_it_judged_and_tries_the_options(tmp_path):
    loose = helpers.study_file(tmp_path, HUMP | {"solver.petsc": {"snes_atol": 1e-4}})
    said = " ".join(helpers.cli("check", loose, "--strict").stdout.split())
    assert "The simd engine ran" in said and "stands in for firedrake" in said
    assert "(snes_atol = 0.0001) was tried there for 20 steps" in said

    found = sch.check(helpers.study(HUMP | {"solver.petsc": {"snes_max_it": 1}}))
    assert (found.engine, found.study_engine) == ("simd", "firedrake")
    assert found.petsc_options == {"snes_max_it": 1}
    assert not found.paths_trusted
    assert "did not converge at t = 0" in found.warnings[0]
