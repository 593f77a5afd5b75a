import itertools
import tomllib

import numpy as np
import pytest

import permway
from permway import InputError
from permway.studies.rails.rail_sharing import allocate
from tests.support.scenarios import CAR, assert_mean, rail_line, sample

SENSOR = {"name": "sensor", "period_days": 1, "detect_x2": 0.05, "cost_per_km": 3}
COSTS = {"rail_repair": 1500, "broken_rail": 12_000}


def short(*monitors, **keys):
    return rail_line(*monitors, years=10, costs=COSTS, **keys)


def rate(*monitors):
    return permway.expect_rails(short(*monitors))["policies"]["p"]["breaks_per_km_year"]


@pytest.fixture(scope="module")
def study():
    scenario = short(CAR | {"cost_per_km": 400})
    scenario["policies"] |= {"other": {"monitors": [SENSOR]}}
    return permway.design_rail_tests(scenario, target=0.02)


def test_the_longest_period_just_meets_the_target(study):
    days = study["longest_period"]["period_days"]
    assert rate(CAR | {"period_days": days}) <= 0.02 < rate(CAR | {"period_days": days * 1.03})


def test_the_weakest_sensor_just_matches_the_car(study):
    weakest = {row["period_days"]: row["detect_x2"] for row in study["sensors"]["weakest"]}
    for days in (1, 14):
        matching, weaker = (
            rate(SENSOR | {"period_days": days, "detect_x2": weakest[days] * f}) for f in (1, 0.97)
        )
        assert matching <= rate(CAR) < weaker


def test_the_cheapest_mix_is_the_cheapest_that_meets_the_target(study):
    best, *others = study["cheapest_mix"]["mixes"]
    assert best["breaks_per_km_year"] <= 0.02
    assert all(mix["cost"] >= best["cost"] or mix["breaks_per_km_year"] > 0.02 for mix in others)
    monitors = [
        m | {"period_days": best["period_days"][m["name"]]}
        for m in (CAR | {"cost_per_km": 400}, SENSOR)
        if m["name"] in best["period_days"]
    ]
    assert_mean(sample(short(*monitors), 20)["cost"], best["cost"])


def test_on_line_15_the_daily_sensor_beats_a_slow_car_and_loses_to_a_quick_one():
    result = permway.design_rail_tests(rail_line(CAR))["against_the_car"]
    index = {round(row["car_period_days"]): row["index"] for row in result["rows"]}
    assert [index[days] for days in (365, 183, 91)] == pytest.approx(
        [0.01836 / b for b in (0.1244, 0.02263, 0.00277)],
        rel=0.01,
    )
    assert 91 < result["break_even_days"] < 183


def test_a_target_out_of_reach_is_reported_with_the_best():
    car = CAR | {"detect_x1": 0, "repair_x2_days": 60}
    result = permway.design_rail_tests(short(car) | {"years": 5}, target=1e-4)
    assert (result["longest_period"]["reachable"], result["cheapest_mix"]["meets_target"]) == (
        False,
        False,
    )
    assert result["longest_period"]["breaks_per_km_year"] == pytest.approx(
        permway.expect_rails(short(car | {"period_days": 1}) | {"years": 5})["policies"]["p"][
            "breaks_per_km_year"
        ],
    )
    assert "the best is" in result["sentence"]


def test_allocation_equals_enumeration_on_sections_of_one_length():
    rng = np.random.default_rng(3)
    for _ in range(20):
        curves = [rng.uniform(1, 50) / np.arange(1, 9) ** rng.uniform(0.5, 3) for _ in range(4)]
        least, budget = rng.integers(1, 3, 4), int(rng.integers(8, 20))
        plans = [
            plan
            for plan in itertools.product(range(8), repeat=4)
            if sum(plan) + least.sum() <= budget
        ]
        best = min(
            plans,
            key=lambda plan: sum(curve[n] for curve, n in zip(curves, plan, strict=True)),
        )
        assert tuple(allocate(curves, np.ones(4), least, budget) - least) == best


NETWORK = {
    "years": 12,
    "sections": [
        {
            "section": name,
            "length_km": km,
            "annual_mgt": mgt,
            "tonnage_mgt": 20 * mgt,
            "track_class": 4,
        }
        for name, km, mgt in (("heavy", 30, 40), ('"odd" name', 50, 15), ("light", 40, 2))
    ],
    "rails": {
        stage: {"shape": k, "scale_mgt": mgt}
        for stage, k, mgt in (("ok", 3, 2000), ("x1", 2.19, 20), ("x2", 1.37, 12))
    },
    "policies": {"p": {"monitors": [CAR | {"repair_x1_days": 30}]}},
}


def test_shared_out_tests_save_breaks_at_equal_test_km_and_the_simulator_agrees():
    result = permway.design_rail_tests(NETWORK)
    uniform, shared = result["sharing"]["uniform"], result["sharing"]["shared"]
    assert shared["km_a_year"] <= uniform["km_a_year"] == 2 * 120
    assert shared["broken_rails"] < 0.6 * uniform["broken_rails"]
    scenario = NETWORK | {"policies": tomllib.loads(result["toml"])["policies"]}
    scenario["policies"]["p-shared"]["monitors"][0]["cost_per_km"] = 1
    runs = sample(scenario, 30, "p-shared")
    assert_mean(runs["broken_rails"], shared["broken_rails"])
    assert runs["cost"] == pytest.approx(shared["km_a_year"] * 12)


def test_sharing_keeps_to_the_rule_pack_and_says_if_the_budget_cannot():
    scenario = NETWORK | {"policies": {"p": NETWORK["policies"]["p"] | {"rule_packs": ["us"]}}}
    sharing = permway.design_rail_tests(scenario, test_km=50)["sharing"]
    assert not sharing["enough"]
    assert all(
        row["period_days"] <= min(370, 30 * 0.90718474 / row["annual_mgt"] * 365.25)
        for row in sharing["sections"]
    )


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
