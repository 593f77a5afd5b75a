"""The service answers as the simulator and `permway decide` do."""

import pytest

import permway
from tests.support.live import PAPER, day, walk
from tests.support.scenarios import TIGHT, everything, section
from tests.support.substructure import RESULT

KINDS = {"replace-sleepers", "repair-rail", "mend-broken-rail", "renew-section"}
LIVE = {
    "decision",
    "status",
    "remaining",
    "scheduled_for",
    "crew",
    "closed",
    "closed_by",
    "superseded_by",
    "note",
}
LIVE |= {"defects", "worst", "tightens", "ahead"}


def check_replay(railway, scenario):
    events, simulated = [], []
    permway.simulate(scenario, on_event=events.append, on_order=simulated.append)
    at_start = [
        {key: order[key] for key in order.keys() - {"overdue"}}
        for order in railway.all("/v1/work-orders")
    ]
    answers = railway.send_all(events)
    answered = at_start + [order for answer in answers for order in answer["work_orders"]]
    as_issued = {
        order["id"]: {key: order[key] for key in order.keys() - LIVE} for order in answered
    }
    assert as_issued == {order["id"]: order for order in simulated}
    assert len(answered) == len(simulated) == len(railway.all("/v1/work-orders"))
    assert not any("supersedes" in answer["decision"] for answer in answers)
    return simulated


@pytest.mark.parametrize("limits", [{}, TIGHT], ids=["free", "tight"])
@pytest.mark.parametrize(
    "rule",
    ["replace-all", "clusters-only", "greedy", "optimal", "risk-priced"],
)
def test_a_simulated_log_gives_the_simulators_orders(open_railway, rule, limits):
    scenario = everything(sleeper_rule=rule, limits=limits)
    assert {order["kind"] for order in check_replay(open_railway(scenario), scenario)} == KINDS


def test_so_it_does_under_every_rule_pack_and_on_either_database(open_railway, new_database):
    scenario = everything(
        sleeper_rule="clusters-only",
        count_limit=None,
        rule_packs=["us", "sweden", "uk"],
    )
    duties = {"track_class": 5, "sharp_curves": True}
    scenario["sections"] = [
        section(
            "A",
            0.3,
            tonnage_mgt=560,
            annual_mgt=40,
            from_km=3.0,
            sleeper_age_years=35,
            **duties,
        ),
    ]
    orders = check_replay(open_railway(scenario, new_database()), scenario)
    assert {order["priority"] for order in orders} == {"M", "V", None}
    assert any(
        order["speed_restriction"] for order in orders if order["kind"] == "replace-sleepers"
    )


def test_so_it_does_from_a_starting_survey_and_defect_list(open_railway, write):
    rows = "".join(
        f"A,{n},{'failed' if n in PAPER else 'sound'},{5 + n % 7}\n" for n in range(1, 451)
    )
    survey = write("survey.csv", f"section,sleeper,state,age_years\n{rows}")
    defects = write("defects.csv", "section,rail,element,state\nA,right,2,x2\n")
    scenario = everything() | {
        "years": 3,
        "initial": {"survey": str(survey), "rail_defects": str(defects)},
    }
    railway, events, simulated = open_railway(scenario), [], []
    permway.simulate(scenario, on_event=events.append, on_order=simulated.append)
    at_start = {order["id"] for order in railway.all("/v1/work-orders")}
    assert at_start == {
        order["id"] for order in simulated if order["issued"] == "2026-01-01T00:00:00Z"
    }
    railway.send_all(events)
    assert {order["id"] for order in railway.all("/v1/work-orders")} == {
        order["id"] for order in simulated
    }


def test_the_papers_survey_gets_the_answer_of_permway_decide(railway):
    (expected,) = permway.decide("zhao_survey")["sections"]
    answer = railway.send(walk("A", 150, PAPER, age_years=5, next_major=day(150 + 365.25)))
    now, later = answer["work_orders"]
    assert now["sleepers"] == expected["replace"]
    assert now["sleepers"][:2] == [13, 39]
    assert later["sleepers"] == expected["wait"]
    assert (now["urgency"], now["due"], later["urgency"], later["due"]) == (
        "immediate",
        day(150),
        "deferred",
        day(515.25),
    )
    assert answer["decision"]["figures"]["after"] == expected["after"]
    assert now["risk"]["before"] == pytest.approx(1 - expected["before"]["r2"])
    assert (
        now["risk"]["after"]
        == later["risk"]["before"]
        == pytest.approx(1 - expected["after"]["r2"])
    )
    assert later["risk"]["after"] < later["risk"]["before"]
    assert now["where"]["from_km"] == round(10 + (min(now["sleepers"]) - 1) / 1400, 4)


@pytest.mark.parametrize("work", ["raise", "drain", "treat"])
def test_the_simulators_substructure_orders_are_the_services(open_railway, work):
    scenario = everything(
        substructure={"work": work, "days": 400},
        limits={"yearly_budget": 125_000},
    )
    scenario |= {"years": 5, "section_defaults": {"substructure": RESULT}}
    kinds = [
        order["kind"]
        for order in check_replay(open_railway(scenario), scenario)
        if "level" in order
    ]
    assert (
        kinds[2:]
        == {
            "raise": ["improve-substructure"] * 2,
            "drain": ["watch-substructure"] * 2,
            "treat": [],
        }[work]
    )
