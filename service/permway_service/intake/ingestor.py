"""The one door into the log."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from sqlalchemy import Connection

from permway.errors import InputError
from permway_service.intake import housekeeping, railway_wide, refusals
from permway_service.intake.admission import Arrival
from permway_service.intake.changes import Change
from permway_service.intake.committing import TRANSACTION_SECONDS
from permway_service.intake.database_view import DatabaseView, TooSlowError
from permway_service.intake.writer import (
    PAUSE_SECONDS,
    EventRefusedError,
    PreparedChange,
    Receipt,
    Refusal,
    SectionWriter,
    own_event,
    prepare,
)
from permway_service.running.jobs import attempt
from permway_service.store.access import BROKER, Actor, ForbiddenError
from permway_service.store.database import Database

__all__ = ["EventIngestor", "Receipt", "Refusal", "own_event"]

Group = Sequence[Arrival]
OnCommit = Callable[[list[Change]], None]

_QUICK_BYTES = 16_000
_QUICK_EVENTS = 20


class EventIngestor:
    """Takes events in. `tally` counts what became of those that this process was sent."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self.writer = SectionWriter(database)
        self.tally = Counter[str]()

    def accept(self, sent: object, actor: Actor, *, own: bool = False) -> Receipt:
        """Enter one event, or raise the reason why not. It is *own* if the service made it for the actor."""
        (result,) = self.accept_each([sent], actor, own=own)
        if isinstance(result, Exception):
            raise result
        return result

    def accept_each(
        self,
        batch: Sequence[object],
        actor: Actor,
        *,
        own: bool = False,
    ) -> list[Receipt | Refusal]:
        """Enter some events, each of which stands or falls alone."""
        checked: list[Arrival | Refusal] = []
        for sent in batch:
            try:
                checked.append(Arrival.of(sent, actor, own=own))
            except (InputError, ForbiddenError) as refusal:
                checked.append(refusal)
        self.tally["refused"] += sum(isinstance(each, Exception) for each in checked)
        entered = iter(self.enter([[each] for each in checked if isinstance(each, Arrival)]))
        results: list[Receipt | Refusal] = []
        for each in checked:
            result = next(entered) if isinstance(each, Arrival) else each
            results.append(result if isinstance(result, Exception) else result[0])
        if actor != BROKER:  # whose refusals are all kept and shown
            refusals.show_events(self.database, actor, list(zip(batch, results, strict=True)))
        return results

    def enter(
        self,
        groups: Sequence[Group],
        on_commit: OnCommit | None = None,
    ) -> list[list[Receipt] | Refusal]:
        """Enter groups of arrivals. Each group is about one section, and stands or falls together.

        Quick groups share a short transaction, and slow ones are worked out with no lock held.
        """
        results: list[list[Receipt] | Refusal] = []
        while len(results) < len(groups):
            if results:
                time.sleep(PAUSE_SECONDS)
            committed: list[Change | None] = []
            if not self._enter_quickly(groups, results, committed):
                results.append(self._enter_slowly(groups[len(results)], committed))
            if on_commit:
                on_commit([change for change in committed if change])
            attempt(housekeeping.after, self.writer, committed)
        for result in results:
            outcomes = (
                ["refused"]
                if isinstance(result, Exception)
                else ["new" if r.is_new else "repeated" for r in result]
            )
            self.tally.update(outcomes)
        return results

    def rehearse(self, groups: Sequence[Group]) -> Iterator[PreparedChange | EventRefusedError]:
        """Yield what each group would do, or why it would be refused. Nothing is locked or written."""
        with self.writer.rehearsing(), self.database.reading() as connection:
            earlier = 0
            for group in groups:
                view = DatabaseView(connection, self.writer.cache)
                view.head = view.head._replace(position=view.head.position + earlier)
                try:
                    prepared = prepare(view, group)
                except EventRefusedError as refusal:
                    yield refusal
                else:
                    earlier += prepared.repeats.count(None)
                    yield prepared

    def take(self, connection: Connection, sent: object, actor: Actor) -> Receipt:
        """Enter one of the service's own events in the caller's transaction, however long that takes."""
        arrival = replace(Arrival.of(sent, actor, own=True), overlap_checked=True)
        view = DatabaseView(connection, self.writer.cache)
        if not arrival.event.section:
            return railway_wide.adopt_in(view, arrival)
        try:
            prepared = prepare(view, [arrival])
        except EventRefusedError as refusal:
            raise refusal.reason from None
        return prepared.receipts(self.writer.commit_in(connection, prepared.change))[0]

    def _enter_quickly(
        self,
        groups: Sequence[Group],
        results: list[list[Receipt] | Refusal],
        committed: list[Change | None],
    ) -> bool:
        """Enter the next groups in one short transaction. Return False at one that must go slowly."""
        if not self._may_be_quick(groups[len(results)]):
            return False
        with self.database.writing() as connection:
            until = time.monotonic() + TRANSACTION_SECONDS
            while len(results) < len(groups) and time.monotonic() < until:
                group = groups[len(results)]
                if not self._may_be_quick(group):
                    return False
                try:
                    prepared = prepare(
                        DatabaseView(connection, self.writer.cache, hurried=True),
                        group,
                    )
                except TooSlowError:
                    return False
                except EventRefusedError as refusal:
                    results.append(refusal.reason)
                else:
                    results.append(
                        prepared.receipts(self.writer.commit_in(connection, prepared.change)),
                    )
                    committed.append(prepared.change)
        return True

    def _may_be_quick(self, group: Group) -> bool:
        section = group[0].event.section
        is_small = (
            len(group) <= _QUICK_EVENTS and sum(len(each.body) for each in group) <= _QUICK_BYTES
        )
        return (
            bool(section)
            and is_small
            and not self.writer.is_busy(section, urgent=_reports_a_break(group))
        )

    def _enter_slowly(
        self,
        group: Group,
        committed: list[Change | None],
    ) -> list[Receipt] | Refusal:
        try:
            if not group[0].event.section:
                return [railway_wide.enter(self.writer, group[0])]
            if group[0].event.kind.startswith(("section.", "event.")):
                # Work whose time has come would otherwise seem to be a closure that this change makes.
                housekeeping.wake_if_due(self.writer, group[0].event.section)
            receipts, change = self.writer.enter(group, urgent=_reports_a_break(group))
        except EventRefusedError as refusal:
            return refusal.reason
        except InputError as refusal:
            return refusal
        committed.append(change)
        return receipts


def _reports_a_break(group: Group) -> bool:
    """Return whether a group is one short report of a break, which may go ahead of slow work."""
    event = group[0].event
    findings = getattr(event.data, "findings", ())
    has_break = event.kind == "rail.broken" or any(
        each.state == "broken" or each.head_percent == 100 for each in findings
    )
    return has_break and len(group) == 1 and len(group[0].body) <= _QUICK_BYTES
