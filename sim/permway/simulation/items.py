"""The one table of what a simulation counts.

Each row says what an item costs, whether a budget pays for it, which cause it is reported under,
and whether policies are compared on it. Every cost is an item's quantity times its price.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Literal, NamedTuple

import numpy as np

from permway.arrays import Floats, Ints
from permway.scenario.spec import ScenarioSpec

WHOLE_TRACK = "whole track"  # the asset of an item that belongs to no one kind


class Budget(Enum):
    """How a yearly budget treats an item's cost."""

    UNAVOIDABLE = auto()  # paid from the budget, but never held back for want of money
    PLANNED = auto()  # paid from the budget, and waits when the money has run out
    OUTSIDE = auto()  # a consequence of failure, which no budget pays for


class Cause(NamedTuple):
    """A heading under which costs are reported. `name` is its key in results."""

    name: str
    label: str


class Metric(NamedTuple):
    """How a total is shown when policies are compared.

    Attributes:
        kind: What it is measured in. A `count` is of separate events, so its confidence interval
            allows for having seen few or none.
        place: Where it comes in results. By default it follows the others.
    """

    label: str
    kind: Literal["money", "count", "amount"]
    place: int = 1_000


@dataclass(frozen=True)
class Item:
    """One thing that the ledger counts.

    Attributes:
        name: Its key in the ledger and in results.
        asset: The kind of asset that it depends on.
        price_key: The dotted key of the scenario that holds its price. With none, it is free
            unless it `is_money`.
        cause: The heading under which its cost is reported.
        metric: How its total is shown, or None if policies are not compared on it.
        is_money: Whether its quantity is itself a sum of money, because it has no one price.
    """

    name: str
    asset: str
    price_key: str | None = None
    budget: Budget = Budget.OUTSIDE
    cause: Cause | None = None
    metric: Metric | None = None
    is_money: bool = False

    def price_in(self, spec: ScenarioSpec) -> float:
        """Return what one of these costs in a scenario."""
        if self.price_key is None:
            return 1.0 if self.is_money else 0.0
        value: Any = spec
        for key in self.price_key.split("."):
            value = value[key] if isinstance(value, dict) else getattr(value, key)
        return float(value)


INSPECTION = Cause("inspection", "Inspection")
IMMEDIATE_WORK = Cause("immediate_work", "Immediate sleeper work")
MAJOR_CAMPAIGNS = Cause("major_campaigns", "Major campaigns")
RAIL_MONITORING = Cause("rail_monitoring", "Rail monitoring")
RAIL_REPAIRS = Cause("rail_repairs", "Rail repairs and grinding")
BROKEN_RAILS = Cause("broken_rails", "Breaks and closures")
CLUSTERS = Cause("clusters", "Sleeper clusters")
RENEWALS = Cause("renewals", "Renewals")
SUBSTRUCTURE = Cause("substructure", "Substructure")
_CAUSES_IN_REPORT_ORDER = (
    INSPECTION,
    IMMEDIATE_WORK,
    MAJOR_CAMPAIGNS,
    RAIL_MONITORING,
    RAIL_REPAIRS,
    BROKEN_RAILS,
    CLUSTERS,
    RENEWALS,
    SUBSTRUCTURE,
)

_BUILT_IN_ITEMS = (
    Item(
        "inspection_km",
        asset="sleepers",
        price_key="costs.inspection_per_km",
        budget=Budget.UNAVOIDABLE,
        cause=INSPECTION,
    ),
    Item(
        "sleepers_immediate",
        asset="sleepers",
        price_key="costs.sleeper_immediate",
        budget=Budget.UNAVOIDABLE,
        cause=IMMEDIATE_WORK,
        metric=Metric("Sleepers replaced at once", "count", place=1),
    ),
    Item(
        "immediate_visits",
        asset="sleepers",
        price_key="costs.immediate_visit",
        budget=Budget.UNAVOIDABLE,
        cause=IMMEDIATE_WORK,
        metric=Metric("Visits for immediate work", "count", place=10),
    ),
    Item(
        "monitoring",
        asset="rails",
        is_money=True,
        budget=Budget.UNAVOIDABLE,
        cause=RAIL_MONITORING,
    ),
    Item(
        "rail_repairs",
        asset="rails",
        price_key="costs.rail_repair",
        budget=Budget.UNAVOIDABLE,
        cause=RAIL_REPAIRS,
        metric=Metric("Rail defects mended in time", "count", place=6),
    ),
    Item(
        "false_alarms",
        asset="rails",
        price_key="costs.false_alarm",
        budget=Budget.UNAVOIDABLE,
        cause=RAIL_MONITORING,
        metric=Metric("False alarms", "count", place=7),
    ),
    Item(
        "broken_rails",
        asset="rails",
        price_key="costs.broken_rail",
        budget=Budget.UNAVOIDABLE,
        cause=BROKEN_RAILS,
        metric=Metric("Broken rails", "count", place=5),
    ),
    Item(
        "major_km",
        asset="sleepers",
        price_key="costs.major_per_km",
        budget=Budget.PLANNED,
        cause=MAJOR_CAMPAIGNS,
    ),
    Item(
        "sleepers_major",
        asset="sleepers",
        price_key="costs.sleeper_major",
        budget=Budget.PLANNED,
        cause=MAJOR_CAMPAIGNS,
        metric=Metric("Sleepers replaced in campaigns", "count", place=2),
    ),
    Item(
        "grinding_km",
        asset="rails",
        price_key="costs.grinding_per_km",
        budget=Budget.PLANNED,
        cause=RAIL_REPAIRS,
    ),
    Item(
        "renewed_km",
        asset=WHOLE_TRACK,
        price_key="costs.renewal_per_km",
        budget=Budget.PLANNED,
        cause=RENEWALS,
        metric=Metric("Kilometres renewed", "amount", place=17),
    ),
    Item(
        "substructure_works",
        asset="substructure",
        is_money=True,
        budget=Budget.PLANNED,
        cause=SUBSTRUCTURE,
    ),
    Item(
        "clusters_2",
        asset="sleepers",
        price_key="costs.cluster_2",
        cause=CLUSTERS,
        metric=Metric("Clusters of two failed sleepers", "count", place=3),
    ),
    Item(
        "clusters_3",
        asset="sleepers",
        price_key="costs.cluster_3",
        cause=CLUSTERS,
        metric=Metric("Clusters of three failed sleepers", "count", place=4),
    ),
    Item(
        "closure_hours",
        asset="rails",
        price_key="costs.closure_per_hour",
        cause=BROKEN_RAILS,
        metric=Metric("Hours of closure", "amount", place=14),
    ),
    Item(
        "expected_derailments",
        asset="rails",
        price_key="costs.derailment",
        cause=BROKEN_RAILS,
        metric=Metric("Expected derailments", "amount", place=16),
    ),
    Item(
        "break_exposure_hours",
        asset="rails",
        metric=Metric("Hours that breaks lay unseen", "amount", place=15),
    ),
    Item(
        "sleeper_failures",
        asset="sleepers",
        metric=Metric("Sleeper failures", "count", place=9),
    ),
    Item(
        "segment_decisions",
        asset="sleepers",
        metric=Metric("Segment decisions", "amount", place=11),
    ),
    Item(
        "decisions_out_of_reach",
        asset="sleepers",
        metric=Metric("Decisions with the targets out of reach", "count", place=12),
    ),
    Item(
        "decisions_unproven",
        asset="sleepers",
        metric=Metric("Decisions not proven optimal", "count", place=13),
    ),
    Item(
        "safety_jobs_delayed",
        asset=WHOLE_TRACK,
        metric=Metric("Safety jobs that waited for a crew", "count", place=21),
    ),
    Item(
        "substructure_km",
        asset="substructure",
        metric=Metric("Kilometres raised, treated or drained", "amount", place=18),
    ),
    Item(
        "failing_km_years",
        asset="substructure",
        price_key="costs.substructure_per_km_year",
        cause=SUBSTRUCTURE,
        metric=Metric("Km-years of failing substructure", "amount", place=19),
    ),
    Item(
        "restricted_km_years",
        asset="substructure",
        price_key="costs.restriction_per_km_year",
        cause=SUBSTRUCTURE,
        metric=Metric("Km-years slowed for the substructure", "amount", place=20),
    ),
)


class ItemTable:
    """The items of one scenario, in the order of the ledger's rows.

    The built-in items come first, so compiled kernels can rely on their rows.

    Attributes:
        causes: The headings under which costs are reported, in order.
        unavoidable: The rows of the items whose budget is UNAVOIDABLE.
        planned: The rows of those whose budget is PLANNED.
        budgeted: The rows of both.
    """

    def __init__(self, added: Iterable[Item] = ()) -> None:
        self._items = (*_BUILT_IN_ITEMS, *added)
        self._rows = {item.name: row for row, item in enumerate(self._items)}
        if len(self._rows) < len(self._items):
            raise ValueError("two ledger items have the same name")
        causes = [*_CAUSES_IN_REPORT_ORDER, *(item.cause for item in self if item.cause)]
        self.causes = tuple(dict.fromkeys(causes))
        self.unavoidable = self._rows_where(item.budget is Budget.UNAVOIDABLE for item in self)
        self.planned = self._rows_where(item.budget is Budget.PLANNED for item in self)
        self.budgeted = self._rows_where(item.budget is not Budget.OUTSIDE for item in self)

    def __iter__(self) -> Iterator[Item]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __contains__(self, name: str) -> bool:
        return name in self._rows

    def __getitem__(self, name: str) -> Item:
        return self._items[self._rows[name]]

    def row(self, name: str) -> int:
        return self._rows[name]

    def rows_of(self, cause: Cause) -> Ints:
        return self._rows_where(item.cause == cause for item in self)

    def prices(self, spec: ScenarioSpec) -> Floats:
        """Return the price of each item in a scenario."""
        return np.array([item.price_in(spec) for item in self], np.float64)

    @staticmethod
    def _rows_where(chosen: Iterable[bool]) -> Ints:
        return np.flatnonzero(list(chosen))


BUILT_IN = ItemTable()
