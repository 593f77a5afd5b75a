"""The periods, sensors and sharing of rail tests, against the exact model and the simulator."""

import itertools
import tomllib

import numpy as np
import pytest

import permway
from permway import InputError
from permway.studies.rails.rail_sharing import allocate
from tests.support.scenarios import CAR, assert_mean, rail_line, sample

PRICED_CAR = CAR | {"cost_per_km": 400}
SENSOR = {"name": "sensor", "period_days": 1, "detect_x2": 0.05, "cost_per_km": 3}
COSTS = {"rail_repair": 1500, "broken_rail": 12_000}
TARGET = 0.02  # breaks a km a year


def short_run(*monitors, years=10):
    return rail_line(*monitors, years=years, costs=COSTS)


def break_rate(*monitors, years=10):
    result = permway.expect_rails(short_run(*monitors, years=years))
    return result["policies"]["p"]["breaks_per_km_year"]


@pytest.fixture(scope="module")
def study():
    scenario = short_run(PRICED_CAR)
    scenario["policies"]["other"] = {"monitors": [SENSOR]}
    return permway.design_rail_tests(scenario, target=TARGET)


def test_the_longest_period_just_meets_the_target(study):
    days = study["longest_period"]["period_days"]

    assert break_rate(CAR | {"period_days": days}) <= TARGET
    assert break_rate(CAR | {"period_days": days * 1.03}) > TARGET


def test_the_weakest_sensor_just_matches_the_car(study):
    weakest = {row["period_days"]: row["detect_x2"] for row in study["sensors"]["weakest"]}

    for days in (1, 14):
        matching = SENSOR | {"period_days": days, "detect_x2": weakest[days]}
        weaker = matching | {"detect_x2": weakest[days] * 0.97}
        assert break_rate(matching) <= break_rate(CAR) < break_rate(weaker)


def test_the_cheapest_mix_is_the_cheapest_that_meets_the_target(study):
    best, *others = study["cheapest_mix"]["mixes"]

    assert best["breaks_per_km_year"] <= TARGET
    for mix in others:
        assert mix["cost"] >= best["cost"] or mix["breaks_per_km_year"] > TARGET
    periods_days = best["period_days"]
    monitors = [
        monitor | {"period_days": periods_days[monitor["name"]]}
        for monitor in (PRICED_CAR, SENSOR)
        if monitor["name"] in periods_days
    ]
    assert_mean(sample(short_run(*monitors), 20)["cost"], best["cost"])


def test_on_line_15_the_daily_sensor_beats_a_slow_car_and_loses_to_a_quick_one():
    # These are the breaks for an element in 30 years, from LINE_15_ANSWERS.
    sensor_breaks = 0.01836
    car_breaks_by_days = {365: 0.1244, 183: 0.02263, 91: 0.00277}

    result = permway.design_rail_tests(rail_line(CAR))["against_the_car"]

    index_by_days = {round(row["car_period_days"]): row["index"] for row in result["rows"]}
    for days, car_breaks in car_breaks_by_days.items():
        assert index_by_days[days] == pytest.approx(sensor_breaks / car_breaks, rel=0.01)
    assert 91 < result["break_even_days"] < 183


def test_a_target_out_of_reach_is_reported_with_the_best():
    car = CAR | {"detect_x1": 0, "repair_x2_days": 60}

    result = permway.design_rail_tests(short_run(car, years=5), target=1e-4)

    assert result["longest_period"]["reachable"] is False
    assert result["cheapest_mix"]["meets_target"] is False
    with_daily_tests = break_rate(car | {"period_days": 1}, years=5)
    assert result["longest_period"]["breaks_per_km_year"] == pytest.approx(with_daily_tests)
    assert "the best is" in result["sentence"]


def best_extra_tests(curves, spare_tests):
    """Return how many tests to add on each section for the fewest breaks, by trying every way."""

    def breaks(extra_tests):
        return sum(curve[extra] for curve, extra in zip(curves, extra_tests, strict=True))

    every_way = itertools.product(*(range(len(curve)) for curve in curves))
    return min((extra for extra in every_way if sum(extra) <= spare_tests), key=breaks)


def test_allocation_equals_enumeration_on_sections_of_one_length():
    rng = np.random.default_rng(3)
    length_km = np.ones(4)
    for _ in range(20):
        curves = [rng.uniform(1, 50) / np.arange(1, 9) ** rng.uniform(0.5, 3) for _ in length_km]
        fewest_tests = rng.integers(1, 3, 4)
        budget_km = int(rng.integers(8, 20))

        tests = allocate(curves, length_km, fewest_tests, budget_km)

        expected = best_extra_tests(curves, spare_tests=budget_km - fewest_tests.sum())
        assert tuple(tests - fewest_tests) == expected


def twenty_year_old_section(name, *, length_km, annual_mgt):
    return {
        "section": name,
        "length_km": length_km,
        "annual_mgt": annual_mgt,
        "tonnage_mgt": 20 * annual_mgt,
        "track_class": 4,
    }


NETWORK_KM = 120
NETWORK = {
    "years": 12,
    "sections": [
        twenty_year_old_section("heavy", length_km=30, annual_mgt=40),
        twenty_year_old_section('"odd" name', length_km=50, annual_mgt=15),
        twenty_year_old_section("light", length_km=40, annual_mgt=2),
    ],
    "rails": {
        "ok": {"shape": 3, "scale_mgt": 2000},
        "x1": {"shape": 2.19, "scale_mgt": 20},
        "x2": {"shape": 1.37, "scale_mgt": 12},
    },
    "policies": {"p": {"monitors": [CAR | {"repair_x1_days": 30}]}},
}


def test_shared_out_tests_save_breaks_at_equal_test_km_and_the_simulator_agrees():
    result = permway.design_rail_tests(NETWORK)

    uniform = result["sharing"]["uniform"]
    shared = result["sharing"]["shared"]
    assert uniform["km_a_year"] == 2 * NETWORK_KM  # the car passes twice a year
    assert shared["km_a_year"] <= uniform["km_a_year"]
    assert shared["broken_rails"] < 0.6 * uniform["broken_rails"]

    # At a price of 1 a km, and no other, the simulator's cost counts the test-kilometres.
    policies = tomllib.loads(result["toml"])["policies"]
    policies["p-shared"]["monitors"][0]["cost_per_km"] = 1
    runs = sample(NETWORK | {"policies": policies}, 30, "p-shared")
    assert_mean(runs["broken_rails"], shared["broken_rails"])
    assert runs["cost"] == pytest.approx(shared["km_a_year"] * NETWORK["years"])


def test_sharing_keeps_to_the_rule_pack_and_says_if_the_budget_cannot():
    # The US pack wants a test within 370 days, and within 30 million short tons.
    most_days = 370
    most_mgt = 30 * 0.90718474
    policy = NETWORK["policies"]["p"] | {"rule_packs": ["us"]}

    result = permway.design_rail_tests(NETWORK | {"policies": {"p": policy}}, test_km=50)

    assert not result["sharing"]["enough"]
    for row in result["sharing"]["sections"]:
        assert row["period_days"] <= min(most_days, most_mgt / row["annual_mgt"] * 365.25)


@pytest.mark.parametrize(
    ("scenario", "options", "words"),
    [
        (rail_line(), {}, "no monitor that finds cracks"),
        (NETWORK, {"section": "heavvy"}, "did you mean 'heavy'"),
        (NETWORK, {"target": 0}, "target is 0"),
    ],
)
def test_bad_questions(scenario, options, words):
    with pytest.raises(InputError, match=words):
        permway.design_rail_tests(scenario, **options)
