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
    orders, track = [], [{"section": "example", "length_km": 0.04}]
    scenario = sleeper_line(
        sections=track,
        initial={"survey": str(bundled_files()["zhao_survey"])},
        years=0.01,
        costs=COSTS,
    )
    result = permway.simulate(scenario, on_order=orders.append)
    (decided,) = permway.decide("zhao_survey")["sections"]
    assert [order["sleepers"] for order in orders] == [decided["replace"], decided["wait"]]
    assert (result["metrics"]["cost"], result["metrics"]["sleeper_failures"], result["notes"]) == (
        6 * 250 + 150,
        0,
        [],
    )


def test_sleepers_start_at_their_surveyed_ages_and_worn_by_failed_neighbours(write):
    rows = [("A", n + 1, "sound" if n % 3 else "failed", 10) for n in range(30_000)]
    initial = {"survey": str(write("s.csv", text("section,sleeper,state,age_years", rows)))}
    scenario = sleeper_line(
        {},
        {"neighbour_wear": [3, 3]},
        sections=[section(length_km=20)],
        initial=initial,
        years=1,
    )
    assert_mean(sample(scenario, 10)["sleeper_failures"] / 20_000, 1 - math.exp(0.5**3 - 0.65**3))


def test_a_survey_of_part_of_the_line_leaves_the_rest_to_the_register(write):
    keys = {"file": str(write("s.csv", "Section;Tie\nB;7\nB;8\n")), "failed_only": True}
    scenario = sleeper_line(
        sections=[section(), section("B")],
        initial={"survey": keys},
        years=0.01,
    )
    result = permway.simulate(scenario)
    assert result["metrics"]["sleepers_immediate"] >= 1
    assert "s.csv: It covers 1 of 2 sections; the rest start sound." in result["notes"]
    assert permway.simulate(result["scenario"]) == result


def defect_list(write, rows):
    return {"rail_defects": str(write("d.csv", text("section,distance (m),rail,state", rows)))}


def test_listed_defects_are_ordered_at_the_start_with_the_policys_delays(write):
    orders, rows = [], [("A", 40, "L", "x1"), ("A", 40, "R", "X2"), ("A", 179, "right", "broken")]
    monitor = CAR | {"repair_x1_days": 90, "repair_x2_days": 14}
    scenario = rail_line(
        monitor,
        elements=20,
        rails=dict.fromkeys(("ok", "x1", "x2"), NEVER),
        initial=defect_list(write, rows),
    )
    metrics = metrics_of(scenario, on_order=orders.append)
    found = [(order["rail"], order["element"], order["due"][:10]) for order in orders]
    assert found == [
        ("left", 3, "2026-04-01"),
        ("right", 3, "2026-01-15"),
        ("right", 10, "2026-01-01"),
    ]
    assert (metrics["rail_repairs"], metrics["broken_rails"]) == (2, 1)


def test_a_listed_crack_is_part_way_through_its_stay(write):
    initial = defect_list(write, [("A", 18 * n + 9, "left", "x2") for n in range(1000)])
    monitor = CAR | {"period_days": 9999, "repair_x2_days": 365.25}
    runs = sample(rail_line(monitor, rails={"ok": NEVER}, initial=initial, years=2), 10)
    survived = integrate.quad(lambda months: math.exp(-((months / 33.55) ** 1.37)), 0, 12)[0]
    assert_mean(runs["broken_rails"] / 1000, survived / (33.55 * math.gamma(1 + 1 / 1.37)))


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


def test_uncertain_lifetimes_widen_the_outcomes_alike_for_every_policy():
    life = {
        "shape": 3,
        "scale_years": 20,
        "uncertainty": {"shape": 0.1, "scale": 0.1, "correlation": -0.5},
    }
    track = [section(length_km=20, sleeper_age_years=0)]
    failed = (
        sample(sleeper_line({}, {"life": life}, sections=track, years=12), 300)["sleeper_failures"]
        / 30_000
    )
    shape, scale = np.exp(
        np.random.default_rng(1).multivariate_normal(
            [0, 0],
            [[0.01, -0.005], [-0.005, 0.01]],
            200_000,
        ),
    ).T
    expected = 1 - np.exp(-((12 / 20 / scale) ** (3 * shape)))
    assert_mean(failed, expected.mean())
    assert failed.std() == pytest.approx(expected.std(), rel=0.15)

    policies = {"all": GREEDY | {"sleeper_rule": "replace-all"}, "often": {"major_months": 3}}
    result = permway.compare(
        sleeper_line(None, {"life": life}, costs=COSTS, years=10) | {"policies": policies},
        replications=40,
    )
    outcomes, cost = (result["policies"]["often"][key]["cost"] for key in ("outcomes", "metrics"))
    assert outcomes["high"] - outcomes["low"] > 4 * (cost["high"] - cost["low"])
    assert "cost less than all in 40 of 40 futures" in result["conclusion"]["points"][0]
