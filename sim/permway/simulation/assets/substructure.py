"""The substructure (the ballast and soil under the sleepers) in a simulation.

No failures are drawn for it. Each section has a chance of failure from `permway substructure`,
which stays fixed until a *work*, such as drainage, lowers it.
"""

from collections.abc import Iterator

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.decision.schedule import WorkPriority
from permway.simulation.asset import Asset, Backlog, EventPriority, Job
from permway.simulation.dispatcher import Dispatcher, WorkQueue
from permway.simulation.railway import Railway
from permway.simulation.setup import Setup
from permway.substructure.condition import RESTRICTION
from permway.track.layout import Substructure
from permway.track.reports import TonnageReport
from permway.track.units import NEVER, YEAR


class SubstructureAsset(Asset):
    """The ballast and subgrade of every section that has been studied.

    Nothing is learned of them during a run, so every work is ordered at the start.
    """

    name = "substructure"

    def __init__(self, railway: Railway, dispatcher: Dispatcher) -> None:
        super().__init__(railway, dispatcher)
        self._known = railway.known
        self._layout = railway.layout
        sections = len(self._layout.sections)
        self._due: Ints = np.full(sections, NEVER, np.int64)
        self._cost_per_km: Floats = np.zeros(sections)
        self._waiting: Flags = np.zeros(sections, np.bool_)
        self._last_called = -1  # when works last fell due, or -1 if none has yet
        self._charged_until = 0

    @classmethod
    def is_in(cls, setup: Setup) -> bool:
        return bool(setup.layout.substructures)

    def start(self) -> None:
        """Note the date and the price of each work that is on order."""
        for section, job in self._known.substructure_ordered.items():
            work = self._known.substructure[section].work(job.work) if job.due is not None else None
            if work and job.due is not None:
                self._due[section] = max(job.due, 0)
                self._cost_per_km[section] = work.cost_per_km

    def jobs(self) -> Iterator[Job]:
        due_dates = np.unique(self._due[self._due != NEVER]).tolist()
        yield Job(due_dates, self._call_for_works, EventPriority.SUBSTRUCTURE)

    def queues(self) -> Iterator[WorkQueue]:
        yield WorkQueue(WorkPriority.SUBSTRUCTURE, self._serve_works)

    def close_year(self, now: int) -> Backlog:
        self._charge_for_condition(now)
        is_undone = self._due <= self._last_called
        return Backlog(planned_cost_per_km=is_undone * self._cost_per_km)

    def _call_for_works(self, now: int) -> None:
        self._last_called = now
        self._waiting = (self._due <= now) & self.dispatcher.is_affordable(self._cost_per_km)
        self.dispatcher.serve_planned_work(now)

    def _serve_works(self, now: int) -> None:
        if not self._waiting.any():
            return
        hours_per_km = self.railway.setup.spec.hours.substructure_per_km
        sections = self.dispatcher.start_sections(
            now,
            self._waiting,
            self._cost_per_km,
            hours_per_km,
        )
        if len(sections):
            self._improve(now, sections)

    def _improve(self, now: int, sections: Ints) -> None:
        """Do the work on order for each section, and decide on its new chance of failure."""
        railway = self.railway
        self._charge_for_condition(now)
        costs = self._cost_per_km * self._layout.length_km
        railway.charge_by_length("substructure_km", now, sections)
        railway.ledger.add("substructure_works", now, sections, costs[sections])
        self._due[sections] = NEVER
        for section in sections.tolist():
            job = self._known.substructure_ordered.pop(section)
            work = self._known.substructure[section].work(job.work)
            assert work is not None
            self._known.set_substructure(section, Substructure(work.failure_probability))
            if railway.log:
                railway.log.add_work(now, section, "improve-substructure", work=work.name)
        railway.answer(TonnageReport(now, sections, railway.tonnage_mgt(now)[sections]))

    def _charge_for_condition(self, now: int) -> None:
        """Post the km-years of failing track, and of slowed track, since the last call.

        Failing km-years are a section's length times the years, times its chance of failure. Both
        are dated at the middle of the period, for discounting.
        """
        if now == self._charged_until:
            return
        ledger = self.railway.ledger
        km_years = self._layout.length_km * (now - self._charged_until) / YEAR
        middle = (now + self._charged_until + 1) // 2
        failing = km_years * self._known.substructure_chance
        ledger.add("failing_km_years", middle, self._layout.every_section, failing)
        slowed = self._slowed_sections()
        ledger.add("restricted_km_years", middle, slowed, km_years[slowed])
        self._charged_until = now

    def _slowed_sections(self) -> Ints:
        rule = self.railway.setup.policy.substructure
        slowed = [
            section
            for section, job in self._known.substructure_ordered.items()
            if job.level == RESTRICTION and rule.slows(self._layout.sections[section].speed_kmh)
        ]
        return np.array(slowed, np.int64)


ASSET = SubstructureAsset
