"""Concerns: what a person must look at, because it was ambiguous, unplaced or perhaps lost.

A concern stays open until a planner acknowledges it, or until its cause has gone.
"""

import hashlib
import json
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, bindparam, insert, select, update

from permway.errors import quoted
from permway_service.store import outbox
from permway_service.store.access import Actor, ConflictError, MissingError, now, record
from permway_service.store.database import as_json
from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import concerns

STATUSES = ("open", "acknowledged", "settled")
IS_OPEN = concerns.c.status == "open"
_SETTLE_ABOUT = PreparedStatement(
    update(concerns)
    .where(concerns.c.defect == bindparam("about"), concerns.c.closed.is_(None))
    .values(status="settled", closed=bindparam("closed")),
)


def concern_id(kind: str, key: str) -> str:
    return hashlib.blake2b(as_json([kind, key]).encode(), digest_size=8).hexdigest()


def raise_concern(
    connection: Connection,
    kind: str,
    key: str,
    words: str,
    *,
    section: str | None = None,
    defect: str | None = None,
    event: int | None = None,
    detail: dict[str, Any] | None = None,
    again: bool = False,
) -> None:
    """Show *words* to a person, and tell the webhooks.

    The same *kind* and *key* are one concern. Raising it again does nothing, unless its cause had
    gone and has come back, or it was acknowledged and has happened *again*. *event* is a position in the log.
    """
    name = concern_id(kind, key)
    status = connection.scalar(select(concerns.c.status).where(concerns.c.id == name))
    if status == "open" or (status == "acknowledged" and not again):
        return
    values = {
        "id": name,
        "kind": kind,
        "status": "open",
        "raised": now(),
        "words": _storable(words),
        "detail": as_json(detail or {}),
        "section": section,
        "defect": defect,
        "event": event,
        "closed": None,
        "closed_by": None,
        "note": None,
    }
    if status is None:
        connection.execute(insert(concerns), values)
    else:
        connection.execute(update(concerns).where(concerns.c.id == name), values)
    outbox.announce(connection, {"permway.concern.raised": lambda: [find(connection, name)]})


def settle(connection: Connection, *about: ColumnElement[bool]) -> None:
    """Close the open concerns that match, because their cause has gone."""
    matching = update(concerns).where(concerns.c.closed.is_(None), *about)
    connection.execute(matching.values(status="settled", closed=now()))


def settle_about(connection: Connection, defect: str) -> None:
    """Close the open concerns about a defect that is no longer open."""
    _SETTLE_ABOUT.rows(connection, about=defect, closed=now())


def follow(connection: Connection, defect: str, section: str) -> None:
    """Have the concerns about a defect name the section that it is now on."""
    connection.execute(update(concerns).where(concerns.c.defect == defect).values(section=section))


def acknowledge(connection: Connection, actor: Actor, name: str, note: str) -> dict[str, Any]:
    """Record that a person has looked into a concern. No defect or restriction changes."""
    concern = find(connection, name)
    if concern["status"] != "open":
        raise ConflictError(
            f"concern {name} is already {concern['status']}; there is nothing to do",
        )
    ending = {
        "status": "acknowledged",
        "closed": now(),
        "closed_by": actor.name,
        "note": _storable(note),
    }
    connection.execute(update(concerns).where(concerns.c.id == name), ending)
    record(connection, actor, "concern.acknowledged", {"id": name, "note": note})
    return find(connection, name)


def find(connection: Connection, name: str) -> dict[str, Any]:
    """Return the concern with this id, as the API shows it."""
    row = None
    if name.isprintable():
        row = connection.execute(select(concerns).where(concerns.c.id == name)).first()
    if row is None:
        raise MissingError(f"there is no concern {quoted(name)}; check its id")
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
        "decision": None if row.event is None else str(row.event),
        "detail": json.loads(row.detail),
        "closed": row.closed,
        "closed_by": row.closed_by,
        "note": row.note,
    }


def _storable(text: str) -> str:
    """Return *text* without the characters that a database would refuse."""
    return text.replace("\0", " ").encode(errors="backslashreplace").decode()
