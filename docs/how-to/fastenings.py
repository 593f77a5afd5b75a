"""Rail fastenings, which work loose, are counted at inspections, and are tightened again."""

from collections.abc import Iterator

import numpy as np

from permway.arrays import Ints
from permway.decision.schedule import Recurrence, WorkPriority
from permway.scenario.fields import Amount, Chance, Months, Positive
from permway.simulation.asset import Asset, Backlog, Job
from permway.simulation.dispatcher import Dispatcher, WorkQueue
from permway.simulation.items import Budget, Cause, Item, Metric
from permway.simulation.railway import Railway
from permway.track.units import YEAR
from permway.validation import Spec


class FasteningsSpec(Spec):
    """The keys of `[assets.fastenings]`."""

    per_km: Positive = 3_000
    mean_life_years: Positive
    tightening_per_km: Amount = 0


class FasteningsPolicySpec(Spec):
    """The keys of `[policies.NAME.assets.fastenings]`."""

    inspection_months: Months | None = None
    tighten_from: Chance = 0


class Fastenings(Asset):
    """The number of loose fastenings on each section. Each works loose at a constant rate."""

    name = "fastenings"
    settings = FasteningsSpec
    policy_settings = FasteningsPolicySpec
    items = (
        Item(
            "fastenings_loosened",
            asset="fastenings",
            metric=Metric("Fastenings that worked loose", "count"),
        ),
        Item(
            "tightened_km",
            asset="fastenings",
            price_key="assets.fastenings.tightening_per_km",
            budget=Budget.PLANNED,
            cause=Cause("fastenings", "Fastenings"),
            metric=Metric("Kilometres tightened", "amount"),
        ),
    )

    def __init__(self, railway: Railway, dispatcher: Dispatcher) -> None:
        super().__init__(railway, dispatcher)
        self.spec = FasteningsSpec(**railway.setup.asset_table(self.name))
        self.policy = FasteningsPolicySpec(**railway.setup.asset_policy_table(self.name))
        self.generators = railway.random_generators("fastenings")
        self.total = np.ceil(railway.layout.length_km * self.spec.per_km).astype(np.int64)
        self.loose = np.zeros_like(self.total)
        self.on_order = np.zeros(len(self.total), np.bool_)
        self.worn_until = 0

    def jobs(self) -> Iterator[Job]:
        yield Job(Recurrence.monthly(self.policy.inspection_months).times(), self.inspect)

    def queues(self) -> Iterator[WorkQueue]:
        yield WorkQueue(WorkPriority.OTHER_PLANNED, self.tighten)

    def wear(self, now: int) -> None:
        """Loosen the fastenings that have failed since this was last called."""
        years = (now - self.worn_until) / YEAR
        chance = 1 - np.exp(-years / self.spec.mean_life_years)
        sound = zip(self.generators, self.total - self.loose, strict=True)
        loosened = np.array([generator.binomial(count, chance) for generator, count in sound])
        self.railway.ledger.add(
            "fastenings_loosened",
            now,
            self.railway.layout.every_section,
            loosened,
        )
        self.loose += loosened
        self.worn_until = now

    def inspect(self, now: int) -> None:
        """Count the loose fastenings, and order work on the sections that have too many."""
        self.wear(now)
        has_too_many = self.loose / self.total >= self.policy.tighten_from
        self.on_order |= has_too_many & self.dispatcher.is_affordable(self.spec.tightening_per_km)
        self.dispatcher.serve_planned_work(now)

    def tighten(self, now: int) -> None:
        """Tighten as many of the sections on order as the budget allows."""
        if not self.on_order.any():
            return
        self.wear(now)
        cost_per_km = self.spec.tightening_per_km
        sections = self.dispatcher.start_sections(now, self.on_order, cost_per_km, hours_per_km=0)
        self.railway.charge_by_length("tightened_km", now, sections)
        self.loose[sections] = 0

    def renew(self, now: int, sections: Ints) -> None:
        self.wear(now)
        self.loose[sections] = 0
        self.on_order[sections] = False

    def close_year(self, now: int) -> Backlog:
        self.wear(now)
        return Backlog(planned_cost_per_km=self.on_order * self.spec.tightening_per_km)


ASSET = Fastenings
