"""What every asset of a simulated railway shares: its known state, its ledger and its decisions."""

import numpy as np

from permway.arrays import Floats, Ints
from permway.decision.decide import Decision, decide
from permway.simulation.assets import item_table
from permway.simulation.ledger import Ledger
from permway.simulation.log import EventLog
from permway.simulation.setup import Setup
from permway.tonnage.ranking import Ranking
from permway.track.known import KnownTrack
from permway.track.reports import RailReport, SleeperReport, TonnageReport
from permway.track.traffic import years_of_traffic
from permway.track.units import YEAR


class Railway:
    """One simulated future of one policy, apart from the true state, which each asset keeps hidden.

    Times are whole seconds from the start.

    Attributes:
        known: What inspections have reported, and what is on order. Decisions see nothing else.
        ranking: The sections' reliabilities at the latest decision.
        log: Where events and orders are written, if anyone has asked for them.
    """

    ranking: Ranking

    def __init__(self, setup: Setup, replication: int, log: EventLog | None) -> None:
        self.setup = setup
        self.layout = setup.layout
        self.replication = replication
        self.log = log
        self.ledger = Ledger(setup.spec, item_table(setup.spec.assets))
        laid = np.full(self.layout.sleepers, np.nan)  # the sleeper asset fills these in
        self.known = KnownTrack(self.layout, laid, setup.tonnage_mgt, setup.counted_shares)
        # Added to what a section has carried since time 0, this gives its tonnage since renewal.
        # A renewal during the run therefore makes it negative.
        self._mgt_at_start = setup.tonnage_mgt.copy()

    def open_register(self) -> None:
        """Take in all that is known at time 0, and open the orders that it calls for.

        Make the assets first, because the sleeper asset supplies the sleepers' ages.
        """
        if present := self.setup.start.present:
            present.copy_into(self.known, renews=self.setup.policy_spec.renewals is not None)
        if self.log:
            self.log.add_registrations(self.known)
        self.record_tonnage(0)

    def answer(self, report: SleeperReport | RailReport | TonnageReport) -> Decision:
        """Put a report to the decision function, and open the orders that it returns."""
        self.known.record(report)
        wants_words = bool(self.log and self.log.wants_orders)
        decision = decide(self.known, self.setup.policy, report, explain=wants_words)
        self.known.open(decision.work)
        self.ranking = decision.ranking
        if self.log:
            self.log.add_report(report, decision.orders)
        return decision

    def charge_by_length(self, item: str, now: int, sections: Ints) -> None:
        """Post each section's length in km to an item of the ledger."""
        self.ledger.add(item, now, sections, self.layout.length_km[sections])

    def random_generators(self, purpose: str) -> list[np.random.Generator]:
        """Return a generator for each section, the same under every policy and in any process."""
        stream_keys = self.setup.stream_keys(self.replication, purpose)
        return [np.random.default_rng(key) for key in stream_keys.tolist()]

    def tonnage_mgt(self, now: int) -> Floats:
        """Return what each section has carried since its last renewal."""
        return self._mgt_at_start + self._carried_mgt(now)

    def record_tonnage(self, now: int) -> None:
        """Report every section's tonnage, which may put some up for renewal."""
        self.answer(TonnageReport(now, self.layout.every_section, self.tonnage_mgt(now)))

    def restart_tonnage(self, now: int, sections: Ints) -> None:
        """Count these sections' tonnage from zero again."""
        self._mgt_at_start[sections] = -self._carried_mgt(now)[sections]

    def _carried_mgt(self, now: int) -> Floats:
        years = years_of_traffic(now / YEAR, self.setup.spec.tonnage_growth)
        return self.setup.annual_mgt * years
