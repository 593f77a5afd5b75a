"""A section's history as the log tells it, and the whole track as it was known at any position."""

from collections import defaultdict
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from permway.live import history
from permway.live.event import Event, EventError
from permway.live.state import SectionState
from permway_service.store import log
from permway_service.store.log import Entry
from permway_service.store.schema import ages, events, states


class Step(NamedTuple):
    """An entry, its event as corrected, and the policy that answers it."""

    entry: Entry
    event: Event
    policy: str


def steps_after(
    connection: Connection, section: str, state: SectionState | None, after_us: int, upto: int = 2**62
) -> tuple[list[Step], list[int]]:
    """The events after a snapshot as they now stand, in order, and the positions of those withdrawn.

    Entries after the position `upto` are left out.
    """
    own, amendments = (events.c.section == section) & (events.c.position <= upto), defaultdict(list)
    for row in connection.execute(select(events).where(own, events.c.target.is_not(None))):
        amendments[row.target].append(Entry.of(row))
    later = select(events).where(own, events.c.time_us > after_us, events.c.target.is_(None))
    entries = {row.position: Entry.of(row) for row in connection.execute(later)}
    for position in amendments.keys() - entries.keys():
        entries[position] = Entry.of(connection.execute(select(events).where(events.c.position == position)).one())
    steps, withdrawn = [], []
    for position, entry in entries.items():
        latest = max(amendments.get(position, []), key=lambda amendment: amendment.event.key, default=None)
        event = history.amended(entry.event, latest.event) if latest else entry.event
        if event is None:
            withdrawn.append(position)
        elif event.time_us > after_us and not (state and event.key == state.diary.opened):
            steps.append(Step(entry, event, (latest or entry).policy))
    steps.sort(key=lambda step: step.event.key)
    if state is None and steps:
        first = next((at for at, step in enumerate(steps) if step.event.kind == "section.registered"), None)
        if first is None:
            raise EventError("data.id is the section's only registration; correct it, or withdraw its events first")
        steps.insert(0, steps.pop(first))
    return steps, withdrawn


def track_at(connection: Connection, position: int) -> list[SectionState]:
    """Every section as it was known then, by name. Only those that have had events since are replayed."""
    changed = set(connection.scalars(select(events.c.section).where(events.c.position > position).distinct())) - {""}
    stored = select(states.c.section, states.c.state, ages.c.laid).where(states.c.section == ages.c.section)
    track = {
        row.section: SectionState.stored(row.state, row.laid)
        for row in connection.execute(stored)
        if row.section not in changed
    }
    for name in changed:
        state = None
        for step in steps_after(connection, name, None, -(2**63), position)[0]:
            state, _ = history.apply(state, step.event, log.policy(connection, step.policy))
        if state:
            track[name] = state
    return [track[name] for name in sorted(track)]


def kinds_between(connection: Connection, after: int, upto: int) -> dict[str, int]:
    """How many events of each kind arrived between two positions."""
    counts = select(events.c.kind, func.count().label("events")).where(events.c.position.between(after + 1, upto))
    return {row.kind: row.events for row in connection.execute(counts.group_by(events.c.kind).order_by(events.c.kind))}
