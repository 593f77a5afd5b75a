"""Each section's present state, and the snapshots from which a late event's history is replayed."""

import json
import secrets
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, Text, bindparam, delete, false, func, insert, select, update

from permway.errors import quoted
from permway.live.clock import stamp
from permway.live.policy import LivePolicy
from permway.live.state import SectionState, packed
from permway.live.status import section_status
from permway.scenario.track_spec import SectionSpec
from permway_service.store.access import MissingError
from permway_service.store.long_text import lines_for_storing, stored_lines
from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import (
    ages,
    forecasts,
    layout_changes,
    sections,
    snapshots,
    states,
)

SNAPSHOT_EVERY = 50
BEGINNING = -(2**62)  # where the start of a section's history, or of an epoch, belongs
IN_USE = sections.c.retired == false()
WORST_FIRST = (sections.c.reliability, -sections.c.tonnage_mgt, sections.c.number)

_KEPT_SLEEPERS = 6_000_000
_OVERHEAD = 2_000  # what a section weighs in the cache, in sleepers, beside its own
_NAMED = bindparam("named", type_=Text)
_MARKS = PreparedStatement(
    select(*sections.c["tag", "sleepers", "stale", "policy", "wakes_us"]).where(
        sections.c.name == _NAMED,
    ),
)
_TEXT_SIZE = PreparedStatement(
    select(func.length(states.c.state)).where(states.c.section == _NAMED),
)
_STORED = select(states.c.state, ages.c.laid).where(
    states.c.section == _NAMED,
    ages.c.section == states.c.section,
)
_UPDATE_SECTION = PreparedStatement(update(sections).where(sections.c.name == _NAMED))
_UPDATE_STATE = PreparedStatement(update(states).where(states.c.section == _NAMED))
_UPDATE_AGES = PreparedStatement(update(ages).where(ages.c.section == _NAMED))


class SectionMetadata(NamedTuple):
    """What a section's row says of how to treat its state. Each save gives it a new `tag`."""

    tag: str
    sleepers: int
    stale: bool
    policy: str | None
    wakes_us: int | None


def read_metadata(connection: Connection, name: str) -> SectionMetadata | None:
    row = _MARKS.one(connection, named=name)
    return SectionMetadata(*row) if row else None


@dataclass
class CachedState:
    """A state that is checked out for changing.

    Attributes:
        stored_lives: The lives that the database has for it.
        text_size: The length of its stored text.
        ahead: The state as it will be after the events that are dated ahead, if that is at hand.
    """

    state: SectionState
    stored_lives: bytes | None = None
    text_size: int = 0
    ahead: SectionState | None = None


class SectionCache:
    """States in memory, by tag, so that one that is out of date or was undone is never used."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[str, CachedState, int]] = {}
        self._weight = 0
        self._lock = threading.Lock()

    def text_size(self, connection: Connection, name: str, tag: str) -> int:
        """Return the length of a section's stored text, without reading it."""
        kept = self._held.get(name)
        if kept and kept[0] == tag:
            return kept[1].text_size
        (size,) = _TEXT_SIZE.one(connection, named=name) or (0,)
        return int(size)

    def take(self, connection: Connection, name: str, tag: str) -> CachedState | None:
        """Return the section's state, which leaves the cache until it is put back."""
        with self._lock:
            kept = self._drop(name)
        if kept and kept[0] == tag:
            return kept[1]
        row = connection.execute(_STORED, {"named": name}).first()
        if row is None:
            return None
        state = stored_state(*row)
        return CachedState(state, state.lives(), len(row.state))

    def put(self, name: str, tag: str, held: CachedState) -> None:
        weight = (held.state.section.sleepers + held.text_size + _OVERHEAD) * (
            2 if held.ahead else 1
        )
        with self._lock:
            self._drop(name)
            self._held[name] = (tag, held, weight)
            self._weight += weight
            while self._weight > _KEPT_SLEEPERS and len(self._held) > 1:
                self._drop(next(iter(self._held)))

    def _drop(self, name: str) -> tuple[str, CachedState, int] | None:
        kept = self._held.pop(name, None)
        self._weight -= kept[2] if kept else 0
        return kept


class SerialisedState(NamedTuple):
    """A state in the form in which it is stored. `text` or `laid` is None if it has not changed."""

    name: str
    tag: str
    row: dict[str, Any]
    text: str | None
    laid: bytes | None

    @staticmethod
    def of(held: CachedState, live: LivePolicy, **columns: object) -> "SerialisedState":
        state = held.state
        tag = secrets.token_hex(8)
        lines = state.as_lines()
        lives = state.lives()
        laid = None if lives == held.stored_lives else packed(lives)
        held.stored_lives = lives
        held.text_size = sum(map(len, lines))
        row = summary(state, live) | columns | {"tag": tag}
        return SerialisedState(state.register.section, tag, row, lines_for_storing(lines), laid)

    def unless_stored(self, connection: Connection) -> "SerialisedState":
        """Return this without its text and lives, if the database already has exactly those."""
        stored = connection.execute(_STORED, {"named": self.name}).first()
        is_stored = stored is not None and tuple(stored) == (self.text, self.laid)
        return self._replace(text=None, laid=None) if is_stored else self

    def update(self, connection: Connection) -> None:
        _UPDATE_SECTION.rows(connection, **self.row, named=self.name)
        if self.text is not None:
            _UPDATE_STATE.rows(connection, state=self.text, named=self.name)
        if self.laid is not None:
            _UPDATE_AGES.rows(connection, laid=self.laid, named=self.name)

    def insert(self, connection: Connection, number: int | None = None) -> None:
        """Store a section afresh. Without a *number*, it comes last in the list."""
        if number is None:
            number = (connection.scalar(select(func.max(sections.c.number))) or 0) + 1
        connection.execute(insert(sections), self.row | {"name": self.name, "number": number})
        connection.execute(insert(states), {"section": self.name, "state": self.text})
        connection.execute(insert(ages), {"section": self.name, "laid": self.laid})


def stored_state(text: str, packed_lives: bytes) -> SectionState:
    return SectionState.stored(stored_lines(text), packed_lives)


def load(connection: Connection, name: str) -> SectionState | None:
    row = connection.execute(_STORED, {"named": name}).first()
    return stored_state(*row) if row else None


def fingerprint(connection: Connection, name: str) -> tuple[object, ...]:
    """Equal for two stored states that say the same, and safe to take of a damaged one."""
    row: Mapping[Any, Any] = (
        connection.execute(select(sections).where(sections.c.name == name)).mappings().first() or {}
    )
    stored = connection.execute(_STORED, {"named": name}).first() or ()
    ignored = ("tag", "number", "policy", "stale", "wakes_us")
    return (*stored, {key: value for key, value in row.items() if key not in ignored})


def remove(connection: Connection, name: str) -> int | None:
    """Remove a section's state, and return the number that it had in the list."""
    number: int | None = connection.scalar(select(sections.c.number).where(sections.c.name == name))
    for table in (sections, states, ages):
        connection.execute(delete(table).where(table.c[0] == name))
    return number


def summary(state: SectionState, live: LivePolicy) -> dict[str, Any]:
    """Return the columns by which a section is listed, ranked and found."""
    section = state.section
    to_km = None if section.from_km is None else round(section.from_km + section.span_km, 9)
    return section_status(state, live) | {
        "line": section.line,
        "track": section.track,
        "from_km": section.from_km,
        "to_km": to_km,
        "length_km": section.length_km,
        "sleepers": section.sleepers,
        "retired": state.timeline.retired,
        "stranded": bool(state.stranded()),
    }


def section_entry(row: Row[Any]) -> dict[str, Any]:
    entry = {"section": row.name, "line": row.line or None, "track": row.track or None}
    entry |= {
        key: getattr(row, key)
        for key in ("from_km", "to_km", "length_km", "tonnage_mgt", "reliability")
    }
    entry |= {
        "class": row.risk_class,
        "substructure_failure_probability": row.substructure_failure_probability,
    }
    entry |= {
        key: getattr(row, key)
        for key in ("sleepers", "failed_sleepers", "rail_defects", "unfinished_orders")
    }
    entry |= {"not_judged": row.not_judged, "retired": row.retired}
    return entry | {
        "inspection_due": stamp(row.inspection_due),
        "rail_test_due": stamp(row.rail_test_due),
    }


def register(connection: Connection) -> list[SectionSpec]:
    """Where every section lies, for placing a table's rows."""
    return [
        SectionSpec.model_construct(
            section=row.name,
            line=row.line or None,
            track=row.track or None,
            from_km=row.from_km,
            to_km=row.to_km,
            length_km=row.length_km,
            sleepers_per_km=row.sleepers / row.length_km or None,
        )
        for row in connection.execute(select(sections).where(IN_USE).order_by(sections.c.number))
    ]


def snapshot(state: SectionState) -> dict[str, Any]:
    """Return a row that holds a state as it is now."""
    time_us = state.timeline.last[0] if state.timeline.last else BEGINNING
    return {
        "section": state.register.section,
        "time_us": time_us,
        "state": lines_for_storing(state.as_lines()),
        "laid": packed(state.lives()),
    }


def snapshot_is_due(state: SectionState, next_us: int) -> bool:
    """One is taken now and then, but only between two instants, so that it holds all of one and none of the next."""
    timeline = state.timeline
    return (
        timeline.events - timeline.events_at_snapshot >= SNAPSHOT_EVERY
        and timeline.last is not None
        and timeline.last[0] < next_us
    )


def keep_snapshot(connection: Connection, row: dict[str, Any]) -> None:
    connection.execute(insert(snapshots), row)


def drop_snapshots(connection: Connection, name: str, after_us: int) -> None:
    connection.execute(
        delete(snapshots).where(snapshots.c.section == name, snapshots.c.time_us > after_us),
    )


def snapshot_before(connection: Connection, name: str, time_us: int) -> SectionState | None:
    """Return the latest snapshot from before a time, if there is one."""
    earlier = select(snapshots.c.state, snapshots.c.laid).where(
        snapshots.c.section == name,
        snapshots.c.time_us < time_us,
    )
    row = connection.execute(earlier.order_by(snapshots.c.time_us.desc()).limit(1)).first()
    return stored_state(*row) if row else None


def find(connection: Connection, name: str) -> tuple[Row[Any], SectionState]:
    row = (
        None
        if "\0" in name
        else connection.execute(select(sections).where(sections.c.name == name)).first()
    )
    state = load(connection, name) if row else None
    if row is None or state is None:
        successors = [] if "\0" in name else successors_of(connection, name)
        mend = (
            f"its ground is now in {', '.join(map(quoted, successors[:10]))}"
            if successors
            else "check its name"
        )
        raise MissingError(f"there is no section {quoted(name)}; {mend}")
    return row, state


def successors_of(connection: Connection, name: str) -> list[str]:
    """Return the sections that came of the last change to one that is no more, and that still exist."""
    last = (
        select(func.max(layout_changes.c.position))
        .where(layout_changes.c.section == name)
        .scalar_subquery()
    )
    involved = select(layout_changes.c.section).where(layout_changes.c.position == last)
    return list(
        connection.scalars(
            select(sections.c.name)
            .where(sections.c.name.in_(involved))
            .order_by(sections.c.number),
        ),
    )


def forecast(connection: Connection, name: str) -> dict[str, Any] | None:
    """The section's figures under the live policy, from the latest run that started from the live track."""
    row = connection.execute(select(forecasts).where(forecasts.c.section == name)).first()
    return json.loads(row.figures) | {"run": row.run} if row else None
