"""Concerns: what a person must look at, because it was ambiguous, unplaced or perhaps lost.

A concern is "open" until a planner has "acknowledged" it, or until its cause has gone, which leaves
it "settled".
"""

import hashlib
import json
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, bindparam, insert, select, update

from permway.errors import quoted
from permway_service.store import access, outbox
from permway_service.store.access import Actor, ConflictError, NotFoundError
from permway_service.store.database import as_json
from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import concerns

IS_OPEN = concerns.c.status == "open"

_SETTLE_FOR_DEFECT = PreparedStatement(
    update(concerns)
    .where(concerns.c.defect == bindparam("defect_id"), concerns.c.closed.is_(None))
    .values(status="settled", closed=bindparam("closed")),
)


def concern_id(kind: str, key: str) -> str:
    """Return the id of the concern of this *kind* about whatever *key* names."""
    return hashlib.blake2b(as_json([kind, key]).encode(), digest_size=8).hexdigest()


def raise_concern(
    connection: Connection,
    kind: str,
    key: str,
    message: str,
    *,
    section: str | None = None,
    defect: str | None = None,
    event: int | None = None,
    detail: dict[str, Any] | None = None,
    again: bool = False,
) -> None:
    """Open a concern that shows *message* to a person, and tell the webhooks.

    The same *kind* and *key* are one concern. If it is open already, nothing is done. If it was
    settled, it is reopened. If it was acknowledged, it is reopened only if *again* is set. *event*
    is the position in the log of the event that gave rise to it.
    """
    identifier = concern_id(kind, key)
    old_status = connection.scalar(select(concerns.c.status).where(concerns.c.id == identifier))
    if old_status == "open" or (old_status == "acknowledged" and not again):
        return
    row = {
        "id": identifier,
        "kind": kind,
        "status": "open",
        "raised": access.current_timestamp(),
        "words": _make_storable(message),
        "detail": as_json(detail or {}),
        "section": section,
        "defect": defect,
        "event": event,
        "closed": None,
        "closed_by": None,
        "note": None,
    }
    if old_status is None:
        connection.execute(insert(concerns), row)
    else:
        connection.execute(update(concerns).where(concerns.c.id == identifier), row)
    announcer = outbox.Announcer(connection)
    announcer.queue("permway.concern.raised", lambda: [find(connection, identifier)])


def settle(connection: Connection, *conditions: ColumnElement[bool]) -> None:
    """Close the open concerns that meet all the conditions, because their cause has gone."""
    matching = update(concerns).where(concerns.c.closed.is_(None), *conditions)
    connection.execute(matching.values(status="settled", closed=access.current_timestamp()))


def settle_for_defect(connection: Connection, defect_id: str) -> None:
    """Close the open concerns about a defect that is no longer open."""
    _SETTLE_FOR_DEFECT.execute(connection, defect_id=defect_id, closed=access.current_timestamp())


def move_to_section(connection: Connection, defect_id: str, section: str) -> None:
    """Have the concerns about a defect name the section that it is now on."""
    about_defect = update(concerns).where(concerns.c.defect == defect_id)
    connection.execute(about_defect.values(section=section))


def acknowledge(connection: Connection, actor: Actor, identifier: str, note: str) -> dict[str, Any]:
    """Record that a person has looked into a concern, and return it as it now is.

    No defect or restriction changes.
    """
    status = find(connection, identifier)["status"]
    if status != "open":
        raise ConflictError(f"concern {identifier} is already {status}; there is nothing to do")
    changes = {
        "status": "acknowledged",
        "closed": access.current_timestamp(),
        "closed_by": actor.name,
        "note": _make_storable(note),
    }
    connection.execute(update(concerns).where(concerns.c.id == identifier), changes)
    access.record_in_audit_trail(
        connection,
        actor,
        "concern.acknowledged",
        {"id": identifier, "note": note},
    )
    return find(connection, identifier)


def find(connection: Connection, identifier: str) -> dict[str, Any]:
    """Return the concern with this id as the API shows it, or raise NotFoundError."""
    row = None
    if identifier.isprintable():  # The database might refuse even to look for any other.
        row = connection.execute(select(concerns).where(concerns.c.id == identifier)).first()
    if row is None:
        raise NotFoundError(f"there is no concern {quoted(identifier)}; check its id")
    return concern_entry(row)


def concern_entry(row: Row[Any]) -> dict[str, Any]:
    """Return a stored concern as the API shows it."""
    return {
        "id": row.id,
        "kind": row.kind,
        "status": row.status,
        "raised": row.raised,
        "words": row.words,
        "section": row.section,
        "defect": row.defect,
        # The id of an event's first decision is the event's position.
        "decision": None if row.event is None else str(row.event),
        "detail": json.loads(row.detail),
        "closed": row.closed,
        "closed_by": row.closed_by,
        "note": row.note,
    }


def _make_storable(text: str) -> str:
    """Return *text* without the characters that a database would refuse."""
    return text.replace("\0", " ").encode(errors="backslashreplace").decode()
