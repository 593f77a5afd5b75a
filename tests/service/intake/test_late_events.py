"""Late, repeated, corrected and withdrawn events."""

import random

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import permway
from permway_service.intake.rebuilding import verify_copy
from permway_service.store import sections
from tests.support.live import (
    PAPER,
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
from tests.support.scenarios import TIGHT, everything

SCENARIO = line(rule_packs=["us"], renewals=RENEWALS)
days, few = st.integers(-3, 12).map(lambda n: n * 40), st.lists(st.integers(1, 14), max_size=6)
elements = st.integers(1, 2)


def done(when, **data):
    return event("work.completed", "B", when, **data)


happenings = st.one_of(
    st.builds(walk, st.just("B"), days, few, campaign=st.booleans()),
    st.builds(walk, st.just("B"), days, few, last=st.just(14), age_years=st.integers(0, 30)),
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
    st.builds(done, days, kind=st.just("replace-sleepers"), sleepers=few.filter(bool)),
    st.builds(done, days, kind=st.just("repair-rail"), rail=st.just("left"), element=elements),
    st.builds(
        done,
        days,
        kind=st.just("correct-geometry"),
        measure=st.just("crosslevel"),
        distance_km=st.just(0.1),
    ),
    st.builds(done, days.map(abs), kind=st.just("renew-section")),
)


@pytest.fixture
def many_snapshots(monkeypatch):
    monkeypatch.setattr(sections, "SNAPSHOT_EVERY", 3)


def deliver(railway, events):
    """Send them, and then any amendment that came before its event."""
    answers = railway.send(events, None)["items"]
    early = [sent for sent, answer in zip(events, answers, strict=True) if answer["status"] > 201]
    assert all(sent["type"].startswith("permway.event.") for sent in early), answers
    railway.send(early, 200)


def in_order(events):
    return sorted(events, key=lambda sent: sent["time"])


def renewals_last_if_a_rail_broke(events):
    """Order of arrival is meant to matter here: a break reported after the work stays open."""
    findings = [finding for sent in events for finding in sent["data"].get("findings", [])]
    if not any(finding.get("state") == "broken" for finding in findings):
        return events
    return sorted(events, key=lambda sent: sent["data"].get("kind") == "renew-section")


@pytest.mark.parametrize(("break_arrives_first", "left_open"), [(True, 0), (False, 1)])
def test_a_renewal_closes_an_earlier_break_only_if_that_was_known(
    open_railway,
    break_arrives_first,
    left_open,
):
    railway = open_railway(SCENARIO)
    events = [crack(40, "broken", 1), done(80, kind="renew-section")]
    deliver(railway, events if break_arrives_first else events[::-1])
    assert railway.get("/v1/sections/B")["rail_defects"] == left_open


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(happenings, min_size=4, max_size=20), st.randoms(use_true_random=False))
def test_shuffled_repeated_and_amended_events_give_the_state_of_orderly_ones(
    open_railway,
    many_snapshots,
    events,
    rng,
):
    orderly, muddled, sent = open_railway(SCENARIO), open_railway(SCENARIO), []
    for true in events:
        slip = rng.choice(["none", "none", "time", "data", "extra"])
        if slip == "time" and true["type"] not in (
            "permway.section.changed",
            "permway.work.completed",
        ):
            sent += [
                true | {"time": day(rng.randrange(-200, 700))},
                correction(true, time=true["time"]),
            ]
        elif slip == "data" and "failed" in true["data"]:
            sent += [
                true | {"data": {"failed": [1, 2, 3]}},
                withdrawal(true, 800),
                correction(true, data=true["data"]),
            ]
        elif slip == "extra":
            sent += [true, mistake := crack(rng.randrange(500), "x2", 1), withdrawal(mistake)]
        else:
            sent.append(true)
    sent += rng.sample(sent, len(sent) // 3)
    rng.shuffle(sent)
    deliver(orderly, renewals_last_if_a_rail_broke(in_order(events)))
    deliver(muddled, renewals_last_if_a_rail_broke(sent))
    assert muddled.present() == orderly.present()


def test_a_shuffled_simulation_ends_in_the_same_state(open_railway, new_database, many_snapshots):
    scenario, events = everything(limits=TIGHT) | {"years": 3}, []
    permway.simulate(scenario, on_event=events.append)
    orderly, muddled = open_railway(scenario), open_railway(scenario, new_database())
    orderly.send_all(events)
    rng = random.Random(1)
    muddled.send_all(
        [sent for _, sent in sorted(enumerate(events * 2), key=lambda e: e[0] + rng.gauss(0, 15))],
    )
    assert muddled.present() == orderly.present()
    assert any(decision["status"] == "superseded" for decision in muddled.all("/v1/decisions"))
    assert verify_copy(muddled.database)["sound"]


def test_a_late_event_supersedes_what_was_issued_and_that_stays_on_record(stored_railway):
    railway, later = stored_railway, crack(50)
    first = railway.send(later)
    answer = railway.send(crack(10))
    (issued,), (replacement,) = first["work_orders"], answer["work_orders"]
    assert (issued["due"], replacement["due"]) == (day(140), day(100))
    assert answer["decision"]["supersedes"] == {
        "decisions": [first["decision"]["id"]],
        "work_orders": [issued["id"]],
    }
    assert [order["status"] for order in railway.all("/v1/work-orders")] == ["superseded", "open"]
    old, new = railway.all("/v1/decisions", source="tests", event=later["id"])
    assert old == first["decision"] | {"status": "superseded", "superseded_by": new["id"]}
    assert (new["status"], new["work_orders"]) == ("current", [])
    assert railway.send(later, 200) == first
    dossier = railway.get(f"/v1/decisions/{old['id']}")
    assert (dossier["event"], dossier["work_orders"]) == (later, [issued])
    assert dossier["policy"]["policies"]["p"]["monitors"][0]["repair_x1_days"] == 90
    assert old["model_version"] == permway.__version__


def test_a_late_event_that_changes_nothing_supersedes_nothing(railway):
    railway.send(walk("A", 100, PAPER))
    assert railway.send(crack(5, element=1, subject="A"))["decision"]["supersedes"] == {
        "decisions": [],
        "work_orders": [],
    }


def test_work_done_by_an_orders_id_still_counts_when_a_late_event_replaces_the_order(railway):
    (order,) = railway.orders_for(crack(50))
    railway.send(done(60, work_order=order["id"]))
    assert [order["status"] for order in railway.orders_for(crack(10))] == ["done"]
    assert railway.get("/v1/sections/B")["rail_defects"] == 0


def test_a_withdrawn_event_can_be_reinstated_or_sent_anew(stored_railway):
    railway, sent = stored_railway, crack(5)
    (order,) = railway.orders_for(sent)
    railway.send(withdrawal(sent, 6))
    assert railway.order(order)["status"] == "superseded"
    assert railway.orders_for(correction(sent, 7, time=sent["time"])) == [
        order | {"decision": "6.1"},
    ]
    railway.send(withdrawal(sent, 8))
    assert [again["id"] for again in railway.orders_for(sent | {"id": "anew"})] == [order["id"]]
    assert [order["status"] for order in railway.all("/v1/work-orders")] == ["open"]


def test_an_amendment_that_would_spoil_the_history_changes_nothing(stored_railway):
    railway = stored_railway
    registration = event(
        "section.registered",
        "C",
        0,
        length_km=0.1,
        sleepers=100,
        sleeper_age_years=3,
    )
    railway.send_all([registration, inspection := walk("C", 10, [99])])
    before = railway.present(), railway.all("/v1/events")
    refused = {
        "does not fit the event": correction(
            registration,
            data=registration["data"] | {"sleepers": 50},
        ),
        "only registration": withdrawal(registration),
        "data.data.failed has sleeper 101": correction(inspection, data={"failed": [101]}),
        "data.data.failled is not a known key": correction(inspection, data={"failled": [1]}),
        "subject must be 'C'": withdrawal(inspection) | {"subject": "A"},
        "send that one first": withdrawal(walk("C", 1, [])),
    }
    for (words, _), item in zip(
        refused.items(),
        railway.send(list(refused.values()), 207)["items"],
        strict=True,
    ):
        assert words in item["problem"]["detail"]
    assert (railway.present(), railway.all("/v1/events")) == before
    railway.send_all([withdrawal(inspection), withdrawal(registration)])
    railway.get("/v1/sections/C", 404)
