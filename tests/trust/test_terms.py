"""Signs and estimates ask the terms what they are."""

import helpers
import numpy as np
import pytest

import parallel_sch as sch

pytestmark = pytest.mark.slow

STEEP = {"domain.cells": 3000, "noise.strengths": 0, "time.end": 8, "time.step": 2e-3}
BREAKS_AT = 1.3  # without any term


def says(words, study):
    return any(words in warning for warning in sch.solve(study).warnings)


@pytest.mark.parametrize(
    ("terms", "breaks"),
    [
        ({"equation.damping": 0.3 / BREAKS_AT}, True),
        ({"equation.damping": 1.1 / BREAKS_AT}, False),
        ({"equation.dispersion": 0.2}, True),
        ({"equation.dispersion": 1, "initial.u": "0.5 * sech(wrap(x - 10) * 1.5)"}, False),
    ],
)
def test_a_mesh_warns_of_breaking_just_if_the_wave_with_its_terms_breaks(terms, breaks):
    study = sch.load_study("steep", STEEP | terms)
    on_particles = sch.load_study(study, {"solver.engine": "particles", "time.step": 0.02})
    assert np.isfinite(sch.solve(on_particles, cells=500).breaking_time) == breaks
    assert says("has broken on a mesh", study) == breaks


@pytest.mark.parametrize(("step", "is_wrong"), [(1, True), (0.1, False)])
def test_a_step_that_is_long_for_the_damping_gets_a_warning(step, is_wrong):
    changes = {"initial.u": "1e-3 * sin(2*pi*x/L)", "equation.damping": 1, "domain.cells": 200}
    study = sch.load_study("steep", STEEP | changes | {"time": {"end": 2, "step": step}})
    error = abs(sch.solve(study).u_final.max() / (1e-3 * np.exp(-2)) - 1)
    assert (error > 0.03) == says("moves the wave too far", study) == is_wrong


@pytest.mark.parametrize(("step", "is_wrong"), [(0.25, True), (2**-10, False)])
def test_parts_that_do_not_commute_get_a_warning_if_single_paths_are_off(step, is_wrong):
    parts = [
        {"kind": "multiplicative"},
        {"kind": "additive", "basis": "sin(2*pi*x/L)", "size": 0.1},
    ]
    changes = {"noise.parts": parts, "noise.strengths": 0.5, "noise.step": 2**-14}
    changes |= {"initial.u": "0.1 * cos(2*pi*x/L)", "solver.engine": "fourier", "domain.cells": 32}
    study = helpers.study(changes | {"time": {"end": 1, "step": step, "sample_every": 1}})
    coarse, exact = (
        sch.Simulation(sch.load_study(study, {"time.step": own}), 16) for own in (step, 2**-14)
    )
    for members in coarse, exact:
        members.advance(members.study.clock.steps)
    error = np.linalg.norm(coarse.u - exact.u) / np.linalg.norm(exact.u)
    assert error > 0.03 if is_wrong else error < 0.005
    assert says("modes that do not commute", study) == is_wrong


def test_an_estimate_on_two_ranks_holds_the_chance_of_never_breaking_by_dufresne(tmp_path):
    options = "--set", "noise.strengths=[1, 1.5, 2]", "--absolute", 0.04, "-o", tmp_path / "e.h5"
    helpers.cli("estimate", "steep-ito", "breaking_time > 40", *options, ranks=2)
    found = sch.open_estimate(tmp_path / "e.h5")
    quiet = sch.solve("steep-ito", strength=0, cells=4000).breaking_time
    exact = np.exp(-2 / (np.array([1, 1.5, 2]) ** 2 * quiet))
    assert found.met.all()
    assert (found.low < exact).all() and (exact < found.high).all()


@pytest.mark.slow
@pytest.mark.parametrize("places", [(18.7, 1.5), (1.5, 18.7), (-1.3, 41.5)])
def test_given_peakons_under_a_source_raise_no_sign_in_any_order(places):
    study = sch.build_study(
        domain={"length": 20, "cells": 256},
        equation={"dispersion": 0.05},
        initial={"peakons": [{"p": p, "q": q} for p, q in zip((2, 1), places, strict=True)]},
        time={"end": 1, "step": 0.02},
        solver={"engine": "particles"},
    )
    assert sch.solve(study).warnings == []
