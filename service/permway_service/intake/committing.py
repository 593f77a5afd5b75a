"""Writing a change.

The entries, their answers and the sections' states always commit together. So do the orders, defects
and restrictions, unless there are too many for one short turn at the lock. The rest then follow in
further turns, and the sections are marked stale meanwhile, so that a crash is made good from the log.
"""

import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from sqlalchemy import Connection, update

from permway.live.clock import MICRO
from permway.live.order_book import UNFINISHED
from permway_service.intake.changes import (
    Answer,
    Change,
    NewConcern,
    OrderChange,
    RecordChange,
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
)
from permway_service.store.database import as_json
from permway_service.store.decisions import AnswerDraft
from permway_service.store.long_text import Pieces
from permway_service.store.outbox import CHANGED, ISSUED, Announcer
from permway_service.store.sections import SectionCache

TRANSACTION_SECONDS = 0.05
ALWAYS_TOGETHER = 100  # rows


class Commit:
    """One change on its way into the database. Making one does all that can be done before the lock is taken."""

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
        self._now = change.view.now_us / MICRO
        self._first_provisional = decisions.numbered(change.view.head.position + 1)
        self._shift = 0
        self._moved_by = 0
        self._drafts = [
            AnswerDraft.of(
                answer.decided.wording,
                [(as_json(order.fields()), order.decision) for order in answer.orders],
                [as_json(restriction) for restriction in answer.restrictions],
            )
            for answer in change.answers
        ]
        self._revised = [
            (each, AnswerDraft.of(each.wording, [(text, None) for text in each.wording.issued]))
            for each in change.revised
        ]
        self._gaps: list[list[Any]] = []
        self._rows: deque[Callable[[Connection, Announcer], None]] = deque()

    @property
    def is_finished(self) -> bool:
        return not self._rows

    def answers(self) -> list[Pieces]:
        """Return each new entry's answer, in JSON."""
        return [draft.answer(gaps) for draft, gaps in zip(self._drafts, self._gaps, strict=True)]

    def begin(self, connection: Connection, *, whole: bool = False) -> None:
        """Write what commits together, and as much of the rest as there is time for, or the *whole*."""
        change = self._change
        head = log.head(connection)
        self._moved_by = head.position - change.view.head.position
        self._shift = decisions.numbered(self._moved_by)
        if not change.new:
            self._shift = decisions.next_number(connection, head.position) - self._first_provisional
        for (entry, involves, _), answer, draft in zip(
            change.new,
            change.answers,
            self._drafts,
            strict=True,
        ):
            entry = log.sealed(entry, head)
            head = log.Head(entry.position, entry.digest, entry.policy)
            log.append(connection, entry)
            if involves:
                layouts.record(connection, entry.position, involves)
            self._add_answer(connection, entry, answer, draft)
        self._save_sections(connection)
        for raised in change.first_concerns:
            self._raise_concern(raised, connection, Announcer(connection))
        self._list_rows()
        self._write_rows(connection, len(self._rows) if whole else ALWAYS_TOGETHER)
        if self._rows:
            self._mark_stale(connection, stale=True)

    def carry_on(self, connection: Connection) -> bool:
        """Write more of the rest. Return False if a section has moved on, and must be settled afresh."""
        for saved, _ in self._change.saved:
            metadata = sections.read_metadata(connection, saved.name)
            if metadata is None or metadata.tag != saved.tag:
                return False
        self._write_rows(connection, 1)
        if not self._rows:
            self._mark_stale(connection, stale=False)
        return True

    def _mark_stale(self, connection: Connection, *, stale: bool) -> None:
        names = [saved.name for saved, _ in self._change.saved if not saved.row["stale"]]
        for name in names:
            connection.execute(
                update(schema.sections).where(schema.sections.c.name == name).values(stale=stale),
            )

    def _number(self, provisional: int) -> int:
        return provisional + self._shift if provisional >= self._first_provisional else provisional

    def _position(self, provisional: int) -> int:
        return (
            provisional + self._moved_by
            if provisional > self._change.view.head.position
            else provisional
        )

    def _add_answer(
        self,
        connection: Connection,
        entry: log.Entry,
        answer: Answer,
        draft: AnswerDraft,
    ) -> None:
        _, step, outcome, wording, _ = answer.decided
        number = decisions.numbered(entry.position)
        decision = (
            decisions.document(number, entry, step.event, self._change.view.live, outcome)
            | answer.more
        )
        self._gaps.append(draft.gaps(decision, self._number))
        decisions.add(connection, number, entry, wording.digest, draft.for_storing(self._gaps[-1]))

    def _save_sections(self, connection: Connection) -> None:
        change = self._change
        replayed = change.replayed
        names = replayed.scope.names if replayed.scope else replayed.old_snapshots.keys()
        free_numbers = [
            sections.remove(connection, name) for name in sorted(names - replayed.track.keys())
        ]
        free_numbers = [number for number in free_numbers if number is not None]
        for name, after_us in replayed.old_snapshots.items():
            sections.drop_snapshots(connection, name, after_us)
        for saved, held in change.saved:
            is_whole = replayed.scope and replayed.scope.epoch is None
            if is_whole and saved.text is not None:  # its rows may be damaged, or missing
                saved.insert(connection, sections.remove(connection, saved.name))
            elif change.view.metadata(saved.name):
                saved.update(connection)
            else:
                saved.insert(connection, free_numbers.pop() if free_numbers else None)
            self._cache.put(saved.name, saved.tag, held)

    def _list_rows(self) -> None:
        """List what else there is to write, with what protects trains first."""
        change = self._change
        self._rows += (partial(self._put_restriction, each) for each in change.restrictions)
        self._rows += (partial(self._put_defect, each) for each in change.defects)
        self._rows += (
            partial(self._settle_concerns, position) for position in change.settled_events
        )
        self._rows += (partial(self._raise_concern, each) for each in change.concerns)
        self._rows += (partial(self._add_revised, *each) for each in self._revised)
        self._rows += (partial(self._put_order, each) for each in change.orders)
        self._rows += (partial(self._withdraw_decision, number) for number in change.withdrawn)
        self._rows += (partial(self._restate, *each) for each in change.restated)
        self._rows += (partial(self._keep_snapshot, row) for row in change.replayed.snapshots)

    def _write_rows(self, connection: Connection, at_least: int) -> None:
        announcer = Announcer(connection)
        until = time.monotonic() + TRANSACTION_SECONDS
        while self._rows and (at_least > 0 or time.monotonic() < until):
            self._rows.popleft()(connection, announcer)
            at_least -= 1

    def _put_restriction(
        self,
        change: RecordChange,
        connection: Connection,
        announcer: Announcer,
    ) -> None:
        restrictions.put(connection, change.new, self._now)
        new = restrictions.as_of(change.new.record, self._now)
        old_status = change.old and change.old["status"]
        if change.new.record == change.old:
            return
        if new["status"] == "in-force" and old_status != "in-force":
            announcer.tell("permway.restriction.imposed", lambda: [new])
        elif change.old and "in-force" in (
            old_status,
            restrictions.as_of(change.old, self._now)["status"],
        ):
            announcer.tell("permway.restriction.changed", lambda: [new])

    def _put_defect(
        self,
        change: RecordChange,
        connection: Connection,
        announcer: Announcer,
    ) -> None:
        defects.put(connection, change.new)
        new = change.new.record
        was_open = change.old is not None and change.old["status"] == "open"
        if was_open and new["status"] != "open":
            concerns.settle_about(connection, new["id"])
        elif (
            change.old
            and new["on_section"]
            and (change.old["section"] != new["section"] or not change.old["on_section"])
        ):
            concerns.settle(
                connection,
                schema.concerns.c.defect == new["id"],
                schema.concerns.c.kind == "unplaced",
            )
        if change.old and new["work_order"] and not change.old["work_order"]:
            concerns.settle(
                connection,
                schema.concerns.c.defect == new["id"],
                schema.concerns.c.kind == "no-order",
            )
        if change.old and change.old["section"] != new["section"]:
            concerns.follow(connection, new["id"], new["section"])
        if new["status"] == "open" and not was_open:
            announcer.tell("permway.defect.opened", lambda: [new])
        elif was_open and new != change.old:
            announcer.tell("permway.defect.changed", lambda: [new])

    def _put_order(self, change: OrderChange, connection: Connection, announcer: Announcer) -> None:
        order = change.new._replace(decision=self._number(change.new.decision))
        orders.put(connection, self._number(change.number), order)
        is_unfinished = order.progress["status"] in UNFINISHED
        was_ahead = change.old is not None and change.old.progress.get("ahead", False)
        if order.progress.get("ahead") or not change.shows:
            return
        if change.is_new or was_ahead:
            if is_unfinished:
                announcer.tell(ISSUED, lambda: [order.shown()])
        elif is_unfinished or self._announce_finished:
            announcer.tell(CHANGED, lambda: [orders.as_of(order.shown(), self._now)])

    def _settle_concerns(self, position: int, connection: Connection, _: Announcer) -> None:
        concerns.settle(connection, schema.concerns.c.event == position)

    def _raise_concern(self, raised: NewConcern, connection: Connection, _: Announcer) -> None:
        concerns.raise_concern(
            connection,
            raised.kind,
            raised.key,
            raised.words,
            section=raised.section,
            defect=raised.defect,
            event=raised.position and self._position(raised.position),
        )

    def _add_revised(
        self,
        decided: StepDecision,
        draft: AnswerDraft,
        connection: Connection,
        _: Announcer,
    ) -> None:
        number = self._number(decided.number)
        entry = decided.step.entry
        live = log.policy(connection, entry.policy)
        decision = decisions.document(number, entry, decided.step.event, live, decided.outcome)
        decision["revised_for"] = self._position(self._change.cause) if self._change.new else None
        decisions.add(
            connection,
            number,
            entry,
            decided.wording.digest,
            draft.for_storing(draft.gaps(decision)),
        )
        if decided.supersedes:
            decisions.supersede(connection, decided.supersedes, number)

    def _withdraw_decision(self, number: int, connection: Connection, _: Announcer) -> None:
        position = (
            self._position(self._change.cause)
            if self._change.new
            else log.head(connection).position
        )
        decisions.supersede(connection, number, decisions.numbered(position))

    def _restate(self, number: int, digest: str, connection: Connection, _: Announcer) -> None:
        decisions.restate(connection, number, digest)

    def _keep_snapshot(self, row: dict[str, object], connection: Connection, _: Announcer) -> None:
        sections.keep_snapshot(connection, row)
