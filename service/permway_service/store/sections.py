"""Storing what is now known of each section of track.

A section has a row in each of three tables. `sections` has a summary for lists, `states` has the
text of its state, and `ages` has its "lives": the arrays with a figure for every sleeper and rail
element. Each save gives the section a new random tag, so an unchanged tag means an unchanged state.
"""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, Text, bindparam, delete, false, func, insert, select, update

from permway.live.policy import LivePolicy
from permway.live.state import SectionState, compress_lives
from permway.live.status import section_status
from permway_service.store.long_text import lines_for_storing, stored_lines
from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import (
    ages,
    sections,
    states,
)

BEGINNING_US = -(2**62)  # the `time_us` of the start of a section's history, or of an epoch
IN_USE = sections.c.retired == false()

_BOOKKEEPING_COLUMNS = ("tag", "number", "policy", "stale", "wakes_us")

_NAME = bindparam("section_name", type_=Text)
_METADATA_COLUMNS = sections.c["tag", "sleepers", "stale", "policy", "wakes_us"]
_SELECT_METADATA = PreparedStatement(select(*_METADATA_COLUMNS).where(sections.c.name == _NAME))
_SELECT_STATE = select(states.c.state, ages.c.laid).where(
    states.c.section == _NAME,
    ages.c.section == states.c.section,
)
_UPDATE_SECTION = PreparedStatement(update(sections).where(sections.c.name == _NAME))
_UPDATE_STATE = PreparedStatement(update(states).where(states.c.section == _NAME))
_UPDATE_AGES = PreparedStatement(update(ages).where(ages.c.section == _NAME))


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
    row = read_state_row(connection, name)
    return parse_state(*row) if row else None


def parse_state(text: str, packed_lives: bytes) -> SectionState:
    """Return a state from the `state` and `laid` columns in which it is stored."""
    return SectionState.stored(stored_lines(text), packed_lives)


def fingerprint(connection: Connection, name: str) -> tuple[object, ...]:
    """Return a value that is equal for two stored sections that say the same about the track.

    Nothing is parsed, so this is safe for a section whose rows are damaged or missing.
    """
    summary_row = read_summary_row(connection, name)
    columns = summary_row._asdict() if summary_row else {}
    figures = {key: value for key, value in columns.items() if key not in _BOOKKEEPING_COLUMNS}
    state_row = read_state_row(connection, name) or ()
    return (*state_row, figures)


def read_summary_row(connection: Connection, name: str) -> Row[Any] | None:
    """Return a section's row in the `sections` table, if it has one."""
    return connection.execute(select(sections).where(sections.c.name == name)).first()


def read_state_row(connection: Connection, name: str) -> Sequence[Any] | None:
    """Return a section's stored text and its compressed lives."""
    return connection.execute(_SELECT_STATE, {"section_name": name}).first()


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
        stored = read_state_row(connection, self.name)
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
