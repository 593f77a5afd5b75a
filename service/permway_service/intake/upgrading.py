"""Finishing the upgrade of a database that Permway's first release made.

The migrations change only its tables. Here its defects and restrictions are worked out from the
log. That release let other work, a wrong date or a change to the register close a safety order,
which is one that mends a defect. Each order that today's rules would not have closed is opened
again, and shown to a person.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from sqlalchemy import Connection, func, select, true

from permway.live.defects import Record
from permway.live.order_book import UNFINISHED
from permway_service.intake import changes, housekeeping
from permway_service.intake.change_types import Change, NewConcern
from permway_service.intake.database_view import DatabaseView
from permway_service.intake.writer import SectionWriter
from permway_service.reports.order_sheet import describe_work
from permway_service.store import concerns, layouts, schema, settings
from permway_service.store.history import Step
from permway_service.store.log import Entry
from permway_service.store.schema import events, sections

# The migration sets this, and it is cleared once every section has been worked out.
_UNDER_WAY_SETTING = "upgrading"

_EXTENT_KEYS = ("from_km", "to_km", "length_km")
_SAFETY_KINDS = ("repair-rail", "mend-broken-rail", "correct-geometry", "replace-sleepers")
_MOVE_TOLERANCE_KM = 0.02
_MOST_DESCRIPTION_CHARACTERS = 120


def finish_upgrade(writer: SectionWriter) -> None:
    """Work out every section of a database that has just been migrated. Otherwise do nothing.

    It is safe to stop this part-way and run it again.
    """
    database = writer.database
    with database.reading() as connection:
        if settings.get(connection, _UNDER_WAY_SETTING) is None:
            return
        names = connection.scalars(select(sections.c.name).where(sections.c.stale == true())).all()
    with database.writing() as connection:
        _record_epochs(connection)
    for section in names:
        writer.run(section, partial(_find_upgrade_change, section), announce_finished=False)
    with database.writing() as connection:
        settings.put(connection, _UNDER_WAY_SETTING, None)
    housekeeping.catch_up(writer)
    housekeeping.move_stranded_defects(writer)


def upgrade_notes(connection: Connection) -> list[str]:
    """Return a note for the administrator, while any concern from an upgrade is still open."""
    query = select(func.count()).where(concerns.IS_OPEN, schema.concerns.c.kind == "upgrade")
    open_concerns = connection.execute(query).scalar_one()
    if not open_concerns:
        return []
    return [
        f"The upgrade found {open_concerns:,} safety orders that the earlier rules had closed, "
        "missed, misplaced or left unrestricted. They are in force. See Today on the dashboard, "
        "or GET /v1/concerns?kind=upgrade.",
    ]


def _record_epochs(connection: Connection) -> None:
    """Begin an epoch at each event that moved a section's ends. The first release kept no epochs.

    Each report is then read against the ends that its section had when it arrived.
    """
    known_extents: dict[str, dict[str, float]] = defaultdict(dict)
    query = select(events).where(events.c.kind.in_(("section.registered", "section.changed")))
    for row in connection.execute(query.order_by(events.c.position)).all():
        data = json.loads(row.body)["data"]
        new_extent = {key: data[key] for key in _EXTENT_KEYS if data.get(key) is not None}
        known_extent = known_extents[row.section]
        has_moved = any(known_extent.get(key, value) != value for key, value in new_extent.items())
        known_extent.update(new_extent)
        if has_moved and layouts.last_change(connection, row.section) < row.position:
            step = Step.of(Entry.of(row))
            was_dated_ahead = step.is_ahead(0)  # With the clock at 0, only its arrival counts.
            if not step.event.is_simulated and not was_dated_ahead:
                layouts.record(connection, row.position, [row.section])


def _find_upgrade_change(section: str, view: DatabaseView) -> Change | None:
    """Return what today's rules change in a section, or None if it has been upgraded already."""
    metadata = view.metadata(section)
    if metadata is None or not metadata.stale:
        return None
    change = changes.compare_with_log(view, section, upgrading=True)
    change.first_concerns += _upgrade_concerns(change)
    return change


def _upgrade_concerns(change: Change) -> Iterator[NewConcern]:
    """Yield a concern for each safety order that a person should check after the upgrade."""
    open_defect_ids: set[str] = set()
    for state in change.replayed.track.values():
        open_defect_ids.update(state.defects.open)

    for order in change.orders:
        new = order.new.fields()
        if new["kind"] not in _SAFETY_KINDS or new.get("ahead") or new.get("void"):
            continue
        old = order.old.fields() if order.old else None
        defect_ids = new.get("defects", ())
        still_open = [defect_id for defect_id in defect_ids if defect_id in open_defect_ids]
        reason = _reason_to_check(old, new, has_open_defect=bool(still_open))
        if reason:
            description = describe_work(new)[:_MOST_DESCRIPTION_CHARACTERS]
            yield NewConcern(
                kind="upgrade",
                key=new["id"],
                words=f"{description} (order {new['id']}): {reason}. Check it on the ground.",
                section=new["section"],
                defect=still_open[0] if still_open else None,
            )


def _reason_to_check(old: Record | None, new: Record, *, has_open_defect: bool) -> str | None:
    """Return why a person should check an order, or None if there is no need.

    *old* is the order as the earlier rules left it, and *new* is the order under today's.
    """
    if new["status"] == "cancelled" and has_open_defect:
        is_for_sleepers_that_can_wait = new["urgency"] != "immediate" and "sleepers" in new
        if not is_for_sleepers_that_can_wait:
            return "it was cancelled, but its defect is still open and keeps any restriction"
    if new["status"] not in UNFINISHED:
        return None
    if old is None:
        return "the earlier rules did not issue it"
    if old["status"] not in UNFINISHED:
        return f"the earlier rules had it as {old['status']}, and it is open again"
    if new["speed_restriction"] and not old["speed_restriction"]:
        return f"it had no restriction, and now has {new['speed_restriction']['words']}"

    old_km = old["where"]["from_km"]
    new_km = new["where"]["from_km"]
    if old_km is None or new_km is None:
        return None
    if old_km - _MOVE_TOLERANCE_KM <= new_km <= old["where"]["to_km"] + _MOVE_TOLERANCE_KM:
        return None
    return f"it was shown at km {old_km:.3f}, and lies at km {new_km:.3f}"
