"""Subset simulation, and its intervals, on functions of normals whose tails are known."""

import numpy as np
import pytest
from scipy import stats

from parallel_sch.estimation import tails
from parallel_sch.estimation.subsets import Evaluation, SubsetSimulation, Timeline

DIMENSION, SIZE = 10, 400


def event(*margins, weight=lambda z: 1.0):
    def evaluate(z):
        columns = np.column_stack([margin(z) for margin in margins])
        return Evaluation(columns, (columns > 0).all(axis=1), weight(z) + np.zeros(len(z)))

    return evaluate


def total(z):
    return z.sum(axis=1) / np.sqrt(z.shape[1])


def search(evaluate, seed, timeline=None, dimension=DIMENSION):
    simulation = SubsetSimulation(evaluate, np.random.default_rng(seed), timeline)
    return simulation.search(dimension, SIZE, 1e-14)


def assert_unbiased(values, exact):
    """To 4 standard errors, and the method's own bias of about 1/(p₀N) a stage."""
    assert abs(np.mean(values) - exact) < 4 * stats.sem(values) + 0.1 * exact


@pytest.mark.slow
@pytest.mark.parametrize(
    ("evaluate", "exact"),
    [
        (event(lambda z: total(z) - 5), stats.norm.sf(5)),
        (event(lambda z: np.sum(z**2, axis=1) - 45), stats.chi2.sf(45, DIMENSION)),
        (
            event(lambda z: 1e6 * (z[:, 0] - 3), lambda z: z[:, 1] - 2),
            np.prod(stats.norm.sf([3, 2])),
        ),
        (
            event(lambda z: total(z) - 4, weight=lambda z: total(z) - 4),
            stats.norm.pdf(4) - 4 * stats.norm.sf(4),
        ),
    ],
    ids=["plane", "sphere", "corner of unlike scales", "expected excess"],
)
def test_the_mean_of_many_searches_is_the_exact_answer(evaluate, exact):
    assert_unbiased([search(evaluate, seed).value for seed in range(100)], exact)


@pytest.mark.slow
def test_a_search_knows_its_own_error_to_a_factor_of_two():
    found = [search(event(lambda z: total(z) - 4), seed) for seed in range(100)]
    own = np.sqrt(np.mean([each.squared_variation for each in found]))
    assert own / 1.3 < stats.variation([each.value for each in found]) < 2 * own


def test_a_timeline_leaves_the_answer_alone():
    """By Sparre Andersen's theorem, a walk stays positive for n steps with chance C(2n, n)/4ⁿ."""

    def lasting(z):
        walk = np.cumsum(z, axis=1)
        steps = np.cumprod(walk > 0, axis=1).sum(axis=1)
        return steps - 199.5

    timeline = Timeline(0, lambda threshold: int(min(threshold + 201, 200)))
    values = [search(event(lasting), seed, timeline, 200).value for seed in range(40)]
    assert_unbiased(values, stats.binom.pmf(200, 400, 0.5))


@pytest.mark.parametrize("margin", [lambda z: -np.exp(total(z)), lambda z: 0 * total(z) - 1])
def test_an_impossible_event_is_not_reached(margin):
    found = search(event(margin), 0)
    assert (found.has_arrived, found.value) == (False, 0)


@pytest.mark.slow
def test_intervals_hold_the_limit_of_biased_levels():
    """On level l the threshold is too high by 0.4/2ˡ, so even the top level is 11% too low."""

    def level(number):
        return event(lambda z: total(z) - 4 - 0.4 / 2**number)

    def run(number, seed):
        found = search(level(number), [number, *seed])
        hits = found.population.take(found.population.hits)
        finer, coarser = (level(number + n)(hits.normals).hits for n in (1, -1))
        overlaps = (tails.overlap(hits.weights, other) for other in (finer, coarser))
        return tails.Run(found.value, found.squared_variation, found.curve, *overlaps)

    held, seeds = 0, 15
    for seed in range(seeds):
        runs = tails.Levels(*([run(number, (seed, n)) for n in range(8)] for number in (2, 3, 4)))
        low, high = (tail := tails.pooled(runs)).ends
        held += low < stats.norm.sf(4) < high
        assert high < 4 * low
    assert held >= stats.binom.ppf(0.001, seeds, 0.95)
    curve = tails.curve(runs, tail)
    exact = stats.norm.sf(4 + curve.score)
    assert np.abs(np.log(curve.value / exact)).max() < 2 * tail.width


@pytest.mark.parametrize(("kept", "rest"), [(0.9, 1), (0.5, 1 + 2**0.5)])
def test_the_hits_that_the_next_level_keeps_show_whether_corrections_fall(kept, rest):
    """The first two levels nearly agree by chance, so the corrections alone seem to grow."""
    shares = (0.8, 0.8), (0.7, 0.82), (kept, 1)
    runs = ([tails.Run(1e-6, finer=up, coarser=down)] * 4 for up, down in shares)
    bias = tails.pooled(tails.Levels(*runs)).bias
    assert bias.size == pytest.approx(rest * -np.log(0.7), rel=0.01)


@pytest.mark.parametrize("noisy", [(0.4, 0, 0), (0, 0.2, 0), (0, 0, 0.2), (0.4, 0.1, 0.2)])
def test_the_sampling_error_of_pooled_runs_is_their_scatter(noisy):
    """A run's value and overlaps share some of their luck. The levels have the same mean."""
    random, trials = np.random.default_rng(0), 1000

    def run():
        luck = (random.standard_normal() + random.standard_normal(3)) / 2**0.5
        value, up, down = np.exp(luck * noisy - np.square(noisy) / 2)
        return tails.Run(value, finer=up / 2, coarser=down / 2)

    sets = (tails.Levels(*([run() for _ in range(n)] for n in (16, 8, 4))) for _ in range(trials))
    found = [tails.pooled(runs) for runs in sets]
    errors = np.log([tail.value for tail in found])
    held = np.sum(np.abs(errors) < [tail.sampling for tail in found])
    assert held >= stats.binom.ppf(0.001, trials, 0.95)
    variance = np.mean([(tail.sampling / tail.student) ** 2 for tail in found])
    assert variance == pytest.approx(np.mean(errors**2), rel=4 * (2 / trials) ** 0.5)
