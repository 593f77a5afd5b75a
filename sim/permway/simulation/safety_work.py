"""Immediate sleeper work and rail repairs, which wait only for crews.

The queue is the open orders themselves. Breaks never wait; then come X2 cracks, sleepers and X1 cracks, and
within each the worst-ranked section is first.
"""

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.simulation.ledger import Item
from permway.simulation.railway import Railway
from permway.simulation.resources import Crews
from permway.track.known import ORDERED_NOW
from permway.track.reports import BROKEN, X1, X2, RailReport, SleeperReport
from permway.track.units import NEVER


class SafetyWork:
    def __init__(self, railway: Railway, crews: Crews) -> None:
        self._railway, self._crews = railway, crews
        self._known, self._layout, self._hours = (
            railway.known,
            railway.layout,
            railway.setup.spec.hours,
        )
        self._next_rail_event = 0
        self._waiting = False

    def answer_inspection(self, report: SleeperReport) -> None:
        """Decide on an inspection, and do as much of the immediate work as the crews can."""
        railway, now = self._railway, report.time
        decision = railway.answer(report)
        if (choice := decision.choice) and choice.horizon_years:
            sections = choice.segments.section
            railway.ledger.add(Item.segment_decisions, now, sections)
            railway.ledger.add(Item.decisions_out_of_reach, now, sections[choice.out_of_reach])
            railway.ledger.add(Item.decisions_unproven, now, sections[choice.unproven])
        ordered = decision.work.sleepers_now
        if not self._crews.limited:
            railway.replace_sleepers(now, ordered, immediate=True)
            return
        self._waiting = True
        self.serve_queue(now)
        held = (
            self._layout.segments.tally(ordered[self._known.sleeper_order[ordered] == ORDERED_NOW])
            > 0
        )
        railway.ledger.add(Item.safety_jobs_delayed, now, self._layout.segments.section[held])

    def take_up_open_work(self) -> None:
        """Begin on the orders that are open at the start. Those overdue are due at once."""
        if rails := self._railway.rails:
            ordered = np.flatnonzero(self._known.rail_due != NEVER)
            rails.book_visits(ordered, self._known.rail_due[ordered])
        self._waiting = self._crews.limited
        if self._crews.limited:
            self._serve_sleepers(0, self._queue(0)[0])
        else:
            self._railway.replace_sleepers(0, self._queue(0)[0], immediate=True)

    def answer_findings(self, report: RailReport) -> None:
        """Decide on rail findings, and book the visits."""
        if self._railway.rails and len(report.elements):
            work = self._railway.answer(report).work
            found = report.times[report.elements.searchsorted(work.elements)]
            self._railway.rails.book_visits(work.elements, np.maximum(work.elements_due, found))

    def advance_rails(self, until: int) -> None:
        """Take every rail element through its findings and repairs up to `until`."""
        railway, rails = self._railway, self._railway.rails
        while rails and self._next_rail_event <= until:
            self.answer_findings(rails.findings(until))
            elements, times = rails.visits(until)
            if self._crews.limited and len(elements):
                going = self._admit(elements, times, until)
                rails.book_visits(elements[~going], NEVER)
                elements, times = elements[going], times[going]
            railway.attend_rails(times, elements)
            self._next_rail_event = rails.next_event()
        if railway.log:
            railway.log.flush(until)

    def rails_changed(self) -> None:
        """Work has given some elements a new future."""
        self._next_rail_event = 0

    def serve_queue(self, now: int) -> None:
        """Start the waiting jobs that this week's hours allow. The rails must be up to date."""
        if not self._waiting:
            return
        sleepers, overdue = self._queue(now)
        states = self._known.rail_state[overdue]
        done = self._serve_rails(now, overdue[states >= X2])
        done &= self._serve_sleepers(now, sleepers)
        done &= self._serve_rails(now, overdue[states == X1])
        self._waiting = not done

    def backlog(self, now: int) -> tuple[Floats, Ints]:
        """By section: what the waiting work would cost, and how many jobs it is."""
        layout, costs, size = (
            self._layout,
            self._railway.setup.spec.costs,
            len(self._layout.sections),
        )
        if not self._waiting:
            return np.zeros(size), np.zeros(size, np.int64)
        sleepers, overdue = self._queue(now)
        visits = np.bincount(
            layout.segments.section[layout.segments.tally(sleepers) > 0],
            minlength=size,
        )
        repairs = np.bincount(layout.section_of_elements(overdue), minlength=size)
        cost = layout.sleepers_by_section(sleepers) * costs.sleeper_immediate
        return cost + visits * costs.immediate_visit + repairs * costs.rail_repair, visits + repairs

    def _queue(self, now: int) -> tuple[Ints, Ints]:
        return np.flatnonzero(self._known.sleeper_order == ORDERED_NOW), np.flatnonzero(
            self._known.rail_due <= now,
        )

    def _admit(self, elements: Ints, times: Ints, now: int) -> Flags:
        """Which of the visits that fall due can go ahead on time."""
        going: Flags = self._known.rail_state[elements] == BROKEN
        self._crews.use(self._hours.broken_rail * int(going.sum()), safety=True)
        repairs = np.flatnonzero(~going)
        repairs = repairs[np.argsort(times[repairs], kind="stable")]
        started = self._crews.take_safety(np.full(len(repairs), float(self._hours.rail_repair)))
        going[repairs[:started]] = True
        held = repairs[started:]
        self._waiting |= bool(len(held))
        first_time = held[self._known.rail_due[elements[held]] == times[held]]
        self._railway.ledger.add(
            Item.safety_jobs_delayed,
            now,
            self._layout.section_of_elements(elements[first_time]),
        )
        return going

    def _serve_rails(self, now: int, elements: Ints) -> bool:
        if not len(elements):
            return True
        reliability = self._railway.ranking.reliability[self._layout.section_of_elements(elements)]
        elements = elements[np.lexsort((self._known.rail_due[elements], reliability))]
        started = self._crews.take_safety(np.full(len(elements), float(self._hours.rail_repair)))
        if started:
            self._railway.attend_rails(np.full(started, now, np.int64), elements[:started])
            self.rails_changed()
        return started == len(elements)

    def _serve_sleepers(self, now: int, sleepers: Ints) -> bool:
        segments = self._layout.segments
        counts = segments.tally(sleepers)
        jobs = np.flatnonzero(counts)
        jobs = jobs[
            np.argsort(self._railway.ranking.reliability[segments.section[jobs]], kind="stable")
        ]
        hours = (
            self._hours.immediate_visit
            + counts[jobs].astype(np.float64) * self._hours.sleeper_immediate
        )
        started = self._crews.take_safety(hours)
        going = np.zeros(len(counts), np.bool_)
        going[jobs[:started]] = True
        self._railway.replace_sleepers(now, sleepers[going.repeat(counts)], immediate=True)
        return started == len(jobs)
