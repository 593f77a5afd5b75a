"""Storing what is now known of each section of track.

A section has a row in each of three tables. `sections` has a summary for lists, `states` has the
text of its state, and `ages` has its "lives": the arrays with a figure for every sleeper and rail
element. Each save gives the section a new random tag, so an unchanged tag means an unchanged state.

This module is in five parts: reading a state, saving one, the cache of states in memory, the
snapshots from which a late event is replayed, and sections as users see them.
"""

import json
import secrets
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, Text, bindparam, delete, false, func, insert, select, update

from permway.errors import quoted
from permway.live.clock import format_timestamp
from permway.live.policy import LivePolicy
from permway.live.state import SectionState, compress_lives
from permway.live.status import section_status
from permway.scenario.track_spec import SectionSpec
from permway_service.store.access import NotFoundError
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

SNAPSHOT_EVERY = 50  # events
BEGINNING_US = -(2**62)  # the `time_us` of the start of a section's history, or of an epoch
IN_USE = sections.c.retired == false()
WORST_FIRST = (sections.c.reliability, -sections.c.tonnage_mgt, sections.c.number)

# In the cache, a sleeper weighs 1, and so does a character of stored text.
_MAX_CACHE_WEIGHT = 6_000_000
_BASE_WEIGHT = 2_000  # of any section, however small

_MAX_SUCCESSORS_SHOWN = 10
_BOOKKEEPING_COLUMNS = ("tag", "number", "policy", "stale", "wakes_us")

_NAME = bindparam("section_name", type_=Text)
_METADATA_COLUMNS = sections.c["tag", "sleepers", "stale", "policy", "wakes_us"]
_SELECT_METADATA = PreparedStatement(select(*_METADATA_COLUMNS).where(sections.c.name == _NAME))
_SELECT_TEXT_SIZE = PreparedStatement(
    select(func.length(states.c.state)).where(states.c.section == _NAME),
)
_SELECT_STATE = select(states.c.state, ages.c.laid).where(
    states.c.section == _NAME,
    ages.c.section == states.c.section,
)
_UPDATE_SECTION = PreparedStatement(update(sections).where(sections.c.name == _NAME))
_UPDATE_STATE = PreparedStatement(update(states).where(states.c.section == _NAME))
_UPDATE_AGES = PreparedStatement(update(ages).where(ages.c.section == _NAME))


# ---- Reading a state ----


class SectionMetadata(NamedTuple):
    """What must be known of a section before its state is used. It is quick to read.

    Attributes:
        tag: A random text that changes each time that the section is saved.
        sleepers: How many sleepers it has, which shows how slow work on it will be.
        stale: Whether its orders, defects and restrictions must be worked out again from the log.
        policy: The digest of the policy under which its defects were last reviewed, or None if they
            need a review whatever the policy.
        wakes_us: The time of its first event that is dated ahead of the clock, if it has one.
    """

    tag: str
    sleepers: int
    stale: bool
    policy: str | None
    wakes_us: int | None


def read_metadata(connection: Connection, name: str) -> SectionMetadata | None:
    """Return a section's metadata, or None if there is no such section."""
    row = _SELECT_METADATA.first_row(connection, section_name=name)
    return SectionMetadata(*row) if row else None


def load(connection: Connection, name: str) -> SectionState | None:
    """Return a section's state, read afresh, or None if there is no such section."""
    row = _read_state_row(connection, name)
    return parse_state(*row) if row else None


def parse_state(text: str, packed_lives: bytes) -> SectionState:
    """Return a state from the `state` and `laid` columns in which it is stored."""
    return SectionState.stored(stored_lines(text), packed_lives)


def fingerprint(connection: Connection, name: str) -> tuple[object, ...]:
    """Return a value that is equal for two stored sections that say the same about the track.

    Nothing is parsed, so this is safe for a section whose rows are damaged or missing.
    """
    summary_row = _read_summary_row(connection, name)
    columns = summary_row._asdict() if summary_row else {}
    figures = {key: value for key, value in columns.items() if key not in _BOOKKEEPING_COLUMNS}
    state_row = _read_state_row(connection, name) or ()
    return (*state_row, figures)


def _read_summary_row(connection: Connection, name: str) -> Row[Any] | None:
    return connection.execute(select(sections).where(sections.c.name == name)).first()


def _read_state_row(connection: Connection, name: str) -> Sequence[Any] | None:
    """Return a section's stored text and its compressed lives."""
    return connection.execute(_SELECT_STATE, {"section_name": name}).first()


# ---- Saving a state ----


@dataclass
class CachedState:
    """A section's state in memory, with what is known of its stored form.

    Attributes:
        stored_lives: The lives that the database has for it, uncompressed.
        text_size: The length of its stored text.
        ahead: The state as it will be after the events that are dated ahead, if that is at hand.
    """

    state: SectionState
    stored_lives: bytes | None = None
    text_size: int = 0
    ahead: SectionState | None = None


class SerialisedState(NamedTuple):
    """A section's state in the form in which it is stored, made before the database is locked.

    Attributes:
        name: The section's name.
        tag: Its new tag.
        row: Its columns in the `sections` table.
        text: The text of its state, or None if that need not be written.
        packed_lives: Its compressed lives, or None if they need not be written.
    """

    name: str
    tag: str
    row: dict[str, Any]
    text: str | None
    packed_lives: bytes | None

    @staticmethod
    def of(cached: CachedState, live_policy: LivePolicy, **columns: object) -> "SerialisedState":
        """Serialise a state under a new tag, and note in *cached* what will now be stored.

        *columns* are values for the `sections` table that do not follow from the state.
        """
        state = cached.state
        tag = secrets.token_hex(8)
        lines = state.as_lines()
        lives = state.lives()
        packed_lives = None if lives == cached.stored_lives else compress_lives(lives)
        cached.stored_lives = lives
        cached.text_size = sum(map(len, lines))
        row = summary_columns(state, live_policy) | columns | {"tag": tag}
        text = lines_for_storing(lines)
        return SerialisedState(state.register.section, tag, row, text, packed_lives)

    def without_unchanged_state(self, connection: Connection) -> "SerialisedState":
        """Return this without its text and lives, if the database already has exactly those."""
        stored = _read_state_row(connection, self.name)
        if stored is not None and tuple(stored) == (self.text, self.packed_lives):
            return self._replace(text=None, packed_lives=None)
        return self

    def update(self, connection: Connection) -> None:
        """Write this over a section that is stored already."""
        _UPDATE_SECTION.execute(connection, **self.row, section_name=self.name)
        if self.text is not None:
            _UPDATE_STATE.execute(connection, state=self.text, section_name=self.name)
        if self.packed_lives is not None:
            _UPDATE_AGES.execute(connection, laid=self.packed_lives, section_name=self.name)

    def insert(self, connection: Connection, number: int | None = None) -> None:
        """Store this as a new section. Without a *number*, it comes last in the list."""
        if number is None:
            last_number = connection.scalar(select(func.max(sections.c.number))) or 0
            number = last_number + 1
        connection.execute(insert(sections), self.row | {"name": self.name, "number": number})
        connection.execute(insert(states), {"section": self.name, "state": self.text})
        connection.execute(insert(ages), {"section": self.name, "laid": self.packed_lives})


def summary_columns(state: SectionState, policy: LivePolicy) -> dict[str, Any]:
    """Return the columns by which a section is listed, ranked and found."""
    section = state.section
    # Rounding takes off the floating-point error of the sum.
    to_km = None if section.from_km is None else round(section.from_km + section.span_km, 9)
    return section_status(state, policy) | {
        "line": section.line,
        "track": section.track,
        "from_km": section.from_km,
        "to_km": to_km,
        "length_km": section.length_km,
        "sleepers": section.sleepers,
        "retired": state.timeline.retired,
        "stranded": bool(state.stranded_stretches()),
    }


def remove(connection: Connection, name: str) -> int | None:
    """Remove a section's summary and state, and return the number that it had in the list."""
    number: int | None = connection.scalar(select(sections.c.number).where(sections.c.name == name))
    connection.execute(delete(sections).where(sections.c.name == name))
    connection.execute(delete(states).where(states.c.section == name))
    connection.execute(delete(ages).where(ages.c.section == name))
    return number


# ---- The cache ----


@dataclass(slots=True)
class _CacheItem:
    """A state in the cache, the tag under which it was saved, and a measure of its memory."""

    tag: str
    cached: CachedState
    weight: int


class SectionCache:
    """The states that were saved most recently, so that the next event need not parse them again.

    A state is used only if its tag is the one in the database. So one that another process has
    changed since, or whose transaction was undone, is never used.
    """

    def __init__(self) -> None:
        self._items: dict[str, _CacheItem] = {}  # by section, the oldest first
        self._total_weight = 0
        self._lock = threading.Lock()

    def text_size(self, connection: Connection, name: str, tag: str) -> int:
        """Return the length of a section's stored text, without reading it."""
        item = self._items.get(name)
        if item and item.tag == tag:
            return item.cached.text_size
        row = _SELECT_TEXT_SIZE.first_row(connection, section_name=name)
        return int(row[0]) if row else 0

    def take(self, connection: Connection, name: str, tag: str) -> CachedState | None:
        """Return a section's state for changing, from memory or else from the database.

        It leaves the cache until it is put back, so a change that is given up leaves no trace.
        """
        with self._lock:
            item = self._pop(name)
        if item and item.tag == tag:
            return item.cached
        row = _read_state_row(connection, name)
        if row is None:
            return None
        text, packed_lives = row
        state = parse_state(text, packed_lives)
        return CachedState(state, stored_lives=state.lives(), text_size=len(text))

    def put(self, name: str, tag: str, cached: CachedState) -> None:
        """Keep a state that has been saved under *tag*. If the cache is full, the oldest go."""
        weight = cached.state.section.sleepers + cached.text_size + _BASE_WEIGHT
        if cached.ahead:
            weight *= 2
        with self._lock:
            self._pop(name)
            self._items[name] = _CacheItem(tag, cached, weight)
            self._total_weight += weight
            while self._total_weight > _MAX_CACHE_WEIGHT and len(self._items) > 1:
                oldest = next(iter(self._items))
                self._pop(oldest)

    def _pop(self, name: str) -> _CacheItem | None:
        item = self._items.pop(name, None)
        if item:
            self._total_weight -= item.weight
        return item


# ---- Snapshots ----


def snapshot_is_due(state: SectionState, next_event_us: int) -> bool:
    """Return whether to take a snapshot before applying the event at *next_event_us*.

    None is taken between two events that have the same time, because a replay from a snapshot
    applies only the events that are later than it.
    """
    timeline = state.timeline
    if timeline.events - timeline.events_at_snapshot < SNAPSHOT_EVERY or timeline.last is None:
        return False
    last_event_us = timeline.last[0]
    return last_event_us < next_event_us


def make_snapshot_row(state: SectionState) -> dict[str, Any]:
    """Return a row for the `snapshots` table that holds a state as it is now."""
    last_event_us = state.timeline.last[0] if state.timeline.last else BEGINNING_US
    return {
        "section": state.register.section,
        "time_us": last_event_us,
        "state": lines_for_storing(state.as_lines()),
        "laid": compress_lives(state.lives()),
    }


def save_snapshot(connection: Connection, row: dict[str, Any]) -> None:
    """Store a row that `make_snapshot_row` made."""
    connection.execute(insert(snapshots), row)


def drop_snapshots(connection: Connection, name: str, after_us: int) -> None:
    """Remove a section's snapshots from after a time, because its history has changed there."""
    connection.execute(
        delete(snapshots).where(snapshots.c.section == name, snapshots.c.time_us > after_us),
    )


def snapshot_times(connection: Connection, name: str, after_us: int) -> list[int]:
    """Return the times of a section's snapshots from after a time, the earliest first."""
    times = (
        select(snapshots.c.time_us)
        .where(snapshots.c.section == name, snapshots.c.time_us > after_us)
        .order_by(snapshots.c.time_us)
    )
    return list(connection.scalars(times))


def snapshot_before(connection: Connection, name: str, time_us: int) -> SectionState | None:
    """Return a section's latest snapshot from before a time, if there is one."""
    latest = (
        select(snapshots.c.state, snapshots.c.laid)
        .where(snapshots.c.section == name, snapshots.c.time_us < time_us)
        .order_by(snapshots.c.time_us.desc())
        .limit(1)
    )
    row = connection.execute(latest).first()
    return parse_state(*row) if row else None


# ---- Sections as users see them ----


def find(connection: Connection, name: str) -> tuple[Row[Any], SectionState]:
    """Return the summary row and the state of a section that a user has named.

    Raises NotFoundError if there is none. If the section was split, merged or renamed, the error
    names the sections that took its place.
    """
    successors: list[str] = []
    if "\0" not in name:  # PostgreSQL would refuse even to look for it
        row = _read_summary_row(connection, name)
        state = load(connection, name) if row else None
        if row is not None and state is not None:
            return row, state
        successors = _find_successors(connection, name)

    advice = "check its name"
    if successors:
        successor_names = ", ".join(map(quoted, successors[:_MAX_SUCCESSORS_SHOWN]))
        advice = f"its ground is now in {successor_names}"
    raise NotFoundError(f"there is no section {quoted(name)}; {advice}")


def _find_successors(connection: Connection, name: str) -> list[str]:
    """Return the sections that came from the last change to a former section, and still exist."""
    last_change = (
        select(func.max(layout_changes.c.position))
        .where(layout_changes.c.section == name)
        .scalar_subquery()
    )
    involved = select(layout_changes.c.section).where(layout_changes.c.position == last_change)
    existing = select(sections.c.name).where(sections.c.name.in_(involved))
    return list(connection.scalars(existing.order_by(sections.c.number)))


def section_entry(row: Row[Any]) -> dict[str, Any]:
    """Return a section's summary row as the API lists it."""
    return {
        "section": row.name,
        "line": row.line or None,
        "track": row.track or None,
        "from_km": row.from_km,
        "to_km": row.to_km,
        "length_km": row.length_km,
        "tonnage_mgt": row.tonnage_mgt,
        "reliability": row.reliability,
        "class": row.risk_class,
        "substructure_failure_probability": row.substructure_failure_probability,
        "sleepers": row.sleepers,
        "failed_sleepers": row.failed_sleepers,
        "rail_defects": row.rail_defects,
        "unfinished_orders": row.unfinished_orders,
        "not_judged": row.not_judged,
        "retired": row.retired,
        "inspection_due": format_timestamp(row.inspection_due),
        "rail_test_due": format_timestamp(row.rail_test_due),
    }


def read_register(connection: Connection) -> list[SectionSpec]:
    """Return where every section in use lies, for placing the rows of an uploaded table."""
    rows = connection.execute(select(sections).where(IN_USE).order_by(sections.c.number))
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
        for row in rows
    ]


def forecast(connection: Connection, name: str) -> dict[str, Any] | None:
    """Return a section's forecast, or None if it has none.

    The figures are from the latest scheduled run that started from the live track, under the policy
    that was live then.
    """
    row = connection.execute(select(forecasts).where(forecasts.c.section == name)).first()
    if row is None:
        return None
    figures: dict[str, Any] = json.loads(row.figures)
    return figures | {"run": row.run}
