"""Each way in which the first release lost, moved or never issued a safety order."""

import pytest

from permway.live.clock import parse_timestamp
from permway_service.scheduling import scenarios, worker
from permway_service.store import log
from tests.support.live import SMALL_STUDY, correction, day, event, walk, withdrawal
from tests.support.safety import (
    IN_2062,
    NO_PACK,
    TODAY,
    TRACK,
    adoption,
    break_table,
    broken,
    complete,
    concern_words,
    cracked,
    date,
    mph_at,
    open_defects,
    open_orders,
    out_of_level,
)

BREAK = "mend-broken-rail"


def assert_stopped_at(railway, km, section="S"):
    """Check that there is an open break at a chainage, with an order, and that no train passes."""
    assert ("break", section, km) in open_defects(railway)
    assert (BREAK, section, km) in open_orders(railway)
    assert mph_at(railway, km) == 0


@pytest.mark.parametrize("first", [cracked, broken])
def test_1_a_break_dated_today_is_not_closed_by_this_mornings_work(railway, first):
    (order,) = railway.orders_for(first(10.5, TODAY - 2))
    complete(railway, order)
    (new,) = railway.upload(break_table(10.5))["work_orders"]
    assert (new["status"], railway.order(order)["status"]) == ("open", "done")
    assert_stopped_at(railway, 10.5)
    assert "before or after the work" in concern_words(railway)
    assert complete(railway, new)["status"] == "done"
    assert (open_defects(railway), mph_at(railway, 10.5), concern_words(railway)) == ([], None, "")


@pytest.mark.parametrize(
    ("first", "nothing_found"),
    [(cracked, True), (cracked, False), (broken, True), (broken, False)],
)
def test_2_a_late_break_is_not_closed_by_work_that_did_not_know_of_it(
    railway,
    first,
    nothing_found,
):
    (order,) = railway.orders_for(first(10.5, TODAY - 5))
    complete(railway, order, nothing_found=nothing_found)
    railway.send(broken(10.5, TODAY - 2))
    assert_stopped_at(railway, 10.5)
    assert "is not covered by the work" in concern_words(railway)


@pytest.mark.parametrize("ahead", ["this month's tonnage", "tonnage", "survey", "change"])
def test_3_nothing_dated_ahead_moves_a_completion_into_the_future(railway, ahead):
    (order,) = railway.orders_for(cracked(10.5, TODAY - 1))
    if ahead == "this month's tonnage":
        railway.upload(f"line,from_km,to_km,month,mgt\nM,10,12,{date(TODAY)[:7]},2\n")
        assert railway.get("/v1/sections/S")["tonnage_mgt"] == 102
    else:
        events = {
            "tonnage": event("tonnage.recorded", "S", IN_2062, added_mgt=2),
            "survey": walk("S", IN_2062, []),
            "change": event("section.changed", "S", IN_2062, track_class=1),
        }
        railway.send(events[ahead])
        section = railway.get("/v1/sections/S")
        assert (section["tonnage_mgt"], section["register"]["track_class"]) == (100, 4)
        assert railway.all("/v1/concerns")[0]["kind"] == "dated-ahead"
    assert complete(railway, order)["closed"] == day(TODAY + 0.5)
    railway.send(broken(10.5, TODAY + 0.5))
    assert_stopped_at(railway, 10.5)


def test_4_a_survey_dated_2062_puts_off_no_inspection_and_no_forecast(railway):
    due = railway.get("/v1/sections/S")["inspection_due"]
    (order,) = railway.orders_for(walk("S", IN_2062, [7], next_major=day(IN_2062 + 100)))
    assert (order["issued"], order["due"]) == (day(TODAY + 0.5), day(365.25))
    assert railway.get("/v1/sections/S")["inspection_due"] == due

    railway.send(event("tonnage.recorded", "S", IN_2062, added_mgt=500))
    railway.store(SMALL_STUDY)
    with railway.database.reading() as connection:
        stored = scenarios.find(connection, "small")
        position = log.head(connection).position
    now = parse_timestamp(day(TODAY + 0.5))
    job = worker.Job(str(railway.place), stored, position, now, None)
    forecast, _, as_of = worker._from_live_track(job, position)
    assert as_of == now
    # The registered 100 MGT, and 10 MGT a year for the 100.5 days since.
    assert forecast.spec.sections[0].tonnage_mgt == pytest.approx(100 + 10 * 100.5 / 365.25)


def test_5_breaks_keep_their_places_when_a_sections_start_moves(railway):
    west, east = (railway.orders_for(broken(km))[0] for km in (10.5, 11.5))
    railway.send(event("section.changed", "S", TODAY + 0.3, from_km=11, to_km=12))
    assert_stopped_at(railway, 10.5)
    assert "no longer covers the break" in concern_words(railway)
    railway.send(event("section.registered", "West", TODAY + 0.3, from_km=10, to_km=11, **TRACK))
    assert len(railway.orders_for(broken(11.49, TODAY + 0.4))) == 1
    for km, section in ((10.5, "West"), (11.49, "S"), (11.5, "S")):
        assert_stopped_at(railway, km, section)
    assert [railway.order(order)["status"] for order in (west, east)] == ["open", "open"]
    assert concern_words(railway) == ""
    complete(railway, west)
    assert open_defects(railway) == [("break", "S", 11.49), ("break", "S", 11.5)]


@pytest.mark.parametrize("kind", ["section.changed", "section.rechained"])
@pytest.mark.parametrize("dated", [TODAY, TODAY - 3])
def test_6_a_report_is_read_in_the_chainage_of_its_arrival(railway, kind, dated):
    railway.send(event(kind, "S", TODAY + 0.4, from_km=10.4, to_km=12.4))
    railway.upload(break_table(11.0, dated))
    assert_stopped_at(railway, 11.0)
    if kind == "section.rechained":
        assert "would now be at km 11.400" in concern_words(railway)
        assert mph_at(railway, 11.4) == 0


@pytest.mark.parametrize("by_table", [False, True])
def test_7_a_true_length_may_differ_from_the_span(railway, by_table):
    railway.send(event("section.changed", "S", TODAY - 1, length_km=1.5))
    if by_table:
        (order,) = railway.upload(break_table(11.9))["work_orders"]
    else:
        (order,) = railway.orders_for(broken(11.9))
    assert_stopped_at(railway, 11.9)
    assert order["where"]["from_m"] == 1425  # 1.9 / 2 of the way along 1,500 m

    last_sleeper = 2250  # 1.5 km at 1,500 a km
    (order,) = railway.orders_for(walk("S", TODAY + 0.4, [last_sleeper]))
    assert order["where"]["from_km"] == pytest.approx(12, abs=0.001)


@pytest.mark.parametrize("first_day", [TODAY - 1, TODAY])
@pytest.mark.parametrize("swapped", [False, True])
def test_8_silence_in_a_later_list_lifts_nothing(railway, first_day, swapped):
    long_run = "".join(f"S,{number},{date(first_day)}\n" for number in range(100, 120))
    one_elsewhere = f"S,3000,{date(TODAY)}\n"
    tables = [one_elsewhere, long_run] if swapped else [long_run, one_elsewhere]
    for rows in tables:
        railway.upload(f"section,sleeper,date\n{rows}", failed_only=True)
    railway.send(walk("S", TODAY + 0.4, []))

    assert mph_at(railway, 10.07) == 0
    assert railway.get("/v1/sections/S")["failed"] == [*range(100, 120), 3000]
    urgent = railway.all("/v1/work-orders", status="unfinished", urgency="immediate")
    assert {order["speed_restriction"]["speed_kmh"] for order in urgent} == {0}

    for order in urgent:
        complete(railway, order)
    assert mph_at(railway, 10.07) is None


@pytest.mark.parametrize(
    "sizes",
    [
        [{"state": "ok", "head_percent": 80}],
        [{"state": "x2", "head_percent": 10}, {"state": "x1", "head_percent": 70}],
        [{"state": "x1", "head_percent": 70}, {"state": "x2", "head_percent": 10}],
    ],
)
@pytest.mark.parametrize("place", [{"chainage_km": 10.5}, {"element": 28}])
def test_9_of_two_sizes_the_worse_holds(railway, sizes, place):
    findings = [{"rail": "left"} | place | size for size in sizes]
    (order,) = railway.orders_for(
        event("rail.inspected", "S", TODAY, monitor="car", findings=findings),
    )
    assert (order["urgency"], order["speed_restriction"]["words"]) == ("immediate", "10 mph")
    assert mph_at(railway, 10.5) == 10
    assert "Confirm it" in concern_words(railway)


@pytest.mark.parametrize("together", [False, True])
def test_10_two_breaks_in_one_element_are_two_defects(railway, together):
    places_km = (10.488, 10.503)
    if together:
        findings = [{"rail": "left", "chainage_km": km, "state": "broken"} for km in places_km]
        first, second = railway.orders_for(event("rail.inspected", "S", TODAY, findings=findings))
    else:
        first, second = (railway.orders_for(broken(km))[0] for km in places_km)
    assert first["element"] == second["element"]
    defect_ids = [defect["id"] for defect in railway.all("/v1/defects")]
    assert [first["defects"], second["defects"]] == [[defect_id] for defect_id in defect_ids]

    only_the_element = {"rail": "left", "element": first["element"]}
    railway.send(event("work.completed", "S", TODAY + 0.3, kind=BREAK, **only_the_element))
    assert "not clearly on it" in concern_words(railway)

    complete(railway, first)
    assert open_defects(railway) == [("break", "S", 10.503)]
    assert (mph_at(railway, 10.488), mph_at(railway, 10.503)) == (None, 0)


def test_11_a_break_is_restricted_with_no_pack(open_railway, clock):
    railway = open_railway(NO_PACK)
    answer = railway.send(broken(10.5))
    assert answer["work_orders"][0]["speed_restriction"]["speed_kmh"] == 0
    assert answer["restrictions"][0]["speed_kmh"] == 0
    assert_stopped_at(railway, 10.5)


def test_11_a_raised_class_restricts_a_known_defect(railway):
    railway.send(event("section.changed", "S", TODAY - 1, track_class=2))
    (order,) = railway.orders_for(cracked(10.5))
    assert mph_at(railway, 10.5) is None
    railway.send(event("section.changed", "S", TODAY + 0.3, track_class=5))
    assert mph_at(railway, 10.5) == 30
    railway.send(cracked(10.5, TODAY + 0.4))
    assert railway.order(order)["speed_restriction"]["words"] == "30 mph"


def test_12_a_reporter_cannot_record_a_renewal_that_nobody_ordered(railway):
    reporter = railway.acting_as("reporter")
    railway.send(broken(10.5))
    renewal = event("work.completed", "S", TODAY + 0.3, kind="renew-section")
    assert "nobody ordered" in reporter.send(renewal, 403)["detail"]

    # Nor can other work be corrected into a renewal.
    grinding = event("work.completed", "S", TODAY + 0.3, kind="grind-rails")
    reporter.send(grinding)
    reporter.send(correction(grinding, TODAY + 0.4, data=renewal["data"]), 403)
    assert_stopped_at(railway, 10.5)

    railway.acting_as("planner").send(renewal)
    assert (open_defects(railway), mph_at(railway, 10.5)) == ([], None)


@pytest.mark.parametrize(
    ("report", "km", "mph"),
    [
        (broken(10.5), 10.5, 0),
        (out_of_level(10.5), 10.5, 40),
        (walk("S", TODAY, list(range(10, 30))), 10.01, 0),
    ],
    ids=["rail", "geometry", "sleepers"],
)
def test_13_a_cancelled_order_lifts_nothing(railway, report, km, mph):
    for order in railway.orders_for(report):
        railway.post(f"/v1/work-orders/{order['id']}/cancel", {"reason": "no materials"})
    assert (len(open_defects(railway)), open_orders(railway), mph_at(railway, km)) == (1, [], mph)
    assert "has no order" in concern_words(railway, kind="no-order")
    railway.post(f"/v1/defects/{railway.all('/v1/defects')[0]['id']}/close", {"outcome": "mended"})
    assert (mph_at(railway, km), concern_words(railway)) == (None, "")


def test_14_a_policy_without_the_pack_is_warned_of_and_voids_nothing(railway):
    measured = out_of_level(10.5, TODAY - 1)
    (order,) = railway.orders_for(measured)
    assert "lacks the rule pack" in railway.send(adoption(railway, []))["decision"]["notes"][0]
    assert "lacks the rule pack" in concern_words(railway)

    an_hour_later = day(TODAY - 1 + 1 / 24)
    (again,) = railway.orders_for(correction(measured, TODAY + 0.3, time=an_hour_later))
    assert (again["status"], again["speed_restriction"]) == ("open", order["speed_restriction"])
    assert mph_at(railway, 10.5) == 40


@pytest.mark.parametrize("whole", [True, False], ids=["the upload", "its event"])
def test_15_an_upload_that_was_withdrawn_can_be_sent_again(railway, whole):
    for _ in range(2):
        upload = railway.upload(break_table(10.5))
        assert upload["events"] == {"new": 1, "repeated": 0}
        assert_stopped_at(railway, 10.5)
        if whole:
            railway.post(f"/v1/uploads/{upload['id']}/withdraw", {"reason": "the wrong file"})
        else:
            sent = railway.all("/v1/events", type="permway.rail.inspected")[-1]
            taken_back = withdrawal(sent, TODAY)
            railway.send(taken_back | {"data": taken_back["data"] | {"source": sent["source"]}})
        assert (open_defects(railway), mph_at(railway, 10.5)) == ([], None)


@pytest.mark.parametrize("ages", ["sleeper_age_years\n5", "sleepers laid\n2015-01-01"])
def test_16_an_unchanged_register_resets_nothing(railway, clock, ages):
    heading, age = ages.split("\n")
    register = (
        f"section,line,from_km,to_km,tonnage_mgt,sleepers_per_km,{heading}\n"
        f"T,N,0,1,100,1500,{age}\n"
    )
    railway.upload(register)
    clock.set(TODAY + 30)
    railway.send(event("tonnage.recorded", "T", TODAY + 20, added_mgt=7))
    railway.send(event("work.completed", "T", TODAY + 30, kind="replace-sleepers", sleepers=[5]))

    clock.set(TODAY + 31)
    assert railway.upload(register)["conflicts"] == []

    assert railway.get("/v1/sections/T")["tonnage_mgt"] == 107
    youngest, _ = railway.send(walk("T", TODAY + 31.0001, []))["decision"]["inputs"]["age_years"]
    assert youngest == pytest.approx(1 / 365.25, rel=0.01)  # sleeper 5, laid yesterday


def test_17_a_new_name_over_an_old_section_is_refused_and_it_can_be_renamed(railway):
    overlapping = event("section.registered", "New", TODAY, from_km=10, to_km=12, **TRACK)
    refusal = railway.send(overlapping, 409)
    assert "'S' and 'New' would overlap from km 10 to 12" in refusal["detail"]
    refusal = railway.upload("section,line,from_km,to_km\nNew,M,11,13\n", 409)
    assert "would overlap" in refusal["detail"]

    railway.upload(break_table(10.5))
    railway.send(event("section.renamed", "S", TODAY + 0.4, to="New"))
    assert_stopped_at(railway, 10.5, "New")

    railway.send(event("section.retired", "New", TODAY + 0.4, reason="relaid on a new alignment"))
    assert railway.all("/v1/sections") == []
    assert railway.all("/v1/ranking") == []
    assert railway.all("/v1/overdue", limit=5)[1:] == []  # the break's order alone is overdue

    railway.send(event("section.registered", "Newer", TODAY + 0.4, from_km=10, to_km=12, **TRACK))
    assert_stopped_at(railway, 10.5, "Newer")
