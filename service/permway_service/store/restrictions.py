"""The list of every speed restriction, as users search it.

A restriction may have a deadline at which it tightens to a lower speed. That also brings into force
one that is "pending", with no speed yet, or that a planner has "lifted". The deadline is applied
whenever the restriction is read, so it takes effect even if the service was not running at the
time. Here `now` is seconds since 1970.
"""

import json
import time
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, case, func, or_

from permway.errors import quoted
from permway.live.clock import parse_timestamp
from permway.live.defects import Record
from permway_service.store.access import NotFoundError
from permway_service.store.database import as_json
from permway_service.store.defects import StoredRecord
from permway_service.store.documents import DocumentTable
from permway_service.store.schema import restrictions

TABLE = DocumentTable(restrictions)

_NO_DEADLINE = 2**61  # later than any time


def in_force(now: float) -> ColumnElement[bool]:
    """Return a SQL condition for the restrictions in force, once deadlines are applied."""
    is_pending_or_lifted = restrictions.c.status.in_(("pending", "lifted"))
    deadline_has_passed = restrictions.c.tightens_at <= now
    return or_(restrictions.c.status == "in-force", is_pending_or_lifted & deadline_has_passed)


def has_status(status: str, now: float) -> ColumnElement[bool]:
    """Return a SQL condition for the restrictions with a status, once deadlines are applied."""
    if status == "in-force":
        return in_force(now)
    deadline = func.coalesce(restrictions.c.tightens_at, _NO_DEADLINE)
    return (restrictions.c.status == status) & (deadline > now)


def speed_kmh(now: float) -> ColumnElement[float]:
    """Return a SQL expression for the speed of a restriction in force, to put the slowest first."""
    return case(
        (restrictions.c.tightens_at <= now, restrictions.c.tightens_to_kmh),
        else_=restrictions.c.speed_kmh,
    )


def put(connection: Connection, restriction: StoredRecord, now: float) -> None:
    """Store a restriction. One that is stored already keeps its place in the list."""
    record = restriction.record
    tightens = record["tightens"]
    deadline = parse_timestamp(tightens["at"]) if tightens else None
    is_deadline_ahead = deadline is not None and deadline > now
    TABLE.put(
        connection,
        id=record["id"],
        section=record["section"],
        status=record["status"],
        speed_kmh=record["speed_kmh"],
        epoch=restriction.epoch,
        time_us=restriction.time_us,
        tightens_at=deadline,
        tightens_to_kmh=tightens["speed_kmh"] if tightens else None,
        announce_at=deadline if is_deadline_ahead else None,
        record=as_json(record),
    )


def as_of(restriction: Record, now: float) -> Record:
    """Return a restriction as it is at *now*: in force at its lower speed, if past its deadline."""
    tightens = restriction["tightens"]
    if tightens is None or parse_timestamp(tightens["at"]) > now:
        return restriction
    lower_speed = {key: value for key, value in tightens.items() if key != "at"}
    return restriction | lower_speed | {"status": "in-force", "tightens": None, "lifted": None}


def restriction_entry(row: Row[Any]) -> Record:
    """Return a stored restriction as the API shows it now."""
    return as_of(json.loads(row.record), time.time())


def find(connection: Connection, restriction_id: str) -> Record:
    """Return the restriction with this id as the API shows it now, or raise NotFoundError."""
    row = TABLE.find(connection, restriction_id)
    if row is None:
        raise NotFoundError(f"there is no restriction {quoted(restriction_id)}; check its id")
    return restriction_entry(row)
