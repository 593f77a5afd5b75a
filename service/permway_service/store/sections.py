"""Each section's present state, and the snapshots from which a late event's history is replayed."""

import json
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, Text, bindparam, delete, insert, select, update

from permway.errors import quoted
from permway.live.clock import stamp
from permway.live.policy import LivePolicy
from permway.live.standing import standing
from permway.live.state import SectionState, packed
from permway.scenario.track_spec import SectionSpec
from permway_service.store.access import MissingError
from permway_service.store.prepared import Prepared
from permway_service.store.schema import ages, forecasts, sections, snapshots, states

SNAPSHOT_EVERY = 50
_KEPT_SLEEPERS = 6_000_000
_OVERHEAD = 2_000  # what a section weighs in the cache, in sleepers, beside its own

WORST_FIRST = (sections.c.reliability, -sections.c.tonnage_mgt, sections.c.number)
_NAMED = bindparam("named", type_=Text)
_TAG = Prepared(select(sections.c.tag).where(sections.c.name == _NAMED))
_STORED = select(states.c.state, ages.c.laid).where(states.c.section == _NAMED, ages.c.section == states.c.section)
_UPDATES = [Prepared(update(table).where(table.c[0] == _NAMED)) for table in (sections, states, ages)]


@dataclass
class Held:
    """A state that is checked out for changing, with the lives that the database has for it."""

    state: SectionState
    stored_lives: bytes | None = None


class SectionCache:
    """States in memory, for the one writer. Each save gets a new tag, so a stale or undone one is never used."""

    def __init__(self) -> None:
        self._held: dict[str, tuple[str, Held]] = {}
        self._weight = 0

    def take(self, connection: Connection, name: str) -> Held | None:
        """The section's state, which leaves the cache until it is saved."""
        (tag,) = _TAG.one(connection, named=name) or (None,)
        kept_tag, held = self._drop(name) if name in self._held else (None, None)
        if tag is None or tag == kept_tag:
            return held if tag else None
        state = load(connection, name)
        return Held(state, state.lives()) if state else None

    def save(self, connection: Connection, held: Held, live: LivePolicy, *, new_at: int | None = None) -> None:
        """`new_at` is the position in the log of the registration of a section that is not yet stored."""
        state, tag = held.state, secrets.token_hex(8)
        name, laid = state.register.section, state.known.laid
        rows = [_summary(state, live) | {"tag": tag}, {"state": state.as_text()}]
        if (lives := state.lives()) != held.stored_lives:
            rows.append({"laid": packed(lives)})
            held.stored_lives = lives
        if new_at is None:
            for statement, row in zip(_UPDATES, rows, strict=False):
                statement.rows(connection, **row, named=name)
        else:
            connection.execute(insert(sections), rows[0] | {"name": name, "number": new_at})
            connection.execute(insert(states), rows[1] | {"section": name})
            connection.execute(insert(ages), rows[2] | {"section": name})
        if name in self._held:
            self._drop(name)
        self._held[name] = (tag, held)
        self._weight += len(laid) + _OVERHEAD
        while self._weight > _KEPT_SLEEPERS:
            self._drop(next(iter(self._held)))

    def _drop(self, name: str) -> tuple[str, Held]:
        tag, held = self._held.pop(name)
        self._weight -= len(held.state.known.laid) + _OVERHEAD
        return tag, held


def load(connection: Connection, name: str) -> SectionState | None:
    row = connection.execute(_STORED, {"named": name}).first()
    return SectionState.stored(*row) if row else None


def fingerprint(connection: Connection, name: str) -> tuple[object, ...]:
    """Equal for two stored states that say the same, and safe to take of a damaged one."""
    summary: Mapping[Any, Any] = (
        connection.execute(select(sections).where(sections.c.name == name)).mappings().first() or {}
    )
    stored = connection.execute(_STORED, {"named": name}).first() or ()
    return (*stored, {key: value for key, value in summary.items() if key not in ("tag", "number")})


def remove(connection: Connection, name: str) -> None:
    for table in (sections, states, ages):
        connection.execute(delete(table).where(table.c[0] == name))


def review_all(connection: Connection, live: LivePolicy) -> None:
    """Work out every section's standing afresh, under a new policy."""
    for name in connection.scalars(select(sections.c.name)).all():
        if state := load(connection, name):
            connection.execute(update(sections).where(sections.c.name == name), _summary(state, live))


def _summary(state: SectionState, live: LivePolicy) -> dict[str, Any]:
    section, to_km = state.section, state.register.to_km
    if to_km is None and section.from_km is not None:
        to_km = round(section.from_km + section.length_km, 9)
    place = {"line": section.line, "track": section.track, "from_km": section.from_km, "to_km": to_km}
    return standing(state, live) | place | {"length_km": section.length_km, "sleepers": section.sleepers}


def section_entry(row: Row[Any]) -> dict[str, Any]:
    entry = {"section": row.name, "line": row.line or None, "track": row.track or None}
    entry |= {key: getattr(row, key) for key in ("from_km", "to_km", "length_km", "tonnage_mgt", "reliability")}
    entry |= {"class": row.risk_class, "substructure_failure_probability": row.substructure_failure_probability}
    entry |= {key: getattr(row, key) for key in ("sleepers", "failed_sleepers", "rail_defects", "unfinished_orders")}
    return entry | {"inspection_due": stamp(row.inspection_due), "rail_test_due": stamp(row.rail_test_due)}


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
        for row in connection.execute(select(sections).order_by(sections.c.number))
    ]


def snapshot_if_due(state: SectionState, next_us: int) -> dict[str, Any] | None:
    """A snapshot now and then, but only between two instants, so that it holds all of one and none of the next."""
    diary = state.diary
    if diary.events - diary.events_at_snapshot >= SNAPSHOT_EVERY and diary.last and diary.last[0] < next_us:
        diary.events_at_snapshot = diary.events
        row = {"section": state.register.section, "time_us": diary.last[0], "state": state.as_text()}
        return row | {"laid": packed(state.lives())}
    return None


def keep_snapshot(connection: Connection, snapshot: dict[str, Any] | None) -> None:
    if snapshot:
        connection.execute(insert(snapshots), snapshot)


def rewind(connection: Connection, name: str, before_us: int) -> SectionState | None:
    """The latest snapshot from before this time, if there is one. Later ones are removed."""
    own = snapshots.c.section == name
    connection.execute(delete(snapshots).where(own, snapshots.c.time_us >= before_us))
    latest = select(snapshots.c.state, snapshots.c.laid).where(own).order_by(snapshots.c.time_us.desc()).limit(1)
    row = connection.execute(latest).first()
    return SectionState.stored(*row) if row else None


def find(connection: Connection, name: str) -> tuple[Row[Any], SectionState]:
    row = None if "\0" in name else connection.execute(select(sections).where(sections.c.name == name)).first()
    state = load(connection, name) if row else None
    if row is None or state is None:
        raise MissingError(f"there is no section {quoted(name)}; check its name")
    return row, state


def forecast(connection: Connection, name: str) -> dict[str, Any] | None:
    """The section's figures under the live policy, from the latest run that started from the live track."""
    row = connection.execute(select(forecasts).where(forecasts.c.section == name)).first()
    return json.loads(row.figures) | {"run": row.run} if row else None
