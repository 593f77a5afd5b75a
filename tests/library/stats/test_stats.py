"""Keyed draws, the Weibull law, and the intervals for means."""

import numpy as np
import pytest
from scipy import stats

from permway.stats.intervals import count_margins, student_margin
from permway.stats.streams import stream_keys, uniform
from permway.stats.weibull import failure_chance, remaining_life


def test_keyed_draws_are_uniform_and_unrelated_along_every_counter():
    (stream_key,) = stream_keys(1, 1, "test", ["A"])
    draws = np.empty((50, 20, 20))
    with np.errstate(over="ignore"):
        for asset, life, draw in np.ndindex(draws.shape):
            draws[asset, life, draw] = uniform(stream_key, asset, life, draw)

    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.01
    for axis in range(draws.ndim):
        neighbours = np.roll(draws, 1, axis)
        correlation = np.corrcoef(draws.ravel(), neighbours.ravel())[0, 1]
        assert abs(correlation) < 0.025


def test_every_part_of_a_key_matters():
    variants = [
        (1, 1, "a", "b"),
        (2, 1, "a", "b"),
        (1, 2, "a", "b"),
        (1, 1, "a:", "b"),
        (1, 1, "a", ":b"),
    ]
    distinct_stream_keys = {
        stream_keys(seed, replication, purpose, [name])[0]
        for seed, replication, purpose, name in variants
    }
    assert len(distinct_stream_keys) == len(variants)


@pytest.mark.parametrize("age", [0, 5, 20, 60])
def test_weibull_given_survival_agrees_with_scipy(age):
    law = stats.weibull_min(2.5, scale=20)
    assert failure_chance(2.5, 20, age, 1.5) == pytest.approx(1 - law.sf(age + 1.5) / law.sf(age))
    assert remaining_life(2.5, 20, age, 0.3) == pytest.approx(law.isf(0.3 * law.sf(age)) - age)


def test_students_margin_agrees_with_scipy():
    values = np.array([3.0, 5, 4, 9, 1])
    interval = stats.ttest_1samp(values, 0).confidence_interval()
    assert values.mean() + student_margin(values, 0.05) == pytest.approx(interval.high)


def test_no_events_give_the_exact_poisson_bound():
    assert count_margins(np.zeros(100), 0.05).above == pytest.approx(-np.log(0.025) / 100)


def coverage(draw_counts, true_mean, trials=1500):
    """Return the share of trials in which the 95% interval covers the true mean."""
    rng = np.random.default_rng(5)
    hits = 0
    for _ in range(trials):
        counts = draw_counts(rng).astype(float)
        below, above = count_margins(counts, 0.05)
        hits += counts.mean() - below <= true_mean <= counts.mean() + above
    return hits / trials


@pytest.mark.parametrize("mean", [0.002, 0.02, 0.1, 1, 50])
def test_counts_are_covered_however_rare(mean):
    assert coverage(lambda rng: rng.poisson(mean, 50), mean) >= 0.94
    assert coverage(lambda rng: rng.poisson(2 * mean, 50) - rng.poisson(mean, 50), mean) >= 0.94


def test_counts_that_come_in_bursts_are_covered():
    assert coverage(lambda rng: rng.negative_binomial(0.3, 0.3, 50), 0.7) >= 0.93


def test_common_counts_are_not_given_needlessly_wide_intervals():
    assert 0.94 <= coverage(lambda rng: rng.binomial(100, 0.9, 50), 90) <= 0.975
