"""Recording each slot exactly once.

A slot's run is written in the transaction that moves its schedule past it, so it makes no difference how many
processes look, or when one of them dies.
"""

from itertools import islice, takewhile

from sqlalchemy import Connection, insert, select, update

from permway.live.clock import MICRO, stamp
from permway_service.scheduling import runs
from permway_service.scheduling.schedules import Schedule
from permway_service.store import schema
from permway_service.store.database import Database
from permway_service.store.schema import schedules

LATE_SECONDS = 120
_SLACK_SECONDS = 2  # another process that was up would have recorded a slot by then
_AT_A_TIME = 1_000


def record_due_slots(database: Database, now: float, up_since: float) -> None:
    """A slot fell in downtime if it is from before this process was up, or is now long past."""
    due = select(schedules).where(schedules.c.next_slot <= int(now))
    with database.reading() as connection:
        if not connection.execute(due.limit(1)).first():
            return
    with database.writing() as connection:
        for row in connection.execute(due).all():
            _record(
                connection,
                Schedule.of(row),
                now,
                max(up_since - _SLACK_SECONDS, now - LATE_SECONDS),
            )


def _record(connection: Connection, schedule: Schedule, now: float, on_time_from: float) -> None:
    caught_up = {"none": 0, "latest": 1, "all": runs.MOST_WAITING}[schedule.settings.catch_up]
    ahead = list(
        islice(takewhile(lambda slot: slot <= now, schedule.coming()), _AT_A_TIME + caught_up),
    )
    slots, room, rows = (
        ahead[:_AT_A_TIME],
        runs.MOST_WAITING - runs.waiting(connection, schedule.number),
        [],
    )
    for at, slot in enumerate(slots):
        missed = None
        if slot < on_time_from and len(ahead) - at > caught_up:
            missed = "no service was running"
        elif room <= 0:
            missed = f"{runs.MOST_WAITING} earlier runs were still waiting"
        room -= missed is None
        outcome = {
            "status": "missed" if missed else "queued",
            "error": missed,
            "finished": missed and stamp(int(now)),
        }
        rows.append(runs.new_row(schedule.number, "slot", slot * MICRO) | outcome)
    connection.execute(insert(schema.runs), rows)
    next_slot = next(schedule.settings.slots_after(slots[-1]), None)
    connection.execute(
        update(schedules).where(schedules.c.number == schedule.number).values(next_slot=next_slot),
    )
