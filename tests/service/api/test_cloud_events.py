"""The several ways in which CloudEvents 1.0 lets one event be sent."""

import base64
import json

import pytest

from tests.support.live import event

TONNE = event("tonnage.recorded", "A", 5, added_mgt=1) | {
    "datacontenttype": "application/json",
    "traceparent": "00-1",
}


def in_base64(sent, data=None):
    encoded = base64.b64encode(data or json.dumps(sent["data"]).encode()).decode()
    return {key: value for key, value in sent.items() if key != "data"} | {"data_base64": encoded}


def in_binary_mode(railway, status, **headers):
    given = {
        f"ce-{key}": TONNE[key]
        for key in ("specversion", "id", "source", "type", "subject", "time")
    }
    given |= {f"ce-{key}": value for key, value in headers.items()}
    return railway.ask("POST", "/v1/events", status, given, json=TONNE["data"]).json()


def test_a_true_repeat_is_one_however_it_is_written(railway):
    first = railway.send(TONNE)
    repeats = [
        TONNE | {"traceparent": "00-2"},
        TONNE | {"time": TONNE["time"].replace("Z", ".000Z")},
        TONNE | {"time": "2020-01-06T01:00:00+01:00"},
        TONNE | {"sequence": None, "dataschema": None, "permwayformat": None},
        TONNE | {"data": {"added_mgt": 1.0, "tonnage_mgt": None}, "permwayformat": 1},
        in_base64(TONNE),
    ]
    assert [railway.send(repeat, 200) for repeat in repeats] == [first] * len(repeats)
    assert in_binary_mode(railway, 200) == first
    assert (
        in_binary_mode(railway, 200, id=f'"{TONNE["id"]}"', subject='"\\A"', source="t%65sts")
        == first
    )
    assert railway.get("/v1/sections/A")["tonnage_mgt"] == 1
    for other in ({"time": "2020-01-06T00:00:01Z"}, {"subject": "B"}, {"data": {"added_mgt": 2}}):
        assert "a new id only for a new event" in railway.send(TONNE | other, 409)["detail"]


def test_data_may_come_in_base64_and_is_listed_as_it_was_sent(railway):
    railway.send(sent := in_base64(TONNE))
    railway.send(event("tonnage.recorded", "A", 1, added_mgt=2))  # which has the first read again
    assert railway.get("/v1/sections/A")["tonnage_mgt"] == 3
    assert railway.all("/v1/events")[-2] == sent


@pytest.mark.parametrize(
    "data",
    [b"\xff", b"[" * 100_000, b'{"added_mgt": 1, "added_mgt": 2}', b'{"added_mgt": NaN}', b"7"],
)
def test_base64_that_is_not_a_plain_object_is_refused(railway, data):
    assert railway.send(in_base64(TONNE, data), 422)["errors"][0]["field"].startswith("data")


def test_an_id_that_is_not_utf_8_is_refused_and_not_taken_for_another(railway):
    for name in ("%FF", "%FE"):
        assert "id is not UTF-8" in in_binary_mode(railway, 422, id=name)["detail"]
    assert in_binary_mode(railway, 201, id="%C3%96")["decision"]["event"]["id"] == "Ö"
