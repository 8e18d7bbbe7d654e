"""The three engines from wheels share no numerics, so their agreement tests each, and quickly."""

import helpers
import numpy as np
import pytest

import parallel_sch as sch


@pytest.mark.parametrize("engine", ["simd", "particles"])
def test_a_steepening_wave_converges_at_second_order_to_its_fourier_series(engine):
    changes = {"initial.u": "0.5 * sech(wrap(x - 20) / 2)^2", "time": {"end": 2, "step": 0.002}}
    study = helpers.study(changes | {"noise.strengths": 0.01})

    def final_wave(engine, cells):
        simulation = sch.Simulation(sch.load_study(study, {"solver.engine": engine}), cells=cells)
        simulation.advance(study.clock.steps)
        return simulation.at(np.linspace(0, 40, 1999))

    exact = final_wave("fourier", 512)
    coarse, fine = (np.linalg.norm(final_wave(engine, cells) - exact) for cells in (400, 800))
    assert coarse / fine == pytest.approx(4, rel=0.1)
    assert fine < 1e-3 * np.linalg.norm(exact)
