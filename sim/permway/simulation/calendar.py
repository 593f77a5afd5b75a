"""The main loop of a simulation, which takes one random future of one policy through time.

Each recurring job, such as the inspection of sleepers, is one SimPy process. Sleepers and rails are
not processes: each kind of asset keeps them in arrays, and updates those when it has to.
"""

from collections.abc import Generator, Iterator, Sequence
from itertools import takewhile

import simpy

from permway.decision.schedule import Recurrence
from permway.simulation.asset import Backlog, EventPriority, Job
from permway.simulation.assets import asset_kinds
from permway.simulation.dispatcher import Dispatcher
from permway.simulation.ledger import Ledger, Level, year_of
from permway.simulation.log import EventLog
from permway.simulation.railway import Railway
from permway.simulation.renewals import Renewals
from permway.simulation.setup import Setup
from permway.tonnage.ranking import rank
from permway.track.units import WEEK, YEAR


def run(setup: Setup, replication: int, log: EventLog | None = None) -> Ledger:
    """Simulate one replication of one policy. Its number, with the seed, fixes the random draws."""
    return _Calendar(setup, replication, log).run()


class _Calendar:
    """Takes the assets' jobs in order of time. It knows no kind of asset by name."""

    def __init__(self, setup: Setup, replication: int, log: EventLog | None) -> None:
        self._setup = setup
        self._environment = simpy.Environment()
        self._railway = Railway(setup, replication, log)
        self._dispatcher = Dispatcher(self._railway)
        self._assets = [
            kind(self._railway, self._dispatcher)
            for kind in asset_kinds().values()
            if kind.is_in(setup)
        ]
        self._renewals = Renewals(self._railway, self._dispatcher, self._assets)
        queues = [queue for asset in self._assets for queue in asset.queues()]
        self._dispatcher.set_queues([*queues, self._renewals.queue()])

    def run(self) -> Ledger:
        end = self._setup.end
        self._railway.open_register()
        # A forecast may begin with safety work that is overdue already.
        is_forecast = self._setup.start.present is not None
        self._dispatcher.safety_may_wait = is_forecast and self._dispatcher.crews.limited
        for asset in self._assets:
            asset.start()
        jobs = sorted(self._jobs(), key=lambda job: job.priority)
        for slot, job in enumerate(jobs):
            self._environment.process(self._repeat(job, slot, len(jobs)))
        self._environment.run()
        self._catch_up(end)
        for asset in self._assets:
            asset.finish(end)
        # The queues refer back to the assets, whose arrays would otherwise outlast the run.
        self._dispatcher.set_queues([])
        return self._railway.ledger

    def _jobs(self) -> Iterator[Job]:
        end = self._setup.end
        if self._setup.limits.yearly_budget is not None:
            # A year includes its last instant, so the new budget comes a second later.
            year_starts = (time + 1 for time in Recurrence(YEAR).times())
            yield Job(year_starts, self._dispatcher.serve_planned_work, EventPriority.NEW_BUDGET)
        if self._dispatcher.crews.limited:
            yield Job(Recurrence(WEEK).times(), self._dispatcher.new_week, EventPriority.NEW_WEEK)
        for asset in self._assets:
            yield from asset.jobs()
        yield Job([*range(YEAR, end, YEAR), end], self._close_year, EventPriority.YEAR_END)

    def _repeat(self, job: Job, slot: int, slots: int) -> Generator[simpy.Event, None, None]:
        """Do a job at each of its times.

        SimPy's clock ticks *slots* times in each simulated second, once for each job. This job acts
        on tick number *slot*, so jobs that fall on the same second always run in the same order.
        """
        # An asset may lag behind the calendar, unless it shares a limit or a log with the others.
        must_keep_step = self._dispatcher.is_limited or self._railway.log is not None
        for time in takewhile(lambda time: time <= self._setup.end, job.times):
            yield self._environment.timeout(time * slots + slot - self._environment.now)
            if must_keep_step:
                self._catch_up(time)
            job.action(time)

    def _catch_up(self, now: int) -> None:
        for asset in self._assets:
            asset.catch_up(now)
        if self._railway.log:
            self._railway.log.flush(now)

    def _close_year(self, now: int) -> None:
        """Decide on renewals, and record how the track stands. The last year may be a part year."""
        self._railway.record_tonnage(now)
        if now % YEAR == 0:
            self._renewals.choose_for_year()
        self._dispatcher.serve_planned_work(now)
        backlogs = [asset.close_year(now) for asset in self._assets]
        self._record_levels(now, [*backlogs, self._renewals.backlog()])

    def _record_levels(self, now: int, backlogs: Sequence[Backlog]) -> None:
        known = self._railway.known
        waiting = Backlog(*map(sum, zip(*backlogs, strict=True)))
        planned_cost = waiting.planned_cost_per_km * known.layout.length_km + waiting.planned_cost
        ranking = rank(
            self._setup.policy.curves,
            known.tonnage_mgt,
            known.failed_shares,
            known.substructure_chance,
        )
        levels = self._railway.ledger.levels[:, year_of(now)]
        levels[Level.backlog_cost] = waiting.safety_cost + planned_cost
        levels[Level.safety_jobs_waiting] = waiting.safety_jobs
        levels[Level.reliability] = ranking.reliability
