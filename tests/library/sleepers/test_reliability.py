from functools import cache
from math import comb, prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import permway
from permway import reliability
from tests.support.enumeration import Row, enumerated, random_row

Q = 0.07
P = 1 - Q


@given(st.lists(st.one_of(st.floats(0, 1), st.just(1.0)), max_size=10), st.integers(1, 6))
def test_equals_enumeration(chances, k):
    assert reliability(chances, k) == pytest.approx(enumerated(chances, k), abs=1e-13)


@pytest.mark.parametrize("seed", range(25))
def test_the_figures_behind_a_decision_equal_enumeration_on_mixed_ages(seed):
    rng = np.random.default_rng(seed)
    row = random_row(rng, int(rng.integers(5, 20)), 3, oldest=30, segment=int(rng.integers(4, 8)))
    accounts, replaced = row.decide()
    assert np.array([a.before for a in accounts]) == pytest.approx(
        np.array(row.figures((), enumerated)),
        abs=1e-12,
    )
    assert np.array([a.after for a in accounts]) == pytest.approx(
        np.array(row.figures(replaced, enumerated)),
        abs=1e-12,
    )


@cache
def ways(j, s, z):
    """Equation 5."""
    if j < 0:
        return 0
    return (
        comb(s, j)
        if z == 1
        else sum(comb(s, i) * ways(j - z * i, s - i, z - 1) for i in range(s + 1))
    )


def derman(n, k):
    """Equation 4."""
    return sum(ways(j, n - j + 1, k - 1) * P ** (n - j) * Q**j for j in range(n + 1))


def cluster(n, k, bounding):
    return reliability([1.0] + [Q] * n + [1.0] * (bounding - 1), k)


@pytest.mark.parametrize("n", [4, 5, 9, 20])
def test_meets_the_papers_closed_forms(n):
    assert reliability([Q] * n, 4) == pytest.approx(derman(n, 4))
    assert cluster(n, 2, 2) == pytest.approx(P**2 * derman(n - 2, 2))  # equation 6
    assert cluster(n, 2, 1) == pytest.approx(P * derman(n - 1, 2))  # equation 8
    both, either, neither = Q**2 * derman(n - 4, 3), 2 * Q * derman(n - 3, 3), derman(n - 2, 3)
    assert cluster(n, 3, 2) == pytest.approx(
        P**2 * (both + either + neither),
    )  # equations 14 and 15
    assert cluster(n, 3, 1) == pytest.approx(
        P * derman(n - 1, 3) + P * Q * derman(n - 2, 3),
    )  # equations 19 to 21


@pytest.mark.parametrize(
    ("n", "k", "bounding", "expected"),
    [
        (1, 2, 2, P),
        (1, 2, 1, P),
        (1, 3, 2, P),
        (2, 3, 2, P + P * Q),
        (3, 3, 2, P + P * P * Q),
        (1, 3, 1, 1),
        (2, 3, 1, P + P * Q),
        (3, 3, 1, P + P * Q),
    ],
)
def test_meets_the_papers_short_clusters(n, k, bounding, expected):
    assert cluster(n, k, bounding) == pytest.approx(expected)


def test_clusters_are_in_series_for_two():  # equation 23
    row = [Q] * 3 + [1] + [Q] * 5 + [1] + [Q] * 2
    assert reliability(row, 2) == pytest.approx(
        prod([cluster(3, 2, 1), cluster(5, 2, 2), cluster(2, 2, 1)]),
    )


def test_replacing_the_middle_of_three_helps_safety_alone():
    before, after = [1, 0.1, 1, 0.1, 1], [1, 0.1, 0.1, 0.1, 1]
    assert reliability(after, 2) == pytest.approx(reliability(before, 2))
    assert (reliability(before, 3), reliability(after, 3)) == pytest.approx((0.81, 0.981))


@pytest.mark.parametrize(
    ("steps", "r2", "r3"),
    [
        (0, 0.821876, 0.964219),
        (1, 0.821876, 0.985909),
        (2, 0.831067, 0.997060),
        (3, 0.849868, 0.997308),
        (4, 0.868984, 0.997681),
        (5, 0.888530, 0.998056),
        (6, 0.908517, 0.998429),
    ],
)
def test_the_papers_table_in_the_papers_order(steps, r2, r3):
    row = Row([5] * 56, [3, 11, 13, 15, 26, 32, 35, 39, 41, 49], "serviceable")
    chances = row.chances([13, 39, 35, 11, 3, 32][:steps])
    assert chances[0] == pytest.approx(0.0113105, abs=5e-8)
    assert (reliability(chances, 2), reliability(chances, 3)) == pytest.approx((r2, r3), abs=5e-7)


@pytest.mark.parametrize(
    ("chances", "k"),
    [([0.1], 0), ([0.1], 1.5), ([1.1], 2), ([float("nan")], 2), (["a"], 2)],
)
def test_refuses_nonsense(chances, k):
    with pytest.raises(permway.InputError):
        reliability(chances, k)
