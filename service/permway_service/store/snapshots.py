"""Snapshots: a section's state at points in its history, from which a late event is replayed."""

from typing import Any

from sqlalchemy import Connection, delete, insert, select

from permway.live.state import SectionState, compress_lives
from permway_service.store.long_text import lines_for_storing
from permway_service.store.schema import (
    snapshots,
)
from permway_service.store.sections import BEGINNING_US, parse_state

SNAPSHOT_EVERY = 50  # events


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
