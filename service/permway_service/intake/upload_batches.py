"""Entering the events of an uploaded table, or their withdrawals, a few at a time.

Other senders' events are entered between the batches, so a large upload does not hold them up.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from sqlalchemy import Connection

from permway.errors import MOST_PROBLEMS_SHOWN
from permway_service.intake.admission import Arrival, find_amendments
from permway_service.intake.batching import limited_batches
from permway_service.intake.change_types import Answer, Change
from permway_service.intake.ingestor import EventIngestor, Group
from permway_service.intake.refusals import KEPT_EVENT_CHARACTERS
from permway_service.intake.writer import PAUSE_SECONDS
from permway_service.store import concerns, uploads
from permway_service.store.history import Step
from permway_service.store.log import Entry

# If there has been no work on an upload for so long, any service may finish it.
ABANDONED_SECONDS = 30
# How often the service that is entering an upload records that it is still at work.
_HEARTBEAT_SECONDS = ABANDONED_SECONDS / 10

_MOST_ORDERS_SHOWN = 200
_MOST_BATCH_EVENTS = 200
_MOST_BATCH_BYTES = 500_000
# For each final status, the one that an upload has on its way there.
_STATUS_BEFORE = {"entered": "entering", "withdrawn": "withdrawing"}


@dataclass
class UploadEffects:
    """What an upload, or its withdrawal, brings about.

    Attributes:
        new_events: How many of its events were not in the log already.
        defects_needing_work: How many of the defects that it reports have a work order.
        orders_issued: How many orders it issues.
        orders_voided: How many orders it makes void.
        defects_withdrawn: How many defects it closes as reported in error.
        restrictions_ended: How many restrictions it makes void.
        orders: The orders that it issues, up to a limit, as the API shows them.
        notes: Each note or concern in its events' answers, and how many times it was given.
    """

    new_events: int = 0
    defects_needing_work: int = 0
    orders_issued: int = 0
    orders_voided: int = 0
    defects_withdrawn: int = 0
    restrictions_ended: int = 0
    orders: list[dict[str, Any]] = field(default_factory=list)
    notes: Counter[str] = field(default_factory=Counter)

    def add(self, changes: Iterable[Change]) -> None:
        """Add the effects of some changes to the totals."""
        for change in changes:
            self.new_events += len(change.new_entries)
            for order in change.orders:
                if order.is_void:
                    self.orders_voided += 1
            for defect in change.defects:
                if defect.new.record["status"] == "in-error":
                    self.defects_withdrawn += 1
            for restriction in change.restrictions:
                if restriction.new.record.get("void"):
                    self.restrictions_ended += 1
            for answer in change.answers:
                self._add_answer(answer)

    def commonest_notes(self) -> list[str]:
        """Return the commonest notes, each with its number of events if that is more than one."""
        return [
            f"{note} ({count:,} events)" if count > 1 else note
            for note, count in self.notes.most_common(MOST_PROBLEMS_SHOWN)
        ]

    def _add_answer(self, answer: Answer) -> None:
        outcome = answer.decision.outcome
        for defect in outcome.figures.get("defects", ()):
            if defect["work_order"]:
                self.defects_needing_work += 1
        if "notes" in answer.extra_fields:  # The event is dated ahead, and has notes that say so.
            self.notes.update(answer.extra_fields["notes"])
        else:
            self.notes.update(outcome.notes)
            self.notes.update(concern.words for concern in outcome.concerns)
        self.orders_issued += len(answer.orders)
        room = _MOST_ORDERS_SHOWN - len(self.orders)
        self.orders += [order.shown() for order in answer.orders[:room]]


def is_withdrawn(connection: Connection, entry: Entry) -> bool:
    """Return whether the latest amendment of an entry is a withdrawal."""
    amendments = find_amendments(connection, entry)
    return bool(amendments) and Step.of(entry, amendments).withdrawn


def group_by_section(arrivals: Iterable[Arrival]) -> list[list[Arrival]]:
    """Return the arrivals for each section, in their original order."""
    groups = defaultdict(list)
    for arrival in arrivals:
        groups[arrival.event.section].append(arrival)
    return list(groups.values())


def split_into_batches(arrivals: Sequence[Arrival]) -> Iterator[list[Arrival]]:
    """Yield as many arrivals at a time as can be written in one short transaction."""
    return limited_batches(
        arrivals,
        lambda arrival: len(arrival.body),
        _MOST_BATCH_EVENTS,
        _MOST_BATCH_BYTES,
    )


def enter_in_batches(
    ingestor: EventIngestor,
    upload_id: int,
    arrivals: Sequence[Arrival],
    *,
    final_status: Literal["entered", "withdrawn"],
) -> UploadEffects:
    """Enter an upload's events, or their withdrawals, and then give it its *final_status*."""
    batches: list[Group] = []
    for section_arrivals in group_by_section(arrivals):
        batches += split_into_batches(section_arrivals)
    effects = UploadEffects()
    last_heartbeat = time.monotonic()

    def on_commit(changes: list[Change]) -> None:
        nonlocal last_heartbeat
        effects.add(changes)
        if time.monotonic() > last_heartbeat + _HEARTBEAT_SECONDS:
            last_heartbeat = time.monotonic()
            with ingestor.database.writing() as connection:
                uploads.touch(connection, upload_id)

    results = ingestor.enter(batches, on_commit)
    for batch, result in zip(batches, results, strict=True):
        if isinstance(result, Exception):  # The section has changed since the upload was checked.
            _enter_one_by_one(ingestor, upload_id, batch, effects)

    with ingestor.database.writing() as connection:
        is_under_way = uploads.find(connection, upload_id).status == _STATUS_BEFORE[final_status]
        if is_under_way:
            uploads.touch(connection, upload_id, status=final_status)
    if final_status == "entered":
        _drop_stored_copies(ingestor, upload_id, event_count=len(arrivals))
    return effects


def _enter_one_by_one(
    ingestor: EventIngestor,
    upload_id: int,
    batch: Group,
    effects: UploadEffects,
) -> None:
    """Enter the events of a refused batch that still fit, and show a person the rest."""
    results = ingestor.enter([[arrival] for arrival in batch], effects.add)
    for arrival, result in zip(batch, results, strict=True):
        if not isinstance(result, Exception):
            continue
        words = (
            f"Part of upload {upload_id} no longer fitted its section, and was left out: {result}."
        )
        effects.notes[words] += 1
        key = f"upload {upload_id}\n{arrival.event.id}"
        with ingestor.database.writing() as connection:
            concerns.raise_concern(
                connection,
                "refused",
                key,
                words,
                section=arrival.event.section,
                detail={"upload": upload_id, "event": arrival.body[:KEPT_EVENT_CHARACTERS]},
            )


def _drop_stored_copies(ingestor: EventIngestor, upload_id: int, event_count: int) -> None:
    """Drop the copies of an upload's events that were kept in case it was cut short."""
    for start in range(0, event_count, _MOST_BATCH_EVENTS):
        with ingestor.database.writing() as connection:
            uploads.forget_bodies(connection, upload_id, start, start + _MOST_BATCH_EVENTS)
        time.sleep(PAUSE_SECONDS)
