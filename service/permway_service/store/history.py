"""Turning the log into sections' histories, and finding the track as it was known at any position.

The log is in the order in which events arrived. A history is in the order in which they apply: by
epoch (see `layouts.py`) and then by time. Corrections and withdrawals, which together are called
amendments, are not steps of their own. They change the step that they amend.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import ColumnElement, Connection, func, select

from permway.live import history
from permway.live.event import Event, EventError
from permway.live.layout_events import SectionStates
from permway.live.payloads import Correction
from permway.live.section_update import Outcome
from permway.live.state import SectionState
from permway.live.timing import LONGEST_DAY_US, as_received, is_ahead
from permway_service.store import layouts, log
from permway_service.store.log import Entry
from permway_service.store.schema import ages, events, sections, states
from permway_service.store.sections import parse_state

STILL_OPEN = 2**62  # later than any position in the log: the end of an epoch that has not ended


@dataclass(frozen=True)
class Step:
    """A log entry in its place in a history.

    Attributes:
        entry: The entry. The policy that was live when it arrived is the one that judges it.
        event: Its event as corrected. A doubtful time is read the safer way, as
            `permway.live.timing` describes.
        involves: For a change that begins an epoch, the sections that it involves.
        epoch_end: The position of the change that ended its epoch, or STILL_OPEN.
        opens: Whether it is the registration with which its section begins.
        withdrawn: Whether it has been withdrawn, so that its event is not applied.
    """

    entry: Entry
    event: Event
    involves: Sequence[str] = ()
    epoch_end: int = STILL_OPEN
    opens: bool = False
    withdrawn: bool = False

    @staticmethod
    def of(entry: Entry, amendments: Sequence[Entry] = ()) -> "Step":
        """Return an entry's step, as the latest of its *amendments* leaves it."""
        if not amendments:
            return Step(entry, as_received(entry.event, entry.received_us))

        latest = max(amendments, key=lambda amendment: amendment.event.sort_key)
        event = history.apply_amendment(entry.event, latest.event)
        if event is None:
            return Step(entry, as_received(entry.event, entry.received_us), withdrawn=True)

        correction = latest.event.data
        if isinstance(correction, Correction) and correction.time is not None:
            # The new time is checked against the arrival of the correction that gave it.
            redated = as_received(event, latest.received_us)
            return Step(entry, replace(redated, received_us=entry.received_us))
        return Step(entry, as_received(event, entry.received_us))

    def is_ahead(self, now_us: int) -> bool:
        """Return whether this is dated ahead of the clock, and must wait for its time."""
        if self.opens or self.involves:
            return False
        return is_ahead(self.event, now_us)


def take_step(connection: Connection, track: SectionStates, step: Step) -> Outcome | None:
    """Apply a step to *track*, which has the sections' states by name, and return its outcome.

    A step that is withdrawn has no outcome, though it may still end an epoch.
    """
    outcome = None
    if not step.withdrawn:
        policy = log.policy(connection, step.entry.policy)
        outcome = history.apply_event(track, step.event, policy)
    for name in step.involves:
        if name in track:
            history.begin_epoch(track[name], step.event)
    return outcome


# ---- Reading histories from the log ----


def section_steps(
    connection: Connection,
    section: str,
    snapshot: SectionState | None,
    after_us: int,
    new_entries: Sequence[Entry],
) -> list[Step]:
    """Return the steps of a section's present epoch that follow a snapshot, in order.

    *after_us* is the time of the snapshot's last event. With no *snapshot*, it must be before every
    event. *new_entries* are not in the log yet, and are put among the rest. Withdrawn steps may be
    from before the snapshot.
    """
    epoch_start = layouts.last_change(connection, section)
    in_epoch = (events.c.section == section) & (events.c.position > epoch_start)
    # An event's place in the history can be later than its time: by up to LONGEST_DAY_US if it has
    # only a date, or answers a report that has. So read from well before the snapshot.
    may_follow = events.c.time_us > after_us - 2 * LONGEST_DAY_US

    entries = _read_entries(connection, in_epoch, may_follow, events.c.target.is_(None))
    entries += _read_entries(connection, in_epoch, events.c.target.is_not(None))
    entries += new_entries
    # A correction can move an earlier event to after the snapshot.
    amended_positions = {entry.target for entry in entries if entry.target}
    positions_read = {entry.position for entry in entries}
    for position in amended_positions - positions_read:
        entries += _read_entries(connection, in_epoch, events.c.position == position)

    steps = []
    for step in _apply_amendments(entries):
        placed_us = step.event.sort_key[0]
        if step.withdrawn or placed_us > after_us:
            steps.append(step)
    if snapshot is None:
        return _sort_from_beginning(steps, epoch_ends={})
    # Every snapshot includes the section's first registration, whatever the time of that.
    steps = [step for step in steps if step.event.sort_key != snapshot.timeline.opened]
    return sorted(steps, key=lambda step: step.event.sort_key)


def family_steps(
    connection: Connection,
    names: Iterable[str],
    changes: dict[int, list[str]],
    new_entries: Sequence[Entry] = (),
    last_position: int = STILL_OPEN,
) -> list[Step]:
    """Return every step of some sections whose histories are tied together, in order.

    *names* and *changes* are as `layouts.family` gives them. *new_entries* are not in the log yet,
    and are put among the rest. Entries in the log after *last_position* are left out.
    """
    entries = list(new_entries)
    for name in names:
        entries += _read_entries(
            connection,
            events.c.section == name,
            events.c.position <= last_position,
        )

    epoch_ends = defaultdict(list)  # for each section, the positions of its changes, ascending
    for position in sorted(changes):
        for name in changes[position]:
            epoch_ends[name].append(position)

    steps = []
    for step in _apply_amendments(entries):
        position = step.entry.position
        if position in changes:
            steps.append(replace(step, involves=changes[position], epoch_end=position))
        else:
            epoch_end = _find_epoch_end(step, epoch_ends[step.entry.section])
            steps.append(replace(step, epoch_end=epoch_end))
    return _sort_from_beginning(steps, epoch_ends)


def _read_entries(connection: Connection, *conditions: ColumnElement[bool]) -> list[Entry]:
    return [Entry.of(row) for row in connection.execute(select(events).where(*conditions))]


def _apply_amendments(entries: Sequence[Entry]) -> list[Step]:
    """Return a step for each entry that is not itself an amendment."""
    amendments_by_target = defaultdict(list)
    for entry in entries:
        if entry.target is not None:
            amendments_by_target[entry.target].append(entry)
    return [
        Step.of(entry, amendments_by_target.get(entry.position, ()))
        for entry in entries
        if entry.target is None
    ]


def _find_epoch_end(step: Step, change_positions: list[int]) -> int:
    """Return the position of the change that ends a step's epoch, among those of its section.

    That is the first change to arrive after it. But an event about a section that had already
    ceased to be goes before the change that ended the section.
    """
    if step.event.context.before:
        return step.event.context.before
    index = bisect_right(change_positions, step.entry.position)
    return change_positions[index] if index < len(change_positions) else STILL_OPEN


def _sort_from_beginning(steps: list[Step], epoch_ends: Mapping[str, list[int]]) -> list[Step]:
    """Return whole histories in order: by epoch, then by time, with an epoch's closing change last.

    Each section's first registration comes before all of that, whatever its time.
    """
    steps = sorted(
        steps,
        key=lambda step: (step.epoch_end, bool(step.involves), step.event.sort_key),
    )

    first_registrations: dict[str, Step] = {}
    for step in steps:
        if step.event.kind != "section.registered" or step.withdrawn or step.involves:
            continue
        section = step.entry.section
        first_epoch_end = min(epoch_ends.get(section, ()), default=STILL_OPEN)
        if step.epoch_end == first_epoch_end:
            first_registrations.setdefault(section, step)

    opening_steps = [replace(step, opens=True) for step in first_registrations.values()]
    opening_positions = {step.entry.position for step in opening_steps}
    other_steps = [step for step in steps if step.entry.position not in opening_positions]
    return opening_steps + other_steps


# ---- The past, for scheduled runs ----


def track_at(connection: Connection, position: int, now_us: int) -> list[SectionState]:
    """Return every section in use, as it was known at a position in the log and at a time.

    A stored state is used where it is the same as it was then. The rest are replayed from the log.
    """
    all_states = select(states.c.section, states.c.state, ages.c.laid).where(
        states.c.section == ages.c.section,
    )
    track = {
        row.section: parse_state(row.state, row.laid) for row in connection.execute(all_states)
    }

    to_replay = _sections_that_differ(connection, track, position, now_us)
    while to_replay:
        names, _ = layouts.family(connection, [to_replay.pop()])
        to_replay -= names
        for name in names:
            track.pop(name, None)
        _, changes_then = layouts.family(connection, names, last_position=position)
        steps = family_steps(connection, names, changes_then, last_position=position)
        track |= _replay(connection, [step for step in steps if not step.is_ahead(now_us)])
    return [track[name] for name in sorted(track) if not track[name].timeline.retired]


def _sections_that_differ(
    connection: Connection,
    stored_track: SectionStates,
    position: int,
    now_us: int,
) -> set[str]:
    """Return the sections whose stored state may not be the one at a position and a time."""
    with_later_entries = select(events.c.section).where(events.c.position > position).distinct()
    names = set(connection.scalars(with_later_entries))
    names.discard("")  # events about the whole railway

    with_events_now_due = select(sections.c.name).where(sections.c.wakes_us <= now_us)
    names.update(connection.scalars(with_events_now_due))
    names.update(name for name, state in stored_track.items() if state.timeline.latest_us > now_us)
    return names


def _replay(connection: Connection, steps: list[Step]) -> SectionStates:
    """Apply some steps to an empty track, and return the sections' states.

    A step that does not fit is treated as withdrawn, and the replay starts again.
    """
    track: SectionStates = {}
    for index, step in enumerate(steps):
        try:
            take_step(connection, track, step)
        except EventError:
            revised_steps = steps.copy()
            revised_steps[index] = replace(step, withdrawn=True)
            return _replay(connection, revised_steps)
    return track


def count_events_by_kind(connection: Connection, after: int, last_position: int) -> dict[str, int]:
    """Return how many events of each kind arrived *after* one position, up to *last_position*."""
    counts = (
        select(events.c.kind, func.count().label("events"))
        .where(events.c.position.between(after + 1, last_position))
        .group_by(events.c.kind)
        .order_by(events.c.kind)
    )
    return {row.kind: row.events for row in connection.execute(counts)}
