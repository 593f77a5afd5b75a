"""The record of each uploaded table, and of the events that it made.

An upload's events are all stored here before the first is entered in the log, so that an upload
that is cut short can be finished. Its status is "storing", then "entering", then "entered". If it
is taken back, that becomes "withdrawing" and then "withdrawn".
"""

import json
import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, delete, insert, select, update

from permway_service.store import access
from permway_service.store.access import Actor, NotFoundError
from permway_service.store.database import as_json
from permway_service.store.schema import upload_events, uploads

IS_LISTED = uploads.c.status != "storing"  # the uploads that users are shown

_IS_IN_EFFECT = uploads.c.status.in_(("entering", "entered"))
_IS_UNDER_WAY = uploads.c.status.in_(("storing", "entering", "withdrawing"))


# ---- Writing ----


def begin(connection: Connection, actor: Actor, summary: dict[str, Any]) -> int:
    """Record a new upload, and return its number."""
    row = {
        "name": summary["name"],
        "sha256": summary["sha256"],
        "actor": actor.name,
        "role": actor.role,
        "received": access.current_timestamp(),
        "status": "storing",
        "touched": time.time(),
        "summary": as_json(summary),
    }
    result = connection.execute(insert(uploads).values(row).returning(uploads.c.number))
    return int(result.scalar_one())


def add_events(
    connection: Connection,
    number: int,
    first_part: int,
    events: Sequence[tuple[str, str, str]],
) -> None:
    """Store the id, the section and the JSON of a batch of an upload's events.

    An event's part is its place among all those of the upload.
    """
    rows = [
        {"upload": number, "part": part, "event_id": event_id, "section": section, "body": body}
        for part, (event_id, section, body) in enumerate(events, start=first_part)
    ]
    connection.execute(insert(upload_events), rows)
    touch(connection, number)


def touch(connection: Connection, number: int, **columns: object) -> None:
    """Note that an upload is still being worked on, and change any of its columns."""
    this_upload = update(uploads).where(uploads.c.number == number)
    connection.execute(this_upload.values(touched=time.time(), **columns))


def forget_bodies(connection: Connection, number: int, first_part: int, end_part: int) -> None:
    """Drop the stored JSON of events that are now in the log. *end_part* itself is not included."""
    entered_events = update(upload_events).where(
        upload_events.c.upload == number,
        upload_events.c.part.between(first_part, end_part - 1),
    )
    connection.execute(entered_events.values(body=None))


def discard(connection: Connection, number: int) -> None:
    """Remove an upload none of whose events were entered."""
    connection.execute(delete(upload_events).where(upload_events.c.upload == number))
    connection.execute(delete(uploads).where(uploads.c.number == number))


# ---- Reading ----


def find_duplicate(connection: Connection, sha256: str, first_event_id: str) -> int | None:
    """Return the number of any upload in effect that is of the same file, and has this event.

    The same file may give other events if it is read with other options, or against other sections.
    """
    with_same_event = select(upload_events.c.upload).where(
        upload_events.c.event_id == first_event_id,
    )
    duplicates = select(uploads.c.number).where(
        _IS_IN_EFFECT,
        uploads.c.sha256 == sha256,
        uploads.c.number.in_(with_same_event),
    )
    number: int | None = connection.scalar(duplicates.limit(1))
    return number


def events_of(connection: Connection, number: int) -> Sequence[Row[Any]]:
    """Return an upload's rows of the `upload_events` table, in order."""
    query = select(upload_events).where(upload_events.c.upload == number).order_by("part")
    return connection.execute(query).all()


def shared_events(connection: Connection, number: int) -> set[str]:
    """Return the ids of those of an upload's events that another upload in effect reports too."""
    other_events = upload_events.alias()
    is_same_event = other_events.c.event_id == upload_events.c.event_id
    shared = (
        select(upload_events.c.event_id)
        .join(other_events, is_same_event & (other_events.c.upload != number))
        .join(uploads, uploads.c.number == other_events.c.upload)
        .where(upload_events.c.upload == number, _IS_IN_EFFECT)
    )
    return set(connection.scalars(shared))


def interrupted(connection: Connection, idle_since: float) -> Sequence[Row[Any]]:
    """Return the uploads that were left part-way, with no work on them since a time in seconds."""
    query = select(uploads).where(_IS_UNDER_WAY, uploads.c.touched < idle_since)
    return connection.execute(query).all()


def find(connection: Connection, number: int) -> Row[Any]:
    """Return an upload's row. Raise NotFoundError if there is none, or it is still being stored."""
    row = connection.execute(select(uploads).where(uploads.c.number == number, IS_LISTED)).first()
    if row is None:
        raise NotFoundError(f"there is no upload {number}; list them to see their ids")
    return row


def upload_entry(row: Row[Any]) -> dict[str, Any]:
    """Return an upload as the API lists it."""
    return {
        "id": row.number,
        "status": row.status,
        "by": row.actor,
        "received": row.received,
        **json.loads(row.summary),
        "withdrawal": json.loads(row.withdrawal) if row.withdrawal else None,
    }
