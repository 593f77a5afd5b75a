"""Starting a simulation from a survey, from a list of rail defects, or with uncertain lifetimes."""

import math
import re

import numpy as np
import pytest
from scipy import integrate

import permway
from permway.scenario.bundled import bundled_files
from tests.support.generated import text
from tests.support.scenarios import (
    CAR,
    COSTS,
    GREEDY,
    assert_mean,
    metrics_of,
    rail_line,
    sample,
    section,
    sleeper_line,
)

NEVER = {"shape": 50, "scale_months": 1e9}


def test_a_starting_survey_gets_the_answer_that_decide_gives_it():
    scenario = sleeper_line(
        sections=[{"section": "example", "length_km": 0.04}],
        initial={"survey": str(bundled_files()["zhao_survey"])},
        years=0.01,
        costs=COSTS,
    )
    orders = []

    result = permway.simulate(scenario, on_order=orders.append)

    (decided,) = permway.decide("zhao_survey")["sections"]
    assert [order["sleepers"] for order in orders] == [decided["replace"], decided["wait"]]
    assert result["metrics"]["cost"] == 6 * 250 + 150  # six sleepers, in one visit
    assert result["metrics"]["sleeper_failures"] == 0
    assert result["notes"] == []


def test_sleepers_start_at_their_surveyed_ages_and_worn_by_failed_neighbours(write):
    """Every third sleeper has failed, so each of the 20,000 others ages from 10 to 13 in a year."""
    rows = [("A", index + 1, "sound" if index % 3 else "failed", 10) for index in range(30_000)]
    survey = write("s.csv", text("section,sleeper,state,age_years", rows))
    scenario = sleeper_line(
        {},
        {"neighbour_wear": [3, 3]},
        sections=[section(length_km=20)],
        initial={"survey": str(survey)},
        years=1,
    )
    failure_chance = 1 - math.exp((10 / 20) ** 3 - (13 / 20) ** 3)
    assert_mean(sample(scenario, 10)["sleeper_failures"] / 20_000, failure_chance)


def test_a_survey_of_part_of_the_line_leaves_the_rest_to_the_register(write):
    survey = {"file": str(write("s.csv", "Section;Tie\nB;7\nB;8\n")), "failed_only": True}
    track = [section(), section("B")]

    result = permway.simulate(sleeper_line(sections=track, initial={"survey": survey}, years=0.01))

    assert result["metrics"]["sleepers_immediate"] >= 1
    assert "s.csv: It covers 1 of 2 sections; the rest start sound." in result["notes"]
    assert permway.simulate(result["scenario"]) == result


def defect_list(write, rows):
    """Write a list of rail defects, and return the `[initial]` table that names it."""
    return {"rail_defects": str(write("d.csv", text("section,distance (m),rail,state", rows)))}


def test_listed_defects_are_ordered_at_the_start_with_the_policys_delays(write):
    rows = [("A", 40, "L", "x1"), ("A", 40, "R", "X2"), ("A", 179, "right", "broken")]
    scenario = rail_line(
        CAR | {"repair_x1_days": 90, "repair_x2_days": 14},
        elements=20,
        rails={"ok": NEVER, "x1": NEVER, "x2": NEVER},
        initial=defect_list(write, rows),
    )
    orders = []

    metrics = metrics_of(scenario, on_order=orders.append)

    assert [(order["rail"], order["element"], order["due"][:10]) for order in orders] == [
        ("left", 3, "2026-04-01"),
        ("right", 3, "2026-01-15"),
        ("right", 10, "2026-01-01"),
    ]
    assert metrics["rail_repairs"] == 2
    assert metrics["broken_rails"] == 1


def test_a_listed_crack_is_part_way_through_its_stay(write):
    """A thousand large cracks each wait twelve months for their repair."""
    initial = defect_list(write, [("A", 18 * index + 9, "left", "x2") for index in range(1000)])
    monitor = CAR | {"period_days": 9999, "repair_x2_days": 365.25}

    runs = sample(rail_line(monitor, rails={"ok": NEVER}, initial=initial, years=2), 10)

    # What is left of a stay that is met at random has the density survival / mean.
    shape = 1.37
    scale_months = 33.55
    mean_months = scale_months * math.gamma(1 + 1 / shape)

    def survival(months):
        return math.exp(-((months / scale_months) ** shape))

    months_survived, _ = integrate.quad(survival, 0, 12)
    assert_mean(runs["broken_rails"] / 1000, months_survived / mean_months)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("Z", 1, "L", "x1"), "not in the register"),
        (("A", 999, "L", "x1"), "past the end"),
        (("A", 1, "L", "big"), "use ok, x1"),
    ],
)
def test_a_bad_defect_is_refused_by_row(write, row, message):
    with pytest.raises(permway.InputError, match=f"d.csv: row 2, .*{re.escape(message)}"):
        permway.load_scenario(rail_line(elements=20, initial=defect_list(write, [row])))


UNCERTAIN_SLEEPERS = {
    "life": {
        "shape": 3,
        "scale_years": 20,
        "uncertainty": {"shape": 0.1, "scale": 0.1, "correlation": -0.5},
    },
}


def test_uncertain_lifetimes_widen_the_outcomes_as_their_law_says():
    track = [section(length_km=20, sleeper_age_years=0)]

    runs = sample(sleeper_line({}, UNCERTAIN_SLEEPERS, sections=track, years=12), 300)

    failed_share = runs["sleeper_failures"] / 30_000
    covariance = [[0.01, -0.005], [-0.005, 0.01]]
    log_errors = np.random.default_rng(1).multivariate_normal([0, 0], covariance, 200_000)
    shape_factor, scale_factor = np.exp(log_errors).T
    expected = 1 - np.exp(-((12 / 20 / scale_factor) ** (3 * shape_factor)))
    assert_mean(failed_share, expected.mean())
    assert failed_share.std() == pytest.approx(expected.std(), rel=0.15)


def test_uncertain_lifetimes_are_alike_for_every_policy():
    policies = {"all": GREEDY | {"sleeper_rule": "replace-all"}, "often": {"major_months": 3}}
    scenario = sleeper_line(None, UNCERTAIN_SLEEPERS, costs=COSTS, years=10, policies=policies)

    result = permway.compare(scenario, replications=40)

    outcomes = result["policies"]["often"]["outcomes"]["cost"]
    mean_cost = result["policies"]["often"]["metrics"]["cost"]
    assert outcomes["high"] - outcomes["low"] > 4 * (mean_cost["high"] - mean_cost["low"])
    assert "cost less than all in 40 of 40 futures" in result["conclusion"]["points"][0]
