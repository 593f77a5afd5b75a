"""The SimPy calendar of one replication. Its processes are the recurring jobs; the assets are arrays."""

import heapq
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace
from enum import IntEnum
from itertools import count, groupby, takewhile
from typing import NamedTuple

import numpy as np
import simpy

from permway.arrays import Ints
from permway.simulation.ground_work import GroundWork
from permway.simulation.ledger import Item, Ledger, Level, year_of
from permway.simulation.log import EventLog
from permway.simulation.planned_work import PlannedWork
from permway.simulation.railway import Railway
from permway.simulation.resources import Crews
from permway.simulation.safety_work import SafetyWork
from permway.simulation.setup import Setup
from permway.tonnage.ranking import rank
from permway.track.reports import SleeperReport
from permway.track.units import MONTH, WEEK, YEAR


class EventPriority(IntEnum):
    """The order of things that fall on the same second. Rail findings and repairs precede them all."""

    NEW_BUDGET = 0
    NEW_WEEK = 1
    SLEEPERS = 2
    GRINDING = 3
    GROUND = 4
    YEAR_END = 5


def run(setup: Setup, replication: int, log: EventLog | None = None) -> Ledger:
    """Simulate one replication of one policy."""
    return _Calendar(setup, replication, log).run()


class _Recurring(NamedTuple):
    """Whole seconds at each multiple of `period` after `origin`, each rounded afresh so that no error builds up."""

    period: float | None
    origin: int = 0

    @staticmethod
    def monthly(months: float | None, since: int = 0) -> "_Recurring":
        """It last happened `since` seconds before the start. If that leaves it overdue, it happens at once."""
        return (
            _Recurring(months * MONTH, -min(since, round(months * MONTH) - 1))
            if months
            else _Recurring(None)
        )

    def times(self) -> Iterator[int]:
        period = self.period
        return iter(()) if period is None else (self.origin + round(n * period) for n in count(1))

    def after(self, time: int) -> int | None:
        if self.period is None:
            return None
        n = int((time - self.origin) // self.period)
        return next(
            when
            for ahead in range(3)
            if (when := self.origin + round((n + ahead) * self.period)) > time
        )


class _Calendar:
    def __init__(self, setup: Setup, replication: int, log: EventLog | None) -> None:
        self._setup, self._keys = setup, setup.keys
        self._env = simpy.Environment()
        self._railway = Railway(setup, replication, log)
        self._crews = Crews(setup.limits)
        self._safety = SafetyWork(self._railway, self._crews)
        self._ground = GroundWork(self._railway)
        self._planned = PlannedWork(self._railway, self._crews, self._safety, self._ground)
        self._limited = self._crews.limited or setup.limits.yearly_budget is not None
        self._inspections = _Recurring.monthly(
            self._keys.inspection_months,
            setup.since.get("inspection", 0),
        )
        self._campaigns = _Recurring.monthly(
            self._keys.major_months,
            setup.since.get("campaign", 0),
        )

    def run(self) -> Ledger:
        setup, end = self._setup, self._setup.end
        self._answer_the_start()
        if setup.limits.yearly_budget is not None:
            self._every(
                (time + 1 for time in _Recurring(YEAR).times()),
                EventPriority.NEW_BUDGET,
                self._planned.serve,
            )
        if self._crews.limited:
            self._every(_Recurring(WEEK).times(), EventPriority.NEW_WEEK, self._new_week)
        if setup.spec.sleepers:
            either = heapq.merge(self._inspections.times(), self._campaigns.times())
            self._every(
                (time for time, _ in groupby(either)),
                EventPriority.SLEEPERS,
                self._visit_sleepers,
            )
        if setup.spec.rails and self._keys.grinding:
            grinding = _Recurring.monthly(
                self._keys.grinding.period_months,
                setup.since.get("grinding", 0),
            )
            self._every(grinding.times(), EventPriority.GRINDING, self._grind)
        if due := self._ground.times():
            self._every(due, EventPriority.GROUND, self._improve_ground)
        self._every([*range(YEAR, end, YEAR), end], EventPriority.YEAR_END, self._close_year)
        self._env.run()
        self._safety.advance_rails(end)
        self._railway.finish(end)
        return self._railway.ledger

    def _every(self, times: Iterable[int], turn: EventPriority, job: Callable[[int], None]) -> None:
        def process() -> Generator[simpy.Event, None, None]:
            for time in takewhile(lambda time: time <= self._setup.end, times):
                yield self._env.timeout(time * len(EventPriority) + turn - self._env.now)
                # Rails can be left to run on unless they share a limit, or a log, with the rest.
                if self._limited or self._railway.log:
                    self._safety.advance_rails(time)
                job(time)

        self._env.process(process())

    def _answer_the_start(self) -> None:
        """A starting survey and defect list are reports like any other, but cost nothing."""
        railway, sections = self._railway, np.array(sorted(self._setup.start.sleepers), np.int64)
        if self._setup.start.present:
            self._safety.take_up_open_work()
        if railway.rails:
            self._safety.answer_findings(railway.rails.listed_at_start)
        if (
            railway.sleepers
            and len(sections)
            and (self._inspections.period or self._campaigns.period)
        ):
            self._safety.answer_inspection(
                self._report(0, sections, railway.sleepers.failed_at_start),
            )

    def _report(self, now: int, sections: Ints, failed: Ints) -> SleeperReport:
        return SleeperReport(
            now,
            sections,
            failed,
            self._railway.tonnage_mgt(now)[sections],
            next_inspection=self._inspections.after(now),
            next_major=self._campaigns.after(now),
            campaign=now > 0 and self._campaigns.after(now - 1) == now,
        )

    def _new_week(self, now: int) -> None:
        self._crews.new_week()
        self._safety.serve_queue(now)
        self._planned.serve(now)

    def _visit_sleepers(self, now: int) -> None:
        """An inspection, a campaign, or both at once. A campaign begins with a survey of its own."""
        railway, everywhere = self._railway, self._railway.layout.every_section
        assert railway.sleepers is not None
        report = self._report(
            now,
            everywhere,
            railway.sleepers.inspect(now, self._keys.miss_chance),
        )
        if self._inspections.after(now - 1) == now:
            railway.charge_by_length(Item.inspection_km, now, everywhere)
        if not report.campaign:
            self._safety.answer_inspection(report)
            return
        railway.answer(report)
        self._planned.call_campaign()
        if self._limited and len(held := self._planned.campaigns_held_up(now)):
            # What cannot wait even for a campaign that is already due becomes safety work.
            failed = report.failed[np.isin(railway.layout.section_of_sleepers(report.failed), held)]
            self._safety.answer_inspection(
                replace(self._report(now, held, failed), next_major=now, campaign=False),
            )
        self._planned.serve(now)

    def _grind(self, now: int) -> None:
        self._planned.call_grinding()
        self._planned.serve(now)

    def _improve_ground(self, now: int) -> None:
        self._planned.call_ground(now)
        self._planned.serve(now)

    def _close_year(self, now: int) -> None:
        railway, known = self._railway, self._railway.known
        railway.record_tonnage(now)
        if self._keys.renewals and now % YEAR == 0:
            self._planned.call_renewals(self._keys.renewals.km_per_year)
        self._planned.serve(now)
        self._ground.accrue(now)
        levels = railway.ledger.levels[:, year_of(now)]
        safety_cost, levels[Level.safety_jobs_waiting] = self._safety.backlog(now)
        levels[Level.backlog_cost] = safety_cost + self._planned.backlog_cost()
        ranking = rank(
            self._setup.policy.curves,
            known.tonnage_mgt,
            known.failed_shares,
            known.substructure_chance,
        )
        levels[Level.reliability] = ranking.reliability
