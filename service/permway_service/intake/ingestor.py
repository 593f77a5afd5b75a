"""The one door into the log. Every event, wherever it comes from, is handed to `EventIngestor`."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from sqlalchemy import Connection

from permway.errors import InputError
from permway_service.intake import housekeeping, railway_wide, refusals
from permway_service.intake.admission import Arrival, read_arrival
from permway_service.intake.change_types import Change
from permway_service.intake.committing import TRANSACTION_SECONDS
from permway_service.intake.database_view import DatabaseView, TooSlowError
from permway_service.intake.writer import (
    PAUSE_SECONDS,
    EventRefusedError,
    PreparedChange,
    Receipt,
    Refusal,
    SectionWriter,
    prepare_change,
    service_event,
)
from permway_service.running.jobs import attempt
from permway_service.store.access import BROKER, Actor, ForbiddenError
from permway_service.store.database import Database

__all__ = ["EventIngestor", "Receipt", "Refusal", "service_event"]

# Arrivals about one section, which are all entered or all refused.
Group = Sequence[Arrival]
GroupResult = list[Receipt] | Refusal
OnCommit = Callable[[list[Change]], None]

# A group that is over either limit is too large to work on under the write lock.
_MOST_QUICK_BYTES = 16_000
_MOST_QUICK_EVENTS = 20


class EventIngestor:
    """Enters events in the log, and returns the answer to each or the reason for refusing it.

    Attributes:
        database: The database that holds the log.
        writer: What commits the changes, and keeps slow work from holding up other sections.
        outcome_counts: How many events to this process were "new", "repeated" or "refused". A
            group that is refused counts as one.
    """

    def __init__(self, database: Database) -> None:
        self.database = database
        self.writer = SectionWriter(database)
        self.outcome_counts = Counter[str]()

    def accept(self, sent: object, actor: Actor, *, made_by_service: bool = False) -> Receipt:
        """Enter one event, or raise the reason why it is refused.

        Pass *made_by_service* for an event that the service made on the actor's behalf.
        """
        (result,) = self.accept_each([sent], actor, made_by_service=made_by_service)
        if isinstance(result, Exception):
            raise result
        return result

    def accept_each(
        self,
        batch: Sequence[object],
        actor: Actor,
        *,
        made_by_service: bool = False,
    ) -> list[Receipt | Refusal]:
        """Enter a batch of events, and return a result for each. One refusal affects no other."""
        checked: list[Arrival | Refusal] = []
        for sent in batch:
            try:
                checked.append(read_arrival(sent, actor, made_by_service=made_by_service))
            except (InputError, ForbiddenError) as refusal:
                checked.append(refusal)
        groups = [[arrival] for arrival in checked if isinstance(arrival, Arrival)]
        self.outcome_counts["refused"] += len(checked) - len(groups)

        group_results = iter(self.enter(groups))
        results: list[Receipt | Refusal] = []
        for item in checked:
            result = next(group_results) if isinstance(item, Arrival) else item
            results.append(result if isinstance(result, Exception) else result[0])

        if actor != BROKER:  # The broker's refused messages are all kept and shown anyway.
            refusals.show_refused_reports(self.database, actor, batch, results)
        return results

    def enter(
        self,
        groups: Sequence[Group],
        on_commit: OnCommit | None = None,
    ) -> list[GroupResult]:
        """Enter groups of arrivals in order, and return each group's receipts or its refusal.

        Quick groups share a short transaction, and slow ones are worked out with no lock held.
        *on_commit* is called with the changes as they are committed.
        """
        results: list[GroupResult] = []
        while len(results) < len(groups):
            if results:
                time.sleep(PAUSE_SECONDS)
            committed: list[Change | None] = []
            if not self._enter_quickly(groups, results, committed):
                slow_group = groups[len(results)]
                results.append(self._enter_slowly(slow_group, committed))
            if on_commit:
                on_commit([change for change in committed if change])
            attempt(housekeeping.follow_up, self.writer, committed)
        self._count_outcomes(results)
        return results

    def rehearse(self, groups: Sequence[Group]) -> Iterator[PreparedChange | EventRefusedError]:
        """Yield what each group would do, or why it would be refused, with no lock or write.

        Each is tried against what is stored, and does not see the effects of the groups before it.
        """
        with self.writer.rehearsing(), self.database.reading() as connection:
            entries_so_far = 0
            for group in groups:
                # Number this group's entries as if the earlier groups had been committed.
                view = DatabaseView(connection, self.writer.cache)
                view.head = view.head._replace(position=view.head.position + entries_so_far)
                try:
                    prepared = prepare_change(view, group)
                except EventRefusedError as refusal:
                    yield refusal
                else:
                    entries_so_far += prepared.first_answers.count(None)
                    yield prepared

    def enter_in_transaction(self, connection: Connection, sent: object, actor: Actor) -> Receipt:
        """Enter an event of the service's own in the caller's transaction, however slow that is.

        This is for setting a database up. Sections are not checked for overlaps, and an event with
        no subject must be the adoption of a policy.
        """
        arrival = read_arrival(sent, actor, made_by_service=True)
        arrival = replace(arrival, overlap_checked=True)
        view = DatabaseView(connection, self.writer.cache)
        if not arrival.event.section:
            return railway_wide.adopt_policy(view, arrival)
        try:
            prepared = prepare_change(view, [arrival])
        except EventRefusedError as refusal:
            raise refusal.reason from None
        answers = self.writer.commit_in(connection, prepared.change)
        return prepared.receipts(answers)[0]

    def _enter_quickly(
        self,
        groups: Sequence[Group],
        results: list[GroupResult],
        committed: list[Change | None],
    ) -> bool:
        """Enter as many groups as fit in one short transaction, adding to the two lists.

        It starts at the first group that has no result yet. Return False if it stopped at a group
        that must be entered slowly.
        """
        if not self._may_be_quick(groups[len(results)]):
            return False
        with self.database.writing() as connection:
            deadline = time.monotonic() + TRANSACTION_SECONDS
            while len(results) < len(groups) and time.monotonic() < deadline:
                group = groups[len(results)]
                if not self._may_be_quick(group):
                    return False
                view = DatabaseView(connection, self.writer.cache, must_be_quick=True)
                try:
                    prepared = prepare_change(view, group)
                except TooSlowError:
                    return False
                except EventRefusedError as refusal:
                    results.append(refusal.reason)
                else:
                    answers = self.writer.commit_in(connection, prepared.change)
                    results.append(prepared.receipts(answers))
                    committed.append(prepared.change)
        return True

    def _may_be_quick(self, group: Group) -> bool:
        """Return whether a group is small, and is about a section that it need not wait for."""
        section = group[0].event.section
        if not section or len(group) > _MOST_QUICK_EVENTS:
            return False
        if sum(len(arrival.body) for arrival in group) > _MOST_QUICK_BYTES:
            return False
        return not self.writer.is_busy(section, urgent=_is_urgent(group))

    def _enter_slowly(self, group: Group, committed: list[Change | None]) -> GroupResult:
        """Work one group out with no lock held, commit it, and add its change to *committed*."""
        first_event = group[0].event
        try:
            if not first_event.section:
                return [railway_wide.enter(self.writer, group[0])]
            if first_event.kind.startswith(("section.", "event.")):
                # First apply any work that was dated ahead and is now due. Otherwise this change
                # would be blamed, and perhaps refused, for the defects that the work closes.
                housekeeping.wake_if_due(self.writer, first_event.section)
            receipts, change = self.writer.enter(group, urgent=_is_urgent(group))
        except EventRefusedError as refusal:
            return refusal.reason
        except InputError as refusal:
            return refusal
        committed.append(change)
        return receipts

    def _count_outcomes(self, results: list[GroupResult]) -> None:
        for result in results:
            if isinstance(result, Exception):
                self.outcome_counts["refused"] += 1
                continue
            for receipt in result:
                self.outcome_counts["new" if receipt.is_new else "repeated"] += 1


def _is_urgent(group: Group) -> bool:
    """Return whether a group is one short report of a broken rail, and may overtake slow work."""
    arrival = group[0]
    findings = getattr(arrival.event.data, "findings", ())
    # A crack that covers 100% of the rail's head, which is its top part, counts as a break.
    reports_a_break = arrival.event.kind == "rail.broken" or any(
        finding.state == "broken" or finding.head_percent == 100 for finding in findings
    )
    return reports_a_break and len(group) == 1 and len(arrival.body) <= _MOST_QUICK_BYTES
