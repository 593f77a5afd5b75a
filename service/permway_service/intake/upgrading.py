"""Finishing the upgrade of a first-release database: working out its defects and restrictions.

That release let other work, a wrong date or a change to the register close a safety order. Each one
that today's rules would not have closed is opened again, and shown to a person.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from sqlalchemy import Connection, func, select, true

from permway.live.defects import Record
from permway.live.order_book import UNFINISHED
from permway_service.intake import changes, housekeeping, replay
from permway_service.intake.changes import Change, NewConcern
from permway_service.intake.database_view import DatabaseView
from permway_service.intake.writer import SectionWriter
from permway_service.reports.order_sheet import what
from permway_service.store import concerns, layouts, settings
from permway_service.store.history import Step
from permway_service.store.log import Entry
from permway_service.store.schema import concerns as concern_table
from permway_service.store.schema import events, sections

_UNDER_WAY = "upgrading"
_ENDS = ("from_km", "to_km", "length_km")
_SAFETY_KINDS = ("repair-rail", "mend-broken-rail", "correct-geometry", "replace-sleepers")
_MOVED_KM = 0.02


def finish_upgrade(writer: SectionWriter) -> None:
    """Work out every section of a database that has just been migrated. It is safe to stop and do again."""
    database = writer.database
    with database.reading() as connection:
        if settings.get(connection, _UNDER_WAY) is None:
            return
        names = connection.scalars(select(sections.c.name).where(sections.c.stale == true())).all()
    with database.writing() as connection:
        _mark_epochs(connection)
    for name in names:
        writer.run(name, partial(_upgraded, name), announce_finished=False)
    with database.writing() as connection:
        settings.put(connection, _UNDER_WAY, None)
    housekeeping.catch_up(writer)
    housekeeping.move_stranded_defects(writer)


def upgrade_notes(connection: Connection) -> list[str]:
    """Return what the administrator must be told, until each point has been acknowledged."""
    waiting = select(func.count()).where(concerns.IS_OPEN, concern_table.c.kind == "upgrade")
    if total := connection.execute(waiting).scalar_one():
        return [
            f"The upgrade found {total:,} safety orders that the earlier rules had closed, missed, misplaced or "
            "left unrestricted. They are in force. See Today on the dashboard, or GET /v1/concerns?kind=upgrade.",
        ]
    return []


def _mark_epochs(connection: Connection) -> None:
    """Have each report read against the ends that its section had when it arrived."""
    ends: dict[str, dict[str, float]] = defaultdict(dict)
    registering = select(events).where(events.c.kind.in_(("section.registered", "section.changed")))
    for row in connection.execute(registering.order_by(events.c.position)).all():
        data = json.loads(row.body)["data"]
        given = {key: data[key] for key in _ENDS if data.get(key) is not None}
        has_moved = any(ends[row.section].get(key, value) != value for key, value in given.items())
        ends[row.section] |= given
        if has_moved and layouts.last_change(connection, row.section) < row.position:
            step = Step.of(Entry.of(row))
            if not step.event.is_simulated and not step.is_ahead(0):
                layouts.record(connection, row.position, [row.section])


def _upgraded(name: str, view: DatabaseView) -> Change | None:
    metadata = view.metadata(name)
    if metadata is None or not metadata.stale:
        return None
    change = changes.compare(view, (), replay.from_the_beginning(view, name), upgrading=True)
    change.first_concerns += _differences(change)
    return change


def _differences(change: Change) -> Iterator[NewConcern]:
    open_defects = {name for state in change.replayed.track.values() for name in state.defects.open}
    for each in change.orders:
        new = each.new.fields()
        if new["kind"] not in _SAFETY_KINDS or new.get("ahead") or new.get("void"):
            continue
        still_open = [name for name in new.get("defects", ()) if name in open_defects]
        if why := _why_shown(
            each.old.fields() if each.old else None,
            new,
            has_open_defect=bool(still_open),
        ):
            words = f"{what(new)[:120]} (order {new['id']}): {why}. Check it on the ground."
            yield NewConcern(
                "upgrade",
                new["id"],
                words,
                new["section"],
                next(iter(still_open), None),
            )


def _why_shown(old: Record | None, new: Record, *, has_open_defect: bool) -> str | None:
    if (
        new["status"] == "cancelled"
        and has_open_defect
        and (new["urgency"] == "immediate" or "sleepers" not in new)
    ):
        return "it was cancelled, but its defect is still open and keeps any restriction"
    if new["status"] not in UNFINISHED:
        return None
    if old is None:
        return "the earlier rules did not issue it"
    if old["status"] not in UNFINISHED:
        return f"the earlier rules had it as {old['status']}, and it is open again"
    if new["speed_restriction"] and not old["speed_restriction"]:
        return f"it had no restriction, and now has {new['speed_restriction']['words']}"
    old_km, new_km = (order["where"]["from_km"] for order in (old, new))
    if (
        old_km is not None
        and new_km is not None
        and not old_km - _MOVED_KM <= new_km <= old["where"]["to_km"] + _MOVED_KM
    ):
        return f"it was shown at km {old_km:.3f}, and lies at km {new_km:.3f}"
    return None
