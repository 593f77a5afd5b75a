"""Speed restrictions, as they are listed. A deadline tightens one even if nothing is running to see it."""

import json
import time
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, case, func, or_

from permway.errors import quoted
from permway.live.clock import seconds
from permway.live.defects import Record
from permway_service.store.access import MissingError
from permway_service.store.database import as_json
from permway_service.store.defects import StoredRecord
from permway_service.store.documents import DocumentTable
from permway_service.store.schema import restrictions

TABLE = DocumentTable(restrictions)


def in_force(now: float) -> ColumnElement[bool]:
    tightened = restrictions.c.status.in_(("pending", "lifted")) & (
        restrictions.c.tightens_at <= now
    )
    return or_(restrictions.c.status == "in-force", tightened)


def has_status(status: str, now: float) -> ColumnElement[bool]:
    if status == "in-force":
        return in_force(now)
    return (restrictions.c.status == status) & (
        func.coalesce(restrictions.c.tightens_at, 2**61) > now
    )


def speed_kmh(now: float) -> ColumnElement[float]:
    """Return the speed of a restriction that is in force, for putting the slowest first."""
    return case(
        (restrictions.c.tightens_at <= now, restrictions.c.tightens_to_kmh),
        else_=restrictions.c.speed_kmh,
    )


def put(connection: Connection, restriction: StoredRecord, now: float) -> None:
    record = restriction.record
    tightens = record["tightens"]
    tightens_at = tightens and seconds(tightens["at"])
    TABLE.put(
        connection,
        **{key: record[key] for key in ("id", "section", "status", "speed_kmh")},
        epoch=restriction.epoch,
        time_us=restriction.time_us,
        tightens_at=tightens_at,
        tightens_to_kmh=tightens and tightens["speed_kmh"],
        announce_at=tightens_at if tightens and tightens_at > now else None,
        record=as_json(record),
    )


def as_of(record: Record, now: float) -> Record:
    """Return a restriction as it stands at *now*."""
    tightens = record["tightens"]
    if tightens is None or seconds(tightens["at"]) > now:
        return record
    speed = {key: value for key, value in tightens.items() if key != "at"}
    return record | speed | {"status": "in-force", "tightens": None, "lifted": None}


def restriction_entry(row: Row[Any]) -> Record:
    return as_of(json.loads(row.record), time.time())


def find(connection: Connection, name: str) -> Record:
    """Return the restriction with this id, as the API shows it."""
    row = TABLE.rows(connection, [name]).get(name) if name.isprintable() else None
    if row is None:
        raise MissingError(f"there is no restriction {quoted(name)}; check its id")
    return restriction_entry(row)
