"""Machines unlike the one that we test on, imitated."""

import importlib.metadata
import importlib.util
import re
import tomllib

import helpers
import pytest

import parallel_sch as sch
from parallel_sch import jit
from parallel_sch.engines import engine_for, firedrake_version


@pytest.mark.parametrize("engine", ["simd", "particles"])
def test_a_processor_without_fma_is_warned_of(monkeypatch, engine):
    monkeypatch.setattr(jit, "processor", lambda: "x86_64-unknown-linux-gnu,nehalem,+sse2,-fma")
    with pytest.warns(sch.InputWarning, match="no FMA"):
        engine_for(helpers.study({"solver.engine": engine, "time.end": 0.4}))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simd", "particles", "fourier"])
def test_numba_with_its_compiler_off_gets_one_message(tmp_path, engine):
    arguments = "run", helpers.study_file(tmp_path), "--engine", engine, "-o", tmp_path / "r.h5"
    result = helpers.cli(*arguments, env={"NUMBA_DISABLE_JIT": "1"}, expect=2)
    helpers.assert_one_message(result, "unset NUMBA_DISABLE_JIT")


@pytest.mark.filterwarnings("error")
def test_any_firedrake_from_ours_on_is_taken(monkeypatch):
    def check(version, is_installed=True):
        with monkeypatch.context() as patch:
            patch.setattr(importlib.metadata, "version", lambda _: version)
            patch.setattr(importlib.util, "find_spec", lambda _: is_installed)
            firedrake_version.check()

    for version in "2026.10.3", "2027.4.0", "2031.10.0.dev0":
        check(version)
    with pytest.raises(sch.InputError, match=r"not installed.*your cluster's Firedrake"):
        check("", is_installed=None)
    with pytest.warns(sch.InputWarning, match="2026.4.1, which is untested"):
        check("2026.4.1")
    project = tomllib.loads((helpers.ROOT / "pyproject.toml").read_text())["project"]
    series = ".".join(map(str, firedrake_version.OLDEST))
    assert f"firedrake>={series}" in project["optional-dependencies"]["firedrake"]
    assert f"firedrake={series}." in (helpers.ROOT / "tools/build-firedrake").read_text()


def test_scripts_keep_clear_of_what_bash_3_and_bsd_tools_lack():
    lacking = r"mapfile|readarray|declare -A|\[-\d\]|\$\{\w+(,,|\^\^)|\|&|&>>|\btimeout |sed -i"
    lacking += r"|readlink -f|paste [^)]*[^-]\)"
    scripts = [*helpers.ROOT.glob("jobs/*"), helpers.ROOT / "parallel_sch/runtime/slurm.sh"]
    scripts += [helpers.ROOT / "tools" / name for name in ("common.sh", "demo", "setup", "test")]
    assert [path.name for path in scripts if re.search(lacking, path.read_text())] == []
