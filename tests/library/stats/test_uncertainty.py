"""The uncertainty tools, on functions whose answers are known."""

import numpy as np
import pytest
from scipy import stats

import permway
from permway.stats import rare_events
from permway.stats.collocation import Surface, density, grid
from permway.stats.lognormal import fitted_moments
from tests.support.substructure import chambery

MEANS, SDS, CORRELATION = (
    [0.26, 38.91, 26.55, 9.21],
    [0.11, 11.27, 18.27, 5.84],
    chambery()["correlation"],
)
INPUTS = permway.Lognormals(MEANS, SDS, CORRELATION)


def test_the_map_gives_the_stated_moments_and_the_fit_gets_them_back():
    values = INPUTS(np.random.default_rng(1).standard_normal((400_000, 4)))
    for means, sds, correlation in (
        (values.mean(0), values.std(0), np.corrcoef(values.T)),
        fitted_moments(values),
    ):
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
    def cubic(x):
        return 2 + x[:, 0] ** 3 * x[:, 1] ** 2 - 4 * x[:, 2] + x[:, 0] * x[:, 1] ** 3 * x[:, 2] ** 2

    surface, points = (
        Surface(cubic(grid(3, 4)), 3, 4),
        np.random.default_rng(2).normal(0, 3, (200, 3)),
    )
    assert surface(points) == pytest.approx(cubic(points), rel=1e-9, abs=1e-9)
    assert (surface.mean, surface.sd**2) == pytest.approx((2, 15 * 3 + 16 + 15 * 3))


def test_sobols_indices_and_the_density_meet_closed_forms():
    x = grid(3, 3)
    first, total = Surface(x[:, 0] + 2 * x[:, 1] + 3 * x[:, 0] * x[:, 2], 3, 3).sobol()
    assert [*first * 14, *total * 14] == pytest.approx([1, 4, 0, 10, 4, 9])
    middles, heights = density(Surface(3 + 2 * x[:, 1], 3, 3).sample(400_000))
    assert heights == pytest.approx(stats.norm(3, 2).pdf(middles), abs=0.006)


def test_any_callable_can_be_collocated_here_or_in_workers_and_screened():
    inputs, seen = permway.Lognormals([2, 3], [0.4, 0.9], [[1, 0.5], [0.5, 1]]), []
    surface = permway.collocate(
        np.prod,
        inputs,
        points=7,
        progress=lambda *counts: seen.append(counts),
    )
    assert surface.mean == pytest.approx(2 * 3 + 0.5 * 0.4 * 0.9, rel=1e-8)
    assert seen[-1] == (49, 49)
    assert permway.collocate(np.prod, inputs, points=7, workers=2).sd == surface.sd
    found = permway.screen(lambda y: y[0] ** 2, inputs)
    assert np.array(found["above"]) / found["at_medians"] == pytest.approx(
        [np.exp(2 * np.log(1.04) ** 0.5), 1],
    )
    with pytest.raises(permway.InputError, match="no finite number"):
        permway.collocate(lambda y: np.nan, inputs)


def test_form_gives_the_known_beta_and_sampling_shows_it_low():
    def margin(y):
        return 6.8 - (20 * y[0] / y[1] + 20 / y[2] + 14 / y[3] + 0.3)

    found = permway.failure_probability(margin, INPUTS, samples=6_000_000, vectorised=True)
    assert found["form"]["beta"] == pytest.approx(1.65003, abs=2e-5)
    assert found["form"]["probability"] == pytest.approx(0.04947, abs=1e-5)
    assert found["low"] < 0.05872 < found["high"] < found["low"] + 0.0004
    few = [
        permway.failure_probability(margin, INPUTS, samples=2_000, vectorised=v)
        for v in (True, False)
    ]
    assert few[0]["probability"] == pytest.approx(few[1]["probability"])


def test_importance_sampling_meets_one_in_a_million():
    """A product of lognormals is lognormal."""
    variance = 3 * np.log(1.09)
    limit = np.exp(-variance / 2 + variance**0.5 * stats.norm.isf(1e-6))
    inputs = permway.Lognormals([1, 1, 1], [0.3, 0.3, 0.3])
    found = permway.failure_probability(lambda y: limit - y.prod(axis=0), inputs, vectorised=True)
    assert found["method"] == "importance sampling"
    assert found["low"] < 1e-6 < found["high"] < 1.05 * found["low"]


def test_it_samples_round_every_way_of_failing():
    found = rare_events.failure_chance(lambda x: 4.5**2 - x[:, 0] ** 2, 2, 50_000, 1)
    assert found["probability"] == pytest.approx(2 * stats.norm.sf(4.5), rel=0.05)
    assert found["form"]["probability"] == pytest.approx(stats.norm.sf(4.5), rel=1e-3)


def test_a_search_that_fails_gives_no_number():
    found = rare_events.failure_chance(lambda x: 2 + np.sin(x[:, 0]), 2, 1_000, 1)
    assert found["form"] == {
        "converged": False,
        "beta": None,
        "probability": None,
        "design_point": None,
    }
    assert (found["probability"], found["high"]) == (None, pytest.approx(1 - 0.025 ** (1 / 1000)))


@pytest.mark.parametrize("chance", [0.002, 0.05, 0.5])
def test_the_interval_covers_95_per_cent(chance):
    covering = [n for n in range(501) if (c := rare_events.counted(n, 500)).low <= chance <= c.high]
    assert 0.95 <= stats.binom(500, chance).pmf(covering).sum() < 0.995
