"""Taking back a whole uploaded table, by entering a withdrawal for each of its events.

As with an upload, all of it is first rehearsed (tried out, with nothing written), and the service
finishes it if it is cut short.
"""

from typing import Any

from sqlalchemy import Connection, Row

from permway.errors import quoted
from permway.live.clock import format_timestamp_us
from permway.live.event import UPLOAD_SOURCE
from permway.track.events import cloud_event
from permway_service.intake import upload_concerns
from permway_service.intake.admission import Arrival, read_arrival
from permway_service.intake.database_view import clock_us
from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.upload_batches import (
    UploadEffects,
    enter_in_batches,
    group_by_section,
    is_withdrawn,
)
from permway_service.intake.writer import EventRefusedError
from permway_service.store import access, log, outbox, uploads
from permway_service.store.access import Actor, ConflictError, ForbiddenError
from permway_service.store.database import as_json


def withdraw_upload(
    ingestor: EventIngestor,
    actor: Actor,
    upload_id: int,
    reason: str,
    *,
    preview: bool = False,
) -> dict[str, Any]:
    """Withdraw every event of an upload, apart from those that another upload reports too.

    Return the upload as the API shows it, with counts of what is undone. A *preview* returns the
    same counts, and changes nothing.
    """
    withdrawal = {
        "by": actor.name,
        "role": actor.role,
        "time": format_timestamp_us(clock_us()),
        "reason": reason,
    }
    with ingestor.database.reading() as connection:
        _check_may_withdraw(uploads.find(connection, upload_id), actor)
        arrivals = make_withdrawals(connection, upload_id, withdrawal)
        shared_events = len(uploads.shared_events(connection, upload_id))
    effects = _rehearse(ingestor, upload_id, arrivals)

    if not preview:
        with ingestor.database.writing() as connection:
            stored_withdrawal = as_json(withdrawal)
            uploads.touch(connection, upload_id, status="withdrawing", withdrawal=stored_withdrawal)
            audit_detail = {"id": upload_id, "reason": reason}
            access.record_in_audit_trail(connection, actor, "upload.withdrawn", audit_detail)
            upload_concerns.settle_unplaced_rows(connection, upload_id)
        enter_in_batches(ingestor, upload_id, arrivals, final_status="withdrawn")

    with ingestor.database.reading() as connection:
        upload = uploads.upload_entry(uploads.find(connection, upload_id))
    return upload | {
        "preview": preview,
        "events_withdrawn": effects.new_events,
        "events_kept": shared_events,
        "work_orders_voided": effects.orders_voided,
        "defects_withdrawn": effects.defects_withdrawn,
        "restrictions_ended": effects.restrictions_ended,
    }


def make_withdrawals(
    connection: Connection,
    upload_id: int,
    withdrawal: dict[str, str],
) -> list[Arrival]:
    """Return a withdrawal for each event that only this upload reports, the last event first.

    *withdrawal* says who asked for it, when and why. The events are the same each time that they
    are made from it, so a withdrawal that was cut short can be finished.
    """
    actor = access.actor_named(withdrawal["by"], withdrawal["role"])
    shared_ids = uploads.shared_events(connection, upload_id)
    arrivals = []
    for row in reversed(uploads.events_of(connection, upload_id)):
        if row.event_id in shared_ids:
            continue
        entry = log.find(connection, UPLOAD_SOURCE, row.event_id)
        if entry is None or is_withdrawn(connection, entry):
            continue
        sent = cloud_event(
            outbox.SOURCE,
            f"upload/{upload_id}/{row.part}",
            "event.withdrawn",
            row.section,
            withdrawal["time"],
            {"source": UPLOAD_SOURCE, "id": row.event_id, "reason": withdrawal["reason"]},
        )
        arrivals.append(read_arrival(sent, actor, made_by_service=True))
    return arrivals


def _check_may_withdraw(upload: Row[Any], actor: Actor) -> None:
    if upload.status != "entered":
        raise ConflictError(
            f"upload {upload.number} is {upload.status}; only one that is entered can be withdrawn",
        )
    if upload.actor != actor.name and not actor.may("planner"):
        raise ForbiddenError(
            "a reporter may withdraw only its own uploads; use a token with the role planner",
        )


def _rehearse(ingestor: EventIngestor, upload_id: int, arrivals: list[Arrival]) -> UploadEffects:
    """Return what an upload's withdrawals would do, or refuse them all if one does not fit."""
    groups = group_by_section(arrivals)
    effects = UploadEffects()
    for group, rehearsal in zip(groups, ingestor.rehearse(groups), strict=True):
        if isinstance(rehearsal, EventRefusedError):
            if isinstance(rehearsal.reason, ForbiddenError):
                raise rehearsal.reason
            # The person sent a table, and has never seen the fields of these events.
            problem = str(rehearsal.reason).replace("data.id", "its row").replace("data ", "that ")
            section = group[0].event.section
            raise ConflictError(
                f"upload {upload_id} cannot be withdrawn from {quoted(section)}: {problem}",
            )
        if rehearsal.change:
            effects.add([rehearsal.change])
    return effects
