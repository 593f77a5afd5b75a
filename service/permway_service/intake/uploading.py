"""Entering an uploaded table, such as a register, a survey or a list of defects.

The table is turned into events, which are first rehearsed: tried out, with nothing written. If any
of them does not fit, the whole table is refused. Otherwise they are stored, and then entered in the
log a few at a time between other people's events. If the service stops part-way, it later enters
the rest by itself.
"""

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
from permway.studies.assess.uploads import Upload, read_event_table, read_upload
from permway.studies.calibrate.checking import list_problems
from permway.studies.inputs import Register
from permway_service.intake import housekeeping, register_checks, upload_concerns
from permway_service.intake.admission import Arrival, read_arrival
from permway_service.intake.database_view import DatabaseView
from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.upload_batches import (
    ABANDONED_SECONDS,
    UploadEffects,
    enter_in_batches,
    group_by_section,
    is_withdrawn,
    split_into_batches,
)
from permway_service.intake.withdrawing import make_withdrawals
from permway_service.intake.writer import PAUSE_SECONDS, EventRefusedError
from permway_service.store import (
    access,
    layouts,
    log,
    orders,
    schema,
    section_views,
    sections,
    uploads,
)
from permway_service.store.access import Actor, ConflictError

MOST_BYTES = 32 * 2**20

# An upload that was cut short while it was being stored is discarded after this long.
_DISCARD_SECONDS = 100 * ABANDONED_SECONDS


def enter_table(
    ingestor: EventIngestor,
    actor: Actor,
    file: TableFile,
    kind: str | None,
    default_time: int,
    *,
    preview: bool,
    accept_conflicts: bool = False,
) -> dict[str, Any]:
    """Enter a table, and return how it was understood and what it brought about.

    *kind* is the kind of table, or None to go by its header. *default_time*, in seconds since 1970,
    dates the rows that have no date. A *preview* changes nothing. A register (a table of sections)
    that conflicts with what is known is refused, unless *accept_conflicts* is set.
    """
    if not preview:
        # First apply any work that was dated ahead and is now due. Otherwise this table would be
        # blamed, and perhaps refused, for the defects that the work closes.
        housekeeping.wake_all_due(ingestor.writer)
    with ingestor.database.reading() as connection:
        register = Register(section_views.read_register(connection))
        policy = log.live_policy(connection)
    with nullcontext() if preview else _showing_any_refusal(ingestor, actor, file, kind):
        upload = read_upload(file, kind, register, policy, default_time)
        arrivals, row_by_event_id = _make_arrivals(ingestor, actor, upload)
        effects = _rehearse(ingestor, upload, arrivals, row_by_event_id)

    is_register = upload.table.header.kind is kinds.SECTIONS
    conflicts = _find_register_conflicts(ingestor, arrivals) if is_register else []
    if conflicts and not (preview or accept_conflicts):
        raise ConflictError(
            f"{refusal(upload.table.source, conflicts)}\n"
            "If all that is meant, send it again with --accept-conflicts.",
        )

    summary: dict[str, Any] = {
        "name": file.path.name,
        "sha256": upload_concerns.file_digest(file),
        "kind": upload.understood["kind"],
        **_totals(effects, event_count=len(arrivals)),
    }
    unplaced = {"skipped_rows": sorted(upload.table.skipped), "rows_on_no_section": upload.strays}
    problems = list_problems(upload.table)
    upload_id = None
    if not preview:
        upload_id = _store_upload(ingestor, actor, summary, arrivals, upload)
        effects = enter_in_batches(ingestor, upload_id, arrivals, final_status="entered")
        summary |= _totals(effects, event_count=len(arrivals))
        _close_upload(ingestor, actor, upload_id, summary | unplaced, effects)
    return {
        "id": upload_id,
        "preview": preview,
        **upload.understood,
        **summary,
        **unplaced,
        "problems": problems,
        "work_orders": [orders.with_speed_at(order, time.time()) for order in effects.orders],
        "notes": [*upload.table.labelled_notes(), *effects.commonest_notes()],
        "conflicts": conflicts,
    }


def finish_interrupted(ingestor: EventIngestor, idle_seconds: float = ABANDONED_SECONDS) -> None:
    """Finish each upload or withdrawal that is part-way, and has had no work for *idle_seconds*."""
    with ingestor.database.reading() as connection:
        interrupted = uploads.interrupted(connection, time.time() - idle_seconds)
    for upload in interrupted:
        if upload.status != "storing":
            _resume(ingestor, upload)
        elif upload.touched < time.time() - _DISCARD_SECONDS:
            # None of it was entered, and nobody was told that it had been.
            with ingestor.database.writing() as connection:
                uploads.discard(connection, upload.number)


@contextmanager
def _showing_any_refusal(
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
                upload_concerns.show_refused_table(connection, actor, file, error)
        raise


def _may_report_defects(file: TableFile, kind: str | None) -> bool:
    """Return whether a table may report defects. One that cannot be read at all may do so."""
    try:
        return upload_concerns.reports_defects(read_event_table(file, kind))
    except InputError:
        return kind not in ("sections", "tonnage")


def _make_arrivals(
    ingestor: EventIngestor,
    actor: Actor,
    upload: Upload,
) -> tuple[list[Arrival], dict[str, int | None]]:
    """Return a table's events, checked and with no repeats, and the row at which each begins.

    The row is None for an event that sums many rows.
    """
    sent_by_event_id = {}
    row_by_event_id = {}
    with ingestor.database.reading() as connection:
        for row, sent, former_id in upload.events:
            event_id = _choose_event_id(connection, sent["id"], former_id)
            sent_by_event_id[event_id] = sent | {"id": event_id}
            row_by_event_id[event_id] = row
    arrivals = [read_arrival(sent, actor, from_table=True) for sent in sent_by_event_id.values()]
    return arrivals, row_by_event_id


def _choose_event_id(connection: Connection, content_id: str, former_id: str | None) -> str:
    """Return the id under which to send one of a table's events.

    That is usually *content_id*, which comes from what it says, so that sending it again is a
    harmless repeat. *former_id* is the id that Permway's first release gave the same event, if that
    may differ. An event that was withdrawn is sent afresh, with a count added to its id.
    """
    if former_id and _is_logged_by_first_release(connection, former_id):
        return former_id
    event_id = content_id
    times_sent = 1
    while True:
        earlier = log.find(connection, UPLOAD_SOURCE, event_id)
        if earlier is None or not is_withdrawn(connection, earlier):
            return event_id
        times_sent += 1
        event_id = f"{content_id}#{times_sent}"


def _is_logged_by_first_release(connection: Connection, former_id: str) -> bool:
    """Return whether the first release logged an event with this id, and it still holds.

    Only that release left `filled` empty for a table's events. The event no longer holds if it has
    been withdrawn, or if its section's layout or class has ever changed.
    """
    entry = log.find(connection, UPLOAD_SOURCE, former_id)
    if entry is None or entry.filled is not None:
        return False
    if layouts.last_change(connection, entry.section):
        return False
    return not is_withdrawn(connection, entry)


def _rehearse(
    ingestor: EventIngestor,
    upload: Upload,
    arrivals: list[Arrival],
    row_by_event_id: dict[str, int | None],
) -> UploadEffects:
    """Return what a table would do, or refuse it with the first problem in each section."""
    groups = group_by_section(arrivals)
    effects = UploadEffects()
    problems = []
    for group, rehearsal in zip(groups, ingestor.rehearse(groups), strict=True):
        if isinstance(rehearsal, EventRefusedError):
            refused = group[rehearsal.index]
            row = row_by_event_id[refused.event.id]
            place = f"from row {row}" if row else refused.sent["time"]
            problems.append(f"section {quoted(refused.event.section)}, {place}: {rehearsal.reason}")
        elif rehearsal.change:
            effects.add([rehearsal.change])
    if problems:
        raise refusal(upload.table.source, problems)
    return effects


def _find_register_conflicts(ingestor: EventIngestor, registrations: list[Arrival]) -> list[str]:
    """Return, in words, the overlaps that a register would make and what it would overwrite."""
    overwrites = []
    new_extents = []
    with ingestor.database.reading() as connection:
        view = DatabaseView(connection, ingestor.writer.cache)
        for registration in registrations:
            event = registration.event
            if log.find(connection, event.source, event.id):
                continue  # A repeat changes nothing.
            state = sections.load(connection, event.section)
            new_section = registering.section_after(state, event, view.live_policy)
            extent = register_checks.section_extent(new_section)
            if (
                state is None
                or state.timeline.retired
                or extent != register_checks.section_extent(state.section)
            ):
                new_extents.append(extent)

            if state is not None:
                problems = registering.overwrite_conflicts(state, event)
            elif layouts.last_change(connection, event.section):
                problems = ["it has been split, merged or renamed, and would be registered anew"]
            else:
                problems = []
            overwrites += [f"section {quoted(event.section)}: {problem}" for problem in problems]
        overlaps = register_checks.describe_overlaps(view, new_extents) if new_extents else []
    return overlaps + overwrites


def _totals(effects: UploadEffects, event_count: int) -> dict[str, Any]:
    return {
        "events": {"new": effects.new_events, "repeated": event_count - effects.new_events},
        "work_orders_issued": effects.orders_issued,
        "defects_needing_work": effects.defects_needing_work,
    }


def _store_upload(
    ingestor: EventIngestor,
    actor: Actor,
    summary: dict[str, Any],
    arrivals: list[Arrival],
    upload: Upload,
) -> int:
    """Store an upload with all its events, and return its id. From then on it will be entered.

    A file that gives the same events as an earlier upload of it keeps that upload's id.
    """
    with ingestor.database.writing() as connection:
        if earlier_id := _find_same_upload(connection, summary["sha256"], arrivals):
            return earlier_id
        upload_id = uploads.begin(connection, actor, summary)

    stored_count = 0
    for batch in split_into_batches(arrivals):
        time.sleep(PAUSE_SECONDS)
        rows = [(arrival.event.id, arrival.event.section, arrival.body) for arrival in batch]
        with ingestor.database.writing() as connection:
            uploads.add_events(connection, upload_id, stored_count, rows)
        stored_count += len(batch)

    with ingestor.database.writing() as connection:
        uploads.touch(connection, upload_id, status="entering")
        upload_concerns.show_unplaced_rows(connection, upload_id, upload)
    return upload_id


def _find_same_upload(connection: Connection, sha256: str, arrivals: list[Arrival]) -> int | None:
    """Return the id of an upload of the same file, with the same events, that is not withdrawn."""
    if not arrivals:
        return None
    upload_id = uploads.find_duplicate(connection, sha256, arrivals[0].event.id)
    if not upload_id:
        return None
    columns = schema.upload_events.c
    query = select(columns.event_id).where(columns.upload == upload_id)
    stored_ids = set(connection.scalars(query))
    new_ids = {arrival.event.id for arrival in arrivals}
    return upload_id if stored_ids == new_ids else None


def _close_upload(
    ingestor: EventIngestor,
    actor: Actor,
    upload_id: int,
    summary: dict[str, Any],
    effects: UploadEffects,
) -> None:
    """Record an entered upload in the audit trail, and settle concerns about earlier attempts.

    The orders in *effects* are read again, so that they show their decisions' final numbers.
    """
    with ingestor.database.writing() as connection:
        access.record_in_audit_trail(
            connection,
            actor,
            "table.uploaded",
            summary | {"id": upload_id},
        )
        upload_concerns.settle_earlier_attempts(connection, upload_id, summary["sha256"])
        order_ids = [order["id"] for order in effects.orders]
        effects.orders = [
            orders.find_stored(connection, order_id).shown() for order_id in order_ids
        ]


def _resume(ingestor: EventIngestor, upload: Row[Any]) -> None:
    """Enter the rest of a stored upload or withdrawal. What is in the log already is a repeat."""
    with ingestor.database.writing() as connection:
        uploads.touch(connection, upload.number)

    if upload.status == "withdrawing":
        with ingestor.database.reading() as connection:
            arrivals = make_withdrawals(connection, upload.number, json.loads(upload.withdrawal))
        enter_in_batches(ingestor, upload.number, arrivals, final_status="withdrawn")
        return

    with ingestor.database.reading() as connection:
        bodies = [row.body for row in uploads.events_of(connection, upload.number) if row.body]
    actor = access.actor_named(upload.actor, upload.role)
    arrivals = [read_arrival(json.loads(body), actor, from_table=True) for body in bodies]
    enter_in_batches(ingestor, upload.number, arrivals, final_status="entered")
