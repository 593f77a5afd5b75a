"""Decisions as they were issued. One that a late event overturns stays, and names its successor."""

import hashlib
import json
import re
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, bindparam, insert, select, update

from permway import __version__
from permway.errors import quoted
from permway.live.clock import exact_stamp
from permway.live.event import Event
from permway.live.policy import LivePolicy
from permway.live.turn import Outcome
from permway_service.store.access import MissingError
from permway_service.store.database import as_json
from permway_service.store.log import Entry, policy
from permway_service.store.prepared import Prepared
from permway_service.store.schema import decisions, events

FORMAT_VERSION = 1
_PART_BITS = 24
_ADD = Prepared(insert(decisions))
_ANSWER = select(decisions.c.answer).where(decisions.c.number == bindparam("wanted"))


def numbered(position: int, part: int = 0) -> int:
    """The place in the record of something that the event at `position` brought about. Its own decision is part 0."""
    return (position << _PART_BITS) + part


def label(number: int) -> str:
    position, part = divmod(number, 1 << _PART_BITS)
    return f"{position}.{part}" if part else str(position)


def number_of(text: str) -> int:
    """The number with this label, or 0 if it is not one."""
    parts = re.fullmatch(r"(\d{1,11})(?:\.(\d{1,7}))?", text, re.ASCII)
    return numbered(int(parts[1]), int(parts[2] or 0)) if parts else 0


def substance(outcome: Outcome, policy: str) -> str:
    """The same for two decisions that say the same."""
    said = [policy, outcome.reason, outcome.inputs, outcome.figures, outcome.notes, outcome.issued]
    return hashlib.blake2b(as_json(said).encode(), digest_size=12).hexdigest()


def document(number: int, entry: Entry, event: Event, live: LivePolicy, outcome: Outcome) -> dict[str, Any]:
    about = {
        "source": event.source,
        "id": event.id,
        "type": f"permway.{event.kind}",
        "time": exact_stamp(event.time_us),
    }
    logged = {"position": entry.position, "received": entry.received, "by": entry.actor, "sha256": entry.digest}
    return {
        "format_version": FORMAT_VERSION,
        "id": label(number),
        "section": event.section or None,
        "reason": outcome.reason,
        "notes": list(outcome.notes),
        "event": about | logged,
        "policy": {"scenario": live.spec.name, "name": live.name, "sha256": live.digest},
        "model_version": __version__,
        "inputs": outcome.inputs,
        "figures": outcome.figures,
        "work_orders": [order["id"] for order in outcome.issued],
    }


def add(connection: Connection, number: int, entry: Entry, digest: str, answer: dict[str, Any]) -> str:
    text = as_json(answer)
    row = {"number": number, "event": entry.position, "section": entry.section, "digest": digest, "answer": text}
    _ADD.rows(connection, **row)
    return text


def first_answer(connection: Connection, position: int) -> str:
    """What the sender of an event was told."""
    return str(connection.execute(_ANSWER, {"wanted": numbered(position)}).scalar_one())


def standing_for(connection: Connection, section: str, positions: Sequence[int]) -> dict[int, tuple[int, str]]:
    """The number and digest of the decision that stands for each of these events."""
    columns = select(decisions.c.event, decisions.c.number, decisions.c.digest)
    since = decisions.c.event >= min(positions, default=2**62)
    rows = connection.execute(columns.where(decisions.c.section == section, since, decisions.c.superseded_by.is_(None)))
    wanted = set(positions)
    return {row.event: (row.number, row.digest) for row in rows if row.event in wanted}


def supersede(connection: Connection, number: int, by: int) -> None:
    connection.execute(update(decisions).where(decisions.c.number == number).values(superseded_by=by))


def decision_entry(row: Row[Any]) -> dict[str, Any]:
    successor = None if row.superseded_by is None else label(row.superseded_by)
    decision: dict[str, Any] = json.loads(row.answer)["decision"]
    return decision | {"status": "superseded" if successor else "current", "superseded_by": successor}


def dossier(connection: Connection, name: str) -> dict[str, Any]:
    """A decision with its orders as issued, its event and any amendments as sent, and its policy in full."""
    row = connection.execute(select(decisions).where(decisions.c.number == number_of(name))).first()
    if row is None:
        raise MissingError(f"there is no decision {quoted(name)}; check its id")
    decision, bodies = decision_entry(row), select(events.c.body).order_by(events.c.position)
    amendments = connection.scalars(bodies.where(events.c.section == row.section, events.c.target == row.event))
    return {
        "decision": decision,
        "work_orders": json.loads(row.answer)["work_orders"],
        "amendments": [json.loads(body) for body in amendments],
        "event": json.loads(connection.scalars(bodies.where(events.c.position == row.event)).one()),
        "policy": policy(connection, decision["policy"]["sha256"]).scenario,
    }
