"""What the service does to sections by itself: as the clock moves, and as the policy or the register changes.

All that is due can be read from the database, so nothing is forgotten if the service stops.
"""

import time
from collections.abc import Iterable

from sqlalchemy import ColumnElement, or_, select, true, update

from permway.live.clock import MICRO
from permway.live.state import SectionState
from permway.track.referencing import TOLERANCE_KM
from permway_service.intake import changes, replay
from permway_service.intake.admission import Arrival
from permway_service.intake.changes import Change
from permway_service.intake.committing import ALWAYS_TOGETHER, TRANSACTION_SECONDS
from permway_service.intake.database_view import DatabaseView, clock_us
from permway_service.intake.writer import (
    PAUSE_SECONDS,
    EventRefusedError,
    SectionWriter,
    now_event,
    prepare,
)
from permway_service.store import log, schema, sections
from permway_service.store.access import SERVICE

_SECTIONS = schema.sections
_AT_A_TIME = 100
_PUT_ON_GROUND = {"section.registered", "section.changed", "section.retired"}


def catch_up(writer: SectionWriter) -> None:
    """Do all that is due, apart from moving defects that have been left on no section."""
    now_us = clock_us()
    for name in _names(writer, _SECTIONS.c.stale == true()):
        if not writer.is_busy(name):
            settle_if_stale(writer, name)
    wake_all_due(writer)
    if not writer.reviewing.locked():
        review_all(writer)
    _log_deadlines(writer, now_us // MICRO)


def review_all(writer: SectionWriter) -> None:
    """Judge every section under the live policy. Two such reviews at once would only repeat each other."""
    with writer.reviewing:
        _review(writer)


def after(writer: SectionWriter, committed: Iterable[Change | None]) -> None:
    """Do what some changes that have just been committed leave to be done."""
    may_have_stranded = False
    for change in filter(None, committed):
        names = [saved.name for saved, _ in change.saved if not writer.is_busy(saved.name)]
        if change.replayed.scope or change.rows > ALWAYS_TOGETHER:
            for name in names:
                settle_if_stale(writer, name)
        if any(saved.row["policy"] != change.view.head.policy for saved, _ in change.saved):
            _review(writer, names)
        kinds = {(each.target or each.entry).kind for each in change.new}
        has_stranded = any(saved.row["stranded"] for saved, _ in change.saved)
        # While a line is re-chained section by section, two chainages are in use, and nothing is matched.
        if "section.rechained" not in kinds and (
            kinds & _PUT_ON_GROUND or (has_stranded and change.defects)
        ):
            may_have_stranded = True
    if may_have_stranded:
        move_stranded_defects(writer)


def _names(writer: SectionWriter, condition: ColumnElement[bool]) -> list[str]:
    with writer.database.reading() as connection:
        return list(
            connection.scalars(
                select(_SECTIONS.c.name).where(condition).order_by(_SECTIONS.c.number),
            ),
        )


def settle_if_stale(writer: SectionWriter, name: str) -> None:
    def work(view: DatabaseView) -> Change | None:
        metadata = view.metadata(name)
        return (
            changes.compare(view, (), replay.from_the_beginning(view, name))
            if metadata and metadata.stale
            else None
        )

    writer.run(name, work)


def wake_all_due(writer: SectionWriter) -> None:
    """Take in every section's events that were dated ahead, and whose time has come."""
    for name in _names(writer, _SECTIONS.c.wakes_us <= clock_us()):
        wake_if_due(writer, name)


def wake_if_due(writer: SectionWriter, name: str) -> None:
    """Take in a section's events that were dated ahead, and whose time has come."""

    def work(view: DatabaseView) -> Change | None:
        metadata = view.metadata(name)
        if metadata is None or metadata.wakes_us is None or metadata.wakes_us > view.now_us:
            return None
        return changes.compare(view, (), replay.catch_up_with_clock(view, name))

    writer.run(name, work)


def _review(writer: SectionWriter, only: Iterable[str] | None = None) -> None:
    """Judge the sections that have not been judged under the live policy, and work out their standing."""
    with writer.database.reading() as connection:
        policy = log.head(connection).policy
    unreviewed = or_(_SECTIONS.c.policy.is_(None), _SECTIONS.c.policy != policy)
    names = _names(
        writer,
        unreviewed if only is None else unreviewed & _SECTIONS.c.name.in_(list(only)),
    )
    for first in range(0, len(names), _AT_A_TIME):
        some = names[first : first + _AT_A_TIME]
        states = _states(writer, some)
        changed = []
        for name, (_, state) in states.items():
            has_something_to_judge = state.defects.open or state.known.substructure
            if has_something_to_judge and _log_if_it_shows(writer, name, "section.reviewed", {}):
                changed.append(name)
        _mark_reviewed(writer, states | _states(writer, changed), policy)


def _states(writer: SectionWriter, names: list[str]) -> dict[str, tuple[str, SectionState]]:
    """Return the tag and the state of each of these sections."""
    with writer.database.reading() as connection:
        metadata = {name: sections.read_metadata(connection, name) for name in names}
        return {
            name: (each.tag, state)
            for name, each in metadata.items()
            if each and (state := sections.load(connection, name))
        }


def _mark_reviewed(
    writer: SectionWriter,
    states: dict[str, tuple[str, SectionState]],
    policy: str,
) -> None:
    """A section that changes meanwhile is left for the next round."""
    with writer.database.reading() as connection:
        live = log.policy(connection, policy)
    rows = {name: (tag, sections.summary(state, live)) for name, (tag, state) in states.items()}
    while rows:
        time.sleep(PAUSE_SECONDS)
        with writer.database.writing() as connection:
            until = time.monotonic() + TRANSACTION_SECONDS
            while rows and time.monotonic() < until:
                name, (tag, summary) = rows.popitem()
                unchanged = update(_SECTIONS).where(
                    _SECTIONS.c.name == name,
                    _SECTIONS.c.tag == tag,
                )
                connection.execute(unchanged, summary | {"policy": policy})


def _log_if_it_shows(writer: SectionWriter, name: str, kind: str, data: dict[str, object]) -> bool:
    """Enter an event of the service's own, but only if it changes a defect, a restriction or an order."""

    def work(view: DatabaseView) -> Change | None:
        try:
            change = prepare(view, [Arrival.of(now_event(kind, name, data), SERVICE)]).change
        except EventRefusedError:  # the section has gone, or cannot take the defects
            return None
        return change if change and change.shows else None

    return writer.run(name, work)[1] is not None


def _log_deadlines(writer: SectionWriter, now: int) -> None:
    table = schema.restrictions
    is_due = table.c.announce_at <= now
    with writer.database.reading() as connection:
        names = connection.scalars(select(table.c.section).where(is_due).distinct()).all()
    for name in names:
        _log_if_it_shows(writer, name, "section.reviewed", {"deadline_passed": True})
        with writer.database.writing() as connection:
            connection.execute(
                update(table).where(is_due, table.c.section == name).values(announce_at=None),
            )


def move_stranded_defects(writer: SectionWriter) -> None:
    """Hand each defect that lies on no section to a section that has since been put there."""
    for name, (_, state) in _states(writer, _names(writer, _SECTIONS.c.stranded == true())).items():
        for holder in _sections_under(writer, state):
            _log_if_it_shows(writer, name, "defects.moved", {"to": holder})


def _sections_under(writer: SectionWriter, state: SectionState) -> list[str]:
    """Return the other sections on which some of a section's stranded defects lie."""
    section = state.section
    stretches = [
        (section.chainage_at(start) or 0.0, section.chainage_at(end) or 0.0)
        for start, end in state.stranded()
    ]
    if section.from_km is None or not stretches:
        return []
    nearby = select(_SECTIONS).where(
        sections.IN_USE,
        _SECTIONS.c.name != section.name,
        _SECTIONS.c.from_km <= max(end for _, end in stretches) + TOLERANCE_KM,
        _SECTIONS.c.to_km >= min(start for start, _ in stretches) - TOLERANCE_KM,
    )
    with writer.database.reading() as connection:
        rows = connection.execute(nearby.order_by(_SECTIONS.c.number)).all()
    own_track = (section.line.casefold(), section.track.casefold())
    return [
        row.name
        for row in rows
        if (row.line.casefold(), row.track.casefold()) == own_track
        and any(
            start <= row.to_km + TOLERANCE_KM and end >= row.from_km - TOLERANCE_KM
            for start, end in stretches
        )
    ]
