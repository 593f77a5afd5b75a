"""Sleepers in a simulation: their inspections, and the replacements that cannot wait."""

import heapq
from collections.abc import Iterator
from functools import partial
from itertools import groupby

import numpy as np

from permway.arrays import Ints
from permway.decision.schedule import WorkPriority, escalated, most_urgent_first
from permway.simulation.asset import Asset, Backlog, EventPriority, Job
from permway.simulation.assets.sleeper_campaigns import Campaigns
from permway.simulation.assets.sleeper_truth import SleeperTruth
from permway.simulation.dispatcher import Dispatcher, WorkQueue
from permway.simulation.railway import Railway
from permway.simulation.setup import Setup
from permway.track.known import ORDERED_NOW
from permway.track.reports import SleeperReport


class SleeperAsset(Asset):
    """Every sleeper.

    No list of waiting immediate work is kept. It is the sleepers that are ORDERED_NOW, and a crew
    makes one visit to each segment (a fixed stretch of sleepers) that has any.
    """

    name = "sleepers"

    def __init__(self, railway: Railway, dispatcher: Dispatcher) -> None:
        super().__init__(railway, dispatcher)
        setup = railway.setup
        schedule = setup.policy.schedule
        self._known = railway.known
        self._layout = railway.layout
        self._truth = SleeperTruth(setup, railway.replication, railway.ledger)
        self._known.laid[:] = self._truth.laid
        self._inspection_dates = schedule.inspections(setup.last_done("inspection")).catching_up()
        self._campaign_dates = schedule.campaigns(setup.last_done("campaign")).catching_up()
        replace_in_campaign = partial(_replace, railway, self._truth, "sleepers_major")
        self._campaigns = Campaigns(railway, dispatcher, replace_in_campaign)

    @classmethod
    def is_in(cls, setup: Setup) -> bool:
        return setup.spec.sleepers is not None

    def start(self) -> None:
        """Begin on any open orders, and answer any starting survey as an inspection at no cost."""
        start = self.railway.setup.start
        if start.present and self.dispatcher.crews.limited:
            self._serve_immediate_work(0)
        elif start.present:
            self._replace_at_once(0, self._ordered_now())
        is_ever_visited = self._inspection_dates.period or self._campaign_dates.period
        if start.sleepers and is_ever_visited:
            surveyed = np.array(sorted(start.sleepers), np.int64)
            self._answer_inspection(self._report(0, surveyed, self._truth.failed_at_start))

    def jobs(self) -> Iterator[Job]:
        # `groupby` makes one visit of an inspection and a campaign that fall on the same second.
        either = heapq.merge(self._inspection_dates.times(), self._campaign_dates.times())
        yield Job((time for time, _ in groupby(either)), self._visit, EventPriority.SLEEPERS)

    def queues(self) -> Iterator[WorkQueue]:
        yield WorkQueue(WorkPriority.IMMEDIATE_SLEEPERS, self._serve_immediate_work)
        yield WorkQueue(WorkPriority.CAMPAIGN, self._campaigns.serve)

    def renew(self, now: int, sections: Ints) -> None:
        for section in sections.tolist():
            span = self._layout.sleepers_of(section)
            self._truth.replace(np.arange(span.start, span.stop, dtype=np.int64), now, new=True)
        self._campaigns.cancel(sections)

    def close_year(self, now: int) -> Backlog:
        backlog = self._campaigns.backlog()
        if not self.dispatcher.safety_may_wait:
            return backlog
        costs = self.railway.setup.spec.costs
        sleepers = self._ordered_now()
        visits = np.bincount(self._visits_for(sleepers), minlength=len(self._layout.sections))
        sleepers_cost = self._layout.count_sleepers_by_section(sleepers) * costs.sleeper_immediate
        cost = sleepers_cost + visits * costs.immediate_visit
        return backlog._replace(safety_jobs=visits, safety_cost=cost)

    def finish(self, end: int) -> None:
        self._truth.advance(end, self._layout.every_section)

    def _visit(self, now: int) -> None:
        """Make an inspection, run a campaign, or both. A campaign begins with its own survey."""
        every_section = self._layout.every_section
        failed = self._truth.inspect(now, self.railway.setup.policy_spec.miss_chance)
        report = self._report(now, every_section, failed)
        if self._inspection_dates.falls_on(now):
            self.railway.charge_by_length("inspection_km", now, every_section)
        if report.campaign:
            self._begin_campaign(report)
        else:
            self._answer_inspection(report)

    def _report(self, now: int, sections: Ints, failed: Ints) -> SleeperReport:
        return SleeperReport(
            now,
            sections,
            failed,
            self.railway.tonnage_mgt(now)[sections],
            next_inspection=self._inspection_dates.after(now),
            next_major=self._campaign_dates.after(now),
            campaign=now > 0 and self._campaign_dates.falls_on(now),
        )

    def _begin_campaign(self, survey: SleeperReport) -> None:
        """Order the sleepers that a campaign's survey finds, and start to replace them.

        Where crews or money hold the campaign up, the survey is answered again as an ordinary
        inspection, so that the sleepers that cannot wait are replaced at once.
        """
        self.railway.answer(survey)
        self._campaigns.call()
        if self.dispatcher.is_limited:
            held_up = self._campaigns.held_up(survey.time)
            if len(held_up):
                self._answer_inspection(escalated(survey, held_up, self._layout))
        self.dispatcher.serve_planned_work(survey.time)

    def _answer_inspection(self, report: SleeperReport) -> None:
        """Decide on an inspection, and do as much of the immediate work as the crews can."""
        ledger = self.railway.ledger
        now = report.time
        decision = self.railway.answer(report)
        choice = decision.choice
        if choice and choice.horizon_years:
            sections = choice.segments.section
            ledger.add("segment_decisions", now, sections)
            ledger.add("decisions_out_of_reach", now, sections[choice.out_of_reach])
            ledger.add("decisions_unproven", now, sections[choice.unproven])
        ordered = decision.work.sleepers_now
        if not self.dispatcher.crews.limited:
            self._replace_at_once(now, ordered)
            return
        self.dispatcher.serve_safety_work(now)
        still_waiting = ordered[self._known.sleeper_order[ordered] == ORDERED_NOW]
        ledger.add("safety_jobs_delayed", now, self._visits_for(still_waiting))

    def _serve_immediate_work(self, now: int) -> None:
        """Visit as many of the segments with immediate work as the crews have hours for."""
        segments = self._layout.segments
        hours = self.railway.setup.spec.hours
        sleepers = self._ordered_now()
        counts = segments.count_sleepers(sleepers)
        jobs = np.flatnonzero(counts)
        jobs = jobs[most_urgent_first(self.railway.ranking.reliability[segments.section[jobs]])]
        sleeper_hours = counts[jobs].astype(np.float64) * hours.sleeper_immediate
        started = self.dispatcher.start_safety_jobs(hours.immediate_visit + sleeper_hours)
        is_visited = np.zeros(len(counts), np.bool_)
        is_visited[jobs[:started]] = True
        self._replace_at_once(now, sleepers[is_visited.repeat(counts)])

    def _ordered_now(self) -> Ints:
        return np.flatnonzero(self._known.sleeper_order == ORDERED_NOW)

    def _visits_for(self, sleepers: Ints) -> Ints:
        """Return the section of each segment that holds any of these ascending sleepers."""
        segments = self._layout.segments
        return segments.section[segments.count_sleepers(sleepers) > 0]

    def _replace_at_once(self, now: int, sleepers: Ints) -> None:
        if len(sleepers):
            _replace(self.railway, self._truth, "sleepers_immediate", now, sleepers)
            self.railway.ledger.add("immediate_visits", now, self._visits_for(sleepers))


def _replace(railway: Railway, truth: SleeperTruth, item: str, now: int, sleepers: Ints) -> None:
    """Replace the ascending *sleepers*, and post them to an item of the ledger."""
    if not len(sleepers):
        return
    model = railway.setup.policy.sleeper_model
    assert model is not None
    with_new = model.replacement == "new"
    truth.replace(sleepers, now, new=with_new)
    railway.known.sleepers_replaced(sleepers, now, new=with_new)
    counts = railway.layout.count_sleepers_by_section(sleepers)
    railway.ledger.add(item, now, railway.layout.every_section, counts)
    if railway.log:
        railway.log.add_sleeper_work(now, sleepers, model.replacement)


ASSET = SleeperAsset
