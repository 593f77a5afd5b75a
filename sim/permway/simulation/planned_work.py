"""Campaigns, grinding, substructure works and renewals, which wait for crews and for money.

They are served in that order, and within each the worst-ranked section is first.
"""

import math

import numpy as np

from permway.arrays import Flags, Floats, Ints
from permway.simulation.ground_work import GroundWork
from permway.simulation.ledger import Item
from permway.simulation.railway import Railway
from permway.simulation.resources import Crews, can_pay, can_start, money_for_planned_work
from permway.simulation.safety_work import SafetyWork
from permway.track.known import ORDERED_LATER


class PlannedWork:
    def __init__(
        self,
        railway: Railway,
        crews: Crews,
        safety: SafetyWork,
        substructure: GroundWork,
    ) -> None:
        self._railway, self._crews, self._safety, self._ground = (
            railway,
            crews,
            safety,
            substructure,
        )
        self._layout, self._limits = railway.layout, railway.setup.limits
        self._costs, self._hours = railway.setup.spec.costs, railway.setup.spec.hours
        self._waiting = np.zeros((4, len(self._layout.sections)), np.bool_)
        self._campaign, self._unstarted, self._grinding, self._renewal = self._waiting
        self._improvement: Flags = np.zeros(len(self._layout.sections), np.bool_)
        self._saved_km, self._ground_called = 0.0, -1

    def call_campaign(self) -> None:
        """A campaign still waiting from last time becomes part of this one."""
        self._campaign[:] = self._unstarted[:] = True

    def call_grinding(self) -> None:
        self._grinding[:] = True

    def call_ground(self, now: int) -> None:
        """A work that no year's budget could pay for is left, so that it does not hold up the rest."""
        self._ground_called = now
        self._improvement = self._ground.waiting(now) & self._affordable(self._ground.cost_per_km)

    def call_renewals(self, km_per_year: float) -> None:
        """Pick this year's renewals. Capacity is saved from year to year only for a section too long to fit."""
        length_km, affordable = self._layout.length_km, self._affordable(self._costs.renewal_per_km)
        queue = self._worst_first(
            self._railway.known.renewal_ordered & affordable,
            for_renewal=True,
        )
        unused_km = self._saved_km + float(length_km[self._renewal].sum())
        allowed_km = km_per_year + (min(unused_km, length_km[queue[0]]) if len(queue) else 0.0)
        chosen = queue[: can_pay(length_km[queue], allowed_km)]
        self._saved_km = (
            allowed_km - float(length_km[chosen].sum()) if len(chosen) < len(queue) else 0.0
        )
        self._renewal[:] = False
        self._renewal[chosen] = True

    def campaigns_held_up(self, now: int) -> Ints:
        """The sections whose campaign cannot be finished at once."""
        queue = self._worst_first(self._campaign)
        return np.sort(queue[self._finishable(now, queue, self._deferred()) :])

    def serve(self, now: int) -> None:
        """Do what the crews and the money allow."""
        if not (self._waiting.any() or self._improvement.any()):
            return
        if self._campaign.any():
            self._serve_campaigns(now)
        if self._grinding.any():
            self._safety.advance_rails(now)
            self._railway.grind(
                now,
                self._take(
                    now,
                    self._grinding,
                    self._costs.grinding_per_km,
                    self._hours.grinding_per_km,
                ),
            )
            self._safety.rails_changed()
        if self._improvement.any():
            self._ground.improve(
                now,
                self._take(
                    now,
                    self._improvement,
                    self._ground.cost_per_km,
                    self._hours.substructure_per_km,
                ),
            )
        if self._renewal.any():
            self._safety.advance_rails(now)
            done = self._take(
                now,
                self._renewal,
                self._costs.renewal_per_km,
                self._hours.renewal_per_km,
                for_renewal=True,
            )
            self._railway.renew(now, done)
            self._waiting[:, done] = False
            self._safety.rails_changed()

    def backlog_cost(self) -> Floats:
        """By section: what the waiting work would cost."""
        costs = self._costs
        per_km = self._unstarted * costs.major_per_km + self._grinding * costs.grinding_per_km
        per_km = per_km + self._ground.waiting(self._ground_called) * self._ground.cost_per_km
        cost: Floats = (
            per_km + self._railway.known.renewal_ordered * costs.renewal_per_km
        ) * self._layout.length_km
        if self._campaign.any():
            cost += (
                self._campaign
                * self._layout.sleepers_by_section(self._deferred())
                * costs.sleeper_major
            )
        return cost

    def _serve_campaigns(self, now: int) -> None:
        layout, costs, hours = self._layout, self._costs, self._hours
        queue, deferred = self._worst_first(self._campaign), self._deferred()
        finished = self._finishable(now, queue, deferred)
        chosen = np.zeros(len(layout.sections), np.bool_)
        chosen[queue[:finished]] = True
        if finished:
            self._campaign_work(
                now,
                queue[:finished],
                deferred[np.repeat(chosen, layout.sleepers_by_section(deferred))],
            )
        self._campaign[chosen] = False
        if finished == len(queue):
            return
        # The next section gets as far as it can. Setting up counts as part of its first sleeper.
        section = queue[finished : finished + 1]
        here = deferred[layout.section_of_sleepers(deferred) == section[0]]
        first = np.arange(max(len(here), 1)) == 0
        setting_up_km = first * layout.length_km[section] * self._unstarted[section]
        steps = self._allowed(
            now,
            setting_up_km * costs.major_per_km + bool(len(here)) * costs.sleeper_major,
            setting_up_km * hours.major_per_km + bool(len(here)) * hours.sleeper_major,
        )
        if steps:
            self._campaign_work(now, section, here[:steps])
            self._campaign[section] = steps < len(here)

    def _campaign_work(self, now: int, sections: Ints, sleepers: Ints) -> None:
        starting = np.sort(sections[self._unstarted[sections]])
        self._unstarted[starting] = False
        self._railway.charge_by_length(Item.major_km, now, starting)
        self._railway.replace_sleepers(now, sleepers, immediate=False)
        setting_up = float(self._layout.length_km[starting].sum()) * self._hours.major_per_km
        self._crews.use(setting_up + len(sleepers) * self._hours.sleeper_major, safety=False)

    def _finishable(self, now: int, queue: Ints, deferred: Ints) -> int:
        """How many of the campaigns in `queue` there are hours and money to finish."""
        counts = self._layout.sleepers_by_section(deferred)[queue]
        km = self._layout.length_km[queue] * self._unstarted[queue]
        money = km * self._costs.major_per_km + counts * self._costs.sleeper_major
        hours = km * self._hours.major_per_km + counts * self._hours.sleeper_major
        return min(
            can_pay(money, self._money(now)),
            can_pay(hours, max(self._crews.planned_hours, 0.0)),
        )

    def _take(
        self,
        now: int,
        waiting: Flags,
        cost_per_km: Floats | float,
        hours_per_km: float,
        *,
        for_renewal: bool = False,
    ) -> Ints:
        """Take from `waiting` the whole sections that can go ahead."""
        queue = self._worst_first(waiting, for_renewal=for_renewal)
        km = self._layout.length_km[queue]
        going = self._allowed(now, (self._layout.length_km * cost_per_km)[queue], km * hours_per_km)
        self._crews.use(float(km[:going].sum()) * hours_per_km, safety=False)
        waiting[queue[:going]] = False
        return np.sort(queue[:going])

    def _affordable(self, cost_per_km: Floats | float) -> Flags:
        budget = self._limits.yearly_budget
        return self._layout.length_km * cost_per_km <= (math.inf if budget is None else budget)

    def _allowed(self, now: int, costs: Floats, hours: Floats) -> int:
        return min(can_pay(costs, self._money(now)), can_start(hours, self._crews.planned_hours))

    def _money(self, now: int) -> float:
        return money_for_planned_work(self._limits, self._railway.ledger, now)

    def _deferred(self) -> Ints:
        return np.flatnonzero(self._railway.known.sleeper_order == ORDERED_LATER)

    def _worst_first(self, wanted: Flags, *, for_renewal: bool = False) -> Ints:
        order = self._railway.ranking.worst_first(for_renewal=for_renewal)
        return order[wanted[order]]
