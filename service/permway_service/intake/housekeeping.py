"""What the service does to sections by itself, with no event from outside.

- It rebuilds from the log a stale section, which is one whose stored rows may be incomplete.
- It wakes a section when the time comes for an event that was dated ahead.
- It reviews each section's open defects under a new policy.
- It logs the passing of a deadline that tightens a restriction.
- It moves a stranded defect, which lies on no section, to one that has since been registered there.

All that is due can be read from the database, so nothing is forgotten if the service stops.
"""

import time
from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import ColumnElement, or_, select, true, update

from permway.live.clock import US_PER_SECOND
from permway.live.state import SectionState
from permway.track.referencing import TOLERANCE_KM
from permway_service.intake import changes, replay
from permway_service.intake.admission import read_arrival
from permway_service.intake.change_types import Change
from permway_service.intake.committing import ROWS_IN_FIRST_TRANSACTION, TRANSACTION_SECONDS
from permway_service.intake.database_view import DatabaseView, clock_us
from permway_service.intake.writer import (
    PAUSE_SECONDS,
    EventRefusedError,
    SectionWriter,
    prepare_change,
    service_event,
)
from permway_service.store import log, schema, sections
from permway_service.store.access import SERVICE

_SECTIONS = schema.sections
_SECTIONS_PER_REVIEW_BATCH = 100
_KINDS_THAT_PLACE_SECTIONS = {"section.registered", "section.changed", "section.retired"}


class _TaggedState(NamedTuple):
    """A section's state, and the tag that it was stored with. Any later change gives a new tag."""

    tag: str
    state: SectionState


def catch_up(writer: SectionWriter) -> None:
    """Do all that is due, apart from moving stranded defects. The timer calls this every second."""
    now_us = clock_us()
    for section in _find_sections(writer, _SECTIONS.c.stale == true()):
        if not writer.is_busy(section):
            _rebuild_if_stale(writer, section)
    wake_all_due(writer)
    if not writer.review_lock.locked():
        review_all(writer)
    _log_passed_deadlines(writer, now_seconds=now_us // US_PER_SECOND)


def follow_up(writer: SectionWriter, committed: Iterable[Change | None]) -> None:
    """Do at once the rebuilds, reviews and moves of defects that some new changes call for.

    *committed* has None for a group of events that were all repeats.
    """
    may_move_defects = False
    for change in committed:
        if change is None:
            continue
        names = [state.name for state, _ in change.states if not writer.is_busy(state.name)]
        if change.replayed.scope or change.row_count > ROWS_IN_FIRST_TRANSACTION:
            for section in names:
                _rebuild_if_stale(writer, section)
        live_digest = change.view.head.policy
        if any(state.row["policy"] != live_digest for state, _ in change.states):
            _review(writer, only=names)
        if _may_place_stranded_defects(change):
            may_move_defects = True
    if may_move_defects:
        move_stranded_defects(writer)


def wake_all_due(writer: SectionWriter) -> None:
    """Apply, in every section, the events that were dated ahead and whose time has come."""
    for section in _find_sections(writer, _SECTIONS.c.wakes_us <= clock_us()):
        wake_if_due(writer, section)


def wake_if_due(writer: SectionWriter, section: str) -> None:
    """Apply one section's events that were dated ahead and whose time has come."""

    def find_change(view: DatabaseView) -> Change | None:
        metadata = view.metadata(section)
        if metadata is None or metadata.wakes_us is None or metadata.wakes_us > view.now_us:
            return None
        replayed = replay.catch_up_with_clock(view, section)
        return changes.compare(view, new_entries=(), replayed=replayed)

    writer.run(section, find_change)


def review_all(writer: SectionWriter) -> None:
    """Review every section that has not been reviewed under the live policy.

    Two such reviews at once would only repeat each other, so the second waits.
    """
    with writer.review_lock:
        _review(writer)


def move_stranded_defects(writer: SectionWriter) -> None:
    """Hand each defect that lies on no section to a section that has since been put there."""
    names = _find_sections(writer, _SECTIONS.c.stranded == true())
    for section, tagged in _load_states(writer, names).items():
        for destination in _sections_under_stranded_defects(writer, tagged.state):
            _log_if_visible(writer, section, "defects.moved", {"to": destination})


def _find_sections(writer: SectionWriter, condition: ColumnElement[bool]) -> list[str]:
    """Return the names of the sections that meet a condition, in the order of the register."""
    query = select(_SECTIONS.c.name).where(condition).order_by(_SECTIONS.c.number)
    with writer.database.reading() as connection:
        return list(connection.scalars(query))


def _load_states(writer: SectionWriter, names: list[str]) -> dict[str, _TaggedState]:
    """Return the stored state of each of these sections that still exists."""
    states = {}
    with writer.database.reading() as connection:
        for name in names:
            metadata = sections.read_metadata(connection, name)
            state = sections.load(connection, name) if metadata else None
            if metadata and state:
                states[name] = _TaggedState(metadata.tag, state)
    return states


def _log_if_visible(
    writer: SectionWriter,
    section: str,
    kind: str,
    data: dict[str, object],
) -> bool:
    """Enter an event of the service's own, but only if it changes a defect, restriction or order.

    Return whether it was entered.
    """

    def find_change(view: DatabaseView) -> Change | None:
        arrival = read_arrival(service_event(kind, section, clock_us(), data), SERVICE)
        try:
            change = prepare_change(view, [arrival]).change
        except EventRefusedError:  # The section has gone, or cannot take the defects.
            return None
        return change if change and change.is_visible else None

    return writer.run(section, find_change).change is not None


def _rebuild_if_stale(writer: SectionWriter, section: str) -> None:
    def find_change(view: DatabaseView) -> Change | None:
        metadata = view.metadata(section)
        if metadata is None or not metadata.stale:
            return None
        return changes.compare_with_log(view, section)

    writer.run(section, find_change)


def _review(writer: SectionWriter, only: Iterable[str] | None = None) -> None:
    """Review the sections, or *only* some, that have not been reviewed under the live policy.

    A review judges a section's open defects and its substructure again, and updates the figures by
    which it is ranked.
    """
    with writer.database.reading() as connection:
        policy_digest = log.head(connection).policy
    needs_review = or_(_SECTIONS.c.policy.is_(None), _SECTIONS.c.policy != policy_digest)
    if only is not None:
        needs_review = needs_review & _SECTIONS.c.name.in_(list(only))
    names = _find_sections(writer, needs_review)

    for start in range(0, len(names), _SECTIONS_PER_REVIEW_BATCH):
        states = _load_states(writer, names[start : start + _SECTIONS_PER_REVIEW_BATCH])
        changed_names = []
        for name, (_, state) in states.items():
            has_something_to_judge = state.defects.open or state.known.substructure
            if has_something_to_judge and _log_if_visible(writer, name, "section.reviewed", {}):
                changed_names.append(name)
        states |= _load_states(writer, changed_names)
        _mark_reviewed(writer, states, policy_digest)


def _mark_reviewed(
    writer: SectionWriter,
    states: dict[str, _TaggedState],
    policy_digest: str,
) -> None:
    """Record that some sections were reviewed under a policy, with their figures under it.

    A section that has changed since its state was read is left for the next review.
    """
    with writer.database.reading() as connection:
        policy = log.policy(connection, policy_digest)
    summaries = {
        name: sections.summary_columns(tagged.state, policy) for name, tagged in states.items()
    }
    while summaries:
        time.sleep(PAUSE_SECONDS)
        with writer.database.writing() as connection:
            deadline = time.monotonic() + TRANSACTION_SECONDS
            while summaries and time.monotonic() < deadline:
                name, summary = summaries.popitem()
                update_if_unchanged = update(_SECTIONS).where(
                    _SECTIONS.c.name == name,
                    _SECTIONS.c.tag == states[name].tag,
                )
                connection.execute(update_if_unchanged, summary | {"policy": policy_digest})


def _log_passed_deadlines(writer: SectionWriter, now_seconds: int) -> None:
    """Log a review of each section where a restriction has tightened because a deadline passed."""
    table = schema.restrictions
    is_due = table.c.announce_at <= now_seconds
    with writer.database.reading() as connection:
        names = connection.scalars(select(table.c.section).where(is_due).distinct()).all()
    for section in names:
        _log_if_visible(writer, section, "section.reviewed", {"deadline_passed": True})
        due_restrictions = update(table).where(is_due, table.c.section == section)
        with writer.database.writing() as connection:
            connection.execute(due_restrictions.values(announce_at=None))


def _may_place_stranded_defects(change: Change) -> bool:
    """Return whether a change may have left a stranded defect on the track of another section."""
    kinds = {admitted.original.kind for admitted in change.new_entries}
    if "section.rechained" in kinds:
        # A line is given new chainages one section at a time. Until that is finished, the same
        # figure may mean two places, and a defect could be moved to the wrong one.
        return False
    if kinds & _KINDS_THAT_PLACE_SECTIONS:
        return True
    return bool(change.defects) and any(state.row["stranded"] for state, _ in change.states)


def _sections_under_stranded_defects(writer: SectionWriter, state: SectionState) -> list[str]:
    """Return the other sections on which some of a section's stranded defects lie."""
    section = state.section
    # `chainage_at` gives None only if the section has no chainage, and then we return just below.
    stretches_km = [
        (section.chainage_at(start_km) or 0.0, section.chainage_at(end_km) or 0.0)
        for start_km, end_km in state.stranded_stretches()
    ]
    if section.from_km is None or not stretches_km:
        return []
    lowest_km = min(start_km for start_km, _ in stretches_km)
    highest_km = max(end_km for _, end_km in stretches_km)
    nearby = select(_SECTIONS).where(
        sections.IN_USE,
        _SECTIONS.c.name != section.name,
        _SECTIONS.c.from_km <= highest_km + TOLERANCE_KM,
        _SECTIONS.c.to_km >= lowest_km - TOLERANCE_KM,
    )
    with writer.database.reading() as connection:
        rows = connection.execute(nearby.order_by(_SECTIONS.c.number)).all()

    line_and_track = (section.line.casefold(), section.track.casefold())
    names = []
    for row in rows:
        if (row.line.casefold(), row.track.casefold()) != line_and_track:
            continue
        if any(
            start_km <= row.to_km + TOLERANCE_KM and end_km >= row.from_km - TOLERANCE_KM
            for start_km, end_km in stretches_km
        ):
            names.append(row.name)
    return names
