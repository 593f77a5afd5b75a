"""Committing: writing a change to the database.

The entries, their answers and the sections' states always commit together. So do the orders,
defects and restrictions, unless there are too many for one short transaction. The rest then follow
in further transactions. The sections are marked stale meanwhile, so that after a crash the missing
rows are worked out again from the log.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, TypeVar

from sqlalchemy import Connection, update

from permway.live.clock import US_PER_SECOND
from permway.live.defects import Record
from permway.live.order_book import UNFINISHED
from permway_service.intake.change_types import (
    Answer,
    Change,
    NewConcern,
    OrderChange,
    RecordChange,
    RestatedDecision,
    StepDecision,
)
from permway_service.store import (
    concerns,
    decisions,
    defects,
    layouts,
    log,
    orders,
    restrictions,
    schema,
    sections,
    snapshots,
)
from permway_service.store.database import as_json
from permway_service.store.decisions import AnswerDraft
from permway_service.store.long_text import Pieces
from permway_service.store.outbox import ORDER_CHANGED, ORDER_ISSUED, Announcer
from permway_service.store.section_cache import SectionCache

# How long a transaction goes on taking more work, while other writers may be waiting.
TRANSACTION_SECONDS = 0.05
# How many rows are written together with the entries, however long that takes.
ROWS_IN_FIRST_TRANSACTION = 100

_Row = TypeVar("_Row")


class _Revision(NamedTuple):
    """A revised decision, and the draft of its stored text."""

    decision: StepDecision
    draft: AnswerDraft


class Commit:
    """One change on its way into the database.

    Making a `Commit` does all that can be done before the write lock is taken. Call `begin` under
    the lock, and then `carry_on` in one new transaction after another until it `is_finished`.

    Other entries may have joined the log since the change was worked out. So its provisional
    positions and numbers are shifted as they are written.

    If *announce_finished* is false, webhooks are not told of changes to orders that are finished.
    """

    def __init__(
        self,
        change: Change,
        cache: SectionCache,
        *,
        announce_finished: bool = True,
    ) -> None:
        self._change = change
        self._cache = cache
        self._announce_finished = announce_finished
        self._now_seconds = change.view.now_us / US_PER_SECOND
        self._first_provisional_number = decisions.make_number(change.view.head.position + 1)
        self._number_shift = 0
        self._position_shift = 0
        self._answer_drafts = [
            _draft_answer(answer, self._now_seconds) for answer in change.answers
        ]
        self._revisions = [_draft_revision(decision) for decision in change.revised_decisions]
        # For each draft, the parts that cannot be known until its entry has a final position.
        self._answer_gaps: list[list[Any]] = []
        self._pending_writes: deque[Callable[[Connection, Announcer], None]] = deque()

    @property
    def is_finished(self) -> bool:
        """Whether every row has been written. It means nothing until `begin` has been called."""
        return not self._pending_writes

    def answers(self) -> list[Pieces]:
        """Return each new entry's answer, in JSON. Call `begin` first."""
        drafts_and_gaps = zip(self._answer_drafts, self._answer_gaps, strict=True)
        return [draft.answer(gaps) for draft, gaps in drafts_and_gaps]

    def begin(self, connection: Connection, *, all_rows: bool = False) -> None:
        """Write what must commit together, and as many other rows as there is time for.

        With *all_rows*, nothing is left for `carry_on`.
        """
        head = log.head(connection)
        self._set_shifts(connection, head)
        self._append_entries(connection, head)
        self._save_states(connection)
        for concern in self._change.first_concerns:
            self._raise_concern(concern, connection, Announcer(connection))
        self._queue_rows()
        at_least = len(self._pending_writes) if all_rows else ROWS_IN_FIRST_TRANSACTION
        self._write_rows(connection, at_least=at_least)
        if self._pending_writes:
            self._mark_stale(connection, stale=True)

    def carry_on(self, connection: Connection) -> bool:
        """Write as many more rows as there is time for.

        Return False, and write nothing, if another change has reached one of the sections. That
        section must then be rebuilt from the log.
        """
        for state, _ in self._change.states:
            metadata = sections.read_metadata(connection, state.name)
            if metadata is None or metadata.tag != state.tag:
                return False
        self._write_rows(connection, at_least=1)
        if not self._pending_writes:
            self._mark_stale(connection, stale=False)
        return True

    # Final positions and numbers.

    def _set_shifts(self, connection: Connection, head: log.Head) -> None:
        """Work out how far provisional positions and numbers must move, now that *head* is last."""
        self._position_shift = head.position - self._change.view.head.position
        if self._change.new_entries:
            # A number is a multiple of its position plus a part, so it moves with the position.
            self._number_shift = decisions.make_number(self._position_shift)
        else:
            # With no entry of its own, the change is numbered after all that is stored.
            first_free_number = decisions.next_number(connection, head.position)
            self._number_shift = first_free_number - self._first_provisional_number

    def _final_number(self, number: int) -> int:
        """Return the number that a decision or order is stored with. An old one keeps its own."""
        if number >= self._first_provisional_number:
            return number + self._number_shift
        return number

    def _final_position(self, position: int) -> int:
        """Return the position that an entry is stored at. An old one keeps its own."""
        if position > self._change.view.head.position:
            return position + self._position_shift
        return position

    # What always commits together.

    def _append_entries(self, connection: Connection, head: log.Head) -> None:
        """Add the new entries to the log after *head*, each with its answer."""
        change = self._change
        answered = zip(change.new_entries, change.answers, self._answer_drafts, strict=True)
        for admitted, answer, draft in answered:
            entry = log.seal_entry(admitted.entry, head)
            head = log.Head(entry.position, entry.digest, entry.policy)
            log.append(connection, entry)
            if admitted.involves:
                layouts.record(connection, entry.position, admitted.involves)
            self._add_answer(connection, entry, answer, draft)

    def _add_answer(
        self,
        connection: Connection,
        entry: log.Entry,
        answer: Answer,
        draft: AnswerDraft,
    ) -> None:
        decision = answer.decision
        number = decisions.make_number(entry.position)
        policy = self._change.view.live_policy
        document = decisions.make_document(
            number,
            entry,
            decision.step.event,
            policy,
            decision.outcome,
        )
        gaps = draft.gaps(document | answer.extra_fields, self._final_number)
        self._answer_gaps.append(gaps)
        text = draft.for_storing(gaps)
        decisions.add(connection, number, entry, decision.serialised.digest, text)

    def _save_states(self, connection: Connection) -> None:
        """Store the sections' states, and remove the sections and snapshots that are no more."""
        change = self._change
        replayed = change.replayed
        freed_list_numbers = self._remove_ended_sections(connection)
        for name, after_us in replayed.drop_snapshots_after_us.items():
            snapshots.drop_snapshots(connection, name, after_us)
        for state, cached in change.states:
            if replayed.is_from_beginning and state.text is not None:
                # Its rows may be damaged or missing, so replace them rather than update them.
                list_number = sections.remove(connection, state.name)
                state.insert(connection, list_number)
            elif change.view.metadata(state.name):
                state.update(connection)
            else:
                list_number = freed_list_numbers.pop() if freed_list_numbers else None
                state.insert(connection, list_number)
            self._cache.put(state.name, state.tag, cached)

    def _remove_ended_sections(self, connection: Connection) -> list[int]:
        """Remove the sections that no longer exist, and return their places in the section list.

        The sections that succeed them take over those places.
        """
        replayed = self._change.replayed
        scope = replayed.scope
        names = scope.sections if scope else replayed.drop_snapshots_after_us.keys()
        list_numbers = []
        for name in sorted(names - replayed.track.keys()):
            list_number = sections.remove(connection, name)
            if list_number is not None:
                list_numbers.append(list_number)
        return list_numbers

    def _mark_stale(self, connection: Connection, *, stale: bool) -> None:
        """Set or clear the sections' stale marks. One that was already stale stays so."""
        table = schema.sections
        for state, _ in self._change.states:
            if not state.row["stale"]:
                statement = update(table).where(table.c.name == state.name).values(stale=stale)
                connection.execute(statement)

    # The other rows. Each method that writes one takes the row, a connection and an announcer.

    def _queue_rows(self) -> None:
        """Queue all the other rows, beginning with those that protect trains."""
        change = self._change
        self._queue(self._put_restriction, change.restrictions)
        self._queue(self._put_defect, change.defects)
        self._queue(self._settle_concerns, change.settled_positions)
        self._queue(self._raise_concern, change.concerns)
        self._queue(self._add_revision, self._revisions)
        self._queue(self._put_order, change.orders)
        self._queue(self._withdraw_decision, change.withdrawn_decisions)
        self._queue(self._restate_decision, change.restated_decisions)
        self._queue(self._keep_snapshot, change.replayed.snapshots)

    def _queue(
        self,
        write_row: Callable[[_Row, Connection, Announcer], None],
        rows: Iterable[_Row],
    ) -> None:
        for row in rows:
            self._pending_writes.append(partial(write_row, row))

    def _write_rows(self, connection: Connection, *, at_least: int) -> None:
        """Write *at_least* so many queued rows, and more until the transaction's time is up."""
        announcer = Announcer(connection)
        deadline = time.monotonic() + TRANSACTION_SECONDS
        rows_written = 0
        while self._pending_writes and (rows_written < at_least or time.monotonic() < deadline):
            write_row = self._pending_writes.popleft()
            write_row(connection, announcer)
            rows_written += 1

    def _put_restriction(
        self,
        restriction: RecordChange,
        connection: Connection,
        announcer: Announcer,
    ) -> None:
        """Store a restriction, and tell the webhooks if it is, or was, in force."""
        restrictions.put(connection, restriction.new, self._now_seconds)
        old = restriction.old
        if restriction.new.record == old:
            return
        current = restrictions.as_of(restriction.new.record, self._now_seconds)
        was_in_force = old is not None and old["status"] == "in-force"
        if current["status"] == "in-force" and not was_in_force:
            announcer.queue("permway.restriction.imposed", lambda: [current])
        elif old is not None:
            # A deadline may have brought the stored record into force since it was written.
            old_status_now = restrictions.as_of(old, self._now_seconds)["status"]
            if was_in_force or old_status_now == "in-force":
                announcer.queue("permway.restriction.changed", lambda: [current])

    def _put_defect(
        self,
        defect: RecordChange,
        connection: Connection,
        announcer: Announcer,
    ) -> None:
        """Store a defect, update the concerns about it, and tell the webhooks."""
        defects.put(connection, defect.new)
        new = defect.new.record
        old = defect.old
        if old is not None:
            _update_defect_concerns(connection, old, new)
        was_open = old is not None and old["status"] == "open"
        if new["status"] == "open" and not was_open:
            announcer.queue("permway.defect.opened", lambda: [new])
        elif was_open and new != old:
            announcer.queue("permway.defect.changed", lambda: [new])

    def _put_order(self, order: OrderChange, connection: Connection, announcer: Announcer) -> None:
        """Store an order, and tell the webhooks. They hear of one dated ahead only at its time."""
        stored = order.new._replace(decision=self._final_number(order.new.decision))
        orders.put(connection, self._final_number(order.number), stored)
        if stored.progress.get("ahead") or not order.is_visible:
            return
        is_unfinished = stored.progress["status"] in UNFINISHED
        was_ahead = order.old is not None and order.old.progress.get("ahead", False)
        if order.is_new or was_ahead:
            if is_unfinished:
                announcer.queue(
                    ORDER_ISSUED,
                    lambda: [orders.with_speed_at(stored.shown(), self._now_seconds)],
                )
        elif is_unfinished or self._announce_finished:
            announcer.queue(
                ORDER_CHANGED,
                lambda: [orders.as_of(stored.shown(), self._now_seconds)],
            )

    def _settle_concerns(self, position: int, connection: Connection, _: Announcer) -> None:
        concerns.settle(connection, schema.concerns.c.event == position)

    def _raise_concern(self, concern: NewConcern, connection: Connection, _: Announcer) -> None:
        position = None if concern.position is None else self._final_position(concern.position)
        concerns.raise_concern(
            connection,
            concern.kind,
            concern.key,
            concern.words,
            section=concern.section,
            defect=concern.defect,
            event=position,
        )

    def _add_revision(self, revision: _Revision, connection: Connection, _: Announcer) -> None:
        """Store a new decision on an earlier event, and mark the old one as superseded by it."""
        decision, draft = revision
        number = self._final_number(decision.number)
        entry = decision.step.entry
        policy = log.policy(connection, entry.policy)
        document = decisions.make_document(
            number,
            entry,
            decision.step.event,
            policy,
            decision.outcome,
        )
        document["revised_for"] = None
        if self._change.new_entries:
            document["revised_for"] = self._final_position(self._change.cause_position)
        text = draft.for_storing(draft.gaps(document))
        decisions.add(connection, number, entry, decision.serialised.digest, text)
        if decision.supersedes:
            decisions.supersede(connection, decision.supersedes, number)

    def _withdraw_decision(self, number: int, connection: Connection, _: Announcer) -> None:
        """Mark a withdrawn event's decision as superseded by the decision on the latest entry."""
        if self._change.new_entries:
            position = self._final_position(self._change.cause_position)
        else:
            position = log.head(connection).position
        decisions.supersede(connection, number, decisions.make_number(position))

    def _restate_decision(
        self,
        restated: RestatedDecision,
        connection: Connection,
        _: Announcer,
    ) -> None:
        decisions.restate(connection, restated.number, restated.digest)

    def _keep_snapshot(self, row: dict[str, Any], connection: Connection, _: Announcer) -> None:
        snapshots.save_snapshot(connection, row)


def _draft_answer(answer: Answer, now_seconds: float) -> AnswerDraft:
    """Return an answer as JSON, with gaps for what depends on its entry's final position."""
    order_texts = []
    for order in answer.orders:
        fields = order.fields()
        if not answer.decision.step.event.is_simulated:  # a simulation keeps a clock of its own
            fields = orders.with_speed_at(fields, now_seconds)
        order_texts.append((as_json(fields), order.decision))
    restriction_texts = [as_json(restriction) for restriction in answer.restrictions]
    return AnswerDraft.of(answer.decision.serialised, order_texts, restriction_texts)


def _draft_revision(decision: StepDecision) -> _Revision:
    """Return a revised decision with its draft, in which the orders are as they were issued."""
    order_texts = [(text, None) for text in decision.serialised.issued]
    return _Revision(decision, AnswerDraft.of(decision.serialised, order_texts))


def _update_defect_concerns(connection: Connection, old: Record, new: Record) -> None:
    """Settle the concerns whose cause a change to a defect has removed.

    If the defect is now on another section, its concerns move there with it.
    """
    defect_id = new["id"]
    has_changed_section = old["section"] != new["section"]
    if old["status"] == "open" and new["status"] != "open":
        concerns.settle_for_defect(connection, defect_id)
    elif new["on_section"] and (has_changed_section or not old["on_section"]):
        _settle_defect_concerns(connection, defect_id, kind="unplaced")
    if new["work_order"] and not old["work_order"]:
        _settle_defect_concerns(connection, defect_id, kind="no-order")
    if has_changed_section:
        concerns.move_to_section(connection, defect_id, new["section"])


def _settle_defect_concerns(connection: Connection, defect_id: str, *, kind: str) -> None:
    columns = schema.concerns.c
    concerns.settle(connection, columns.defect == defect_id, columns.kind == kind)
