"""The simulated railway: the truth, what is known of it, and the only doors between the two.

Reports go from the truth to the decision function. Work goes back, and is written in the ledger.
"""

import numpy as np

from permway.arrays import Floats, Ints
from permway.decision.decide import Decision, decide
from permway.simulation.ledger import Item
from permway.simulation.log import EventLog
from permway.simulation.rail_truth import RailTruth
from permway.simulation.setup import Setup
from permway.simulation.sleeper_truth import SleeperTruth
from permway.track.known import KnownTrack
from permway.track.reports import RailReport, SleeperReport, TonnageReport
from permway.track.traffic import years_of_traffic
from permway.track.units import YEAR


class Railway:
    """`ranking` is the one from the latest decision."""

    def __init__(self, setup: Setup, replication: int, log: EventLog | None) -> None:
        self.setup, self.layout, self.log = setup, setup.layout, log
        self.ledger = setup.new_ledger()
        self.sleepers = (
            SleeperTruth(setup, replication, self.ledger) if setup.spec.sleepers else None
        )
        self.rails = RailTruth(setup, replication, self.ledger) if setup.spec.rails else None
        laid = self.sleepers.laid if self.sleepers else np.empty(0)
        self.known = KnownTrack(self.layout, laid, setup.tonnage_mgt, setup.counted_shares)
        self._mgt_at_start = (
            setup.tonnage_mgt.copy()
        )  # as if each renewal had been before the start
        if setup.start.present:
            setup.start.present.tell(self.known, renews=setup.keys.renewals is not None)
        if log:
            log.registered(self.known)
        self.record_tonnage(0)

    def tonnage_mgt(self, now: int) -> Floats:
        return self._mgt_at_start + self._carried_mgt(now)

    def record_tonnage(self, now: int) -> None:
        self.answer(TonnageReport(now, self.layout.every_section, self.tonnage_mgt(now)))

    def answer(self, report: SleeperReport | RailReport | TonnageReport) -> Decision:
        """Put a report to the decision function, and open the orders that it returns."""
        self.known.record(report)
        decision = decide(
            self.known,
            self.setup.policy,
            report,
            explain=bool(self.log and self.log.wants_orders),
        )
        self.known.open(decision.work)
        self.ranking = decision.ranking
        if self.log:
            self.log.reported(report, decision.orders)
        return decision

    def replace_sleepers(self, now: int, sleepers: Ints, *, immediate: bool) -> None:
        """Replace the ascending `sleepers`."""
        model, layout = self.setup.policy.sleeper_model, self.layout
        if self.sleepers is None or model is None or not len(sleepers):
            return
        self.sleepers.replace(sleepers, now, new=model.replacement == "new")
        self.known.sleepers_replaced(sleepers, now, new=model.replacement == "new")
        item = Item.sleepers_immediate if immediate else Item.sleepers_major
        self.ledger.add(item, now, layout.every_section, layout.sleepers_by_section(sleepers))
        if immediate:
            self.ledger.add(
                Item.immediate_visits,
                now,
                layout.segments.section[layout.segments.tally(sleepers) > 0],
            )
        if self.log:
            self.log.sleepers_replaced(now, sleepers, model.replacement)

    def attend_rails(self, times: Ints, elements: Ints) -> None:
        if self.rails is None:
            return
        if self.log:
            self.log.rails_attended(
                times,
                elements,
                self.known,
                self.rails.states_at(elements, times),
            )
        self.rails.attend(elements, times)
        self.known.rails_attended(elements)

    def charge_by_length(self, item: Item, now: int, sections: Ints) -> None:
        self.ledger.add(item, now, sections, self.layout.length_km[sections])

    def grind(self, now: int, sections: Ints) -> None:
        self.charge_by_length(Item.grinding_km, now, sections)
        for section in sections.tolist():
            if self.rails:
                self.rails.grind(section, now)
            if self.log:
                self.log.completed(now, section, "grind-rails")

    def renew(self, now: int, sections: Ints) -> None:
        """Lay new sleepers and rails, and start the tonnage again."""
        self.charge_by_length(Item.renewed_km, now, sections)
        self._mgt_at_start[sections] = -self._carried_mgt(now)[sections]
        for section in sections.tolist():
            if self.sleepers:
                span = self.layout.sleepers_of(section)
                self.sleepers.replace(
                    np.arange(span.start, span.stop, dtype=np.int64),
                    now,
                    new=True,
                )
            if self.rails:
                self.rails.renew(section, now)
            self.known.section_renewed(section, now)
            if self.log:
                self.log.completed(now, section, "renew-section")

    def finish(self, end: int) -> None:
        """Count what has failed unseen."""
        if self.sleepers:
            self.sleepers.advance(end, self.layout.every_section)
        if self.rails:
            self.rails.finish(end)
        if self.log:
            self.log.flush(end)

    def _carried_mgt(self, now: int) -> Floats:
        return self.setup.annual_mgt * years_of_traffic(now / YEAR, self.setup.spec.tonnage_growth)
