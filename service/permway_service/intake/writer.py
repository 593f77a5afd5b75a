"""Doing slow work on one section without holding up the others.

The work is done on a read-only view of the database. The write lock is taken only to commit it, and
if the section has changed by then, the work is done again.
"""

import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Any, NamedTuple

from sqlalchemy import Connection

from permway.errors import InputError
from permway.live.clock import format_timestamp_us
from permway.track.events import cloud_event
from permway_service.intake import admission, changes, replay
from permway_service.intake.admission import AdmittedEntry, Arrival
from permway_service.intake.change_types import Change
from permway_service.intake.committing import Commit
from permway_service.intake.database_view import DatabaseView
from permway_service.intake.step_runner import HistoryConflictError
from permway_service.store import decisions, outbox, snapshots
from permway_service.store.access import ForbiddenError
from permway_service.store.database import Database
from permway_service.store.long_text import Pieces
from permway_service.store.section_cache import SectionCache

# The pause between two transactions, which lets a waiting writer take the lock.
PAUSE_SECONDS = 0.002

# Slow work starts again whenever its section changes under it. After the first of these limits it
# stops giving way to urgent events, and after the second it is done under the write lock.
_ATTEMPTS_GIVING_WAY = 3
_ATTEMPTS_WITHOUT_LOCK = 6

_SNAPSHOTS_PER_DROP = 4

Refusal = InputError | ForbiddenError


class EventRefusedError(Exception):
    """One arrival of a group is refused, and so the whole group is.

    Attributes:
        index: Which arrival it is, counting from 0.
        reason: The error to give its sender.
    """

    def __init__(self, index: int, reason: Refusal) -> None:
        self.index = index
        self.reason = reason


class Receipt(NamedTuple):
    """What the sender of an event is told.

    Attributes:
        is_new: False if the event was in the log already.
        answer: The answer, in JSON. A repeat gets the same one as the first time.
    """

    is_new: bool
    answer: Pieces


class PreparedChange(NamedTuple):
    """What a group of arrivals would do, if it were committed.

    Attributes:
        change: What must be written, or None if every arrival is a repeat.
        first_answers: For each arrival, the answer that it got before, or None if it is new.
    """

    change: Change | None
    first_answers: list[Pieces | None]

    def receipts(self, new_answers: Sequence[Pieces]) -> list[Receipt]:
        """Return a receipt for each arrival, given the answers to those that are new."""
        unused_answers = iter(new_answers)
        receipts = []
        for first_answer in self.first_answers:
            if first_answer is None:
                receipts.append(Receipt(is_new=True, answer=next(unused_answers)))
            else:
                receipts.append(Receipt(is_new=False, answer=first_answer))
        return receipts


class CommitResult(NamedTuple):
    """The answers to the entries that were committed, and the change, if there was one."""

    answers: list[Pieces]
    change: Change | None


def service_event(
    kind: str,
    section: str | None,
    time_us: int,
    data: dict[str, Any],
    source_suffix: str = "",
) -> dict[str, Any]:
    """Return a CloudEvent of the service's own making. Its id sorts after those made before it."""
    event_id = f"{time.time_ns()}-{uuid.uuid4().hex[:8]}"
    source = outbox.SOURCE + source_suffix
    return cloud_event(source, event_id, kind, section, format_timestamp_us(time_us), data)


def prepare_change(view: DatabaseView, arrivals: Sequence[Arrival]) -> PreparedChange:
    """Take arrivals about one section through admission, replay and comparison.

    Nothing is written. If any of them is refused, `EventRefusedError` says which.
    """
    first_answers: list[Pieces | None] = []
    new_entries: list[AdmittedEntry] = []
    for index, arrival in enumerate(arrivals):
        try:
            earlier = admission.find_repeated_entry(view, arrival)
            if earlier is None:
                new_entries.append(admission.admit(view, arrival, offset=len(new_entries) + 1))
        except (InputError, ForbiddenError) as reason:
            raise EventRefusedError(index, reason) from None
        if earlier is None:
            first_answers.append(None)
            continue
        if view.is_large(earlier.section):  # Its stored answer may be very long.
            view.begin_slow_work()
        first_answers.append(decisions.first_answer(view.connection, earlier.position))
    if not new_entries:
        return PreparedChange(None, first_answers)

    try:
        replayed = replay.apply_entries(view, arrivals[0].event.section, new_entries)
        change = changes.compare(view, new_entries, replayed)
    except HistoryConflictError as conflict:
        new_indices = [index for index, answer in enumerate(first_answers) if answer is None]
        offset = conflict.position - view.head.position  # 1 for the first new entry
        raise EventRefusedError(new_indices[offset - 1], conflict) from None
    return PreparedChange(change, first_answers)


class SectionWriter:
    """Commits changes to sections, allowing each section one piece of slow work at a time.

    Urgent work, which is a report of a broken rail, goes ahead of the slow work on its section.

    Attributes:
        database: The database that it writes to.
        cache: The states of the sections that were used most recently.
        review_lock: The lock for work that goes through every section.
    """

    def __init__(self, database: Database) -> None:
        self.database = database
        self.cache = SectionCache()
        self.review_lock = threading.Lock()
        self._claims = Counter[str]()  # how many pieces of work are in hand on each section
        self._closed_to_urgent_work = set[str]()
        self._rehearsals = set[object]()
        self._claim_released = threading.Condition()

    def is_busy(self, section: str, *, urgent: bool = False) -> bool:
        """Return whether new work on a section must wait for the work that is in hand."""
        if urgent:
            return section in self._closed_to_urgent_work
        return self._claims[section] > 0

    def is_idle(self) -> bool:
        """Return whether no slow work is in hand."""
        return not self._claims and not self._rehearsals

    @contextmanager
    def rehearsing(self) -> Iterator[None]:
        """Count this block as slow work in hand, although it commits nothing."""
        token = object()
        self._rehearsals.add(token)
        try:
            yield
        finally:
            self._rehearsals.discard(token)

    def commit_in(self, connection: Connection, change: Change | None) -> list[Pieces]:
        """Write all of a change in the caller's transaction, and return its entries' answers."""
        if change is None:
            return []
        changes.serialise_states(change)
        commit = Commit(change, self.cache)
        commit.begin(connection, all_rows=True)
        return commit.answers()

    def enter(
        self,
        arrivals: Sequence[Arrival],
        *,
        urgent: bool = False,
    ) -> tuple[list[Receipt], Change | None]:
        """Enter all of some arrivals about one section, or none. Return receipts and the change."""
        attempts: list[PreparedChange] = []

        def find_change(view: DatabaseView) -> Change | None:
            attempts.append(prepare_change(view, arrivals))
            return attempts[-1].change

        answers, change = self.run(arrivals[0].event.section, find_change, urgent=urgent)
        return attempts[-1].receipts(answers), change

    def rebuild_section(self, section: str) -> Change | None:
        """Work a section out again from the log, and store whatever differs."""
        return self.run(section, lambda view: changes.compare_with_log(view, section)).change

    def run(
        self,
        section: str,
        find_change: Callable[[DatabaseView], Change | None],
        *,
        urgent: bool = False,
        announce_finished: bool = True,
    ) -> CommitResult:
        """Call *find_change* with no lock held, and commit the change that it returns.

        It is called again, with a new view, each time that another writer changes what it has read
        before it can commit. *announce_finished* is passed on to `Commit`.
        """
        with self._claim(section, urgent=urgent):
            for attempt in count(1):
                if attempt > _ATTEMPTS_GIVING_WAY:
                    self._closed_to_urgent_work.add(section)
                if attempt > _ATTEMPTS_WITHOUT_LOCK:  # Another process keeps getting there first.
                    with self.database.writing() as connection:
                        change = find_change(DatabaseView(connection, self.cache))
                        return CommitResult(self.commit_in(connection, change), change)

                with self.database.reading() as connection:
                    view = DatabaseView(connection, self.cache)
                    change = find_change(view)
                    if change is None:
                        return CommitResult(answers=[], change=None)
                    changes.serialise_states(change)
                self._drop_most_outdated_snapshots(change)
                commit = Commit(change, self.cache, announce_finished=announce_finished)
                with self.database.writing() as connection:
                    if not view.is_current(connection):
                        continue
                    commit.begin(connection)
                self._write_remaining_rows(commit, [state.name for state, _ in change.states])
                return CommitResult(commit.answers(), change)
        raise AssertionError  # The loop ends only by returning.

    def _drop_most_outdated_snapshots(self, change: Change) -> None:
        """Remove all but a few of the snapshots that a change outdates, in short transactions.

        A long history can have hundreds of megabytes of them, which would hold up every writer if
        the commit removed them at once. The latest go first, so those that remain are still right
        even if the change is never committed.
        """
        for name, after_us in change.replayed.drop_snapshots_after_us.items():
            with self.database.reading() as connection:
                times_us = snapshots.snapshot_times(connection, name, after_us)
            for first_to_drop in reversed(times_us[_SNAPSHOTS_PER_DROP::_SNAPSHOTS_PER_DROP]):
                with self.database.writing() as connection:
                    snapshots.drop_snapshots(connection, name, after_us=first_to_drop - 1)
                time.sleep(PAUSE_SECONDS)

    def _write_remaining_rows(self, commit: Commit, names: list[str]) -> None:
        """Write the rest of a large change, in short transactions.

        If another change overtakes it, its sections stay stale, and housekeeping rebuilds them.
        """
        with self._claim_released:
            self._claims.update(names)
        try:
            is_current = True
            while is_current and not commit.is_finished:
                time.sleep(PAUSE_SECONDS)
                with self.database.writing() as connection:
                    is_current = commit.carry_on(connection)
        finally:
            self._release(names)

    @contextmanager
    def _claim(self, section: str, *, urgent: bool) -> Iterator[None]:
        """Wait until a section is free, and keep it busy for the length of this block."""
        with self._claim_released:
            self._claim_released.wait_for(lambda: not self.is_busy(section, urgent=urgent))
            self._claims[section] += 1
        try:
            yield
        finally:
            self._release([section])

    def _release(self, names: list[str]) -> None:
        """Give up one claim on each section. One with no claim left takes urgent work again."""
        with self._claim_released:
            self._claims -= Counter(names)
            self._closed_to_urgent_work &= self._claims.keys()
            self._claim_released.notify_all()
