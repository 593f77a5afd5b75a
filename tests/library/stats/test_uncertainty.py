"""The uncertainty tools, on functions whose answers are known."""

import numpy as np
import pytest
from scipy import stats

import permway
from permway.stats import rare_events
from permway.stats.collocation import Surface, density, grid
from permway.stats.lognormal import fitted_moments
from tests.support.substructure import chambery

# The Chambéry case's random inputs: the ballast's thickness, and the top three layers' moduli.
MEANS = [0.26, 38.91, 26.55, 9.21]
SDS = [0.11, 11.27, 18.27, 5.84]
CORRELATION = chambery()["correlation"]
INPUTS = permway.Lognormals(MEANS, SDS, CORRELATION)


def test_the_map_gives_the_stated_moments_and_the_fit_gets_them_back():
    values = INPUTS(np.random.default_rng(1).standard_normal((400_000, 4)))
    sample_moments = (values.mean(axis=0), values.std(axis=0), np.corrcoef(values.T))

    for means, sds, correlation in (sample_moments, fitted_moments(values)):
        assert means == pytest.approx(MEANS, rel=0.005)
        assert sds == pytest.approx(SDS, rel=0.01)
        assert correlation == pytest.approx(np.array(CORRELATION), abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            ([1, 1, 1], [1, 1, 1], [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]),
            "not positive definite",
        ),
        (([1, 1], [2, 2], [[1, -0.9], [-0.9, 1]]), "no lognormals with such spreads"),
        (([1, 1], [1, 1], [[1, 0.2], [0.3, 1]]), "symmetric"),
        (([0, 1], [1, 1]), "above zero"),
        (([1, 1], [1]), "same length"),
    ],
)
def test_impossible_inputs_are_refused_with_the_cause(arguments, words):
    with pytest.raises(permway.InputError, match=words):
        permway.Lognormals(*arguments)


def test_collocation_is_exact_on_polynomials():
    def cubic(normals):
        x, y, z = normals.T
        return 2 + x**3 * y**2 - 4 * z + x * y**3 * z**2

    surface = Surface(cubic(grid(inputs=3, points=4)), inputs=3, points=4)

    far_and_near = np.random.default_rng(2).normal(0, 3, (200, 3))
    assert surface(far_and_near) == pytest.approx(cubic(far_and_near), rel=1e-9, abs=1e-9)
    assert surface.mean == pytest.approx(2)
    # A standard normal's fourth and sixth moments are 3 and 15. The terms are uncorrelated.
    assert surface.sd**2 == pytest.approx(15 * 3 + 16 + 15 * 3)


def test_sobols_indices_and_the_density_meet_closed_forms():
    x, y, z = grid(inputs=3, points=3).T

    # The three terms have the variances 1, 4 and 9, which make 14.
    first_order, total = Surface(x + 2 * y + 3 * x * z, inputs=3, points=3).sobol()
    assert first_order * 14 == pytest.approx([1, 4, 0])
    assert total * 14 == pytest.approx([10, 4, 9])

    middles, heights = density(Surface(3 + 2 * y, inputs=3, points=3).sample(400_000))
    assert heights == pytest.approx(stats.norm(3, 2).pdf(middles), abs=0.006)


def test_any_callable_can_be_collocated_here_or_in_workers_and_screened():
    inputs = permway.Lognormals([2, 3], [0.4, 0.9], [[1, 0.5], [0.5, 1]])
    progress_calls = []

    def record_progress(*counts):
        progress_calls.append(counts)

    surface = permway.collocate(np.prod, inputs, points=7, progress=record_progress)
    # The mean of a product is the product of the means, plus the covariance.
    assert surface.mean == pytest.approx(2 * 3 + 0.5 * 0.4 * 0.9, rel=1e-8)
    assert progress_calls[-1] == (49, 49)
    assert permway.collocate(np.prod, inputs, points=7, workers=2).sd == surface.sd

    screening = permway.screen(lambda values: values[0] ** 2, inputs)
    first_log_sd = np.log(1 + (0.4 / 2) ** 2) ** 0.5
    ratios = np.array(screening["above"]) / screening["at_medians"]
    assert ratios == pytest.approx([np.exp(2 * first_log_sd), 1])

    with pytest.raises(permway.InputError, match="no finite number"):
        permway.collocate(lambda values: np.nan, inputs)


def test_form_gives_the_known_beta_and_sampling_shows_it_low():
    """OpenTURNS and Pystra both give this beta, and 2e7 samples give a chance of 0.05872."""

    def margin(values):
        return 6.8 - (20 * values[0] / values[1] + 20 / values[2] + 14 / values[3] + 0.3)

    result = permway.failure_probability(margin, INPUTS, samples=6_000_000, vectorised=True)
    assert result["form"]["beta"] == pytest.approx(1.65003, abs=2e-5)
    assert result["form"]["probability"] == pytest.approx(0.04947, abs=1e-5)
    assert result["low"] < 0.05872 < result["high"] < result["low"] + 0.0004

    all_at_once = permway.failure_probability(margin, INPUTS, samples=2_000, vectorised=True)
    one_by_one = permway.failure_probability(margin, INPUTS, samples=2_000, vectorised=False)
    assert all_at_once["probability"] == pytest.approx(one_by_one["probability"])


def test_importance_sampling_meets_one_in_a_million():
    """A product of lognormals is lognormal, so its quantiles are known."""
    inputs = permway.Lognormals([1, 1, 1], [0.3, 0.3, 0.3])
    log_variance = 3 * np.log(1.09)
    limit = np.exp(-log_variance / 2 + log_variance**0.5 * stats.norm.isf(1e-6))

    def margin(values):
        return limit - values.prod(axis=0)

    result = permway.failure_probability(margin, inputs, vectorised=True)

    assert result["method"] == "importance sampling"
    assert result["low"] < 1e-6 < result["high"] < 1.05 * result["low"]


def test_it_samples_round_every_way_of_failing():
    def fails_in_both_tails(normals):
        return 4.5**2 - normals[:, 0] ** 2

    result = rare_events.failure_chance(fails_in_both_tails, inputs=2, samples=50_000, seed=1)

    assert result["probability"] == pytest.approx(2 * stats.norm.sf(4.5), rel=0.05)
    assert result["form"]["probability"] == pytest.approx(stats.norm.sf(4.5), rel=1e-3)


def test_a_search_that_fails_gives_no_number():
    def never_fails(normals):
        return 2 + np.sin(normals[:, 0])

    result = rare_events.failure_chance(never_fails, inputs=2, samples=1_000, seed=1)

    assert result["form"] == {
        "converged": False,
        "beta": None,
        "probability": None,
        "design_point": None,
    }
    assert result["probability"] is None
    assert result["high"] == pytest.approx(1 - 0.025 ** (1 / 1000))


@pytest.mark.parametrize("chance", [0.002, 0.05, 0.5])
def test_the_interval_covers_95_per_cent(chance):
    covering_counts = []
    for failures in range(501):
        interval = rare_events.binomial_chance(failures, samples=500)
        if interval.low <= chance <= interval.high:
            covering_counts.append(failures)
    assert 0.95 <= stats.binom(500, chance).pmf(covering_counts).sum() < 0.995
