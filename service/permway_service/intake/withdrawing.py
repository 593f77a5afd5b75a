"""Withdrawing an upload whole."""

from typing import Any

from sqlalchemy import Connection

from permway.errors import quoted
from permway.live.clock import exact_stamp
from permway.live.event import UPLOAD_SOURCE
from permway.track.events import cloud_event
from permway_service.intake.admission import Arrival
from permway_service.intake.database_view import clock_us
from permway_service.intake.ingestor import EventIngestor
from permway_service.intake.upload_batches import (
    UploadEffects,
    by_section,
    enter_in_batches,
    is_withdrawn,
)
from permway_service.intake.writer import EventRefusedError
from permway_service.store import access, concerns, log, outbox, schema, uploads
from permway_service.store.access import Actor, ConflictError, ForbiddenError
from permway_service.store.database import as_json


def withdraw(
    ingestor: EventIngestor,
    actor: Actor,
    number: int,
    reason: str,
    *,
    preview: bool = False,
) -> dict[str, Any]:
    """Withdraw every event of an upload, apart from those that another upload reports too."""
    withdrawal = {
        "by": actor.name,
        "role": actor.role,
        "time": exact_stamp(clock_us()),
        "reason": reason,
    }
    with ingestor.database.reading() as connection:
        row = uploads.find(connection, number)
        if row.status != "entered":
            raise ConflictError(
                f"upload {number} is {row.status}; only one that is entered can be withdrawn",
            )
        if row.actor != actor.name and not actor.may("planner"):
            raise ForbiddenError(
                "a reporter may withdraw only its own uploads; use a token with the role planner",
            )
        arrivals = withdrawals(connection, number, withdrawal)
        shared = len(uploads.shared_events(connection, number))
    groups = by_section(arrivals)
    effects = UploadEffects()
    for group, rehearsed in zip(groups, ingestor.rehearse(groups), strict=True):
        if isinstance(rehearsed, EventRefusedError):
            if isinstance(rehearsed.reason, ForbiddenError):
                raise rehearsed.reason
            problem = str(rehearsed.reason).replace("data.id", "its row").replace("data ", "that ")
            raise ConflictError(
                f"upload {number} cannot be withdrawn from {quoted(group[0].event.section)}: {problem}",
            )
        effects.add(filter(None, [rehearsed.change]))
    if not preview:
        with ingestor.database.writing() as connection:
            uploads.touch(connection, number, status="withdrawing", withdrawal=as_json(withdrawal))
            access.record(connection, actor, "upload.withdrawn", {"id": number, "reason": reason})
            concerns.settle(
                connection,
                schema.concerns.c.id == concerns.concern_id("unplaced", f"upload {number}"),
            )
        enter_in_batches(ingestor, number, arrivals, "withdrawn")
    with ingestor.database.reading() as connection:
        entry = uploads.upload_entry(uploads.find(connection, number))
    return entry | {
        "preview": preview,
        "events_withdrawn": effects.new_events,
        "events_kept": shared,
        "work_orders_voided": effects.orders_voided,
        "defects_withdrawn": effects.defects_closed,
        "restrictions_ended": effects.restrictions_ended,
    }


def withdrawals(connection: Connection, number: int, withdrawal: dict[str, str]) -> list[Arrival]:
    """Return an event that withdraws each of an upload's. They are the same each time that they are made."""
    actor = access.actor_named(withdrawal["by"], withdrawal["role"])
    shared = uploads.shared_events(connection, number)
    arrivals = []
    for row in reversed(uploads.events_of(connection, number)):
        entry = (
            None if row.event_id in shared else log.find(connection, UPLOAD_SOURCE, row.event_id)
        )
        if entry and not is_withdrawn(connection, entry):
            data = {"source": UPLOAD_SOURCE, "id": row.event_id, "reason": withdrawal["reason"]}
            name = f"upload/{number}/{row.part}"
            sent = cloud_event(
                outbox.SOURCE,
                name,
                "event.withdrawn",
                row.section,
                withdrawal["time"],
                data,
            )
            arrivals.append(Arrival.of(sent, actor, own=True))
    return arrivals
