"""Substructure orders in the service."""

import pytest

from tests.support.live import day, event, line
from tests.support.substructure import RESULT

CHANGED = "section.changed"


@pytest.fixture
def railway(open_railway):
    return open_railway(line(substructure={"work": "best-value"}))


def test_a_result_is_ranked_ordered_and_worked_off(railway):
    (order,) = railway.orders_for(event(CHANGED, "A", 10, substructure=RESULT))
    assert (order["work"], order["due"], order["speed_restriction"]["speed_kmh"]) == (
        "drain",
        day(190),
        80,
    )
    worst = railway.all("/v1/ranking")[0]
    assert (worst["section"], worst["class"], worst["substructure_failure_probability"]) == (
        "A",
        "urgent",
        0.2,
    )
    assert "Improve the substructure: drain" in railway.ask("GET", "/v1/work-orders.csv").text
    assert railway.orders_for(event("tonnage.recorded", "A", 20, added_mgt=1)) == []
    assert railway.orders_for(event("work.completed", "A", 30, kind="renew-section")) == []
    assert railway.order(order)["status"] == "open"
    (alarm,) = railway.orders_for(event("work.completed", "A", 40, work_order=order["id"]))
    assert (railway.order(order)["status"], alarm["kind"]) == ("done", "watch-substructure")
    assert railway.get("/v1/sections/A")["substructure_failure_probability"] == 0.02
    assert (
        railway.post(f"/v1/work-orders/{alarm['id']}/complete", {"time": day(50)})["status"]
        == "done"
    )
    assert railway.orders_for(event("tonnage.recorded", "A", 60, added_mgt=1)) == []


def test_new_figures_replace_an_order_and_never_extend_its_deadline(railway):
    (first,) = railway.orders_for(event(CHANGED, "A", 10, substructure=RESULT))
    (second,) = railway.orders_for(
        event(CHANGED, "A", 50, substructure={"failure_probability": 0.06}),
    )
    assert (second["due"], second["work"], second["speed_restriction"]) == (
        first["due"],
        None,
        None,
    )
    assert railway.order(first)["superseded_by"] == second["id"]
    for data, words in (({}, "data.work is missing"), ({"work": "drain"}, "no result here")):
        assert (
            words
            in railway.send(event("work.completed", "A", 60, work_order=second["id"], **data), 422)[
                "detail"
            ]
        )
    assert (
        railway.orders_for(event(CHANGED, "A", 70, substructure={"failure_probability": 0.001}))
        == []
    )
    assert railway.order(second)["status"] == "superseded"


def test_a_cancelled_order_comes_back_and_a_measured_chance_ends_it(railway):
    (first,) = railway.orders_for(event(CHANGED, "A", 10, substructure=RESULT))
    railway.send(event("order.cancelled", "A", 20, work_order=first["id"], reason="No money"))
    (again,) = railway.orders_for(event("tonnage.recorded", "A", 30, added_mgt=1))
    assert (
        railway.orders_for(
            event("work.completed", "A", 40, work_order=again["id"], failure_probability=0),
        )
        == []
    )
    assert railway.get("/v1/sections/A")["unfinished_orders"] == 0
