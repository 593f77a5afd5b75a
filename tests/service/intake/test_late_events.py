"""Late, repeated, corrected and withdrawn events."""

import random

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import permway
from permway_service.intake.rebuilding import verify_copy
from permway_service.store import snapshots
from tests.support.live import (
    PAPER_FAILURES,
    RENEWALS,
    correction,
    crack,
    day,
    dip,
    event,
    line,
    walk,
    withdrawal,
)
from tests.support.scenarios import TIGHT_LIMITS, full_scenario

SCENARIO = line(rule_packs=["us"], renewals=RENEWALS)

# These are few and coarse, so that events often fall on the same day or at the same place.
days = st.integers(-3, 12).map(lambda step: step * 40)
sleeper_lists = st.lists(st.integers(1, 14), max_size=6)
elements = st.integers(1, 2)


def work_done(when, **data):
    return event("work.completed", "B", when, **data)


any_event = st.one_of(
    st.builds(walk, st.just("B"), days, sleeper_lists, campaign=st.booleans()),
    st.builds(
        walk,
        st.just("B"),
        days,
        sleeper_lists,
        last=st.just(14),
        age_years=st.integers(0, 30),
    ),
    st.builds(crack, days, st.sampled_from(["x1", "x2", "broken"]), elements),
    st.builds(crack, days, st.none(), elements, head_percent=st.sampled_from([10, 70])),
    st.builds(dip, days, st.sampled_from([10, 35, 60]), st.sampled_from([0.1, 0.108, 0.116])),
    st.builds(
        event,
        st.just("tonnage.recorded"),
        st.just("B"),
        days,
        added_mgt=st.sampled_from([5, 200]),
    ),
    st.builds(
        event,
        st.just("defects.counted"),
        st.just("B"),
        days,
        failed_sleepers=st.integers(0, 100),
    ),
    st.builds(
        event,
        st.just("section.changed"),
        st.just("B"),
        days.map(abs),
        annual_mgt=st.integers(4, 60),
    ),
    st.builds(
        event,
        st.just("section.registered"),
        st.just("B"),
        days,
        length_km=st.just(0.36),
        sleepers=st.just(540),
        sleeper_age_years=st.integers(0, 9),
    ),
    st.builds(
        work_done,
        days,
        kind=st.just("replace-sleepers"),
        sleepers=sleeper_lists.filter(bool),
    ),
    st.builds(work_done, days, kind=st.just("repair-rail"), rail=st.just("left"), element=elements),
    st.builds(
        work_done,
        days,
        kind=st.just("correct-geometry"),
        measure=st.just("crosslevel"),
        distance_km=st.just(0.1),
    ),
    st.builds(work_done, days.map(abs), kind=st.just("renew-section")),
)


@pytest.fixture
def many_snapshots(monkeypatch):
    """Take snapshots so often that even a short history is replayed from one."""
    monkeypatch.setattr(snapshots, "SNAPSHOT_EVERY", 3)


def deliver(railway, events):
    """Send the events, and then send again any amendment that came before its target."""
    answers = railway.send(events, None)["items"]
    early = [sent for sent, answer in zip(events, answers, strict=True) if answer["status"] > 201]
    assert all(sent["type"].startswith("permway.event.") for sent in early), answers
    railway.send(early, 200)


def in_order(events):
    return sorted(events, key=lambda sent: sent["time"])


def renewals_last(events):
    """Order of arrival is meant to matter here: a defect reported after a renewal stays open."""
    return sorted(events, key=lambda sent: sent["data"].get("kind") == "renew-section")


@pytest.mark.parametrize(("break_arrives_first", "left_open"), [(True, 0), (False, 1)])
def test_a_renewal_closes_an_earlier_break_only_if_that_was_known(
    open_railway,
    break_arrives_first,
    left_open,
):
    railway = open_railway(SCENARIO)
    events = [crack(40, "broken", 1), work_done(80, kind="renew-section")]
    deliver(railway, events if break_arrives_first else events[::-1])
    assert railway.get("/v1/sections/B")["rail_defects"] == left_open


def with_slips(events, rng):
    """Return the events with mistakes in some, and the amendments that put each mistake right."""
    never_misdated = ("permway.section.changed", "permway.work.completed")
    sent = []
    for true_event in events:
        slip = rng.choice(["none", "none", "time", "data", "extra"])
        if slip == "time" and true_event["type"] not in never_misdated:
            misdated = true_event | {"time": day(rng.randrange(-200, 700))}
            sent += [misdated, correction(true_event, time=true_event["time"])]
        elif slip == "data" and "failed" in true_event["data"]:
            sent += [
                true_event | {"data": {"failed": [1, 2, 3]}},
                withdrawal(true_event, 800),
                correction(true_event, data=true_event["data"]),
            ]
        elif slip == "extra":
            mistake = crack(rng.randrange(500), "x2", 1)
            sent += [true_event, mistake, withdrawal(mistake)]
        else:
            sent.append(true_event)
    return sent


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(any_event, min_size=4, max_size=20), st.randoms(use_true_random=False))
def test_shuffled_repeated_and_amended_events_give_the_state_of_orderly_ones(
    open_railway,
    many_snapshots,
    events,
    rng,
):
    orderly = open_railway(SCENARIO)
    muddled = open_railway(SCENARIO)
    sent = with_slips(events, rng)
    repeats = rng.sample(sent, len(sent) // 3)
    sent += repeats
    rng.shuffle(sent)

    deliver(orderly, renewals_last(in_order(events)))
    deliver(muddled, renewals_last(sent))

    assert muddled.present() == orderly.present()


def test_a_shuffled_simulation_ends_in_the_same_state(open_railway, new_database, many_snapshots):
    scenario = full_scenario(limits=TIGHT_LIMITS) | {"years": 3}
    events = []
    permway.simulate(scenario, on_event=events.append)
    # Send every event twice, each time about 15 places from where it belongs.
    rng = random.Random(1)
    twice = events * 2
    places = [index + rng.gauss(0, 15) for index in range(len(twice))]
    shuffled = [twice[index] for index in sorted(range(len(twice)), key=places.__getitem__)]
    orderly = open_railway(scenario)
    muddled = open_railway(scenario, new_database())

    orderly.send_all(events)
    muddled.send_all(shuffled)

    assert muddled.present() == orderly.present()
    assert any(decision["status"] == "superseded" for decision in muddled.all("/v1/decisions"))
    assert verify_copy(muddled.database)["sound"]


def test_a_late_event_supersedes_what_was_issued_and_that_stays_on_record(stored_railway):
    railway = stored_railway
    later_report = crack(50)

    first_answer = railway.send(later_report)
    second_answer = railway.send(crack(10))

    # The policy allows 90 days for a small crack, from when it was first seen.
    (issued,) = first_answer["work_orders"]
    (replacement,) = second_answer["work_orders"]
    assert issued["due"] == day(140)
    assert replacement["due"] == day(100)
    assert second_answer["decision"]["supersedes"] == {
        "decisions": [first_answer["decision"]["id"]],
        "work_orders": [issued["id"]],
    }
    assert [order["status"] for order in railway.all("/v1/work-orders")] == ["superseded", "open"]

    old, new = railway.all("/v1/decisions", source="tests", event=later_report["id"])
    assert old == first_answer["decision"] | {"status": "superseded", "superseded_by": new["id"]}
    assert new["status"] == "current"
    assert new["work_orders"] == []
    assert railway.send(later_report, 200) == first_answer

    dossier = railway.get(f"/v1/decisions/{old['id']}")
    assert dossier["event"] == later_report
    assert dossier["work_orders"] == [issued]
    assert dossier["policy"]["policies"]["p"]["monitors"][0]["repair_x1_days"] == 90
    assert old["model_version"] == permway.__version__


def test_a_late_event_that_changes_nothing_supersedes_nothing(railway):
    railway.send(walk("A", 100, PAPER_FAILURES))
    answer = railway.send(crack(5, element=1, subject="A"))
    assert answer["decision"]["supersedes"] == {"decisions": [], "work_orders": []}


def test_work_done_by_an_orders_id_still_counts_when_a_late_event_replaces_the_order(railway):
    (order,) = railway.orders_for(crack(50))
    railway.send(work_done(60, work_order=order["id"]))
    assert [order["status"] for order in railway.orders_for(crack(10))] == ["done"]
    assert railway.get("/v1/sections/B")["rail_defects"] == 0


def test_a_withdrawn_event_can_be_reinstated_or_sent_anew(stored_railway):
    railway = stored_railway
    report = crack(5)
    (order,) = railway.orders_for(report)
    railway.send(withdrawal(report, 6))
    assert railway.order(order)["status"] == "superseded"

    # The correction is the sixth entry in the log, and revises the decision on the report.
    reinstated = railway.orders_for(correction(report, 7, time=report["time"]))
    assert reinstated == [order | {"decision": "6.1"}]

    railway.send(withdrawal(report, 8))
    (reissued,) = railway.orders_for(report | {"id": "anew"})
    assert reissued["id"] == order["id"]
    assert [order["status"] for order in railway.all("/v1/work-orders")] == ["open"]


def test_an_amendment_that_would_spoil_the_history_changes_nothing(stored_railway):
    railway = stored_railway
    section_data = {"length_km": 0.1, "sleepers": 100, "sleeper_age_years": 3}
    registration = event("section.registered", "C", 0, **section_data)
    inspection = walk("C", 10, [99])
    railway.send_all([registration, inspection])
    state_before = railway.present()
    log_before = railway.all("/v1/events")
    amendment_by_refusal = {
        "does not fit the event": correction(registration, data=section_data | {"sleepers": 50}),
        "only registration": withdrawal(registration),
        "data.data.failed has sleeper 101": correction(inspection, data={"failed": [101]}),
        "data.data.failled is not a known key": correction(inspection, data={"failled": [1]}),
        "subject must be 'C'": withdrawal(inspection) | {"subject": "A"},
        "send that one first": withdrawal(walk("C", 1, [])),
    }

    answers = railway.send(list(amendment_by_refusal.values()), 207)["items"]

    for refusal, answer in zip(amendment_by_refusal, answers, strict=True):
        assert refusal in answer["problem"]["detail"]
    assert railway.present() == state_before
    assert railway.all("/v1/events") == log_before

    # Once its events are withdrawn, the registration can be withdrawn too.
    railway.send_all([withdrawal(inspection), withdrawal(registration)])
    railway.get("/v1/sections/C", 404)
