"""Restrictions: how they are imposed, tightened, eased and lifted."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import permway
from permway.decision.sleeper_limits import short_stretches
from permway.scenario.policies import decision_policy
from permway.track.layout import Section
from permway_service.intake import housekeeping
from tests.support.live import day, event, walk
from tests.support.safety import (
    MAIN_LINE,
    NO_PACK,
    TODAY,
    adoption,
    broken,
    complete,
    concern_words,
    cracked,
    mph_at,
    open_defects,
    out_of_level,
)
from tests.support.substructure import SUBSTRUCTURE_RESULT


def only(railway, collection, **query):
    """Return the one item that a collection of the API holds."""
    (item,) = railway.all(f"/v1/{collection}", **query)
    return item


def act(railway, collection, verb, status=200, **body):
    """Do something to the one item in a collection, and return the answer."""
    item = only(railway, collection)
    return railway.post(f"/v1/{collection}/{item['id']}/{verb}", body, status)


def messages(railway):
    """Return what has been queued for webhooks."""
    return [delivery["message"] for delivery in railway.all("/v1/deliveries")]


def test_a_defect_keeps_its_place_size_and_kind_as_reported(railway):
    sent = cracked(10.5003, head_percent=30, kind="detail fracture")
    (order,) = railway.orders_for(sent)

    defect = railway.get(f"/v1/defects/{order['defects'][0]}")
    assert (defect["kind"], defect["head_percent"]) == ("crack", 30)
    assert defect["work_order"] == order["id"]
    as_reported = sent["data"]["findings"][0] | {"event": sent["id"]}
    assert defect["reports"][0].items() >= as_reported.items()
    assert only(railway, "restrictions")["defects"] == [defect["id"]]


def test_a_defect_sized_by_length_is_no_milder_than_one_of_unknown_size(railway):
    answer = railway.send(cracked(10.5, TODAY, length_mm=50, kind="vertical split head"))
    assert (answer["work_orders"][0]["due"], mph_at(railway, 10.5)) == (day(TODAY + 7), 30)
    assert "transverse defect of unknown size" in " ".join(answer["decision"]["notes"])


@pytest.mark.parametrize(("track_class", "before"), [(4, 30), (2, None)])
def test_a_passed_deadline_tightens_it_and_that_is_logged_and_announced(
    railway,
    clock,
    track_class,
    before,
):
    railway.post("/v1/webhooks", {"url": "http://127.0.0.1:9/"}, 201)
    railway.send(event("section.changed", "S", TODAY - 1, track_class=track_class))
    (order,) = railway.orders_for(cracked(10.5, TODAY))  # the pack allows it 7 days

    clock.set(TODAY + 6.99)
    housekeeping.catch_up(railway.ingestor.writer)
    assert mph_at(railway, 10.5) == before
    messages_before = len(messages(railway))

    clock.set(TODAY + 7.01)
    assert mph_at(railway, 10.5) == 10  # though nothing has run
    restricted_orders = railway.all("/v1/work-orders", restricted=True)
    assert restricted_orders[0]["speed_restriction"]["words"] == "10 mph"

    for _ in range(2):
        housekeeping.catch_up(railway.ingestor.writer)
    new_messages = messages(railway)[messages_before:]
    assert [message["data"]["words"] for message in new_messages] == ["10 mph"]
    review = only(railway, "events", type="permway.section.reviewed")
    assert review["data"] == {"deadline_passed": True}
    assert railway.order(order)["speed_restriction"]["words"] == "10 mph"


@pytest.mark.parametrize("report", [cracked(10.5), cracked(10.5, head_percent=70), broken(10.5)])
def test_joint_bars_ease_it_until_the_rail_is_mended(railway, clock, report):
    (order,) = railway.orders_for(report)
    eased = act(railway.acting_as("reporter"), "defects", "ease")
    assert eased["temporary_repair"]["repair"] == "joint bars"

    clock.set(TODAY + 30)
    railway.send(event("section.changed", "S", TODAY + 30, track_class=5))
    assert mph_at(railway, 10.5) == 50
    assert railway.order(order)["speed_restriction"]["words"] == "50 mph"

    complete(railway, order)
    assert only(railway, "restrictions", status="any")["status"] == "ended"


@pytest.mark.parametrize("relief", ["ease", "lift"])
@pytest.mark.parametrize("when", [TODAY + 1, TODAY - 0.5], ids=["later", "reported late"])
def test_growth_brings_back_a_restriction_that_was_eased_or_lifted(railway, clock, relief, when):
    railway.send(cracked(10.5, TODAY - 1))
    if relief == "ease":
        act(railway, "defects", "ease")
    else:
        lifted = act(railway, "restrictions", "lift", reason="a weld, not a crack")
        assert lifted["status"] == "lifted"
    clock.set(TODAY + 1)

    railway.send(cracked(10.5, TODAY + 0.9))  # no larger than before
    assert mph_at(railway, 10.5) == (50 if relief == "ease" else None)

    railway.send(cracked(10.5, when, head_percent=70))
    assert mph_at(railway, 10.5) == 10
    assert concern_words(railway)


def test_only_a_planner_lifts_or_chooses_a_speed_and_a_reason_is_needed(open_railway, clock):
    railway = open_railway(NO_PACK)
    reporter = railway.acting_as("reporter")
    railway.send(broken(10.5))
    act(reporter, "restrictions", "lift", 403, reason="it looks fine")
    act(reporter, "defects", "ease", 403, speed_kmh=80)
    act(reporter, "defects", "close", 403, outcome="in-error")
    assert "have a planner give one" in act(reporter, "defects", "ease", 422)["detail"]
    assert "reason" in act(railway, "restrictions", "lift", 422, reason=" ")["detail"]
    act(railway, "defects", "ease", repair="clamp", speed_kmh=8)
    assert (mph_at(railway, 10.5), len(open_defects(railway))) == (5, 1)


def test_one_that_is_imposed_by_hand_outlasts_all_but_its_lifting(railway):
    railway.post("/v1/webhooks", {"url": "http://127.0.0.1:9/"}, 201)
    request = {
        "section": "S",
        "from_km": 11.2,
        "to_km": 10.8,
        "speed_kmh": 32,
        "reason": "a slip in the cutting",
    }
    imposed = railway.post("/v1/restrictions", request, 201)
    assert (imposed["from_km"], imposed["to_km"], imposed["cause"]) == (10.8, 11.2, "planner")

    railway.send(event("work.completed", "S", TODAY + 0.5, kind="renew-section"))
    assert mph_at(railway, 11) == 20

    lifted = act(railway, "restrictions", "lift", reason="made good")
    assert lifted["lifted"]["reason"] == "made good"
    assert mph_at(railway, 11) is None
    announced = [message["type"] for message in messages(railway)]
    assert announced == ["permway.restriction.imposed", "permway.restriction.changed"]
    event_types = [logged["type"] for logged in railway.all("/v1/events")]
    about_restrictions = [name for name in event_types if "restriction" in name]
    assert about_restrictions == ["permway.restriction.imposed", "permway.restriction.lifted"]

    for slip, field in (
        ({"to_km": 13}, "to_km"),
        ({"section": "T"}, "section"),
        ({"to_km": None}, "from_km and to_km"),
    ):
        assert field in railway.post("/v1/restrictions", request | slip, 422)["detail"]


def test_a_new_pack_judges_what_is_already_open(open_railway, clock):
    railway = open_railway(NO_PACK)
    railway.send_all([cracked(10.5), out_of_level(11), walk("S", TODAY, list(range(2000, 2020)))])
    unjudged = railway.all("/v1/defects", judged=False)
    assert [defect["asset"] for defect in unjudged] == ["rail", "geometry"]

    railway.send(adoption(railway, ["us"]))

    assert [mph_at(railway, km) for km in (10.5, 11, 11.34)] == [30, 40, 0]
    assert railway.all("/v1/defects", judged=False) == []
    assert len(railway.all("/v1/work-orders", kind="correct-geometry")) == 1


def test_a_higher_class_orders_what_was_within_its_limit_and_a_lower_one_lifts_nothing(railway):
    assert railway.orders_for(out_of_level(11, size_mm=28, track_class=4)) == []
    (order,) = railway.orders_for(event("section.changed", "S", TODAY + 0.3, track_class=5))
    assert mph_at(railway, 11) == 60
    railway.send(event("section.changed", "S", TODAY + 0.4, track_class=1))
    assert (mph_at(railway, 11), railway.order(order)["status"]) == (60, "open")


def test_without_its_pack_a_sleeper_restriction_lasts_until_every_sleeper_is_dealt_with(railway):
    railway.send(walk("S", TODAY, list(range(10, 30))))
    railway.send(adoption(railway, []))

    railway.send(event("work.completed", "S", TODAY + 0.2, kind="replace-sleepers", sleepers=[10]))
    assert mph_at(railway, 10.012) == 0

    act(railway, "defects", "close", outcome="not-found", sleepers=list(range(11, 29)))
    assert only(railway, "defects")["sleepers"] == [29]
    assert only(railway, "restrictions")["speed_kmh"] == 0

    act(railway, "defects", "close", outcome="mended")
    assert railway.all("/v1/restrictions") == []
    assert railway.all("/v1/work-orders", status="unfinished") == []


def test_track_that_no_class_covers_is_shown_as_not_judged(railway):
    railway.send_all(
        [out_of_level(11, size_mm=10), event("section.changed", "S", TODAY + 0.3, track_class=7)],
    )
    assert "class 7" in only(railway, "sections")["not_judged"].lower()
    railway.send(cracked(10.5, TODAY + 0.4))
    assert [defect["judged"] for defect in railway.all("/v1/defects")] == [False, False]
    assert mph_at(railway, 10.5) == 30


def test_the_substructures_restriction_outlasts_its_order(railway):
    (order,) = railway.orders_for(
        event("section.changed", "S", TODAY, substructure=SUBSTRUCTURE_RESULT),
    )
    railway.post(f"/v1/work-orders/{order['id']}/cancel", {"reason": "no money"})
    assert (only(railway, "restrictions")["cause"], mph_at(railway, 11)) == ("substructure", 50)

    work = {"kind": "improve-substructure", "failure_probability": 0.001}
    railway.send(event("work.completed", "S", TODAY + 0.5, **work))
    assert mph_at(railway, 11) is None


def test_a_refused_report_is_shown_until_someone_has_looked(railway):
    lost = broken(99)
    for _ in range(2):
        railway.send(lost, 422)
    assert json.loads(only(railway, "concerns")["detail"]["event"]) == lost
    act(railway.acting_as("reporter"), "concerns", "acknowledge", 403)
    assert act(railway, "concerns", "acknowledge", note="rang the driver")["closed_by"] == "admin"
    assert railway.all("/v1/concerns") == []


_SPEC = permway.load_scenario(MAIN_LINE).spec


@given(st.sets(st.integers(1, 60), max_size=45), st.integers(1, 5))
def test_short_stretches_cover_just_the_windows_that_miss_their_class(failed, track_class):
    section = Section("A", 60 / 1600, 60, track_class=track_class)
    policy = decision_policy(_SPEC, _SPEC.policies["p"])

    stretches = short_stretches(policy, section, np.array(sorted(failed), np.int64))

    # Try every window of 39 ft, which holds 19 sleepers.
    sound_needed = [5, 8, 8, 12, 12][track_class - 1]
    in_short_windows = set()
    for first in range(-18, 61):
        failed_in_window = failed & set(range(first, first + 19))
        if 19 - len(failed_in_window) < sound_needed:
            in_short_windows |= failed_in_window
    in_stretches = set()
    for stretch in stretches:
        in_stretches |= failed & set(range(stretch.first, stretch.last + 1))
    assert in_stretches == in_short_windows
