"""The service answers as the simulator and `permway decide` do."""

import pytest

import permway
from tests.support.live import PAPER_FAILURES, day, walk
from tests.support.scenarios import TIGHT_LIMITS, full_scenario, section
from tests.support.substructure import SUBSTRUCTURE_RESULT

ORDER_KINDS = {"replace-sleepers", "repair-rail", "mend-broken-rail", "renew-section"}

# The fields that the service adds to an order, and that the simulator's orders do not have.
SERVICE_FIELDS = {
    "decision",
    "status",
    "remaining",
    "scheduled_for",
    "crew",
    "closed",
    "closed_by",
    "superseded_by",
    "note",
    "defects",
    "worst",
    "tightens",
    "ahead",
}


def without(order, fields):
    return {key: value for key, value in order.items() if key not in fields}


def order_ids(orders):
    return {order["id"] for order in orders}


def simulate(scenario):
    """Return the events and the orders of one simulated run."""
    events = []
    orders = []
    permway.simulate(scenario, on_event=events.append, on_order=orders.append)
    return events, orders


def check_replay(railway, scenario):
    """Check that the service answers a simulated log with the simulator's orders. Return them."""
    events, simulated = simulate(scenario)
    issued = [without(order, {"overdue"}) for order in railway.all("/v1/work-orders")]

    answers = railway.send_all(events)

    for answer in answers:
        issued += answer["work_orders"]
    issued_by_id = {order["id"]: without(order, SERVICE_FIELDS) for order in issued}
    assert issued_by_id == {order["id"]: order for order in simulated}
    assert len(issued) == len(simulated) == len(railway.all("/v1/work-orders"))
    assert not any("supersedes" in answer["decision"] for answer in answers)
    return simulated


@pytest.mark.parametrize("limits", [{}, TIGHT_LIMITS], ids=["free", "tight"])
@pytest.mark.parametrize(
    "rule",
    ["replace-all", "clusters-only", "greedy", "optimal", "risk-priced"],
)
def test_a_simulated_log_gives_the_simulators_orders(open_railway, rule, limits):
    scenario = full_scenario(sleeper_rule=rule, limits=limits)
    orders = check_replay(open_railway(scenario), scenario)
    assert {order["kind"] for order in orders} == ORDER_KINDS


def test_the_orders_agree_under_every_rule_pack_and_on_either_database(open_railway, new_database):
    scenario = full_scenario(
        sleeper_rule="clusters-only",
        count_limit=None,
        rule_packs=["us", "sweden", "uk"],
    )
    worn_fast_track = section(
        "A",
        0.3,
        tonnage_mgt=560,
        annual_mgt=40,
        from_km=3.0,
        sleeper_age_years=35,
        track_class=5,
        sharp_curves=True,
    )
    scenario["sections"] = [worn_fast_track]

    orders = check_replay(open_railway(scenario, new_database()), scenario)

    assert {order["priority"] for order in orders} == {"M", "V", None}
    sleeper_orders = [order for order in orders if order["kind"] == "replace-sleepers"]
    assert any(order["speed_restriction"] for order in sleeper_orders)


def test_the_orders_agree_from_a_starting_survey_and_defect_list(open_railway, write):
    survey_text = "section,sleeper,state,age_years\n"
    for sleeper in range(1, 451):
        state = "failed" if sleeper in PAPER_FAILURES else "sound"
        survey_text += f"A,{sleeper},{state},{5 + sleeper % 7}\n"
    survey = write("survey.csv", survey_text)
    defects = write("defects.csv", "section,rail,element,state\nA,right,2,x2\n")
    initial = {"survey": str(survey), "rail_defects": str(defects)}
    scenario = full_scenario() | {"years": 3, "initial": initial}
    railway = open_railway(scenario)
    events, simulated = simulate(scenario)

    simulated_at_start = [order for order in simulated if order["issued"] == "2026-01-01T00:00:00Z"]
    assert order_ids(railway.all("/v1/work-orders")) == order_ids(simulated_at_start)

    railway.send_all(events)
    assert order_ids(railway.all("/v1/work-orders")) == order_ids(simulated)


def test_the_papers_survey_gets_the_answer_of_permway_decide(railway):
    (expected,) = permway.decide("zhao_survey")["sections"]

    answer = railway.send(walk("A", 150, PAPER_FAILURES, age_years=5, next_major=day(150 + 365.25)))

    immediate, deferred = answer["work_orders"]
    assert immediate["sleepers"] == expected["replace"]
    assert immediate["sleepers"][:2] == [13, 39]
    assert immediate["urgency"] == "immediate"
    assert immediate["due"] == day(150)
    assert deferred["sleepers"] == expected["wait"]
    assert deferred["urgency"] == "deferred"
    assert deferred["due"] == day(515.25)

    assert answer["decision"]["figures"]["after"] == expected["after"]
    assert immediate["risk"]["before"] == pytest.approx(1 - expected["before"]["r2"])
    assert immediate["risk"]["after"] == deferred["risk"]["before"]
    assert deferred["risk"]["before"] == pytest.approx(1 - expected["after"]["r2"])
    assert deferred["risk"]["after"] < deferred["risk"]["before"]

    # Section A begins at km 10, and has 1,400 sleepers to the kilometre.
    first_sleeper = min(immediate["sleepers"])
    assert immediate["where"]["from_km"] == round(10 + (first_sleeper - 1) / 1400, 4)


@pytest.mark.parametrize("work", ["raise", "drain", "treat"])
def test_the_simulators_substructure_orders_are_the_services(open_railway, work):
    kinds_after_first_work = {
        "raise": ["improve-substructure"] * 2,
        "drain": ["watch-substructure"] * 2,
        "treat": [],
    }
    scenario = full_scenario(
        substructure={"work": work, "days": 400},
        limits={"yearly_budget": 125_000},
    )
    scenario |= {"years": 5, "section_defaults": {"substructure": SUBSTRUCTURE_RESULT}}

    orders = check_replay(open_railway(scenario), scenario)

    substructure_kinds = [order["kind"] for order in orders if "level" in order]
    assert substructure_kinds[2:] == kinds_after_first_work[work]
