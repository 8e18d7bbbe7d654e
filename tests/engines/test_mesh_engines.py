import helpers
import numpy as np
import pytest

import parallel_sch as sch
from parallel_sch.engines import engine_class
from parallel_sch.model.outcome import Outcome
from parallel_sch.model.projection import nodes

pytestmark = pytest.mark.slow

ENGINES = ["simd", pytest.param("firedrake", marks=pytest.mark.firedrake)]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("name", "tolerance"), [("constant", 1e-7), ("sines", 1e-4)])
def test_the_authors_fields(engine, name, tolerance):
    study = sch.load_study(helpers.DATA / f"{name}.toml", {"solver.engine": engine})
    assert np.abs(sch.solve(study).u[-1] - helpers.reference(name)).max() < tolerance


@pytest.mark.firedrake
@pytest.mark.parametrize(
    "overrides",
    [
        {"domain.alpha": 0.6, "domain.cells": 301},
        {"domain.alpha": 2.5, "domain.length": 7.0, "domain.cells": 77, "noise.strengths": 0.05},
        {"domain.alpha": 0.3, "domain.cells": 5},  # cells much wider than α
        {"initial.peakons": [{"p": 2, "q": 39.9}, {"p": -1, "q": 3}], "domain.cells": 999},
        {"noise.basis": [1, 0.5], "noise.strengths": 2, "domain.cells": 2001},
    ],
)
def test_the_engines_agree(overrides):
    overrides = {
        "noise.basis": helpers.SINES,
        "noise.strengths": 0.3,
        "time.step": 2e-3,
    } | overrides
    simd, firedrake = (
        sch.solve(helpers.study(overrides | {"solver.engine": name})).u
        for name in ("simd", "firedrake")
    )
    assert np.abs(simd[-1] - simd[0]).max() > 1e-3
    assert np.abs(simd - firedrake).max() < 1e-7


@pytest.mark.parametrize(
    ("name", "expected"),
    [("steep", (-363.58, -281.05, 80.02)), ("shallow", (-312.43, -242.15, 1.26))],
)
def test_the_deterministic_indicators_of_the_authors_code(tmp_path, name, expected):
    study = sch.load_study(name, {"noise.strengths": 0, "noise.realisations": 1})
    results = sch.run(study, tmp_path / "r.h5")
    measured = [results[variable][0, 0] for variable in ("Pi", "Pi_published", "omega")]
    assert measured == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("engine", ENGINES)
def test_constant_noise_only_translates_and_keeps_the_mass(engine):
    shared = {
        "noise.step": 1e-2 / 16,
        "time.snapshots": 0.4,
        "initial.u": "0.5*sech(wrap(x - 0.2))",
    }
    fine = helpers.study(shared | {"time.step": 1e-2 / 16})
    still = sch.solve(fine, strength=0, cells=12_800)
    errors = []
    for refinement in 1, 2, 4:
        study = helpers.study(shared | {"time.step": 1e-2 / refinement**2, "solver.engine": engine})
        noisy = sch.solve(study, strength=1, cells=200 * refinement)
        moved = np.interp(
            nodes(200 * refinement, 40) - noisy.W[-1], still.x, still.u[-1], period=40
        )
        errors.append(np.abs(noisy.u[-1] - moved).max())
        assert np.ptp(noisy.diagnostics["mass"]) < 1e-9
    assert errors[0] > 2.5 * errors[1] > 2.5**2 * errors[2]
    assert errors[2] < 5e-4


@pytest.mark.parametrize("name", ENGINES)
@pytest.mark.parametrize(("kick", "outcome"), [(np.nan, "NOT_FINITE"), (30.0, "NOT_")])
def test_a_failing_member_harms_no_other(name, kick, outcome):
    engine = engine_class(name)(helpers.study({"noise.basis": "sin(16*pi*x/L)"}), 120)
    increments = np.full((3, 6, 1), 0.02)
    increments[1, 4] = kick
    states = np.tile(engine.initial_state(), (4, 1))
    assert not engine.advance(states[3:], increments[:1]).reason.any()
    status = engine.advance(states[:3], increments)
    np.testing.assert_array_equal(status.failed, [np.nan, 4, np.nan])
    assert Outcome(status.reason[1]).name.startswith(outcome)
    np.testing.assert_array_equal([states[0], states[2]], [states[3]] * 2)
