"""Rails in a simulation: the monitors' findings, repairs, and grinding.

A finding is a report of a defect in an element (a short length of one rail). Grinding takes a thin
layer off the rails, which may remove small cracks.

Findings and repairs are not on the calendar. Elements are independent, so they are taken through
their events in rounds, whenever someone needs the rails to be up to date. Each round takes every
element through its next event.
"""

from collections.abc import Iterator

import numpy as np

from permway.arrays import Flags, Ints
from permway.decision.schedule import WorkPriority, most_urgent_first
from permway.simulation.asset import Asset, Backlog, EventPriority, Job
from permway.simulation.assets.rail_truth import RailTruth
from permway.simulation.dispatcher import Dispatcher, WorkQueue
from permway.simulation.railway import Railway
from permway.simulation.setup import Setup
from permway.track.reports import BROKEN, X1, X2, RailReport
from permway.track.units import NEVER


class RailAsset(Asset):
    """Every element of rail.

    No list of waiting repairs is kept. They are the open orders whose due date has come.
    """

    name = "rails"

    def __init__(self, railway: Railway, dispatcher: Dispatcher) -> None:
        super().__init__(railway, dispatcher)
        self._known = railway.known
        self._layout = railway.layout
        self._costs = railway.setup.spec.costs
        self._hours = railway.setup.spec.hours
        self._truth = RailTruth(railway.setup, railway.replication, railway.ledger)
        # No finding or visit comes before this. Setting it to 0 makes `catch_up` look afresh.
        self._next_event = 0
        self._awaits_grinding: Flags = np.zeros(len(self._layout.sections), np.bool_)
        # The monitors' passes are certain, so every year's cost of them is entered now.
        ledger = railway.ledger
        ledger.entries[:, ledger.items.row("monitoring")] = railway.setup.monitoring_costs

    @classmethod
    def is_in(cls, setup: Setup) -> bool:
        return setup.spec.rails is not None

    def start(self) -> None:
        """Book crews for the orders that are open already, and decide on any listed defects."""
        if self.railway.setup.start.present:
            ordered = np.flatnonzero(self._known.rail_due != NEVER)
            self._truth.book_visits(ordered, self._known.rail_due[ordered])
        self._answer_findings(self._truth.listed_at_start)

    def jobs(self) -> Iterator[Job]:
        setup = self.railway.setup
        grindings = setup.policy.schedule.grindings(setup.last_done("grinding")).catching_up()
        yield Job(grindings.times(), self._call_for_grinding, EventPriority.GRINDING)

    def queues(self) -> Iterator[WorkQueue]:
        yield WorkQueue(WorkPriority.LARGE_CRACK, self._repair_large_cracks)
        yield WorkQueue(WorkPriority.SMALL_CRACK, self._repair_small_cracks)
        yield WorkQueue(WorkPriority.GRINDING, self._grind)

    def catch_up(self, now: int) -> None:
        """Take every element through its findings and repairs up to *now*."""
        while self._next_event <= now:
            self._answer_findings(self._truth.make_findings(now))
            elements, times = self._truth.visits_due(now)
            if self.dispatcher.crews.limited and len(elements):
                has_crew = self._find_crews(elements, times, now)
                self._truth.book_visits(elements[~has_crew], NEVER)
                elements = elements[has_crew]
                times = times[has_crew]
            self._attend(times, elements)
            self._next_event = self._truth.next_event()

    def renew(self, now: int, sections: Ints) -> None:
        for section in sections.tolist():
            self._truth.renew(section, now)
        self._awaits_grinding[sections] = False
        self._next_event = 0

    def close_year(self, now: int) -> Backlog:
        grinding_per_km = self._awaits_grinding * self._costs.grinding_per_km
        if not self.dispatcher.safety_may_wait:
            return Backlog(planned_cost_per_km=grinding_per_km)
        sections = self._layout.section_of_elements(self._overdue(now))
        repairs = np.bincount(sections, minlength=len(self._layout.sections))
        return Backlog(
            safety_jobs=repairs,
            safety_cost=repairs * self._costs.rail_repair,
            planned_cost_per_km=grinding_per_km,
        )

    def finish(self, end: int) -> None:
        self._truth.finish(end)

    def _answer_findings(self, report: RailReport) -> None:
        """Decide on some findings, and book a crew for each order's due date."""
        if not len(report.elements):
            return
        work = self.railway.answer(report).work
        found_at = report.times[report.elements.searchsorted(work.elements)]
        self._truth.book_visits(work.elements, np.maximum(work.elements_due, found_at))

    def _attend(self, times: Ints, elements: Ints) -> None:
        """Have a crew mend whatever is really in each element."""
        if log := self.railway.log:
            log.add_rail_work(times, elements, self._known, self._truth.states_at(elements, times))
        self._truth.attend(elements, times)
        self._known.rails_attended(elements)

    def _find_crews(self, elements: Ints, times: Ints, now: int) -> Flags:
        """Return which of the visits that fall due can go ahead on time. A break never waits."""
        has_crew: Flags = self._known.rail_state[elements] == BROKEN
        self.dispatcher.crews.use(self._hours.broken_rail * int(has_crew.sum()), safety=True)
        repairs = np.flatnonzero(~has_crew)
        repairs = repairs[np.argsort(times[repairs], kind="stable")]
        started = self._start_repairs(len(repairs))
        has_crew[repairs[:started]] = True
        waiting = repairs[started:]
        # A repair counts as delayed only if this visit was on its due date.
        newly_waiting = waiting[self._known.rail_due[elements[waiting]] == times[waiting]]
        sections = self._layout.section_of_elements(elements[newly_waiting])
        self.railway.ledger.add("safety_jobs_delayed", now, sections)
        return has_crew

    def _start_repairs(self, count: int) -> int:
        """Take crews for up to *count* repairs, and return how many of them can start."""
        return self.dispatcher.start_safety_jobs(np.full(count, float(self._hours.rail_repair)))

    def _overdue(self, now: int) -> Ints:
        return np.flatnonzero(self._known.rail_due <= now)

    def _repair_large_cracks(self, now: int) -> None:
        overdue = self._overdue(now)
        self._repair(now, overdue[self._known.rail_state[overdue] >= X2])

    def _repair_small_cracks(self, now: int) -> None:
        overdue = self._overdue(now)
        self._repair(now, overdue[self._known.rail_state[overdue] == X1])

    def _repair(self, now: int, elements: Ints) -> None:
        """Attend to as many of these elements as the crews have hours for."""
        if not len(elements):
            return
        reliability = self.railway.ranking.reliability[self._layout.section_of_elements(elements)]
        elements = elements[most_urgent_first(reliability, self._known.rail_due[elements])]
        started = self._start_repairs(len(elements))
        if started:
            self._attend(np.full(started, now, np.int64), elements[:started])
            self._next_event = 0

    def _call_for_grinding(self, now: int) -> None:
        self._awaits_grinding[:] = True
        self.dispatcher.serve_planned_work(now)

    def _grind(self, now: int) -> None:
        if not self._awaits_grinding.any():
            return
        self.catch_up(now)
        sections = self.dispatcher.start_sections(
            now,
            self._awaits_grinding,
            self._costs.grinding_per_km,
            self._hours.grinding_per_km,
        )
        self.railway.charge_by_length("grinding_km", now, sections)
        for section in sections.tolist():
            self._truth.grind(section, now)
            if self.railway.log:
                self.railway.log.add_work(now, section, "grind-rails")
        self._next_event = 0


ASSET = RailAsset
