"""R2 and R3, against enumeration and against the equations of Zhao et al. 2007."""

from functools import cache
from math import comb, prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import permway
from permway import reliability
from tests.support.enumeration import SleeperRow, enumerated_reliability, random_row

# As in the paper, Q is a sound sleeper's chance of failing and P is its chance of lasting.
Q = 0.07
P = 1 - Q


@given(st.lists(st.one_of(st.floats(0, 1), st.just(1.0)), max_size=10), st.integers(1, 6))
def test_equals_enumeration(chances, k):
    assert reliability(chances, k) == pytest.approx(enumerated_reliability(chances, k), abs=1e-13)


@pytest.mark.parametrize("seed", range(25))
def test_the_figures_behind_a_decision_equal_enumeration_on_mixed_ages(seed):
    rng = np.random.default_rng(seed)
    row = random_row(rng, int(rng.integers(5, 20)), 3, oldest=30, segment=int(rng.integers(4, 8)))

    segments, replaced = row.decide()

    before = np.array([segment.before for segment in segments])
    after = np.array([segment.after for segment in segments])
    assert before == pytest.approx(np.array(row.figures((), enumerated_reliability)), abs=1e-12)
    assert after == pytest.approx(
        np.array(row.figures(replaced, enumerated_reliability)),
        abs=1e-12,
    )


@cache
def arrangements(failed, gaps, most_in_a_gap):
    """Return the ways of putting failed sleepers in the gaps between sound ones (equation 5)."""
    if failed < 0:
        return 0
    if most_in_a_gap == 1:
        return comb(gaps, failed)
    total = 0
    for full_gaps in range(gaps + 1):
        still_to_place = failed - most_in_a_gap * full_gaps
        ways_for_the_rest = arrangements(still_to_place, gaps - full_gaps, most_in_a_gap - 1)
        total += comb(gaps, full_gaps) * ways_for_the_rest
    return total


def derman(n, k):
    """Return the chance of no run of k among n equal sleepers (equation 4)."""
    return sum(
        arrangements(failed, n - failed + 1, k - 1) * P ** (n - failed) * Q**failed
        for failed in range(n + 1)
    )


def cluster(n, k, failed_ends):
    """Return our reliability of n sound sleepers with a failed one at one end, or at both."""
    return reliability([1.0] + [Q] * n + [1.0] * (failed_ends - 1), k)


@pytest.mark.parametrize("n", [4, 5, 9, 20])
def test_meets_the_papers_closed_forms(n):
    assert reliability([Q] * n, 4) == pytest.approx(derman(n, 4))

    equation_6 = P**2 * derman(n - 2, 2)
    assert cluster(n, k=2, failed_ends=2) == pytest.approx(equation_6)

    equation_8 = P * derman(n - 1, 2)
    assert cluster(n, k=2, failed_ends=1) == pytest.approx(equation_8)

    # Each end's neighbour may fail, if the sleeper beyond that one lasts.
    both_next_fail = Q**2 * derman(n - 4, 3)
    one_next_fails = 2 * Q * derman(n - 3, 3)
    neither_fails = derman(n - 2, 3)
    equations_14_and_15 = P**2 * (both_next_fail + one_next_fails + neither_fails)
    assert cluster(n, k=3, failed_ends=2) == pytest.approx(equations_14_and_15)

    equations_19_to_21 = P * derman(n - 1, 3) + P * Q * derman(n - 2, 3)
    assert cluster(n, k=3, failed_ends=1) == pytest.approx(equations_19_to_21)


@pytest.mark.parametrize(
    ("n", "k", "failed_ends", "expected"),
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
def test_meets_the_papers_short_clusters(n, k, failed_ends, expected):
    assert cluster(n, k, failed_ends) == pytest.approx(expected)


def test_clusters_are_in_series_for_two():
    """This is equation 23."""
    row = [Q] * 3 + [1] + [Q] * 5 + [1] + [Q] * 2
    clusters = [
        cluster(3, k=2, failed_ends=1),
        cluster(5, k=2, failed_ends=2),
        cluster(2, k=2, failed_ends=1),
    ]
    assert reliability(row, 2) == pytest.approx(prod(clusters))


def test_replacing_the_middle_of_three_helps_safety_alone():
    before = [1, 0.1, 1, 0.1, 1]
    after = [1, 0.1, 0.1, 0.1, 1]
    assert reliability(after, 2) == pytest.approx(reliability(before, 2))
    assert reliability(before, 3) == pytest.approx(0.81)
    assert reliability(after, 3) == pytest.approx(0.981)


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
    """The figures are the exact ones for Table 2, whose printed R3 is up to 0.0014 too high."""
    row = SleeperRow([5] * 56, [3, 11, 13, 15, 26, 32, 35, 39, 41, 49], "serviceable")
    papers_order = [13, 39, 35, 11, 3, 32]

    chances = row.chances(papers_order[:steps])

    assert chances[0] == pytest.approx(0.0113105, abs=5e-8)
    assert reliability(chances, 2) == pytest.approx(r2, abs=5e-7)
    assert reliability(chances, 3) == pytest.approx(r3, abs=5e-7)


@pytest.mark.parametrize(
    ("chances", "k"),
    [([0.1], 0), ([0.1], 1.5), ([1.1], 2), ([float("nan")], 2), (["a"], 2)],
)
def test_refuses_nonsense(chances, k):
    with pytest.raises(permway.InputError):
        reliability(chances, k)
