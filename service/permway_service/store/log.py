"""The append-only log. Each entry's digest covers the one before, so an edit to any of them shows."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, bindparam, insert, select

from permway.live.clock import microseconds
from permway.live.event import ArrivalContext, Event, read_event
from permway.live.policy import LivePolicy, read_policy
from permway_service.store.database import as_json
from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import events, policies

_HEAD = PreparedStatement(
    select(events.c.position, events.c.digest, events.c.policy)
    .order_by(events.c.position.desc())
    .limit(1),
)
_FIND = PreparedStatement(select(events).where(events.c.identity == bindparam("identity")))
_APPEND = PreparedStatement(insert(events))
_SEALED = (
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
_CONTEXT = "permway:context"
_POLICIES: dict[str, LivePolicy] = {}


class Head(NamedTuple):
    """The log's last entry, and the policy that it leaves live."""

    position: int = 0
    digest: str = ""
    policy: str = ""


@dataclass(frozen=True)
class Entry:
    """An event in the log. `policy` is the one that was live when it arrived, and always answers it."""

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
        return Entry(**row._mapping)

    @cached_property
    def event(self) -> Event:
        """The event as dated, with what the service added to it."""
        filled = json.loads(self.filled or "{}")
        context = ArrivalContext(**filled.pop(_CONTEXT, {}))
        event = read_event(json.loads(self.body) | ({"data": filled} if filled else {}))
        return replace(event, context=context)

    @cached_property
    def received_us(self) -> int:
        return microseconds(self.received)


def filled_text(data: dict[str, Any] | None, context: ArrivalContext) -> str | None:
    """Return what the log keeps beside an event: its data as filled in, and its context."""
    given = {
        name: value
        for name, value in vars(context).items()
        if value != getattr(ArrivalContext, name)
    }
    filled = (data or {}) | ({_CONTEXT: given} if given else {})
    return as_json(filled) if filled else None


def identity(source: str, event_id: str) -> str:
    return hashlib.sha256(as_json([source, event_id]).encode()).hexdigest()[:32]


def head(connection: Connection) -> Head:
    return Head(*_HEAD.one(connection))


def find(connection: Connection, source: str, event_id: str) -> Entry | None:
    row = _FIND.one(connection, identity=identity(source, event_id))
    return Entry(*row) if row else None


def seal(previous: str, columns: Mapping[Any, Any]) -> str:
    return hashlib.sha256(
        as_json([previous, *(columns[name] for name in _SEALED)]).encode(),
    ).hexdigest()


def sealed(entry: Entry, last: Head) -> Entry:
    """Return *entry* with the position and the digest that it has if it follows *last*."""
    columns: dict[str, Any] = {name: getattr(entry, name) for name in _SEALED} | {
        "position": last.position + 1,
    }
    return Entry(**columns, digest=seal(last.digest, columns))


def append(connection: Connection, entry: Entry) -> None:
    _APPEND.rows(connection, **{name: getattr(entry, name) for name in (*_SEALED, "digest")})


def first_break(connection: Connection) -> int | None:
    """The position at which the chain of digests first fails, if it does."""
    previous = ""
    with connection.execute(
        select(events).order_by(events.c.position).execution_options(yield_per=500),
    ) as rows:
        for position, row in enumerate(rows, start=1):
            if row.position != position or seal(previous, row._mapping) != row.digest:
                return position
            previous = row.digest
    return None


def keep_policy(connection: Connection, live: LivePolicy, position: int) -> None:
    if not connection.execute(
        select(policies.c.digest).where(policies.c.digest == live.digest),
    ).first():
        connection.execute(
            insert(policies).values(
                digest=live.digest,
                position=position,
                scenario=as_json(live.scenario),
            ),
        )


def policy(connection: Connection, digest: str) -> LivePolicy:
    """A policy is named by its content, so one that has been read once can be kept."""
    if digest not in _POLICIES:
        scenario = connection.execute(
            select(policies.c.scenario).where(policies.c.digest == digest),
        ).scalar_one()
        _POLICIES[digest] = read_policy(json.loads(scenario))
    return _POLICIES[digest]


def live_policy(connection: Connection, position: int | None = None) -> LivePolicy:
    """The policy that is live, or that was at a position."""
    then = select(events.c.policy).where(events.c.position == position)
    return policy(
        connection,
        head(connection).policy if position is None else connection.scalars(then).one(),
    )
