"""Viscosity, the four kinds of noise, and the momentum scheme."""

import fourier
import helpers
import numpy as np
import pytest
from benchmarks.norms import relative_distance

import parallel_sch as sch

pytestmark = pytest.mark.slow

KINDS = ["transport", "energy", "additive", "multiplicative"]
FIREDRAKE = {"solver.engine": "firedrake"}
MOMENTUM = FIREDRAKE | {"solver.scheme": "momentum"}
METHODS = [
    pytest.param({}, id="simd"),
    pytest.param(FIREDRAKE, id="advective", marks=pytest.mark.firedrake),
    pytest.param(MOMENTUM, id="momentum", marks=pytest.mark.firedrake),
]
SMOOTH = {
    "domain.length": 12,
    "domain.alpha": 0.8,
    "initial.u": "0.5 * exp(2 * cos(2*pi*x/L) - 2)",
    "noise.basis": ["sin(2*pi*x/L)", "0.3 + cos(4*pi*x/L)"],
    "noise.strengths": 0.15,
    "time.end": 0.2,
    "time.step": 2e-3,
    "time.snapshots": [],
}
TO_20 = {"noise.strengths": 0, "time.step": 4e-3, "time.sample_every": 1}
PARTICLES = {"solver.engine": "particles", "solver.spacing": "graded"}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("viscosity", [0, 0.05])
@pytest.mark.parametrize("kind", KINDS)
def test_second_order_against_a_fourier_solver(method, viscosity, kind):
    study = helpers.study(SMOOTH | method | {"noise.kind": kind, "equation.viscosity": viscosity})
    exact = fourier.solve(study, 0.15, points=64)
    solutions = [sch.solve(study, cells=cells) for cells in (40, 80, 160)]
    errors = np.array([relative_distance(s.u_final, exact(s.x)) for s in solutions])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.1)
    assert errors[-1] < 3e-4
    assert relative_distance(fourier.solve(study, 0)(solutions[0].x), exact(solutions[0].x)) > 5e-3
    if method == FIREDRAKE:
        simd = sch.solve(sch.load_study(study, {"solver.engine": "simd"}), cells=160)
        assert np.abs(simd.u_final - solutions[-1].u_final).max() < 1e-7


@pytest.mark.parametrize("basis", [["1"], SMOOTH["noise.basis"]])
def test_simd_converges_when_viscosity_is_stiff(basis):
    study = helpers.study(SMOOTH | {"equation.viscosity": 5, "noise.basis": basis})
    solution = sch.solve(study, cells=3000)  # μΔt / Δx² = 625
    exact = fourier.solve(study, 0.15, points=32, substeps=4)
    assert relative_distance(solution.u_final, exact(solution.x)) < 2e-5


def energy_range(overrides, **options):
    energy = sch.solve(helpers.study(overrides), cells=200, **options).diagnostics["energy"]
    return np.ptp(energy) / energy[0]


def test_energy_noise_adds_no_drift_to_the_papers_scheme():
    overrides = SMOOTH | {"noise.kind": "energy", "time.end": 2}
    assert energy_range(overrides) < 1.2 * energy_range(overrides, strength=0) < 1e-4
    assert energy_range(overrides | {"noise.kind": "transport"}) > 1e-2


@pytest.mark.firedrake
def test_the_momentum_scheme_conserves_energy_under_energy_noise():
    assert energy_range(SMOOTH | MOMENTUM | {"noise.kind": "energy"}, strength=1) < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_multiplicative_noise_rescales_u_and_time(method):
    overrides = SMOOTH | {"noise.kind": "multiplicative", "noise.basis": 1, "time.step": 2.5e-4}
    study = helpers.study(overrides | method | {"time.sample_every": 2.5e-4})
    noisy = sch.solve(study, strength=0.8, cells=100)
    beta = np.exp(0.8 * noisy.W[:, 0])
    clock = np.sum(beta[1:] + beta[:-1]) / 2 * 2.5e-4
    stretched = {"time.end": clock, "time.step": clock / 50, "time.sample_every": clock}
    still = sch.solve(sch.load_study(study, stretched), strength=0, cells=100)
    assert abs(beta[-1] - 1) > 0.05
    np.testing.assert_allclose(noisy.u_final, beta[-1] * still.u_final, atol=1e-4)


@pytest.mark.firedrake
@pytest.mark.parametrize(("cells", "height"), [(800, 0.954), (801, 0.971)])
def test_the_momentum_scheme_gets_a_collision_right_on_either_parity(cells, height):
    overrides = {"initial.peakons": [{"p": 2, "q": 15}, {"p": -2, "q": 25}], "time.end": 10}
    study = sch.load_study("steep", overrides | MOMENTUM | {"time.step": 5e-3})
    series = sch.solve(study, strength=0, cells=cells).diagnostics
    assert series["peak_height"][-1] == pytest.approx(height, abs=2e-3)
    assert series["peak_position"][-1] == pytest.approx(23.61, abs=5 * (1 - height))
    assert np.ptp(series["energy"]) < 1e-7


@pytest.mark.firedrake
def test_the_momentum_scheme_approaches_conservative_particles_under_varying_noise():
    overrides = SMOOTH | {"initial.peakons": [{"p": 2, "q": 5}, {"p": -1.5, "q": 7}]}
    overrides |= {"time.end": 3, "noise.strengths": 0.05, "noise.step": 3.125e-4}
    overrides |= {"time.step": 3.125e-4, "time.sample_every": 1}
    del overrides["initial.u"]
    errors = []
    for cells in 50, 200, 800:
        exact = sch.solve(
            helpers.study(overrides | PARTICLES | {"solver.breaking": "conserve"}), cells=cells
        )
        mesh = sch.solve(
            helpers.study(overrides | MOMENTUM | {"time.step": 1 / cells}), cells=cells
        )
        errors.append(relative_distance(mesh.u_final, exact.u_final))
    assert exact.breaking_time < 2
    assert errors[0] > 1.5 * errors[1] > 1.5**2 * errors[2]
    assert errors[2] < 0.12


def test_viscous_waves_approach_the_dissipative_one():
    dissipative = TO_20 | PARTICLES | {"solver.breaking": "dissipate", "time.snapshot_points": 6000}
    limit, distances = sch.solve(sch.load_study("steep", dissipative), cells=250).u_final, []
    for viscosity, height, x in (0.01, 0.221, 15.76), (0.003, 0.305, 17.10), (0.001, 0.352, 17.74):
        study = sch.load_study("steep", TO_20 | {"equation.viscosity": viscosity})
        solution = sch.solve(study, cells=6000)
        assert solution.diagnostics["peak_height"][-1] == pytest.approx(height, abs=1e-3)
        assert solution.diagnostics["peak_position"][-1] == pytest.approx(x, abs=0.02)
        assert solution.warnings == []
        distances.append(relative_distance(solution.u_final, limit))
    assert distances[0] > 1.3 * distances[1] > 1.3**2 * distances[2]


def test_sampled_matern_fields_have_their_variance_and_correlation():
    overrides = {
        "noise.matern.length": 1.5,
        "noise.matern.smoothness": 2.5,
        "noise.kind": "additive",
    }
    study = helpers.study(
        overrides
        | {"time.step": 1, "time.end": 40_000, "time.sample_every": 1e4, "time.snapshots": []}
    )
    r = np.array([0, 0.5, 1, 2, 4])
    modes = study.noise_modes(3 + 1.5 * r)[0]
    correlation = (1 + r + r * r / 3) * np.exp(-r)  # Matérn's, for ν = 5/2
    np.testing.assert_allclose(modes[:, 0] @ modes, correlation, atol=2e-6)
    fields = study.path(0).increments(0, 40_000) @ modes
    np.testing.assert_allclose(np.cov(fields.T)[0], correlation, atol=0.02)
    np.testing.assert_allclose(fields.var(axis=0), 1, atol=0.02)


def test_particles_take_matern_transport_noise():
    study = helpers.study(
        {
            "noise.matern": {"length": 1, "smoothness": 5.5},
            "time.step": 1e-3,
            "initial.m": "exp(-(x - 20)^2 / 4)",
        }
    )
    assert len(study.basis) == 39
    solution = sch.solve(sch.load_study(study, PARTICLES), cells=1000)
    exact = fourier.solve(study, 0.1, points=512)
    assert relative_distance(solution.u_final, exact(solution.x)) < 2e-4


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"equation.viscosity": -1}, "equation.viscosity must be greater than or equal to 0"),
        ({"noise.matern": {"length": 1, "smoothness": 2}}, "too rough"),
        ({"noise.matern": {"length": 0.01, "smoothness": 3}}, "more than the limit of 256 modes"),
        ({"noise.matern": {"lenght": 1, "smoothness": 3}}, "did you mean length"),
        (
            PARTICLES | {"equation.viscosity": 1},
            'viscosity: use `solver.engine = "simd"` or `solver.engine = "firedrake"`',
        ),
        ({"solver.scheme": "momentum"}, 'use `solver.engine = "firedrake"`$'),
        ({"solver.breaking": "dissipate"}, 'use `solver.engine = "particles"`.*equation.viscosity'),
        ({"solver.breaking": "dissipate", "equation.viscosity": 1}, "no engine has"),
    ],
)
def test_refusals_name_the_cause_and_an_engine_that_can(tmp_path, overrides, message):
    with pytest.raises(sch.InputError, match=message):
        sch.run(helpers.study(overrides), tmp_path / "r.h5")
    assert not list(tmp_path.iterdir())


def test_only_transport_noise_is_said_to_translate(tmp_path):
    results = sch.run(helpers.study({"noise.kind": "multiplicative"}), tmp_path / "r.h5")
    summary = sch.summarise(results)
    assert summary.exact is None
    assert not any("energy" in warning or "Courant" in warning for warning in summary.warnings)
