"""What each type of event does to a section and its orders."""

import pytest

from tests.support.live import LINE, PAPER, RENEWALS, crack, day, dip, event, line, walk


def test_seeing_defects_again_neither_repeats_their_orders_nor_puts_them_back(open_railway):
    railway = open_railway(line(rule_packs=["us"]))
    first = [
        *railway.orders_for(walk("B", 10, [5, 6, 40])),
        *railway.orders_for(crack(10)),
        *railway.orders_for(dip(10, 33)),
    ]
    assert len(first) == 4
    for again in (walk("B", 12, [5, 6, 40]), crack(12), dip(12, -34, 0.106)):
        assert railway.orders_for(again) == []
    assert [(o["id"], o["due"], o["status"]) for o in railway.all("/v1/work-orders")] == [
        (order["id"], order["due"], "open") for order in first
    ]


def test_a_worse_crack_supersedes_its_order_and_keeps_the_earlier_deadline(railway):
    (small,), (large,) = railway.orders_for(crack(0)), railway.orders_for(crack(85, "x2"))
    assert (small["due"], large["due"]) == (day(90), day(90))
    assert (railway.order(small)["status"], railway.order(small)["superseded_by"]) == (
        "superseded",
        large["id"],
    )
    (broken,) = railway.orders_for(
        event("rail.broken", "B", 86, rail="left", chainage_km=10.04 + 0.040),
    )
    assert (broken["kind"], broken["element"], broken["urgency"]) == (
        "mend-broken-rail",
        3,
        "immediate",
    )
    assert (broken["where"]["from_m"], broken["where"]["to_m"]) == (40, 40)
    assert (
        small["risk"]["after"]
        < small["risk"]["before"]
        < large["risk"]["before"]
        < broken["risk"]["before"]
        == 1
    )


def test_a_growing_defect_slows_the_trains_even_when_its_order_is_overdue(open_railway):
    railway = open_railway(line(rule_packs=["us"]))
    (first,) = railway.orders_for(crack(0, None, head_percent=30))
    (second,) = railway.orders_for(crack(30, None, head_percent=70))
    assert [order["speed_restriction"]["words"] for order in (first, second)] == [
        "30 mph",
        "10 mph",
    ]
    assert first["due"] == second["due"] == day(7)
    assert railway.orders_for(crack(31, None, head_percent=40)) == []


def test_a_waiting_sleeper_that_becomes_urgent_moves_to_the_new_order(railway):
    (waiting,) = railway.orders_for(walk("A", 300, [10, 30]))
    (urgent,) = [
        o
        for o in railway.orders_for(walk("A", 301, [9, 10, 11, 30]))
        if o["urgency"] == "immediate"
    ]
    assert urgent["sleepers"] == [10]
    assert railway.order(waiting)["remaining"] == [30]


def test_part_of_a_section_leaves_the_rest_as_it_was_known(railway):
    railway.send(walk("B", 100, [100, 400]))
    answer = railway.send(walk("B", 200, [101], first=101, last=300))
    assert railway.get("/v1/sections/B")["failed"] == [100, 101, 400]
    assert answer["work_orders"][0]["urgency"] == "immediate"
    assert railway.get("/v1/sections/B")["inspection_due"] == day(100 + 182.625)
    railway.send(walk("B", 201, [100], last=100))
    railway.send(walk("B", 202, [400], first=301))
    assert railway.get("/v1/sections/B")["inspection_due"] == day(200 + 182.625)


def test_an_order_stays_open_if_its_sleeper_is_missed_later(railway):
    (order,) = railway.orders_for(walk("A", 300, [10]))
    assert "Sleepers 10 were reported failed before" in " ".join(
        railway.send(walk("A", 301, []))["decision"]["notes"],
    )
    assert railway.order(order)["status"] == "open"


def test_the_next_campaign_is_the_last_one_named_or_else_the_policys(railway):
    assert railway.orders_for(walk("A", 10, [10]))[0]["due"] == day(365.25)
    assert railway.orders_for(walk("A", 11, [10, 20], next_major=day(100)))[0]["due"] == day(100)
    assert railway.orders_for(walk("A", 12, [10, 20, 30]))[0]["due"] == day(100)
    assert railway.orders_for(walk("A", 400, [10, 20, 30, 40]))[0]["due"] == day(465.25)


def test_an_order_is_scheduled_done_in_parts_and_closed(railway):
    now, _ = railway.orders_for(walk("A", 1, PAPER))
    path = f"/v1/work-orders/{now['id']}"
    scheduled = railway.post(
        f"{path}/schedule",
        {"scheduled_for": day(3), "crew": "North", "time": day(2)},
    )
    assert (scheduled["status"], scheduled["crew"], scheduled["due"], scheduled["overdue"]) == (
        "scheduled",
        "North",
        day(1),
        True,
    )
    part = railway.post(f"{path}/complete", {"sleepers": [13], "time": day(3)})
    assert (part["status"], part["remaining"]) == ("scheduled", sorted(set(now["sleepers"]) - {13}))
    done = railway.post(f"{path}/complete", {"note": "in the rain"})
    assert (done["status"], done["remaining"], done["note"], done["overdue"]) == (
        "done",
        [],
        "in the rain",
        False,
    )
    assert railway.get("/v1/sections/A")["failed"] == sorted(set(PAPER) - set(now["sleepers"]))
    assert "already done" in railway.post(f"{path}/cancel", {"reason": "no"}, 409)["detail"]


@pytest.mark.parametrize(
    "seen",
    [
        lambda n: walk("A", n, [10]),
        crack,
        lambda n: dip(n, 40),
        lambda n: event("tonnage.recorded", "B", n, tonnage_mgt=700),
    ],
    ids=["sleeper", "rail", "geometry", "renewal"],
)
@pytest.mark.parametrize(("act", "status"), [("cancel", "cancelled"), ("complete", "done")])
def test_a_defect_seen_after_its_order_has_ended_is_ordered_again(open_railway, seen, act, status):
    railway = open_railway(line(rule_packs=["us"], renewals=RENEWALS))
    (order,) = railway.orders_for(seen(300))
    body = {"time": day(301)} | ({"reason": "a false alarm"} if act == "cancel" else {})
    assert railway.post(f"/v1/work-orders/{order['id']}/{act}", body)["status"] == status
    assert [(o["kind"], o["status"]) for o in railway.orders_for(seen(302))] == [
        (order["kind"], "open"),
    ]


def test_work_in_the_same_second_as_its_inspection_comes_after_it(railway):
    railway.send(
        event("work.completed", "B", 5, kind="repair-rail", rail="left", element=3) | {"id": "a"},
    )
    assert [order["status"] for order in railway.orders_for(crack(5))] == ["done"]


def test_a_renewal_closes_everything_and_starts_the_tonnage_again(open_railway):
    railway = open_railway(line(renewals=RENEWALS))
    (cracked,) = railway.orders_for(crack(1))
    assert railway.orders_for(event("tonnage.recorded", "B", 2, added_mgt=300)) == []
    (renewal,) = railway.orders_for(event("tonnage.recorded", "B", 3, added_mgt=50))
    assert renewal["risk"]["before"] == pytest.approx(1 - (0.9975 - 2.3e-4 * 650))
    assert [(s["section"], s["class"]) for s in railway.all("/v1/ranking", limit=1)] == [
        ("B", "urgent"),
        ("A", "reliable"),
    ]
    railway.send(event("work.completed", "B", 4, work_order=renewal["id"]))
    assert [railway.order(order)["status"] for order in (cracked, renewal)] == [
        "superseded",
        "done",
    ]
    assert railway.get("/v1/sections/B")["tonnage_mgt"] == 0


def test_counts_of_defects_lower_the_ranking(open_railway):
    railway = open_railway(line(renewals=RENEWALS))
    answer = railway.send(
        event("defects.counted", "A", 5, failed_fastenings=11.2, pumping_sleepers=5.6),
    )
    assert answer["decision"]["figures"]["reliability"] == pytest.approx(0.9 * 0.9)
    assert answer["work_orders"][0]["kind"] == "renew-section"


def test_a_record_from_before_the_register_does_not_overrule_it(railway):
    answer = railway.send(walk("B", -5000, [7, 8], tonnage_mgt=20))
    assert answer["work_orders"][0]["urgency"] == "immediate"
    assert 0 < answer["work_orders"][0]["risk"]["after"] < 1
    assert railway.get("/v1/sections/B")["tonnage_mgt"] == 300


def test_a_change_keeps_findings_even_past_the_new_end(railway):
    (sleepers,) = railway.orders_for(walk("B", 300, [10, 500]))
    near, far = (railway.orders_for(crack(300, element=n, rail="right"))[0] for n in (2, 19))
    railway.send(event("section.changed", "B", 301, length_km=0.18, speed_kmh=100))
    assert [concern["kind"] for concern in railway.all("/v1/concerns")] == ["unplaced", "unplaced"]
    section = railway.get("/v1/sections/B")
    assert (section["sleepers"], section["failed"], section["tonnage_mgt"]) == (270, [10], 300)
    assert section["rail_defects"] == 2
    assert [railway.order(order)["status"] for order in (sleepers, near, far)] == ["open"] * 3
    assert railway.order(far)["where"] == far["where"]
    assert railway.orders_for(crack(302, element=2, rail="right")) == []


def test_the_speed_on_an_open_order_follows_the_sleepers_round_it(open_railway):
    railway = open_railway(line(rule_packs=["us"], sleeper_rule="clusters-only"))
    order = railway.orders_for(walk("B", 1, [20, 21]))[0]
    assert railway.order(order)["speed_restriction"] is None
    railway.send(
        walk("B", 2, [12, 14, 16, 18, 20, 21]),
    )  # 11 of the 17 in 39 ft are sound, and class 4 needs 12
    assert railway.order(order)["speed_restriction"]["words"] == "class 3, 40 mph (passenger 60)"


def test_rail_tests_fall_due_by_days_by_tonnage_and_sooner_after_two_bad_years(open_railway):
    railway = open_railway(
        line(rule_packs=["us"], monitors=[]) | {"section_defaults": {"track_class": 2}},
    )

    def due():
        return railway.get("/v1/sections/B")["rail_test_due"][:10]

    assert railway.get("/v1/sections/A")["rail_test_due"] is None
    railway.send(event("rail.inspected", "B", 0, findings=[], test=True))
    assert due() == day(370)[:10]
    railway.send(event("tonnage.recorded", "B", 200, added_mgt=60 * 0.90718474))
    assert due() == day(100)[:10]
    for when in (200, 300, 600, 700):
        railway.send(event("rail.broken", "B", when, rail="left", element=when // 100))
    railway.send(event("rail.inspected", "B", 800, findings=[], test=True))
    assert due() == day(800 + 365.25 * 10 * 0.90718474 / 20)[:10]


def test_a_new_policy_answers_what_arrives_after_it(railway):
    (before,) = railway.orders_for(walk("A", 300, [10]))
    scenario = railway.get("/v1/policy")["scenario"] | {
        "policies": {"all": {"sleeper_rule": "replace-all", "major_months": 12}},
    }
    railway.send(event("policy.adopted", None, 301, scenario=scenario))
    answer = railway.send(walk("B", 299, [30]))
    assert (answer["decision"]["policy"]["name"], answer["work_orders"][0]["urgency"]) == (
        "all",
        "immediate",
    )
    railway.send(event("tonnage.recorded", "A", 1, added_mgt=0))
    assert railway.order(before)["status"] == "open"


def test_a_restart_keeps_an_adopted_policy_until_the_scenario_changes(open_railway, railway):
    scenario = {"policies": {"mine": {"rule_packs": ["uk"]}}}
    railway.send(event("policy.adopted", None, 1, scenario=scenario))
    again = open_railway(LINE, railway.place)
    assert again.get("/v1/policy")["name"] == "mine"
    assert "stays 'mine'" in " ".join(again.notes)
    assert (
        open_railway(line(safety=0.5), railway.place).get("/v1/policy")["scenario"]["policies"][
            "p"
        ]["safety"]
        == 0.5
    )
    assert len(railway.all("/v1/events", type="permway.section.registered")) == 2
