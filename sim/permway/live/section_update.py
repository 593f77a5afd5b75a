"""One event's turn at its section: what it is given, and what it leaves behind."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from permway.decision.decide import Decision, decide
from permway.live.clock import EPOCH, stamp
from permway.live.defects import Record
from permway.live.event import Event
from permway.live.policy import LivePolicy
from permway.live.state import SectionState
from permway.track.events import order_record
from permway.track.orders import WorkOrder
from permway.track.reports import Report, SleeperReport, TonnageReport

THIS_SECTION = np.zeros(1, np.int64)
MOST_CONCERNS = 50

ConcernKind: TypeAlias = Literal["confirm", "unplaced", "no-order", "dated-ahead", "set-aside"]


class Concern(NamedTuple):
    """Something that a person must look at. One about a `defect` goes when that is closed."""

    kind: ConcernKind
    words: str
    defect: str | None = None


@dataclass
class Outcome:
    """All that one event brought about.

    Attributes:
        inputs: What the decision went by, beyond the event itself.
        figures: What it worked out.
        issued: The new orders.
        progress: The progress of every order that is new or has changed, by id.
        defects: The record of every defect that is new or has changed. So with `restrictions`.
    """

    reason: str = ""
    inputs: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    concerns: list[Concern] = field(default_factory=list)
    issued: list[Record] = field(default_factory=list)
    progress: dict[str, Record] = field(default_factory=dict)
    defects: dict[str, Record] = field(default_factory=dict)
    restrictions: dict[str, Record] = field(default_factory=dict)

    def gather(self, state: SectionState) -> None:
        """Take in what has changed in a section's books."""
        self.progress |= state.orders.take_changes()
        self.defects |= state.defects.take_changes(state.section)
        self.restrictions |= state.restrictions.take_changes(state.section)


@dataclass
class SectionUpdate:
    """What a handler needs to answer an event at one section."""

    state: SectionState
    event: Event
    live: LivePolicy
    outcome: Outcome = field(default_factory=Outcome)

    def answer(self, report: SleeperReport | TonnageReport) -> Decision:
        """Put a report to the decision function, and open the orders that it returns."""
        state = self.state
        state.known.record(report)
        decision = self.decide(report)
        state.known.open(decision.work)
        if decision.orders:
            state.orders.supersede([self.issue(order) for order in decision.orders])
        if any(not job.level for _, job in decision.work.substructure):
            ending = self.ending("The chance of failure is under the alarm level.")
            for order in state.orders.substructure_orders():
                state.orders.close(order, "superseded", ending)
        return decision

    def decide(self, report: Report) -> Decision:
        return decide(self.state.known, self.live.policy, report)

    def issue(self, order: WorkOrder, **changed: object) -> Record:
        """Open an order, with any fields *changed* from those that the decision gave it."""
        record = order_record(order, EPOCH, self.state.section) | changed
        predates_layout = self.event.time <= self.state.timeline.laid_out
        salt = f"{self.event.source}\n{self.event.id}" if predates_layout else ""
        record = self.state.orders.issue(record, order.issued, salt)
        self.outcome.issued.append(record)
        return record

    def rank(self) -> str:
        """Decide on the section's tonnage and counts, and say where it stands."""
        known = self.state.known
        if self.state.timeline.retired:
            return "The section is retired."
        decision = self.answer(TonnageReport(self.event.time, THIS_SECTION, known.tonnage_mgt))
        reliability = float(decision.ranking.reliability[0])
        self.outcome.inputs["tonnage_mgt"] = float(known.tonnage_mgt[0])
        self.outcome.figures["reliability"] = reliability
        renewal = " It is put up for renewal." * bool(len(decision.work.renewals))
        below = "".join(f" {order.reason}" for order in decision.orders if order.substructure)
        if known.substructure:
            self.outcome.inputs["substructure_failure_probability"] = known.substructure[
                0
            ].failure_probability
        return f"Reliability is {reliability:.4f} after {known.tonnage_mgt[0]:.1f} MGT.{renewal}{below}"

    def set_tonnage(self, tonnage_mgt: float) -> None:
        timeline = self.state.timeline
        if self.event.time < timeline.tonnage_at:
            self.note(
                f"Its tonnage is not used, as the register's figure is later ({stamp(timeline.tonnage_at)}).",
            )
            return
        self.state.known.tonnage_mgt[0] = tonnage_mgt
        timeline.tonnage_at = self.event.time

    def note(self, text: str) -> None:
        if text not in self.outcome.notes:
            self.outcome.notes.append(text)

    def concern(self, kind: ConcernKind, words: str, defect: str | None = None) -> None:
        """Ask a person to look at something. A simulation has nobody to ask."""
        concerns = self.outcome.concerns
        concern = Concern(kind, words[0].upper() + words[1:], defect)
        if len(concerns) >= MOST_CONCERNS:
            more = f"This event raised over {MOST_CONCERNS} concerns. Look over the section's open defects."
            concern = Concern("confirm", more)
        if not self.event.is_simulated and concern not in concerns:
            concerns.append(concern)

    def ending(self, note: str = "") -> Record:
        """Return what an order, a defect or a restriction that this event closes says of its end."""
        closer = {"source": self.event.source, "id": self.event.id}
        return {"closed": stamp(self.event.time), "closed_by": closer} | (
            {"note": note} if note else {}
        )


def listed(numbers: list[int], most: int = 12) -> str:
    return ", ".join(map(str, numbers[:most])) + (
        f" and {len(numbers) - most:,} more" if len(numbers) > most else ""
    )
