"""Sections' histories as the log tells them, and the whole track as it was known at any position."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import Connection, func, select

from permway.live import history
from permway.live.event import Event, EventError
from permway.live.layout_events import Track
from permway.live.payloads import Correction
from permway.live.section_update import Outcome
from permway.live.state import SectionState
from permway.live.timing import LONGEST_DAY_US, as_received, is_ahead
from permway_service.store import layouts, log
from permway_service.store.log import Entry
from permway_service.store.schema import ages, events, sections, states
from permway_service.store.sections import stored_state

STILL_OPEN = 2**62


@dataclass(frozen=True)
class Step:
    """An entry in its place in the history. The policy that was live when it arrived answers it.

    Attributes:
        event: Its event as corrected, and with the times that it safely has.
        involves: For a change that begins an epoch, the sections that it involves.
        epoch_end: The position of the change that ended its epoch.
        opens: Whether it is the registration with which its section begins.
    """

    entry: Entry
    event: Event
    involves: Sequence[str] = ()
    epoch_end: int = STILL_OPEN
    opens: bool = False
    withdrawn: bool = False

    @staticmethod
    def of(entry: Entry, amendments: Sequence[Entry] = ()) -> "Step":
        """Return the step that the latest of an entry's *amendments* leaves."""
        latest = max(amendments, key=lambda amendment: amendment.event.key, default=None)
        event = history.amended(entry.event, latest.event) if latest else entry.event
        if event is None:
            return Step(entry, as_received(entry.event, entry.received_us), withdrawn=True)
        if (
            latest
            and isinstance(change := latest.event.data, Correction)
            and change.time is not None
        ):
            return Step(
                entry,
                replace(as_received(event, latest.received_us), received_us=entry.received_us),
            )
        return Step(entry, as_received(event, entry.received_us))

    def is_ahead(self, now_us: int) -> bool:
        """Return whether it must wait for its time."""
        return not (self.opens or self.involves) and is_ahead(self.event, now_us)


def section_steps(
    connection: Connection,
    section: str,
    state: SectionState | None,
    after_us: int,
    new: Sequence[Entry],
) -> list[Step]:
    """Return the steps of a section's present epoch that follow a snapshot, with *new* entries among them."""
    own = (events.c.section == section) & (
        events.c.position > layouts.last_change(connection, section)
    )
    later = (events.c.time_us > after_us - 2 * LONGEST_DAY_US) & events.c.target.is_(None)
    entries = [Entry.of(row) for row in connection.execute(select(events).where(own, later))]
    entries += [
        Entry.of(row)
        for row in connection.execute(select(events).where(own, events.c.target.is_not(None)))
    ]
    entries += new
    at_hand = {entry.position for entry in entries}
    for position in {entry.target for entry in entries if entry.target} - at_hand:
        entries += [
            Entry.of(row)
            for row in connection.execute(select(events).where(own, events.c.position == position))
        ]
    steps = [
        step for step in _as_amended(entries) if step.withdrawn or step.event.key[0] > after_us
    ]
    if state is None:
        return _in_order(steps)
    steps = [step for step in steps if step.event.key != state.timeline.opened]
    return sorted(steps, key=lambda step: step.event.key)


def family_steps(
    connection: Connection,
    names: Iterable[str],
    changes: dict[int, list[str]],
    new: Sequence[Entry] = (),
    upto: int = STILL_OPEN,
) -> list[Step]:
    """Return every step of some sections whose histories are tied by *changes*, up to a position."""
    entries = list(new)
    ends = defaultdict(list)
    for name in names:
        own = select(events).where(events.c.section == name, events.c.position <= upto)
        entries += map(Entry.of, connection.execute(own))
    for position in sorted(changes):
        for name in changes[position]:
            ends[name].append(position)
    steps = []
    for step in _as_amended(entries):
        position = step.entry.position
        if position in changes:
            steps.append(replace(step, involves=changes[position], epoch_end=position))
            continue
        later_ends = ends[step.entry.section][bisect_right(ends[step.entry.section], position) :]
        steps.append(
            replace(
                step,
                epoch_end=step.event.context.before or min(later_ends, default=STILL_OPEN),
            ),
        )
    return _in_order(steps, ends)


def _as_amended(entries: Sequence[Entry]) -> list[Step]:
    amendments = defaultdict(list)
    for entry in entries:
        if entry.target is not None:
            amendments[entry.target].append(entry)
    return [
        Step.of(entry, amendments.get(entry.position, ()))
        for entry in entries
        if entry.target is None
    ]


def _in_order(steps: list[Step], ends: dict[str, list[int]] | None = None) -> list[Step]:
    """Return steps by epoch and time, after each section's first registration, whatever its time."""
    steps = sorted(steps, key=lambda step: (step.epoch_end, bool(step.involves), step.event.key))
    opening: dict[str, Step] = {}
    for step in steps:
        section = step.entry.section
        first_end = min((ends or {}).get(section, ()), default=STILL_OPEN)
        is_registration = step.event.kind == "section.registered" and not (
            step.withdrawn or step.involves
        )
        if is_registration and step.epoch_end == first_end:
            opening.setdefault(section, step)
    first = {step.entry.position for step in opening.values()}
    return [replace(step, opens=True) for step in opening.values()] + [
        step for step in steps if step.entry.position not in first
    ]


def take_step(connection: Connection, track: Track, step: Step) -> Outcome | None:
    """Apply a step to *track*. One that is withdrawn has no outcome, though it may still end an epoch."""
    outcome = None
    if not step.withdrawn:
        outcome = history.apply(track, step.event, log.policy(connection, step.entry.policy))
    for name in step.involves:
        if name in track:
            history.begin_epoch(track[name], step.event)
    return outcome


def track_at(connection: Connection, position: int, now_us: int) -> list[SectionState]:
    """Return every section in use, as it was known at a position in the log and a time."""
    changed = set(
        connection.scalars(select(events.c.section).where(events.c.position > position).distinct()),
    ) - {""}
    changed |= set(connection.scalars(select(sections.c.name).where(sections.c.wakes_us <= now_us)))
    stored = select(states.c.section, states.c.state, ages.c.laid).where(
        states.c.section == ages.c.section,
    )
    track = {row.section: stored_state(row.state, row.laid) for row in connection.execute(stored)}
    changed |= {name for name, state in track.items() if state.timeline.latest_us > now_us}
    while changed:
        names, _ = layouts.family(connection, [changed.pop()])
        changed -= names
        for name in names:
            track.pop(name, None)
        _, changes = layouts.family(connection, names, position)
        steps = family_steps(connection, names, changes, upto=position)
        track |= _replayed(connection, [step for step in steps if not step.is_ahead(now_us)])
    return [track[name] for name in sorted(track) if not track[name].timeline.retired]


def _replayed(connection: Connection, steps: list[Step]) -> Track:
    """Return the sections that some steps give, without those that do not fit."""
    track: Track = {}
    for at, step in enumerate(steps):
        try:
            take_step(connection, track, step)
        except EventError:
            return _replayed(
                connection,
                [*steps[:at], replace(step, withdrawn=True), *steps[at + 1 :]],
            )
    return track


def kinds_between(connection: Connection, after: int, upto: int) -> dict[str, int]:
    """How many events of each kind arrived between two positions."""
    counts = select(events.c.kind, func.count().label("events")).where(
        events.c.position.between(after + 1, upto),
    )
    return {
        row.kind: row.events
        for row in connection.execute(counts.group_by(events.c.kind).order_by(events.c.kind))
    }
