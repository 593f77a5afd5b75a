"""Working a section's history out again, after a late event, a correction or a withdrawal."""

from dataclasses import dataclass, field
from itertools import count

from sqlalchemy import Connection, select

from permway.errors import quoted
from permway.live import history
from permway.live.clock import exact_stamp
from permway.live.event import EventError
from permway.live.order_book import UNFINISHED, Record
from permway.live.state import SectionState
from permway.live.turn import Outcome
from permway_service.store import decisions, log, orders, outbox, sections
from permway_service.store.history import Step, steps_after
from permway_service.store.log import Entry
from permway_service.store.orders import Issued
from permway_service.store.schema import work_orders

BEGINNING = -(2**62)  # where a section's first registration belongs, whatever its time


@dataclass
class Replay:
    """Everything that differs from the record is put down to `cause`, the last entry in the log.

    `own` is the outcome of that entry itself, if it is part of the history and not an amendment to it.
    """

    connection: Connection
    cause: Entry
    own: Outcome | None = None
    issued: list[Issued] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    voided: list[str] = field(default_factory=list)
    superseded: list[str] = field(default_factory=list)
    _parts: "count[int]" = field(default_factory=lambda: count(1))

    def run(self, section: str, since_us: int) -> SectionState | None:
        """Replay from a time, bring decisions and orders into line, and return the state, if it has any events."""
        state = sections.rewind(self.connection, section, since_us)
        after_us = state.diary.last[0] if state and state.diary.last else BEGINNING - 1
        steps, withdrawn = steps_after(self.connection, section, state, after_us)
        standing = decisions.standing_for(self.connection, section, [*(s.entry.position for s in steps), *withdrawn])
        progress = {order: entry["progress"] for order, entry in state.book.entries.items()} if state else {}
        issued: dict[str, Issued] = {}
        for step in steps:
            time_us = step.event.time_us if state else BEGINNING
            if state:
                sections.keep_snapshot(self.connection, sections.snapshot_if_due(state, time_us))
            state, outcome = self._apply(state, step)
            number = self._decision(step, outcome, standing.get(step.entry.position))
            issued |= {record["id"]: Issued(record, {}, number, time_us) for record in outcome.issued}
            progress |= outcome.progress
        for position in standing.keys() & withdrawn:
            self._supersede(standing[position][0], decisions.numbered(self.cause.position))
        self._settle_orders(section, after_us, issued, progress)
        return state

    def announce(self) -> None:
        outbox.announce(
            self.connection,
            {
                outbox.ISSUED: lambda: (o.shown() for o in self.issued if o.progress["status"] in UNFINISHED),
                outbox.CHANGED: lambda: (orders.find(self.connection, order) for order in self.changed + self.voided),
            },
        )

    def _apply(self, state: SectionState | None, step: Step) -> tuple[SectionState, Outcome]:
        try:
            return history.apply(state, step.event, log.policy(self.connection, step.policy))
        except EventError as error:
            if step.entry.position == self.cause.position:
                raise
            if step.entry.position == self.cause.target:
                raise EventError(*(f"data.{problem}" for problem in error.problems)) from None
            other = f"{quoted(step.event.id)} from {quoted(step.event.source)} at {exact_stamp(step.event.time_us)}"
            raise EventError(f"data does not fit the event {other}, where then {error.problems[0]}") from None

    def _decision(self, step: Step, outcome: Outcome, standing: tuple[int, str] | None) -> int:
        """The number of the decision that now stands for a step. It is new only if it says something new."""
        if step.entry.position == self.cause.position:
            self.own = outcome
            return decisions.numbered(self.cause.position)
        digest = decisions.substance(outcome, step.policy)
        if standing and standing[1] == digest:
            return standing[0]
        number = decisions.numbered(self.cause.position, next(self._parts))
        decision = decisions.document(number, step.entry, step.event, log.policy(self.connection, step.policy), outcome)
        decision["revised_for"] = self.cause.position
        decisions.add(
            self.connection, number, step.entry, digest, {"decision": decision, "work_orders": outcome.issued}
        )
        if standing:
            self._supersede(standing[0], number)
        return number

    def _supersede(self, number: int, by: int) -> None:
        decisions.supersede(self.connection, number, by)
        self.superseded.append(decisions.label(number))

    def _settle_orders(
        self, section: str, after_us: int, issued: dict[str, Issued], progress: dict[str, Record]
    ) -> None:
        since = select(work_orders).where(work_orders.c.section == section, work_orders.c.time_us > after_us)
        before = {row.id: orders.issued(row) for row in self.connection.execute(since.where(~work_orders.c.void))}
        for name, now in progress.items():
            if name not in issued:  # it was issued before the snapshot
                stored = self.connection.execute(select(work_orders).where(work_orders.c.id == name)).one()
                if orders.issued(stored).progress != now:
                    orders.set_progress(self.connection, {name: now})
                    self.changed.append(name)
                continue
            order, old = issued[name]._replace(progress=now), before.pop(name, None)
            if order != old:
                orders.put(self.connection, decisions.numbered(self.cause.position, next(self._parts)), order)
            if old is None:
                self.issued.append(order)
            elif (old.record, old.progress) != (order.record, order.progress):
                self.changed.append(name)
        closer = {"source": self.cause.event.source, "id": self.cause.event.id}
        ending = {"status": "superseded", "void": True, "closed": self.cause.received, "closed_by": closer}
        ending["note"] = "With what is now known of the section's history, this order would not have been issued."
        orders.set_progress(self.connection, {name: old.progress | ending for name, old in before.items()})
        self.voided += before
