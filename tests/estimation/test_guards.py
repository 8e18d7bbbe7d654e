"""Each guard objects to what it is named for, and to nothing sound."""

import numpy as np
import pytest
from helpers import lone_peakon

from parallel_sch.estimation.levels.values import Missing
from parallel_sch.estimation.methods.multilevel import Bias, Interval, LevelTerm
from parallel_sch.estimation.methods.summaries import SampleSummary
from parallel_sch.estimation.methods.tails import Run
from parallel_sch.estimation.planning import guards, testimony
from parallel_sch.estimation.planning.guards import Remedy
from parallel_sch.estimation.question.kinds import ask


def normals(*shape):
    return np.random.default_rng(0).standard_normal(shape)


@pytest.mark.parametrize(
    ("name", "end_needed", "phrase"),
    [
        ("stopped members", 0, "2 of 9 members broke and stopped"),
        ("undecided by the end", 4.95, "Use `time.end = 5`, or a later end"),
        ("undecided by the end", np.inf, "Raise time.end"),
        ("infinite values", 0, "2 of 9 members gave an infinite value"),
        ("undefined values", 0, "2 of 9 members gave no value"),
    ],
)
def test_missing_values(name, end_needed, phrase):
    missing = Missing(9, {"undefined values": 1} | {name: 2}, end_needed)
    objection = guards.missing_values(missing, end=1, step=0.1)
    assert (objection.guard, objection.remedy) == (name, Remedy.NONE)
    assert phrase in objection.sentence
    assert guards.missing_values(Missing(9), end=1, step=0.1) is None


def trace(order, unseen=0):
    wave, error = normals(2, 8)
    return {"mass": [wave + 0.01 * error / 2 ** (order * n) + unseen * (n > 6) for n in range(9)]}


@pytest.mark.parametrize("order", [0.5, 1, 2])
def test_blind_levels(order):
    precision = testimony.Precision(0.01, 0.01)
    assert testimony.blind_levels(trace(order), 3, precision) == []
    assert "mass differs" in testimony.blind_levels(trace(order, 0.1), 3, precision)[0].sentence


def test_a_pause_in_the_corrections_does_not_pass_for_convergence():
    """A peakon's height on a mesh stalls at 128 cells, and then rises by a further 0.03."""
    heights = np.array([0.861, 0.9185, 0.9317, 0.9322, 0.9481, 0.9603, 0.9657])
    by_level = {"peak_height": np.column_stack([heights, heights]).tolist()}
    assert testimony.blind_levels(by_level, 3, testimony.Precision(0.1, 0.067))
    assert not testimony.blind_levels(by_level, 5, testimony.Precision(0.1, 0.067))


@pytest.mark.parametrize(
    ("order", "runs_away"), [(-1, True), (-0.5, True), (0.5, False), (2, False)]
)
def test_not_settled(order, runs_away):
    """No member is near the threshold on any level, so every verdict is the same."""
    question = ask(lone_peakon(), "abs(mass) > 20")
    assert bool(testimony.not_settled(trace(order), question, 0.01)) == runs_away


def test_heavy_tail():
    def remedy(values):
        objection = guards.heavy_tail(SampleSummary.of(values))
        return objection and objection.remedy

    cauchy = np.random.default_rng(0).standard_cauchy((32, 128))
    assert remedy(cauchy[:, :16]) is Remedy.MORE_MEMBERS
    assert remedy(cauchy) is Remedy.NONE
    assert remedy(normals(32, 16)) is remedy(np.exp(normals(32, 128) / 2)) is None
    assert remedy(np.maximum(normals(32, 64) - 1.75, 0)) is None


def test_no_spread():
    few, many = (SampleSummary.of(np.ones((32, points))) for points in (16, 4096))
    assert guards.no_spread(few, jump=1) is None
    assert guards.no_spread(many, jump=1).interval_stands
    assert not guards.no_spread(few, jump=0).interval_stands


def test_near_zero():
    assert guards.is_near_zero(Interval(1e-3, 1e-3, Bias(0, 0)), spread=1)
    assert not guards.is_near_zero(Interval(1e-3, 0.1, Bias(0, 0)), spread=1)


@pytest.mark.parametrize(("order", "is_stuck"), [(-1, True), (0, True), (0.5, False), (2, False)])
def test_is_stuck(order, is_stuck):
    assert guards.is_stuck([LevelTerm(2 ** (-order * level), 0) for level in range(6)]) == is_stuck


def test_runs_disagree():
    def remedy(values):
        objection = guards.runs_disagree([Run(v, 0.2**2) for v in values])
        return objection and objection.remedy

    assert remedy(1 + 0.3 * normals(40)) is None
    assert remedy([1] * 7 + [20]) is Remedy.MORE_MEMBERS
    assert remedy([1] * 36 + [20] * 4) is Remedy.NONE
