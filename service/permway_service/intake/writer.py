"""Doing slow work on a section without holding up the others.

The work is done on a read-only view of the database. The write lock is taken only to commit it, and
if the section has moved on by then, the work is done again.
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
from permway.live.clock import exact_stamp
from permway.track.events import cloud_event
from permway_service.intake import admission, changes, replay
from permway_service.intake.admission import Admitted, Arrival
from permway_service.intake.changes import Change
from permway_service.intake.committing import Commit
from permway_service.intake.database_view import DatabaseView, clock_us
from permway_service.intake.replay import HistoryConflictError
from permway_service.store import decisions, outbox
from permway_service.store.access import ForbiddenError
from permway_service.store.database import Database
from permway_service.store.long_text import Pieces
from permway_service.store.sections import SectionCache

PAUSE_SECONDS = 0.002  # between two turns at the lock, so that whoever waits gets one
_TRIES_GIVING_WAY = 3
_TRIES_UNLOCKED = 6


Refusal = InputError | ForbiddenError


class EventRefusedError(Exception):
    """The arrival at `index` among some is refused, for this `reason`."""

    def __init__(self, index: int, reason: Refusal) -> None:
        self.index = index
        self.reason = reason


class Receipt(NamedTuple):
    """`answer` is JSON, and is the same for a repeat as it was the first time."""

    is_new: bool
    answer: Pieces


class PreparedChange(NamedTuple):
    """What some arrivals would change. Each has its first answer in `repeats`, or None if it is new."""

    change: Change | None
    repeats: list[Pieces | None]

    def receipts(self, answers: Sequence[Pieces]) -> list[Receipt]:
        fresh = iter(answers)
        return [
            Receipt(True, next(fresh)) if first is None else Receipt(False, first)
            for first in self.repeats
        ]


def own_event(
    kind: str,
    section: str | None,
    time_us: int,
    data: dict[str, Any],
    origin: str = "",
) -> dict[str, Any]:
    """Return an event of the service's own making. Its id sorts after those made before it."""
    name = f"{time.time_ns()}-{uuid.uuid4().hex[:8]}"
    return cloud_event(outbox.SOURCE + origin, name, kind, section, exact_stamp(time_us), data)


def prepare(view: DatabaseView, arrivals: Sequence[Arrival]) -> PreparedChange:
    """Work out what some arrivals about one section would change, or refuse them."""
    repeats: list[Pieces | None] = []
    new: list[Admitted] = []
    for number, arrival in enumerate(arrivals):
        try:
            earlier = admission.repeat_of(view, arrival)
            if earlier is None:
                new.append(admission.admit(view, arrival, len(new) + 1))
        except (InputError, ForbiddenError) as reason:
            raise EventRefusedError(number, reason) from None
        if earlier and view.is_large(earlier.section):
            view.take_time()
        repeats.append(
            decisions.first_answer(view.connection, earlier.position) if earlier else None,
        )
    if not new:
        return PreparedChange(None, repeats)
    try:
        return PreparedChange(
            changes.compare(view, new, replay.work_out(view, arrivals[0].event.section, new)),
            repeats,
        )
    except HistoryConflictError as misfit:
        numbers = [number for number, first in enumerate(repeats) if first is None]
        raise EventRefusedError(numbers[misfit.position - view.head.position - 1], misfit) from None


class SectionWriter:
    """Commits changes to sections, one piece of slow work at a time for each section."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self.cache = SectionCache()
        self.reviewing = threading.Lock()  # held by work that goes through every section
        self._busy = Counter[str]()
        self._not_giving_way = set[str]()
        self._rehearsals = set[object]()
        self._freed = threading.Condition()

    def is_busy(self, section: str, *, urgent: bool = False) -> bool:
        """Return whether work on a section must wait. What is *urgent* goes ahead of slow work."""
        return section in self._not_giving_way if urgent else self._busy[section] > 0

    def is_idle(self) -> bool:
        """Return whether no slow work is in hand."""
        return not self._busy and not self._rehearsals

    @contextmanager
    def rehearsing(self) -> Iterator[None]:
        """Note that slow work is in hand which commits nothing."""
        token = object()
        self._rehearsals.add(token)
        try:
            yield
        finally:
            self._rehearsals.discard(token)

    def commit_in(self, connection: Connection, change: Change | None) -> list[Pieces]:
        """Write all of a change in the caller's transaction, and return the answers."""
        if change is None:
            return []
        changes.ready_states(change)
        commit = Commit(change, self.cache)
        commit.begin(connection, whole=True)
        return commit.answers()

    def enter(
        self,
        arrivals: Sequence[Arrival],
        *,
        urgent: bool = False,
    ) -> tuple[list[Receipt], Change | None]:
        """Enter some arrivals about one section: all of them, or none."""
        prepared: list[PreparedChange] = []

        def work(view: DatabaseView) -> Change | None:
            prepared.append(prepare(view, arrivals))
            return prepared[-1].change

        answers, change = self.run(arrivals[0].event.section, work, urgent=urgent)
        return prepared[-1].receipts(answers), change

    def settle(self, section: str) -> Change | None:
        """Work a section out again from the log, and store whatever differs."""
        return self.run(
            section,
            lambda view: changes.compare(view, (), replay.from_the_beginning(view, section)),
        )[1]

    def run(
        self,
        section: str,
        work: Callable[[DatabaseView], Change | None],
        *,
        urgent: bool = False,
        announce_finished: bool = True,
    ) -> tuple[list[Pieces], Change | None]:
        """Commit the change that *work* finds, and return its answers with it."""
        with self._turn_at(section, urgent=urgent):
            for tries in count(1):
                if tries > _TRIES_GIVING_WAY:
                    self._not_giving_way.add(section)
                if tries > _TRIES_UNLOCKED:  # another process keeps getting there first
                    with self.database.writing() as connection:
                        change = work(DatabaseView(connection, self.cache))
                        return self.commit_in(connection, change), change
                with self.database.reading() as connection:
                    view = DatabaseView(connection, self.cache)
                    change = work(view)
                    if change is None:
                        return [], None
                    changes.ready_states(change)
                commit = Commit(change, self.cache, announce_finished=announce_finished)
                with self.database.writing() as connection:
                    if not view.is_current(connection):
                        continue
                    commit.begin(connection)
                self._finish(commit, [saved.name for saved, _ in change.saved])
                return commit.answers(), change
        raise AssertionError

    def _finish(self, commit: Commit, sections: list[str]) -> None:
        """Write the rest of a large change. If that is overtaken, its sections stay stale for the upkeep."""
        going = True
        with self._freed:
            self._busy.update(sections)
        try:
            while going and not commit.is_finished:
                time.sleep(PAUSE_SECONDS)
                with self.database.writing() as connection:
                    going = commit.carry_on(connection)
        finally:
            self._release(sections)

    @contextmanager
    def _turn_at(self, section: str, *, urgent: bool) -> Iterator[None]:
        with self._freed:
            self._freed.wait_for(lambda: not self.is_busy(section, urgent=urgent))
            self._busy[section] += 1
        try:
            yield
        finally:
            self._release([section])

    def _release(self, sections: list[str]) -> None:
        with self._freed:
            self._busy -= Counter(sections)
            self._not_giving_way &= self._busy.keys()
            self._freed.notify_all()


def now_event(kind: str, section: str, data: dict[str, Any]) -> dict[str, Any]:
    """Return an event of the service's own, dated now."""
    return own_event(kind, section, clock_us(), data)
