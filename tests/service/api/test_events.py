"""Posting events: repeats, refusals, batches and limits."""

import json

import pytest

from tests.support.live import PAPER_FAILURES, crack, day, dip, event, line, walk

MEGABYTE = 2**20


def test_a_repeat_gets_the_same_answer_and_other_content_a_conflict(stored_railway):
    railway = stored_railway
    sent = walk("A", 10, PAPER_FAILURES) | {"traceparent": "00-1", "source": "patrol/Örebro"}
    first = railway.ask("POST", "/v1/events", 201, json=sent)
    # A repeat must get the first answer even though one of its orders has changed since.
    railway.post(f"/v1/work-orders/{first.json()['work_orders'][0]['id']}/complete")

    keys_reversed = dict(reversed(sent.items()))
    respelt = json.dumps(keys_reversed, indent=2, ensure_ascii=False).encode("utf-8-sig")
    assert railway.ask("POST", "/v1/events", 200, content=respelt).content == first.content
    assert "other content" in railway.send(sent | {"data": {"failed": []}}, 409)["detail"]

    from_another_source = sent | {"source": "another"}
    railway.send(from_another_source)
    logged = railway.all("/v1/events", section="A", type="permway.sleepers.inspected")
    assert logged == [sent, from_another_source]


def without(attribute):
    """Return a good event with one of its attributes left out."""
    return {name: value for name, value in walk("A", 1, [3]).items() if name != attribute}


# Each bad event, after the field that its refusal must name. Section A has 56 sleepers.
REFUSED = [
    ("subject", walk("Nowhere", 1, [3])),
    ("subject", without("subject")),
    ("subject", walk("A\0", 1, [3])),
    ("data.failed", walk("A", 1, [57])),
    ("data.failed", walk("A", 1, [0])),
    ("data.failed", walk("A", 1, [10**30])),
    ("data.failed", walk("A", 1, ["3"])),
    ("data.failed", walk("A", 1, [True])),
    ("data.failed", walk("A", 1, [3], first=10)),
    ("data.last", walk("A", 1, [], first=10, last=5)),
    ("data.age_years", walk("A", 1, [3], age_years=-1)),
    ("data.age_years", walk("A", 1, [3], age_years=[1, 2])),
    ("data.next_major", walk("A", 1, [3], next_major="2027-06-01T09:00:00")),
    ("data.next_major", walk("A", 10, [3], next_major=day(9))),
    ("data.agee", walk("A", 1, [3], agee=5)),
    ("time", walk("A", 1, [3]) | {"time": "2026-06-01T09:00:00"}),
    ("time", walk("A", 1, [3]) | {"time": "2026-02-30T09:00:00Z"}),
    ("time", walk("A", 1, [3]) | {"time": "0001-01-01T00:00:00+14:00"}),
    ("time", without("time")),
    ("id", without("id")),
    ("specversion", walk("A", 1, [3]) | {"specversion": "0.3"}),
    ("type", walk("A", 1, [3]) | {"type": "permway.sleeper.inspected"}),
    ("permwayformat", walk("A", 1, [3]) | {"permwayformat": 2}),
    ("extra", walk("A", 1, [3]) | {"extra": {"a": 1}}),
    ("data.findings[1].element", crack(1, element=21)),
    ("data.findings[1].rail", crack(1, rail="middle")),
    ("data.findings[1]", crack(1, None)),
    ("data.chainage_km", event("rail.broken", "B", 1, rail="left", chainage_km=9.0)),
    ("data.distance_km", event("rail.broken", "B", 1, rail="left")),
    ("data.defects[1].distance_km", dip(1, 30, 0.5)),
    ("data.defects[1].measure", dip(1, 30, measure="xlevl")),
    ("data.failed_sleepers", event("defects.counted", "A", 1, failed_sleepers=57)),
    ("data", event("tonnage.recorded", "A", 1)),
    ("data.sleepers", event("work.completed", "A", 1, kind="replace-sleepers")),
    ("data.sleepers", event("work.completed", "A", 1, kind="renew-section", sleepers=[1])),
    ("data.work_order", event("work.completed", "A", 1, work_order="nothing")),
    ("data.length_km", event("section.registered", "C", 1)),
    ("data.length_km", event("section.registered", "C", 1, length_km=9000, sleepers_per_km=1500)),
    ("data.to_km", event("section.changed", "A", 1, to_km=3)),
    ("time", event("section.changed", "A", -1, speed_kmh=30)),
    (
        "data.scenario.sections",
        event("policy.adopted", None, 1, scenario={"sections": "sections.csv"}),
    ),
    ("event", 7),
]


def test_each_refusal_names_its_field_and_changes_nothing(stored_railway):
    state_before = stored_railway.present()
    log_before = stored_railway.all("/v1/events")

    for field, sent in REFUSED:
        problem = stored_railway.send(sent, 422)
        assert field in [error["field"] for error in problem["errors"]], problem
        assert field in problem["detail"]

    assert stored_railway.present() == state_before
    assert stored_railway.all("/v1/events") == log_before


def test_a_policy_cannot_name_a_file(railway, write):
    pack = write("pack.toml", 'name = "mine"')
    scenario = {"policies": {"p": {"rule_packs": [str(pack)]}}}
    adoption = event("policy.adopted", None, 1, scenario=scenario)
    assert "write the pack's keys in place" in railway.send(adoption, 422)["detail"]


def test_what_cannot_be_decided_is_refused(open_railway):
    railway = open_railway(line(inspection_months=None, major_months=None))
    assert "data.next_major" in railway.send(walk("A", 1, [3]), 422)["detail"]

    railway.send(event("section.registered", "C", 1, length_km=1, sleepers=50))
    assert "data.age_years" in railway.send(walk("C", 2, [3], next_major=day(9)), 422)["detail"]

    with_no_sleeper_model = open_railway(line() | {"sleepers": None})
    assert "[sleepers]" in with_no_sleeper_model.send(walk("A", 1, [3]), 422)["detail"]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "not valid JSON"),
        (b'{"id": 1, "id": 2}', "given twice"),
        (b'{"x": NaN}', "finite"),
        (b'{"x": 1e999}', "finite"),
        (b"9" * 5000, "not valid JSON"),
        (b"\xff\xfe{\0", "UTF-8"),
        (b"[" * 40 + b"]" * 40, "nested"),
        (b"[" * 1_000_000, "nested"),
        (json.dumps(walk("\ud800", 1, [3])).encode(), "subject"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_body_that_is_not_plain_json(railway, body, words):
    assert words in railway.ask("POST", "/v1/events", 422, content=body).json()["detail"]


def test_a_batch_says_what_became_of_each(stored_railway):
    good_walk = walk("A", 1, [3, 4])
    good_crack = crack(2)
    no_such_sleeper = walk("A", 2, [99])
    same_id_other_time = good_walk | {"time": day(5)}
    batch = [good_walk, no_such_sleeper, good_walk, same_id_other_time, None, good_crack]

    items = stored_railway.send(batch, 207)["items"]

    assert [item["status"] for item in items] == [201, 422, 200, 409, 422, 201]
    assert [item["id"] for item in items] == [sent and sent["id"] for sent in batch]
    assert items[0]["work_orders"] == items[2]["work_orders"] != []
    # The log begins with the policy and the two sections.
    assert stored_railway.all("/v1/events")[3:] == [good_walk, good_crack]


def test_an_accent_stored_apart_and_a_whole_number_with_a_point_mean_the_same(railway):
    figures = {"length_km": 0.1, "sleepers": 50, "sleeper_age_years": 1}
    railway.send(event("section.registered", "\u00d6rby", 0, **figures))

    assert railway.orders_for(walk("O\u0308rby", 1, [3.0]))[0]["sleepers"] == [3]
    railway.send(walk("A", 1, [3.5]), 422)


def test_binary_mode(railway):
    sent = walk("A", 1, [3, 4])
    headers = {f"ce-{key}": value for key, value in sent.items() if key != "data"}
    railway.ask("POST", "/v1/events", 201, headers, json=sent["data"])
    railway.send(sent, 200)


def test_limits_of_size(railway):
    assert "1,000 events" in railway.send([{}] * 1001, 413)["detail"]
    refusal = railway.ask("POST", "/v1/events", 413, content=b" " * (8 * MEGABYTE + 1))
    assert "8 MB" in refusal.json()["detail"]
    with_no_stated_length = (b" " * MEGABYTE for _ in range(9))
    railway.ask("POST", "/v1/events", 413, content=with_no_stated_length)
    railway.ask("POST", "/v1/uploads", 413, content=b" " * (32 * MEGABYTE + 1))


def test_a_time_in_the_future_is_taken_with_a_warning(railway):
    assert "future" in railway.send(walk("A", 90_000, []))["decision"]["notes"][-1]
