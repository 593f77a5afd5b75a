"""Runs as users see them: asking for one, cancelling it, and its record and files."""

import json
import zlib
from typing import Any, Literal, TypeAlias

from sqlalchemy import ColumnElement, Connection, Row, exists, func, insert, select, update

from permway.errors import quoted
from permway.live.clock import MICRO, exact_stamp, stamp
from permway_service.store import access
from permway_service.store.access import Actor, ConflictError, MissingError
from permway_service.store.schema import run_files, runs, schedules

Status: TypeAlias = Literal["queued", "running", "done", "failed", "missed", "cancelled"]
FileName: TypeAlias = Literal[
    "report.html",
    "results.json",
    "results.xlsx",
    "summary.csv",
    "best.toml",
]
MOST_WAITING = 100
NOT_OVER = runs.c.status.in_(("queued", "running"))
LISTING = select(
    runs,
    schedules.c.name,
    exists().where(run_files.c.run == runs.c.number).label("has_files"),
).where(schedules.c.number == runs.c.schedule)


def new_row(schedule: int, cause: str, slot_us: int) -> dict[str, Any]:
    return {
        "schedule": schedule,
        "cause": cause,
        "slot_us": slot_us,
        "status": "queued",
        "attempts": 0,
        "progress": 0.0,
    }


def waiting(connection: Connection, schedule: int) -> int:
    return int(
        connection.execute(
            select(func.count()).where(NOT_OVER, runs.c.schedule == schedule),
        ).scalar_one(),
    )


def enqueue(
    connection: Connection,
    schedule: int,
    cause: str,
    slot_us: int,
    **pinned: object,
) -> int:
    """A run outside the schedule's slots. `pinned` fixes its scenario or its place in the log."""
    if waiting(connection, schedule) >= MOST_WAITING:
        raise ConflictError(
            f"this schedule has {MOST_WAITING} runs waiting already; wait, or cancel some",
        )
    last_us = connection.execute(
        select(func.max(runs.c.slot_us)).filter_by(schedule=schedule, cause=cause),
    ).scalar()
    row = new_row(schedule, cause, max(slot_us, (last_us or 0) + 1)) | pinned
    return int(connection.execute(insert(runs).values(row).returning(runs.c.number)).scalar_one())


def repeat(connection: Connection, actor: Actor, number: int, now: float) -> int:
    """The same version of the scenario, from the same position in the log and the same moment."""
    run = find(connection, number)
    if run.version is None or run.status == "running":
        raise ConflictError(
            f"run {number} is {run.status}, so there is nothing to repeat; run its schedule instead",
        )
    pinned = {key: getattr(run, key) for key in ("scenario", "version", "position", "as_of")}
    again = enqueue(connection, run.schedule, "repeat", round(now * MICRO), **pinned)
    access.record(connection, actor, "run.repeated", {"run": number, "as": again})
    return again


def cancel(connection: Connection, actor: Actor, number: int) -> None:
    if not cancel_where(connection, runs.c.number == number, f"cancelled by {actor.name}"):
        raise ConflictError(
            f"run {number} is already {find(connection, number).status}; there is nothing to cancel",
        )
    access.record(connection, actor, "run.cancelled", {"run": number})


def cancel_where(connection: Connection, which: ColumnElement[bool], why: str) -> int:
    """A process that is working on one of them finds that it has lost its lease, and stops."""
    ending = {"status": "cancelled", "error": why, "finished": access.now(), "owner": None}
    return connection.execute(update(runs).where(NOT_OVER, which).values(ending)).rowcount


def find(connection: Connection, number: int) -> Row[Any]:
    row = connection.execute(LISTING.where(runs.c.number == number)).first()
    if row is None:
        raise MissingError(f"there is no run {number}; list them to see their ids")
    return row


def file_of(connection: Connection, number: int, name: FileName) -> bytes:
    run, wanted = (
        find(connection, number),
        select(run_files.c.packed).filter_by(run=number, name=name),
    )
    packed = connection.execute(wanted).scalar()
    if packed is None:
        why = (
            "its files are past the schedule's `keep`; repeat it"
            if run.status == "done"
            else f"it is {run.status}"
        )
        why = "it is no search" if run.has_files else why
        raise MissingError(f"run {number} has no {quoted(name)}, as {why}")
    return zlib.decompress(packed)


def run_entry(row: Row[Any]) -> dict[str, Any]:
    entry = {
        "id": row.number,
        "schedule": row.name,
        "slot": exact_stamp(row.slot_us),
        "status": row.status,
    }
    entry |= {
        key: getattr(row, key)
        for key in ("cause", "progress", "attempts", "started", "finished", "error")
    }
    entry |= {
        "scenario": row.scenario,
        "scenario_version": row.version,
        "log_position": row.position,
    }
    summary = row.summary and json.loads(row.summary)
    return entry | {"as_of": stamp(row.as_of), "has_files": bool(row.has_files), "summary": summary}
