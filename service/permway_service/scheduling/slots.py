"""Records each slot that has passed as a run, exactly once.

A slot is a time at which a schedule is due, in seconds since 1970. Its run is written in the same
transaction that moves the schedule on to the next slot. So it makes no difference how many
processes look for due slots, or when one of them dies.
"""

from itertools import islice, takewhile
from typing import Any

from sqlalchemy import Connection, insert, select, update

from permway.live.clock import US_PER_SECOND, format_timestamp
from permway_service.scheduling import runs
from permway_service.scheduling.schedules import Schedule
from permway_service.store import schema
from permway_service.store.database import Database
from permway_service.store.schema import schedules

_MOST_LATE_SECONDS = 120  # a slot that is still not recorded after this long fell in downtime
# A slot from just before this process started is not put down to downtime. Another process may have
# been running, and not yet have got to it.
_SLACK_SECONDS = 2
_MOST_SLOTS_AT_A_TIME = 1_000  # for each schedule; the next call records more


def record_due_slots(database: Database, now: float, up_since: float) -> None:
    """Record a run, either queued or missed, for each slot that has passed.

    A slot counts as having fallen in downtime if it is from before *up_since*, when this process
    started, or if it is now long past. Its schedule's `catch_up` then says whether it is run.
    """
    due_schedules = select(schedules).where(schedules.c.next_slot <= int(now))
    # Usually nothing is due, so look first without taking the write lock.
    with database.reading() as connection:
        if not connection.execute(due_schedules.limit(1)).first():
            return
    downtime_end = max(up_since - _SLACK_SECONDS, now - _MOST_LATE_SECONDS)
    with database.writing() as connection:
        for row in connection.execute(due_schedules).all():
            _record_slots(connection, Schedule.from_row(row), now, downtime_end)


def _record_slots(
    connection: Connection,
    schedule: Schedule,
    now: float,
    downtime_end: float,
) -> None:
    """Add a run for each of one schedule's slots up to now, and move the schedule past them."""
    catch_up_count = _count_to_catch_up(schedule)
    # Only the last `catch_up_count` of all the due slots are caught up. Reading that many beyond
    # those that are recorded now shows whether any of these is among them.
    all_due = takewhile(lambda slot: slot <= now, schedule.upcoming_slots())
    due_slots = list(islice(all_due, _MOST_SLOTS_AT_A_TIME + catch_up_count))
    first_caught_up = len(due_slots) - catch_up_count
    slots = due_slots[:_MOST_SLOTS_AT_A_TIME]

    room_in_queue = runs.MOST_WAITING - runs.count_waiting(connection, schedule.number)
    rows = []
    for index, slot in enumerate(slots):
        if slot < downtime_end and index < first_caught_up:
            why_missed = "no service was running"
        elif room_in_queue <= 0:
            why_missed = f"{runs.MOST_WAITING} earlier runs were still waiting"
        else:
            why_missed = None
            room_in_queue -= 1
        rows.append(_slot_row(schedule, slot, why_missed, now))
    connection.execute(insert(schema.runs), rows)

    next_slot = next(schedule.settings.slots_after(slots[-1]), None)
    this_schedule = update(schedules).where(schedules.c.number == schedule.number)
    connection.execute(this_schedule.values(next_slot=next_slot))


def _count_to_catch_up(schedule: Schedule) -> int:
    """Return how many of a schedule's latest slots are run even if they fell in downtime."""
    counts = {"none": 0, "latest": 1, "all": runs.MOST_WAITING}
    return counts[schedule.settings.catch_up]


def _slot_row(schedule: Schedule, slot: int, why_missed: str | None, now: float) -> dict[str, Any]:
    """Return the row for a slot's run, which is queued if *why_missed* is None.

    The rows are inserted in one statement, so they must all have the same columns.
    """
    row = runs.queued_row(schedule.number, "slot", slot * US_PER_SECOND)
    if why_missed:
        return row | {
            "status": "missed",
            "error": why_missed,
            "finished": format_timestamp(int(now)),
        }
    return row | {"error": None, "finished": None}
