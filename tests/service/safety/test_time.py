"""Dates with no time, late reports, and events ahead of the clock."""

import pytest

import permway
from permway_service.intake import housekeeping
from permway_service.intake.rebuilding import rebuild
from tests.support.live import correction, day, event, walk, withdrawal
from tests.support.safety import (
    IN_2062,
    MAIN_LINE,
    TODAY,
    adoption,
    break_table,
    broken,
    complete,
    concern_words,
    cracked,
    date,
    mph_at,
    open_defects,
)
from tests.support.scenarios import full_scenario

NOW = TODAY + 0.5


def test_a_break_dated_2062_stops_trains_today(railway):
    sent = broken(10.5, IN_2062)
    (order,) = railway.orders_for(sent)
    assert (order["due"], mph_at(railway, 10.5)) == (day(NOW), 0)
    assert "dated in the future" in concern_words(railway)

    railway.send(correction(sent, NOW, time=day(TODAY)))
    assert (mph_at(railway, 10.5), concern_words(railway)) == (0, "")


def test_work_that_is_dated_ahead_closes_nothing_until_its_time(railway, clock):
    (order,) = railway.orders_for(broken(10.5))
    assert complete(railway, order, time=day(TODAY + 3))["status"] == "open"
    assert "changes nothing until then" in concern_words(railway)

    clock.set(TODAY + 2.9)
    housekeeping.catch_up(railway.ingestor.writer)
    assert mph_at(railway, 10.5) == 0

    clock.set(TODAY + 3.1)
    housekeeping.catch_up(railway.ingestor.writer)
    assert railway.order(order)["status"] == "done"
    assert (mph_at(railway, 10.5), concern_words(railway)) == (None, "")


def test_nothing_else_that_is_dated_ahead_lifts_a_restriction(railway):
    sent = broken(10.5)
    railway.send(sent)
    (restriction,) = railway.all("/v1/restrictions")
    restriction_id = restriction["id"]
    defect_id = restriction["defects"][0]

    for accepted in (
        event("restriction.lifted", "S", IN_2062, restriction=restriction_id, reason="soon"),
        event("defect.closed", "S", IN_2062, defect=defect_id, outcome="mended"),
        event("defect.eased", "S", IN_2062, defect=defect_id),
        event("work.completed", "S", IN_2062, kind="renew-section"),
    ):
        railway.send(accepted)
    for refused in (withdrawal(sent, IN_2062), adoption(railway, [], IN_2062)):
        assert "time is in the future" in railway.send(refused, 422)["detail"]

    assert railway.all("/v1/restrictions") == [restriction]


def test_a_clock_that_is_a_little_fast_does_no_harm(railway):
    (order,) = railway.orders_for(cracked(10.5))
    railway.send(event("work.completed", "S", NOW + 20 / 86_400, work_order=order["id"]))
    assert (railway.order(order)["status"], concern_words(railway)) == ("done", "")


def test_work_on_the_day_of_a_date_only_report_closes_it_if_it_names_it(railway):
    (order,) = railway.upload(break_table(10.5, TODAY - 5))["work_orders"]
    noon_that_day = TODAY - 4.5

    only_a_place = {"kind": "mend-broken-rail", "rail": "left", "chainage_km": 10.5}
    railway.send(event("work.completed", "S", noon_that_day, **only_a_place))
    assert mph_at(railway, 10.5) == 0

    assert complete(railway, order, time=day(noon_that_day))["status"] == "done"


def test_completing_the_order_for_a_milder_defect_leaves_the_grown_one(railway):
    (first,) = railway.orders_for(cracked(10.5, TODAY - 2))
    (second,) = railway.orders_for(cracked(10.5, TODAY - 1, head_percent=70))
    railway.send(event("work.completed", "S", TODAY, work_order=first["id"], nothing_found=True))
    assert (railway.order(second)["status"], mph_at(railway, 10.5)) == ("open", 10)


def test_an_earlier_report_that_arrives_late_takes_over_the_defect(railway):
    (order,) = railway.orders_for(cracked(10.5, TODAY))
    railway.send(cracked(10.501, TODAY - 8))
    (defect,) = railway.all("/v1/defects")
    assert railway.get(f"/v1/defects/{order['defects'][0]}")["merged_into"] == defect["id"]
    assert (len(defect["reports"]), mph_at(railway, 10.5)) == (2, 10)
    railway.post(f"/v1/defects/{order['defects'][0]}/close", {"outcome": "mended"})
    assert open_defects(railway) == []


def test_a_simulated_log_gives_its_orders_and_leaves_the_present_alone(open_railway, clock):
    scenario = full_scenario() | {"start": "2021-01-01", "years": 2}  # all ahead of the clock
    events = []
    simulated_orders = []
    permway.simulate(scenario, on_event=events.append, on_order=simulated_orders.append)
    railway = open_railway(scenario)
    sections_before = railway.all("/v1/sections")

    railway.send_all(events)
    orders = railway.all("/v1/work-orders")
    simulated_due_dates = {(order["id"], order["due"]) for order in simulated_orders}
    assert {(order["id"], order["due"]) for order in orders} == simulated_due_dates
    assert railway.all("/v1/sections") == sections_before
    for collection in ("defects", "restrictions", "concerns"):
        assert railway.all(f"/v1/{collection}") == []
    order_ahead = next(order for order in orders if order.get("ahead"))
    assert "dated ahead" in complete(railway, order_ahead, 409)["detail"]

    clock.set(4 * 365)
    housekeeping.catch_up(railway.ingestor.writer)
    later_orders = railway.all("/v1/work-orders")
    statuses = [(order["id"], order["status"]) for order in orders]
    assert [(order["id"], order["status"]) for order in later_orders] == statuses
    assert not any(order.get("ahead") for order in later_orders)
    assert not any(rebuild(railway.database).values())


def test_simulated_work_never_closes_a_real_defect(railway):
    railway.send(broken(10.5, TODAY - 1))
    renewal = event("work.completed", "S", TODAY, kind="renew-section")
    railway.send(renewal | {"source": "permway/simulation/a/b/seed-1/1"})
    assert mph_at(railway, 10.5) == 0


def test_a_scenario_that_starts_next_year_takes_todays_break(open_railway, clock):
    railway = open_railway(MAIN_LINE | {"start": "2021-01-01"})
    (order,) = railway.orders_for(broken(10.5))
    assert mph_at(railway, 10.5) == 0
    assert complete(railway, order)["closed"] == day(NOW)


def test_a_break_from_before_a_renewal_and_a_split_is_kept_and_asked_about(railway):
    railway.send(event("work.completed", "S", TODAY - 20, kind="renew-section"))
    railway.send(event("section.split", "S", TODAY, at_km=11, into=["W", "E"]))
    railway.send(broken(11.5, TODAY - 30, "E"))
    assert mph_at(railway, 11.5) == 0
    assert f"before or after the work there at {day(TODAY - 20)}" in concern_words(railway)


@pytest.mark.usefixtures("clock")
def test_a_scenario_that_starts_later_brings_no_campaign_or_forecast_forward(open_railway):
    railway = open_railway(MAIN_LINE | {"start": date(TODAY + 12)})
    assert "registered as of today" in " ".join(railway.notes)
    (waiting,) = railway.orders_for(walk("S", TODAY + 0.25, [10]))
    assert waiting["due"][:10] == date(TODAY + 365)  # a whole period on, and not in 12 days
    (order,) = railway.orders_for(cracked(10.5))
    assert railway.order(order)["break_chance"]["from"][:10] == date(TODAY)
