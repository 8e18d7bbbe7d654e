"""A later Firedrake is imitated by private names that are gone, or that have changed."""

import sys
import types
import warnings

import helpers
import numpy as np
import pytest

import parallel_sch as sch
from parallel_sch.engines import engine_class

pytestmark = pytest.mark.firedrake
STUDY = {
    "solver.engine": "firedrake",
    "noise.basis": helpers.SINES,
    "noise.strengths": 0.3,
    "noise.realisations": 1,
    "equation.forcing": "-strength * t * u",
    "domain.cells": [30, 40],
    "time": {"end": 0.04, "step": 0.01},
}


def is_ours():
    """Firedrake itself goes on using its private names, whatever they have become."""
    return sys._getframe(2).f_globals["__name__"].startswith("parallel_sch")


def remove_a_name(patch):
    stub = types.ModuleType("stub")
    vars(stub).update(vars(sys.modules["pyop2.global_kernel"]))
    del stub.compile_global_kernel
    patch.setitem(sys.modules, "pyop2.global_kernel", stub)


def change_a_signature(patch):
    module = sys.modules["firedrake.assemble"]
    real = module.get_assembler
    patch.setattr(module, "get_assembler", lambda *a, **k: real() if is_ours() else real(*a, **k))


def skip_a_cell(patch):
    module = sys.modules["pyop2.global_kernel"]
    real = module.compile_global_kernel

    def compile_wrongly(*arguments):
        kernel = real(*arguments)
        return (lambda first, *rest: kernel(first + 1, *rest)) if is_ours() else kernel

    patch.setattr(module, "compile_global_kernel", compile_wrongly)


@pytest.mark.parametrize("damage", [remove_a_name, change_a_signature, skip_a_cell])
@pytest.mark.parametrize("options", [{}, {"pc_type": "lu"}], ids=["nested", "whole"])
def test_the_public_path_gives_the_same_results_and_says_so_once(
    tmp_path, monkeypatch, damage, options
):
    engine_class("firedrake")
    study = helpers.study(STUDY | {"solver.petsc": options})
    with warnings.catch_warnings(action="error", category=sch.InputWarning):
        fast = sch.run(study, tmp_path / "fast.h5")
    damage(monkeypatch)
    with pytest.warns(sch.InputWarning, match="the public one is used") as heard:
        public = sch.run(study, tmp_path / "public.h5")
    assert sum(warning.category is sch.InputWarning for warning in heard) == 1
    np.testing.assert_allclose(public["cells_40/u_final"], fast["cells_40/u_final"], atol=1e-13)
    assert np.ptp(public["energy"]) > 1e-4


def test_a_petsc_for_other_numbers_is_refused(monkeypatch):
    engine_class("firedrake")
    monkeypatch.setattr("petsc4py.PETSc.ScalarType", np.complex128)
    with pytest.raises(sch.InputError, match="this one is for complex128"):
        sch.solve(helpers.study(STUDY))
