"""Schedules under a controlled clock."""

from datetime import datetime

import pytest

from permway_service.scheduling import runs, schedules
from permway_service.scheduling.slots import record_due_slots
from permway_service.store.access import SERVICE
from tests.support.live import SMALL_STUDY

HOUR = 3600


def unix_time(text):
    return int(datetime.fromisoformat(text).timestamp())


def make_schedule(railway, now, **settings):
    """Make the schedule "s" as if the time were *now*, and return its entry."""
    railway.store(SMALL_STUDY, status=None)
    values = {"name": "s", "scenario": "small"} | settings
    with railway.database.writing() as connection:
        return schedules.create(connection, SERVICE, values, now).entry()


def recorded_slots(railway):
    """Return the time and status of each run."""
    return [(run["slot"], run["status"]) for run in railway.all("/v1/runs")]


def run_statuses(railway):
    return [status for _, status in recorded_slots(railway)]


@pytest.mark.parametrize("sunday", ["0", "7", "sun"])
def test_sunday_is_weekday_0_and_7(railway, sunday):
    entry = make_schedule(railway, unix_time("2026-12-19T12:00Z"), cron=f"0 6 * * {sunday}")
    assert entry["next_times"] == [
        "2026-12-20T06:00:00Z",
        "2026-12-27T06:00:00Z",
        "2027-01-03T06:00:00Z",
    ]
    weekdays = {datetime.fromisoformat(time).strftime("%A") for time in entry["next_times"]}
    assert weekdays == {"Sunday"}


def test_a_day_and_a_weekday_mean_either(railway):
    now = unix_time("2026-12-19T12:00Z")
    entry = make_schedule(railway, now, cron="0 0 23 * 1", timezone="asia/kolkata")
    # The 21st and the 28th are Mondays.
    assert entry["next_times"] == [f"2026-12-{day}T00:00:00+05:30" for day in (21, 23, 28)]


# In 2027, Berlin's clocks go forward on 28 March and back on 31 October, each at 01:00 UTC. The
# expected slots are the day of the month and the time, in UTC.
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
    began = unix_time(start)
    make_schedule(stored_railway, began, cron=cron, timezone="Europe/Berlin", catch_up="none")

    for now in range(began, began + hours * HOUR, 600):
        record_due_slots(stored_railway.database, now + 0.2, up_since=now - 5)

    day_and_time = slice(8, 16)
    recorded = [(slot[day_and_time], status) for slot, status in recorded_slots(stored_railway)]
    assert recorded == [(slot, "queued") for slot in expected]


@pytest.mark.parametrize(("catch_up", "caught_up"), [("none", 0), ("latest", 1), ("all", 4)])
def test_slots_in_downtime_are_missed_or_caught_up_as_chosen(stored_railway, catch_up, caught_up):
    database = stored_railway.database
    start = unix_time("2027-01-01T00:00Z")
    make_schedule(stored_railway, start, every_seconds=10, catch_up=catch_up)

    # The service is down from second 10 to second 55, over four slots. Its clock is put back too.
    record_due_slots(database, start + 10, up_since=start)
    for second in (55, 55, 20, 60):
        record_due_slots(database, start + second, up_since=start + 55)

    minutes_and_seconds = ("00:10", "00:20", "00:30", "00:40", "00:50", "01:00")
    times = [f"2027-01-01T00:{time}Z" for time in minutes_and_seconds]
    in_downtime = ["missed"] * (4 - caught_up) + ["queued"] * caught_up
    statuses = ["queued", *in_downtime, "queued"]
    assert recorded_slots(stored_railway) == list(zip(times, statuses, strict=True))


@pytest.mark.parametrize(("catch_up", "caught_up"), [("latest", 1), ("all", runs.MOST_WAITING)])
def test_after_a_long_sleep_every_slot_is_recorded_and_only_the_last_are_run(
    railway,
    catch_up,
    caught_up,
):
    make_schedule(railway, 0, every_seconds=HOUR, catch_up=catch_up)
    for _ in range(4):  # one call records at most 1,000 slots
        record_due_slots(railway.database, 2050.5 * HOUR, up_since=0)
    assert run_statuses(railway) == ["missed"] * (2050 - caught_up) + ["queued"] * caught_up


def test_a_queue_that_is_never_served_stops_growing(railway, monkeypatch):
    monkeypatch.setattr(runs, "MOST_WAITING", 2)
    make_schedule(railway, 0, every_seconds=1)

    record_due_slots(railway.database, 3, up_since=0)

    assert run_statuses(railway) == ["queued", "queued", "missed"]
    railway.post("/v1/schedules/s/run", status=409)


def test_a_pause_has_no_slots_and_a_deleted_schedule_keeps_its_record(stored_railway):
    railway = stored_railway
    make_schedule(railway, 0, cron="@hourly")

    for hour, change in ((1, "pause"), (5, "resume"), (6, "resume"), (7, "delete")):
        record_due_slots(railway.database, hour * HOUR + 1, up_since=0)
        with railway.database.writing() as connection:
            schedules.change_state(connection, SERVICE, "s", change, hour * HOUR + 2)
    record_due_slots(railway.database, 9 * HOUR + 1, up_since=0)

    expected = [(f"1970-01-01T0{hour}:00:00Z", "cancelled") for hour in (1, 6, 7)]
    assert recorded_slots(railway) == expected
    assert railway.all("/v1/schedules") == []
    assert make_schedule(railway, 0, cron="@daily")["name"] == "s"


@pytest.mark.parametrize(
    ("settings", "words"),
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
def test_a_wrong_schedule_is_refused_when_it_is_saved(railway, settings, words):
    railway.store(SMALL_STUDY)
    assert words in railway.schedule(status=422, **settings)["detail"]
    assert railway.all("/v1/schedules") == []
