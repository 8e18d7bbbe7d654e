"""A damping, a dispersion, and noise in several parts, on every engine."""

import fourier
import helpers
import numpy as np
import pytest
from benchmarks.norms import relative_distance

import parallel_sch as sch

pytestmark = pytest.mark.slow

MODES = ["sin(2*pi*x/L)", "0.3 + cos(4*pi*x/L)"]
SMOOTH = {
    "domain.length": 12,
    "domain.alpha": 0.8,
    "initial.u": "0.5 * exp(2 * cos(2*pi*x/L) - 2)",
    "noise.strengths": 0.15,
    "time.end": 0.2,
    "time.step": 2e-3,
    "time.snapshots": [],
}
STEADY = {"equation.damping": 0.3, "equation.dispersion": -0.2}
TRANSPORT = {"basis": MODES}
ADDITIVE = {"kind": "additive", "basis": MODES[::-1], "size": 0.5}
MULTIPLICATIVE = {"kind": "multiplicative", "basis": MODES, "size": 2, "ito": True}
ENERGY = {"kind": "energy", "basis": MODES, "size": -1}
EVERYTHING = STEADY | {"noise.parts": [ADDITIVE, TRANSPORT, MULTIPLICATIVE, ENERGY]}
UNIFORM = STEADY | {"noise.parts": [part | {"basis": 1} for part in EVERYTHING["noise.parts"]]}
EQUATIONS = {"everything": EVERYTHING, "uniform": UNIFORM, "steady": STEADY}

FIREDRAKE = {"solver.engine": "firedrake"}
MESHES = [
    pytest.param({}, id="simd"),
    pytest.param(FIREDRAKE, id="advective", marks=pytest.mark.firedrake),
    pytest.param(FIREDRAKE | {"solver.scheme": "momentum"}, id="m", marks=pytest.mark.firedrake),
]


def errors_of(study, resolutions):
    exact = fourier.solve(study, 0.15, points=96)
    solutions = [sch.solve(study, cells=cells) for cells in resolutions]
    return np.array([relative_distance(s.u_final, exact(s.x)) for s in solutions])


@pytest.mark.parametrize("method", MESHES)
@pytest.mark.parametrize("equation", EQUATIONS)
def test_meshes_are_of_second_order_against_a_fourier_solver(method, equation):
    errors = errors_of(helpers.study(SMOOTH | EQUATIONS[equation] | method), (40, 80, 160))
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.1)
    assert errors[-1] < 3e-4


@pytest.mark.parametrize("equation", EQUATIONS)
def test_particles_are_of_second_order_against_a_fourier_solver(equation):
    study = helpers.study(SMOOTH | EQUATIONS[equation] | {"solver.engine": "particles"})
    errors = errors_of(study, (200, 800, 3200))
    # The error at a point of the grid depends on where in its gap that lies, by a factor under 2.
    assert np.log2(errors[0] / errors[-1]) / 4 == pytest.approx(2, abs=0.25)
    assert errors[-1] < 5e-6


@pytest.mark.parametrize("equation", EQUATIONS)
def test_the_fourier_engine_is_exact_in_space(equation):
    study = helpers.study(SMOOTH | EQUATIONS[equation] | {"solver.engine": "fourier"})
    assert errors_of(study, [96]) < 1e-8


@pytest.mark.firedrake
def test_all_four_engines_agree_on_two_kinds_of_noise_and_both_terms():
    changes = SMOOTH | STEADY | {"noise.parts": [TRANSPORT, ADDITIVE], "domain.cells": 400}
    u = {
        engine: sch.solve(helpers.study(changes | {"solver.engine": engine})).u_final
        for engine in ("firedrake", "simd", "particles", "fourier")
    }
    assert np.abs(u["simd"] - u["firedrake"]).max() < 1e-7
    assert relative_distance(u["firedrake"], u["fourier"]) < 1e-4  # (α Δx)² is 1.4e-3
    assert relative_distance(u["particles"], u["fourier"]) < 3e-4


@pytest.mark.parametrize(
    "engine",
    ["simd", "fourier", "particles", pytest.param("firedrake", marks=pytest.mark.firedrake)],
)
def test_each_member_has_its_own_random_coefficients(engine):
    laws = {"gamma": {"uniform": [0, 1]}, "kappa": {"normal": [0, 0.3]}, "s": {"normal": [1, 1]}}
    changes = {"equation.damping": "gamma", "equation.dispersion": "kappa"}
    changes["noise.parts"] = [TRANSPORT, MULTIPLICATIVE | {"size": "s"}]
    changes |= {"solver.engine": engine, "domain.cells": 60, "time.step": 0.01}
    members = sch.Simulation(helpers.study(SMOOTH | changes | {"parameters": laws}), 3)
    members.advance(20)
    for member in range(3):
        drawn = {name: float(values[member]) for name, values in members.parameters.items()}
        fixed = helpers.study(SMOOTH | changes | {"parameters": drawn})
        expected = sch.solve(fixed, realisation=member).u_final
        np.testing.assert_allclose(members.u[member], expected, atol=1e-9)


@pytest.mark.parametrize(
    "parts",
    [
        [TRANSPORT, ADDITIVE],
        [ADDITIVE, TRANSPORT],
        [MULTIPLICATIVE, TRANSPORT],
        [MULTIPLICATIVE, ADDITIVE],
        [{"basis": MODES[:1], "size": 2}, {"basis": MODES[1:], "size": 0.5}],
    ],
    ids=lambda parts: " and ".join(part.get("kind", "transport") for part in parts),
)
def test_areas_give_two_parts_the_path_of_far_shorter_steps(parts):
    changes = {"noise.parts": parts, "solver.engine": "fourier", "domain.cells": 64}
    changes |= STEADY | {"noise.step": 2**-12, "time.end": 0.25, "time.sample_every": 0.25}

    def waves(step, areas):
        study = helpers.study(SMOOTH | changes | {"time.step": step, "noise.areas": areas})
        members = sch.Simulation(study, 16)
        members.advance(study.clock.steps)
        return members.u

    exact = waves(2**-12, False)
    plain, with_areas = (np.linalg.norm(waves(2**-6, areas) - exact) for areas in (False, True))
    # What areas leave is smaller by the factor ξ k √Δt, which is 0.02 times a part's size.
    assert with_areas < 0.1 * plain


def test_areas_refuse_energy_noise_in_any_part():
    changes = {"noise.parts": [TRANSPORT, ENERGY], "noise.areas": True}
    with pytest.raises(sch.InputError, match=r'noise.parts\[1\].kind = "energy" gains nothing'):
        helpers.study(SMOOTH | changes)


OTHER_ENGINES = 'use `solver.engine = "firedrake"` or `solver.engine = "fourier"`'


@pytest.mark.parametrize("engine", ["simd", "particles"])
@pytest.mark.parametrize(
    ("forcing", "remedy"),
    [
        ("-0.1*m", "write equation.damping = 0.1 in place"),
        ("0.2*(alpha^2*u_xx - u) - u_x", "damping = 0.2 and equation.dispersion = 0.5 in place"),
        ("-gamma*m", "write equation.damping in place"),
        ("0.1*m", OTHER_ENGINES),
        ("-0.1*u", OTHER_ENGINES),
        (
            "-0.1*m - 1e-12*u^2*m",
            OTHER_ENGINES,
        ),
        ("-0.1*t*m", OTHER_ENGINES),
    ],
)
def test_a_refused_forcing_points_to_a_named_term_only_if_that_serves(engine, forcing, remedy):
    changes = {"solver.engine": engine, "parameters.gamma": {"uniform": [0, 1]}}
    with pytest.raises(sch.InputError, match=remedy):
        sch.solve(helpers.study(SMOOTH | changes | {"equation.forcing": forcing}))
