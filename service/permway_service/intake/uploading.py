"""Entering an uploaded table.

A table is first tried in full, with no lock held, and refused whole if any of it does not fit. It is
then stored, and entered a little at a time between other people's events. If the service stops
part-way, it enters the rest by itself.
"""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from sqlalchemy import Connection, Row, select

from permway.errors import InputError, quoted, refusal
from permway.files import kinds
from permway.files.reading import TableFile
from permway.live import registering
from permway.live.event import UPLOAD_SOURCE
from permway.studies.assess.uploads import Reported, Upload, read_reports, read_upload
from permway.studies.inputs import Register
from permway_service.intake import housekeeping, register_checks, upload_concerns
from permway_service.intake.admission import Arrival
from permway_service.intake.database_view import DatabaseView
from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.upload_batches import (
    ABANDONED_SECONDS,
    UploadEffects,
    by_section,
    enter_in_batches,
    is_withdrawn,
    slices,
)
from permway_service.intake.withdrawing import withdrawals
from permway_service.intake.writer import PAUSE_SECONDS, EventRefusedError
from permway_service.store import access, layouts, log, orders, schema, sections, uploads
from permway_service.store.access import Actor, ConflictError

MOST_BYTES = 32 * 2**20


def enter_table(
    ingestor: EventIngestor,
    actor: Actor,
    file: TableFile,
    kind: str | None,
    time: int,
    *,
    preview: bool,
    accept_conflicts: bool = False,
) -> dict[str, Any]:
    """Return how a table was understood and what it brought about. A *preview* changes nothing."""
    if not preview:  # or work whose time has come would seem to be a closure that this table makes
        housekeeping.wake_all_due(ingestor.writer)
    with ingestor.database.reading() as connection:
        register = Register(sections.register(connection))
        live = log.live_policy(connection)
    with nullcontext() if preview else _refusal_shown(ingestor, actor, file, kind):
        upload = read_upload(file, kind, register, live, time)
        with ingestor.database.reading() as connection:
            by_id = {
                each["id"]: (row, each) for row, each in _with_free_ids(connection, upload.events)
            }
        rows = {name: row for name, (row, _) in by_id.items()}
        arrivals = [Arrival.of(sent, actor, from_table=True) for _, sent in by_id.values()]
        effects = _rehearse(ingestor, upload, arrivals, rows)
    conflicts = _conflicts(ingestor, arrivals) if upload.table.header.kind is kinds.SECTIONS else []
    if conflicts and not (preview or accept_conflicts):
        mend = "If all that is meant, send it again with --accept-conflicts."
        raise ConflictError(f"{refusal(upload.table.source, conflicts)}\n{mend}")
    summary: dict[str, Any] = {
        "name": file.path.name,
        "sha256": hashlib.sha256(file.content or b"").hexdigest(),
        "kind": upload.understood["kind"],
        **_totals(effects, len(arrivals)),
    }
    unplaced = {"skipped_rows": sorted(upload.table.skipped), "rows_on_no_section": upload.strays}
    number = None
    if not preview:
        number = _store(ingestor, actor, summary, arrivals, upload)
        effects = enter_in_batches(ingestor, number, arrivals, "entered")
        summary |= _totals(effects, len(arrivals))
        with ingestor.database.writing() as connection:
            access.record(connection, actor, "table.uploaded", summary | unplaced | {"id": number})
            upload_concerns.settle_earlier(connection, number, file.path.name, summary["sha256"])
            effects.orders = [
                orders.stored(connection, order["id"]).shown() for order in effects.orders
            ]
    shown = {
        "work_orders": effects.orders,
        "notes": [*upload.table.labelled_notes(), *effects.common_notes()],
    }
    return (
        {"id": number, "preview": preview}
        | upload.understood
        | summary
        | unplaced
        | shown
        | {"conflicts": conflicts}
    )


@contextmanager
def _refusal_shown(
    ingestor: EventIngestor,
    actor: Actor,
    file: TableFile,
    kind: str | None,
) -> Iterator[None]:
    """Tell a person if a table that may report defects is refused within this block."""
    try:
        yield
    except InputError as error:
        if _may_report_defects(file, kind):
            with ingestor.database.writing() as connection:
                upload_concerns.show_refused(connection, actor, file.path.name, error)
        raise


def _may_report_defects(file: TableFile, kind: str | None) -> bool:
    """A table that cannot be read at all may report them too."""
    try:
        return upload_concerns.reports_defects(read_reports(file, kind))
    except InputError:
        return kind not in ("sections", "tonnage")


def _totals(effects: UploadEffects, events: int) -> dict[str, Any]:
    return {
        "events": {"new": effects.new_events, "repeated": events - effects.new_events},
        "work_orders_issued": effects.orders_issued,
        "defects_needing_work": effects.needing_work,
    }


def _with_free_ids(
    connection: Connection,
    events: list[Reported],
) -> Iterator[tuple[int | None, dict[str, Any]]]:
    """Yield each event's row, and the event. One that was withdrawn is sent afresh, under another id."""
    for row, sent, former_id in events:
        former = log.find(connection, UPLOAD_SOURCE, former_id) if former_id else None
        is_former = (
            former and former.filled is None and not layouts.last_change(connection, former.section)
        )
        if former and is_former and not is_withdrawn(connection, former):
            yield row, sent | {"id": former_id}
            continue
        name = sent["id"]
        sendings = 1
        while (earlier := log.find(connection, UPLOAD_SOURCE, name)) and is_withdrawn(
            connection,
            earlier,
        ):
            sendings += 1
            name = f"{sent['id']}#{sendings}"
        yield row, sent | {"id": name}


def _rehearse(
    ingestor: EventIngestor,
    upload: Upload,
    arrivals: list[Arrival],
    rows: dict[str, int | None],
) -> UploadEffects:
    """Return what a table would do, or refuse it with the first problem in each section."""
    groups = by_section(arrivals)
    effects = UploadEffects()
    problems = []
    for group, rehearsed in zip(groups, ingestor.rehearse(groups), strict=True):
        if isinstance(rehearsed, EventRefusedError):
            refused = group[rehearsed.index]
            row = rows[refused.event.id]
            place = f"from row {row}" if row else refused.sent["time"]
            problems.append(f"section {quoted(refused.event.section)}, {place}: {rehearsed.reason}")
        elif rehearsed.change:
            effects.add([rehearsed.change])
    if problems:
        raise refusal(upload.table.source, problems)
    return effects


def _conflicts(ingestor: EventIngestor, registrations: list[Arrival]) -> list[str]:
    """Return each overlap that a register would make, and all the newer knowledge that it would overwrite."""
    conflicts = []
    moved = []
    with ingestor.database.reading() as connection:
        view = DatabaseView(connection, ingestor.writer.cache)
        for event in (arrival.event for arrival in registrations):
            if log.find(connection, event.source, event.id):
                continue
            state = sections.load(connection, event.section)
            extent = register_checks.extent_of(registering.section_after(state, event, view.live))
            if (
                state is None
                or state.timeline.retired
                or extent != register_checks.extent_of(state.section)
            ):
                moved.append(extent)
            found = registering.overwritten(state, event) if state else []
            if state is None and layouts.last_change(connection, event.section):
                found = ["it has been split, merged or renamed, and would be registered anew"]
            conflicts += [f"section {quoted(event.section)}: {words}" for words in found]
        return (register_checks.overlaps(view, moved) if moved else []) + conflicts


def _store(
    ingestor: EventIngestor,
    actor: Actor,
    summary: dict[str, Any],
    arrivals: list[Arrival],
    upload: Upload,
) -> int:
    """Store an upload with all its events, and return its number. From then on it will be entered."""
    with ingestor.database.writing() as connection:
        if arrivals and (
            earlier := uploads.same_as(connection, summary["sha256"], arrivals[0].event.id)
        ):
            stored = {row.event_id for row in connection.execute(_ids_in(earlier))}
            if stored == {arrival.event.id for arrival in arrivals}:
                return earlier
        number = uploads.begin(connection, actor, summary)
    first = 0
    for some in slices(arrivals):
        time.sleep(PAUSE_SECONDS)
        with ingestor.database.writing() as connection:
            uploads.add_events(
                connection,
                number,
                first,
                [(a.event.id, a.event.section, a.body) for a in some],
            )
        first += len(some)
    with ingestor.database.writing() as connection:
        uploads.touch(connection, number, status="entering")
        upload_concerns.show_unplaced(connection, number, upload)
    return number


def _ids_in(number: int) -> Any:
    return select(schema.upload_events.c.event_id).where(schema.upload_events.c.upload == number)


def finish_interrupted(ingestor: EventIngestor, idle_seconds: float = ABANDONED_SECONDS) -> None:
    """Finish each upload or withdrawal that a service left part-way."""
    with ingestor.database.reading() as connection:
        left = uploads.interrupted(connection, time.time() - idle_seconds)
    for row in left:
        _finish(ingestor, row)


def _finish(ingestor: EventIngestor, row: Row[Any]) -> None:
    if row.status == "storing":
        if row.touched < time.time() - 100 * ABANDONED_SECONDS:  # nobody was told that it went in
            with ingestor.database.writing() as connection:
                uploads.discard(connection, row.number)
        return
    with ingestor.database.writing() as connection:
        uploads.touch(connection, row.number)
    with ingestor.database.reading() as connection:
        if row.status == "withdrawing":
            arrivals = withdrawals(connection, row.number, json.loads(row.withdrawal))
        else:
            bodies = [each.body for each in uploads.events_of(connection, row.number) if each.body]
            arrivals = [
                Arrival.of(
                    json.loads(body),
                    access.actor_named(row.actor, row.role),
                    from_table=True,
                )
                for body in bodies
            ]
    enter_in_batches(
        ingestor,
        row.number,
        arrivals,
        "withdrawn" if row.status == "withdrawing" else "entered",
    )
