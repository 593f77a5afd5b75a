"""The record of each uploaded table, and of the events that it made.

An upload's events are all stored before the first is entered, so one that is cut short can be finished.
"""

import json
import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select, update

from permway_service.store.access import Actor, MissingError, now
from permway_service.store.database import as_json
from permway_service.store.schema import upload_events, uploads

# An upload is `storing`, `entering` and then `entered`; later perhaps `withdrawing` and `withdrawn`.
STANDING = uploads.c.status.in_(("entering", "entered"))
LISTED = uploads.c.status != "storing"


def begin(connection: Connection, actor: Actor, summary: dict[str, Any]) -> int:
    """Record a new upload, and return its number."""
    row = {
        "name": summary["name"],
        "sha256": summary["sha256"],
        "actor": actor.name,
        "role": actor.role,
        "received": now(),
        "status": "storing",
        "touched": time.time(),
        "summary": as_json(summary),
    }
    return int(
        connection.execute(insert(uploads).values(row).returning(uploads.c.number)).scalar_one(),
    )


def add_events(
    connection: Connection,
    number: int,
    first: int,
    events: Sequence[tuple[str, str, str]],
) -> None:
    """Store the id, the section and the JSON of some of an upload's events."""
    rows = [
        {"upload": number, "part": part, "event_id": event_id, "section": section, "body": body}
        for part, (event_id, section, body) in enumerate(events, start=first)
    ]
    connection.execute(insert(upload_events), rows)
    touch(connection, number)


def touch(connection: Connection, number: int, **values: object) -> None:
    """Note that work on an upload goes on, and change any of its columns."""
    connection.execute(
        update(uploads).where(uploads.c.number == number).values(touched=time.time(), **values),
    )


def forget_bodies(connection: Connection, number: int, first: int, end: int) -> None:
    """Drop the stored copies of some events that are now in the log."""
    some = update(upload_events).where(
        upload_events.c.upload == number,
        upload_events.c.part.between(first, end - 1),
    )
    connection.execute(some.values(body=None))


def discard(connection: Connection, number: int) -> None:
    """Remove an upload none of whose events were entered."""
    connection.execute(delete(upload_events).where(upload_events.c.upload == number))
    connection.execute(delete(uploads).where(uploads.c.number == number))


def same_as(connection: Connection, sha256: str, first_event_id: str) -> int | None:
    """Return the number of a standing upload of the same file, read in the same way."""
    having = select(upload_events.c.upload).where(upload_events.c.event_id == first_event_id)
    same = select(uploads.c.number).where(
        STANDING,
        uploads.c.sha256 == sha256,
        uploads.c.number.in_(having),
    )
    number: int | None = connection.scalar(same.limit(1))
    return number


def events_of(connection: Connection, number: int) -> Sequence[Row[Any]]:
    return connection.execute(
        select(upload_events).where(upload_events.c.upload == number).order_by("part"),
    ).all()


def shared_events(connection: Connection, number: int) -> set[str]:
    """Return the ids of those of an upload's events that another standing upload reports too."""
    others = upload_events.alias()
    shared = (
        select(upload_events.c.event_id)
        .join(others, (others.c.event_id == upload_events.c.event_id) & (others.c.upload != number))
        .join(uploads, uploads.c.number == others.c.upload)
        .where(upload_events.c.upload == number, STANDING)
    )
    return set(connection.scalars(shared))


def interrupted(connection: Connection, before: float) -> Sequence[Row[Any]]:
    """Return the uploads that were left part-way, with no work on them since *before*."""
    under_way = uploads.c.status.in_(("storing", "entering", "withdrawing"))
    return connection.execute(select(uploads).where(under_way, uploads.c.touched < before)).all()


def find(connection: Connection, number: int) -> Row[Any]:
    row = connection.execute(select(uploads).where(uploads.c.number == number, LISTED)).first()
    if row is None:
        raise MissingError(f"there is no upload {number}; list them to see their ids")
    return row


def upload_entry(row: Row[Any]) -> dict[str, Any]:
    """Return an upload as the API lists it."""
    entry = {"id": row.number, "status": row.status, "by": row.actor, "received": row.received}
    summary: dict[str, Any] = json.loads(row.summary)
    return entry | summary | {"withdrawal": row.withdrawal and json.loads(row.withdrawal)}
