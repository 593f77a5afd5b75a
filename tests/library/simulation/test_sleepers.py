"""Simulated sleepers, against closed forms and against a plain model that shares no code."""

import math

import numpy as np
import pytest

from permway.stats.streams import stream_keys, uniform
from permway.track.units import YEAR
from tests.support.plain_model import PlainLine, run_plain
from tests.support.scenarios import (
    COSTS,
    GREEDY,
    assert_mean,
    by_section,
    by_year,
    ledger_of,
    metrics_of,
    sample,
    section,
    sleeper_line,
)

COUNTS = ("sleepers_immediate", "sleepers_major", "clusters_2", "clusters_3")
HALF_YEARLY = {"sleeper_rule": "replace-all", "inspection_months": 6}
# The simulator's numbers for a sleeper's random draws, and its steps in a range of ages.
AGE_DRAW = 0
LIFE_DRAW = 1
AGE_STEPS = 256


def failure_chance(age, years):
    """Return the chance that a sound sleeper fails within some years, for shape 3 and scale 20."""
    return 1 - math.exp((age / 20) ** 3 - ((age + years) / 20) ** 3)


@pytest.mark.parametrize(
    ("age", "years", "replacement", "expected"),
    [(0, 30, "new", 1.244314), (5, 10, "serviceable", 0.400989)],
)
def test_meets_the_renewal_figures(age, years, replacement, expected):
    """The expected figure is the number of replacements in each of 150,000 places."""
    track = [section(length_km=100, sleeper_age_years=age)]
    scenario = sleeper_line(HALF_YEARLY, {"replacement": replacement}, sections=track, years=years)
    assert_mean(sample(scenario, 12)["sleepers_immediate"] / 150_000, expected)


def starting_ages(stream_key):
    """Return the ages that the simulator draws for 1,500 sleepers of 0 to 20 years."""
    steps = [
        math.floor(uniform(stream_key, sleeper, 0, AGE_DRAW) * AGE_STEPS) for sleeper in range(1500)
    ]
    ages = 20 * (np.array(steps) + 0.5) / AGE_STEPS
    # They are rounded as it rounds them, since strong wear magnifies even a fraction of a second.
    return (np.rint(ages * YEAR) / YEAR).tolist()


@pytest.mark.parametrize("rule", ["greedy", "replace-all"])
@pytest.mark.parametrize("replacement", ["new", "serviceable"])
@pytest.mark.parametrize("wear", [(1, 1), (2, 4), (6, 30)])
def test_equals_the_plain_model_given_the_same_draws(rule, replacement, wear):
    (stream_key,) = stream_keys(1, 1, "sleepers", ["A"])

    def life_draw(sleeper, life):
        return uniform(stream_key, sleeper, life, LIFE_DRAW)

    with np.errstate(over="ignore"):  # the draws' arithmetic is meant to wrap round
        line = PlainLine(starting_ages(stream_key), life_draw, rule, wear, replacement == "new")
        plain = line.run(20)
    sleepers = {"neighbour_wear": list(wear), "replacement": replacement}

    ours = metrics_of(sleeper_line(GREEDY | {"sleeper_rule": rule}, sleepers, years=20))

    assert {name: ours[name] for name in COUNTS} == {name: plain[name] for name in COUNTS}
    assert plain["clusters_3"] > 0


def test_agrees_with_the_plain_model_on_its_own_random_numbers():
    plain = [run_plain(1500, 20, seed) for seed in range(10)]
    ours = sample(sleeper_line(sleepers={"neighbour_wear": [2, 4]}, years=20), 120)
    for name in COUNTS:
        assert_mean(np.array([counts[name] for counts in plain]), ours[name].mean())


def test_unseen_clusters_are_counted_once_as_they_form():
    """With no maintenance, a pair forms where a sleeper fails beside one or two lone failures."""
    track = [section(length_km=200, sleeper_age_years=0)]

    runs = sample(sleeper_line({}, sections=track, years=15), 40)

    failed_at_end = failure_chance(0, 15)
    assert_mean(runs["sleeper_failures"] / 300_000, failed_at_end)
    failed_so_far = np.linspace(0, failed_at_end, 100_001)
    no_pair_beside = (1 - failed_so_far**2) ** 2
    no_failure_beside = (1 - failed_so_far) ** 2
    forms_a_pair = no_pair_beside - no_failure_beside
    assert_mean(runs["clusters_2"] / 300_000, forms_a_pair.mean() * failed_at_end)


def test_a_missed_sleeper_stays_until_it_is_seen():
    track = [section(length_km=100, sleeper_age_years=15)]
    policy = HALF_YEARLY | {"miss_chance": 0.4}

    runs = sample(sleeper_line(policy, sections=track, years=1), 10)

    # A failure in the first half of the year meets two inspections, and a later one meets one.
    in_first_half = failure_chance(15, 0.5)
    in_second_half = failure_chance(15, 1) - in_first_half
    seen = in_first_half * (1 - 0.4**2) + in_second_half * 0.6
    assert_mean(runs["sleepers_immediate"] / 150_000, seen)


def test_when_they_coincide_both_are_paid_for_and_the_campaign_does_the_work():
    metrics = metrics_of(sleeper_line(GREEDY | {"inspection_months": 12}, costs=COSTS, years=10))
    assert metrics["sleepers_immediate"] == 0
    assert metrics["sleepers_major"] == metrics["sleeper_failures"]
    assert metrics["cost"] == pytest.approx(10 * (60 + 1500) + 110 * metrics["sleepers_major"])


def test_a_campaign_between_inspections_finds_the_failed_itself():
    metrics = metrics_of(sleeper_line({"inspection_months": 7, "major_months": 12}, years=5))
    assert metrics["sleepers_immediate"] + metrics["sleepers_major"] == metrics["sleeper_failures"]


@pytest.mark.parametrize(("months", "each_year"), [(1, 12), (0.1, 120), (12 / 7, 7)])
def test_calendars_do_not_drift_across_year_ends(months, each_year):
    policy = {"inspection_months": months, "major_months": 12}
    ledger = ledger_of(sleeper_line(policy, sections=[section(length_km=0.01)]))
    assert by_year(ledger, "inspection_km") == pytest.approx([0.01 * each_year] * 30)
    # The year's last inspection meets the campaign, and so needs no decision.
    assert by_year(ledger, "segment_decisions").tolist() == [each_year - 1] * 30


def test_costs_are_discounted_from_when_they_fall():
    scenario = sleeper_line(costs={"inspection_per_km": 60}, discount_rate=0.04, years=10.75)
    expected = sum(60 * 1.04 ** (-half_years / 2) for half_years in range(1, 22))
    assert metrics_of(scenario)["cost"] == pytest.approx(expected)


def test_a_campaign_takes_sound_sleepers_at_the_preventive_age():
    policy = {"major_months": 12, "preventive_age_years": 8}
    ageless = {"life": {"shape": 3, "scale_years": 1e9}}
    track = [section(sleeper_age_years=5)]
    ledger = ledger_of(sleeper_line(policy, ageless, sections=track, years=12))
    assert by_year(ledger, "sleepers_major").tolist() == [0, 0, 1500, 0, 0, 0, 0, 0, 0, 0, 1500, 0]


def test_decisions_with_targets_out_of_reach_are_counted():
    policy = {"inspection_months": 12}
    track = [section(sleeper_age_years=11)]
    scenario = sleeper_line(policy, {"replacement": "serviceable"}, sections=track, years=2)
    metrics = metrics_of(scenario)
    # Two inspections each decide on 27 segments.
    assert metrics["decisions_out_of_reach"] == metrics["segment_decisions"] == 2 * 27


def test_a_section_has_the_same_draws_whatever_lies_beside_it():
    wear = {"neighbour_wear": [2, 4]}
    alone = ledger_of(sleeper_line(sleepers=wear))
    second = ledger_of(sleeper_line(sleepers=wear, sections=[section("Z", 0.7), section()]))
    for name in COUNTS:
        assert by_section(second, name)[1] == by_section(alone, name)[0]
