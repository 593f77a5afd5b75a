"""A substructure result in the ranking, the orders and the costs."""

import json
import math

import pytest

import permway
from tests.support.scenarios import by_year, ledger_of, metrics_of
from tests.support.substructure import RESULT

COSTS = {"substructure_per_km_year": 50_000, "restriction_per_km_year": 8_000}


def line(policy=None, chances=(0.2,), **keys):
    sections = [
        {
            "section": f"S{n}",
            "length_km": 2,
            "tonnage_mgt": 0,
            "substructure": RESULT | {"failure_probability": chance},
        }
        for n, chance in enumerate(chances)
    ]
    return {
        "years": 10,
        "sections": sections,
        "costs": COSTS,
        "policies": {"p": {"substructure": policy}},
    } | keys


def orders_of(scenario):
    orders = []
    permway.simulate(scenario, on_order=orders.append)
    return orders


def test_each_level_raises_its_order_once():
    orders = orders_of(line(chances=(0.005, 0.01, 0.07, 0.2)))
    assert [
        (o["section"], o["kind"], o["level"], o["due"], bool(o["speed_restriction"]))
        for o in orders
    ] == [
        ("S1", "watch-substructure", "alarm", None, False),
        ("S2", "improve-substructure", "intervention", "2026-06-30T00:00:00Z", False),
        ("S3", "improve-substructure", "speed restriction", "2026-06-30T00:00:00Z", True),
    ]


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
    first = orders_of(line(policy))[0]
    assert (first["work"], first["risk"]["after"]) == (
        work,
        RESULT["works"][work]["failure_probability"],
    )


def test_the_costs_meet_their_integrals():
    def span(start, end):
        return (1.04**-start - 1.04**-end) / math.log(1.04)

    idle, drained = (
        metrics_of(line(p, discount_rate=0.04))
        for p in (None, {"work": "drain", "days": 1.5 * 365.25})
    )
    assert idle["cost"] == pytest.approx(2 * 18_000 * span(0, 10), rel=1e-4)
    expected = 18_000 * span(0, 1.5) + 200_000 * 1.04**-1.5 + 1_000 * span(1.5, 10)
    assert drained["cost"] == pytest.approx(2 * expected, rel=1e-4)
    assert [
        drained[key] for key in ("substructure_km", "restricted_km_years", "failing_km_years")
    ] == pytest.approx([2, 3, 0.94])
    assert metrics_of(line(section_defaults={"speed_kmh": 60}))["restricted_km_years"] == 0


def test_works_wait_for_money_worst_first():
    scenario = line({"work": "drain"}, (0.1, 0.3, 0.2), limits={"yearly_budget": 450_000}, years=2)
    ledger = ledger_of(scenario)
    assert by_year(ledger, "substructure_works").tolist() == [400_000, 400_000]
    assert ledger.levels[2, -1] == pytest.approx([0.9, 0.98, 0.98])
    assert metrics_of(scenario)["backlog_at_end"] == 400_000
    assert any(
        "can never" in note
        for note in permway.load_scenario(scenario | {"limits": {"yearly_budget": 9}}).notes
    )


def test_bad_ground_does_not_call_for_new_rails():
    scenario = line(policies={"p": {"renewals": {"km_per_year": 5}}})
    assert metrics_of(scenario)["renewed_km"] == 0


def test_a_register_takes_results_by_name_from_their_files_and_ranks_on_them(write):
    write(
        "r.json",
        json.dumps({"format": "permway.substructure", "format_version": 1, "section": RESULT}),
    )
    table, scenario = (
        write("s.csv", "section,tonnage_mgt\nA,300\nB,10\n"),
        write("a.toml", '[substructure]\nB = "r.json"\n'),
    )
    worst, other = permway.rank(table, scenario=scenario)["sections"]
    assert [worst[key] for key in ("section", "reliability", "class", "basis")] == [
        "B",
        0.8,
        "urgent",
        "substructure",
    ]
    assert other["substructure_failure_probability"] is None
    for text, words in (
        ('C = "r.json"', "'C', which is no section"),
        ('B = "s.csv"', "not a result"),
        ("B.chance = 1", "not a known key"),
    ):
        with pytest.raises(permway.InputError, match=words):
            permway.rank(table, scenario=write("a.toml", f"[substructure]\n{text}\n"))
