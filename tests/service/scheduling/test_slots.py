"""Schedules under a controlled clock."""

from datetime import datetime

import pytest

from permway_service.scheduling import runs, schedules
from permway_service.scheduling.slots import record_due_slots
from permway_service.store.access import SERVICE
from tests.support.live import SMALL

HOUR = 3600


def at(text):
    return int(datetime.fromisoformat(text).timestamp())


def made(railway, now, **keys):
    railway.store(SMALL, status=None)
    with railway.database.writing() as connection:
        return schedules.create(
            connection,
            SERVICE,
            {"name": "s", "scenario": "small"} | keys,
            now,
        ).entry()


def slots(railway):
    return [(run["slot"], run["status"]) for run in railway.all("/v1/runs")]


@pytest.mark.parametrize("sunday", ["0", "7", "sun"])
def test_sunday_is_weekday_0_and_7(railway, sunday):
    entry = made(railway, at("2026-12-19T12:00Z"), cron=f"0 6 * * {sunday}")
    assert entry["next_times"] == [
        "2026-12-20T06:00:00Z",
        "2026-12-27T06:00:00Z",
        "2027-01-03T06:00:00Z",
    ]
    assert {datetime.fromisoformat(time).strftime("%A") for time in entry["next_times"]} == {
        "Sunday",
    }


def test_a_day_and_a_weekday_mean_either(railway):
    entry = made(railway, at("2026-12-19T12:00Z"), cron="0 0 23 * 1", timezone="asia/kolkata")
    assert entry["next_times"] == [f"2026-12-{day}T00:00:00+05:30" for day in (21, 23, 28)]


@pytest.mark.parametrize(
    ("cron", "start", "hours", "expected"),
    [
        ("30 2 * * *", "2027-03-27T00:00Z", 60, ["27T01:30", "28T01:00", "29T00:30"]),
        ("30 2 * * *", "2027-10-30T00:00Z", 60, ["30T00:30", "31T00:30", "01T01:30"]),
        ("30 2 * * *", "2027-10-31T01:10Z", 30, ["01T01:30"]),
        ("0,30 2,3 * * *", "2027-03-28T00:00Z", 5, ["28T01:00", "28T01:30"]),
        ("0 * * * *", "2027-10-30T23:30Z", 3, ["31T00:00", "31T01:00", "31T02:00"]),
        ("0 * * * *", "2027-03-27T23:30Z", 3, ["28T00:00", "28T01:00", "28T02:00"]),
    ],
    ids=[
        "skipped",
        "repeated",
        "made in the repeat",
        "several skipped",
        "hourly in autumn",
        "hourly in spring",
    ],
)
def test_each_slot_comes_once_when_berlins_clocks_change(
    stored_railway,
    cron,
    start,
    hours,
    expected,
):
    made(stored_railway, at(start), cron=cron, timezone="Europe/Berlin", catch_up="none")
    for now in range(at(start), at(start) + hours * HOUR, 600):
        record_due_slots(stored_railway.database, now + 0.2, up_since=now - 5)
    assert [(slot[8:16], status) for slot, status in slots(stored_railway)] == [
        (slot, "queued") for slot in expected
    ]


@pytest.mark.parametrize(("catch_up", "run"), [("none", 0), ("latest", 1), ("all", 4)])
def test_slots_in_downtime_are_missed_or_caught_up_as_chosen(stored_railway, catch_up, run):
    database, start = stored_railway.database, at("2027-01-01T00:00Z")
    made(stored_railway, start, every_seconds=10, catch_up=catch_up)
    record_due_slots(database, start + 10, up_since=start)
    for now in (55, 55, 20, 60):  # the clock is put back too
        record_due_slots(database, start + now, up_since=start + 55)
    statuses = ["queued", *["missed"] * (4 - run), *["queued"] * run, "queued"]
    assert slots(stored_railway) == [
        (f"2027-01-01T00:0{n // 6}:{n % 6}0Z", s) for n, s in enumerate(statuses, start=1)
    ]


@pytest.mark.parametrize(("catch_up", "run"), [("latest", 1), ("all", runs.MOST_WAITING)])
def test_after_a_long_sleep_every_slot_is_recorded_and_only_the_last_are_run(
    railway,
    catch_up,
    run,
):
    made(railway, 0, every_seconds=HOUR, catch_up=catch_up)
    for _ in range(4):
        record_due_slots(railway.database, 2050.5 * HOUR, up_since=0)
    assert [status for _, status in slots(railway)] == ["missed"] * (2050 - run) + ["queued"] * run


def test_a_queue_that_is_never_served_stops_growing(railway, monkeypatch):
    monkeypatch.setattr(runs, "MOST_WAITING", 2)
    made(railway, 0, every_seconds=1)
    record_due_slots(railway.database, 3, up_since=0)
    assert [status for _, status in slots(railway)] == ["queued", "queued", "missed"]
    railway.post("/v1/schedules/s/run", status=409)


def test_a_pause_has_no_slots_and_a_deleted_schedule_keeps_its_record(stored_railway):
    railway, database = stored_railway, stored_railway.database
    made(railway, 0, cron="@hourly")
    for now, change in ((1, "pause"), (5, "resume"), (6, "resume"), (7, "delete"), (9, None)):
        record_due_slots(database, now * HOUR + 1, up_since=0)
        with database.writing() as connection:
            change and schedules.change(connection, SERVICE, "s", change, now * HOUR + 2)
    assert slots(railway) == [(f"1970-01-01T0{hour}:00:00Z", "cancelled") for hour in (1, 6, 7)]
    assert railway.all("/v1/schedules") == []
    assert made(railway, 0, cron="@daily")["name"] == "s"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"cron": "61 2 * * *"}, "cron is '61 2 * * *'; bad minute"),
        ({"cron": "0 2 * *"}, "minute, hour, day, month and weekday"),
        ({"cron": "0 0 2 * * *"}, "minute, hour, day, month and weekday"),
        ({"cron": "0 2 * * 8"}, "day-of-week"),
        ({"cron": "0 2 30 2 *"}, "cron is"),
        ({"cron": "*/0 2 * * *"}, "cron is"),
        ({"cron": "0 2 * * *", "timezone": "Europe/Berln"}, "did you mean 'Europe/Berlin'"),
        ({"cron": "0 2 * * *", "timezone": "../x"}, "timezone is"),
        ({"cron": "0 2 * * *", "every_seconds": 5}, "one and not both"),
        ({"every_seconds": 0}, "every_seconds is 0"),
        ({"scenario": "absent"}, "not stored"),
        ({"name": "a/b"}, "no slash"),
        ({"limits": {"broken_rail": 1}}, "did you mean 'broken_rails'"),
    ],
)
def test_a_wrong_schedule_is_refused_when_it_is_saved(railway, keys, words):
    railway.store(SMALL)
    assert words in railway.schedule(status=422, **keys)["detail"]
    assert railway.all("/v1/schedules") == []
