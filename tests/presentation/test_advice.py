"""Advice is accepted when it is pasted, and does what it says."""

import re
import shlex

import helpers
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import parallel_sch as sch
from parallel_sch.cli import program
from parallel_sch.wording import as_flags, changed

OPTIONS = re.compile(r"(?:(?:--set|--engine) (?:'[^']*'|\S*[^\s.,]) ?)+")


def as_pasted(options):
    """Read options as the command line does."""
    given = program.commands["check"].make_context("check", ["study", *shlex.split(options)]).params
    return given["overrides"] | ({"solver.engine": given["engine"]} if given["engine"] else {})


def test_changes_come_back_from_the_shell_as_they_were():
    changes = {"solver.engine": "particles", "solver.breaking": "conserve", "noise.areas": True}
    changes |= {"time.step": 1e-5, "domain.cells": [100, 200], "time.snapshots": [0.0, 2.5e-7]}
    assert as_pasted(as_flags(changed(changes))) == changes


def test_other_text_in_backticks_is_left_alone():
    text = "see `open_estimate`, `a.b = c` and time.step = 1"
    assert as_flags(text) == text


hundredths = st.integers(1, 300).map(lambda count: count / 100)


@given(
    st.fixed_dictionaries(
        {
            "time.end": hundredths.map(lambda t: t + 3),
            "time.step": hundredths.map(lambda t: t / 10),
        },
        optional={
            "time.sample_every": hundredths,
            "time.snapshot_every": hundredths,
            "time.snapshots": st.lists(hundredths, max_size=3, unique=True),
            "noise.step": hundredths.map(lambda t: t / 100),
        },
    ),
    st.sampled_from([1, 1e-7, 3e5]),
)
def test_every_offer_of_a_refused_step_is_accepted(times, unit):
    times = {key: np.multiply(value, unit).tolist() for key, value in times.items()}
    base = {"time": {}, "domain.cells": 16} | times
    try:
        sch.load_study("steep", base)
    except sch.InputError as error:
        offers = OPTIONS.findall(as_flags(str(error)))
        assert offers, error
        for offer in offers:
            sch.load_study("steep", base | as_pasted(offer))


@pytest.mark.parametrize(
    ("changes", "nearest"),
    [
        ({"time.step": 0.07}, 0.075),
        ({"time.step": 0.001, "noise.step": 0.0125}, 0.0125),
        ({"time.step": 0.11, "noise.step": 0.02}, 0.1),
    ],
)
def test_the_step_that_is_offered_is_the_nearest(changes, nearest):
    time = {"time": {"end": 15, "snapshot_every": 0.3}}
    with pytest.raises(sch.InputError, match=f"nearest step that fits is `time.step = {nearest}`"):
        sch.load_study("steep", time | changes)


GIVEN = np.random.default_rng(0).normal(0, 0.1**0.5, (100, 6))


@pytest.mark.parametrize("path", [{}, {"noise.increments": GIVEN}])
def test_areas_without_a_finer_path_are_refused_with_an_offer(path):
    changes = {"time.step": 0.1, "noise.step": 0.1, "noise.realisations": 1} | path
    with pytest.raises(sch.InputError, match="must be under") as refusal:
        sch.load_study("steep-sines-paths", changes)
    (offer,) = OPTIONS.findall(as_flags(str(refusal.value)))
    sch.load_study("steep-sines-paths", changes | as_pasted(offer))


def coarse_study(folder, seed):
    """Write a study that is too coarse in some way, and whose finer forms are still cheap."""
    random = np.random.default_rng(seed)
    engine = ["particles", "simd", "fourier"][seed % 3]
    step = random.choice([0.1, 0.25, 0.5])
    mode = random.choice(["1", "sin(2*pi*x/L)", "cos(4*pi*x/L)"])
    noise = f'noise = {{basis = "{mode}", strengths = {random.uniform(0.1, 0.4):.2f}'
    noise += f", step = {step / 2}}}" if random.random() < 0.5 else "}"
    path = folder / "study.toml"
    path.write_text(
        f"domain = {{length = 20, cells = {random.choice([16, 24, 32])}}}\n"
        f'initial.m = "{random.uniform(0.4, 1):.2f} * sech(wrap(x - 8) / 1.5)^2"\n'
        f"time = {{end = 2, step = {step}, snapshot_every = 1}}\n"
        f'solver.engine = "{engine}"\n{noise if random.random() < 0.8 else ""}'
    )
    return path


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(9))
def test_the_remedy_of_a_check_is_accepted_and_the_doubt_is_gone(tmp_path, seed):
    path = coarse_study(tmp_path, seed)
    first = sch.check(path)
    assert not first.trusted
    verdict, options, evidence = sch.report(first).split("\n\n", 2)
    assert verdict.startswith("Verdict: ")
    assert not re.search("--set|--engine|Use ", evidence)
    assert as_pasted(options) == first.remedy
    assert sch.check(sch.load_study(path, as_pasted(options))).trusted


@pytest.mark.slow
def test_the_remedy_for_a_mesh_that_breaks_overrules_its_engine(tmp_path):
    changes = {"domain.cells": 400, "noise.strengths": 0, "time": {"end": 2, "step": 0.01}}
    command = "check", helpers.study_file(tmp_path, changes, {}), "--engine", "simd", "--strict"
    options = helpers.cli(*command, expect=1).stdout.split("\n\n")[1]
    assert "--engine particles" in options
    again = helpers.cli(*command, *shlex.split(options)).stdout
    assert again.startswith("Verdict: the results are trusted to 1%.\n")


@pytest.mark.parametrize(
    ("formula", "hint"),
    [
        ("2x", "as in 2*x"),
        ("1e-3x", "as in 1e-3*x"),
        ("pi x", "as in pi*x"),
        ("2(x + 1)", "needs a *"),
        ("x(x + 1)", "needs a *"),
        ("sin x", "as in sin(x)"),
        ("sin(x", "1 of ( and 0 of )"),
    ],
)
def test_a_formula_as_one_would_write_it_by_hand_gets_a_hint(formula, hint):
    with pytest.raises(sch.InputError, match=re.escape(hint)):
        helpers.study({"initial.u": formula})


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("u = 0.5*sech(x - 20)  # a hump", 'as in u = "0.5*sech(x - 20)"'),
        ("m = sech(x)", 'as in m = "sech(x)"'),
        ("u = [sin(x)]", "in a list needs quotes"),
    ],
)
@pytest.mark.parametrize("rest", ["", "\n[time]\nend = 1\n"])
def test_a_formula_without_quotes_gets_a_hint(tmp_path, line, hint, rest):
    path = tmp_path / "study.toml"
    path.write_text(f"[initial]\n{line}{rest}")
    with pytest.raises(sch.InputError, match=re.escape(hint)):
        sch.load_study(path)


def test_a_sine_is_told_how_to_be_periodic():
    with pytest.warns(sch.InputWarning, match=re.escape("sin(2*pi*x/L)")):
        helpers.study({"initial.u": "sin(x)"})


@pytest.mark.slow
def test_a_study_is_not_its_results(tmp_path):
    done = helpers.cli("plot", helpers.study_file(tmp_path), "-o", tmp_path, expect=2)
    helpers.assert_one_message(done, "is a study", "run it first")
