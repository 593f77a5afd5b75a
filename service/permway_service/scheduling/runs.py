"""What users do with runs: ask for one, cancel it, and read its record and its files.

A run is one study of a stored scenario, on behalf of a schedule. Its `cause` is "slot" if its
schedule fell due, "manual" if someone asked for it, and "repeat" if it works out an earlier run
again. Its `slot_us` is when it fell due or was asked for, in microseconds since 1970.
"""

import json
import zlib
from typing import Any, Literal, TypeAlias

from sqlalchemy import ColumnElement, Connection, Row, exists, func, insert, select, update

from permway.errors import quoted
from permway.live.clock import US_PER_SECOND, format_timestamp, format_timestamp_us
from permway_service.store import access
from permway_service.store.access import Actor, ConflictError, NotFoundError
from permway_service.store.schema import run_files, runs, schedules

Cause: TypeAlias = Literal["slot", "manual", "repeat"]
Status: TypeAlias = Literal["queued", "running", "done", "failed", "missed", "cancelled"]
FileName: TypeAlias = Literal[
    "report.html",
    "results.json",
    "results.xlsx",
    "summary.csv",
    "best.toml",
]

MOST_WAITING = 100  # for each schedule
IS_WAITING = runs.c.status.in_(("queued", "running"))
# A repeat only works out the past again, so it is no part of a schedule's series of results.
IS_NEW_RESULT = (runs.c.status == "done") & (runs.c.cause != "repeat")

# The rows that `run_entry` takes: each run with its schedule's name, and whether it has files.
LISTING = select(
    runs,
    schedules.c.name,
    exists().where(run_files.c.run == runs.c.number).label("has_files"),
).where(schedules.c.number == runs.c.schedule)


def queued_row(schedule_number: int, cause: Cause, slot_us: int) -> dict[str, Any]:
    """Return the row to insert for a run that has not yet begun."""
    return {
        "schedule": schedule_number,
        "cause": cause,
        "slot_us": slot_us,
        "status": "queued",
        "attempts": 0,
        "progress": 0.0,
    }


def count_waiting(connection: Connection, schedule_number: int) -> int:
    """Return how many of a schedule's runs are queued or running."""
    query = select(func.count()).where(IS_WAITING, runs.c.schedule == schedule_number)
    return int(connection.execute(query).scalar_one())


def latest_slot_us(connection: Connection, schedule_number: int, cause: Cause) -> int:
    """Return the time of a schedule's latest run with this cause, or 0 if it has none."""
    query = select(func.max(runs.c.slot_us)).filter_by(schedule=schedule_number, cause=cause)
    return connection.execute(query).scalar() or 0


def enqueue(
    connection: Connection,
    schedule_number: int,
    cause: Cause,
    slot_us: int,
    **fixed_inputs: object,
) -> int:
    """Queue a run outside its schedule's slots, and return its number.

    *fixed_inputs* may give its `scenario` and `version`, its `position` in the log, and the time
    that it starts from (`as_of`). Any that are left out are fixed when the run begins.
    """
    if count_waiting(connection, schedule_number) >= MOST_WAITING:
        raise ConflictError(
            f"this schedule has {MOST_WAITING} runs waiting already; wait, or cancel some",
        )
    # No two runs may have the same schedule, cause and time.
    unused_slot_us = max(slot_us, latest_slot_us(connection, schedule_number, cause) + 1)
    row = queued_row(schedule_number, cause, unused_slot_us) | fixed_inputs
    insertion = insert(runs).values(row).returning(runs.c.number)
    return int(connection.execute(insertion).scalar_one())


def repeat(connection: Connection, actor: Actor, number: int, now: float) -> int:
    """Queue a run with the same inputs as an earlier one, and return the new run's number."""
    run = find(connection, number)
    has_never_begun = run.version is None  # the scenario's version is fixed when a run begins
    if has_never_begun or run.status == "running":
        raise ConflictError(
            f"run {number} is {run.status}, so there is nothing to repeat; "
            "run its schedule instead",
        )
    repeat_number = enqueue(
        connection,
        run.schedule,
        "repeat",
        round(now * US_PER_SECOND),
        scenario=run.scenario,
        version=run.version,
        position=run.position,
        as_of=run.as_of,
    )
    access.record_in_audit_trail(
        connection,
        actor,
        "run.repeated",
        {"run": number, "as": repeat_number},
    )
    return repeat_number


def cancel(connection: Connection, actor: Actor, number: int) -> None:
    """Cancel a run, or raise ConflictError if it is over already."""
    if not cancel_where(connection, runs.c.number == number, f"cancelled by {actor.name}"):
        status = find(connection, number).status
        raise ConflictError(f"run {number} is already {status}; there is nothing to cancel")
    access.record_in_audit_trail(connection, actor, "run.cancelled", {"run": number})


def cancel_where(connection: Connection, condition: ColumnElement[bool], reason: str) -> int:
    """Cancel the queued and running runs that meet a condition, and return how many there were.

    A runner that is working on one of them finds that it has lost its lease, and stops.
    """
    ending = {
        "status": "cancelled",
        "error": reason,
        "finished": access.current_timestamp(),
        "owner": None,
    }
    return connection.execute(update(runs).where(IS_WAITING, condition).values(ending)).rowcount


def find(connection: Connection, number: int) -> Row[Any]:
    """Return a run's row of `LISTING`, or raise NotFoundError."""
    row = connection.execute(LISTING.where(runs.c.number == number)).first()
    if row is None:
        raise NotFoundError(f"there is no run {number}; list them to see their ids")
    return row


def read_file(connection: Connection, number: int, name: FileName) -> bytes:
    """Return one of a run's files, or raise a NotFoundError that says why it has no such file."""
    run = find(connection, number)
    query = select(run_files.c.packed).filter_by(run=number, name=name)
    compressed = connection.execute(query).scalar()
    if compressed is None:
        raise NotFoundError(f"run {number} has no {quoted(name)}, as {_why_file_is_missing(run)}")
    return zlib.decompress(compressed)


def _why_file_is_missing(run: Row[Any]) -> str:
    if run.has_files:
        return "it is no search"  # best.toml is the only file that some runs lack
    if run.status == "done":
        return "its files are past the schedule's `keep`; repeat it"
    return f"it is {run.status}"


def run_entry(row: Row[Any]) -> dict[str, Any]:
    """Return a row of `LISTING` as the API shows it."""
    return {
        "id": row.number,
        "schedule": row.name,
        "slot": format_timestamp_us(row.slot_us),
        "status": row.status,
        "cause": row.cause,
        "progress": row.progress,
        "attempts": row.attempts,
        "started": row.started,
        "finished": row.finished,
        "error": row.error,
        "scenario": row.scenario,
        "scenario_version": row.version,
        "log_position": row.position,
        "as_of": format_timestamp(row.as_of),
        "has_files": bool(row.has_files),
        "summary": json.loads(row.summary) if row.summary else None,
    }
