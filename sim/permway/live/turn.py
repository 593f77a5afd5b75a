"""One event's turn at its section: what it is given, and what it leaves behind."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from permway.arrays import Ints
from permway.decision.decide import Decision, decide
from permway.live.clock import EPOCH, stamp
from permway.live.event import Event, EventError
from permway.live.order_book import Record
from permway.live.payloads import Spot
from permway.live.policy import LivePolicy
from permway.live.state import SectionState
from permway.track.events import order_record
from permway.track.layout import RAILS
from permway.track.referencing import TOLERANCE_KM
from permway.track.reports import Report, TonnageReport

ONLY = np.zeros(1, np.int64)


@dataclass
class Outcome:
    """`inputs` are what the decision went by beyond the event itself, and `figures` what it worked out."""

    reason: str = ""
    inputs: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    issued: list[Record] = field(default_factory=list)
    progress: dict[str, Record] = field(default_factory=dict)


@dataclass
class Turn:
    state: SectionState
    event: Event
    live: LivePolicy
    outcome: Outcome = field(default_factory=Outcome)

    def answer(self, report: Report) -> Decision:
        """Put a report to the decision function, and open the orders that it returns."""
        state = self.state
        state.known.record(report)
        decision = decide(state.known, self.live.policy, report)
        state.known.open(decision.work)
        self.outcome.issued += [state.book.issue(order_record(o, EPOCH, state.section)) for o in decision.orders]
        if any(not job.level for _, job in decision.work.ground):
            for order in state.book.on_the_ground():
                state.book.close(order, "superseded", self.ending("The chance of failure is under the alarm level."))
        return decision

    def rank(self) -> str:
        """Decide on the section's tonnage and counts, and say where it stands."""
        known = self.state.known
        decision = self.answer(TonnageReport(self.event.time, ONLY, known.tonnage_mgt))
        reliability = float(decision.ranking.reliability[0])
        self.outcome.inputs["tonnage_mgt"] = float(known.tonnage_mgt[0])
        self.outcome.figures["reliability"] = reliability
        renewal = " It is put up for renewal." * bool(len(decision.work.renewals))
        below = "".join(f" {order.reason}" for order in decision.orders if order.ground)
        if known.ground:
            self.outcome.inputs["substructure_failure_probability"] = known.ground[0].failure_probability
        return f"Reliability is {reliability:.4f} after {known.tonnage_mgt[0]:.1f} MGT.{renewal}{below}"

    def set_tonnage(self, tonnage_mgt: float) -> None:
        diary = self.state.diary
        if self.event.time < diary.tonnage_at:
            self.note(f"Its tonnage is not used, as the register's figure is later ({stamp(diary.tonnage_at)}).")
            return
        self.state.known.tonnage_mgt[0], diary.tonnage_at = tonnage_mgt, self.event.time

    def note(self, text: str) -> None:
        if text not in self.outcome.notes:
            self.outcome.notes.append(text)

    def ending(self, note: str = "") -> Record:
        """What an order that this event closes says of its end."""
        closer = {"source": self.event.source, "id": self.event.id}
        return {"closed": stamp(self.event.time), "closed_by": closer} | ({"note": note} if note else {})

    def sleepers(self, numbers: list[int], name: str) -> Ints:
        """Numbered sleepers as ascending indices."""
        count = self.state.section.sleepers
        if numbers and max(numbers) > count:
            mend = f"the section has {count:,}" if count else "register the section's sleepers_per_km first"
            raise EventError(f"{name} has sleeper {max(numbers)}, which is past the end; {mend}")
        return np.array(sorted(set(numbers)), np.int64) - 1

    def distance_km(self, spot: Spot, name: str) -> float:
        section, register = self.state.section, self.state.register
        if spot.distance_km is not None:
            km, key, low = spot.distance_km, "distance_km", 0.0
        elif spot.chainage_km is None:
            raise EventError(f"{name}.distance_km is missing; say where it is, by that or by chainage_km")
        elif section.from_km is None:
            raise EventError(
                f"{name}.chainage_km cannot be placed; give distance_km, or register the section's from_km"
            )
        else:
            km, key, low = spot.chainage_km, "chainage_km", section.from_km
        span_km = max(section.length_km, (register.to_km or 0) - (section.from_km or 0) if register.to_km else 0)
        if not low - TOLERANCE_KM <= km <= low + span_km + TOLERANCE_KM:
            raise EventError(f"{name}.{key} is {km:.10g}, outside the section; give {low:.10g} to {low + span_km:.10g}")
        return round(max(km - low, 0.0), 6)

    def element(self, rail: str, number: int | None, spot: Spot, name: str) -> int:
        """The index of an element of rail, given by its number or by its place."""
        section = self.state.section
        each = section.elements_per_rail
        if number is None:
            number = min(int(self.distance_km(spot, name) / section.length_km * each) + 1, each)
        if number > each:
            raise EventError(f"{name}.element is {number}, which is past the end; each rail here has {each:,}")
        return RAILS.index(rail) * each + number - 1


def listed(numbers: list[int], most: int = 12) -> str:
    return ", ".join(map(str, numbers[:most])) + (f" and {len(numbers) - most:,} more" if len(numbers) > most else "")
