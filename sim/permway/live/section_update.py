"""What a handler is given when it answers an event at one section, and what it leaves behind.

A handler is the function for one type of event. `history.py` lists them.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from permway.decision.decide import Decision, decide
from permway.live.clock import EPOCH, format_timestamp
from permway.live.defects import Record
from permway.live.event import Event
from permway.live.policy import LivePolicy
from permway.live.state import SectionState
from permway.track.events import order_record
from permway.track.orders import WorkOrder
from permway.track.reports import Report, SleeperReport, TonnageReport

# The decision function sees each live section as a network of one, so its index is always 0.
THIS_SECTION = np.zeros(1, np.int64)
MOST_CONCERNS = 50

# In order: something is in doubt; a defect lies on no section in use; a defect's order was
# cancelled; an event is dated in the future; an event in the log no longer fits, and is skipped.
ConcernKind: TypeAlias = Literal["confirm", "unplaced", "no-order", "dated-ahead", "set-aside"]


class Concern(NamedTuple):
    """Something that a person must look at.

    Attributes:
        words: The message for that person.
        defect: The id of the defect that it is about. The concern goes when that is closed.
    """

    kind: ConcernKind
    words: str
    defect: str | None = None


@dataclass
class Outcome:
    """All that one event brought about.

    Attributes:
        reason: What was decided, in words.
        inputs: What the decision went by, beyond the event itself.
        figures: What the decision worked out.
        notes: Remarks for the sender, on which nobody needs to act.
        concerns: What a person must look at.
        issued: The new orders.
        progress: For every order that is new or has changed, by id, the fields that have been set
            since it was issued, such as its status.
        defects: The record of every defect that is new or has changed, by id.
        restrictions: The record of every restriction that is new or has changed, by id.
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

    def gather_changes(self, state: SectionState) -> None:
        """Take in what has changed in a section's orders, defects and restrictions."""
        self.progress |= state.orders.take_changes()
        self.defects |= state.defects.take_changes(state.section)
        self.restrictions |= state.restrictions.take_changes(state.section)


@dataclass
class SectionUpdate:
    """One event being answered at one section.

    Attributes:
        state: The section, which the handler changes in place.
        live: The policy by which the event is answered.
        outcome: What the event has brought about so far. If the event touches several sections,
            their updates share it.
    """

    state: SectionState
    event: Event
    live: LivePolicy
    outcome: Outcome = field(default_factory=Outcome)

    def decide(self, report: Report) -> Decision:
        """Return what the decision function makes of a report, without acting on it."""
        return decide(self.state.known, self.live.policy, report)

    def answer_report(self, report: SleeperReport | TonnageReport) -> Decision:
        """Put a report to the decision function, and open the orders that it returns."""
        state = self.state
        state.known.record(report)
        decision = self.decide(report)
        state.known.open(decision.work)
        if decision.orders:
            issued = [self.issue_order(order) for order in decision.orders]
            state.orders.supersede(issued)
        is_alarm_over = any(not job.level for _, job in decision.work.substructure)
        if is_alarm_over:
            ending = self.ending("The chance of failure is under the alarm level.")
            for order_id in state.orders.substructure_orders():
                state.orders.close(order_id, "superseded", ending)
        return decision

    def issue_order(self, order: WorkOrder, **overrides: object) -> Record:
        """Open an order and return its record, with *overrides* in place of those fields."""
        record = order_record(order, EPOCH, self.state.section) | overrides
        # An id is a digest of what the order says. One issued before the section's layout changed
        # may say the same as this one, so the event is mixed into the id to set the two apart.
        predates_layout = self.event.time <= self.state.timeline.laid_out
        salt = f"{self.event.source}\n{self.event.id}" if predates_layout else ""
        record = self.state.orders.issue(record, order.issued, salt)
        self.outcome.issued.append(record)
        return record

    def assess_reliability(self) -> str:
        """Work out the section's reliability from its tonnage and failures, and return it in words.

        This may order a renewal, or work on the substructure.
        """
        if self.state.timeline.retired:
            return "The section is retired."
        known = self.state.known
        report = TonnageReport(self.event.time, THIS_SECTION, known.tonnage_mgt)
        decision = self.answer_report(report)
        reliability = float(decision.ranking.reliability[0])
        tonnage_mgt = float(known.tonnage_mgt[0])

        self.outcome.figures["reliability"] = reliability
        self.outcome.inputs["tonnage_mgt"] = tonnage_mgt
        if known.substructure:
            chance = known.substructure[0].failure_probability
            self.outcome.inputs["substructure_failure_probability"] = chance

        sentences = [f"Reliability is {reliability:.4f} after {tonnage_mgt:.1f} MGT."]
        if len(decision.work.renewals):
            sentences.append("It is put up for renewal.")
        sentences += [order.reason for order in decision.orders if order.substructure]
        return " ".join(sentences)

    def set_tonnage(self, tonnage_mgt: float) -> None:
        """Record the section's total tonnage, unless it has a figure of a later date."""
        timeline = self.state.timeline
        if self.event.time < timeline.tonnage_at:
            later = format_timestamp(timeline.tonnage_at)
            self.note(f"Its tonnage is not used, as the register's figure is later ({later}).")
            return
        self.state.known.tonnage_mgt[0] = tonnage_mgt
        timeline.tonnage_at = self.event.time

    def note(self, text: str) -> None:
        """Add a remark to the outcome, unless it is there already."""
        if text not in self.outcome.notes:
            self.outcome.notes.append(text)

    def raise_concern(self, kind: ConcernKind, words: str, defect: str | None = None) -> None:
        """Ask a person to look at something. A simulation has nobody to ask."""
        concerns = self.outcome.concerns
        sentence = words[0].upper() + words[1:]
        concern = Concern(kind, sentence, defect)
        if len(concerns) >= MOST_CONCERNS:
            concern = Concern(
                "confirm",
                f"This event raised over {MOST_CONCERNS} concerns. "
                "Look over the section's open defects.",
            )
        if not self.event.is_simulated and concern not in concerns:
            concerns.append(concern)

    def ending(self, note: str = "") -> Record:
        """Return the fields that show an order, a defect or a restriction closed by this event."""
        ending: Record = {
            "closed": format_timestamp(self.event.time),
            "closed_by": {"source": self.event.source, "id": self.event.id},
        }
        if note:
            ending["note"] = note
        return ending
