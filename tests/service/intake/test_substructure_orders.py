"""How the service orders work on a section's substructure, and follows it to its end."""

import pytest

from tests.support.live import day, event, line
from tests.support.substructure import SUBSTRUCTURE_RESULT


@pytest.fixture
def railway(open_railway):
    return open_railway(line(substructure={"work": "best-value"}))


def assessment(when, result):
    """Return an event that gives section A the result of a substructure study."""
    return event("section.changed", "A", when, substructure=result)


def traffic(when):
    """Return a tonnage event, which has section A decided on again."""
    return event("tonnage.recorded", "A", when, added_mgt=1)


def work_done(when, **data):
    return event("work.completed", "A", when, **data)


def test_a_result_is_ranked_ordered_and_worked_off(railway):
    (order,) = railway.orders_for(assessment(10, SUBSTRUCTURE_RESULT))
    assert order["work"] == "drain"
    assert order["due"] == day(190)
    assert order["speed_restriction"]["speed_kmh"] == 80
    worst = railway.all("/v1/ranking")[0]
    assert worst["section"] == "A"
    assert worst["class"] == "urgent"
    assert worst["substructure_failure_probability"] == 0.2
    assert "Improve the substructure: drain" in railway.ask("GET", "/v1/work-orders.csv").text

    # Neither more traffic nor a renewal of the track above it changes the order.
    assert railway.orders_for(traffic(20)) == []
    assert railway.orders_for(work_done(30, kind="renew-section")) == []
    assert railway.order(order)["status"] == "open"

    # Draining lowers the chance of failure to a level that needs only watching.
    (watch,) = railway.orders_for(work_done(40, work_order=order["id"]))
    assert railway.order(order)["status"] == "done"
    assert watch["kind"] == "watch-substructure"
    assert railway.get("/v1/sections/A")["substructure_failure_probability"] == 0.02

    completed = railway.post(f"/v1/work-orders/{watch['id']}/complete", {"time": day(50)})
    assert completed["status"] == "done"
    assert railway.orders_for(traffic(60)) == []


def test_new_figures_replace_an_order_and_never_extend_its_deadline(railway):
    (first,) = railway.orders_for(assessment(10, SUBSTRUCTURE_RESULT))
    (second,) = railway.orders_for(assessment(50, {"failure_probability": 0.06}))
    assert second["due"] == first["due"]
    assert second["work"] is None
    assert second["speed_restriction"] is None
    assert railway.order(first)["superseded_by"] == second["id"]

    # The new figures say nothing of what any work would achieve.
    refusal = railway.send(work_done(60, work_order=second["id"]), 422)
    assert "data.work is missing" in refusal["detail"]
    refusal = railway.send(work_done(60, work_order=second["id"], work="drain"), 422)
    assert "no result here" in refusal["detail"]

    assert railway.orders_for(assessment(70, {"failure_probability": 0.001})) == []
    assert railway.order(second)["status"] == "superseded"


def test_a_cancelled_order_comes_back_and_a_measured_chance_ends_it(railway):
    (first,) = railway.orders_for(assessment(10, SUBSTRUCTURE_RESULT))
    railway.send(event("order.cancelled", "A", 20, work_order=first["id"], reason="No money"))
    (second,) = railway.orders_for(traffic(30))

    assert railway.orders_for(work_done(40, work_order=second["id"], failure_probability=0)) == []
    assert railway.get("/v1/sections/A")["unfinished_orders"] == 0
