"""The record of a run: what happened and what it cost, by year, section and cause."""

import copy
import math
from enum import IntEnum

import numpy as np

from permway.arrays import Floats, Ints
from permway.compiled import helper, kernel
from permway.scenario.policy_spec import Costs
from permway.track.units import YEAR


class Item(IntEnum):
    """What is counted. Every cost is one of these times its price."""

    inspection_km = 0
    sleepers_immediate = 1
    immediate_visits = 2
    monitoring = 3  # held as money, since each monitor has its own price
    rail_repairs = 4
    false_alarms = 5
    broken_rails = 6
    major_km = 7
    sleepers_major = 8
    grinding_km = 9
    renewed_km = 10
    substructure_works = 11  # likewise
    clusters_2 = 12
    clusters_3 = 13
    closure_hours = 14
    expected_derailments = 15
    break_exposure_hours = 16
    sleeper_failures = 17
    segment_decisions = 18
    decisions_out_of_reach = 19
    decisions_unproven = 20
    safety_jobs_delayed = 21
    substructure_km = 22
    failing_km_years = 23
    restricted_km_years = 24


class Level(IntEnum):
    """What stands at the end of each year."""

    backlog_cost = 0
    safety_jobs_waiting = 1
    reliability = 2


# The budget pays for work. Clusters, closures and derailments are consequences, and fall outside it.
UNAVOIDABLE = slice(Item.inspection_km, Item.major_km)
PLANNED = slice(Item.major_km, Item.clusters_2)
BUDGETED = slice(UNAVOIDABLE.start, PLANNED.stop)


def prices(costs: Costs) -> Floats:
    """The price of each Item."""
    priced = {
        Item.inspection_km: costs.inspection_per_km,
        Item.sleepers_immediate: costs.sleeper_immediate,
        Item.immediate_visits: costs.immediate_visit,
        Item.major_km: costs.major_per_km,
        Item.sleepers_major: costs.sleeper_major,
        Item.monitoring: 1.0,
        Item.rail_repairs: costs.rail_repair,
        Item.false_alarms: costs.false_alarm,
        Item.broken_rails: costs.broken_rail,
        Item.grinding_km: costs.grinding_per_km,
        Item.renewed_km: costs.renewal_per_km,
        Item.substructure_works: 1.0,
        Item.failing_km_years: costs.substructure_per_km_year,
        Item.restricted_km_years: costs.restriction_per_km_year,
        Item.clusters_2: costs.cluster_2,
        Item.clusters_3: costs.cluster_3,
        Item.closure_hours: costs.closure_per_hour,
        Item.expected_derailments: costs.derailment,
    }
    return np.array([priced.get(item, 0.0) for item in Item], np.float64)


@helper
def year_of(time: float) -> int:
    """Years count from 0, and each includes its last instant."""
    return max(math.ceil(time / YEAR) - 1, 0)


@helper
def post(book: Floats, decay: float, item: int, time: float, section: int, amount: float) -> None:
    year = year_of(time)
    book[0, item, year, section] += amount
    book[1, item, year, section] += amount * math.exp(-decay * time)


@kernel
def _post_each(
    book: Floats,
    decay: float,
    item: int,
    time: int,
    sections: Ints,
    amounts: Floats,
) -> None:
    for i in range(len(sections)):
        post(book, decay, item, float(time), sections[i], amounts[i])


class Ledger:
    """`book[0]` holds quantities by Item, year and section, and `book[1]` the same discounted to the start."""

    def __init__(self, end: int, sections: int, costs: Costs, discount_rate: float) -> None:
        self.years = year_of(end) + 1
        self.book: Floats = np.zeros((2, len(Item), self.years, sections))
        self.levels: Floats = np.zeros((len(Level), self.years, sections))
        self.prices = prices(costs)
        self.decay = math.log1p(discount_rate) / YEAR

    def add(
        self,
        item: Item,
        time: int,
        sections: Ints,
        amounts: Floats | Ints | None = None,
    ) -> None:
        """Post an amount, or else one, to each of `sections`, which may repeat."""
        if not len(sections):
            return
        values = np.ones(len(sections)) if amounts is None else np.asarray(amounts, np.float64)
        _post_each(self.book, self.decay, int(item), time, sections, values)

    def part(self, sections: slice) -> "Ledger":
        part = copy.copy(self)
        part.book, part.levels = self.book[..., sections].copy(), self.levels[..., sections].copy()
        return part

    def spent(self, items: slice, year: int) -> float:
        """The undiscounted cost of `items` in one year."""
        return float(self.prices[items] @ self.book[0, items, year].sum(axis=1))

    def costs(self, *, discounted: bool) -> Floats:
        """Money by Item, year and section."""
        money: Floats = self.book[int(discounted)] * self.prices[:, np.newaxis, np.newaxis]
        return money
