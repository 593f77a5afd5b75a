"""A substructure result in the ranking, the orders and the costs."""

import json
import math

import pytest

import permway
from permway.simulation.ledger import Level
from tests.support.scenarios import by_year, ledger_of, metrics_of
from tests.support.substructure import SUBSTRUCTURE_RESULT

COSTS = {"substructure_per_km_year": 50_000, "restriction_per_km_year": 8_000}


def line(policy=None, chances=(0.2,), **changes):
    """Return a scenario with a section of 2 km for each chance of failure."""
    sections = [
        {
            "section": f"S{number}",
            "length_km": 2,
            "tonnage_mgt": 0,
            "substructure": SUBSTRUCTURE_RESULT | {"failure_probability": chance},
        }
        for number, chance in enumerate(chances)
    ]
    return {
        "years": 10,
        "sections": sections,
        "costs": COSTS,
        "policies": {"p": {"substructure": policy}},
    } | changes


def orders_of(scenario):
    orders = []
    permway.simulate(scenario, on_order=orders.append)
    return orders


def test_each_level_raises_its_order_once():
    orders = orders_of(line(chances=(0.005, 0.01, 0.07, 0.2)))
    assert [
        (order["section"], order["kind"], order["level"], order["due"]) for order in orders
    ] == [
        ("S1", "watch-substructure", "alarm", None),
        ("S2", "improve-substructure", "intervention", "2026-06-30T00:00:00Z"),
        ("S3", "improve-substructure", "speed restriction", "2026-06-30T00:00:00Z"),
    ]
    assert [bool(order["speed_restriction"]) for order in orders] == [False, False, True]


@pytest.mark.parametrize(
    ("policy", "work"),
    [
        ({"work": "raise"}, "raise"),
        ({"work": "greatest-gain"}, "treat"),
        ({"work": "best-value"}, "drain"),
        ({"work": "best-value", "intervention": 0.15, "restriction": 0.2}, "raise"),
        ({"work": "best-value", "alarm": 1e-4, "intervention": 1e-4}, "treat"),
    ],
)
def test_a_policy_chooses_its_work(policy, work):
    order = orders_of(line(policy))[0]
    assert order["work"] == work
    assert order["risk"]["after"] == SUBSTRUCTURE_RESULT["works"][work]["failure_probability"]


def test_the_costs_meet_their_integrals():
    def discounted_years(start, end):
        return (1.04**-start - 1.04**-end) / math.log(1.04)

    idle = metrics_of(line(discount_rate=0.04))
    drained = metrics_of(line({"work": "drain", "days": 1.5 * 365.25}, discount_rate=0.04))

    # A km-year costs 0.2 of 50,000, and 8,000 for the restriction. Drained, it is 0.02 of 50,000.
    assert idle["cost"] == pytest.approx(2 * 18_000 * discounted_years(0, 10), rel=1e-4)
    before = 18_000 * discounted_years(0, 1.5)
    draining = 200_000 * 1.04**-1.5
    after = 1_000 * discounted_years(1.5, 10)
    assert drained["cost"] == pytest.approx(2 * (before + draining + after), rel=1e-4)
    assert drained["substructure_km"] == pytest.approx(2)
    assert drained["restricted_km_years"] == pytest.approx(3)
    assert drained["failing_km_years"] == pytest.approx(0.94)

    slow_already = line(section_defaults={"speed_kmh": 60})
    assert metrics_of(slow_already)["restricted_km_years"] == 0


def test_works_wait_for_money_worst_first():
    """Each work costs 400,000, so the budget pays for one a year."""
    scenario = line({"work": "drain"}, (0.1, 0.3, 0.2), limits={"yearly_budget": 450_000}, years=2)

    ledger = ledger_of(scenario)

    assert by_year(ledger, "substructure_works").tolist() == [400_000, 400_000]
    assert ledger.levels[Level.reliability, -1] == pytest.approx([0.9, 0.98, 0.98])
    assert metrics_of(scenario)["backlog_at_end"] == 400_000

    starved = permway.load_scenario(scenario | {"limits": {"yearly_budget": 9}})
    assert any("can never" in note for note in starved.notes)


def test_a_bad_substructure_does_not_call_for_new_rails():
    scenario = line(policies={"p": {"renewals": {"km_per_year": 5}}})
    assert metrics_of(scenario)["renewed_km"] == 0


def test_a_register_takes_results_by_name_from_their_files_and_ranks_on_them(write):
    result = {"format": "permway.substructure", "format_version": 1, "section": SUBSTRUCTURE_RESULT}
    write("r.json", json.dumps(result))
    register = write("s.csv", "section,tonnage_mgt\nA,300\nB,10\n")
    scenario = write("a.toml", '[substructure]\nB = "r.json"\n')

    worst, other = permway.rank(register, scenario=scenario)["sections"]

    assert worst["section"] == "B"
    assert worst["reliability"] == 0.8
    assert worst["class"] == "urgent"
    assert worst["basis"] == "substructure"
    assert other["substructure_failure_probability"] is None

    for bad_entry, words in (
        ('C = "r.json"', "'C', which is no section"),
        ('B = "s.csv"', "not a result"),
        ("B.chance = 1", "not a known key"),
    ):
        scenario = write("a.toml", f"[substructure]\n{bad_entry}\n")
        with pytest.raises(permway.InputError, match=words):
            permway.rank(register, scenario=scenario)
