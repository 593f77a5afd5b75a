"""The several ways in which CloudEvents 1.0 lets one event be sent."""

import base64
import json

import pytest

from tests.support.live import event

ONE_MGT = event("tonnage.recorded", "A", 5, added_mgt=1) | {
    "datacontenttype": "application/json",
    "traceparent": "00-1",
}


def in_base64(sent, data_bytes=None):
    """Return an event with its data, or else these bytes, as `data_base64`."""
    data_bytes = data_bytes or json.dumps(sent["data"]).encode()
    attributes = {key: value for key, value in sent.items() if key != "data"}
    return attributes | {"data_base64": base64.b64encode(data_bytes).decode()}


def send_in_binary_mode(railway, status, **changes):
    """Send ONE_MGT with its attributes in headers, after making some changes to them."""
    names = ("specversion", "id", "source", "type", "subject", "time")
    attributes = {name: ONE_MGT[name] for name in names} | changes
    headers = {f"ce-{name}": value for name, value in attributes.items()}
    return railway.ask("POST", "/v1/events", status, headers, json=ONE_MGT["data"]).json()


def test_a_true_repeat_is_one_however_it_is_written(railway):
    first_answer = railway.send(ONE_MGT)
    repeats = [
        ONE_MGT | {"traceparent": "00-2"},
        ONE_MGT | {"time": ONE_MGT["time"].replace("Z", ".000Z")},
        ONE_MGT | {"time": "2020-01-06T01:00:00+01:00"},
        ONE_MGT | {"sequence": None, "dataschema": None, "permwayformat": None},
        ONE_MGT | {"data": {"added_mgt": 1.0, "tonnage_mgt": None}, "permwayformat": 1},
        in_base64(ONE_MGT),
    ]
    quoted_and_escaped = {"id": f'"{ONE_MGT["id"]}"', "subject": '"\\A"', "source": "t%65sts"}

    for repeat in repeats:
        assert railway.send(repeat, 200) == first_answer
    assert send_in_binary_mode(railway, 200) == first_answer
    assert send_in_binary_mode(railway, 200, **quoted_and_escaped) == first_answer
    assert railway.get("/v1/sections/A")["tonnage_mgt"] == 1

    for change in ({"time": "2020-01-06T00:00:01Z"}, {"subject": "B"}, {"data": {"added_mgt": 2}}):
        assert "a new id only for a new event" in railway.send(ONE_MGT | change, 409)["detail"]


def test_data_may_come_in_base64_and_is_listed_as_it_was_sent(railway):
    sent = in_base64(ONE_MGT)
    railway.send(sent)
    # This one is dated earlier, so the first is read again from the log.
    railway.send(event("tonnage.recorded", "A", 1, added_mgt=2))

    assert railway.get("/v1/sections/A")["tonnage_mgt"] == 3
    assert railway.all("/v1/events")[-2] == sent


@pytest.mark.parametrize(
    "data_bytes",
    [b"\xff", b"[" * 100_000, b'{"added_mgt": 1, "added_mgt": 2}', b'{"added_mgt": NaN}', b"7"],
    ids=["not UTF-8", "nested deeply", "a key twice", "NaN", "a number"],
)
def test_base64_that_is_not_a_plain_object_is_refused(railway, data_bytes):
    problem = railway.send(in_base64(ONE_MGT, data_bytes), 422)
    assert problem["errors"][0]["field"].startswith("data")


def test_an_id_that_is_not_utf_8_is_refused_and_not_taken_for_another(railway):
    for bad_id in ("%FF", "%FE"):
        assert "id is not UTF-8" in send_in_binary_mode(railway, 422, id=bad_id)["detail"]
    assert send_in_binary_mode(railway, 201, id="%C3%96")["decision"]["event"]["id"] == "Ö"
