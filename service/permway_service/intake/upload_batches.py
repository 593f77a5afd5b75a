"""Entering an upload's events, or their withdrawals, a little at a time between other people's."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import Connection, select

from permway.errors import MOST_PROBLEMS_SHOWN
from permway_service.intake.admission import Arrival
from permway_service.intake.changes import Change
from permway_service.intake.ingestor import EventIngestor, Group
from permway_service.intake.writer import PAUSE_SECONDS
from permway_service.store import concerns, schema, uploads
from permway_service.store.history import Step
from permway_service.store.log import Entry

ABANDONED_SECONDS = 30  # with no work on it for so long, an upload is finished by any service
_ORDERS_SHOWN = 200
_EVENTS_AT_A_TIME = 200
_BYTES_AT_A_TIME = 500_000


@dataclass
class UploadEffects:
    """What an upload, or its withdrawal, brings about."""

    new_events: int = 0
    needing_work: int = 0
    orders_issued: int = 0
    orders_voided: int = 0
    defects_closed: int = 0
    restrictions_ended: int = 0
    orders: list[dict[str, Any]] = field(default_factory=list)
    notes: Counter[str] = field(default_factory=Counter)

    def add(self, changes: Iterable[Change]) -> None:
        for change in changes:
            self.new_events += len(change.new)
            self.orders_voided += sum(bool(each.new.progress.get("void")) for each in change.orders)
            self.defects_closed += sum(
                each.new.record["status"] == "in-error" for each in change.defects
            )
            self.restrictions_ended += sum(
                bool(each.new.record.get("void")) for each in change.restrictions
            )
            for answer in change.answers:
                outcome = answer.decided.outcome
                self.needing_work += sum(
                    bool(each["work_order"]) for each in outcome.figures.get("defects", ())
                )
                self.notes.update(
                    answer.more.get(
                        "notes",
                        [*outcome.notes, *(each.words for each in outcome.concerns)],
                    ),
                )
                self.orders_issued += len(answer.orders)
                self.orders += [
                    order.shown() for order in answer.orders[: _ORDERS_SHOWN - len(self.orders)]
                ]

    def common_notes(self) -> list[str]:
        counted = self.notes.most_common(MOST_PROBLEMS_SHOWN)
        return [note + (f" ({count:,} events)" if count > 1 else "") for note, count in counted]


def is_withdrawn(connection: Connection, entry: Entry) -> bool:
    events = schema.events
    amending = select(events).where(
        events.c.section == entry.section,
        events.c.target == entry.position,
    )
    amendments = [Entry.of(row) for row in connection.execute(amending)]
    return bool(amendments) and Step.of(entry, amendments).withdrawn


def by_section(arrivals: Iterable[Arrival]) -> list[list[Arrival]]:
    groups = defaultdict(list)
    for arrival in arrivals:
        groups[arrival.event.section].append(arrival)
    return list(groups.values())


def slices(arrivals: Sequence[Arrival]) -> Iterator[list[Arrival]]:
    """Yield as many arrivals at a time as can be written in one short turn at the lock."""
    some: list[Arrival] = []
    size = 0
    for arrival in arrivals:
        if some and (len(some) == _EVENTS_AT_A_TIME or size + len(arrival.body) > _BYTES_AT_A_TIME):
            yield some
            some = []
            size = 0
        some.append(arrival)
        size += len(arrival.body)
    if some:
        yield some


def enter_in_batches(
    ingestor: EventIngestor,
    number: int,
    arrivals: Sequence[Arrival],
    status: str,
) -> UploadEffects:
    """Enter an upload's events or their withdrawals, and give it the *status* that follows."""
    groups: list[Group] = [some for group in by_section(arrivals) for some in slices(group)]
    effects = UploadEffects()
    touched = time.monotonic()

    def on_commit(changes: list[Change]) -> None:
        nonlocal touched
        effects.add(changes)
        if time.monotonic() > touched + ABANDONED_SECONDS / 10:
            touched = time.monotonic()
            with ingestor.database.writing() as connection:
                uploads.touch(connection, number)

    for group, result in zip(groups, ingestor.enter(groups, on_commit), strict=True):
        if isinstance(result, Exception):  # the section changed after the table was tried
            _enter_singly(ingestor, number, group, effects)
    with ingestor.database.writing() as connection:
        is_under_way = (
            uploads.find(connection, number).status
            == {"entered": "entering", "withdrawn": "withdrawing"}[status]
        )
        if is_under_way:
            uploads.touch(connection, number, status=status)
    for first in range(0, len(arrivals) if status == "entered" else 0, _EVENTS_AT_A_TIME):
        with ingestor.database.writing() as connection:
            uploads.forget_bodies(connection, number, first, first + _EVENTS_AT_A_TIME)
        time.sleep(PAUSE_SECONDS)
    return effects


def _enter_singly(
    ingestor: EventIngestor,
    number: int,
    group: Group,
    effects: UploadEffects,
) -> None:
    """Enter what still fits of a group, and show a person the rest."""
    for arrival, result in zip(
        group,
        ingestor.enter([[each] for each in group], effects.add),
        strict=True,
    ):
        if isinstance(result, Exception):
            words = (
                f"Part of upload {number} no longer fitted its section, and was left out: {result}."
            )
            effects.notes[words] += 1
            with ingestor.database.writing() as connection:
                key = f"upload {number}\n{arrival.event.id}"
                detail = {"upload": number, "event": arrival.body[:4_000]}
                concerns.raise_concern(
                    connection,
                    "refused",
                    key,
                    words,
                    section=arrival.event.section,
                    detail=detail,
                )
