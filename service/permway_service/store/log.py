"""The log of events, which is only ever appended to, and the policies that its entries name.

Each entry's digest covers the digest of the one before, so an edit to any entry can be detected.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, bindparam, insert, select

from permway.live.clock import parse_timestamp_us
from permway.live.event import ArrivalContext, Event, read_event
from permway.live.policy import LivePolicy, read_policy
from permway_service.store.database import as_json
from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import events, policies

# What an entry's digest covers. Stored digests depend on this order.
_DIGESTED_COLUMNS = (
    "position",
    "identity",
    "kind",
    "section",
    "time_us",
    "policy",
    "actor",
    "received",
    "target",
    "filled",
    "body",
)
_ALL_COLUMNS = (*_DIGESTED_COLUMNS, "digest")
_CONTEXT_KEY = "permway:context"  # in the `filled` column
_ROWS_PER_FETCH = 500

_SELECT_HEAD = PreparedStatement(
    select(events.c.position, events.c.digest, events.c.policy)
    .order_by(events.c.position.desc())
    .limit(1),
)
_SELECT_BY_IDENTITY = PreparedStatement(
    select(events).where(events.c.identity == bindparam("identity")),
)
_INSERT_ENTRY = PreparedStatement(insert(events))

# A policy is named by its content, so one that has been read can be kept, whatever its database.
_policies_by_digest: dict[str, LivePolicy] = {}


class Head(NamedTuple):
    """The end of the log. The defaults are those of an empty one.

    Attributes:
        position: The position of the last entry.
        digest: The digest of that entry.
        policy: The digest of the policy that it leaves live.
    """

    position: int = 0
    digest: str = ""
    policy: str = ""


@dataclass(frozen=True)
class Entry:
    """An event in the log. Its fields are the columns of the `events` table, in their order.

    Attributes:
        position: Its number in the log, counted from 1 with no gaps.
        identity: A hash of the event's source and id, by which a repeat is recognised.
        kind: The event's type, such as "rail.inspected".
        section: The section that it is about, or "" if it is about the whole railway.
        time_us: When its sender says that it happened, in microseconds since 1970.
        policy: The digest of the policy that was live when it arrived, which always judges it. For
            the adoption of a policy, it is the new one's.
        actor: Who sent it.
        received: When it arrived, as a timestamp.
        digest: A hash of its other fields, and of the digest of the entry before.
        target: The position of the entry that it corrects or withdraws, if any.
        filled: What the service added to the event, as JSON. See `filled_text`.
        body: The event as it was sent, as JSON.
    """

    position: int
    identity: str
    kind: str
    section: str
    time_us: int
    policy: str
    actor: str
    received: str
    digest: str
    target: int | None
    filled: str | None
    body: str

    @staticmethod
    def of(row: Row[Any]) -> "Entry":
        """Return the entry in a row of the `events` table."""
        return Entry(**row._mapping)

    @cached_property
    def event(self) -> Event:
        """The event, dated as its sender dated it, with what the service added to it."""
        filled = json.loads(self.filled or "{}")
        context = ArrivalContext(**filled.pop(_CONTEXT_KEY, {}))
        body = json.loads(self.body)
        if filled:
            body["data"] = filled
        return replace(read_event(body), context=context)

    @cached_property
    def received_us(self) -> int:
        return parse_timestamp_us(self.received)


# ---- Adding an entry ----


def identity(source: str, event_id: str) -> str:
    """Return a short key for an event's source and id, which together make it unique."""
    return hashlib.sha256(as_json([source, event_id]).encode()).hexdigest()[:32]


def filled_text(data: dict[str, Any] | None, context: ArrivalContext) -> str | None:
    """Return what the log keeps beside an event's body, or None if there is nothing.

    That is its *data*, if the service filled any in (from a work order, say), and the fields of its
    *context* that are not at their defaults.
    """
    context_fields = {
        name: value
        for name, value in vars(context).items()
        if value != getattr(ArrivalContext, name)
    }
    filled = dict(data or {})
    if context_fields:
        filled[_CONTEXT_KEY] = context_fields
    return as_json(filled) if filled else None


def seal_entry(entry: Entry, previous: Head) -> Entry:
    """Return *entry* with the position and the digest that it has if it follows *previous*."""
    columns: dict[str, Any] = {name: getattr(entry, name) for name in _DIGESTED_COLUMNS}
    columns["position"] = previous.position + 1
    return Entry(**columns, digest=_chain_digest(previous.digest, columns))


def _chain_digest(previous_digest: str, columns: Mapping[Any, Any]) -> str:
    """Return the digest of the entry with these columns, given that of the entry before."""
    values = [columns[name] for name in _DIGESTED_COLUMNS]
    return hashlib.sha256(as_json([previous_digest, *values]).encode()).hexdigest()


def append(connection: Connection, entry: Entry) -> None:
    """Add an entry to the log. It must have come from `seal_entry`, in this transaction."""
    columns = {name: getattr(entry, name) for name in _ALL_COLUMNS}
    _INSERT_ENTRY.execute(connection, **columns)


# ---- Reading the log ----


def head(connection: Connection) -> Head:
    """Return where the log now ends."""
    return Head(*_SELECT_HEAD.first_row(connection))


def find(connection: Connection, source: str, event_id: str) -> Entry | None:
    """Return the entry for the event with this source and id, if it is in the log."""
    row = _SELECT_BY_IDENTITY.first_row(connection, identity=identity(source, event_id))
    return Entry(*row) if row else None


def find_first_altered_position(connection: Connection) -> int | None:
    """Return the first position whose entry is missing or altered, or None if the log is sound."""
    query = select(events).order_by(events.c.position).execution_options(yield_per=_ROWS_PER_FETCH)
    previous_digest = ""
    with connection.execute(query) as rows:
        for position, row in enumerate(rows, start=1):
            if row.position != position:
                return position
            if row.digest != _chain_digest(previous_digest, row._mapping):
                return position
            previous_digest = row.digest
    return None


# ---- Policies ----


def save_policy(connection: Connection, adopted: LivePolicy, position: int) -> None:
    """Store the policy that the event at *position* adopts, unless it is stored already."""
    same_policy = select(policies.c.digest).where(policies.c.digest == adopted.digest)
    if connection.execute(same_policy).first():
        return
    row = {"digest": adopted.digest, "position": position, "scenario": as_json(adopted.scenario)}
    connection.execute(insert(policies).values(row))


def policy(connection: Connection, digest: str) -> LivePolicy:
    """Return the stored policy with this digest. It is read from the database only once."""
    if digest not in _policies_by_digest:
        query = select(policies.c.scenario).where(policies.c.digest == digest)
        scenario = connection.execute(query).scalar_one()
        _policies_by_digest[digest] = read_policy(json.loads(scenario))
    return _policies_by_digest[digest]


def live_policy(connection: Connection, position: int | None = None) -> LivePolicy:
    """Return the policy that is live now, or the one that was live at a *position* in the log."""
    if position is None:
        digest = head(connection).policy
    else:
        query = select(events.c.policy).where(events.c.position == position)
        digest = connection.scalars(query).one()
    return policy(connection, digest)
