"""What each type of event does to a section and its orders."""

import pytest

from tests.support.live import LINE, PAPER_FAILURES, RENEWALS, crack, day, dip, event, line, walk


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
    stored = railway.all("/v1/work-orders")
    assert [order["id"] for order in stored] == [order["id"] for order in first]
    assert [order["due"] for order in stored] == [order["due"] for order in first]
    assert [order["status"] for order in stored] == ["open"] * 4


def test_a_worse_crack_supersedes_its_order_and_keeps_the_earlier_deadline(railway):
    # The policy allows 90 days for a small crack and 14 for a large one, which would be day 99.
    (small,) = railway.orders_for(crack(0))
    (large,) = railway.orders_for(crack(85, "x2"))
    assert small["due"] == large["due"] == day(90)
    assert railway.order(small)["status"] == "superseded"
    assert railway.order(small)["superseded_by"] == large["id"]

    # Section B begins at km 10.04.
    break_report = event("rail.broken", "B", 86, rail="left", chainage_km=10.04 + 0.040)
    (broken,) = railway.orders_for(break_report)
    assert broken["kind"] == "mend-broken-rail"
    assert broken["element"] == 3
    assert broken["urgency"] == "immediate"
    assert broken["where"]["from_m"] == broken["where"]["to_m"] == 40

    assert small["risk"]["after"] < small["risk"]["before"] < large["risk"]["before"]
    assert large["risk"]["before"] < broken["risk"]["before"] == 1


def test_a_growing_defect_slows_the_trains_even_when_its_order_is_overdue(open_railway, clock):
    railway = open_railway(line(rule_packs=["us"]))
    clock.set(1)
    (first,) = railway.orders_for(crack(0, None, head_percent=30))
    clock.set(32)
    (second,) = railway.orders_for(crack(30, None, head_percent=70))
    assert first["speed_restriction"]["words"] == "30 mph"
    assert second["speed_restriction"]["words"] == "10 mph"
    assert first["due"] == second["due"] == day(7)
    assert railway.orders_for(crack(31, None, head_percent=40)) == []


def test_a_waiting_sleeper_that_becomes_urgent_moves_to_the_new_order(railway):
    (waiting,) = railway.orders_for(walk("A", 300, [10, 30]))
    new_orders = railway.orders_for(walk("A", 301, [9, 10, 11, 30]))
    (urgent,) = [order for order in new_orders if order["urgency"] == "immediate"]
    assert urgent["sleepers"] == [10]
    assert railway.order(waiting)["remaining"] == [30]


def test_part_of_a_section_leaves_the_rest_as_it_was_known(railway):
    railway.send(walk("B", 100, [100, 400]))
    answer = railway.send(walk("B", 200, [101], first=101, last=300))
    assert railway.get("/v1/sections/B")["failed"] == [100, 101, 400]
    assert answer["work_orders"][0]["urgency"] == "immediate"

    # The next inspection is due six months after that of the stretch which was seen longest ago.
    six_months_days = 182.625
    assert railway.get("/v1/sections/B")["inspection_due"] == day(100 + six_months_days)
    railway.send(walk("B", 201, [100], last=100))
    railway.send(walk("B", 202, [400], first=301))
    assert railway.get("/v1/sections/B")["inspection_due"] == day(200 + six_months_days)


def test_an_order_stays_open_if_its_sleeper_is_missed_later(railway):
    (order,) = railway.orders_for(walk("A", 300, [10]))
    notes = railway.send(walk("A", 301, []))["decision"]["notes"]
    assert "Sleepers 10 were reported failed before" in " ".join(notes)
    assert railway.order(order)["status"] == "open"


def test_the_next_campaign_is_the_last_one_named_or_else_the_policys(railway):
    assert railway.orders_for(walk("A", 10, [10]))[0]["due"] == day(365.25)
    assert railway.orders_for(walk("A", 11, [10, 20], next_major=day(100)))[0]["due"] == day(100)
    assert railway.orders_for(walk("A", 12, [10, 20, 30]))[0]["due"] == day(100)
    assert railway.orders_for(walk("A", 400, [10, 20, 30, 40]))[0]["due"] == day(465.25)


def test_an_order_is_scheduled_done_in_parts_and_closed(railway):
    order, _ = railway.orders_for(walk("A", 1, PAPER_FAILURES))
    ordered_sleepers = set(order["sleepers"])
    path = f"/v1/work-orders/{order['id']}"

    booking = {"scheduled_for": day(3), "crew": "North", "time": day(2)}
    scheduled = railway.post(f"{path}/schedule", booking)
    assert scheduled["status"] == "scheduled"
    assert scheduled["crew"] == "North"
    assert scheduled["due"] == day(1)
    assert scheduled["overdue"] is True

    partly_done = railway.post(f"{path}/complete", {"sleepers": [13], "time": day(3)})
    assert partly_done["status"] == "scheduled"
    assert partly_done["remaining"] == sorted(ordered_sleepers - {13})

    done = railway.post(f"{path}/complete", {"note": "in the rain"})
    assert done["status"] == "done"
    assert done["remaining"] == []
    assert done["note"] == "in the rain"
    assert done["overdue"] is False
    assert railway.get("/v1/sections/A")["failed"] == sorted(set(PAPER_FAILURES) - ordered_sleepers)
    assert "already done" in railway.post(f"{path}/cancel", {"reason": "no"}, 409)["detail"]


@pytest.mark.parametrize(
    "report_on",
    [
        lambda when: walk("A", when, [10]),
        crack,
        lambda when: dip(when, 40),
        lambda when: event("tonnage.recorded", "B", when, tonnage_mgt=700),
    ],
    ids=["sleeper", "rail", "geometry", "renewal"],
)
@pytest.mark.parametrize(("act", "status"), [("cancel", "cancelled"), ("complete", "done")])
def test_a_defect_seen_after_its_order_has_ended_is_ordered_again(
    open_railway,
    report_on,
    act,
    status,
):
    railway = open_railway(line(rule_packs=["us"], renewals=RENEWALS))
    (order,) = railway.orders_for(report_on(300))
    body = {"time": day(301)} | ({"reason": "a false alarm"} if act == "cancel" else {})
    assert railway.post(f"/v1/work-orders/{order['id']}/{act}", body)["status"] == status

    (new_order,) = railway.orders_for(report_on(302))

    assert new_order["kind"] == order["kind"]
    assert new_order["status"] == "open"


def test_work_in_the_same_second_as_its_inspection_comes_after_it(railway):
    repair = event("work.completed", "B", 5, kind="repair-rail", rail="left", element=3)
    railway.send(repair | {"id": "a"})  # By its id alone, it would come before the inspection.
    assert [order["status"] for order in railway.orders_for(crack(5))] == ["done"]


def test_a_renewal_closes_everything_and_starts_the_tonnage_again(open_railway):
    railway = open_railway(line(renewals=RENEWALS))
    (cracked,) = railway.orders_for(crack(1))
    assert railway.orders_for(event("tonnage.recorded", "B", 2, added_mgt=300)) == []
    (renewal,) = railway.orders_for(event("tonnage.recorded", "B", 3, added_mgt=50))
    # B began with 300 MGT, so it has now carried 650, and its reliability falls in a straight line.
    assert renewal["risk"]["before"] == pytest.approx(1 - (0.9975 - 2.3e-4 * 650))
    ranking = [(row["section"], row["class"]) for row in railway.all("/v1/ranking", limit=1)]
    assert ranking == [("B", "urgent"), ("A", "reliable")]

    railway.send(event("work.completed", "B", 4, work_order=renewal["id"]))
    assert railway.order(cracked)["status"] == "superseded"
    assert railway.order(renewal)["status"] == "done"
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
    near = railway.orders_for(crack(300, element=2, rail="right"))[0]
    far = railway.orders_for(crack(300, element=19, rail="right"))[0]

    # Halving the section leaves sleeper 500 and the far crack beyond its end.
    railway.send(event("section.changed", "B", 301, length_km=0.18, speed_kmh=100))

    assert [concern["kind"] for concern in railway.all("/v1/concerns")] == ["unplaced", "unplaced"]
    section = railway.get("/v1/sections/B")
    assert section["sleepers"] == 270
    assert section["failed"] == [10]
    assert section["tonnage_mgt"] == 300
    assert section["rail_defects"] == 2
    assert [railway.order(order)["status"] for order in (sleepers, near, far)] == ["open"] * 3
    assert railway.order(far)["where"] == far["where"]
    assert railway.orders_for(crack(302, element=2, rail="right")) == []


def test_the_speed_on_an_open_order_follows_the_sleepers_round_it(open_railway):
    railway = open_railway(line(rule_packs=["us"], sleeper_rule="clusters-only"))
    order = railway.orders_for(walk("B", 1, [20, 21]))[0]
    assert railway.order(order)["speed_restriction"] is None
    # This leaves 11 of the 17 sleepers in 39 ft sound, and class 4 needs 12.
    railway.send(walk("B", 2, [12, 14, 16, 18, 20, 21]))
    assert railway.order(order)["speed_restriction"]["words"] == "class 3, 40 mph (passenger 60)"


def test_rail_tests_fall_due_by_days_by_tonnage_and_sooner_after_two_bad_years(open_railway):
    scenario = line(rule_packs=["us"], monitors=[]) | {"section_defaults": {"track_class": 2}}
    railway = open_railway(scenario)
    tonnes_per_short_ton = 0.90718474

    def due():
        return railway.get("/v1/sections/B")["rail_test_due"][:10]

    assert railway.get("/v1/sections/A")["rail_test_due"] is None
    railway.send(event("rail.inspected", "B", 0, findings=[], test=True))
    assert due() == day(370)[:10]

    # A test is due every 30 million tons, and twice that has passed in 200 days.
    railway.send(event("tonnage.recorded", "B", 200, added_mgt=60 * tonnes_per_short_ton))
    assert due() == day(100)[:10]

    # After two years of breaks it is due every 10 million tons, and B carries 20 MGT a year.
    for when in (200, 300, 600, 700):
        railway.send(event("rail.broken", "B", when, rail="left", element=when // 100))
    railway.send(event("rail.inspected", "B", 800, findings=[], test=True))
    assert due() == day(800 + 365.25 * 10 * tonnes_per_short_ton / 20)[:10]


def test_a_new_policy_answers_what_arrives_after_it(railway):
    (before,) = railway.orders_for(walk("A", 300, [10]))
    policies = {"all": {"sleeper_rule": "replace-all", "major_months": 12}}
    scenario = railway.get("/v1/policy")["scenario"] | {"policies": policies}
    railway.send(event("policy.adopted", None, 301, scenario=scenario))

    answer = railway.send(walk("B", 299, [30]))
    assert answer["decision"]["policy"]["name"] == "all"
    assert answer["work_orders"][0]["urgency"] == "immediate"

    # A late event replays section A, whose inspection is still answered by the earlier policy.
    railway.send(event("tonnage.recorded", "A", 1, added_mgt=0))
    assert railway.order(before)["status"] == "open"


def test_a_restart_keeps_an_adopted_policy_until_the_scenario_changes(open_railway, railway):
    scenario = {"policies": {"mine": {"rule_packs": ["uk"]}}}
    railway.send(event("policy.adopted", None, 1, scenario=scenario))

    with_same_scenario = open_railway(LINE, railway.place)
    assert with_same_scenario.get("/v1/policy")["name"] == "mine"
    assert "stays 'mine'" in " ".join(with_same_scenario.notes)

    with_new_scenario = open_railway(line(safety=0.5), railway.place)
    live_policies = with_new_scenario.get("/v1/policy")["scenario"]["policies"]
    assert live_policies["p"]["safety"] == 0.5
    assert len(railway.all("/v1/events", type="permway.section.registered")) == 2
